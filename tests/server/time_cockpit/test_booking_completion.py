"""Both sides of the cut-off date."""

from datetime import date, timedelta

import pytest

from .firm import ABSENCES, FIRST_OPEN, LAST_CLOSED, OPEN, period

BOOKINGS = ["timesheet", *ABSENCES]


def closed_until(actor, day, owner="ann", table="timesheet"):
    next_day = date.fromisoformat(day) + timedelta(1)
    closed, opened = period(owner, f"{day} 23:59"), period(owner, f"{next_day} 00:00")
    return not actor.may_insert(table, **closed) and actor.may_insert(table, **opened)


def deviate(firm, name, day, until):
    firm("hr").update(
        "user_detail", name, deviating_booking_completion_date=day, allow_deviating_booking_completion_date_until=until
    )


@pytest.mark.parametrize(
    ("now", "closing_day", "cutoff"),
    [
        ("2031-06-14 23:59", 15, "2031-04-30"),
        ("2031-06-15 00:00", 15, "2031-05-31"),
        ("2031-01-03 12:00", 15, "2030-11-30"),
        ("2032-03-31 12:00", 15, "2032-02-29"),
        ("2031-03-01 00:00", 1, "2031-02-28"),
        ("2031-03-01 00:00", 28, "2031-01-31"),
        ("2031-02-28 00:00", 28, "2031-01-31"),
    ],
)
def test_months_close_one_by_one(firm, now, closing_day, cutoff):
    firm("base").update("global_settings", "settings", booking_completion_day=closing_day)
    firm.set_clock(now)
    assert closed_until(firm("ann"), cutoff)


@pytest.mark.parametrize("day", ["2031-01-10", "2031-06-25"])
def test_a_fixed_date_replaces_the_rolling_one(firm, day):
    firm("base").update("global_settings", "settings", booking_completion_date=day)
    assert closed_until(firm("ann"), day)


@pytest.mark.parametrize("table", BOOKINGS)
@pytest.mark.parametrize("writer", ["ann", "hr"])
def test_nothing_enters_or_leaves_a_closed_period(firm, table, writer):
    actor = firm(writer)
    assert closed_until(actor, "2031-05-31", table=table)
    assert actor.may_update(table, "ann", begin_time=FIRST_OPEN)
    assert not actor.may_update(table, "ann", begin_time=LAST_CLOSED)
    assert not actor.may_update(table, "ann closed", begin_time=OPEN, end_time=OPEN)
    assert not actor.may_insert(table, **period("ann", LAST_CLOSED, end_time=OPEN))


@pytest.mark.parametrize("table", BOOKINGS)
def test_the_deviating_date_of_the_owner_counts(firm, table):
    deviate(firm, "ann", "2031-02-28", until="2031-06-20")
    assert closed_until(firm("ann"), "2031-02-28", table=table)
    assert closed_until(firm("hr"), "2031-02-28", table=table)
    assert closed_until(firm("hr"), "2031-05-31", owner="bob", table=table)
    assert not firm("hr").may_update(table, "ann closed", user_detail_uuid="hr")


def test_the_deviating_date_of_the_writer_does_not_count(firm):
    firm.grant("bob", "HumanResourcesAdmin")
    deviate(firm, "bob", "2031-02-28", until="2031-12-31")
    assert closed_until(firm("bob"), "2031-05-31", owner="ann")


@pytest.mark.parametrize(
    ("day", "until", "cutoff"),
    [
        ("2031-06-10", "2031-06-30", "2031-06-10"),
        ("2031-02-28", "2031-06-19", "2031-05-31"),
        ("2031-02-28", None, "2031-05-31"),
        (None, "2031-06-30", "2031-05-31"),
    ],
)
def test_a_deviating_date_holds_only_while_it_is_allowed(firm, day, until, cutoff):
    deviate(firm, "ann", day, until)
    assert closed_until(firm("ann"), cutoff)


def test_without_settings_no_period_is_open(firm):
    firm("base").delete("global_settings", "settings")
    assert not firm("ann").may_insert("timesheet", **period("ann"))
    assert not firm("hr").may_insert("timesheet", **period("ann", LAST_CLOSED))


def test_the_sessions_time_zone_does_not_reopen_a_month(firm):
    firm.amend({"time_zone": "UTC"})
    firm.set_clock("2031-06-15 00:30+00")
    firm("ann").sql.run("SET TimeZone = 'America/Los_Angeles'")
    assert closed_until(firm("ann"), "2031-05-31")


@pytest.mark.parametrize(
    ("function", "cutoff"),
    [
        (":GetBookingCompletionDate()", "2031-05-31"),
        (":BookingCompletionDateOfUser(Environment.CurrentUser.UserDetailUuid)", "2031-02-28"),
        (":BookingCompletionDateOfUser(Current.APP_UserDetail)", "2031-02-28"),
    ],
)
def test_other_rules_can_use_the_dates(firm, function, cutoff):
    deviate(firm, "ann", "2031-02-28", until="2031-06-30")
    firm.amend({"entities": {"Timesheet": {"permissions": {"Write": {"when": f"Current.DateActual > {function}"}}}}})
    assert closed_until(firm("ann"), cutoff)
