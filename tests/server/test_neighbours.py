"""Tools and settings that know nothing of the extension."""

import pytest

SET_UP = """
    CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2);
    CREATE TABLE doc (id int PRIMARY KEY, owner_id int, secret text); INSERT INTO doc VALUES (1, 1, 'a'), (2, 2, 'b');
"""
POLICY = """
version: 1
users: Person
entities:
  Doc:
    open: [read]
    permissions:
      Own: {access: [write], when: Current.OwnerId = Environment.CurrentUser.Id}
      Secret: {access: [read], properties: [Secret], when: Current.OwnerId = Environment.CurrentUser.Id}
"""
# This is what pg_restore --disable-triggers and Rails's fixtures do. The triggers then fire on the origin only.
# What ENABLE TRIGGER ALL left behind under release 0.1.0. Today it is undone at once.
RELOAD = """
    UPDATE pg_trigger SET tgenabled = 'O' WHERE tgrelid = 'doc'::regclass;
    UPDATE pg_class SET relhastriggers = true WHERE oid = 'doc'::regclass
"""


@pytest.fixture
def docs(db):
    db.admin.run(SET_UP)
    db.apply(POLICY)
    return db


def test_a_trigger_that_fires_on_the_origin_guards_no_replica_session(docs):
    ann = docs.as_user(1)
    docs.admin.run(f"ALTER ROLE {docs.app_role} SET session_replication_role = replica")
    replica = docs.as_user(1)
    replica.refused("DELETE FROM doc WHERE id = 2")
    docs.admin.run(RELOAD)
    replica.refused("DELETE FROM doc WHERE id = 2", "55000")
    replica.refused("TRUNCATE doc")
    ann.refused("DELETE FROM doc WHERE id = 2")
    assert ann.run("DELETE FROM doc WHERE id = 1") == 1
    assert docs.admin.column("SELECT id FROM doc") == [2]


def test_nor_a_session_that_could_become_one(docs):
    ann = docs.as_user(1)
    docs.admin.run(RELOAD)
    ann.run("PREPARE p AS DELETE FROM doc WHERE id = 2 AND set_config('session_replication_role', $1, true) > secret")
    ann.run("PREPARE q AS DELETE FROM doc WHERE id = 2")
    ann.refused("EXECUTE q")
    docs.admin.run(f"GRANT SET ON PARAMETER session_replication_role TO {docs.app_role}")
    ann.refused("EXECUTE q", "55000")
    ann.refused("EXECUTE p('replica')", "55000")


def test_a_reader_of_all_data_can_export_the_database_as_xml(docs):
    if not docs.cluster.is_built_with("libxml"):
        pytest.skip("this build of PostgreSQL has no XML")
    role = docs.role("analyst", "IN ROLE pg_read_all_data")
    docs.admin.run("SELECT time_permissions.map_login(%s, 1)", [role])
    exported = docs.connect(role).value("SELECT database_to_xml(true, false, '')::text")
    assert "<secret>a</secret>" in exported
    assert "<secret>b</secret>" not in exported and "OwnerId" not in exported


def test_a_function_is_inlined_by_postgresql_where_no_table_is_protected(docs):
    docs.admin.run("CREATE FUNCTION people() RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT id FROM person'")
    ann = docs.as_user(1)
    assert ann.column("SELECT n FROM people() n ORDER BY n") == [1, 2]
    assert "Function Scan" not in "".join(ann.column("EXPLAIN SELECT n FROM people() n"))


def test_a_function_cannot_come_to_read_a_protected_table_while_it_is_planned(docs):
    docs.admin.run(f"""
        CREATE SCHEMA reports; GRANT USAGE ON SCHEMA reports TO PUBLIC;
        CREATE VIEW reports.source AS SELECT secret FROM doc; GRANT SELECT ON reports.source TO PUBLIC;
        GRANT CREATE ON SCHEMA public TO {docs.app_role}""")
    ann = docs.as_user(1)
    ann.run("""
        CREATE TABLE source (secret text);
        CREATE FUNCTION secrets(text) RETURNS SETOF text STABLE LANGUAGE sql AS 'SELECT secret FROM source';
        CREATE FUNCTION turn() RETURNS text IMMUTABLE LANGUAGE plpgsql
            AS $$BEGIN RETURN set_config('search_path', 'reports, public', true); END$$""")
    ann.refused("SELECT * FROM secrets(turn())")
