import random
from datetime import datetime

import pytest

READ = "SELECT time_permissions.relative_time(%s, %s, %s)"
SUNDAY = "2026-03-15 12:34:56.7+00"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("now", "2026-03-15 12:34:56"),
        ("today", "2026-03-15 00:00"),
        ("midnight", "2026-03-15 00:00"),
        ("noon", "2026-03-15 12:00"),
        ("yesterday noon", "2026-03-14 12:00"),
        ("yesterday 23:59:59", "2026-03-14 23:59:59"),
        ("tomorrow 5pm", "2026-03-16 17:00"),
        ("today 12:30 am", "2026-03-15 00:30"),
        ("first day of last month", "2026-02-01 12:34:56"),
        ("first day of last month 00:00:00", "2026-02-01 00:00"),
        ("  First Day Of\tLast  Month 00:00 ", "2026-02-01 00:00"),
        ("midnight first day of this month", "2026-03-01 00:00"),
        ("00:00:00 first day of next month", "2026-04-01 00:00"),
        ("last day of last month 23:59:59", "2026-02-28 23:59:59"),
        ("last day of previous month", "2026-02-28 12:34:56"),
        ("first day of -2 month 00:00:00", "2026-01-01 00:00"),
        ("last day of -2 month 23:59:59", "2026-01-31 23:59:59"),
        ("last day of 3 months ago", "2025-12-31 12:34:56"),
        ("first day of january", "2026-01-01 00:00"),
        ("last day of december last year 23:59:59", "2025-12-31 23:59:59"),
        ("last day of february 2028", "2028-02-29 00:00"),
        ("+10 days", "2026-03-25 12:34:56"),
        ("10 days", "2026-03-25 12:34:56"),
        ("+ 10days", "2026-03-25 12:34:56"),
        ("+12 hours", "2026-03-16 00:34:56"),
        ("+3 weeks", "2026-04-05 12:34:56"),
        ("-1 fortnight", "2026-03-01 12:34:56"),
        ("+1 week 2 days 4 hours 2 min 3 seconds", "2026-03-24 16:36:59"),
        ("2 days 1 hour ago", "2026-03-13 11:34:56"),
        ("-7 days 00:00:00", "2026-03-08 00:00"),
        ("23:59:59 -7 days", "2026-03-08 23:59:59"),
        ("last day", "2026-03-14 12:34:56"),
        ("last year", "2025-03-15 12:34:56"),
        ("+6 weekdays", "2026-03-23 12:34:56"),
        ("-1 weekday", "2026-03-13 12:34:56"),
        ("sunday", "2026-03-15 00:00"),
        ("monday", "2026-03-16 00:00"),
        ("last sunday 23:59:59", "2026-03-08 23:59:59"),
        ("last fri", "2026-03-13 00:00"),
        ("next sunday", "2026-03-22 00:00"),
        ("monday this week", "2026-03-09 00:00"),
        ("monday last week 00:00:00", "2026-03-02 00:00"),
        ("last week", "2026-03-02 12:34:56"),
        ("last week monday", "2026-03-02 00:00"),
        ("sunday last week 23:59:59", "2026-03-08 23:59:59"),
        ("monday -2 weeks", "2026-03-02 00:00"),
        ("first monday of next month", "2026-04-06 00:00"),
        ("second sunday of last month", "2026-02-08 00:00"),
        ("last sat of July 2008", "2008-07-26 00:00"),
        ("2026-01-31", "2026-01-31 00:00"),
        ("2026-01-31 23:59:59", "2026-01-31 23:59:59"),
        ("2026-01-31T23:59:59Z", "2026-01-31 23:59:59"),
        ("2026-01-31T23:59:59+02:00", "2026-01-31 21:59:59"),
        ("2026/1/31", "2026-01-31 00:00"),
        ("31.01.2026 18:00", "2026-01-31 18:00"),
        ("01/02/2026", "2026-01-02 00:00"),
        ("1 February 2026", "2026-02-01 00:00"),
        ("Feb 3rd 2026", "2026-02-03 00:00"),
        ("January 1, 2020", "2020-01-01 00:00"),
        ("Jan. 31st,2020 18:00", "2020-01-31 18:00"),
        ("24:00", "2026-03-16 00:00"),
        ("yesterday 24:00", "2026-03-15 00:00"),
        ("-7 days 24:00:00", "2026-03-09 00:00"),
        ("December 31, 2020 24:00", "2021-01-01 00:00"),
        ("january 2025", "2025-01-01 00:00"),
        ("2026-03-31 -1 month", "2026-03-03 00:00"),
        ("2026-03-31 first day of last month", "2026-02-01 00:00"),
    ],
)
def test_text_means_what_it_does_in_php(module_db, text, expected):
    assert module_db.admin.value(READ, [text, SUNDAY, "UTC"]) == datetime.fromisoformat(expected + "+00:00")


@pytest.mark.parametrize(
    ("text", "base", "zone", "expected"),
    [
        ("today", "2026-03-31 23:00+00", "Europe/Vienna", "2026-03-31 22:00"),
        ("last day of last month 23:59:59", "2026-03-31 23:00+00", "Europe/Vienna", "2026-03-31 21:59:59"),
        ("last day of last month 23:59:59", "2026-04-01 01:00+00", "America/New_York", "2026-03-01 04:59:59"),
        ("+1 day", "2026-03-28 11:00+00", "Europe/Vienna", "2026-03-29 10:00"),
        ("+24 hours", "2026-03-28 11:00+00", "Europe/Vienna", "2026-03-29 11:00"),
        ("today", SUNDAY, "+05:30", "2026-03-14 18:30"),
        ("today", SUNDAY, "-0800", "2026-03-15 08:00"),
    ],
)
def test_days_are_those_of_the_zone(module_db, text, base, zone, expected):
    with module_db.admin.rolled_back():
        module_db.admin.run("SET LOCAL timezone = 'Pacific/Auckland'")
        assert module_db.admin.value(READ, [text, base, zone]) == datetime.fromisoformat(expected + "+00:00")


@pytest.mark.parametrize(
    "text",
    ["", " ", "+5 of !!!!", "10", "letzter Monat", "first day of last mnth", "2026-13-01", "2026-01-32", "25:00"]
    + ["10:00 11:00", "11:00 tomorrow", "monday friday", "+999999 years", "+999999 weekdays", "now " * 100, "13pm"]
    + ["monday ago", "tomorrow yesterday", "monday 24:00", "first monday of last year", "10:00 +02:00", "0 weekdays"]
    + ["last day of last month 24:00", "-1 month 24:00", "1 January, 2020", "January, 2020"],
)
def test_unreadable_text_gives_null(module_db, text):
    assert module_db.admin.value(READ, [text, SUNDAY, "UTC"]) is None


@pytest.mark.parametrize("zone", ["", "Mars/Olympus", "UTC+167", "+99:00", "../../etc/passwd", "Europe", "x" * 500])
def test_an_unknown_zone_gives_null(module_db, zone):
    assert module_db.admin.value(READ, ["today", SUNDAY, zone]) is None


def test_the_latest_of_a_list_wins_and_each_must_be_readable(module_db):
    def latest(text):
        return module_db.admin.value("SELECT time_permissions.latest_relative_time(%s, %s, 'UTC')", [text, SUNDAY])

    assert latest("2025-01-01, yesterday,2026-02-01") == datetime.fromisoformat("2026-03-14 00:00+00:00")
    assert latest("January 1, 2020,Feb 2nd , 2021, 2020-06-01") == datetime.fromisoformat("2021-02-02 00:00+00:00")
    assert latest("January 1, 2027-03-01") == datetime.fromisoformat("2027-03-01 00:00+00:00")
    assert [latest("yesterday, soon"), latest("yesterday,"), latest("")] == [None, None, None]


def test_no_mix_of_words_raises(module_db):
    words = (
        "first last next this day of month week weekdays year ago noon midnight tomorrow monday sat march may 31 0"
        " -999 +999999 -1000 years 0000-00-00 9999-12-31 24:00 23:59:59 +14:00 -9999 5pm 1.1.0000 % \\ ü second"
    ).split()
    generator = random.Random(3)
    texts = [" ".join(generator.choices(words, k=generator.randint(1, 4))) for _ in range(1000)]
    readable = module_db.admin.value(
        "SELECT count(time_permissions.relative_time(text, base, 'Europe/Vienna')) FROM unnest(%s::text[]) text,"
        " unnest('{0001-01-02, 9999-12-30, infinity}'::timestamptz[]) base",
        [texts],
    )
    assert 100 < readable < 1000
