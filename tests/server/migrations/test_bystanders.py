"""The DDL of a role that owns nothing of the policy's holds none of its locks."""

import pytest

from .notes import CLOSED, SEEN, seen

LOCKED = """
    SELECT relation::regclass::text FROM pg_locks
    WHERE pid = pg_backend_pid() AND relation IN ('note'::regclass, 'time_permissions.policy_version'::regclass)
      AND mode IN ('ShareRowExclusiveLock', 'AccessExclusiveLock')"""
RECORDS = ["installed_place", "installed_table", "installed_function", "installed_manifest", "policy_version"]


def test_a_failed_try_does_not_block_the_repair(notes, app):
    notes.admin.run(f"CREATE SCHEMA own AUTHORIZATION {notes.app_role}; DROP TABLE editor CASCADE")
    assert seen(app) == CLOSED
    with app.transaction():
        app.run("CREATE TABLE own.mine ()")
        assert app.rows(LOCKED) == []
        notes.admin.run("CREATE TABLE editor AS SELECT 3 AS person_id")
    assert seen(app) == SEEN


@pytest.mark.parametrize("ddl", ["DROP TABLE IF EXISTS nothing", "CREATE FUNCTION pg_temp.f() RETURNS int RETURN 1"])
def test_nothing_is_locked_after_a_dump_without_data(notes, app, ddl):
    emptying = "; ".join(f"DELETE FROM time_permissions.{table}" for table in RECORDS)
    notes.admin.run(f"SET LOCAL session_replication_role = replica; {emptying}")
    with app.transaction():
        app.run(ddl)
        assert app.rows(LOCKED) == []
    assert seen(app) == SEEN
    notes.admin.run(ddl)
    assert notes.admin.value("SELECT count(*) FROM time_permissions.policy_version") == 1
