"""The audit log, and going back to an earlier version."""

import pytest

from .office import ANN, HAL, administrator, set_up

WITHOUT_OWN = "entities: {Sheet: {permissions: {Own: null}}}"


def history(db, event):
    return db.admin.dicts("SELECT * FROM time_permissions.history WHERE event = %s ORDER BY logged_at", [event])


def test_versions_are_kept_and_can_be_applied_again(db):
    ann, first = set_up(db).as_user(ANN), db.admin.value("SELECT time_permissions.export()")
    db.admin.run("SET time_permissions.reason = 'ticket 12'")
    db.amend(WITHOUT_OWN)
    db.amend(WITHOUT_OWN)
    assert ann.column("SELECT id FROM sheet") == []
    db.admin.run("RESET time_permissions.reason")
    assert any("Own" in row[2] for row in db.admin.rows("SELECT * FROM time_permissions.reapply(1)"))
    assert ann.column("SELECT id FROM sheet ORDER BY id") == [1, 2]
    assert db.admin.value("SELECT time_permissions.export()") == first
    versions = history(db, "policy")
    assert [(row["version"], row["reason"]) for row in versions] == [(1, None), (2, "ticket 12"), (3, None)]
    assert {row["login"] for row in versions} == {db.admin.info.user}
    assert "-      Own:" in versions[1]["difference"] and "+      Own:" in versions[2]["difference"]
    db.admin.refused("SELECT time_permissions.reapply(9)", "42704")
    db.admin.refused("SELECT time_permissions.reapply(NULL)", "22004")


def test_a_version_keeps_its_lesser_author(db):
    def authors():
        return db.admin.column("SELECT author FROM time_permissions.policy_version ORDER BY version")

    session = administrator(set_up(db), "amend", "reapply")
    session.run("SELECT time_permissions.amend(%s)", [WITHOUT_OWN])
    db.admin.run("SELECT time_permissions.reapply(1)")
    db.admin.run("SELECT time_permissions.reapply(2)")
    session.run("SELECT time_permissions.reapply(1)")
    superuser, lesser = db.admin.info.user, session.info.user
    assert authors() == [superuser, lesser, superuser, lesser, lesser]


def test_mappings_impersonations_and_actions(db):
    role = set_up(db).role("analyst")
    db.admin.run("SELECT time_permissions.map_login(%s, 1)", [role])
    assert [(row["object"], row["detail"]) for row in history(db, "map_login")] == [(role, {"user_id": "1"})]
    hal = db.as_user(HAL)
    with hal.transaction():
        hal.run("SELECT time_permissions.impersonate(3); SELECT time_permissions.execute('Approve', 'Sheet', 2)")
    for event, subject in [("impersonate", "3"), ("execute", "Sheet.Approve")]:
        found = [(row["object"], row["login"], row["real_user"], row["acting_user"]) for row in history(db, event)]
        assert found == [(subject, db.app_role, "4", "3")]


def test_the_server_log_keeps_what_a_rollback_removes(office):
    hal, start = office.as_user(HAL), len(office.cluster.log())
    hal.run("SET client_min_messages = log")
    with hal.rolled_back():
        hal.run("SELECT time_permissions.impersonate(1)")
        hal.refused("DELETE FROM sheet WHERE id = 2")
    who = f'(login "{office.app_role}", real user "4", acting user "1")'
    log = office.cluster.log()[start:]
    assert f'impersonate "1" {who}' in log and f"refused to delete Sheet {who}" in log
    assert history(office, "impersonate") == [] and hal.notices == []


@pytest.mark.parametrize(
    "options", ["IN ROLE pg_read_all_data, pg_write_all_data", "BYPASSRLS IN ROLE pg_write_all_data"]
)
def test_nobody_else_can_alter_it(office, options):
    session = office.connect(office.role(f"writer_{len(options)}", options))
    for table in ("audit_log", "policy_version"):
        session.refused(f"DELETE FROM time_permissions.{table}")
        session.refused(f"UPDATE time_permissions.{table} SET reason = 'x'")
        session.refused(f"INSERT INTO time_permissions.{table} DEFAULT VALUES")


def test_it_is_read_by_those_who_may_read_the_policy(office):
    reader = office.connect(office.role("reader", "IN ROLE pg_read_all_data"))
    assert reader.rows("TABLE time_permissions.history") == []
    office.admin.run(f"GRANT EXECUTE ON FUNCTION time_permissions.export TO {reader.info.user}")
    assert reader.column("SELECT version FROM time_permissions.history") == [1]
