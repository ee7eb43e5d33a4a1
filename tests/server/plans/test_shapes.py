"""A protected query gets the plan of a WHERE clause written for that user."""

import re

import pytest

from .tenants import (
    ADA,
    ALICE,
    BOB,
    DOCS_EACH,
    IS_ADMIN,
    ME,
    MY_ORG,
    POLICY,
    SHARED,
    explained,
    nodes,
    read_rule,
    rows_examined,
    set_up,
)

LIST = "SELECT id, title FROM doc"
SQL = """
    UPDATE org SET manager_id = 1 WHERE id = 1;
    INSERT INTO share VALUES (2, 7);
    CREATE FUNCTION is_boss(int) RETURNS boolean STABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 = 3; END';
    CREATE FUNCTION up_to(n int) RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT generate_series(1, n)';
    CREATE FUNCTION docs(low int DEFAULT 1, high anycompatible DEFAULT 3) RETURNS SETOF doc STABLE LANGUAGE sql
        AS 'SELECT * FROM doc WHERE id BETWEEN low AND high';
    CREATE FUNCTION two() RETURNS int LANGUAGE sql AS 'SELECT 2';
    UPDATE doc SET meta = '{"n": "not a number"}' WHERE id = 51;
    CREATE INDEX doc_meta ON doc USING gin (meta);
    CREATE INDEX doc_words ON doc USING gin (to_tsvector('simple', title))
"""


@pytest.fixture(scope="module")
def tenants(module_db):
    return set_up(module_db, SQL)


@pytest.fixture
def rule(tenants):
    yield lambda *overlays: tenants.apply(POLICY, *overlays)
    tenants.apply(POLICY)


@pytest.mark.parametrize(
    "condition",
    [
        f"{IS_ADMIN} Or {MY_ORG}",
        f":Iif({IS_ADMIN}, True, :Iif({MY_ORG}, True, False)) = True",
        f":Iif({IS_ADMIN} Or {MY_ORG}, 1, 0) = 1",
        f"Not (Not ({IS_ADMIN}) And Not ({MY_ORG}))",
        f"{IS_ADMIN} Or Current.OwnerId = {ME}",
        f"{IS_ADMIN} Or Current.Org.ManagerId = {ME}",
        f"{IS_ADMIN} Or {MY_ORG} Or {SHARED} Or Current.Org.ManagerId = {ME}",
        f"{IS_ADMIN} Or {MY_ORG} Or Current.OwnerId = {ME}",
        f"{IS_ADMIN} Or ('Guest' In Set('CurrentUserRoles') And Current.Title Like 'a%') Or {MY_ORG}",
        f"Environment.CurrentUser.OrgId = 3 Or {MY_ORG}",
        f"{ME} In Set('Bosses') Or {MY_ORG}",
        f":IsBoss({ME}) Or {MY_ORG}",
        f"{IS_ADMIN} Or :Year(:Today()) < 2000 Or :GetIsInSystemMode() Or {MY_ORG}",
    ],
)
def test_an_admin_arm_costs_a_member_no_index_and_an_admin_no_filter(tenants, rule, condition):
    boss = {"functions": {"IsBoss(Id)": {"function": "public.is_boss"}}}
    rule(boss, read_rule(condition, Bosses={"sql": "SELECT 3"}))
    session = tenants.as_user(ALICE)
    assert session.run(LIST) == rows_examined(session, LIST) == DOCS_EACH
    assert explained(session.become(ADA), LIST) == explained(tenants.admin, LIST) == "Seq Scan on doc"


def test_one_prepared_statement_has_the_right_plan_for_each(tenants):
    session = tenants.app()
    session.run(f"SET plan_cache_mode = force_generic_plan; PREPARE list AS {LIST}")
    for _ in range(2):
        assert explained(session.become(ADA), "EXECUTE list") == "Seq Scan on doc"
        assert rows_examined(session.become(ALICE), "EXECUTE list") == DOCS_EACH


def test_arms_on_one_column_become_one_index_condition(tenants):
    bob = tenants.as_user(BOB)
    plan = explained(bob, LIST)
    assert len(re.findall("Index Cond", plan)) == 1 and "BitmapOr" not in plan
    assert rows_examined(bob, LIST) == 2 * DOCS_EACH


def test_a_users_work_does_not_grow_with_other_tenants(db):
    bob = set_up(db, "INSERT INTO share VALUES (2, 7)").as_user(BOB)

    def pages():
        bob.run(LIST)
        top = nodes(bob, LIST)[0]
        return top["Shared Hit Blocks"] + top["Shared Read Blocks"]

    before = pages()
    db.admin.run("INSERT INTO doc (id, org_id) SELECT n, 100 + n % 100 FROM generate_series(20001, 50000) n; ANALYZE")
    assert pages() <= before + 4


@pytest.mark.parametrize("user", [None, 99])
def test_without_an_identity_no_row_is_read(tenants, user):
    assert rows_examined(tenants.as_user(user), LIST) == 0


@pytest.mark.parametrize("statement", ["UPDATE doc SET title = 'x'", "DELETE FROM doc", "SELECT FROM doc FOR UPDATE"])
def test_writes_get_the_index_too(tenants, statement):
    alice = tenants.as_user(ALICE)
    with alice.rolled_back():
        scans = [node for node in nodes(alice, statement) if node["Node Type"].endswith("Scan")]
    assert scans and all(scan["Actual Rows"] == DOCS_EACH and scan["Node Type"] != "Seq Scan" for scan in scans)


def test_a_view_of_an_exempt_owner_gets_the_index_too(tenants):
    tenants.admin.run("CREATE OR REPLACE VIEW all_docs AS TABLE doc")
    assert rows_examined(tenants.as_user(ALICE), "SELECT id FROM all_docs") == DOCS_EACH


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("title ILIKE '%TLE 1%'", 11),
        ("status = 'final'", 25),
        ("meta @> '{\"n\": 7}'", 1),
        ("to_tsvector('simple', title) @@ '7'", 1),
        # Bob has a row on which this cast fails.
        ("(meta ->> 'n')::int < 5", 4),
    ],
)
def test_a_search_that_is_not_leakproof_reads_only_the_users_rows(tenants, condition, count):
    alice, sql = tenants.as_user(ALICE), f"{LIST} WHERE {condition}"
    assert alice.run(sql) == count
    assert rows_examined(alice, sql) <= DOCS_EACH
    alice.run("SET enable_indexscan = off; SET enable_bitmapscan = off")
    assert alice.run(sql) == count


def test_an_enum_in_the_rule_uses_the_whole_index(tenants, rule):
    rule(read_rule(f"{MY_ORG} And Current.Status = 'final'"))
    assert rows_examined(tenants.as_user(ALICE), LIST) == DOCS_EACH / 2


def test_no_built_in_function_is_marked_leakproof(tenants):
    names = ["texticlike", "textlike", "enum_eq", "jsonb_contains", "ts_match_vq", "numeric_eq"]
    assert tenants.admin.value("SELECT bool_or(proleakproof) FROM pg_proc WHERE proname = ANY (%s)", [names]) is False


def test_one_row_is_found_by_its_key_however_many_parents_the_user_has(db):
    set_up(db, "UPDATE org SET manager_id = 1; INSERT INTO org SELECT n, 1 FROM generate_series(1000, 31000) n")
    db.amend(read_rule(f"Current.Org.ManagerId = {ME}"))
    alice = db.as_user(ALICE)
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'org'"
    with alice.transaction():
        before = alice.value(read)
        assert alice.column("SELECT id FROM doc WHERE id = 7") == [7]
        assert alice.value(read) - before < 3000
    assert alice.value("SELECT count(*) FROM doc") == db.admin.value("SELECT count(*) FROM doc")


def test_the_general_form_is_the_same_for_everybody(tenants):
    session = tenants.app()
    session.run("SET time_permissions.specialize = off")
    assert explained(session.become(ALICE), LIST) == explained(session.become(ADA), LIST)
    assert [session.become(user).run(LIST) for user in (ALICE, BOB, ADA, None)] == [50, 100, 10000, 0]


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_explain_names_the_sets_and_shows_none_of_their_values(db, specialize):
    set_up(db, "INSERT INTO share VALUES (1, 424242), (1, 434343); UPDATE person SET org_id = 454545 WHERE id = 1")
    db.amend(read_rule(f"{SHARED} Or Current.OwnerId = Environment.CurrentUser.OrgId"))
    alice = db.as_user(ALICE)
    alice.run(f"SET time_permissions.specialize = {specialize}")
    plan = explained(alice, "SELECT * FROM doc", "ANALYZE, VERBOSE, SETTINGS")
    assert "Shared" in plan and "steps" not in plan and not re.search("424242|434343|454545", plan)


def test_a_printed_plan_shows_no_value_either(db):
    set_up(db, "INSERT INTO share VALUES (1, 2004318071), (1, 5)")
    alice = db.as_user(ALICE)
    alice.run("SET debug_print_plan = on; SET debug_pretty_print = off; SET client_min_messages = log")
    alice.run(LIST)
    printed = " ".join(" ".join(notice.detail or "" for notice in alice.notices).split())
    # The key is four bytes of 119.
    assert "PLANNEDSTMT" in printed and "119 119 119 119" not in printed and "2004318071" not in printed


@pytest.mark.parametrize("source", ["generate_series(1, 6 / $1)", "unnest(ARRAY[1, 2, 6 / $1])", "up_to(6 / $1)"])
@pytest.mark.parametrize("table", ["org", "doc"])
def test_a_branch_that_is_not_taken_is_not_evaluated(tenants, table, source):
    alice = tenants.as_user(ALICE)
    alice.run(f"""PREPARE p (int) AS
        SELECT CASE WHEN $1 <> 0 THEN (SELECT count(*) FROM {source}) END FROM {table} WHERE id = 1""")
    assert [alice.value(f"EXECUTE p ({divisor})") for divisor in (0, 2)] == [None, 3]


@pytest.mark.parametrize(
    ("call", "count"),
    [("docs()", 3), ("docs(high => 70)", 50), ("docs(high => 4.5, low => 1 + 1)", 3), ("docs(two())", 2)],
)
def test_a_function_is_inlined_however_it_gets_its_arguments(tenants, call, count):
    alice, sql = tenants.as_user(ALICE), f"SELECT d FROM {call} d"
    assert alice.run(sql) == count and "Function Scan" not in explained(alice, sql)


def test_a_recursive_function_is_inlined_once_and_filtered_throughout(db):
    countdown = """CREATE FUNCTION seen_up_to(n int) RETURNS SETOF bigint STABLE LANGUAGE sql AS
        'SELECT count(*) + CASE WHEN n > 48 THEN (SELECT * FROM seen_up_to(n - 1)) ELSE 0 END FROM doc WHERE id = n'"""
    session = set_up(db, countdown).app()
    assert [session.become(user).value("SELECT * FROM seen_up_to(52)") for user in (ALICE, BOB, ADA)] == [3, 2, 5]
