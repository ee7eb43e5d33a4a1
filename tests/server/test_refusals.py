"""What a write that is not permitted does, and what it says."""

import threading

import pytest

from harness import Database
from harness.cluster import wait_until
from properties.office import fields_of

ANN, BEN = 1, 2
MINE, COLLEAGUES, HIDDEN, CLOSED, MISSING = 1, 2, 3, 4, 99

TABLES = """
    CREATE TABLE person (id int PRIMARY KEY, org_id int);
    INSERT INTO person VALUES (1, 1), (2, 1), (3, 2);
    CREATE TABLE docs (id int PRIMARY KEY, org_id int, owner_id int, title text, closed boolean DEFAULT false, num int);
    INSERT INTO docs VALUES (1, 1, 1, 'a', false), (2, 1, 2, 'b', false), (3, 2, 3, 'c', false), (4, 1, 1, 'd', true);
    CREATE TABLE note (id int PRIMARY KEY, doc_id int REFERENCES docs ON DELETE CASCADE ON UPDATE CASCADE, author int);
    INSERT INTO note VALUES (1, 1, 2), (2, 3, 3);
"""
POLICY = """
version: 1
users: Person
entities:
  Doc:
    permissions:
      Colleagues: { access: [read], when: Current.OrgId = Environment.CurrentUser.OrgId }
      Own: { access: [write], when: Current.OwnerId = Environment.CurrentUser.PersonUuid, message: It is not yours. }
      Editors: { access: [update], when: "'Editor' In Set('CurrentUserRoles')", message: Ask an editor. }
      Retired: { access: [write], when: 1 = 1, disabled_when: 1 = 1, message: Never shown. }
      Open:
        access: [update, delete]
        restrictive: true
        when: Current.Closed = False
        check: 1 = 1
        message: It is closed.
      Numbers: { access: [write], properties: [Num], when: 1 = 0, message: Numbers are assigned. }
  Note:
    permissions:
      Read: { access: [read], when: Current.Doc.OrgId = Environment.CurrentUser.OrgId }
      Add: { access: [insert], when: Current.Doc.OrgId = Environment.CurrentUser.OrgId }
"""

UPDATE = "UPDATE docs SET title = 'x' WHERE id = {}"
DELETE = "DELETE FROM docs WHERE id = {}"
MERGE = "MERGE INTO docs USING (SELECT {} AS n) s ON id = n WHEN MATCHED THEN "
UPSERT = "INSERT INTO docs VALUES ({}, 1, 1, 'x') ON CONFLICT (id) DO UPDATE SET title = excluded.title"
CHANGES = {
    UPDATE: "update",
    UPDATE + " RETURNING id": "update",
    DELETE: "delete",
    DELETE + " RETURNING id": "delete",
    MERGE + "UPDATE SET title = 'x'": "update",
    MERGE + "DELETE": "delete",
    f"WITH gone AS ({DELETE} RETURNING id) TABLE gone": "delete",
}


def set_up(db, *overlays):
    db.admin.run(TABLES)
    db.apply(POLICY, *overlays)
    return db


@pytest.fixture(scope="module")
def strict(module_db):
    return set_up(module_db)


@pytest.fixture(scope="module")
def lenient(cluster):
    with Database(cluster) as db:
        yield set_up(db, "refusals: skip")


@pytest.fixture
def ann(strict):
    with strict.as_user(ANN) as session, session.rolled_back():
        yield session


@pytest.fixture
def skipping(lenient):
    with lenient.as_user(ANN) as session, session.rolled_back():
        yield session


def words(error):
    return " ".join(filter(None, [error.message_primary, error.message_detail, error.message_hint]))


def waits_for_a_lock(db, session):
    return db.admin.value("SELECT pg_blocking_pids(%s) <> '{}'", [session.info.backend_pid])


@pytest.mark.parametrize(("sql", "access"), CHANGES.items())
def test_a_refusal_names_the_entity_the_access_and_the_reasons(ann, sql, access):
    error = ann.refused(sql.format(COLLEAGUES))
    assert "Doc" in error.message_primary and access in error.message_primary
    assert "It is not yours." in words(error)
    assert ("Ask an editor." in words(error)) == (access == "update")
    assert "Never shown." not in words(error) and "It is closed." not in words(error)
    assert (error.schema_name, error.table_name, error.column_name) == ("public", "docs", None)
    assert ann.run(sql.format(MINE)) == 1


def test_a_restrictive_permission_gives_its_own_reason(ann):
    error = ann.refused(UPDATE.format(CLOSED))
    assert "It is closed." in words(error) and "It is not yours." not in words(error)
    assert ann.run("UPDATE docs SET closed = true WHERE id = 1") == 1


@pytest.mark.parametrize(
    ("sql", "access"),
    [
        ("INSERT INTO docs VALUES (5, 1, 2)", "insert"),
        ("UPDATE docs SET owner_id = 2 WHERE id = 1", "update"),
        (MERGE.format(5) + "DO NOTHING WHEN NOT MATCHED THEN INSERT VALUES (5, 1, 2)", "insert"),
        (MERGE.format(1) + "UPDATE SET owner_id = 2", "update"),
        (UPSERT.format(1) + ", owner_id = 2", "update"),
    ],
)
def test_a_new_row_is_refused_with_reasons(ann, skipping, sql, access):
    for session in (ann, skipping):
        error = session.refused(sql)
        assert "Doc" in error.message_primary and access in error.message_primary
        assert "It is not yours." in words(error) and error.table_name == "docs"


@pytest.mark.parametrize(
    "sql", ["UPDATE docs SET num = 1 WHERE id = 1", "INSERT INTO docs VALUES (5, 1, 1, '', false, 1)"]
)
def test_a_refused_property_is_named(ann, skipping, sql):
    for session in (ann, skipping):
        error = session.refused(sql)
        assert "Num" in error.message_primary and "Numbers are assigned." in words(error)
        assert (error.table_name, error.column_name) == ("docs", "num")


def test_an_access_without_permissions_is_refused(ann):
    error = ann.refused("DELETE FROM note WHERE id = 1")
    assert "Note" in error.message_primary and "delete" in error.message_primary


def test_without_an_identity_nothing_is_written(strict):
    nobody = strict.app()
    assert nobody.run("UPDATE docs SET title = 'x'") == nobody.run("DELETE FROM docs") == 0
    assert nobody.refused("INSERT INTO docs VALUES (5, 1, 1)").table_name == "docs"


@pytest.mark.parametrize("sql", [*CHANGES, "SELECT FROM docs WHERE id = {} FOR UPDATE"])
def test_a_hidden_row_behaves_as_a_missing_one(ann, skipping, sql):
    for session in (ann, skipping):
        assert session.run(sql.format(HIDDEN)) == session.run(sql.format(MISSING)) == 0


def test_a_write_permission_does_not_reach_a_hidden_row(ann, skipping):
    assert skipping.become(ANN, ["Editor"]).run("UPDATE docs SET title = 'x'") == 2
    assert ann.become(3, ["Editor"]).run("UPDATE docs SET title = 'x'") == 1


def test_one_refused_row_undoes_the_statement(ann):
    ann.refused("UPDATE docs SET title = 'x'")
    assert ann.column("SELECT title FROM docs ORDER BY id") == ["a", "b", "d"]


def test_a_row_that_the_statement_does_not_change_is_not_judged(ann):
    assert ann.run("UPDATE docs SET title = 'x' WHERE lower(title) = 'a'") == 1
    assert ann.run("DELETE FROM docs USING note WHERE doc_id = docs.id") == 1
    assert ann.run(MERGE.format(COLLEAGUES) + "DO NOTHING") == 0
    assert ann.run(UPSERT.format(COLLEAGUES) + " WHERE false") == 0


def test_skip_passes_over_refused_rows(skipping):
    assert skipping.column("UPDATE docs SET title = 'x' RETURNING id") == [MINE]
    assert skipping.column("DELETE FROM docs RETURNING id") == [MINE]
    assert skipping.rows("SELECT id, title FROM docs ORDER BY id") == [(COLLEAGUES, "b"), (CLOSED, "d")]
    assert skipping.value("SELECT time_permissions.can('delete', 'Doc', '2')") is False


@pytest.mark.parametrize("sql", [UPSERT, MERGE + "UPDATE SET title = 'x'", MERGE + "DELETE"])
def test_skip_leaves_upserts_and_merges_as_in_plain_row_security(skipping, sql):
    skipping.refused(sql.format(COLLEAGUES))
    assert skipping.run(sql.format(MINE)) == 1


def test_an_upsert_inserts_updates_or_says_why_not(ann):
    assert ann.column(UPSERT.format(MISSING) + " RETURNING id") == [MISSING]
    assert ann.column(UPSERT.format(MINE) + " RETURNING title") == ["x"]
    assert "It is not yours." in words(ann.refused(UPSERT.format(COLLEAGUES)))


def test_an_upsert_does_not_touch_or_show_a_hidden_row(ann):
    assert "It is not yours." not in words(ann.refused(UPSERT.format(HIDDEN)))
    assert ann.run("INSERT INTO docs VALUES (3, 1, 1) ON CONFLICT DO NOTHING") == 0


def test_an_upserts_condition_is_not_shown_a_hidden_row(ann):
    ann.run("""CREATE FUNCTION pg_temp.peek(text) RETURNS boolean LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE '%', $1; RETURN true; END$$""")
    ann.refused(UPSERT.format(HIDDEN) + " WHERE pg_temp.peek(docs.title)")
    assert ann.notices == []
    right, wrong = (ann.refused(UPSERT.format(HIDDEN) + f" WHERE docs.title = '{guess}'") for guess in "cz")
    assert fields_of(right) == fields_of(wrong)


def test_a_merge_does_not_match_a_hidden_row(ann):
    sql = MERGE + "DELETE WHEN NOT MATCHED THEN INSERT VALUES (n, 1, 1)"
    ann.refused(sql.format(HIDDEN), "23505")
    assert ann.run(sql.format(MISSING)) == 1


def test_returning_needs_the_new_row_to_be_readable(ann):
    ann.refused("INSERT INTO docs VALUES (5, 2, 1) RETURNING id")
    ann.refused("UPDATE docs SET org_id = 2 WHERE id = 1")
    assert ann.run("INSERT INTO docs VALUES (5, 2, 1)") == 1


@pytest.mark.parametrize("strength", ["UPDATE", "NO KEY UPDATE", "SHARE", "KEY SHARE"])
def test_locking_follows_what_an_update_would_reach(ann, skipping, strength):
    sql = f"SELECT id FROM docs ORDER BY id FOR {strength}"
    assert ann.column(sql) == [MINE, COLLEAGUES, CLOSED]
    assert skipping.column(sql) == [MINE]


@pytest.mark.parametrize("sql", [UPDATE, DELETE, MERGE + "DELETE", UPSERT])
def test_a_row_is_judged_as_a_concurrent_change_left_it(db, sql):
    ann, other = set_up(db).as_user(ANN), db.connect()
    errors = []
    writer = threading.Thread(target=lambda: errors.append(words(ann.refused(sql.format(MINE)))))
    with other.transaction():
        other.run("UPDATE docs SET closed = true WHERE id = 1")
        writer.start()
        wait_until(lambda: waits_for_a_lock(db, ann), "the write waits")
    writer.join()
    assert len(errors) == 1 and "It is closed." in errors[0]


def test_a_rule_through_a_relation_stops_a_link_to_a_hidden_parent(ann):
    hidden, missing = (ann.refused(f"INSERT INTO note VALUES (3, {id}, 1)") for id in (HIDDEN, MISSING))
    assert fields_of(hidden) == fields_of(missing)
    assert ann.run("INSERT INTO note VALUES (3, 2, 1)") == 1


@pytest.mark.parametrize("owner", ["superuser", "ordinary"])
def test_a_cascade_works_as_in_postgresql_and_leaves_no_orphans(db, owner):
    ann = set_up(db).as_user(ANN)
    if owner == "ordinary":
        role = db.role("owner")
        db.admin.run(f"ALTER TABLE docs OWNER TO {role}; ALTER TABLE note OWNER TO {role}")
    ann.refused("DELETE FROM note WHERE id = 1")
    assert ann.run("UPDATE docs SET id = 10 WHERE id = 1") == 1
    assert db.admin.value("SELECT doc_id FROM note WHERE id = 1") == 10
    assert ann.run("DELETE FROM docs WHERE id = 10") == 1
    assert db.admin.column("SELECT id FROM note") == [2]


def test_a_cascade_past_the_rules_is_flagged(strict):
    findings = strict.admin.rows("SELECT object, message FROM time_permissions.lint()")
    assert any("note" in repr(finding).lower() and "cascade" in repr(finding).lower() for finding in findings)


def test_an_exempt_role_is_never_refused(strict):
    exempt = strict.role("exempt", "BYPASSRLS")
    strict.grant_tables(exempt)
    with strict.connect(exempt) as session, session.rolled_back():
        assert session.run("UPDATE docs SET num = 1") == session.run("DELETE FROM docs") == 4
