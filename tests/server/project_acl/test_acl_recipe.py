"""The recipe of docs/project-acl.md that adds the lists to the time cockpit preset."""

import re

import pytest
from acl_world import insert

from harness import REPOSITORY

ANNA, BEN, CLARA, DAVID, FELIX, INES, JONAS = (f"00000000-0000-0000-0000-{n:012}" for n in (1, 2, 3, 4, 6, 9, 10))
LISTED, UNLISTED, TASK = (f"00000000-0000-0000-0001-{n:012}" for n in (1, 2, 3))
TEAM, SUBTEAM = 1, 2
SETUP = f"""
INSERT INTO project (project_uuid, code, manager1_uuid, uses_access_list)
VALUES ('{LISTED}', 'LISTED', '{DAVID}', true), ('{UNLISTED}', 'UNLISTED', '{DAVID}', false);
INSERT INTO task (task_uuid, project_uuid, code) VALUES ('{TASK}', '{LISTED}', 'TASK');
INSERT INTO person_group VALUES ({TEAM}, 'Team', NULL), ({SUBTEAM}, 'Subteam', {TEAM});
INSERT INTO group_member VALUES ('{ANNA}', {TEAM}), ('{BEN}', {TEAM}), ('{CLARA}', {SUBTEAM})
"""


@pytest.fixture(scope="module")
def cockpit(module_db):
    page = (REPOSITORY / "docs" / "project-acl.md").read_text()
    (recipe,) = [block for block in re.findall(r"```sql\n(.*?)```", page, re.S) if "amend(" in block]
    module_db.admin.run("SELECT time_permissions.install_preset('time_cockpit', sample_data => true)")
    module_db.admin.run(recipe + SETUP)
    return module_db.app()


@pytest.fixture
def add(cockpit, module_db):
    module_db.admin.run("DELETE FROM project_permission")
    return lambda flags, **subject: module_db.admin.run(*entry(flags, **subject))


def entry(flags, **subject):
    return insert("project_permission", project_uuid=LISTED, **dict.fromkeys(flags.split(), True), **subject)


def timesheet(user, column="project_uuid", key=LISTED, day="current_date"):
    return f"""INSERT INTO timesheet (user_detail_uuid, {column}, begin_time, end_time)
               VALUES ('{user}', nullif('{key}', '')::uuid, {day} + time '8:00', {day} + time '9:00') RETURNING 1"""


def test_a_listed_project_takes_only_the_bookings_that_its_entries_allow(cockpit, add):
    add("book", group_id=TEAM)
    add("negative book rebook", user_detail_uuid=BEN)
    assert cockpit.become(ANNA).value(timesheet(ANNA))
    assert cockpit.become(ANNA).value(timesheet(ANNA, "task_uuid", TASK))
    for user in (BEN, CLARA, DAVID):
        refusal = cockpit.become(user).refused(timesheet(user))
        assert "access list" in f"{refusal.message_primary} {refusal.message_detail}"
        cockpit.refused(timesheet(user, "task_uuid", TASK))
        assert cockpit.value(timesheet(user, key=UNLISTED))
        assert cockpit.value(timesheet(user, key=""))
        cockpit.refused(f"UPDATE timesheet SET project_uuid = '{LISTED}' WHERE project_uuid = '{UNLISTED}'")
    add("rebook inherit", group_id=TEAM)
    assert cockpit.become(CLARA).value(timesheet(CLARA))


def test_an_entry_never_adds_to_what_time_cockpit_allows(cockpit, add, module_db):
    add("book report", user_role_uuid=module_db.admin.value("SELECT user_role_uuid FROM user_role WHERE code = 'User'"))
    assert cockpit.become(ANNA).value(timesheet(ANNA))
    cockpit.refused(timesheet(ANNA, day="current_date - 200"))
    cockpit.refused(timesheet(BEN))
    assert cockpit.become(BEN).rows(f"SELECT FROM timesheet WHERE user_detail_uuid = '{ANNA}'") == []


def test_the_times_of_others_need_report(cockpit, add, module_db):
    module_db.admin.run(timesheet(ANNA) + ";" + timesheet(ANNA, key=UNLISTED))
    codes = f"""SELECT DISTINCT code FROM timesheet JOIN project USING (project_uuid)
                WHERE user_detail_uuid = '{ANNA}' AND code LIKE '%LISTED' ORDER BY 1"""
    add("report", user_detail_uuid=DAVID)
    add("report", user_detail_uuid=FELIX, valid_to="2020-01-01")
    assert cockpit.become(FELIX).column(codes) == ["UNLISTED"]
    assert cockpit.become(DAVID).column(codes) == cockpit.become(ANNA).column(codes) == ["LISTED", "UNLISTED"]


def test_nobody_gets_round_the_list_through_its_tables(cockpit, add):
    sql, values = entry("edit", user_detail_uuid=DAVID)
    manager = cockpit.become(DAVID)
    manager.refused(sql, params=values)
    manager.refused(f"UPDATE project SET uses_access_list = false WHERE project_uuid = '{LISTED}'")
    manager.refused(f"INSERT INTO group_member VALUES ('{DAVID}', {TEAM})")
    manager.refused("UPDATE person_group SET parent_id = NULL")
    assert cockpit.become(INES).run("UPDATE person_group SET name = name || '!'") == 2
    assert cockpit.become(JONAS).run(sql, values) == 1
    assert cockpit.become(DAVID).run(*entry("book", user_detail_uuid=DAVID)) == 1
    assert cockpit.value(timesheet(DAVID))
