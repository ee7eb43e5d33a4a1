"""The recipes of docs/time-cockpit.md, run as they are printed."""

import re

import pytest

from harness import REPOSITORY

from .firm import ABSENCES, ROWS, WORKING_TERMS, key, period

PAGE = REPOSITORY / "docs/time-cockpit.md"


def follow(session, heading):
    section = re.search(rf"^#+ {heading}\n(.*?)(?=^##|\Z)", PAGE.read_text("utf-8"), re.M | re.S)[1]
    session.run(re.search(r"```sql\n(.*?)```", section, re.S)[1])


def test_the_first_administrator(db):
    db.admin.run("SELECT time_permissions.install_preset('time_cockpit')")
    db.app().refused("INSERT INTO user_detail (username) VALUES ('early bird')")
    follow(db.admin, "The first administrator")

    first = db.as_user(db.admin.value("SELECT user_detail_uuid FROM user_detail"))
    assert sorted(first.value("SELECT time_permissions.current_roles()")) == ["AccountAdmin", "User"]
    second = first.value("INSERT INTO user_detail (username) VALUES ('second') RETURNING user_detail_uuid")
    first.run(
        """INSERT INTO user_detail_role (user_detail_uuid, user_role_uuid)
           SELECT %s, user_role_uuid FROM user_role WHERE code = 'BaseDataAdmin'""",
        [second],
    )
    assert db.as_user(second).run("INSERT INTO customer (code) VALUES ('FIRST')") == 1


def test_billed_timesheets_are_locked(firm):
    assert firm("sue").may_update("timesheet", "sue", description="Changed")
    follow(firm.dba.sql, "Lock billed timesheets")

    assert firm.who(lambda user: user.may_update("timesheet", "sue", description="Changed")) == {"billing"}
    assert not firm("sue").may_update("timesheet", "sue", invoice_uuid=None)
    assert not firm("sue").may_delete("timesheet", "sue")
    assert not firm("ann").may_update("timesheet", "ann", invoice_uuid="shop")
    assert firm("ann").writes("timesheet", "ann")

    firm("billing").execute("CreateInvoice", "project", "shop")
    assert not firm("ann").may_update("timesheet", "ann")
    firm("billing").delete("invoice", "shop")
    assert firm("sue").may_update("timesheet", "sue")


def test_account_managers_see_their_customers(firm):
    follow(firm.dba.sql, "Account managers")
    firm("base").update("customer", "bikes", account_manager_uuid="sue")

    assert firm.who(lambda user: "bikes" in user.sees("customer")) == {"sue", "billing", "base"}
    assert firm.who(lambda user: "port" in user.sees("customer")) == {"billing", "base"}
    assert firm.who(lambda user: user.writes("customer", "bikes")) == {"billing", "base"}


def test_nobody_assigns_themselves_a_role(firm):
    follow(firm.dba.sql, "No roles for oneself")
    account = firm("account")
    assert not account.may_insert("user_detail_role", user_detail_uuid="account", user_role_uuid="BillingAdmin")
    assert not account.may_update("user_detail_role", "billing", user_detail_uuid="account")
    assert not account.may_update("user_role", "Intern", code="Other")
    assert account.may_insert("user_detail_role", user_detail_uuid="ann", user_role_uuid="BillingAdmin")


def test_only_an_account_admin_renames_a_login(firm):
    assert firm("hr").may_update("user_detail", "account", username="other")
    follow(firm.dba.sql, "Login names")
    for name in ["ann", "account"]:
        assert firm.who(lambda user, name=name: user.may_update("user_detail", name, username="other")) == {"account"}
    assert firm("hr").may_insert("user_detail", username="new")
    assert firm("ann").may_update("user_detail", "ann", lastname="Other")


def test_login_names_are_protected_in_the_earlier_model_too(firm):
    firm.use_earlier_model()
    assert firm("ann").may_update("user_detail", "admin", username="other")
    follow(firm.dba.sql, "Login names")
    assert firm.who(lambda user: user.may_update("user_detail", "admin", username="other")) == {"account"}


@pytest.fixture
def tenants(firm):
    """Bob and the customer `port` belong to another company than the rest."""
    follow(firm.dba.sql, "Tenant isolation")
    firm.dba.insert("company", "them", company_name="Them")
    firm.dba.sql.run("UPDATE user_detail SET company_uuid = %s", [key("us")])
    firm.dba.update("user_detail", "bob", company_uuid="them")
    firm.dba.update("customer", "bikes", company_uuid="us")
    firm.dba.update("customer", "port", company_uuid="them")
    return firm


def test_no_role_reaches_into_another_tenant(tenants):
    for table in ["timesheet", "user_detail", *ABSENCES, *WORKING_TERMS]:
        assert tenants("hr").sees(table) == set(ROWS[table]) - {"bob"}
        assert tenants("bob", ["HumanResourcesAdmin"]).sees(table) == {"bob"}
    for table in ["project", "task", "invoice", "invoice_detail"]:
        assert tenants("billing").sees(table) == {"shop"}
    assert tenants("billing").sees("customer") == {"bikes"}
    assert not tenants("hr").may_insert("timesheet", **period("bob"))
    assert not tenants("lead").may_execute("Approve", "vacation", "bob")
    assert not tenants("billing").may_execute("CreateInvoice", "project", "yard")
    assert not tenants("ann").may_insert("timesheet", **period("ann", project_uuid="yard"))
    assert not tenants("ann").may_insert("timesheet", **period("ann", task_uuid="yard"))
    assert tenants("ann").writes("timesheet", "ann")


def test_nobody_leaves_their_tenant(tenants):
    assert not tenants("ann").may_update("user_detail", "ann", company_uuid="them")
    assert not tenants("hr").may_update("user_detail", "ann", company_uuid="them")
    assert not tenants("customizer").may_run("SELECT time_permissions.impersonate(%s)", [key("bob")])

    account = tenants("account")
    system_admin = account.sql.value("SELECT user_role_uuid FROM user_role WHERE code = 'SystemAdmin'")
    assert not account.may_insert("user_detail_role", user_detail_uuid="account", user_role_uuid=system_admin)
    assert not account.may_run("UPDATE user_role SET code = 'Free' WHERE code = 'SystemAdmin'")
    assert not account.may_run("DELETE FROM user_role WHERE code = 'SystemAdmin'")
    assert account.may_insert("user_detail_role", user_detail_uuid="ann", user_role_uuid="Intern")


def test_a_system_admin_has_their_other_roles_in_every_tenant(tenants):
    assert tenants("hr", ["SystemAdmin", "HumanResourcesAdmin"]).sees("timesheet") == set(ROWS["timesheet"])
    assert tenants("hr", ["SystemAdmin", "User"]).sees("timesheet") == {"hr"}
