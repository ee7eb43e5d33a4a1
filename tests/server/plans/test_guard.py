"""Neither a cached plan nor a kept look-up answers for other facts than the current ones."""

import itertools

import pytest

from .tenants import (
    ADA,
    ALICE,
    BOB,
    EVERYTHING,
    GRANT,
    NOTHING,
    POLICY,
    REVOKE,
    SEES,
    SUMMARY,
    prepared,
    read_rule,
    set_up,
)

FUNCTIONS = f"""
    CREATE FUNCTION procedural() RETURNS bigint[] LANGUAGE plpgsql AS 'BEGIN RETURN ({SUMMARY}); END';
    CREATE FUNCTION stable_procedural() RETURNS bigint[] STABLE LANGUAGE plpgsql AS 'BEGIN RETURN ({SUMMARY}); END';
    CREATE FUNCTION looping() RETURNS bigint[] LANGUAGE plpgsql
        AS 'DECLARE r bigint[]; BEGIN FOR r IN {SUMMARY} LOOP RETURN r; END LOOP; END';
    CREATE FUNCTION scalar() RETURNS bigint[] LANGUAGE sql AS '{SUMMARY}';
    CREATE FUNCTION inlined() RETURNS SETOF doc STABLE LANGUAGE sql AS 'TABLE doc';
    CREATE FUNCTION standard() RETURNS SETOF doc STABLE BEGIN ATOMIC SELECT * FROM doc; END;
    CREATE VIEW all_docs AS TABLE doc
"""
STATEMENTS = {
    "plain": SUMMARY,
    "subquery": f"SELECT ({SUMMARY})",
    "cte": f"WITH s AS MATERIALIZED ({SUMMARY}) TABLE s",
    "view": SUMMARY.replace("doc", "all_docs"),
    "inlined function": SUMMARY.replace("doc", "inlined()"),
    "standard function": SUMMARY.replace("doc", "standard()"),
    "sql function": "SELECT scalar()",
    "plpgsql": "SELECT procedural()",
    "stable plpgsql": "SELECT stable_procedural()",
    "plpgsql cursor": "SELECT looping()",
}


@pytest.fixture(scope="module")
def tenants(module_db):
    return set_up(module_db, FUNCTIONS)


@pytest.fixture
def alice(tenants):
    with tenants.as_user(ALICE) as session:
        session.run("SET plan_cache_mode = force_generic_plan")
        yield session
    tenants.admin.run(f"{REVOKE}; DELETE FROM share; UPDATE person SET enabled = true, org_id = 1 WHERE id = 1")


def seen(session):
    """What every kind of cached statement answers, which must be one and the same."""
    answers = {name: prepared(session, sql) for name, sql in STATEMENTS.items()}
    answers["unprepared"] = session.value(SUMMARY)
    assert answers == dict.fromkeys(answers, answers["unprepared"])
    return answers["unprepared"]


def test_another_user(alice):
    for first, second in itertools.combinations(SEES, 2):
        assert seen(alice.become(first)) == SEES[first]
        assert seen(alice.become(second)) == SEES[second]


def test_another_role_set(alice):
    for roles, expected in [
        (["Admin"], EVERYTHING),
        ([], SEES[ALICE]),
        (["X", "Admin"], EVERYTHING),
        (None, SEES[ALICE]),
    ]:
        assert seen(alice.become(ALICE, roles)) == expected
    assert seen(alice.become(ADA, [])) == [50, 50, 101]


def test_an_identity_that_ends_with_its_transaction_or_savepoint(alice):
    with alice.become(None).transaction():
        alice.run("SELECT time_permissions.act_as(2)")
        with alice.rolled_back():
            alice.run("SELECT time_permissions.act_as(3)")
            assert seen(alice) == EVERYTHING
        assert seen(alice) == SEES[BOB]
    assert seen(alice) == NOTHING


def test_another_database_role(tenants):
    session, mapped = tenants.connect(), tenants.role("mapped")
    tenants.grant_tables(mapped)
    for user in (ADA, BOB, None):
        tenants.admin.run("SELECT time_permissions.map_login(%s, %s::text)", [mapped, user])
        session.run("RESET ROLE")
        assert seen(session) == EVERYTHING
        session.run(f"SET ROLE {mapped}")
        assert seen(session) == SEES[user]


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        (GRANT, f"{REVOKE} AND procedural() IS NOT NULL", SEES[ALICE]),
        ("SELECT", "INSERT INTO person_role SELECT 1, 'Admin' WHERE procedural() IS NOT NULL", EVERYTHING),
        ("SELECT", "UPDATE person SET enabled = procedural() IS NULL WHERE id = 1", NOTHING),
    ],
)
def test_a_look_up_made_halfway_through_a_write_is_not_used_after_it(tenants, alice, before, change, after):
    tenants.admin.run(before)
    with alice.rolled_back():
        alice.run("SELECT pg_current_xact_id()")
        assert alice.run(change) == 1
        assert seen(alice) == after


def test_a_role_that_stops_being_exempt(tenants):
    role = tenants.role("exempt", "BYPASSRLS")
    tenants.grant_tables(role)
    session = tenants.connect(role)
    assert seen(session) == EVERYTHING
    tenants.admin.run(f"ALTER ROLE {role} NOBYPASSRLS")
    assert seen(session) == NOTHING


@pytest.mark.parametrize(
    "revocation",
    [
        REVOKE,
        "UPDATE person_role SET code = 'Other' WHERE person_id = 1",
        "MERGE INTO person_role USING (SELECT 1 AS n) s ON person_id = n WHEN MATCHED THEN DELETE",
        f"WITH gone AS ({REVOKE}) SELECT",
        f"SET LOCAL session_replication_role = replica; {REVOKE}",
        "TRUNCATE person_role; INSERT INTO person_role VALUES (3, 'Admin')",
    ],
)
def test_a_revocation_from_another_connection(tenants, alice, revocation):
    tenants.admin.run(GRANT)
    with alice.transaction():
        assert seen(alice) == EVERYTHING
        if "TRUNCATE" not in revocation:
            tenants.admin.run(revocation)
            assert seen(alice) == SEES[ALICE]
    tenants.admin.run(revocation)
    assert seen(alice) == SEES[ALICE]


def test_a_grant_by_copy(tenants, alice):
    assert seen(alice) == SEES[ALICE]
    with tenants.admin.cursor().copy("COPY person_role (person_id, code) FROM STDIN") as copy:
        copy.write_row((ALICE, "Admin"))
    assert seen(alice) == EVERYTHING


def test_a_change_of_the_users_row_or_of_a_set(tenants, alice):
    for change, expected in [
        ("INSERT INTO share VALUES (1, 2)", [100, 50, 1]),
        ("INSERT INTO share SELECT 1, generate_series(3, 150)", [7500, 50, 1]),
        ("DELETE FROM share", SEES[ALICE]),
        ("UPDATE person SET org_id = 2 WHERE id = 1", [50, 0, 51]),
        ("UPDATE person SET org_id = NULL WHERE id = 1", NOTHING),
        (GRANT, EVERYTHING),
        ("UPDATE person SET enabled = false WHERE id = 1", NOTHING),
    ]:
        tenants.admin.run(change)
        assert seen(alice) == expected, change


def test_an_uncommitted_grant_counts_only_for_its_own_transaction(tenants, alice):
    other = tenants.as_user(ALICE)
    assert seen(alice) == seen(other) == SEES[ALICE]
    with other.transaction():
        other.run(GRANT)
        assert seen(other) == EVERYTHING
        assert seen(alice) == SEES[ALICE]
    assert seen(alice) == seen(other) == EVERYTHING


def test_a_revocation_that_commits_after_a_look_up(tenants, alice):
    tenants.admin.run(GRANT)
    with tenants.admin.transaction():
        tenants.admin.run(REVOKE)
        assert seen(alice) == EVERYTHING
    assert seen(alice) == SEES[ALICE]


def test_a_rolled_back_grant(alice):
    with alice.rolled_back():
        alice.run(GRANT)
        assert seen(alice) == EVERYTHING
    assert seen(alice) == SEES[ALICE]


def test_savepoints(alice):
    with alice.transaction():
        with alice.rolled_back():
            with alice.transaction():
                alice.run(GRANT)
            assert seen(alice) == EVERYTHING
            with alice.rolled_back():
                alice.run(REVOKE)
                assert seen(alice) == SEES[ALICE]
            assert seen(alice) == EVERYTHING
        assert seen(alice) == SEES[ALICE]


def test_changes_within_one_function_call(alice):
    say = "RAISE NOTICE '%', (procedural())[1];"
    alice.run(f"""DO $$BEGIN
        {say} {GRANT}; {say} {REVOKE}; {say}
        BEGIN {GRANT}; {say} RAISE division_by_zero; EXCEPTION WHEN division_by_zero THEN {say} END;
    END$$""")
    assert alice.notices == ["50", "10000", "50", "10000", "50"]


def test_a_procedure_that_commits_and_changes_the_user(alice):
    alice.become(None).run("""DO $$BEGIN FOR u IN REVERSE 3..1 LOOP
        PERFORM time_permissions.act_as(u); RAISE NOTICE '%', procedural(); COMMIT; RAISE NOTICE '%', procedural();
    END LOOP; END$$""")
    nothing = "{0,0,NULL}"
    assert alice.notices == ["{10000,10000,1}", nothing, "{50,50,51}", nothing, "{50,50,1}", nothing]


def test_a_simple_plpgsql_expression_is_not_frozen(alice):
    alice.run("""CREATE FUNCTION pg_temp.who() RETURNS text LANGUAGE plpgsql
        AS $$BEGIN RETURN time_permissions.current_user_id() || time_permissions.can('read', 'Doc', '51'); END$$""")
    with alice.transaction():
        assert [alice.become(user).value("SELECT pg_temp.who()") for user in (ADA, ALICE)] == ["3true", "1false"]


@pytest.mark.parametrize("level", ["REPEATABLE READ", "SERIALIZABLE"])
def test_an_old_snapshot_keeps_its_roles_and_leaves_nothing_behind(tenants, alice, level):
    tenants.admin.run(GRANT)
    with alice.transaction():
        alice.run(f"SET TRANSACTION ISOLATION LEVEL {level}; SELECT 1")
        tenants.admin.run(REVOKE)
        assert seen(alice) == EVERYTHING
    assert seen(alice) == SEES[ALICE]


def test_an_imported_snapshot_does_not_see_a_later_grant(tenants, alice):
    exporter = tenants.connect()
    with exporter.transaction():
        snapshot = exporter.value("SELECT pg_export_snapshot()")
        tenants.admin.run(GRANT)
        assert seen(alice) == EVERYTHING
        with alice.transaction():
            alice.run(f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '{snapshot}'")
            assert seen(alice) == SEES[ALICE]
    assert seen(alice) == EVERYTHING


def test_a_role_ends_at_midnight_in_the_policys_zone(tenants, alice):
    tenants.admin.run("INSERT INTO person_role VALUES (1, 'Admin', '2031-03-09')")
    alice.run("SET TimeZone = 'America/Los_Angeles'")
    for now, expected in [("22:59:59", EVERYTHING), ("23:00:00", SEES[ALICE])] * 2:
        alice.run(f"SET time_permissions.now = '2031-03-09 {now}+00'")
        assert seen(alice) == expected


def test_a_change_of_policy(db):
    alice = set_up(db, FUNCTIONS).as_user(ALICE)
    assert seen(alice) == SEES[ALICE]
    for overlay, expected in [
        ({"entities": {"Doc": {"permissions": {"Secret": {"when": "Current.Id = 1"}}}}}, [50, 1, 1]),
        ({"entities": {"Doc": {"permissions": {"Secret": None}}}}, SEES[ALICE]),
        ({"sets": {"Shared": {"sql": "SELECT 2"}}}, [100, 50, 1]),
        (read_rule("1 = 0"), NOTHING),
        ({"entities": {"Doc": None}}, EVERYTHING),
        ({}, SEES[ALICE]),
    ]:
        db.apply(POLICY, *([overlay] if overlay else []))
        assert seen(alice) == expected, overlay


@pytest.mark.parametrize(
    ("source", "change"),
    [
        ("CREATE VIEW granted AS TABLE share", "DELETE FROM share"),
        ("CREATE VIEW granted AS TABLE share", "CREATE OR REPLACE VIEW granted AS TABLE share LIMIT 0"),
        ("CREATE MATERIALIZED VIEW granted AS TABLE share", "DELETE FROM share; REFRESH MATERIALIZED VIEW granted"),
        ("CREATE TABLE granted AS TABLE share", "ALTER TABLE granted ADD x int; UPDATE granted SET org_id = NULL"),
        ("CREATE TABLE granted (LIKE share); ALTER TABLE share INHERIT granted", "DELETE FROM share"),
        (
            "CREATE TABLE granted (LIKE share); ALTER TABLE share INHERIT granted",
            "ALTER TABLE share NO INHERIT granted",
        ),
        (
            "CREATE TABLE granted (LIKE share) PARTITION BY LIST (org_id);"
            "CREATE TABLE part PARTITION OF granted DEFAULT; INSERT INTO granted TABLE share",
            "DELETE FROM part",
        ),
        (
            "CREATE TABLE parent AS SELECT 2 AS id; ALTER TABLE parent ADD PRIMARY KEY (id);"
            "CREATE TABLE granted AS TABLE share;"
            "ALTER TABLE granted ADD FOREIGN KEY (org_id) REFERENCES parent ON DELETE CASCADE",
            "DELETE FROM parent",
        ),
        (
            "CREATE FUNCTION f() RETURNS SETOF share STABLE LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE share; END';"
            "CREATE VIEW granted AS SELECT * FROM f()",
            "DELETE FROM share",
        ),
        (
            "CREATE FUNCTION f() RETURNS int IMMUTABLE RETURN 2; CREATE VIEW granted AS SELECT 1 person_id, f() org_id",
            "CREATE OR REPLACE FUNCTION f() RETURNS int IMMUTABLE RETURN 1",
        ),
    ],
)
def test_a_change_behind_a_set(db, source, change):
    alice = set_up(db, f"{FUNCTIONS}; INSERT INTO share VALUES (1, 2); {source}").as_user(ALICE)
    db.amend({"sets": {"Shared": {"sql": "SELECT org_id FROM granted WHERE person_id = $1"}}})
    assert seen(alice) == [100, 50, 1]
    db.admin.run(change)
    assert seen(alice) == SEES[ALICE]


def test_a_prepared_write_follows_the_user(alice):
    alice.run("""
        PREPARE touch AS UPDATE doc SET title = title WHERE id IN (1, 51) RETURNING id;
        PREPARE add AS INSERT INTO doc (id, org_id) VALUES (0, 2)""")
    for user, ids in [(ADA, [1, 51]), (ALICE, [1]), (BOB, [51]), (None, []), (ADA, [1, 51])]:
        with alice.become(user).rolled_back():
            assert sorted(alice.column("EXECUTE touch")) == ids
            if 51 in ids:
                assert alice.run("EXECUTE add") == 1
            else:
                alice.refused("EXECUTE add")


@pytest.mark.parametrize("specialize", ["on", "off"])
@pytest.mark.parametrize("fetched", [0, 1])
def test_a_cursor_keeps_the_identity_and_roles_that_it_started_with(alice, fetched, specialize):
    alice.run(f"SET time_permissions.specialize = {specialize}")
    with alice.rolled_back():
        alice.run("DECLARE c CURSOR FOR SELECT id, secret FROM doc")
        rows = alice.rows("FETCH 1 c") if fetched else []
        alice.run(GRANT)
        assert seen(alice) == EVERYTHING
        assert seen(alice.become(BOB)) == SEES[BOB]
        assert sorted(rows + alice.rows("FETCH ALL c")) == [(n, f"s{n}") for n in range(1, 51)]


def test_cursors_of_two_users_can_be_read_in_turn(alice):
    alice.run("""CREATE FUNCTION pg_temp.open(c refcursor) RETURNS void LANGUAGE plpgsql
        AS 'BEGIN OPEN c SCROLL FOR SELECT org_id FROM doc ORDER BY id DESC; END'""")
    with alice.transaction():
        for user, name in [(ADA, "ada"), (ALICE, "alice"), (BOB, "bob")]:
            alice.become(user).run(f"SELECT pg_temp.open('{name}')")
        for fetch in ("NEXT", "NEXT", "PRIOR"):
            assert [alice.value(f"FETCH {fetch} {name}") for name in ("ada", "alice", "bob")] == [200, 1, 2]


def test_a_statement_keeps_the_identity_that_it_started_with(alice):
    sql = """SELECT set_config('time_permissions.user_id', '3', true), (SELECT count(*) FROM doc WHERE id > n)
        FROM generate_series(0, 1) n"""
    assert alice.rows(sql) == [("3", 50), ("3", 49)]


def test_a_statement_does_not_see_its_own_grant(alice):
    with alice.rolled_back():
        assert alice.value(f"WITH granted AS ({GRANT} RETURNING 1) {SUMMARY}, granted") == SEES[ALICE]
        assert seen(alice) == EVERYTHING


def test_a_portal_of_the_extended_protocol_follows_the_user(alice):
    for user in (ADA, ALICE, BOB):
        with alice.become(user).pipeline():
            cursor = alice.execute(f"{SUMMARY} WHERE id > %s", [0], prepare=True)
        assert cursor.fetchone() == (SEES[user],)


def test_discarding_the_session_forgets_the_user(alice):
    assert alice.become(ADA).value("SELECT procedural()") == EVERYTHING
    alice.run("DISCARD ALL")
    assert alice.value("SELECT procedural()") == NOTHING
