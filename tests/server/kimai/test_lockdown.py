import pytest

from .world import LOCKDOWN_SETTINGS

MONTHLY = {"start": "first day of last month 00:00:00", "end": "last day of last month 23:59:59", "grace": "+10 days"}
ABSOLUTE = {"start": "2026-02-01 00:00:00", "end": "2026-02-28 23:59:59", "grace": "2026-03-10 23:59:59"}
JANUARY, FEBRUARY, MARCH = "2026-01-20 08:00+00", "2026-02-20 08:00+00", "2026-03-02 08:00+00"


def writable(firm, actor, begin, **columns):
    """Whether the actor can write a row with this begin; insert, update and delete must agree."""
    entry = firm.entry(actor, start_time=begin, **columns)
    sheet = firm.add("timesheet", **entry)
    assert sheet in actor.sees("timesheet")
    (answer,) = {
        actor.can("Edit", "Timesheet", sheet),
        actor.inserts("timesheet", **entry),
        actor.deletes("timesheet", sheet),
        actor.updates("timesheet", sheet, description="x"),
    }
    return answer


@pytest.mark.parametrize("settings", [MONTHLY, ABSOLUTE], ids=["relative", "absolute"])
@pytest.mark.parametrize(
    ("now", "begin", "expected"),
    [
        ("2026-03-05 12:00+00", "2026-01-31 23:59:59+00", False),
        ("2026-03-05 12:00+00", "2026-02-01 00:00+00", True),
        ("2026-03-10 23:59:59.9+00", FEBRUARY, True),
        ("2026-03-11 00:00+00", FEBRUARY, False),
        ("2026-03-11 00:00+00", "2026-02-28 23:59:59.9+00", False),
        ("2026-03-11 00:00+00", "2026-03-01 00:00+00", True),
    ],
)
def test_the_bounds_of_period_and_grace(firm, settings, now, begin, expected):
    firm.lockdown(**settings)
    firm.set_clock(now)
    assert writable(firm, firm.ann, begin) == expected
    assert ("under lockdown" in firm.ann.refusal) != expected


def test_without_grace_the_period_locks_at_its_end(firm):
    firm.lockdown(**MONTHLY | {"grace": ""})
    firm.set_clock("2026-03-01 00:00+00")
    assert not writable(firm, firm.ann, FEBRUARY)


@pytest.mark.parametrize("unset", [{"start": None}, {"end": ""}, {"start": " ", "end": "rubbish"}])
def test_lockdown_needs_both_bounds(firm, unset):
    firm.lockdown(**ABSOLUTE | unset)
    assert writable(firm, firm.ann, JANUARY)


def test_grace_and_override_permissions(firm):
    firm.lockdown(**MONTHLY)
    firm.set_clock("2026-03-20 12:00+00")
    firm.allow("ROLE_TEAMLEAD", "lockdown_grace_timesheet")
    assert [writable(firm, firm.lea, begin) for begin in (JANUARY, FEBRUARY)] == [False, True]
    assert writable(firm, firm.ada, JANUARY)


def test_neither_override_lifts_the_other_lock(firm):
    firm.lockdown(**MONTHLY)
    firm.set_clock("2026-03-20 12:00+00")
    locked, exported = firm.book(firm.ann, start_time=JANUARY), firm.book(firm.ann, exported=True)
    firm.allow("ROLE_USER", "edit_exported_timesheet")
    assert [firm.ann.deletes("timesheet", sheet) for sheet in (locked, exported)] == [False, True]
    firm.deny("ROLE_USER", "edit_exported_timesheet")
    firm.allow("ROLE_USER", "lockdown_override_timesheet")
    assert [firm.ann.deletes("timesheet", sheet) for sheet in (locked, exported)] == [True, False]


def test_no_write_gets_into_or_out_of_a_locked_period(firm):
    firm.lockdown(**MONTHLY)
    firm.set_clock("2026-03-20 12:00+00")
    locked = firm.book(firm.ann, start_time=FEBRUARY, end_time=None)
    assert not firm.ann.updates("timesheet", firm.book(firm.ann), start_time=FEBRUARY)
    assert not firm.ann.updates("timesheet", locked, start_time=MARCH)
    assert not firm.ann.updates("timesheet", locked, end_time=MARCH)
    assert not firm.lea.updates("timesheet", locked, exported=True)
    assert not firm.ann.inserts("timesheet_meta", timesheet_id=locked, name="place")


def test_the_period_moves_with_the_clock(firm):
    firm.lockdown(**MONTHLY)
    for now, expected in (("2026-04-10 12:00+00", True), ("2026-04-11 12:00+00", False), (MARCH, True)):
        firm.set_clock(now)
        assert writable(firm, firm.ann, MARCH) == expected


def test_the_latest_of_several_dates_counts(firm):
    firm.lockdown(start="2020-01-01, 2026-02-01", end="2026-02-28 23:59:59,2025-12-31", grace="+10 days")
    firm.set_clock("2026-03-05 12:00+00")
    assert [writable(firm, firm.ann, begin) for begin in (JANUARY, FEBRUARY)] == [False, True]


def test_the_zone_is_the_configured_one_or_else_the_timesheets(firm):
    firm.lockdown(**MONTHLY)
    firm.set_clock("2026-03-20 12:00+00")
    firm.session.run("SET LOCAL timezone = 'Pacific/Kiritimati'")
    march_in_vienna = "2026-02-28 23:30+00"
    assert writable(firm, firm.ann, march_in_vienna, timezone="Europe/Vienna")
    assert not writable(firm, firm.ann, march_in_vienna, timezone="UTC")
    assert not writable(firm, firm.ann, "2026-02-25 12:00+00", timezone="UTC-167")
    assert "cannot be read as a time zone" in firm.ann.refusal
    firm.lockdown(zone="America/New_York")
    assert not writable(firm, firm.ann, march_in_vienna, timezone="Europe/Vienna")
    assert writable(firm, firm.ann, "2026-03-01 05:00+00", timezone="nowhere")


@pytest.mark.parametrize("setting", LOCKDOWN_SETTINGS)
def test_an_unreadable_setting_locks_and_is_named(firm, setting):
    firm.lockdown(**MONTHLY | {setting: "+5 of !!!!"})
    firm.set_clock("2026-03-05 12:00+00")
    assert not writable(firm, firm.ann, MARCH)
    assert [name for name, key in LOCKDOWN_SETTINGS.items() if key in firm.ann.refusal] == [setting]
    assert "cannot be read" in firm.ann.refusal
    assert writable(firm, firm.ada, MARCH)


def test_an_end_before_the_start_locks_up_to_the_end(firm):
    firm.lockdown(**MONTHLY | {"start": "first day of this month"})
    firm.set_clock("2026-03-05 12:00+00")
    assert [writable(firm, firm.ann, begin) for begin in (FEBRUARY, MARCH)] == [False, True]


@pytest.mark.parametrize(("setting", "good"), [*MONTHLY.items(), ("zone", "Europe/Vienna")])
def test_an_unreadable_setting_cannot_be_saved(firm, setting, good):
    assert firm.sam.inserts("configuration", name=LOCKDOWN_SETTINGS[setting], value=good)
    assert firm.sam.inserts("configuration", name=LOCKDOWN_SETTINGS[setting], value=None)
    assert not firm.sam.inserts("configuration", name=LOCKDOWN_SETTINGS[setting], value="end of month")
    assert "cannot be read" in firm.sam.refusal


def test_the_lockdown_can_be_asked_about_in_a_parallel_query(firm):
    firm.lockdown(**MONTHLY, zone="Europe/Vienna")
    firm.set_clock("2026-03-20 12:00+00")
    firm.book(firm.ann, start_time=FEBRUARY)
    firm.session.run(
        "SELECT set_config(name, 'on', true) FROM pg_settings"
        " WHERE name IN ('force_parallel_mode', 'debug_parallel_query')"
    )
    assert firm.ann.rows("SELECT time_permissions.can('update', 'Timesheet', id) FROM kimai2_timesheet") == [(False,)]
    assert firm.ann.rows("SELECT time_permissions.read_time_zone('No/Where') FROM kimai2_timesheet") == [(None,)]
