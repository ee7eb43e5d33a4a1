"""The access Execute, and time cockpit's names for actions."""

import pytest

from .firm import ABSENCES, entity, key


def can(user, access, table, name):
    return user.sql.value("SELECT time_permissions.can(%s, %s, %s)", [access, entity(table), key(name)])


def permit(firm, owner, **permissions):
    rules = {name: {"access": ["Execute"], **rule} for name, rule in permissions.items()}
    firm.amend({"entities": {owner: {"permissions": rules}}})


@pytest.mark.parametrize(
    ("name", "table", "row", "people"),
    [
        ("APP_CreateInvoiceAction", "project", "shop", {"billing"}),
        *(("APP_ApproveAbsenceAction", table, "ann", {"lead", "hr"}) for table in ABSENCES),
    ],
)
def test_time_cockpits_names_mean_the_same_actions(firm, name, table, row, people):
    assert firm.who(lambda user: user.may_execute(name, table, row)) == people
    for asked in [name, "Execute"]:
        assert firm.who(lambda user, asked=asked: can(user, asked, table, row)) == people


def test_other_names_stay_unknown(firm):
    for name in ["APP_ApproveInvoiceAction", "Action", "APP_CreateInvoiceAction"]:
        firm("hr").sql.refused("SELECT time_permissions.can(%s, 'Vacation')", "42704", [name])
    firm("hr").sql.refused("SELECT time_permissions.execute('Execute', 'Vacation', %s)", "42704", [key("ann")])
    assert not can(firm("hr"), "Execute", "timesheet", "ann")


@pytest.mark.parametrize(
    ("permissions", "people"),
    [
        ({"A": {"when": "True"}}, {"lead", "hr"}),
        ({"A": {"when": ":HasRole('DepartmentLead')"}}, {"lead"}),
        ({"A": {"when": ":HasRole('DepartmentLead')"}, "B": {"when": ":HasRole('User')"}}, {"lead", "hr"}),
        ({"A": {"when": "Not :HasRole('DepartmentLead')", "restrictive": True}}, {"hr"}),
        ({"A": {"when": "False", "disabled_when": "True"}}, {"lead", "hr"}),
        ({"A": {"when": "Current.SpecialLeave"}}, set()),
    ],
)
def test_permissions_to_execute_only_narrow_the_actions_and_all_agree(firm, permissions, people):
    permit(firm, "Vacation", **permissions)
    allowed = "(From V In Vacation Where V.UserDetail.Username = 'ann' And :HasPermission(V, '{}') Select Count()) > 0"
    asked = ["Execute", "APP_RejectAbsenceAction"]
    firm.amend({"actions": {f"Asks{n}": {"when": allowed.format(name)} for n, name in enumerate(asked)}})

    assert firm.who(lambda user: user.may_execute("Reject", "vacation", "ann")) == people
    for n, name in enumerate(asked):
        assert firm.who(lambda user, n=n: user.sql.value(f"SELECT time_permissions.can('Asks{n}')")) == people
        listed = firm.dba.sql.column("SELECT time_permissions.who_can(%s, 'Vacation', %s)", [name, key("ann")])
        assert set(listed) == {str(key(person)) for person in people}
    decision = firm("lead").sql.rows("SELECT * FROM time_permissions.explain('Execute', 'Vacation', %s)", [key("ann")])
    assert str("lead" in people).lower() in decision[0]
    assert firm("ann").sees("vacation") == {"ann", "ann closed", "ann approved"}


def test_an_entity_without_actions_answers_by_its_permissions(firm):
    permit(firm, "Invoice", APP_ExecutePermission={"when": "'BillingAdmin' In Set('CurrentUserRoles')"})
    assert firm.who(lambda user: can(user, "Execute", "invoice", "shop")) == {"billing"}
    asking = "SELECT time_permissions.query($$From I In Invoice Select Distinct :HasPermission(I, 'Execute')$$)"
    for role, answer in [("BillingAdmin", True), ("ProjectController", False)]:
        assert firm("ann", ["Admin", role]).sql.column(asking) == [{"Value": answer}]
