"""A small firm on a fixed day, and a way to act as its people. Rows go by name; their keys derive from it."""

import hashlib
import json
import uuid

import psycopg
from psycopg.sql import SQL, Identifier, Literal

NOW = "2031-06-20 12:00"
LAST_CLOSED = "2031-05-31 23:59"
FIRST_OPEN = "2031-06-01 00:00"
OPEN = "2031-06-18 09:00"
APPROVED = "2031-05-02 08:00"

ABSENCES = ["vacation", "sick_leave", "compensatory_time"]
WORKING_TERMS = ["vacation_entitlement", "overtime_correction", "weekly_hours_of_work"]

# Name: department, and the role held besides User.
PEOPLE = {
    "ann": ("dev", None),
    "bob": ("dev", None),
    "free": ("dev", None),
    "lead": ("dev", "DepartmentLead"),
    "sue": ("sales", None),
    "peer": ("sales", "DepartmentLead"),
    "manager": ("sales", "ProjectManager"),
    "deputy": ("sales", "ProjectManager"),
    "controller": ("office", "ProjectController"),
    "billing": ("office", "BillingAdmin"),
    "hr": ("office", "HumanResourcesAdmin"),
    "base": ("office", "BaseDataAdmin"),
    "notifier": ("office", "NotificationManager"),
    "account": ("office", "AccountAdmin"),
    "customizer": ("office", "CustomizationAdmin"),
    "admin": ("office", "Admin"),
    "tenant": (None, None),
}
ROLES = ["User", *dict.fromkeys(role for _, role in PEOPLE.values() if role)]
_names = {}


def key(name):
    value = uuid.UUID(hashlib.sha256(name.encode()).hexdigest()[:32])
    _names[value] = name
    return value


def entity(table):
    return table.title().replace("_", "")


def period(owner, begin=OPEN, **more):
    return {"user_detail_uuid": owner, "begin_time": begin, "end_time": f"{begin[:10]} 23:59:30", **more}


def stored(values):
    return {c: key(v) if c.endswith("_uuid") and isinstance(v, str) else v for c, v in values.items()}


def _owned(*owners):
    return {owner: {"user_detail_uuid": owner} for owner in owners}


_ABSENCES = {
    **{name: period(name) for name in ["ann", "bob", "lead", "sue", "peer", "hr"]},
    "ann closed": period("ann", LAST_CLOSED),
    **{
        f"{name} approved": period(name, approved_timestamp_utc=APPROVED, approver_uuid="peer")
        for name in ["ann", "free", "hr"]
    },
}

ROWS = {
    "calendar_week_rule": {"first day": {"code": "FirstDay"}},
    "culture_info": {"english": {"culture_info_name": "en-GB"}},
    "country": {"austria": {"country_name": "Austria"}},
    "means_of_transport": {"train": {"code": "TRAIN"}},
    "import_definition": {"import": {"import_definition_name": "Import"}},
    "template_query": {"query": {"template_query_name": "Query"}},
    "feature_flag": {"beta": {"code": "Beta", "is_enabled": True}},
    "legal_holiday_calendar": {"calendar": {"calendar_name": "Austria"}},
    "legal_holiday": {
        "new year": {
            "legal_holiday_name": "New Year",
            "legal_holiday_date": "2031-01-01",
            "legal_holiday_calendar_uuid": "calendar",
        }
    },
    "working_time_limit": {"custom": {"code": "OWN"}, "shipped": {"code": "AT", "is_pre_configured": True}},
    "working_time_weight": {"travel": {"working_time_weight_name": "Travel"}},
    "department": {name: {"code": name} for name in ["dev", "sales", "office"]},
    "user_role": {"Intern": {"code": "Intern"}},
    "user_detail": {
        name: {
            "username": name,
            "department_uuid": department,
            "hourly_rate": 50,
            "is_absence_approval_required": name != "free",
            "is_tenant_admin": name == "tenant",
        }
        for name, (department, _) in PEOPLE.items()
    },
    "user_detail_role": {
        name: {"user_detail_uuid": name, "user_role_uuid": role} for name, (_, role) in PEOPLE.items() if role
    },
    "department_lead": {
        "lead": {"user_detail_uuid": "lead", "department_uuid": "dev"},
        "peer": {"user_detail_uuid": "peer", "department_uuid": "sales"},
    },
    "company": {"us": {"company_name": "Us"}},
    "customer": {"bikes": {"code": "BIKES", "hourly_rate": 100}, "port": {"code": "PORT"}},
    "project": {
        "shop": {"code": "SHOP", "manager1_uuid": "manager", "manager2_uuid": "deputy", "customer_uuid": "bikes"},
        "yard": {"code": "YARD", "manager1_uuid": "sue", "customer_uuid": "port"},
    },
    "task": {
        "shop": {"code": "SHOP", "project_uuid": "shop"},
        "yard": {"code": "YARD", "project_uuid": "yard"},
        "loose": {"code": "LOOSE"},
    },
    "unit": {"hour": {"code": "H"}},
    "article": {"support": {"code": "SUPPORT"}},
    "invoice_number": {"counter": {"year": 2030}},
    "invoice": {"shop": {"project_uuid": "shop", "invoice_number": "S-1"}, "yard": {"project_uuid": "yard"}},
    "invoice_detail": {"shop": {"invoice_uuid": "shop"}, "yard": {"invoice_uuid": "yard"}},
    "timesheet": {
        "ann": period("ann", project_uuid="shop"),
        "ann closed": period("ann", LAST_CLOSED),
        "ann first": period("ann", FIRST_OPEN),
        "bob": period("bob", project_uuid="yard"),
        "sue": period("sue", project_uuid="shop", invoice_uuid="shop"),
        **{name: period(name) for name in ["lead", "peer", "manager", "hr"]},
    },
    **dict.fromkeys(ABSENCES, _ABSENCES),
    **dict.fromkeys(WORKING_TERMS, _owned("ann", "bob", "lead", "sue", "peer")),
    "formatting_profile": {"shared": {"user_detail_uuid": None}, **_owned("ann", "base")},
    "formatting_profile_color": {name: {"formatting_profile_uuid": name} for name in ["shared", "ann", "base"]},
    "notification": {**_owned("ann", "bob"), "draft": {"user_detail_uuid": None}},
    "notification_state": _owned("ann", "bob"),
    "timesheet_template": _owned("ann", "base"),
    "timesheet_suggestion": {"ann to bob": {"sender_uuid": "ann", "receiver_uuid": "bob"}},
}
TABLES = [*ROWS, "global_settings"]


def insertion(table, values):
    values = stored(values)
    return SQL("INSERT INTO {} ({}) VALUES ({})").format(
        Identifier(table), SQL(", ").join(map(Identifier, values)), SQL(", ").join(map(Literal, values.values()))
    )


def load(admin):
    """Fills the empty tables of the preset, and names the rows that came with them."""
    for role in ROLES:
        admin.run("UPDATE user_role SET user_role_uuid = %s WHERE code = %s", [key(role), role])
    admin.run("UPDATE global_settings SET global_settings_uuid = %s", [key("settings")])
    admin.run("UPDATE feature_flag SET feature_flag_uuid = %s", [key("default permissions")])
    for table, rows in ROWS.items():
        for name, values in rows.items():
            admin.run(insertion(table, {f"{table}_uuid": name, **values}))
    for name in PEOPLE:
        admin.run(
            "UPDATE user_detail_role SET user_detail_role_uuid = %s"
            " WHERE user_detail_uuid = %s AND user_role_uuid = %s",
            [key(f"{name} as user"), key(name), key("User")],
        )


def like(table, name):
    """Values for a new row that the rules cannot tell from this one."""
    unique = {"code": "NEW", "username": "new", "year": 2040, "invoice_number": "NEW"}
    return {column: unique.get(column, value) for column, value in ROWS[table][name].items()}


class Actor:
    """Somebody's statements, on a connection that all actors share so that one rollback undoes a test."""

    def __init__(self, connection, login, name=None, roles=None):
        self._connection, self._login, self._name, self._roles = connection, login, name, roles

    @property
    def sql(self):
        self._connection.run("RESET SESSION AUTHORIZATION")
        self._connection.become(self._name and key(self._name), self._roles)
        if self._login:
            self._connection.run(SQL("SET SESSION AUTHORIZATION {}").format(Identifier(self._login)))
        return self._connection

    def sees(self, table):
        return {_names.get(found, found) for found in self.sql.column(f"SELECT {table}_uuid FROM {table}")}

    def get(self, table, name, column):
        value = self.sql.value(f"SELECT {column} FROM {table} WHERE {table}_uuid = %s", [key(name)])
        return _names.get(value, value) if isinstance(value, uuid.UUID) else value

    def insert(self, table, name, **values):
        statement = insertion(table, {f"{table}_uuid": name, **values})
        return len(self.sql.rows(statement + SQL(" RETURNING *")))

    def update(self, table, name, **values):
        changes = [
            SQL("{} = {}").format(Identifier(c), v) for c, v in stored(values or {f"{table}_uuid": name}).items()
        ]
        return self.sql.run(
            SQL("UPDATE {} SET {} WHERE {} = {}").format(
                Identifier(table), SQL(", ").join(changes), Identifier(f"{table}_uuid"), key(name)
            )
        )

    def delete(self, table, name):
        return self.sql.run(f"DELETE FROM {table} WHERE {table}_uuid = %s", [key(name)])

    def execute(self, action, table, name, **arguments):
        return self.sql.value(
            "SELECT time_permissions.execute(%s, %s, %s, %s::jsonb)",
            [action, entity(table), key(name), json.dumps(arguments)],
        )

    def may_insert(self, table, **values):
        return self._may(lambda: self.insert(table, "new", **values))

    def may_update(self, table, name, **values):
        return self._may(lambda: self.update(table, name, **values))

    def may_delete(self, table, name):
        def delete():
            try:
                return self.delete(table, name)
            except (psycopg.errors.ForeignKeyViolation, psycopg.errors.RestrictViolation):
                return True  # Keys are checked after the rules.

        return self._may(delete)

    def may_execute(self, action, table, name):
        return self._may(lambda: self.execute(action, table, name))

    def may_run(self, sql, params=None):
        return self._may(lambda: self.sql.execute(sql, params) is not None)

    def writes(self, table, name):
        """Whether they can insert a row like this one, update it and delete it; these must agree."""
        insert = self.may_insert(table, **like(table, name))
        update, delete = self.may_update(table, name), self.may_delete(table, name)
        assert insert == update == delete, f"{self._name} on {table} {name}: {insert=} {update=} {delete=}"
        return insert

    def _may(self, attempt):
        try:
            with self._connection.rolled_back():
                return bool(attempt())
        except psycopg.errors.InsufficientPrivilege:
            return False


class Firm:
    """`firm("ann")` acts as Ann through the application's login; `firm.dba` is a superuser."""

    def __init__(self, db, connection):
        self.db = db
        self._connection = connection
        self.dba = Actor(connection, None)
        self.set_clock(NOW)

    def __call__(self, name, roles=None):
        return Actor(self._connection, self.db.app_role, name, roles)

    def login(self, role):
        return Actor(self._connection, role)

    def who(self, test):
        return {name for name in PEOPLE if test(self(name))}

    def set_clock(self, moment):
        self.dba.sql.run("SELECT set_config('time_permissions.now', %s, false)", [moment])

    def amend(self, document):
        self.dba.sql.run("SELECT time_permissions.amend(%s::text)", [json.dumps(document)])

    def grant(self, name, role, **validity):
        self.dba.insert("user_detail_role", f"{name} as {role}", user_detail_uuid=name, user_role_uuid=role, **validity)

    def use_earlier_model(self):
        self.dba.update("feature_flag", "default permissions", is_enabled=False)
