"""The actions: deciding absences, invoicing, impersonation and queries."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import psycopg
import pytest

from harness.cluster import wait_until

from .firm import ABSENCES, ROWS, entity, key, load, period

EXECUTE = "SELECT time_permissions.execute(%s, %s, %s, %s::jsonb)"
IMPERSONATE = "SELECT time_permissions.impersonate(%s)"


@pytest.mark.parametrize("table", ABSENCES)
@pytest.mark.parametrize("action", ["Approve", "Reject"])
def test_who_decides_an_absence(firm, action, table):
    assert firm.who(lambda user: user.may_execute(action, table, "ann")) == {"lead", "hr"}
    for name, deciders in {"lead": {"hr"}, "sue": {"peer", "hr"}, "hr": set(), "ann approved": set()}.items():
        assert {n for n in ["ann", "lead", "peer", "hr"] if firm(n).may_execute(action, table, name)} == deciders
    assert not firm("lead", ["User"]).may_execute(action, table, "ann")


@pytest.mark.parametrize("table", ABSENCES)
@pytest.mark.parametrize("name", ["ann", "ann closed"])
def test_approving_stamps_the_row_that_the_lead_cannot_write(firm, table, name):
    firm("lead").sql.run("SET TimeZone = 'Asia/Tokyo'")
    result = firm("lead").execute("Approve", table, name)

    stamp = firm("ann").get(table, name, "approved_timestamp_utc")
    assert abs(stamp.replace(tzinfo=UTC) - datetime.now(UTC)) < timedelta(hours=1)
    assert datetime.fromisoformat(result["approved_timestamp_utc"]) == stamp
    assert firm("ann").get(table, name, "approver_uuid") == "lead"
    assert firm.dba.get(table, "bob", "approved_timestamp_utc") is None
    assert not firm("ann").may_delete(table, name)
    assert not firm("lead").may_update(table, "bob")


@pytest.mark.parametrize("table", ABSENCES)
@pytest.mark.parametrize(("arguments", "ending"), [({}, ""), ({"reason": "It's release week."}, " It's release week.")])
def test_rejecting_deletes_the_row_and_tells_its_owner(firm, table, arguments, ending):
    assert firm("lead").execute("Reject", table, "ann", **arguments) == {"rejection_reason": arguments.get("reason")}
    assert firm.dba.sees(table) == set(ROWS[table]) - {"ann"}
    told = "SELECT notification_content FROM notification WHERE notification_content IS NOT NULL"
    assert firm("ann").sql.column(told) == [f"Your request for 2031-06-18 was rejected.{ending}"]
    assert firm("bob").sql.column(told) == []


@pytest.mark.parametrize("table", ABSENCES)
def test_exempt_users_are_approved_at_once_where_approval_is_switched_on(firm, table):
    def approved(name, kind=table):
        with firm.dba.sql.rolled_back():
            firm(name).insert(kind, "new", **period(name))
            return firm(name).get(kind, "new", "approved_timestamp_utc") is not None

    assert not approved("free")
    firm("base").update("global_settings", "settings", **{f"{table}_approval_enabled": True})
    assert [kind for kind in ABSENCES if approved("free", kind)] == [table]
    assert not approved("ann")


@pytest.mark.parametrize(
    ("name", "call", "sqlstate"),
    [
        ("ann", "approve_vacation", "42501"),
        ("lead", "approve_vacation", "42501"),
        ("lead", "reject_vacation", "42501"),
        ("sue", "reject_vacation", "55000"),
    ],
)
def test_calling_an_actions_function_gains_nothing(firm, name, call, sqlstate):
    firm(name).sql.refused(f"SELECT time_permissions.time_cockpit_{call}(%s, '{{}}')", sqlstate, [key("ann")])


def test_an_action_ignores_temporary_tables(firm):
    firm("lead").sql.run("CREATE TEMP TABLE vacation AS TABLE vacation")
    firm("lead").execute("Approve", "vacation", "ann")
    assert firm.dba.sql.value("SELECT count(approver_uuid) FROM public.vacation WHERE vacation_uuid = %s", [key("ann")])


@pytest.fixture
def work(firm):
    """Replaces the timesheets with 7.5 billable hours on the project `shop`, and some that are not."""
    firm.dba.sql.run("DELETE FROM timesheet")
    firm.dba.insert("task", "workshop", code="W", project_uuid="shop", hourly_rate=120)
    for name, day, hours, values in [
        ("customer rate", "2031-05-30", 2, {}),
        ("same line", "2031-06-02", 0.5, {}),
        ("task rate", "2031-06-03", 3, {"task_uuid": "workshop", "project_uuid": None}),
        ("own rate", "2031-06-04", 2, {"task_uuid": "workshop", "hourly_rate": 80}),
        ("gift", "2031-06-05", 1, {"no_billing": True}),
        ("billed", "2031-06-06", 1, {"invoice_uuid": "shop"}),
        ("other project", "2031-06-09", 1, {"project_uuid": "yard"}),
        ("other project's task", "2031-06-10", 1, {"task_uuid": "yard"}),
    ]:
        begin = datetime.fromisoformat(f"{day} 09:00")
        row = {"begin_time": begin, "end_time": begin + timedelta(hours=hours), "project_uuid": "shop", **values}
        firm.dba.insert("timesheet", name, user_detail_uuid="ann", **row)
    return firm


def test_an_invoice_bills_the_unbilled_timesheets(work):
    billing = work("billing")
    result = billing.execute("CreateInvoice", "project", "shop", invoice_date="2031-06-20", description="June")
    invoice = result.pop("invoice_uuid")
    assert result == {"invoice_number": "2031-0001", "timesheets": 4, "hours": 7.5, "total": 770}

    def rows(columns, table):
        return billing.sql.rows(f"SELECT {columns} FROM {table} WHERE invoice_uuid = %s ORDER BY 1", [invoice])

    header = "invoice_description, project_uuid, service_start_date, service_end_date"
    assert rows(header, "invoice") == [("June", key("shop"), date(2031, 5, 30), date(2031, 6, 4))]
    lines = [(80, 2, key("workshop")), (100, Decimal("2.5"), None), (120, 3, key("workshop"))]
    assert rows("price, quantity, task_uuid", "invoice_detail") == lines
    assert rows("hourly_rate_billed", "timesheet") == [(80,), (100,), (100,), (120,)]
    billing.sql.refused(EXECUTE, "55000", ["CreateInvoice", "Project", key("shop"), "{}"])

    assert billing.sql.run("DELETE FROM invoice WHERE invoice_uuid = %s", [invoice]) == 1
    assert rows("1", "invoice_detail") == []
    again = billing.execute("CreateInvoice", "project", "shop", invoice_date="2031-06-20")
    assert (again["invoice_number"], again["total"]) == ("2031-0002", 770)


def test_an_invoice_takes_a_period_and_a_number(work):
    work("base").update("project", "shop", hourly_rate=90)
    period = {"from": "2031-06-02", "to": "2031-06-03"}
    result = work("billing").execute("CreateInvoice", "project", "shop", invoice_number="X-9", **period)
    assert (result["invoice_number"], result["timesheets"], result["total"]) == ("X-9", 2, 405)


def test_generated_numbers_follow_the_pattern_and_skip_those_in_use(work):
    work("base").update("global_settings", "settings", invoice_number_pattern="R{number}/{year}")
    work("billing").update("invoice_number", "counter", last_number=9998)
    work("billing").update("invoice", "yard", invoice_number="R9999/2030")
    result = work("billing").execute("CreateInvoice", "project", "shop", invoice_date="2030-12-31")
    assert result["invoice_number"] == "R10000/2030"


def test_hours_without_a_rate_get_no_price_and_a_warning(work):
    result = work("billing").execute("CreateInvoice", "project", "yard")
    assert (result["hours"], result["total"]) == (2, None)
    assert "without a price" in work.dba.sql.notices[-1]


@pytest.mark.parametrize("terms", [{"billable": False}, {"fixed_price": True}])
def test_only_hourly_projects_are_invoiced(work, terms):
    work("base").update("project", "shop", **terms)
    refusal = work("billing").sql.refused(EXECUTE, "55000", ["CreateInvoice", "Project", key("shop"), "{}"])
    assert "not billed by the hour" in refusal.message_primary


@pytest.mark.parametrize(
    ("user", "table", "name", "column"),
    [
        ("ann", "timesheet", "ann", "hourly_rate"),
        ("ann", "timesheet", "ann", "hourly_rate_billed"),
        ("manager", "task", "shop", "hourly_rate"),
        ("manager", "project", "shop", "hourly_rate"),
        ("base", "customer", "bikes", "hourly_rate"),
        ("base", "article", "support", "price"),
        ("base", "article", "support", "vat_rate"),
        ("billing", "invoice_detail", "shop", "quantity"),
        ("billing", "invoice_detail", "shop", "price"),
    ],
)
def test_an_amount_that_would_spoil_an_invoice_is_refused(firm, user, table, name, column):
    for amount in ["NaN", "Infinity", "-Infinity", "9e131071"]:
        with pytest.raises(psycopg.errors.CheckViolation):
            firm(user).may_update(table, name, **{column: amount})
    for amount in ["-12.5", "1000000", None]:
        assert firm(user).may_update(table, name, **{column: amount})


@pytest.mark.parametrize("column", ["begin_time", "end_time"])
def test_a_time_that_would_block_an_invoice_is_refused(firm, column):
    firm.use_earlier_model()  # It has no cut-off to refuse the early times.
    for moment in ["infinity", "-infinity", "294276-01-01", "4713-01-01 BC"]:
        with pytest.raises(psycopg.errors.CheckViolation):
            firm("ann").may_update("timesheet", "ann", **{column: moment})
    assert firm("ann").may_update("timesheet", "ann", **{column: "2031-06-18 10:00"})


def test_only_a_billing_admin_creates_invoices(firm):
    assert firm.who(lambda user: user.may_execute("CreateInvoice", "project", "shop")) == {"billing"}
    assert not firm("manager").may_run("SELECT time_permissions.time_cockpit_create_invoice(%s, '{}')", [key("shop")])


@pytest.mark.parametrize(
    ("action", "arguments", "sqlstate"),
    [
        ("CreateInvoice", '{"until": "2031-06-01"}', "22023"),
        ("CreateInvoice", '{"to": 20310601}', "22023"),
        ("CreateInvoice", '{"to": "01/06/2031"}', "22007"),
        ("CreateInvoice", '{"to": "2031-02-30"}', "22008"),
        ("CreateInvoice", '{"invoice_number": "S-1"}', "23505"),
        ("CreateInvoice", "[]", "22023"),
        ("Reject", '{"reasons": "No"}', "22023"),
        ("Approve", '{"reason": "Yes"}', "22023"),
    ],
)
def test_wrong_arguments_are_refused(firm, action, arguments, sqlstate):
    user, table, name = ("billing", "project", "shop") if action == "CreateInvoice" else ("lead", "vacation", "ann")
    firm(user).sql.refused(EXECUTE, sqlstate, [action, entity(table), key(name), arguments])


def test_of_two_actions_at_once_the_second_fails(db):
    db.admin.run("SELECT time_permissions.install_preset('time_cockpit')")
    load(db.admin)
    # The second invoice finds nothing to bill; the rejection finds that its condition no longer holds.
    for user, first_action, second_action, table, name, error in [
        ("billing", "CreateInvoice", "CreateInvoice", "Project", "shop", psycopg.errors.ObjectNotInPrerequisiteState),
        ("lead", "Approve", "Reject", "Vacation", "ann", psycopg.errors.InsufficientPrivilege),
    ]:
        first, second = db.as_user(key(user)), db.as_user(key(user))
        with ThreadPoolExecutor() as pool, first.transaction():
            first.run(EXECUTE, [first_action, table, key(name), "{}"])
            late = pool.submit(second.run, EXECUTE, [second_action, table, key(name), "{}"])
            wait_until(lambda: db.admin.rows("SELECT FROM pg_locks WHERE NOT granted"), "the second action to wait")
        assert isinstance(late.exception(), error)
    assert db.admin.value("SELECT count(*) FROM invoice") == len(ROWS["invoice"]) + 1
    assert db.admin.value("SELECT count(*) FROM vacation") == len(ROWS["vacation"])


def test_only_a_customization_admin_impersonates(firm):
    assert firm.who(lambda user: user.may_run(IMPERSONATE, [key("tenant")])) == {"customizer"}


@pytest.mark.parametrize("mapped", [False, True], ids=["application", "mapped login"])
def test_impersonation_lasts_for_the_transaction(firm_db, mapped):
    def session_of(name):
        if not mapped:
            return firm_db.as_user(key(name))
        login = firm_db.role(name)
        firm_db.grant_tables(login)
        firm_db.admin.run("SELECT time_permissions.map_login(%s, %s)", [login, key(name)])
        return firm_db.connect(login)

    session = session_of("customizer")
    with session.transaction():
        session.run(IMPERSONATE, [key("bob")])
        assert session.column("SELECT timesheet_uuid FROM timesheet") == [key("bob")]
        assert session.value("SELECT time_permissions.current_roles()") == ["User"]
    assert session.column("SELECT timesheet_uuid FROM timesheet") == []
    session_of("hr").refused(IMPERSONATE, params=[key("bob")])


def test_queries_need_their_action_and_show_the_callers_rows(firm):
    query = "SELECT * FROM time_permissions.query(%s)"
    times = "From T In APP_Timesheet Select New With { T.DateActual, T.DurationInHours, T.Billed }"
    assert firm.who(lambda user: user.may_run(query, [times])) == {"customizer", "admin"}

    firm.dba.update("timesheet", "bob", end_time="2031-06-18 10:20")
    [row] = firm("bob", ["User", "CustomizationAdmin"]).sql.column(query, [times])
    values = {name.removeprefix("USR_"): value for name, value in row.items()}
    assert (values["DateActual"][:10], values["DurationInHours"], values["Billed"]) == ("2031-06-18", 1.333333, False)
