"""`unlisted: closed` gives no rows of the tables that the policy does not list, and `lint` reports them otherwise."""

import pytest

from .notes import ANN, EDITOR, SEEN, follow, install, seen

UNPROTECTED = "SELECT object, hint FROM time_permissions.lint() WHERE code = 'unprotected_table'"


@pytest.fixture
def closed(db):
    return install(db, "unlisted: closed")


def assert_closed(app, table):
    assert app.become(EDITOR).rows(f"TABLE {table}") == []
    assert app.run(f"DELETE FROM {table}") == 0
    app.refused(f"INSERT INTO {table} VALUES (7)")
    app.refused(f"TRUNCATE {table}")


def test_rules_still_read_the_tables_that_are_closed(closed, app):
    assert seen(app) == SEEN
    assert_closed(app, "editor")
    assert app.value("SELECT time_permissions.can('read', 'Editor')") is False


@pytest.mark.parametrize(
    "statements",
    [
        "CREATE TABLE late AS SELECT 1 AS id",
        "CREATE SCHEMA s; CREATE TABLE s.late AS SELECT 1 AS id; ALTER TABLE s.late SET SCHEMA public",
        "CREATE TABLE whole (id int) PARTITION BY LIST (id); CREATE TABLE late PARTITION OF whole DEFAULT;"
        "INSERT INTO late VALUES (1)",
        "CREATE TABLE hidden AS SELECT 1 AS id; CREATE VIEW late AS TABLE hidden",
    ],
)
def test_a_later_table_is_closed(closed, app, statements):
    closed.admin.run(statements)
    assert app.become(EDITOR).rows("TABLE late") == []
    app.refused("INSERT INTO late VALUES (7)")
    assert closed.admin.rows("SELECT * FROM time_permissions.plan(time_permissions.export())") == []
    closed.amend("unlisted: open")
    assert app.rows("TABLE late") == [(1,)]


def test_what_it_leaves_alone(closed, app):
    closed.admin.run("CREATE TABLE country AS SELECT 1 AS id; CREATE SCHEMA s; GRANT USAGE ON SCHEMA s TO PUBLIC")
    closed.amend("entities: {Country: {protected: false}}")
    closed.admin.run("""CREATE TABLE s.other AS SELECT 1; CREATE TABLE region AS SELECT 1 AS id;
        ALTER TABLE region INHERIT country; CREATE TABLE draft (LIKE note); ALTER TABLE draft INHERIT note;
        INSERT INTO draft VALUES (3, 1)""")
    app.run("CREATE TEMPORARY TABLE mine AS SELECT 1")
    for table in ("ONLY country", "region", "s.other", "mine"):
        assert app.rows(f"TABLE {table}") == [(1,)]
    assert app.become(ANN).column("SELECT id FROM draft") == [3]
    closed.admin.run("ALTER TABLE region NO INHERIT country")
    assert_closed(app, "region")


def test_leaving_an_entity_out_closes_its_table(closed, app):
    impact = "SELECT * FROM time_permissions.impact(time_permissions.export(), %s)"
    assert closed.admin.rows(impact, ["entities: {Editor: {}}"]) == []
    assert closed.admin.rows(impact, ["entities: {Editor: {protected: false}}"]) != []
    closed.amend("entities: {Note: null}")
    assert_closed(app, "note")


def test_a_rename_does_not_open_a_table_that_rules_read(closed, app):
    closed.admin.run("ALTER TABLE editor RENAME TO staff; ALTER TABLE person RENAME id TO number")
    closed.admin.run("SELECT time_permissions.apply(time_permissions.export())")
    assert seen(app) == SEEN
    assert_closed(app, "staff")
    assert_closed(app, "person")


def test_lint_reports_a_table_that_a_migration_has_added(notes):
    assert notes.admin.rows(UNPROTECTED) == []
    notes.admin.run('CREATE TABLE "Attached files" (note_id int REFERENCES note)')
    [(table, hint)] = notes.admin.rows(UNPROTECTED)
    assert table == 'public."Attached files"'
    with notes.admin.rolled_back():
        follow(notes.admin, hint)
        assert notes.admin.rows(UNPROTECTED) == []
    notes.amend("unlisted: closed")
    assert notes.admin.rows(UNPROTECTED) == []
