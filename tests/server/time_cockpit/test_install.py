"""The tables, the sample firm, existing tables and the demo."""

import re

import pytest
from psycopg.sql import SQL, Identifier

from harness import REPOSITORY, Database

from .firm import ROLES, TABLES, Firm, key, load, period

SCHEMA = 'Zeit "Erfassung", 100%'
PRESET = REPOSITORY / "sql/presets/time_cockpit"
ANNA, CLARA, FELIX = (f"00000000-0000-0000-0000-{number:012}" for number in (1, 3, 6))


@pytest.fixture(scope="module")
def sample(module_db):
    """The sample firm, in a schema with an awkward name."""
    module_db.admin.run("SELECT time_permissions.install_preset('time_cockpit', %s, sample_data => true)", [SCHEMA])
    module_db.admin.run(
        SQL(
            "GRANT USAGE ON SCHEMA {0} TO {1}; GRANT ALL ON ALL TABLES IN SCHEMA {0} TO {1};"
            "ALTER ROLE {1} SET search_path = {0}; SET search_path = {0}"
        ).format(Identifier(SCHEMA), Identifier(module_db.app_role))
    )
    return module_db


def test_there_are_39_protected_tables(firm):
    tables = firm.dba.sql.rows(
        "SELECT relname, relforcerowsecurity FROM pg_class"
        " WHERE relnamespace = 'public'::regnamespace AND relkind = 'r'"
    )
    assert sorted(tables) == [(table, True) for table in sorted(TABLES)]
    assert len(tables) == 39


def test_keys_have_defaults_and_relations_have_foreign_keys_and_indexes(firm):
    columns = firm.dba.sql.dicts(
        """SELECT relname, attname, atthasdef,
                  (SELECT string_agg(contype::text, '') FROM pg_constraint
                   WHERE conrelid = c.oid AND conkey = ARRAY[attnum] AND contype IN ('p', 'f')) AS kind,
                  EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indkey[0] = attnum) AS indexed
           FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
           WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND atttypid = 'uuid'::regtype"""
    )
    keys = {(c["relname"], c["attname"]) for c in columns if c["kind"] == "p" and c["atthasdef"]}
    assert keys == {(table, f"{table}_uuid") for table in TABLES}
    for column in columns:
        assert column["kind"] in ("p", "f") and column["indexed"] and column["attname"].endswith("_uuid"), column


def test_the_sample_fills_every_table_and_role(sample):
    assert [table for table in TABLES if not sample.admin.rows(f"SELECT FROM {table} LIMIT 1")] == []
    app = sample.app()
    held = set()
    for user in sample.admin.column("SELECT user_detail_uuid FROM user_detail WHERE is_enabled"):
        held.update(app.become(user).value("SELECT time_permissions.current_roles()"))
    assert held == set(ROLES) == set(sample.admin.column("SELECT code FROM user_role"))
    assert len(held) == 11


def test_the_sample_has_open_and_closed_work(sample):
    writable = "SELECT DISTINCT time_permissions.can('update', 'Timesheet', timesheet_uuid) FROM timesheet"
    assert sorted(sample.as_user(ANNA).column(writable)) == [False, True]


def test_triggers_and_actions_work_in_another_schema(sample):
    admin = sample.admin
    vacation = admin.value(
        "SELECT vacation_uuid FROM vacation WHERE user_detail_uuid = %s AND begin_time > now()", [ANNA]
    )
    project = admin.value("SELECT project_uuid FROM project WHERE code = 'SHOP'")
    session = sample.as_user(CLARA)
    with session.rolled_back():
        session.run("SET LOCAL search_path = ''")
        assert session.value("SELECT time_permissions.execute('Approve', 'Vacation', %s)", [vacation])
        session.become(FELIX)
        assert session.value("SELECT time_permissions.execute('CreateInvoice', 'Project', %s)", [project])["total"] > 0
        session.become(FELIX, ["AccountAdmin"])
        session.run(SQL("INSERT INTO {} (username) VALUES ('new')").format(Identifier(SCHEMA, "user_detail")))
        assignments = SQL("SELECT count(*) FROM {}").format(Identifier(SCHEMA, "user_detail_role"))
        assert session.value(assignments) == admin.value(assignments) + 1


def test_lint_finds_nothing(sample):
    assert sample.admin.rows("SELECT * FROM time_permissions.lint() WHERE severity <> 'notice'") == []


def test_the_policy_applies_to_existing_tables(db):
    db.admin.run((PRESET / "schema.sql").read_text("utf-8"))
    load(db.admin)
    db.admin.run("DROP FUNCTION assign_user_role, approve_if_exempt CASCADE")
    db.admin.run("SELECT time_permissions.apply(time_permissions.preset('time_cockpit'))")
    db.grant_tables(db.app_role)

    firm = Firm(db, db.connect())
    assert firm("bob").sees("timesheet") == {"bob"}
    assert firm("bob").may_insert("timesheet", **period("bob"))
    assert firm("lead").execute("Approve", "vacation", "bob")["approver_uuid"] == str(key("lead"))
    assert firm("billing").execute("CreateInvoice", "project", "shop")["timesheets"] == 1


def test_the_demo(cluster):
    with Database(cluster, extension=False) as db:
        script = (REPOSITORY / "sql/demo.sql").read_text("utf-8")
        psql = ["psql", "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1"]
        try:
            output = db.run(*psql, input=script).stdout
            people = re.findall(r"^ (\w+) +\| +\d+", output, re.M)
            employee, lead, billing = people[:1], people[1:5], people[5:]
            assert (employee, lead, len(billing)) == (["Anna"], ["Anna", "Ben", "Clara", "Katja"], 12)
            assert "after the booking completion date" in output

            suggestions = "\n".join(re.findall(r"^  (\S.*;)", output.split("Try it")[1], re.M))
            assert "approver_uuid" in db.run(*psql, input=suggestions).stdout
        finally:
            db.admin.run("DROP OWNED BY demo_app; DROP ROLE demo_app")
