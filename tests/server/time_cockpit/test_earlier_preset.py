"""A database that the preset of release 0.1.0 made, and the manual's way from there."""

import subprocess

import pytest

from harness import REPOSITORY

from .firm import PEOPLE, TABLES, Firm, load
from .test_calculated import EVERYTHING, values
from .test_published_rules import allowed, questions
from .test_recipes import follow

RELEASE = "8993fca63b44010e11915e352680386f3ecba30d"


def released(name):
    command = ["git", "show", f"{RELEASE}:sql/presets/time_cockpit/{name}"]
    shown = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    if shown.returncode:
        pytest.skip("needs the history of release 0.1.0")
    return shown.stdout


def test_the_manuals_upgrade_keeps_data_and_decisions_and_adds_the_properties(db):
    db.admin.run(released("schema.sql"))
    load(db.admin)
    db.apply(released("policy.yaml"))
    db.grant_tables(db.app_role)
    firm = Firm(db, db.admin)
    writes, reader = list(questions(firm)), firm("billing", EVERYTHING)

    def state():
        data = [firm.dba.sql.rows(f"TABLE {table} ORDER BY 1") for table in TABLES]
        return data, [allowed(firm(name), writes) for name in list(PEOPLE)[::3]]

    before = state()
    reader.sql.refused("SELECT time_permissions.query('From T In Timesheet Select T.HourlyRateActual')", "42703")
    planned = firm.dba.sql.column("SELECT kind FROM time_permissions.plan(time_permissions.preset('time_cockpit'))")
    assert set(planned) == {"entity", "function", "generated functions"}

    session = firm.dba.sql
    session.notices.clear()
    follow(session, "Upgrade from 0.1.0")
    assert session.notices == []
    assert state() == before
    assert values(reader, "Timesheet", "sue", "HourlyRateActual", ":DisplayValue(X.Invoice)") == [100, "S-1"]
