import pytest

from .world import END

RATES = ("rate", "internal_rate", "hourly_rate", "fixed_rate")
PRICED = dict(zip(RATES, (1, 2, 3, 4), strict=True))
LATER = "2026-03-12 10:00+00"


def test_who_sees_whose_timesheets(firm):
    people = [firm.sam, firm.ada, firm.lea, firm.ann, firm.amy, firm.max, firm.bob, firm.tom]
    for person in people:
        firm.book(person)
    assert firm.ann.sees("timesheet", "user") == {firm.ann.id}
    assert firm.lea.sees("timesheet", "user") == {firm.lea.id, firm.ann.id, firm.amy.id}
    assert firm.ada.sees("timesheet", "user") == firm.sam.sees("timesheet", "user") == {p.id for p in people}
    assert firm.actor(None).sees("timesheet") == set()


def test_leading_a_team_and_the_role_are_both_needed(firm):
    firm.book(firm.ann)
    assert firm.actor(firm.user("leader", leads=[firm.a])).sees("timesheet") == set()
    assert firm.actor(firm.user("titled", "ROLE_TEAMLEAD", member_of=[firm.a])).sees("timesheet") == set()


def test_view_all_data_lifts_team_limits_and_grants_nothing(firm):
    sheet = firm.book(firm.bob, project_id=firm.project_of_b)
    firm.allow("ROLE_AUDITOR", "view_all_data")
    auditor = firm.actor(firm.user("auditor", "ROLE_AUDITOR"))
    assert auditor.sees("timesheet") == set()
    firm.allow("ROLE_AUDITOR", "view_other_timesheet")
    assert auditor.sees("timesheet") == {sheet}
    assert not auditor.updates("timesheet", sheet, description="x")


def test_a_lead_must_reach_customer_project_and_activity(firm):
    reached = {firm.book(firm.ann, project_id=firm.project_under_a, activity_id=firm.activity_of_a)}
    firm.book(firm.ann, project_id=firm.project_of_b)
    firm.book(firm.ann, project_id=firm.project_under_b)
    firm.book(firm.ann, activity_id=firm.activity_of_b)
    firm.book(firm.ann, activity_id=firm.activity_under_b)
    assert firm.lea.sees("timesheet") == reached
    assert len(firm.ann.sees("timesheet")) == 5


def test_own_and_other_are_independent(firm):
    own, other = firm.book(firm.lea), firm.book(firm.ann)
    for role in ("ROLE_USER", "ROLE_TEAMLEAD"):
        firm.deny(role, "edit_own_timesheet", "delete_own_timesheet", "create_own_timesheet", "export_own_timesheet")
    for sheet, owner, allowed in ((own, firm.lea, False), (other, firm.ann, True)):
        assert firm.lea.updates("timesheet", sheet, description="x") == allowed
        assert firm.lea.deletes("timesheet", sheet) == allowed
        assert firm.lea.inserts("timesheet", **firm.entry(owner)) == allowed
        assert [firm.lea.can(action, "Timesheet", sheet) for action in ("Edit", "Duplicate", "Export")] == [allowed] * 3
    for role in ("ROLE_USER", "ROLE_TEAMLEAD"):
        firm.deny(role, "view_own_timesheet")
    assert firm.lea.sees("timesheet") == {other}


def test_booking_for_others_needs_leading_them(firm):
    assert firm.lea.inserts("timesheet", **firm.entry(firm.ann))
    assert firm.ada.inserts("timesheet", **firm.entry(firm.tom))
    for actor, owner in ((firm.lea, firm.bob), (firm.lea, firm.tom), (firm.ann, firm.amy)):
        assert not actor.inserts("timesheet", **firm.entry(owner))


@pytest.mark.parametrize("standing", [{"enabled": False}, {"system_account": True}])
def test_booking_for_a_disabled_user_or_a_system_account_needs_view_all_data(firm, standing):
    anns, amys = firm.book(firm.ann), firm.book(firm.amy)
    firm.change("users", firm.ann.id, **standing)
    for actor, allowed in ((firm.lea, False), (firm.ada, True)):
        assert actor.inserts("timesheet", **firm.entry(firm.ann)) == allowed
        assert actor.updates("timesheet", amys, user=firm.ann.id) == allowed
        assert [actor.can(action, "Timesheet", anns) for action in ("Start", "Duplicate")] == [allowed] * 2
    assert firm.lea.updates("timesheet", anns, user=firm.ann.id, description="x")
    assert firm.lea.updates("timesheet", anns, user=firm.amy.id)


def test_a_system_account_books_for_itself_and_its_like(firm):
    for user in (firm.ann, firm.lea):
        firm.change("users", user.id, system_account=True)
        assert user.inserts("timesheet", **firm.entry(firm.ann))


def test_the_owner_changes_only_among_those_one_may_edit(firm):
    sheet = firm.book(firm.ann)
    assert firm.lea.updates("timesheet", sheet, user=firm.amy.id)
    assert not firm.lea.updates("timesheet", sheet, user=firm.bob.id)
    assert not firm.ann.updates("timesheet", sheet, user=firm.amy.id)


@pytest.mark.parametrize("end", [END, None])
def test_without_create_other_no_timesheet_comes_to_be_anothers(firm, end):
    own, anns = firm.book(firm.lea, end_time=end), firm.book(firm.ann, end_time=end)
    assert firm.lea.updates("timesheet", own, user=firm.ann.id)
    firm.deny("ROLE_TEAMLEAD", "create_other_timesheet")
    assert not firm.lea.inserts("timesheet", **firm.entry(firm.ann, end_time=end))
    assert not firm.lea.updates("timesheet", own, user=firm.ann.id)
    assert not firm.lea.updates("timesheet", own, user=firm.ann.id, end_time=None if end else END)
    assert not firm.lea.updates("timesheet", anns, user=firm.amy.id)
    upsert = """INSERT INTO kimai2_timesheet SELECT * FROM jsonb_populate_record(NULL::kimai2_timesheet,
        (SELECT to_jsonb(t) FROM kimai2_timesheet t WHERE id = %s)) ON CONFLICT (id) DO UPDATE SET "user" = %s"""
    assert [firm.lea.gets_through(upsert, [own, owner.id]) for owner in (firm.lea, firm.ann)] == [True, False]
    assert firm.lea.updates("timesheet", anns, user=firm.ann.id, description="x")


@pytest.mark.parametrize(("denied", "end"), [("start_own_timesheet", None), ("create_own_timesheet", END)])
def test_taking_a_timesheet_over_needs_the_permission_to_insert_it(firm, denied, end):
    anns = firm.book(firm.ann, end_time=end)
    assert firm.lea.updates("timesheet", anns, user=firm.lea.id)
    for role in ("ROLE_USER", "ROLE_TEAMLEAD"):
        firm.deny(role, denied)
    assert not firm.lea.updates("timesheet", anns, user=firm.lea.id)


@pytest.mark.parametrize(
    "work", [("project_id", "project_of_a"), ("project_id", "project_under_a"), ("activity_id", "activity_of_a")]
)
def test_after_leaving_a_team_a_user_stops_work_on_it_but_does_not_restart_it(firm, work):
    column = {work[0]: getattr(firm, work[1])}
    running, finished = firm.book(firm.ann, end_time=None, **column), firm.book(firm.ann, **column)
    assert firm.ann.updates("timesheet", finished, end_time=None)
    firm.session.run("DELETE FROM kimai2_users_teams WHERE user_id = %s", [firm.ann.id])
    assert not firm.ann.updates("timesheet", finished, end_time=None)
    assert firm.ann.updates("timesheet", finished, end_time=LATER)
    assert firm.ann.updates("timesheet", running, end_time=END)


def test_restarting_needs_the_permission_to_start(firm):
    finished = firm.book(firm.ann)
    firm.deny("ROLE_USER", "start_own_timesheet")
    assert not firm.ann.updates("timesheet", finished, end_time=None)
    assert "start_own_timesheet" in firm.ann.refusal
    assert firm.lea.updates("timesheet", finished, end_time=None)
    firm.change("users", firm.ann.id, enabled=False)
    assert not firm.lea.updates("timesheet", finished, end_time=None)


@pytest.mark.parametrize(("denied", "end"), [("start_own_timesheet", None), ("create_own_timesheet", END)])
def test_a_running_row_is_a_start_and_a_finished_one_a_create(firm, denied, end):
    firm.deny("ROLE_USER", denied)
    assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann, end_time=end))
    assert denied in firm.ann.refusal
    assert firm.ann.inserts("timesheet", **firm.entry(firm.ann, end_time=END if end is None else None))


def test_stopping_needs_no_right_to_edit_and_gives_none(firm):
    running, finished = firm.book(firm.ann, end_time=None), firm.book(firm.ann)
    firm.deny("ROLE_USER", "edit_own_timesheet")
    assert firm.ann.updates("timesheet", running, end_time=END, duration=3600)
    assert not firm.ann.updates("timesheet", running, end_time=END, description="x")
    assert not firm.ann.updates("timesheet", running, end_time=END, start_time="2026-03-12 06:00+00")
    assert not firm.ann.updates("timesheet", finished, end_time=LATER)
    assert not firm.ann.updates("timesheet", finished, end_time=None)


def test_editing_does_not_include_stopping(firm):
    running, finished = firm.book(firm.ann, end_time=None), firm.book(firm.ann)
    firm.deny("ROLE_TEAMLEAD", "stop_other_timesheet")
    assert not firm.lea.updates("timesheet", running, end_time=END)
    assert not firm.lea.can("Stop", "Timesheet", running)
    assert firm.lea.updates("timesheet", running, description="x")
    assert firm.lea.updates("timesheet", finished, end_time=LATER)
    assert firm.ann.updates("timesheet", running, end_time=END)


def test_new_rows_need_work_in_reach(firm):
    assert firm.ann.inserts("timesheet", **firm.entry(firm.ann, project_id=firm.project_of_a))
    for closed in ({"project_id": firm.project_of_b}, {"project_id": firm.project_under_b}):
        assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann, **closed))
        assert firm.ada.inserts("timesheet", **firm.entry(firm.ada, **closed))
    assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann, activity_id=firm.activity_of_b))


def test_reach_is_checked_again_only_for_a_column_that_changes(firm):
    sheet = firm.book(firm.ann, project_id=firm.project_of_b)
    assert firm.ann.updates("timesheet", sheet, description="x", project_id=firm.project_of_b)
    assert firm.ann.updates("timesheet", sheet, activity_id=firm.activity_of_a)
    assert firm.ann.updates("timesheet", sheet, project_id=firm.project_of_a)
    assert not firm.ann.updates("timesheet", sheet, project_id=firm.project_under_b)
    assert not firm.ann.updates("timesheet", sheet, activity_id=firm.activity_of_b)


@pytest.mark.parametrize(
    ("table", "name"), [("customers", "customer"), ("projects", "project"), ("activities", "activity")]
)
def test_new_and_running_rows_need_visible_work(firm, table, name):
    running, finished = firm.book(firm.ann, end_time=None), firm.book(firm.ann)
    firm.change(table, getattr(firm, name), visible=False)
    assert getattr(firm, name) in firm.ann.sees(table)
    assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann))
    assert not firm.ann.can("Start", "Timesheet", finished)
    assert not firm.ann.updates("timesheet", running, description="x")
    assert firm.ann.updates("timesheet", running, end_time=END)
    assert firm.ann.updates("timesheet", finished, description="x")


def test_the_activity_must_fit_the_project(firm):
    fitting = firm.entry(firm.ann, project_id=firm.project_under_a, activity_id=firm.activity_under_a)
    assert firm.ann.inserts("timesheet", **fitting)
    assert not firm.ann.inserts("timesheet", **fitting | {"project_id": firm.project})
    assert not firm.ann.updates("timesheet", firm.add("timesheet", **fitting), project_id=firm.project)
    firm.change("projects", firm.project, global_activities=False)
    assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann))


def test_the_times_must_fit_the_project(firm):
    sheet = firm.book(firm.ann)
    firm.change("projects", firm.project, start="2026-03-12 08:00+00", end=END)
    assert firm.ann.inserts("timesheet", **firm.entry(firm.ann))
    for outside in ({"start_time": "2026-03-12 07:59+00"}, {"end_time": LATER}):
        assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann, **outside))
        assert not firm.ann.updates("timesheet", sheet, **outside)


def test_a_lead_can_export_a_row_but_not_take_that_back(firm):
    sheet = firm.book(firm.ann)
    assert firm.lea.run("UPDATE kimai2_timesheet SET exported = true") == 1
    assert not firm.lea.updates("timesheet", sheet, exported=False)
    assert "edit_exported_timesheet" in firm.lea.refusal
    assert not firm.lea.deletes("timesheet", sheet)
    assert firm.ada.updates("timesheet", sheet, description="x")
    assert firm.ada.updates("timesheet", sheet, exported=False)
    assert firm.ada.deletes("timesheet", sheet)
    firm.deny("ROLE_ADMIN", "edit_export_other_timesheet")
    assert not firm.ada.updates("timesheet", sheet, exported=False)


def test_marking_as_exported_needs_no_right_to_edit_and_gives_none(firm):
    sheet = firm.book(firm.ann)
    firm.deny("ROLE_TEAMLEAD", "edit_other_timesheet")
    firm.allow("ROLE_TEAMLEAD", "edit_rate_other_timesheet")
    assert firm.lea.updates("timesheet", sheet, exported=True)
    for change in ({"description": "x"}, {"end_time": LATER}, {"billable": False}, {"rate": 5}, {"user": firm.lea.id}):
        assert not firm.lea.updates("timesheet", sheet, exported=True, **change)


def test_rates_are_read_and_written_by_their_own_permissions(firm):
    sheet = firm.book(firm.ann, **PRICED)
    assert firm.ann.reads("timesheet", sheet, *RATES) == (None,) * 4
    assert firm.lea.reads("timesheet", sheet, *RATES) == (1, 2, 3, 4)
    assert firm.ann.rows("SELECT id FROM kimai2_timesheet WHERE rate > 0") == []
    for column in RATES:
        for actor, allowed in ((firm.ann, False), (firm.lea, False), (firm.ada, True)):
            assert actor.updates("timesheet", sheet, **{column: 9}) == allowed
            new = actor.add("timesheet", **firm.entry(firm.ann, **{column: 9}))
            assert (firm.stored("timesheet", new, column) == 9) == allowed


def test_saving_every_column_keeps_hidden_rates(firm):
    sheet = firm.book(firm.ann, **PRICED)
    assert firm.ann.run("UPDATE kimai2_timesheet SET description = 'x', rate = NULL, hourly_rate = NULL") == 1
    assert firm.ada.reads("timesheet", sheet, "description", *RATES) == ("x", 1, 2, 3, 4)


def test_taking_a_row_over_does_not_reveal_its_rates(firm):
    sheet = firm.book(firm.ann, **PRICED)
    firm.deny("ROLE_TEAMLEAD", "view_rate_other_timesheet")
    assert not firm.lea.updates("timesheet", sheet, user=firm.lea.id)


def test_billable_needs_its_permission_unless_the_work_is_not_billable(firm):
    sheet = firm.book(firm.ann)
    assert not firm.ann.updates("timesheet", sheet, billable=False)
    assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann, billable=False))
    assert firm.lea.updates("timesheet", sheet, billable=False)
    firm.change("customers", firm.customer, billable=False)
    assert firm.ann.inserts("timesheet", **firm.entry(firm.ann, billable=False))


@pytest.mark.parametrize("table", ["timesheet_tags", "timesheet_meta"])
def test_tags_and_fields_follow_their_timesheet(firm, table):
    detail = {"tag_id": firm.add("tags", name="t")} if table == "timesheet_tags" else {"name": "place"}
    own, exported, foreign = firm.book(firm.ann), firm.book(firm.ann, exported=True), firm.book(firm.bob)
    assert [firm.ann.inserts(table, timesheet_id=key, **detail) for key in (own, exported, foreign)] == [1, 0, 0]
    for sheet in (own, exported, foreign):
        firm.add(table, timesheet_id=sheet, **detail)
    assert firm.ann.sees(table, "timesheet_id") == firm.lea.sees(table, "timesheet_id") == {own, exported}
    assert [firm.ann.deletes(table, {"timesheet_id": key}) for key in (own, exported, foreign)] == [1, 0, 0]


def test_users_without_a_team_are_hidden_from_leads_until_switched_on(firm):
    sheet = firm.book(firm.tom)
    firm.book(firm.bob)
    firm.user("robot", system_account=True)
    firm.user("gone", enabled=False)
    team = {"lea", "ann", "amy"}
    assert (firm.lea.sees("timesheet"), firm.lea.sees("users", "username")) == (set(), team)
    firm.switch_on("LeadsSeeUsersWithoutTeam")
    assert (firm.lea.sees("timesheet"), firm.lea.sees("users", "username")) == ({sheet}, team | {"tom"})
    assert firm.lea.updates("timesheet", sheet, description="x")
    assert (firm.ann.sees("timesheet"), firm.ann.sees("users", "username")) == (set(), {"ann"})

    # An admin bound by teams must not come to see Bob by taking him out of his.
    firm.deny("ROLE_ADMIN", "view_all_data")
    firm.add("users_teams", user_id=firm.ada.id, team_id=firm.b)
    assert not firm.ada.deletes("users_teams", firm.membership(firm.bob.id, firm.b))
    assert not firm.ada.deletes("teams", firm.b)
