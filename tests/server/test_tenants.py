"""`all_entities` and `missing_user`."""

import pytest

SCHEMA = """
CREATE TABLE person (id int PRIMARY KEY, org int);
CREATE TABLE note (id int PRIMARY KEY, org int);
CREATE TABLE task (id int PRIMARY KEY, org int, note_id int REFERENCES note) PARTITION BY RANGE (id);
CREATE TABLE task_all PARTITION OF task DEFAULT;
CREATE TABLE country (id int PRIMARY KEY);
CREATE TABLE comment (note_id int REFERENCES note);
INSERT INTO person VALUES (1, 1), (2, 2);
INSERT INTO note VALUES (1, 1), (2, 2);
INSERT INTO task VALUES (1, 1, 2), (2, 2, 2);
INSERT INTO country VALUES (1);
CREATE VIEW board AS TABLE note;
CREATE FUNCTION count_notes() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM note); END';
"""
POLICY = """
version: 1
users: Person
missing_user: error
all_entities:
  except: [Country]
  permissions:
    Tenant:
      access: [read, write]
      restrictive: true
      when: Current.Org = Environment.CurrentUser.Org
      message: That is another tenant's.
entities:
  Note: {open: [read, write]}
  Task: {permissions: {OfVisibleNote: {access: read, when: ":HasPermission(Current.Note, 'Read')"}}}
  Country: {open: [read]}
"""
STATEMENTS = [
    "TABLE note",
    "TABLE board",
    "TABLE task_all",
    "TABLE country",
    "SELECT FROM note WHERE false",
    "SELECT FROM person WHERE id IN (SELECT id FROM note)",
    "SELECT count_notes()",
    "COPY note TO STDOUT",
    "INSERT INTO note VALUES (3, 1)",
    "UPDATE note SET org = 1",
    "DELETE FROM task",
    "MERGE INTO note USING person ON true WHEN MATCHED THEN DELETE",
]


@pytest.fixture
def tenants(db):
    db.admin.run(SCHEMA)
    db.apply(POLICY)
    return db


def test_a_rule_that_is_written_once_holds_on_each_table(tenants):
    ann, bob = tenants.as_user(1), tenants.as_user(2)
    assert [ann.column(f"SELECT id FROM {table}") for table in ["note", "task", "country"]] == [[1], [], [1]]
    assert [bob.column(f"SELECT id FROM {table}") for table in ["note", "task", "country"]] == [[2], [2], [1]]
    assert "another tenant's" in ann.refused("INSERT INTO note VALUES (3, 2)").message_primary
    assert ann.run("INSERT INTO note VALUES (3, 1)") == 1
    assert "Tenant" in ann.column("SELECT permission FROM time_permissions.explain('update', 'Note', 1)")
    listed = "SELECT entity FROM time_permissions.permissions WHERE permission = 'Tenant' ORDER BY 1"
    assert tenants.admin.column(listed) == ["Note", "Task"]
    assert tenants.admin.rows("SELECT * FROM time_permissions.plan(time_permissions.export())") == []


def test_an_entity_that_the_rule_does_not_fit_is_an_error(tenants):
    error = tenants.admin.refused("SELECT time_permissions.amend('all_entities: {except: []}')", "42")
    assert "entity Country, permission Tenant" in error.message_primary


def test_the_rule_follows_a_rename_in_one_table(tenants):
    tenants.admin.run("ALTER TABLE note RENAME org TO tenant")
    tenants.admin.run("SELECT time_permissions.apply(time_permissions.export())")
    assert tenants.as_user(1).column("SELECT tenant FROM note") == [1]


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_a_statement_without_a_user_fails(tenants, specialize):
    app = tenants.app()
    app.run(f"SET time_permissions.specialize = {specialize}")
    for statement in STATEMENTS:
        assert "act_as" in app.refused(statement, "28000").message_hint
    assert app.column("SELECT id FROM person") == [1, 2]
    assert app.run("INSERT INTO comment VALUES (2)") == 1
    assert app.value("SELECT time_permissions.can('read', 'Note', 1)") is False
    assert "fail" in app.column("SELECT note FROM time_permissions.explain('read', 'Note', 1)")[1]


def test_a_visitor_gets_no_error_and_no_rows_until_the_transaction_ends(tenants):
    app = tenants.app()
    app.run("PREPARE notes AS SELECT id FROM note")
    for user, seen in [("NULL::text", []), ("1", [1]), ("NULL::bigint", []), ("99", []), ("NULL", [])]:
        with app.transaction():
            app.run(f"SELECT time_permissions.act_as({user})")
            assert app.column("EXECUTE notes") == seen
        app.refused("EXECUTE notes", "28000")
    with app.transaction():
        app.run("SELECT time_permissions.act_as(NULL)")
        app.refused("INSERT INTO note VALUES (3, 1)")
        assert "visitor" in app.column("SELECT note FROM time_permissions.explain('read', 'Note', 1)")[1]
        app.run("SELECT time_permissions.act_as('')")
        app.refused("EXECUTE notes", "28000")


def test_mapped_roles_and_those_that_bypass_the_rules_need_not_say(tenants):
    mapped, bypassing = tenants.role("mapped"), tenants.role("bypassing", "BYPASSRLS")
    tenants.admin.run("SELECT time_permissions.map_login(%s, 2)", [mapped])
    tenants.grant_tables(mapped)
    tenants.grant_tables(bypassing)
    tenants.admin.run(f"ALTER VIEW board OWNER TO {mapped}")
    assert tenants.connect(mapped).column("SELECT id FROM note") == [2]
    assert tenants.connect(bypassing).column("SELECT id FROM note") == [1, 2]
    assert tenants.connect(bypassing).column("SELECT id FROM board") == []


def test_a_cached_plan_follows_the_key(tenants):
    app = tenants.app()
    tenants.amend("missing_user: empty")
    app.run("PREPARE notes AS TABLE note")
    assert app.rows("EXECUTE notes") == []
    tenants.amend("missing_user: error")
    app.refused("EXECUTE notes", "28000")
