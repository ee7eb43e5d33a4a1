"""Saving a timesheet as Kimai does: the database calculates the rates, and users cannot set their own."""

import random
from decimal import Decimal

import pytest

from .world import BEGIN, END

RATES = ("rate", "internal_rate", "hourly_rate", "fixed_rate")
SENT = {"rate": 999, "internal_rate": 1, "hourly_rate": 999, "fixed_rate": 999}
SAVE = "UPDATE kimai2_timesheet SET rate = 999, internal_rate = 1, hourly_rate = 999, fixed_rate = 999, {}"


def rates(firm, sheet):
    return tuple(firm.stored("timesheet", sheet, column) for column in RATES)


@pytest.fixture
def firm(firm):
    firm.add("projects_rates", project_id=firm.project, rate=80, internal_rate=50)
    return firm


@pytest.mark.parametrize("who", ["ann", "lea"])
@pytest.mark.parametrize("sent", [{}, SENT, dict.fromkeys(RATES)])
def test_a_new_timesheet_gets_its_price_whatever_the_user_sends(firm, who, sent):
    sheet = getattr(firm, who).add("timesheet", **firm.entry(firm.ann, duration=5400, modified_at=END, **sent))
    assert rates(firm, sheet) == (120, 75, 80, None)
    assert firm.ann.reads("timesheet", sheet, *RATES) == (None,) * 4


@pytest.mark.parametrize("who", ["ann", "lea"])
def test_stopping_as_kimai_does_needs_no_right_to_edit(firm, who):
    actor, sheet = getattr(firm, who), firm.ann.add("timesheet", **firm.entry(firm.ann, end_time=None, rate=0))
    firm.deny("ROLE_USER", "edit_own_timesheet")
    firm.deny("ROLE_TEAMLEAD", "edit_other_timesheet")
    assert firm.stored("timesheet", sheet, "rate") == 0
    assert not actor.gets_through(SAVE.format("end_time = %s, description = 'x'"), [END])
    assert actor.run(SAVE.format("end_time = %s, duration = 3600, modified_at = now()"), [END]) == 1
    assert rates(firm, sheet) == (80, 50, 80, None)
    assert firm.stored("timesheet", sheet, "modified_at")


@pytest.mark.parametrize("who", ["ann", "lea"])
def test_other_changes_keep_the_price_and_a_change_of_rates_alone_is_refused(firm, who):
    actor, sheet = getattr(firm, who), firm.book(firm.ann, rate=7, hourly_rate=6)
    assert actor.run(SAVE.format("description = 'x', modified_at = now()")) == 1
    assert actor.run("UPDATE kimai2_timesheet SET end_time = end_time, project_id = project_id") == 1
    assert rates(firm, sheet) == (7, None, 6, None)
    assert not actor.gets_through(SAVE.format("description = 'x'"))


def test_a_right_guess_at_a_hidden_rate_fares_like_a_wrong_one(firm):
    sheet = firm.book(firm.ann)
    for guess in (80, 81):
        assert firm.ann.updates("timesheet", sheet, description="x", rate=guess, hourly_rate=guess)
        assert not firm.ann.updates("timesheet", sheet, rate=guess)


def test_an_upsert_sets_no_price(firm):
    sheet = firm.book(firm.ann)
    upsert = """INSERT INTO kimai2_timesheet
            (id, "user", project_id, activity_id, start_time, end_time, rate, hourly_rate)
        VALUES (%s, %s, %s, %s, %s, %s, 999, 999) ON CONFLICT (id) DO UPDATE
        SET rate = excluded.rate, hourly_rate = excluded.hourly_rate, duration = 7200 RETURNING rate, hourly_rate"""
    assert firm.ann.rows(upsert, [sheet, firm.ann.id, firm.project, firm.activity, BEGIN, END]) == [(None, None)]
    assert rates(firm, sheet) == (160, 100, 80, None)


def test_sending_rates_opens_no_locked_timesheet(firm):
    firm.book(firm.ann, exported=True)
    assert not firm.ann.gets_through(SAVE.format("modified_at = now()"))


def test_the_permission_for_ones_own_rates_does_not_price_anothers(firm):
    firm.allow("ROLE_TEAMLEAD", "edit_rate_own_timesheet")
    own, anns = (firm.lea.add("timesheet", **firm.entry(owner, hourly_rate=200)) for owner in (firm.lea, firm.ann))
    assert [firm.stored("timesheet", sheet, "rate") for sheet in (own, anns)] == [200, 80]
    firm.lea.run('UPDATE kimai2_timesheet SET "user" = %s, hourly_rate = 300 WHERE id = %s', [firm.ann.id, own])
    assert rates(firm, own) == (80, 50, 80, None)


def test_an_admins_rates_stay_until_the_work_changes(firm):
    sheet = firm.ada.add("timesheet", **firm.entry(firm.ann, hourly_rate=100))
    firm.ann.run("UPDATE kimai2_timesheet SET duration = 7200")
    assert rates(firm, sheet) == (200, 100, 100, None)
    firm.ada.run("UPDATE kimai2_timesheet SET duration = 3600, rate = 5")
    assert firm.stored("timesheet", sheet, "rate") == 5
    firm.ann.run("UPDATE kimai2_timesheet SET activity_id = %s", [firm.activity_of_a])
    assert rates(firm, sheet) == (80, 50, 80, None)
    firm.ann.run("UPDATE kimai2_timesheet SET project_id = %s", [firm.project_of_a])
    assert rates(firm, sheet) == (0, 0, 0, None)


def test_a_total_stays_where_there_is_no_rate_to_go_by(firm):
    sheet = firm.book(firm.ann, project_id=firm.project_of_a, rate=500)
    firm.ann.run("UPDATE kimai2_timesheet SET duration = 60")
    assert rates(firm, sheet) == (500, None, None, None)


def test_odd_input_raises_nothing_and_spoils_no_total(firm):
    firm.add("user_preferences", user_id=firm.ann.id, name="hourly_rate", value="ninety")
    firm.add("user_preferences", user_id=firm.ann.id, name="internal_rate", value="9" * 200_000)
    sheet = firm.ann.add("timesheet", **firm.entry(firm.ann, end_time="infinity"))
    assert rates(firm, sheet) == (0, 0, 80, None)


def test_the_triggers_call_no_function_that_a_user_has_made(firm):
    firm.session.run(f"GRANT CREATE ON SCHEMA public TO {firm.role}")
    for signature in (
        f"num_nonnulls({', '.join(['numeric'] * 7)}) RETURNS int",
        "format(text, bigint, text) RETURNS text",
    ):
        firm.ann.run(f"CREATE FUNCTION public.{signature} LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END'")
    firm.user("clerk", "ROLE_CLERK")
    assert firm.ann.inserts("timesheet", **firm.entry(firm.ann))
    assert firm.sam.deletes("roles", firm.role_id("ROLE_CLERK"))


@pytest.mark.parametrize(("mode", "rate"), [("classic", "26.6667"), ("decimal", "26.40")])
def test_the_rounding_mode_counts(firm, mode, rate):
    firm.add("configuration", name="invoice.rounding_mode", value=mode)
    sheet = firm.ann.add("timesheet", **firm.entry(firm.ann, **{"break": 2400}))
    assert firm.stored("timesheet", sheet, "rate") == Decimal(rate)


def test_the_nearest_rate_wins(firm):
    draw = random.Random(5)
    # From the weakest to the strongest.
    places = [
        (f"{table}_rates", {f"{kind}_id": key, "user_id": user})
        for table, kind, key in (
            ("customers", "customer", firm.customer_of_a),
            ("projects", "project", firm.project_under_a),
            ("activities", "activity", firm.activity),
        )
        for user in (None, firm.ann.id, firm.amy.id)
    ]
    for _ in range(40):
        with firm.session.rolled_back():
            hourly, internal, best = draw.randint(1, 99), draw.choice([None, 3]), None
            for name, value in (("hourly_rate", hourly), ("internal_rate", internal)):
                firm.add("user_preferences", user_id=firm.ann.id, name=name, value=value)
            for table, key in places:
                if draw.random() < 0.3:
                    rate = {
                        "rate": draw.randint(100, 999),
                        "internal_rate": draw.choice([None, 7]),
                        "fixed": draw.random() < 0.4,
                    }
                    firm.add(table, **key, **rate)
                    best = best if key["user_id"] == firm.amy.id else rate
            best = best or {"rate": hourly, "internal_rate": None, "fixed": False}
            if best["fixed"]:
                expected = (
                    best["rate"],
                    best["internal_rate"] or 2 * (internal or 0) or best["rate"],
                    None,
                    best["rate"],
                )
            else:
                expected = (
                    2 * best["rate"],
                    2 * (best["internal_rate"] or internal or best["rate"]),
                    best["rate"],
                    None,
                )
            sheet = firm.ann.add("timesheet", **firm.entry(firm.ann, project_id=firm.project_under_a, duration=7200))
            assert rates(firm, sheet) == expected
