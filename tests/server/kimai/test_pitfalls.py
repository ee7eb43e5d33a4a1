"""Defects and surprises that Kimai's users have reported."""

from .world import END

RATES = ("rate", "internal_rate", "hourly_rate", "fixed_rate")


def test_a_lead_cannot_reach_another_teams_timesheet_by_id(firm):
    sheet = firm.book(firm.bob)
    for statement in ("SELECT FROM {}", "UPDATE {} SET description = 'x'", "DELETE FROM {}"):
        assert firm.lea.run(statement.format("kimai2_timesheet") + " WHERE id = %s", [sheet]) == 0
    assert firm.max.sees("timesheet") == {sheet}


def test_a_lead_does_not_see_a_members_row_for_another_teams_customer(firm):
    sheet = firm.book(firm.ann, project_id=firm.project_under_b)
    assert firm.lea.sees("timesheet") == set()
    assert firm.lea.rows("SELECT FROM kimai2_timesheet WHERE id = %s", [sheet]) == []
    assert firm.ann.sees("timesheet") == {sheet}


def test_an_invoice_cannot_be_fetched_without_access_to_its_customer(firm):
    invoice = firm.add("invoices", customer_id=firm.customer_of_b)
    fetch = f"SELECT id FROM kimai2_invoices WHERE id = {invoice}"
    assert (firm.lea.rows(fetch), firm.max.rows(fetch)) == ([], [(invoice,)])


def test_rates_are_hidden_without_the_permission_for_that_row(firm):
    bobs, maxs = (firm.book(owner, **dict.fromkeys(RATES, 7)) for owner in (firm.bob, firm.max))
    firm.deny("ROLE_TEAMLEAD", "view_rate_other_timesheet")
    assert firm.bob.reads("timesheet", bobs, *RATES) == firm.max.reads("timesheet", bobs, *RATES) == (None,) * 4
    assert firm.max.reads("timesheet", maxs, *RATES) == (7,) * 4


def test_budgets_do_not_leave_through_copy(firm):
    def copied(actor, source):
        with actor.acting() as session, session.cursor().copy(f"COPY {source} TO STDOUT") as copy:
            return {budget for (budget,) in copy.rows()}

    firm.allow("ROLE_USER", "view_customer", "view_project", "view_activity")
    for table in ("kimai2_customers", "kimai2_projects", "kimai2_activities"):
        for source in (f"{table} (budget)", f"(SELECT to_jsonb(t) ->> 'budget' FROM {table} t)"):
            assert (copied(firm.ann, source), copied(firm.ada, source)) == ({None}, {"1000"})


def test_a_lead_cannot_add_a_stranger_or_a_foreign_object_to_her_team(firm):
    firm.book(firm.bob)
    firm.allow("ROLE_TEAMLEAD", "edit_team")
    assert not firm.lea.inserts("users_teams", user_id=firm.bob.id, team_id=firm.a)
    assert "no access to this user" in firm.lea.refusal
    assert not firm.lea.inserts("customers_teams", customer_id=firm.customer_of_b, team_id=firm.a)
    assert firm.lea.sees("timesheet") == set()
    assert firm.lea.deletes("users_teams", firm.membership(firm.ann.id, firm.a))


def test_viewing_a_project_is_not_enough_to_attach_a_team(firm):
    firm.allow("ROLE_TEAMLEAD", "edit_team", "view_project")
    link = {"project_id": firm.project_under_a, "team_id": firm.a}
    assert firm.lea.can("View", "Project", firm.project_under_a)
    assert not firm.lea.inserts("projects_teams", **link)
    firm.allow("ROLE_TEAMLEAD", "permissions_teamlead_project")
    assert firm.lea.inserts("projects_teams", **link)


def test_no_column_of_an_exported_row_can_be_changed(firm):
    sheet = firm.book(firm.bob, exported=True)
    changes = {"project_id": firm.project_of_b, "activity_id": firm.activity_of_b, "description": "x"}
    for column, value in (changes | {"start_time": END, "end_time": None, "exported": False}).items():
        assert not firm.bob.updates("timesheet", sheet, **{column: value})
        assert "exported timesheet is locked" in firm.bob.refusal


def test_exporting_does_not_include_marking_as_exported(firm):
    sheet = firm.book(firm.bob)
    assert firm.bob.can("Export", "Timesheet", sheet)
    assert not firm.bob.updates("timesheet", sheet, exported=True)
    assert not firm.bob.inserts("timesheet", **firm.entry(firm.bob, exported=True))
    firm.allow("ROLE_USER", "edit_export_own_timesheet")
    assert firm.bob.updates("timesheet", sheet, exported=True)


def test_own_revenue_does_not_sum_everyones(firm):
    firm.book(firm.bob, rate=100)
    firm.allow("ROLE_USER", "view_rate_own_timesheet")
    total = "SELECT sum(rate) FROM kimai2_timesheet"
    assert (firm.ann.rows(total), firm.bob.rows(total)) == ([(None,)], [(100,)])


def test_a_row_that_begins_at_the_lockdown_start_is_within_grace(firm):
    firm.lockdown(start="2026-02-01 00:00:00", end="2026-02-28 23:59:59", grace="+10 days")
    firm.set_clock("2026-03-05 12:00+00")
    assert firm.bob.inserts("timesheet", **firm.entry(firm.bob, start_time="2026-02-01 00:00+00"))
    assert not firm.bob.inserts("timesheet", **firm.entry(firm.bob, start_time="2026-01-31 23:59:59+00"))


def test_deleting_a_member_a_customer_or_a_project_leaves_the_team(firm):
    for table, key in (("users", firm.max.id), ("customers", firm.customer_of_b), ("projects", firm.project_of_a)):
        assert firm.sam.run(f"DELETE FROM kimai2_{table} WHERE id = %s", [key]) == 1
    assert firm.sam.sees("teams") == {firm.a, firm.b}
    assert firm.project_of_b in firm.bob.sees("projects") - firm.ann.sees("projects")


def test_own_rows_stay_after_leaving_a_team(firm):
    sheet = firm.book(firm.bob, project_id=firm.project_of_b)
    firm.ada.run("DELETE FROM kimai2_users_teams WHERE user_id = %s", [firm.bob.id])
    assert firm.bob.sees("timesheet") == {sheet}
    assert firm.bob.updates("timesheet", sheet, description="x")
    assert not firm.bob.inserts("timesheet", **firm.entry(firm.bob, project_id=firm.project_of_b))


def test_deleting_the_only_team_makes_a_project_public(firm):
    assert firm.ada.run("DELETE FROM kimai2_teams WHERE id = %s", [firm.b]) == 1
    assert firm.project_of_b in firm.tom.sees("projects")


def test_a_switch_keeps_linked_teams_from_being_deleted(firm):
    firm.switch_on("KeepLinkedTeams")
    assert not firm.sam.deletes("teams", firm.b)
    assert "open to everyone" in firm.sam.refusal
    for table in ("customers", "projects", "activities"):
        firm.sam.run(f"DELETE FROM kimai2_{table}_teams WHERE team_id = %s", [firm.b])
    assert firm.sam.deletes("teams", firm.b)


def test_view_other_timesheet_shows_nothing_until_one_leads(firm):
    sheet = firm.book(firm.amy)
    firm.allow("ROLE_USER", "view_other_timesheet")
    assert firm.ann.sees("timesheet") == set()
    firm.change("users_teams", firm.membership(firm.ann.id, firm.a), teamlead=True)
    assert firm.ann.sees("timesheet") == {sheet}


def test_a_database_row_beats_the_configuration_at_once_and_is_named(firm):
    assert firm.lea.can("view_invoice")
    firm.deny("ROLE_TEAMLEAD", "view_invoice")
    assert not firm.lea.can("view_invoice")
    explanation = str(firm.lea.rows("SELECT * FROM time_permissions.explain('view_invoice')"))
    assert "ROLE_TEAMLEAD" in explanation and "overrid" in explanation


def test_a_role_with_a_list_and_no_map_gets_its_permissions(firm):
    firm.amend("kimai: {permissions: {roles: {ROLE_CLERK: [view_invoice, stamp_letters]}}}")
    invoice = firm.add("invoices", customer_id=firm.customer)
    clerk = firm.actor(firm.user("clerk", "ROLE_CLERK"))
    assert clerk.sees("invoices") == {invoice}
    assert (clerk.can("stamp_letters"), firm.sam.can("stamp_letters")) == (True, False)


def test_a_member_sees_her_own_teams_and_their_members(firm):
    assert firm.ann.sees("teams") == {firm.a}
    assert firm.ann.sees("users_teams", "user_id") == {firm.lea.id, firm.ann.id, firm.amy.id}
    assert firm.tom.sees("teams") == firm.tom.sees("users_teams") == set()
