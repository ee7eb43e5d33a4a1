"""`matrix`, `impact`, and the views of the policy."""

import json
import re
from collections import Counter

import pytest

from .office import ANN, BOB, HAL, LEA, POLICY, administrator, can, set_up

IMPACT = "SELECT * FROM time_permissions.impact(time_permissions.export(), %s)"


def sheet(**permissions):
    return {"entities": {"Sheet": {"permissions": permissions}}}


def matrix(session, *roles):
    return {row[:4]: row[4] for row in session.rows("SELECT * FROM time_permissions.matrix(%s::text[])", [list(roles)])}


def test_the_matrix(office):
    cells = matrix(office.admin)
    expected = {
        ("Sheet", "read", None): ["some", "all", "some"],
        ("Sheet", "update", None): ["some", "some", "some"],
        ("Sheet", "read", "Rate"): ["none", "all", "none"],
        ("Sheet", "Approve", None): ["none", "none", "some"],
        ("Memo", "read", None): ["all", "all", "all"],
        ("Memo", "delete", None): ["none", "none", "none"],
        (None, "Impersonate", None): ["none", "all", "none"],
    }
    assert {role for role, *_ in cells} == {None, "HR", "Lead"}
    assert {right: [cells[role, *right] for role in (None, "HR", "Lead")] for right in expected} == expected
    assert matrix(office.admin, "HR")["Lead", "Sheet", "read", None] == "all"


def test_the_matrix_follows_the_data(office):
    with office.admin.rolled_back():
        office.admin.run("INSERT INTO assignment VALUES (1, 'Guest'); INSERT INTO flag VALUES ('holiday')")
        office.amend(sheet(Holiday={"when": "True"}))
        assert matrix(office.admin)["Guest", "Sheet", "read", None] == "all"


def rights(db):
    """What `can` says of every user and sheet."""
    questions = [(access, None) for access in ("read", "update", "delete", "Approve")]
    questions += [("read", "Rate"), ("update", "Rate")]
    found = set()
    for user in range(1, 8):
        db.admin.run("SELECT time_permissions.act_as(%s)", [user])
        found |= {
            (str(user), *q, key) for q in questions for key in range(1, 5) if can(db.admin, q[0], "Sheet", key, q[1])
        }
    return found


@pytest.mark.parametrize(
    "overlay",
    [
        sheet(Led=None),
        sheet(Own={"when": "Current.Person.Team = Environment.CurrentUser.Team And Current.Hours > 4"}),
        sheet(Open=None, SeeRate={"when": "Current.Person = :Me()"}),
        {"user_enabled": "Current.Id <> 1"},
        {"sets": {"CurrentUserRoles": "From A In Assignment Where A.Person = :Me() Select A.Role"}},
        {"sets": {"LedTeams": {"sql": "SELECT id FROM team WHERE $1 = 3 AND id = 2"}}},
    ],
)
def test_impact_foretells_what_applying_does(office, overlay):
    with office.admin.rolled_back():
        rows = office.admin.rows(IMPACT, [json.dumps(overlay)])
        before = rights(office)
        office.amend(overlay)
        after = rights(office)
    gained, lost = (Counter(right[:3] for right in rights) for rights in (after - before, before - after))
    foretold = {(user, access, name): (plus, minus) for user, entity, access, name, plus, minus in rows
                if entity == "Sheet" and access != "insert"}  # fmt: skip
    assert foretold == {right: (gained[right], lost[right]) for right in gained + lost} != {}


def test_the_same_policy_has_no_impact(office):
    assert office.admin.rows("SELECT * FROM time_permissions.impact(%s)", [POLICY]) == []


def test_impact_on_whole_tables_checks_and_actions(office):
    def impact(overlay):
        return office.admin.rows(IMPACT, [json.dumps(overlay)])

    assert (str(BOB), "Pair", "read", None, 1, 0) in impact({"entities": {"Pair": None}})
    assert impact(sheet(Staff={"check": "Current.Hours > 6"}))[-1][:3] == (str(HAL), "Sheet", "update to")
    assert impact(
        {"actions": {"Impersonate": {"when": ":Is('Lead')"}}, "role_permissions": {"roles": {"HR": ["x"]}}}
    ) == [
        (str(LEA), None, "Impersonate", None, 1, 0),
        (str(HAL), None, "Impersonate", None, 0, 1),
        (str(HAL), None, "x", None, 1, 0),
    ]
    office.admin.refused(IMPACT, "42703", [json.dumps(sheet(Own={"when": "Current.Nothing"}))])


def test_impact_of_a_first_policy(db):
    db.admin.run("CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2)")
    policy = "{version: 1, users: Person, entities: {Person: {open: [write]}}}"
    rows = db.admin.rows("SELECT * FROM time_permissions.impact(%s)", [policy])
    assert ("1", "Person", "read", None, 0, 2) in rows


def test_impact_only_reads(office):
    with office.connect() as writer, writer.rolled_back(), office.admin.rolled_back():
        writer.run("UPDATE sheet SET hours = 1; LOCK time_permissions.policy_version IN SHARE ROW EXCLUSIVE MODE")
        office.admin.run("SET TRANSACTION READ ONLY; SET LOCAL lock_timeout = '1s'")
        assert office.admin.rows(IMPACT, [json.dumps(sheet(Led=None))])
        locks = "SELECT DISTINCT mode FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation'"
        assert office.admin.column(locks) == ["AccessShareLock"]


def test_the_tools_work_on_a_standby(office):
    calls = ["who_can('read', 'Sheet', 1)", "matrix()", "lint()", "permissions", "history"]
    calls.append("impact(time_permissions.export(), 'entities: {Pair: null}')")
    with office.cluster.standby() as standby, standby.connect(office.name) as session:
        for call in calls:
            sql = f"SELECT * FROM time_permissions.{call}"
            assert session.rows(sql) == office.admin.rows(sql)


@pytest.mark.slow
def test_a_long_impact_reports_progress(office):
    overlay = {"sets": {"LedTeams": {"sql": "SELECT dawdle($1)"}}}
    with office.connect() as admin, admin.rolled_back():
        admin.run("CREATE FUNCTION dawdle(int) RETURNS int STABLE RETURN (SELECT $1 FROM pg_sleep(5 * ($1 = 3)::int))")
        admin.rows(IMPACT, [json.dumps(overlay | sheet(Open=None))])
        assert any(re.fullmatch(r"impact: \d of 7 users compared", notice) for notice in admin.notices)


SUPERUSERS_ONLY = json.dumps({"sets": {"LedTeams": {"sql": "SELECT length(rolpassword) FROM pg_authid"}}})


def test_impact_gives_an_administrator_no_more_than_their_own_privileges(db):
    session = administrator(set_up(db), "impact", "export")
    assert session.rows(IMPACT, [json.dumps(sheet(Led=None))]) == [
        (str(LEA), "Sheet", "read", None, 0, 2),
        (str(LEA), "Sheet", "Approve", None, 0, 1),
    ]
    assert "pg_authid" in session.refused(IMPACT, params=[SUPERUSERS_ONLY]).message_primary
    db.admin.run("ALTER TABLE memo OWNER TO CURRENT_USER")
    assert "must be owner of table memo" in session.refused(IMPACT, params=["{}"]).message_primary


def test_a_superuser_does_not_run_a_lesser_authors_sql(db):
    session = administrator(set_up(db), "amend")
    session.run("SELECT time_permissions.amend(%s)", [json.dumps(sheet(Staff=None))])
    assert "pg_authid" in db.admin.refused(IMPACT, params=[SUPERUSERS_ONLY]).message_primary


def test_the_views_list_the_policy(office):
    admin = office.admin
    assert admin.rows("SELECT relation::text, key, open FROM time_permissions.entities WHERE entity = 'Memo'") == [
        ("memo", ["id"], ["read"])
    ]
    assert admin.rows(
        "SELECT access, properties, restrictive, when_source FROM time_permissions.permissions"
        " WHERE permission = 'SetRate'"
    ) == [(["insert", "update"], ["Rate"], False, ":Is('HR')")]
    assert admin.rows("SELECT entity, action FROM time_permissions.actions") == [
        (None, "Impersonate"),
        ("Sheet", "Approve"),
    ]
    assert admin.column("SELECT name FROM time_permissions.sets WHERE used") == [
        "CurrentUserRoles",
        "LedTeams",
        "Flags",
    ]


@pytest.mark.parametrize("user", [ANN, LEA, HAL])
def test_the_listed_sql_runs_and_gives_the_users_rows(office, user):
    def run(sql):
        return office.admin.column(re.sub(r":'(\w+)'", lambda name: f"'{variables[name[1]]}'", sql))

    variables = {"user_id": user, "today": office.admin.value("SELECT current_date")}
    for name, sql in office.admin.rows("SELECT name, sql FROM time_permissions.sets"):
        variables[name] = "{" + ",".join(map(str, run(sql))) + "}"
    listed = run(office.admin.value("SELECT read_sql FROM time_permissions.entities WHERE entity = 'Sheet'"))
    assert sorted(listed) == office.as_user(user).column("SELECT id FROM sheet ORDER BY id") != []


@pytest.mark.parametrize(
    "source",
    [
        *("who_can('read', 'Sheet', 1)", "who_can('read', 'Sheet', '1')", "who_can('read', 'Sheet', '1'::jsonb)"),
        *("who_can('read', 'Memo', gen_random_uuid())", "matrix()", "impact('version: 1')", "lint()", "reapply(1)"),
        *("listing()", "entities", "permissions", "actions", "sets", "history"),
    ],
)
def test_a_user_is_refused(office, source):
    office.as_user(HAL).refused(f"SELECT * FROM time_permissions.{source}")


def test_everything_has_a_comment(office):
    uncommented = office.admin.column("""
        SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
        WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'time_permissions') AND deptype = 'e'
          AND classid IN ('pg_proc'::regclass, 'pg_class'::regclass)
          AND NOT EXISTS (SELECT FROM pg_description WHERE (classoid, objoid) = (classid, objid))""")
    assert uncommented == []
