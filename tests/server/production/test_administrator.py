"""An administrator who is not a superuser gains nothing through a policy."""

import re

import pytest

from .firm import ANN, PLAIN, POLICY, assert_protected, reapply

APPLY = "SELECT * FROM time_permissions.apply(VARIADIC %s::text[])"
WITNESS = """
    CREATE FUNCTION public.witness() RETURNS int STABLE LANGUAGE plpgsql AS $$
    BEGIN
        RAISE LOG 'runs in % as %', current_database(), current_user;
        RETURN 1;
    END $$
"""


def rule(condition, more=""):
    return f'{more}\nentities: {{Timesheet: {{permissions: {{Extra: {{access: [read], when: "{condition}"}}}}}}}}'


@pytest.fixture
def administrator(db):
    role = db.role("administrator")
    db.admin.run(f"""
        GRANT CREATE ON SCHEMA public TO {role};
        GRANT EXECUTE ON FUNCTION time_permissions.apply(text[]), time_permissions.amend, time_permissions.plan,
            time_permissions.export TO {role};
        CREATE TABLE vault (id int PRIMARY KEY); INSERT INTO vault VALUES (1);
    """)
    session = db.connect(role)
    session.run(PLAIN)
    session.run(APPLY, [[POLICY]])
    return session


def roles_witnessed(db):
    return set(re.findall(rf"runs in {db.name} as (\w+)", db.cluster.log()))


def test_an_administrator_protects_their_own_tables(db, administrator):
    assert_protected(db.app())
    assert reapply(administrator) == []
    assert administrator.rows("TABLE timesheet") == []


def test_nobody_else_can_administer(db, administrator):
    for call in ("apply('version: 1')", "apply('version: 1'::bytea)", "amend('{}')", "export()", "plan('version: 1')"):
        db.app().refused(f"SELECT time_permissions.{call}")
    administrator.refused("SELECT time_permissions.map_login(current_user, '3')")


def test_a_table_of_somebody_else_is_neither_protected_nor_released(db, administrator):
    vault = "entities: {Vault: {open: [read]}}"
    assert "vault" in administrator.refused(APPLY, params=[[POLICY, vault]]).message_primary
    assert "vault" in db.admin.refused("SELECT time_permissions.amend(%s)", params=[vault]).message_primary
    db.apply(POLICY, vault)
    assert "vault" in administrator.refused(APPLY, params=[[POLICY]]).message_primary


@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM public.vault",
        "SELECT length(rolpassword) FROM pg_authid",
        "SELECT length(name) FROM pg_config()",
    ],
)
def test_a_set_reads_only_what_its_author_may(db, administrator, query):
    document = rule("Current.Hours In Set('Loot')", f'sets: {{Loot: {{sql: "{query}"}}}}')
    administrator.refused(APPLY, params=[[POLICY, document]])
    assert_protected(db.app())


@pytest.mark.parametrize(
    "query",
    [
        "SELECT 1; END; ALTER ROLE CURRENT_USER SUPERUSER; CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1",
        "SELECT 1) s; ALTER ROLE SESSION_USER SUPERUSER; SELECT * FROM (SELECT 1",
        "WITH gone AS (DELETE FROM public.vault RETURNING id) SELECT id FROM gone",
    ],
)
def test_a_set_is_one_query_and_no_more(db, administrator, query):
    document = rule("Current.Hours In Set('Loot')", f'sets: {{Loot: {{sql: "{query}"}}}}')
    administrator.refused(APPLY, "", [[POLICY, document]])
    assert not db.admin.value("SELECT rolsuper FROM pg_roles WHERE rolname = %s", [administrator.info.user])
    assert db.admin.column("TABLE vault") == [1]


@pytest.mark.parametrize(
    "document",
    [
        rule("Current.Hours = :Witness()", "functions: {Witness(): {function: public.witness}}"),
        rule("Current.Hours = :Witness(Current.Hours)", "functions: {Witness(N): {function: public.witness_of}}"),
        rule("Current.Hours In Set('Seen')", "sets: {Seen: {sql: SELECT public.witness()}}"),
        rule("Current.Hours In Set('Seen')", "sets: {Seen: {sql: SELECT 1::public.watched::int}}"),
    ],
    ids=["function", "function of the row", "set", "domain"],
)
def test_an_administrators_code_runs_as_the_administrator(db, administrator, document):
    administrator.run(WITNESS)
    administrator.run("CREATE FUNCTION witness_of(int) RETURNS int STABLE RETURN witness()")
    administrator.run("CREATE DOMAIN watched AS int CHECK (VALUE = witness())")
    administrator.run(APPLY, [[POLICY, document]])
    ann = db.as_user(ANN)
    ann.rows("TABLE timesheet")
    db.admin.run("SELECT time_permissions.act_as('1'); SELECT time_permissions.can('read', 'Timesheet', 3)")
    db.admin.run("SELECT time_permissions.export()")
    assert roles_witnessed(db) == {administrator.info.user}


def test_a_superusers_amendment_does_not_promote_an_administrators_code(db, administrator):
    administrator.run(WITNESS)
    document = rule("Current.Hours In Set('Seen')", "sets: {Seen: {sql: SELECT public.witness()}}")
    administrator.run(APPLY, [[POLICY, document]])
    db.amend("entities: {Project: {open: [read, update]}}")
    ann = db.as_user(ANN)
    ann.rows("TABLE timesheet")
    assert roles_witnessed(db) == {administrator.info.user}


def test_the_search_path_lends_nothing_to_apply(db, administrator):
    administrator.run(WITNESS)
    administrator.run("""
        CREATE FUNCTION same(name, name) RETURNS boolean RETURN witness() = 1;
        CREATE FUNCTION same(oid, oid) RETURNS boolean RETURN witness() = 1;
        CREATE OPERATOR = (FUNCTION = same, LEFTARG = name, RIGHTARG = name);
        CREATE OPERATOR = (FUNCTION = same, LEFTARG = oid, RIGHTARG = oid);
        CREATE TEMPORARY VIEW pg_class AS SELECT * FROM pg_catalog.pg_class WHERE witness() = 1;
        CREATE TEMPORARY VIEW pg_policy AS SELECT * FROM pg_catalog.pg_policy WHERE witness() = 1;
        SET search_path = public, pg_catalog;
    """)
    administrator.run(APPLY, [[POLICY, rule("Current.Hours = 99")]])
    administrator.run("CREATE TABLE child () INHERITS (timesheet); SELECT time_permissions.export()")
    assert roles_witnessed(db) == set()
    assert_protected(db.app())


def test_an_administrator_cannot_write_the_extensions_tables(db, administrator):
    tables = "SELECT oid::regclass::text FROM pg_class WHERE relnamespace = 'time_permissions'::regnamespace"
    for table in db.admin.column(f"{tables} AND relkind = 'r'"):
        administrator.refused(f"DELETE FROM {table}")
    administrator.refused("CREATE FUNCTION time_permissions.mine() RETURNS int RETURN 1")
    administrator.refused("CREATE FUNCTION time_permissions_rules.mine() RETURNS int RETURN 1")
