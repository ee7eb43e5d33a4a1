"""The preset against the 62 rules that time cockpit publishes, which are read from ../shared and applied unchanged."""

import json
import re
from collections import defaultdict
from itertools import combinations

import pytest

from .firm import ABSENCES, PEOPLE, ROLES, ROWS, TABLES, entity, key, like, stored

RULE = re.compile(r"^\| (APP_\w+) \| (APP_\w+) \|[^|]*\| `(.+)` \|$", re.M)
ME = "Environment.CurrentUser.UserDetailUuid"


@pytest.fixture(scope="module")
def published(shared):
    [page] = shared.glob("spec/*time-cockpit-standard-permissions.md")
    rules = RULE.findall(page.read_text("utf-8"))
    assert len(rules) == 62

    entities = defaultdict(lambda: {"open": ["read"], "permissions": {}})
    for owner, name, condition in rules:
        named = re.match(r"APP_(Read|Insert|Update|Delete)Permission", name)
        entities[owner]["permissions"][name] = {"access": [named[1].lower() if named else "write"], "when": condition}
    for table in ABSENCES:
        entities[f"APP_{entity(table)}"]["calculated"] = {"IsApproved": "Current.ApprovedTimestampUtc <> Null"}
    assert set(entities) == {f"APP_{entity(table)}" for table in TABLES}
    return {
        "version": 1,
        "users": "UserDetail",
        "sets": {
            "CurrentUserRoles": f"From A In UserDetailRole Where A.UserDetail = {ME} Select A.UserRole.Code",
            "MyDepartmentsAsLead": f"From L In DepartmentLead Where L.UserDetail = {ME} Select L.Department",
        },
        "functions": {"GetBookingCompletionDate()": "#2031-05-31#"},
        "entities": entities,
    }


def questions(firm):
    """Every write that is asked about: access, table, the name of a row, its key and the values of a new one."""
    for table in TABLES:
        for name in firm.dba.sees(table):
            yield from ((access, table, name, str(key(name)), None) for access in ["update", "delete"])
            if name in ROWS.get(table, {}):
                values = {"username": "new"} if table == "user_detail" else like(table, name)
                yield "insert", table, name, None, stored(values)


def allowed(actor, writes):
    asked = [[access, entity(table), row, values] for access, table, _, row, values in writes]
    answers = actor.sql.column(
        """SELECT time_permissions.can(q ->> 0, q ->> 1, q ->> 2, new_row => nullif(q -> 3, 'null'))
           FROM jsonb_array_elements(%s::jsonb) q""",
        [json.dumps(asked, default=str)],
    )
    reads = {("read", table, name) for table in TABLES for name in actor.sees(table)}
    return reads | {write[:3] for write, answer in zip(writes, answers, strict=True) if answer}


def departure(user, roles, access, table, name):
    """The documented reason, if there is one, for refusing what the published rules allow."""
    row = ROWS.get(table, {}).get(name, {})
    if (access, table) == ("delete", "user_role") and "AccountAdmin" not in roles:
        return "only an account admin deletes roles"
    if (access, table, name) == ("delete", "user_detail", user):
        return "nobody deletes their own record"
    if access == "insert" and table in ABSENCES and row["user_detail_uuid"] == user and "approver_uuid" in row:
        return "nobody approves their own absence"
    return None


def compare(firm, published, identities):
    writes = list(questions(firm))
    ours = [allowed(firm(*identity), writes) for identity in identities]
    firm.dba.sql.run("SELECT time_permissions.apply(%s::text)", [json.dumps(published)])

    departures, granted = set(), set()
    for (user, roles), preset in zip(identities, ours, strict=True):
        theirs = allowed(firm(user, roles), writes)
        held = ["User", PEOPLE[user][1]] if roles is None else roles
        reasons = {decision: departure(user, held, *decision) for decision in theirs}
        assert preset == {decision for decision, reason in reasons.items() if not reason}, (user, roles)
        departures.update(filter(None, reasons.values()))
        granted.update(decision[:2] for decision in preset)
    return departures, granted


def test_each_person_gets_the_published_decisions(firm, published):
    departures, granted = compare(firm, published, [(name, None) for name in PEOPLE])
    assert len(departures) == 3
    assert {table for access, table in granted if access == "read"} == set(TABLES)
    never_written = set(TABLES) - {table for access, table in granted if access == "update"}
    assert never_written == {"calendar_week_rule", "culture_info", "timesheet_suggestion"}


@pytest.mark.slow
@pytest.mark.parametrize("system_mode", ["off", "on"])
def test_mixtures_of_roles_get_the_published_decisions(firm, published, system_mode):
    # Ann is in every relation to the rows: she owns some, leads a department and manages a project.
    firm.dba.sql.run("INSERT INTO department_lead VALUES (%s, %s, %s)", [key("ann"), key("ann"), key("sales")])
    firm.dba.update("project", "yard", manager2_uuid="ann")
    firm.dba.sql.run(f"SET time_permissions.system_mode = {system_mode}")
    mixtures = [[], *([role] for role in ROLES)]
    if system_mode == "off":
        mixtures += [[*pair, *user] for pair in combinations(ROLES[1:], 2) for user in ([], ["User"])]
        mixtures += [["User", role] for role in ROLES[1:]] + [ROLES]
    _, granted = compare(firm, published, [("ann", roles) for roles in mixtures])
    assert (("update", "culture_info") in granted) == (system_mode == "on")
