"""Feature flags, and the three-role model that applies while APP_DefaultPermissions is off."""

import pytest

from .firm import ABSENCES, APPROVED, PEOPLE, ROWS, TABLES

ADMINISTRATION = {"user_detail", "user_role", "user_detail_role", "global_settings", "feature_flag"}
SYSTEM = {"calendar_week_rule", "culture_info", "timesheet_suggestion"}


@pytest.fixture
def earlier(firm):
    assert firm("admin").update("feature_flag", "default permissions", is_enabled=False) == 1
    return firm


@pytest.mark.parametrize("table", sorted(set(TABLES) - ADMINISTRATION))
def test_a_user_reads_and_writes_everything_else(earlier, table):
    assert earlier("deputy").sees(table) == set(ROWS[table])
    for name in ROWS[table]:
        assert earlier("deputy").writes(table, name) == (table not in SYSTEM and name != "shipped"), name


def test_the_newer_roles_give_nothing(earlier):
    newer = ["BillingAdmin", "HumanResourcesAdmin", "BaseDataAdmin", "AccountAdmin", "NotificationManager"]
    sue = earlier("sue", newer)
    assert [table for table in ["timesheet", "invoice", "article", "user_detail", "vacation"] if sue.sees(table)] == []
    assert [table for table, rows in ROWS.items() if sue.may_update(table, next(iter(rows)))] == []


def test_an_admin_manages_roles_and_settings(earlier):
    assert earlier.who(lambda user: user.writes("user_role", "Intern")) == {"admin"}
    assert earlier.who(lambda user: user.writes("user_detail_role", "lead")) == {"admin"}
    assert earlier.who(lambda user: "lead" in user.sees("user_detail_role")) == {"admin", "lead"}
    assert earlier.who(lambda user: user.may_update("global_settings", "settings")) == {"admin"}
    assert earlier.who(lambda user: user.writes("feature_flag", "beta")) == {"admin"}
    assert earlier.who(lambda user: user.sql.value("SELECT time_permissions.can('Query')")) == {"admin"}
    assert earlier.who(lambda user: user.sql.value("SELECT time_permissions.can('Impersonate')")) == set()
    assert not earlier("admin").may_delete("user_detail_role", "admin")
    assert not earlier("admin").may_delete("user_role", "User")


def test_a_tenant_admin_manages_accounts(earlier):
    assert earlier.who(lambda user: user.may_insert("user_detail", username="new")) == {"tenant"}
    assert earlier.who(lambda user: user.may_delete("user_detail", "ann")) == {"tenant"}
    assert earlier.who(lambda user: user.may_update("user_detail", "ann", is_enabled=False)) == {"tenant"}
    assert earlier.who(lambda user: user.may_update("user_detail", "ann", is_tenant_admin=True)) == {"tenant"}
    assert earlier.who(lambda user: user.may_update("user_detail", "ann", hourly_rate=9)) == set(PEOPLE) - {"ann"}
    assert earlier("sue").get("user_detail", "ann", "hourly_rate") == 50


@pytest.mark.parametrize("table", ABSENCES)
def test_anyone_but_the_owner_approves(earlier, table):
    assert earlier("sue").may_execute("Approve", table, "ann")
    assert not earlier("ann").may_execute("Approve", table, "ann")
    assert not earlier("ann").may_update(table, "ann", approved_timestamp_utc=APPROVED)
    assert not earlier("sue").may_update(table, "ann approved", user_detail_uuid="sue")
    assert not earlier("ann").may_update(table, "ann approved", end_time="2031-07-31")
    assert earlier("ann").may_update(table, "ann approved", description="Changed")


def test_any_user_creates_invoices_whose_numbers_stay(earlier):
    assert earlier("ann").may_execute("CreateInvoice", "project", "shop")
    assert not earlier("ann").may_update("invoice", "shop", invoice_number="S-2")


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE feature_flag SET is_enabled = true",
        "DELETE FROM feature_flag",
        "UPDATE feature_flag SET code = 'Other' WHERE NOT is_enabled",
        "ALTER TABLE feature_flag ALTER is_enabled DROP NOT NULL; UPDATE feature_flag SET is_enabled = NULL",
    ],
)
def test_only_a_flag_that_is_switched_off_opens_the_database(earlier, change):
    assert earlier("bob").sees("timesheet") == set(ROWS["timesheet"])
    earlier.dba.sql.run(change)
    assert earlier("bob").sees("timesheet") == {"bob"}
    assert not earlier("bob").writes("customer", "bikes")
    assert not earlier("admin").writes("user_role", "Intern")
    assert earlier("billing").writes("invoice", "shop")


@pytest.mark.parametrize(
    "permission",
    [
        {"when": ":IsFeatureFlagEnabled('Beta')"},
        {"when": "True", "disabled_when": ":Iif(:IsFeatureFlagEnabled('Beta'), False, True)"},
        {"when": "True", "disabled_when": "Not :IsFeatureFlagEnabled('Beta')"},
    ],
)
def test_another_flag_is_off_unless_its_row_says_on(firm, permission):
    firm.amend({"entities": {"Article": {"permissions": {"Beta": {"access": ["read"], **permission}}}}})
    assert firm("ann").sees("article") == {"support"}
    firm("admin").update("feature_flag", "beta", is_enabled=False)
    assert not firm("ann").sees("article")
    firm("admin").delete("feature_flag", "beta")
    assert not firm("ann").sees("article")
