"""A database that the preset of release 0.1.0 made, and the manual's way from there."""

import subprocess

import pytest
import yaml

from harness import REPOSITORY, Database

from .test_roles import preset, resolved
from .world import World, documented

RELEASE = "8993fca63b44010e11915e352680386f3ecba30d"
TABLES = "SELECT relname FROM pg_class WHERE relkind = 'r' AND relname ~ '^kimai2_'"
BOOK = """INSERT INTO kimai2_timesheet ("user", project_id, activity_id, start_time, end_time, rate)
    VALUES (4, 1, 1, now() - interval '1 hour', now(), %s) RETURNING id"""


def released(name):
    shown = subprocess.run(
        ["git", "show", f"{RELEASE}:sql/presets/kimai/{name}"], cwd=REPOSITORY, capture_output=True, text=True
    )
    if shown.returncode:
        pytest.skip("needs the history of release 0.1.0")
    return shown.stdout


@pytest.fixture
def old(db):
    db.admin.run("SET search_path = public, pg_temp;" + released("schema.sql") + released("sample.sql"))
    db.apply(released("policy.yaml"))
    db.grant_tables(db.app_role)
    return db


def answers(db, columns):
    """All that each user reads of these columns of each table."""
    queries = [f"SELECT ARRAY(SELECT ({names})::text FROM {table} ORDER BY 1)" for table, names in columns.items()]
    app = db.connect(db.app_role)
    sessions = (app.become(user) if user else db.admin for user in range(9))
    return [[session.value(query) for query in queries] for session in sessions]


def columns_of(db):
    query = """SELECT table_name, string_agg(quote_ident(column_name), ', ') FROM information_schema.columns
        WHERE table_schema = 'public' GROUP BY 1"""
    return dict(db.admin.rows(query))


def definition(db):
    lines = db.run("pg_dump", "--schema-only", "--no-privileges", "--schema=public").stdout.splitlines()
    return [line for line in lines if not line.startswith("\\")]


def test_the_new_policy_applies_to_the_old_tables(old):
    columns = columns_of(old)
    before = answers(old, columns)
    old.apply(preset(old.admin))
    assert (answers(old, columns), old.admin.notices) == (before, [])
    assert old.as_user(4).value(BOOK, [0])
    old.as_user(4).refused(BOOK, params=[80])


def test_the_manuals_upgrade_keeps_the_data_and_gives_a_fresh_installation(old):
    columns = columns_of(old)
    before = answers(old, columns)
    upgrade, gains = documented("Upgrade from 0.1.0", "sql")
    assert old.admin.rows(gains) == []
    for _ in range(2):
        old.admin.run(upgrade.replace("kimai_app", old.app_role))
    assert (answers(old, columns), old.admin.notices) == (before, [])
    with Database(old.cluster) as fresh:
        fresh.admin.run("SELECT time_permissions.install_preset('kimai')")
        assert definition(old) == definition(fresh)
    assert World(old.admin, old.app_role).stored("timesheet", old.as_user(4).value(BOOK, [80]), "rate") == 90


def test_completing_the_tables_keeps_the_policy_and_protects_the_new_ones(old):
    old.amend("kimai: {permissions: {roles: {ROLE_USER: ['!delete_own_timesheet']}}}")
    policy = old.admin.value("SELECT time_permissions.export()")
    old.admin.run("SELECT time_permissions.complete_preset('kimai')")
    assert old.admin.value("SELECT time_permissions.export()") == policy
    assert (len(old.admin.column(TABLES)), old.admin.column(TABLES + " AND NOT relrowsecurity")) == (34, [])


def test_completing_needs_the_presets_tables_and_a_grant(old):
    old.admin.run("CREATE SCHEMA empty")
    for schema in ("empty", "missing"):
        error = old.admin.refused("SELECT time_permissions.complete_preset('kimai', %s)", "42P01", [schema])
        assert "install_preset" in error.message_hint
    old.app().refused("SELECT time_permissions.complete_preset('kimai')")
    assert len(old.admin.column(TABLES)) == 25


def test_every_old_set_but_everyone_gives_what_it_gave(db):
    policy = released("policy.yaml")
    names = set(yaml.safe_load(policy)["role_permissions"]["sets"]) - {"EVERYONE"}
    overlay = yaml.safe_dump({"maps": {f"HOLDER_OF_{name}": [name] for name in names}})
    assert resolved(db.admin, preset(db.admin), overlay) == resolved(db.admin, policy, overlay)
