"""Calculated properties, display values and includes, as an ordinary role gets them from query()."""

import random

import pytest
import yaml

from .firm import key, period
from .test_recipes import follow

EVERYTHING = ["Admin", "BillingAdmin", "HumanResourcesAdmin"]
RATES = [("Timesheet", "HourlyRate"), ("Task", "HourlyRate"), ("Project", "HourlyRate"), ("Customer", "HourlyRate")]


def query(actor, text):
    return actor.sql.column("SELECT time_permissions.query(%s)", [text])


def values(actor, entity, name, *members):
    columns = ", ".join(f".V{n} = {member if ':' in member else f'X.{member}'}" for n, member in enumerate(members))
    [row] = query(actor, f"From X In {entity} Where X = {{{key(name)}}} Select New With {{ {columns} }}")
    return [row[f"V{n}"] for n in range(len(members))]


@pytest.fixture
def reader(firm):
    firm.dba.update("customer", "bikes", company_name="Bikes Ltd")
    firm.dba.update("timesheet", "ann", end_time="2031-06-18 11:00")
    return firm("billing", EVERYTHING)


def test_display_values(firm, reader):
    firm.dba.update("user_detail", "ann", firstname="Ann", lastname="Lee")
    rows = [("Customer", "bikes"), ("UserDetail", "ann"), ("Invoice", "shop")]
    assert [values(reader, *row, ":DisplayValue(X)") for row in rows] == [["Bikes Ltd"], ["Lee, Ann"], ["S-1"]]


def test_names_and_durations(firm, reader):
    members = ["DurationInHours", "DurationInDays", "ProjectCodeActual", "CompanyNameActual", "EndTimeActual"]
    assert values(reader, "Timesheet", "ann", *members) == [2, 0.25, "SHOP", "Bikes Ltd", "2031-06-18T11:00:00"]
    firm.dba.update("project", "yard", customer_uuid=None)
    firm.dba.update("task", "shop", code="UI", description="Screens")
    assert values(reader, "Project", "yard", "Fullname") == ["(n/a).YARD"]
    assert values(reader, "Task", "shop", "Fullname", "CodeAndDescription") == ["BIKES.SHOP.UI", "UI - Screens"]
    assert values(reader, "Task", "loose", "Fullname", "CodeAndDescription") == ["(n/a).LOOSE", "LOOSE"]


@pytest.mark.parametrize(
    ("booking", "billable"),
    [
        ({"project_uuid": "shop"}, True),
        ({"task_uuid": "shop"}, True),
        ({"project_uuid": "shop", "task_uuid": "loose"}, True),
        ({"project_uuid": "shop", "task_uuid": "yard"}, False),
        ({"project_uuid": "shop", "no_billing": True}, False),
        ({}, False),
    ],
)
def test_what_is_billable(firm, reader, booking, billable):
    firm.dba.update("project", "yard", billable=False)
    firm.dba.insert("timesheet", "new", **period("ann", **booking))
    assert values(reader, "Timesheet", "new", "Billable") == [billable]


@pytest.mark.parametrize("task", ["shop", "loose"])
@pytest.mark.parametrize("levels", range(4))
def test_the_actual_rate_is_what_an_invoice_takes_and_then_keeps(firm, reader, task, levels):
    firm.dba.update("timesheet", "ann", task_uuid=task)
    rates = [("customer", "bikes", 100), ("project", "shop", 110), ("task", task, 120), ("timesheet", "ann", 130)]
    for table, name, rate in rates[: levels + 1]:
        firm.dba.update(table, name, hourly_rate=rate)
    assert values(reader, "Timesheet", "ann", "HourlyRateActual", "Revenue") == [rate, 2 * rate]

    assert reader.execute("CreateInvoice", "project", "shop", invoice_date="2031-06-20")["total"] == 2 * rate
    firm.dba.update("timesheet", "ann", hourly_rate=1)
    billed = values(reader, "Timesheet", "ann", "Revenue", "Invoice.ReadOnlyRevenue", "Invoice.Period")
    assert billed == [2 * rate, 2 * rate, "2031/06"]


def test_the_recipe_hides_what_derives_from_rates(firm, reader):
    members = ["HourlyRateActual", "Revenue", "Project.HourlyRateActual", "DurationInHours"]
    ann = firm("ann", ["User", "Admin"])
    assert values(ann, "Timesheet", "ann", *members) == [100, 200, 100, 2]
    follow(firm.dba.sql, "Hide billing rates")
    assert values(ann, "Timesheet", "ann", *members) == [None, None, None, 2]
    assert query(ann, "From T In Timesheet Where T.Revenue > 0 Select Count()") == [{"Count": 0}]
    assert values(reader, "Timesheet", "ann", *members) == [100, 200, 100, 2]


def mask(firm, entity, member, when="False"):
    rule = {"access": ["read"], "properties": [member], "when": when}
    firm.amend({"entities": {entity: {"permissions": {"Mask": rule}}}})


@pytest.mark.parametrize(("entity", "member"), [*RATES, ("Timesheet", "Task"), ("Project", "Customer")])
def test_a_hidden_value_is_not_replaced_by_the_next_one(firm, reader, entity, member):
    firm.dba.update("timesheet", "ann", task_uuid="shop")
    firm.dba.update("timesheet", "bob", task_uuid="yard")
    firm.dba.update("customer", "port", hourly_rate=70)
    rows = {"Timesheet": ("ann", "bob"), "Customer": ("bikes", "port")}.get(entity, ("shop", "yard"))
    mask(firm, entity, member, f"Current = {{{key(rows[1])}}}")
    assert values(reader, "Timesheet", "ann", "HourlyRateActual", "Revenue") == [None, None]
    assert values(reader, "Timesheet", "bob", "HourlyRateActual") == [70]
    assert values(firm.dba, "Timesheet", "ann", "HourlyRateActual") == [100]


def test_a_sum_is_hidden_with_any_of_its_parts(firm, reader):
    firm.dba.sql.run("UPDATE invoice_detail SET quantity = 1, price = 10")
    firm.dba.insert("invoice_detail", "dear", invoice_uuid="shop", quantity=1, price=500)
    mask(firm, "InvoiceDetail", "Price", "Current.Price < 100")
    assert [values(reader, "Invoice", name, "ReadOnlyRevenue") for name in ["shop", "yard"]] == [[None], [10]]


@pytest.mark.parametrize("seed", range(4))
def test_under_any_masks_a_calculated_value_is_right_or_hidden(firm, reader, seed):
    draw = random.Random(seed)
    for table in ["timesheet", "task", "project", "customer"]:
        for name in sorted(firm.dba.sees(table)):
            firm.dba.update(table, name, hourly_rate=draw.choice([None, draw.randrange(200)]))
    firm.dba.update("timesheet", "ann", task_uuid="yard")
    entities = yaml.safe_load(firm.dba.sql.value("SELECT time_permissions.export()"))["entities"]

    def everything():
        found = {}
        for entity in ["Timesheet", "Task", "Project"]:
            columns = ", ".join(f"X.{name}" for name in entities[entity]["calculated"])
            for row in query(reader, f"From X In {entity} Select New With {{ .Key = X, {columns} }}"):
                found.update({(entity, row["Key"], name): value for name, value in row.items()})
        return found

    right = everything()
    columns = [*RATES, ("Timesheet", "Task"), ("Timesheet", "NoBilling"), ("Project", "Customer"), ("Task", "Project")]
    for entity, member in draw.sample(columns, 3):
        mask(firm, entity, member, f"'' + Current {draw.choice('<>')} '{draw.choice('68a')}'")
    shown = everything()
    assert {place: value for place, value in shown.items() if value not in (None, right[place])} == {}
    assert shown != right


def test_a_calculated_property_of_ones_own_follows_the_mask_of_the_preset(firm):
    firm.amend({"entities": {"Timesheet": {"calculated": {"Cost": ":OrElse(Current.UserDetail.HourlyRate, 0)"}}}})
    lead = firm("lead", ["User", "DepartmentLead", "Admin"])
    assert [values(lead, "Timesheet", name, "Cost") for name in ["ann", "lead"]] == [[None], [50]]


def test_an_include_joins_the_rows_that_the_caller_sees(firm):
    firm.dba.update("weekly_hours_of_work", "ann", hours_monday=8, hours_friday=4, valid_from="2031-01-01")
    firm.dba.update("weekly_hours_of_work", "sue", hours_monday=6, valid_from="2031-01-01")
    for name, start in [("second", "2031-02-01"), ("future", "2032-01-01")]:
        firm.dba.insert("weekly_hours_of_work", name, user_detail_uuid="ann", hours_monday=1, valid_from=start)
    source = """From U In UserDetail.Include(W, WeeklyHoursOfWork, U.W.ValidFrom <= :Now() And U.W.UserDetail.IsEnabled)
        Where U.Username In ('ann', 'bob', 'sue')"""

    def rows(actor, columns, order):
        found = query(actor, f"{source} Order By {order} Select New With {{ .A = U.Username, .B = {columns} }}")
        return [tuple(row.values()) for row in found]

    hr, lead = firm("hr", EVERYTHING), firm("lead", ["Admin", "BaseDataAdmin", "DepartmentLead"])
    assert rows(hr, "U.W.SumHours", "A, B") == [("ann", 1), ("ann", 12), ("bob", None), ("sue", 6)]
    assert rows(lead, "Sum(U.W.SumHours)", "A") == [("ann", 13), ("bob", None), ("sue", None)]
    assert rows(lead, "U.W = Null", "A") == [("ann", False), ("ann", False), ("bob", True), ("sue", True)]
