"""What each role reads and writes in the standard model."""

import pytest

from .firm import ABSENCES, PEOPLE, ROWS, TABLES, WORKING_TERMS, like, period

EVERYONE = set(PEOPLE)
BILLING_DATA = {"billing", "base"}
ORGANISATION = {"hr", "base"}
ALL_TIME = {"billing", "hr", "controller"}
ALL_USERS = {"account", "hr", "billing", "base", "controller"}

# Table and row: who reads it, and who writes it.
BOUNDARIES = {
    ("article", "support"): (BILLING_DATA, BILLING_DATA),
    ("invoice_number", "counter"): (BILLING_DATA, BILLING_DATA),
    ("company", "us"): (EVERYONE, BILLING_DATA),
    ("country", "austria"): (EVERYONE, BILLING_DATA),
    ("customer", "bikes"): (EVERYONE, BILLING_DATA),
    ("unit", "hour"): (EVERYONE, BILLING_DATA),
    ("department", "dev"): (EVERYONE, ORGANISATION),
    ("department_lead", "lead"): (EVERYONE, ORGANISATION),
    ("legal_holiday", "new year"): (EVERYONE, ORGANISATION),
    ("legal_holiday_calendar", "calendar"): (EVERYONE, ORGANISATION),
    ("import_definition", "import"): (EVERYONE, {"base"}),
    ("template_query", "query"): (EVERYONE, {"base"}),
    ("means_of_transport", "train"): (EVERYONE, {"base"}),
    ("feature_flag", "beta"): (EVERYONE, {"admin"}),
    ("calendar_week_rule", "first day"): (EVERYONE, set()),
    ("culture_info", "english"): (EVERYONE, set()),
    ("working_time_weight", "travel"): (EVERYONE, {"hr"}),
    ("working_time_limit", "custom"): (EVERYONE, {"hr"}),
    ("working_time_limit", "shipped"): (EVERYONE, set()),
    ("user_role", "Intern"): (EVERYONE, {"account"}),
    ("user_detail_role", "lead"): ({"lead", "account"}, {"account"}),
    ("project", "yard"): (EVERYONE, BILLING_DATA),
    ("task", "shop"): (EVERYONE, BILLING_DATA | {"manager", "deputy"}),
    ("task", "yard"): (EVERYONE, BILLING_DATA),
    ("task", "loose"): (EVERYONE, BILLING_DATA),
    ("invoice", "shop"): ({"billing", "controller", "manager", "deputy"}, {"billing"}),
    ("invoice", "yard"): ({"billing", "controller"}, {"billing"}),
    ("invoice_detail", "shop"): ({"billing", "controller", "manager", "deputy"}, {"billing"}),
    ("invoice_detail", "yard"): ({"billing", "controller"}, {"billing"}),
    ("timesheet", "ann"): (ALL_TIME | {"ann", "lead", "manager", "deputy"}, {"ann", "hr"}),
    ("timesheet", "bob"): (ALL_TIME | {"bob", "lead"}, {"bob", "hr"}),
    ("timesheet", "lead"): (ALL_TIME | {"lead"}, {"lead", "hr"}),
    ("timesheet", "manager"): (ALL_TIME | {"manager", "peer"}, {"manager", "hr"}),
    ("timesheet", "ann closed"): (ALL_TIME | {"ann", "lead"}, set()),
    **{(table, "ann"): ({"ann", "lead", "hr"}, {"ann", "hr"}) for table in ABSENCES},
    **{(table, "ann closed"): ({"ann", "lead", "hr"}, set()) for table in ABSENCES},
    **{(table, "ann approved"): ({"ann", "lead", "hr"}, {"hr"}) for table in ABSENCES},
    **{(table, "ann"): ({"ann", "lead", "hr"}, {"hr"}) for table in WORKING_TERMS},
    **{
        (table, name): boundary
        for table in ["formatting_profile", "formatting_profile_color"]
        for name, boundary in {"shared": (EVERYONE, {"base"}), "ann": ({"ann"}, {"ann"})}.items()
    },
    ("notification", "ann"): ({"ann", "notifier"}, {"notifier"}),
    ("notification", "draft"): ({"notifier"}, {"notifier"}),
    ("notification_state", "ann"): ({"ann", "notifier"}, {"ann", "notifier"}),
    ("timesheet_template", "ann"): ({"ann", "base"}, {"ann"}),
    ("timesheet_suggestion", "ann to bob"): ({"ann", "bob"}, set()),
}


@pytest.mark.parametrize(("table", "name"), BOUNDARIES)
def test_who_reads_and_who_writes(firm, table, name):
    readers, writers = BOUNDARIES[table, name]
    assert firm.who(lambda user: name in user.sees(table)) == readers
    assert firm.who(lambda user: user.writes(table, name)) == writers


def test_every_table_has_a_boundary():
    assert {table for table, _ in BOUNDARIES} | {"user_detail", "global_settings"} == set(TABLES)


def test_user_records(firm):
    assert firm.who(lambda user: "ann" in user.sees("user_detail")) == ALL_USERS | {"ann", "lead"}
    assert firm.who(lambda user: user.may_update("user_detail", "ann", lastname="New")) == {"ann", "hr", "account"}
    assert firm.who(lambda user: user.may_insert("user_detail", username="new")) == {"hr", "account"}
    assert firm.who(lambda user: user.may_delete("user_detail", "ann")) == {"hr", "account"}


def test_global_settings(firm):
    assert firm.who(lambda user: user.sees("global_settings")) == EVERYONE
    assert firm.who(lambda user: user.may_update("global_settings", "settings", booking_completion_day=5)) == {"base"}
    firm("base").sql.refused("INSERT INTO global_settings DEFAULT VALUES", "23505")


@pytest.mark.parametrize("table", ["timesheet", "user_detail", *ABSENCES, *WORKING_TERMS])
def test_a_lead_sees_their_department_and_not_a_peers(firm, table):
    def of(department):
        owners = {name: row.get("user_detail_uuid", name) for name, row in ROWS[table].items()}
        return {name for name, owner in owners.items() if PEOPLE[owner][0] == department}

    assert firm("lead").sees(table) == of("dev") >= {"lead", "ann"}
    assert firm("peer").sees(table) == of("sales") >= {"peer", "sue"}
    firm.dba.insert("department_lead", "second", user_detail_uuid="lead", department_uuid="sales")
    assert firm("lead").sees(table) == of("dev") | of("sales")


def test_leading_and_managing_need_the_role_and_the_assignment(firm):
    assert firm("lead", ["User"]).sees("timesheet") == {"lead"}
    assert firm("manager", ["User"]).sees("timesheet") == {"manager"}
    assert firm("bob", ["User", "DepartmentLead", "ProjectManager"]).sees("timesheet") == {"bob"}


def test_a_manager_updates_their_project_but_keeps_it(firm):
    assert firm.who(lambda user: user.may_update("project", "shop", budget=1)) == BILLING_DATA | {"manager", "deputy"}
    manager = firm("manager")
    assert manager.may_update("project", "shop", manager2_uuid="bob")
    assert not manager.may_update("project", "shop", manager1_uuid="bob")
    assert not manager.may_insert("project", **like("project", "shop"))
    assert not manager.may_delete("project", "shop")
    assert not manager.may_update("task", "shop", project_uuid="yard")
    assert not manager.may_update("task", "yard", project_uuid="shop")


def test_a_user_with_no_role_reads_the_shared_tables_and_no_time(firm):
    firm.dba.delete("user_detail_role", "ann as user")
    for table in {table for (table, _), (readers, _) in BOUNDARIES.items() if readers == EVERYONE}:
        assert firm("ann").sees(table), table
    for table in ["timesheet", "user_detail", *ABSENCES, *WORKING_TERMS]:
        assert not firm("ann").sees(table), table
    assert not firm("ann").may_insert("timesheet", **period("ann"))


@pytest.mark.parametrize(
    ("valid_from", "valid_to", "held"),
    [
        ("2031-06-20", "2031-06-20", True),
        ("2031-06-21", None, False),
        (None, "2031-06-19", False),
        (None, "2031-06-20", True),
        ("2031-06-20", None, True),
    ],
)
def test_a_role_holds_between_its_dates(firm, valid_from, valid_to, held):
    firm.grant("ann", "BillingAdmin", valid_from=valid_from, valid_to=valid_to)
    assert bool(firm("ann").sees("invoice")) == held


@pytest.mark.parametrize("creator", ["hr", "account"])
def test_a_new_user_has_the_role_user(firm, creator):
    firm(creator).insert("user_detail", "newcomer", username="newcomer")
    assert firm("newcomer").sql.value("SELECT time_permissions.current_roles()") == ["User"]
    assert firm("newcomer").may_insert("timesheet", **period("newcomer"))
    assert firm(creator).delete("user_detail", "newcomer") == 1


def test_a_deactivated_user_has_no_identity(firm):
    firm("account").update("user_detail", "hr", is_enabled=False)
    assert firm("hr").sql.value("SELECT time_permissions.current_user_id()") is None
    for actor in [firm("hr"), firm("stranger"), firm(None)]:
        assert [table for table in TABLES if actor.sees(table)] == []
    assert not firm("hr").may_insert("department", code="NEW")

    firm("account").update("user_detail", "hr", is_enabled=None)
    assert firm("hr").sees("timesheet") == set(ROWS["timesheet"])


def test_an_account_admin_keeps_their_own_role(firm):
    account = firm("account")
    assert not account.may_delete("user_detail_role", "account")
    assert not account.may_update("user_detail_role", "account", valid_to="2031-01-01")
    assert not account.may_update("user_detail_role", "account", user_detail_uuid="ann")
    assert not account.may_update("user_detail_role", "account", user_role_uuid="Intern")
    assert account.may_delete("user_detail_role", "account as user")

    account.insert("user_detail_role", "second", user_detail_uuid="ann", user_role_uuid="AccountAdmin")
    assert firm("ann").may_delete("user_detail_role", "account")


@pytest.mark.parametrize("role", ["User", "Admin", "AccountAdmin", "BaseDataAdmin", "NotificationManager"])
def test_a_protected_role_stays(firm, role):
    account = firm("account")
    assert not account.may_delete("user_role", role)
    assert not account.may_update("user_role", role, code="Gone")
    assert account.may_update("user_role", role, role_name="Other words")


def test_system_mode_writes_cultures_and_nothing_else(firm):
    firm.dba.sql.run("SET time_permissions.system_mode = on")
    assert firm("ann").writes("culture_info", "english")
    assert not firm("ann").writes("calendar_week_rule", "first day")
    assert not firm("ann").writes("timesheet", "bob")


def test_a_refusal_says_why(firm):
    refusal = firm("ann").sql.refused("DELETE FROM timesheet")
    assert "after the booking completion date" in f"{refusal.message_primary} {refusal.message_detail}"
