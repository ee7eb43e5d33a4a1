"""A table that takes the name of one that the policy protects or reads takes its place, or is closed."""

import pytest

from .notes import ANN, BOB, CLOSED, EDITOR, POLICY, ROWS, SCHEMA, SEEN, errors, follow, install, seen

BUILD = f"CREATE TABLE next AS SELECT * FROM {ROWS}"
RETIRE = "ALTER TABLE note RENAME TO old"
PROMOTE = "ALTER TABLE next RENAME TO note"
REBUILDS = {
    "swap": [BUILD, f"{RETIRE}; {PROMOTE}"],
    "swap in two transactions": [BUILD, RETIRE, PROMOTE],
    "swap after a drop": [BUILD, "DROP TABLE note CASCADE", PROMOTE],
    "rename, drop and create": [RETIRE, "DROP TABLE old CASCADE", f"CREATE TABLE note AS SELECT * FROM {ROWS}"],
    "select into": [RETIRE, f"SELECT * INTO note FROM {ROWS}"],
    "explain": [RETIRE, f"EXPLAIN ANALYZE CREATE TABLE note AS SELECT * FROM {ROWS}"],
    "in a block": [BUILD, f"DO 'BEGIN {RETIRE}; {PROMOTE}; END'"],
    "from another schema": [
        f"CREATE SCHEMA s; CREATE TABLE s.note AS SELECT * FROM {ROWS}",
        f"{RETIRE}; ALTER TABLE s.note SET SCHEMA public",
    ],
    "schema reset": [
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC",
        SCHEMA,
    ],
    "schema swap": [
        f"CREATE SCHEMA s; GRANT USAGE ON SCHEMA s TO PUBLIC; SET LOCAL search_path = s; {SCHEMA}",
        "ALTER SCHEMA public RENAME TO before; ALTER SCHEMA s RENAME TO public",
        "DROP SCHEMA before CASCADE",
    ],
    "partitioned": [
        RETIRE,
        "CREATE TABLE note (LIKE old) PARTITION BY RANGE (id)",
        "ALTER TABLE note ATTACH PARTITION old DEFAULT",
    ],
}


@pytest.mark.parametrize("unlisted", ["open", "closed"])
@pytest.mark.parametrize("statements", REBUILDS.values(), ids=REBUILDS)
def test_a_rebuilt_table_is_protected(db, app, statements, unlisted):
    install(db, {"unlisted": unlisted})
    for statement in statements:
        db.admin.run(statement)
    assert seen(app) == SEEN
    app.become(ANN).refused("INSERT INTO note VALUES (3, 2, '', '')")
    assert errors(db) == []
    assert db.admin.rows("SELECT * FROM time_permissions.apply(time_permissions.export())") == []


def test_the_former_table_stays_protected_and_can_be_dropped(notes, app):
    for _ in range(2):
        notes.admin.run(f"{BUILD}; {RETIRE}; {PROMOTE}")
        assert seen(app, "old") == SEEN
        assert notes.apply(POLICY) == []
        assert seen(app, "old") == SEEN
        notes.admin.run("DROP TABLE old")
    assert seen(app) == SEEN
    assert notes.admin.notices == []
    assert notes.admin.value("SELECT count(*) FROM time_permissions.policy_version") == 1


def test_a_successor_is_closed_until_the_rules_fit_it(notes, app):
    notes.admin.run(f"{BUILD}; ALTER TABLE next RENAME author_id TO writer; CREATE VIEW report AS TABLE next")
    notes.admin.run(f"{RETIRE}; {PROMOTE}")
    assert "permission Own" in notes.admin.notices[-1]
    assert "permission Own" in app.refused("TABLE note", CLOSED).message_detail
    for statement in (
        "TABLE report",
        "DELETE FROM note",
        "INSERT INTO note VALUES (3)",
        "SELECT FROM note WHERE id = 9",
    ):
        app.become(EDITOR).refused(statement, CLOSED)
    app.refused("TRUNCATE note")
    notes.admin.run("ALTER TABLE note RENAME writer TO author_id")
    assert seen(app) == seen(app, "report") == SEEN


def test_rules_read_the_successor_or_fail(notes, app):
    assert seen(app) == SEEN
    notes.admin.run("ALTER TABLE editor RENAME TO old; CREATE TABLE editor AS SELECT 2 AS who")
    assert seen(app) == CLOSED
    notes.admin.run("ALTER TABLE editor RENAME who TO person_id; DROP TABLE old")
    assert seen(app) == SEEN | {BOB: SEEN[EDITOR], EDITOR: []}


def test_a_sql_set_reads_the_successor(notes, app):
    notes.amend({"sets": {"Editors": {"sql": "SELECT person_id FROM editor"}}})
    notes.admin.run("ALTER TABLE editor RENAME TO old; CREATE TABLE editor AS SELECT 2 AS person_id; DROP TABLE old")
    assert seen(app) == SEEN | {BOB: SEEN[EDITOR], EDITOR: []}


@pytest.mark.parametrize("vacate", ["DROP TABLE {} CASCADE", "ALTER TABLE {} RENAME TO old"])
@pytest.mark.parametrize(("table", "rows"), [("editor", "SELECT 3 AS person_id"), ("note", f"SELECT * FROM {ROWS}")])
def test_another_owners_table_is_closed_until_it_is_handed_over(notes, app, vacate, table, rows):
    notes.admin.run(f"GRANT CREATE ON SCHEMA public TO {notes.app_role}; {vacate.format(table)}")
    app.run(f"CREATE TABLE {table} AS {rows}")
    assert seen(app) == CLOSED
    follow(notes.admin, app.refused(f"TABLE {table}", CLOSED).message_hint)
    notes.grant_tables(notes.app_role)
    assert seen(app) == SEEN


def test_a_similar_name_of_another_owner_takes_no_place(notes, app):
    notes.admin.run(f"GRANT CREATE ON SCHEMA public TO {notes.app_role}; DROP TABLE editor CASCADE")
    app.run("CREATE TABLE editors AS SELECT 1 AS person_id")
    assert seen(app) == CLOSED


def test_the_owner_can_rebuild_its_table(notes, app):
    role = notes.role("owner")
    notes.admin.run(f"GRANT CREATE ON SCHEMA public TO {role}; ALTER TABLE note OWNER TO {role}")
    notes.connect(role).run(f"{BUILD}; GRANT SELECT ON next TO PUBLIC; {RETIRE}; {PROMOTE}; DROP TABLE old")
    assert seen(app) == SEEN
