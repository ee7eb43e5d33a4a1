"""Rows for the Kimai preset's tables, and users who act on them."""

import json
import re
from contextlib import contextmanager

import psycopg

from harness import REPOSITORY

PLURAL = {"customer": "customers", "project": "projects", "activity": "activities"}
BEGIN, END = "2026-03-12 08:00+00", "2026-03-12 09:00+00"
LOCKDOWN_SETTINGS = {
    "start": "timesheet.rules.lockdown_period_start",
    "end": "timesheet.rules.lockdown_period_end",
    "grace": "timesheet.rules.lockdown_grace_period",
    "zone": "timesheet.rules.lockdown_period_timezone",
}


def documented(heading, language):
    """The code blocks of one section of the manual's page."""
    section = (REPOSITORY / "docs/kimai.md").read_text().split(f"# {heading}\n")[1].split("\n#")[0]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


def serialized(*values):
    entries = "".join(f'i:{index};s:{len(value.encode())}:"{value}";' for index, value in enumerate(values))
    return f"a:{len(values)}:{{{entries}}}"


def insert_statement(table, row):
    columns = ", ".join(f'"{column}"' for column in row)
    return f"INSERT INTO kimai2_{table} ({columns}) VALUES ({', '.join(['%s'] * len(row))})", list(row.values())


def condition(key):
    """A key is an id, or the columns of a link."""
    columns = key if isinstance(key, dict) else {"id": key}
    return " AND ".join(f'"{column}" = {value}' for column, value in columns.items())


def timesheet(user, project, activity, **columns):
    row = {"user": user, "project_id": project, "activity_id": activity, "start_time": BEGIN, "end_time": END}
    return row | columns


class World:
    """Sets rows up as a superuser. `actor` runs statements in the same transaction as a role that is not exempt."""

    def __init__(self, session, role):
        self.session, self.role = session, role

    def actor(self, user):
        return Actor(self, user)

    def add(self, table, **row):
        sql, values = insert_statement(table, row)
        return self.session.dicts(sql + " RETURNING *", values)[0].get("id")

    def change(self, table, key, **values):
        assignments = ", ".join(f'"{column}" = %s' for column in values)
        assert self.session.run(f"UPDATE kimai2_{table} SET {assignments} WHERE {condition(key)}", [*values.values()])

    def stored(self, table, key, column):
        return self.session.value(f'SELECT "{column}" FROM kimai2_{table} WHERE {condition(key)}')

    def user(self, name, *roles, member_of=(), leads=(), **columns):
        user = self.add("users", username=name, roles=serialized(*roles), **columns)
        for team in {*member_of, *leads}:
            self.add("users_teams", user_id=user, team_id=team, teamlead=team in leads)
        return user

    def membership(self, user, team):
        return self.stored("users_teams", {"user_id": user, "team_id": team}, "id")

    def thing(self, kind, *teams, **columns):
        """A customer, project or activity, with its teams."""
        key = self.add(PLURAL[kind], **{"name": kind} | columns)
        for team in teams:
            self.add(f"{PLURAL[kind]}_teams", **{f"{kind}_id": key, "team_id": team})
        return key

    def role_id(self, role):
        self.session.run("INSERT INTO kimai2_roles (name) VALUES (%s) ON CONFLICT DO NOTHING", [role])
        return self.session.value("SELECT id FROM kimai2_roles WHERE name = %s", [role])

    def allow(self, role, *permissions, allowed=True):
        self.session.run(
            "INSERT INTO kimai2_roles_permissions (role_id, permission, allowed) SELECT %s, unnest(%s::text[]), %s"
            " ON CONFLICT (role_id, permission) DO UPDATE SET allowed = excluded.allowed",
            [self.role_id(role), list(permissions), allowed],
        )

    def deny(self, role, *permissions):
        self.allow(role, *permissions, allowed=False)

    def lockdown(self, **settings):
        for setting, value in settings.items():
            self.session.run("DELETE FROM kimai2_configuration WHERE name = %s", [LOCKDOWN_SETTINGS[setting]])
            self.add("configuration", name=LOCKDOWN_SETTINGS[setting], value=value)

    def set_clock(self, now):
        self.session.run("SELECT set_config('time_permissions.now', %s, true)", [now])

    def amend(self, document):
        text = document if isinstance(document, str) else json.dumps(document)
        self.session.run("SELECT FROM time_permissions.amend(%s::text)", [text])

    def switch_on(self, *switches):
        self.amend({"functions": {f"{switch}()": "True" for switch in switches}})


class Actor:
    """One user. `inserts`, `updates` and `deletes` try a write, undo it, and tell whether it went through."""

    def __init__(self, world, user):
        self.world, self.id = world, user
        self.refusal = ""

    @contextmanager
    def acting(self, undo=False):
        session = self.world.session
        with session.transaction(force_rollback=undo):
            session.run(f"SET LOCAL time_permissions.user_id = '{self.id or ''}'; SET LOCAL ROLE {self.world.role}")
            yield session
            session.run("RESET ROLE")

    def rows(self, sql, params=None):
        with self.acting() as session:
            return session.rows(sql, params)

    def run(self, sql, params=None):
        with self.acting() as session:
            return session.run(sql, params)

    def add(self, table, **row):
        sql, values = insert_statement(table, row)
        return self.rows(sql + " RETURNING id", values)[0][0]

    def sees(self, table, column="id"):
        return {value for (value,) in self.rows(f'SELECT "{column}" FROM kimai2_{table}')}

    def reads(self, table, key, *columns):
        names = ", ".join(f'"{column}"' for column in columns)
        (row,) = self.rows(f"SELECT {names} FROM kimai2_{table} WHERE {condition(key)}")
        return row if len(columns) > 1 else row[0]

    def can(self, access, entity=None, key=None):
        key = None if key is None else str(key)
        return self.rows("SELECT time_permissions.can(%s::text, %s::text, %s::text)", [access, entity, key])[0][0]

    def gets_through(self, sql, params=None):
        self.refusal = ""
        try:
            with self.acting(undo=True) as session:
                return session.run(sql, params) > 0
        except psycopg.errors.InsufficientPrivilege as error:
            self.refusal = str(error)
            return False

    def inserts(self, table, **row):
        sql, values = insert_statement(table, row)
        returning = self.gets_through(sql + " RETURNING *", values)
        assert self.gets_through(sql, values) == returning, "RETURNING changes the outcome"
        return returning

    def updates(self, table, key, **values):
        assignments = ", ".join(f'"{column}" = %s' for column in values)
        return self.gets_through(f"UPDATE kimai2_{table} SET {assignments} WHERE {condition(key)}", [*values.values()])

    def deletes(self, table, key):
        return self.gets_through(f"DELETE FROM kimai2_{table} WHERE {condition(key)}")


class Firm(World):
    """Two teams. Lea leads A, with Ann and Amy; Max leads B, with Bob. Tom, the admin Ada and the super admin Sam
    are in none. What is named `of_a` or `of_b` has that team; what is named `under_a` or `under_b` has it above."""

    def __init__(self, session, role):
        super().__init__(session, role)
        self.a, self.b = self.add("teams", name="A"), self.add("teams", name="B")
        self.sam = self.actor(self.user("sam", "ROLE_SUPER_ADMIN"))
        self.ada = self.actor(self.user("ada", "ROLE_ADMIN"))
        self.lea = self.actor(self.user("lea", "ROLE_TEAMLEAD", leads=[self.a]))
        self.ann = self.actor(self.user("ann", member_of=[self.a]))
        self.amy = self.actor(self.user("amy", member_of=[self.a]))
        self.max = self.actor(self.user("max", "ROLE_TEAMLEAD", leads=[self.b]))
        self.bob = self.actor(self.user("bob", member_of=[self.b]))
        self.tom = self.actor(self.user("tom"))

        budgets = {"budget": 1000, "time_budget": 3600, "budget_type": "month", "number": "N"}
        self.customer = self.thing("customer", **budgets)
        self.customer_of_a = self.thing("customer", self.a, **budgets)
        self.customer_of_b = self.thing("customer", self.b, **budgets)
        self.project = self.thing("project", customer_id=self.customer, **budgets)
        self.project_of_a = self.thing("project", self.a, customer_id=self.customer, **budgets)
        self.project_of_b = self.thing("project", self.b, customer_id=self.customer, **budgets)
        self.project_under_a = self.thing("project", customer_id=self.customer_of_a, **budgets)
        self.project_under_b = self.thing("project", customer_id=self.customer_of_b, **budgets)
        self.activity = self.thing("activity", **budgets)
        self.activity_of_a = self.thing("activity", self.a, **budgets)
        self.activity_of_b = self.thing("activity", self.b, **budgets)
        self.activity_under_a = self.thing("activity", project_id=self.project_under_a, **budgets)
        self.activity_under_b = self.thing("activity", project_id=self.project_under_b, **budgets)

    def entry(self, owner, **columns):
        """A finished timesheet on the public project and activity, not yet stored."""
        return timesheet(owner.id, self.project, self.activity, **columns)

    def book(self, owner, **columns):
        return self.add("timesheet", **self.entry(owner, **columns))
