"""Expected values from Kimai's own tests, put to real statements. docs/kimai.md explains each departure."""

import json
from collections import defaultdict

import pytest

from harness import Database

from .world import END, PLURAL, World, serialized, timesheet

ROLES = ("ROLE_USER", "ROLE_TEAMLEAD", "ROLE_ADMIN", "ROLE_SUPER_ADMIN")
# Kimai lets a lead at one timesheet or user that has no team, yet keeps them off its lists.
NEED_THE_SWITCH = {21, 23, 25, 27, 29, 73, 97, 307, 447, 475}
LOCKED_HERE = {505, 515, 519, 533}
SET_REPLACED_WHOLE = {561}
# It asks who owns a row, which no permission decides.
NOT_A_PERMISSION = {51}


@pytest.fixture(scope="module")
def cases(shared):
    return json.loads((shared / "cases/kimai.json").read_text())


@pytest.fixture(scope="module")
def bare(cluster):
    """The preset with no default permissions, since each case brings its own."""
    with Database(cluster) as db:
        db.admin.run("SELECT time_permissions.install_preset('kimai')")
        db.amend({"role_permissions": {"maps": dict.fromkeys(ROLES, []), "roles": dict.fromkeys(ROLES)}})
        db.grant_tables(db.app_role)
        yield World(db.admin, db.app_role)


class Scene:
    """The rows of one case."""

    def __init__(self, world, actor, permissions):
        self.world, self.teams = world, {}
        for role, names in permissions.items():
            world.allow(role, *names)
        if actor and actor["view_all_data"]:
            world.allow("ROLE_ALL_DATA", "view_all_data")
            actor = actor | {"roles": [*actor["roles"], "ROLE_ALL_DATA"]}
        self.actor = world.actor(actor and self.user("actor", actor))

    def team_ids(self, names):
        for name in set(names) - set(self.teams):
            self.teams[name] = self.world.add("teams", name=name)
        return [self.teams[name] for name in names]

    def user(self, name, user):
        teams = {key: self.team_ids(user.get(key, [])) for key in ("member_of", "leads")}
        columns = {key: user[key] for key in ("enabled", "system_account", "auth") if key in user}
        return self.world.user(name, *user.get("roles", []), **teams, **columns)

    def thing(self, kind, thing, same=None):
        thing, columns = thing or {}, {}
        if kind == "project":
            columns["customer_id"] = self.thing("customer", thing.get("customer"))
        elif kind == "activity" and (project := thing.get("project")):
            columns["project_id"] = same if project == "same" else self.thing("project", project)
        teams = self.team_ids(thing.get("teams", []))
        return self.world.thing(kind, *teams, visible=thing.get("visible", True), budget=1, **columns)

    def entry(self, subject):
        owner = self.actor.id if subject["owner"] in ("self", None) else self.user("owner", subject["owner"])
        project = self.thing("project", subject["project"])
        row = timesheet(owner, project, self.thing("activity", subject["activity"], project))
        return (
            row | {"exported": subject["exported"]} | ({"start_time": subject["begin"]} if "begin" in subject else {})
        )

    def on_timesheet(self, action, subject):
        actor, entry = self.actor, self.entry(subject)
        if action == "team_gate":
            self.world.allow("ROLE_USER", "view_own_timesheet", "view_other_timesheet")
        key = self.world.add("timesheet", **entry | {"rate": 1, "end_time": None if action == "stop" else END})
        return {
            "view": lambda: key in actor.sees("timesheet"),
            "team_gate": lambda: key in actor.sees("timesheet"),
            "view_rate": lambda: actor.sees("timesheet", "rate") == {1},
            "start": lambda: actor.inserts("timesheet", **entry | {"end_time": None}),
            "duplicate": lambda: actor.inserts("timesheet", **entry),
            "stop": lambda: actor.updates("timesheet", key, end_time=END),
            "edit": lambda: actor.updates("timesheet", key, description="x"),
            "edit_export": lambda: actor.updates("timesheet", key, exported=True),
            "delete": lambda: actor.deletes("timesheet", key),
            "export": lambda: actor.can("Export", "Timesheet", key),
        }[action]()

    def on_thing(self, action, subject):
        kind, actor = subject["type"], self.actor
        table, key = PLURAL[kind], self.thing(kind, subject)
        return {
            "access": lambda: key in actor.sees(table),
            "view": lambda: actor.can("View", kind, key),
            "budget": lambda: actor.sees(table, "budget") == {1},
            "edit": lambda: actor.updates(table, key, name="x"),
            "delete": lambda: actor.deletes(table, key),
        }[action]()

    on_customer = on_project = on_activity = on_thing

    def on_team(self, action, subject):
        assert action == "delete"
        return self.actor.deletes("teams", *self.team_ids([subject["name"]]))

    def on_invoice(self, action, subject):
        key = self.world.add("invoices", customer_id=self.thing("customer", subject["customer"]))
        return {
            "view_invoice": lambda: key in self.actor.sees("invoices"),
            "edit_invoice": lambda: self.actor.updates("invoices", key, status="paid"),
            "delete_invoice": lambda: self.actor.deletes("invoices", key),
        }[action]()

    def on_user(self, action, subject):
        actor = self.actor
        # Kimai's test users start out disabled; one who acts has to be enabled.
        key = actor.id if subject["is_actor"] else self.user("subject", subject)
        if action.startswith("access_user"):
            self.world.allow("ROLE_USER", "create_team", "view_own_profile", "view_other_profile")
        return {
            "view": lambda: actor.can("View", "User", key),
            "access_user_including_disabled": lambda: actor.can("View", "User", key),
            "access_user": lambda: actor.inserts("users_teams", user_id=key, team_id=actor.add("teams", name="new")),
            "edit": lambda: actor.updates("users", key, alias="x"),
            "password": lambda: actor.updates("users", key, password="x"),
            "api-token": lambda: actor.updates("users", key, api_token="x"),
            "roles": lambda: actor.updates("users", key, roles=serialized("ROLE_USER")),
            "preferences": lambda: actor.inserts("user_preferences", user_id=key, name="language"),
            "hourly-rate": lambda: actor.inserts("user_preferences", user_id=key, name="hourly_rate"),
            "delete": lambda: actor.deletes("users", key),
            "view_team_member": lambda: actor.can("view_team_member"),
        }[action]()

    def on_entity_type(self, action, subject):
        """Whether a list shows a column at all: some row of a team that the actor leads has it."""
        kind = subject["name"]
        (team,) = self.team_ids(["own"])
        self.world.add("users_teams", user_id=self.actor.id, team_id=team, teamlead=True)
        key = self.thing(kind, {"teams": ["own"]})
        if action == "listing":
            return self.actor.can("View", kind, key)
        if (action, kind) == ("details", "activity"):
            return self.actor.can("details_activity")
        self.world.change(PLURAL[kind], key, number="1", budget_type="month")
        column = {"budget_money": "budget", "budget_time": "time_budget", "budget_any": "budget_type"}.get(action)
        return self.actor.reads(PLURAL[kind], key, column or "number") is not None


def set_lockdown(world, case):
    world.lockdown(**{name: case["lockdown"][f"{name}_expr"] for name in ("start", "end", "grace")})
    world.set_clock(case["now"])


def decision(world, case, fixtures):
    scene, subject = Scene(world, case["actor"], fixtures[case["permissions"]]), case["subject"]
    if "lockdown" in case:
        set_lockdown(world, case)
    if subject is None:
        return scene.actor.can(case["action"])
    return getattr(scene, f"on_{subject['type']}")(case["action"], subject)


OWN_TIMESHEETS = {"ROLE_USER": [f"{verb}_own_timesheet" for verb in ("view", "create", "edit")]}
PLAIN_USER = {"view_all_data": False}
PUBLIC_WORK = {"owner": "self", "project": None, "activity": None, "exported": False}


def write_team_check(world, case, _):
    scene = Scene(world, case["actor"], OWN_TIMESHEETS)
    entry = scene.entry(case["new_row"])
    if case["operation"] == "insert":
        return scene.actor.inserts("timesheet", **entry)
    key = world.add("timesheet", **scene.entry(PUBLIC_WORK))
    return scene.actor.updates("timesheet", key, **{f"{name}_id": entry[f"{name}_id"] for name in case["changed"]})


def lockdown(world, case, _):
    scene = Scene(world, PLAIN_USER, OWN_TIMESHEETS)
    world.allow(
        "ROLE_USER", *[f"lockdown_{name}_timesheet" for name in ("grace", "override") if case[f"{name}_permission"]]
    )
    set_lockdown(world, case)
    return scene.actor.inserts("timesheet", **scene.entry(PUBLIC_WORK | {"begin": case["begin"] or case["now"]}))


def lockdown_active(world, case, _):
    scene = Scene(world, PLAIN_USER, OWN_TIMESHEETS)
    world.lockdown(start=case["start_expr"], end=case["end_expr"])
    return not scene.actor.inserts("timesheet", **scene.entry(PUBLIC_WORK | {"begin": "2000-01-01"}))


def role_permission(world, case, _):
    if case["config"]:
        world.amend({"role_permissions": {"roles": case["config"]}})
    for row in case["database_rows"]:
        world.allow(row["role"], row["permission"], allowed=row["allowed"])
    return world.actor(world.user("actor", *case["roles"])).can(case["permission"])


def config(world, case, _):
    resolve = "SELECT role, permission FROM time_permissions.resolve_permissions(VARIADIC %s::text[]) ORDER BY 1, 2"
    documents = [[json.dumps({"kimai": {"permissions": file}}) for file in case["files"]]]
    if case["expect"] == {"error": True}:
        return {"error": bool(world.session.refused(resolve, "42", documents))}
    roles = defaultdict(list)
    for role, permission in world.session.rows(resolve, documents):
        roles[role].append(permission)
    return {role: sorted(permissions) for role, permissions in roles.items()}


def disagreeing(world, cases, chosen):
    """The ids of the chosen cases that do not give Kimai's answer."""
    chosen, found = [case for case in cases["cases"] if chosen(case)], set()
    assert chosen
    for case in chosen:
        with world.session.rolled_back():
            if KINDS[case["kind"]](world, case, cases["permission_fixtures"]) != case["expect"]:
                found.add(case["id"])
    return found


KINDS = {run.__name__: run for run in (decision, write_team_check, lockdown, lockdown_active, role_permission, config)}
DEPARTURES = {"lockdown": LOCKED_HERE, "config": SET_REPLACED_WHOLE}


def is_storable_decision(case):
    return case["kind"] == "decision" and case["storable"] and case["id"] not in NOT_A_PERMISSION


@pytest.mark.slow
def test_decisions(bare, cases):
    assert disagreeing(bare, cases, is_storable_decision) == NEED_THE_SWITCH


@pytest.mark.slow
def test_decisions_when_leads_see_users_without_a_team(bare, cases):
    def chosen(case):
        return is_storable_decision(case) or case.get("action") == "team_gate" or case["id"] == 105

    with bare.session.rolled_back():
        bare.switch_on("LeadsSeeUsersWithoutTeam")
        assert disagreeing(bare, cases, chosen) == set()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "decision"])
def test_the_other_kinds(bare, cases, kind):
    assert disagreeing(bare, cases, lambda case: case["kind"] == kind) == DEPARTURES.get(kind, set())
