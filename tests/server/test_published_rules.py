"""The rules that time cockpit publishes compile word for word and are enforced, in each naming style.

The rules are read from the published pages at run time. What each one should allow is stated here in Python, from the
pages' descriptions.
"""

import re
from dataclasses import dataclass
from datetime import date, datetime
from itertools import product
from textwrap import dedent
from types import SimpleNamespace
from uuid import UUID

import pytest

from harness import Database
from reference.world import literal

TODAY, CUTOFF = date(2031, 3, 20), date(2031, 2, 28)
CLOSED, OPEN = datetime(2031, 2, 28, 23), datetime(2031, 3, 1, 8)
ROLES = [
    *("User", "Admin", "AccountAdmin", "BaseDataAdmin", "BillingAdmin", "HumanResourcesAdmin", "DepartmentLead"),
    *("ProjectController", "ProjectManager", "NotificationManager", "SystemAdmin"),
]
USER, ADMIN, ACCOUNT, BASE, BILLING, HR, LEAD, CONTROLLER, MANAGER, NOTIFIER, SYSTEM = ROLES
PLAIN = """Article CalendarWeekRule Country CultureInfo FeatureFlag ImportDefinition InvoiceNumber LegalHoliday
    LegalHolidayCalendar MeansOfTransport TemplateQuery Unit WorkingTimeWeight""".split()
PERSONAL = "Notification NotificationState OvertimeCorrection TimesheetTemplate VacationEntitlement WeeklyHoursOfWork"
ABSENCES = ["CompensatoryTime", "SickLeave", "Vacation"]


def combinations(**columns):
    return [dict(zip(columns, values, strict=True)) for values in product(*columns.values())]


# Rows are numbered from 1. User 1 leads department 1 and manages projects 1 and 2; user 2 has no roles in the table.
ROWS = {
    **{name: [{}] for name in [*PLAIN, "GlobalSettings"]},
    "Company": [{}, {}],
    "Department": [{}, {}],
    "UserRole": [{"Code": code} for code in ROLES],
    "UserDetail": [
        {"Department": department, "Company": company, "IsAbsenceApprovalRequired": approval, "HourlyRate": 80}
        | {"AllowDeviatingBookingCompletionDateUntil": until}
        for department, company, approval, until in [
            (2, 1, True, None),
            (1, 1, False, TODAY),
            (2, 2, None, CUTOFF),
            (None, None, True, None),
        ]
    ],
    "UserDetailRole": [
        {"UserDetail": user, "UserRole": ROLES.index(code) + 1, "ValidFrom": start, "ValidTo": end}
        for user, code, start, end in [
            *((1, USER, None, None), (1, LEAD, TODAY, TODAY), (1, ACCOUNT, None, None)),
            *((3, BILLING, None, CUTOFF), (3, HR, date(2032, 1, 1), None), (4, ACCOUNT, CUTOFF, None)),
        ]
    ],
    "DepartmentLead": [{"UserDetail": 1, "Department": 1}, {"UserDetail": 4, "Department": 2}],
    "Customer": combinations(AccountManager=[1, 2, None], Company=[1, 2]),
    "Project": [{"Manager1": first, "Manager2": second} for first, second in [(1, None), (3, 1), (3, 2), (None, None)]],
    "Task": combinations(Project=[1, 2, 3, None]),
    "Invoice": combinations(Project=[1, 2, 3, None], InvoiceNumber=[None, "A-1"]),
    "InvoiceDetail": combinations(Invoice=[1, 3, 5, 7, None]),
    "Timesheet": [
        row | {"Invoice": 1 if number % 3 == 0 else None}
        for number, row in enumerate(
            combinations(UserDetail=[1, 2, 3], Project=[1, 2, 3, None], BeginTime=[CLOSED, OPEN])
        )
        if (row["UserDetail"], row["Project"]) != (1, 3)
    ],
    **{
        name: combinations(UserDetail=[1, 2, 3], BeginTime=[CLOSED, OPEN], ApprovedTimestampUtc=[None, OPEN])
        for name in ABSENCES
    },
    **{name: combinations(UserDetail=[1, 2, 3]) for name in PERSONAL.split()},
    "FormattingProfile": combinations(UserDetail=[1, 2, None]),
    "FormattingProfileColor": combinations(FormattingProfile=[1, 2, 3]),
    "TimesheetSuggestion": combinations(Sender=[1, 2], Receiver=[1, 3]),
    "WorkingTimeLimit": combinations(IsPreConfigured=[True, False, None]),
}
TYPES = {
    **dict.fromkeys(["Code", "InvoiceNumber"], "text"),
    **dict.fromkeys(["IsAbsenceApprovalRequired", "IsPreConfigured"], "boolean"),
    **dict.fromkeys(["ValidFrom", "ValidTo", "AllowDeviatingBookingCompletionDateUntil"], "date"),
    **dict.fromkeys(["BeginTime", "ApprovedTimestampUtc"], "timestamp"),
    "HourlyRate": "numeric",
}
USERS_BY_OTHER_NAMES = ["Manager1", "Manager2", "Sender", "Receiver", "AccountManager"]


def target(member):
    return None if member in TYPES else "UserDetail" if member in USERS_BY_OTHER_NAMES else member


def related(entity, number):
    """The row as an object whose relations can be followed. An empty relation has only empty members."""
    return Record(ROWS[entity][number - 1] if number else {}, number)


@dataclass
class Record:
    values: dict
    id: int | None

    def __getattr__(self, member):
        value = self.values.get(member)
        return related(target(member), value) if target(member) else value


def snake(name):
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def plural(name):
    return name if name.endswith("s") else re.sub(r"(?<=[^aeiou])y$", "ie", name) + "s"


STYLES = {
    "user_detail_uuid": SimpleNamespace(
        table=snake,
        key=lambda e: f"{snake(e)}_uuid",
        relation=lambda m: f"{snake(m)}_uuid",
        property=snake,
        type="uuid",
    ),
    "plural_tables": SimpleNamespace(
        table=lambda e: plural(snake(e)),
        key=lambda _: "id",
        relation=lambda m: f"{snake(m)}_id",
        property=snake,
        type="bigint",
    ),
    "UserDetailId": SimpleNamespace(
        table='"{}"'.format, key=lambda _: '"Id"', relation='"{}Id"'.format, property='"{}"'.format, type="integer"
    ),
    "relation_app_userdetail": SimpleNamespace(
        table="app_{}".format,
        key="app_{}uuid".format,
        relation="relation_app_{}".format,
        property="app_{}".format,
        type="uuid",
    ),
}


class Firm:
    """The tables in one naming style. Foreign keys are checked only on commit, so that any row can be deleted."""

    def __init__(self, db, style):
        self.db, self.style = db, style
        tables, rows = [], []
        for entity, records in ROWS.items():
            columns = [f"{style.key(entity)} {style.type} PRIMARY KEY", "remark text"]
            columns += [self.definition(member) for member in records[0]]
            tables.append(f"CREATE TABLE {style.table(entity)} ({', '.join(columns)})")
            rows += [self.insert(entity, number, record) for number, record in enumerate(records, 1)]
        db.admin.run(";".join(tables + rows))
        db.admin.run(ATTEMPT)
        self.session = db.app()
        self.session.run(f"SET time_permissions.now = '{TODAY} 12:00+00'")

    def definition(self, member):
        if not target(member):
            return f"{self.style.property(member)} {TYPES[member]}"
        table = self.style.table(target(member))
        return f"{self.style.relation(member)} {self.style.type} REFERENCES {table} INITIALLY DEFERRED"

    def key(self, number):
        return number and (UUID(int=number) if self.style.type == "uuid" else number)

    def insert(self, entity, number, record):
        values = [literal(self.key(number), self.style.type), "NULL"]
        for member, value in record.items():
            values.append(
                literal(self.key(value), self.style.type) if target(member) else literal(value, TYPES[member])
            )
        return f"INSERT INTO {self.style.table(entity)} VALUES ({', '.join(values)})"

    def allowed(self, entity, access):
        """The numbers of the rows that the session may read, update, delete, or insert a copy of."""
        table, key, numbers = self.style.table(entity), self.style.key(entity), range(1, len(ROWS[entity]) + 1)
        if access == "read":
            return {int(value) for value in self.session.column(f"SELECT {key} FROM {table}")}
        change = {"update": f"UPDATE {table} SET remark = 'x'", "delete": f"DELETE FROM {table}"}.get(access)
        statements = [
            f"{change} WHERE {key} = '{self.key(number)}'"
            if change
            else self.insert(entity, 99, ROWS[entity][number - 1])
            for number in numbers
        ]
        passed = self.session.column("SELECT attempt(statement) FROM unnest(%s::text[]) statement", [statements])
        return {number for number, changed in zip(numbers, passed, strict=True) if changed}


ATTEMPT = """
    CREATE FUNCTION attempt(statement text) RETURNS boolean LANGUAGE plpgsql AS $$
    DECLARE changed integer := 0;
    BEGIN
        EXECUTE statement;
        GET DIAGNOSTICS changed = ROW_COUNT;
        RAISE 'undo';
    EXCEPTION WHEN raise_exception OR insufficient_privilege THEN
        RETURN changed = 1;
    END $$
"""


@pytest.fixture(scope="module", params=[pytest.param(name, id=name) for name in STYLES])
def firm(request, cluster, shared):
    with Database(cluster) as db:
        yield Firm(db, STYLES[request.param])


def page(shared, number):
    [path] = (shared / "spec").glob(f"{number}-*")
    return path.read_text("utf-8")


@pytest.fixture(scope="module")
def guide(shared):
    """The code blocks of the permissions guide, in order, each with its comments."""
    starts = r"-- |/\* |:Iif\(|'User' In|Current\.APP_Department In"
    text = dedent(page(shared, "001").split("\n", 1)[1])
    return [block for block in re.split(r"\n[ ]*\n|\n(?=-- (?:Example|Named Set))", text) if re.match(starts, block)]


def block(guide, *words):
    [found] = [text for text in guide if all(word in text for word in words)]
    return found


def policy(guide, entities):
    """A policy with the guide's sets, and the members and functions that the pages name."""
    document = {
        "version": 1,
        "time_zone": "UTC",
        "users": "APP_UserDetail",
        "sets": {
            "CurrentUserRoles": block(guide, "-- Definition", "APP_UserDetailRole"),
            "APP_MyDepartmentsAsLead": block(guide, "-- Definition", "APP_DepartmentLead"),
            "APP_MyManagedProjects": block(guide, "-- Definition", "APP_Project"),
            "APP_MyProjectsWithTime": block(guide, "Select Distinct"),
            "APP_MyManagedCustomers": block(guide, "From C In"),
        },
        "functions": {
            "GetBookingCompletionDate()": f"#{CUTOFF}#",
            "BookingCompletionDateOfUser(U)": ":GetBookingCompletionDate()",
            "IsFeatureFlagEnabled(Name)": "Name = 'APP_DefaultPermissions'",
        },
        "entities": {
            f"APP_{name}": {"protected": False, "calculated": members} for name, members in CALCULATED.items()
        },
    }
    for name, entity in entities.items():
        document["entities"].setdefault(f"APP_{name}", {}).update(entity, protected=True)
    return document


CALCULATED = {
    **{name: {"IsApproved": "Current.ApprovedTimestampUtc <> Null"} for name in ABSENCES},
    "Timesheet": {"Billed": "Current.Invoice <> Null", "DateActual": ":Date(Current.BeginTime)"},
    "Invoice": {"InvoiceNumberIsSet": "Not :IsNullOrEmpty(Current.InvoiceNumber)"},
}


@dataclass
class Who:
    """A user with roles, and the questions that the rules ask about them."""

    id: int
    roles: list
    system_mode: bool = False

    def has(self, *roles):
        return any(role in self.roles for role in roles)

    def owns(self, row):
        return row.UserDetail.id == self.id

    def leads(self, department):
        return {"UserDetail": self.id, "Department": department.id} in ROWS["DepartmentLead"]

    def manages(self, project):
        return self.id in (project.Manager1.id, project.Manager2.id)


def roles(*codes):
    return lambda who, _: who.has(*codes)


def everybody(*_):
    return True


def nobody(*_):
    return False


def owner(who, row):
    return who.owns(row)


def either(*rules):
    return lambda who, row: any(rule(who, row) for rule in rules)


def as_role(code, rule):
    return lambda who, row: who.has(code) and rule(who, row)


def in_open_period(rule):
    return lambda who, row: row.BeginTime == OPEN and rule(who, row)


def through(member, rule):
    return lambda who, row: rule(who, getattr(row, member))


def unapproved_own(who, row):
    return who.owns(row) and (not row.ApprovedTimestampUtc or row.UserDetail.IsAbsenceApprovalRequired is False)


def unowned(_, row):
    return row.UserDetail.id is None


def myself(who, row):
    return row.id == who.id


def not_own_admin_role(who, row):
    return not (who.owns(row) and row.UserRole.Code == ACCOUNT)


in_my_department = through("Department", Who.leads)
as_lead = as_role(LEAD, through("UserDetail", in_my_department))
as_manager = as_role(MANAGER, through("Project", Who.manages))
reads_attendance = either(roles(HR), as_lead, as_role(USER, owner))
reads_profile = either(owner, unowned)
writes_profile = either(owner, as_role(BASE, unowned))
reads_invoice = either(roles(BILLING, CONTROLLER), as_manager)

# Who may read each entity, and who may write it.
STANDARD = {
    **dict.fromkeys(["Article", "InvoiceNumber"], (roles(BASE, BILLING), roles(BASE, BILLING))),
    **dict.fromkeys(["Company", "Country", "Customer", "Unit"], (everybody, roles(BASE, BILLING))),
    **dict.fromkeys(
        ["Department", "DepartmentLead", "LegalHoliday", "LegalHolidayCalendar"], (everybody, roles(BASE, HR))
    ),
    **dict.fromkeys(
        ["GlobalSettings", "ImportDefinition", "MeansOfTransport", "TemplateQuery"], (everybody, roles(BASE))
    ),
    **dict.fromkeys(["OvertimeCorrection", "VacationEntitlement", "WeeklyHoursOfWork"], (reads_attendance, roles(HR))),
    **dict.fromkeys(ABSENCES, (reads_attendance, in_open_period(either(roles(HR), as_role(USER, unapproved_own))))),
    "CalendarWeekRule": (everybody, nobody),
    "CultureInfo": (everybody, lambda who, _: who.system_mode),
    "FeatureFlag": (everybody, roles(ADMIN)),
    "FormattingProfile": (reads_profile, writes_profile),
    "FormattingProfileColor": (
        through("FormattingProfile", reads_profile),
        through("FormattingProfile", writes_profile),
    ),
    "Invoice": (reads_invoice, roles(BILLING)),
    "InvoiceDetail": (through("Invoice", reads_invoice), roles(BILLING)),
    "Notification": (either(roles(NOTIFIER), owner), roles(NOTIFIER)),
    "NotificationState": (either(roles(NOTIFIER), owner), either(roles(NOTIFIER), owner)),
    "Project": (everybody, roles(BILLING, BASE)),
    "Task": (everybody, either(roles(BILLING, BASE), as_manager)),
    "Timesheet": (
        either(roles(BILLING, HR, CONTROLLER), as_role(USER, either(owner, as_lead, as_manager))),
        in_open_period(either(roles(HR), as_role(USER, owner))),
    ),
    "TimesheetSuggestion": (lambda who, row: who.id in (row.Sender.id, row.Receiver.id), nobody),
    "TimesheetTemplate": (either(roles(BASE), owner), owner),
    "UserDetail": (
        either(
            roles(ACCOUNT, HR, BILLING, BASE, CONTROLLER),
            as_role(USER, either(myself, as_role(LEAD, in_my_department))),
        ),
        either(roles(HR, ACCOUNT), as_role(USER, myself)),
    ),
    "UserDetailRole": (either(roles(ACCOUNT), owner), as_role(ACCOUNT, not_own_admin_role)),
    "UserRole": (everybody, roles(ACCOUNT)),
    "WorkingTimeLimit": (everybody, as_role(HR, lambda _, row: row.IsPreConfigured is False)),
    "WorkingTimeWeight": (everybody, roles(HR)),
}
EXCEPTIONS = {
    ("Project", "update"): either(roles(BILLING, BASE), as_role(MANAGER, Who.manages)),
    ("UserRole", "delete"): lambda _, row: row.Code not in (USER, ADMIN, ACCOUNT, BASE, NOTIFIER),
}
CAST = [
    *(Who(1, [code]) for code in ROLES),
    *(Who(1, [], system_mode=True), Who(1, [USER, LEAD]), Who(1, [USER, MANAGER]), Who(2, [USER]), Who(3, [USER])),
]


def enter(firm, who):
    firm.session.become(firm.key(who.id), who.roles)
    firm.session.run(f"SET time_permissions.system_mode = {who.system_mode}")


def expected(entity, rule, who):
    return {number for number in range(1, len(ROWS[entity]) + 1) if rule(who, related(entity, number))}


def apply_standard_rules(firm, shared, guide):
    rules = re.findall(r"^\| APP_(\w+) \| (\w+) \|[^|]*\| `(.*)` \|$", page(shared, "000"), re.M)
    assert len(rules) == 62
    entities = {}
    for entity, name, condition in rules:
        access = re.match(r"APP_(Read|Insert|Update|Delete)?", name)[1] or "write"
        permissions = entities.setdefault(entity, {"open": ["read"], "permissions": {}})["permissions"]
        permissions[name] = {"access": [access.lower()], "when": condition}
    assert set(entities) == set(STANDARD)
    firm.db.apply(policy(guide, entities))


@pytest.mark.parametrize(
    "access", ["read", *(pytest.param(a, marks=pytest.mark.slow) for a in ["insert", "update", "delete"])]
)
def test_the_standard_rules(firm, shared, guide, access):
    apply_standard_rules(firm, shared, guide)
    for who in CAST:
        enter(firm, who)
        for entity, (reads, writes) in STANDARD.items():
            wanted = expected(entity, reads if access == "read" else EXCEPTIONS.get((entity, access), writes), who)
            if access in ("update", "delete"):
                wanted &= expected(entity, reads, who)
            if (entity, access) == ("UserDetail", "insert") and not who.has(HR, ACCOUNT):
                # A copy of one's own row has another key.
                wanted = set()
            assert firm.allowed(entity, access) == wanted, (entity, who)


def sees_department(who, row):
    return who.leads(row.Department)


def unbilled_own(who, row):
    return who.owns(row) and row.Invoice.id is None


def may_deviate(who, row):
    return myself(who, row) and row.AllowDeviatingBookingCompletionDateUntil != CUTOFF


def booked_on(who, row):
    return any(each["UserDetail"] == who.id and each["Project"] == row.id for each in ROWS["Timesheet"])


def manages_customer(who, row):
    return row.AccountManager.id == who.id


def same_company(who, row):
    return row.Company.id is not None and row.Company.id == related("UserDetail", who.id).Company.id


def assigned(who, row):
    return row.Code in {1: [USER, LEAD, ACCOUNT], 4: [ACCOUNT]}.get(who.id, [])


def assigned_at_any_time(who, row):
    return assigned(who, row) or (who.id == 3 and row.Code in (BILLING, HR))


# For each code block of the guide: an entity to try it on, and the rows that it selects. A query is tried as a set,
# through the member that follows.
GUIDE = [
    ("Invoice", roles(BILLING)),
    ("UserDetail", roles(HR)),
    ("Project", as_role(MANAGER, Who.manages)),
    ("UserDetail", sees_department, "Current.Department"),
    ("UserDetail", sees_department),
    ("Timesheet", either(roles(BILLING, HR), owner)),
    ("Vacation", either(roles(HR), owner)),
    ("Timesheet", either(roles(HR), owner, as_lead)),
    ("Timesheet", either(roles(BILLING), owner, as_manager)),
    ("Timesheet", either(roles(BILLING), owner)),
    ("Timesheet", either(roles(BILLING), unbilled_own)),
    ("UserDetail", either(roles(HR), may_deviate)),
    ("Unit", nobody),
    ("UserRole", assigned, "Current.Code"),
    ("Unit", roles(BILLING)),
    ("Department", Who.leads, "Current"),
    ("UserDetail", sees_department),
    ("Project", Who.manages, "Current"),
    ("Task", through("Project", Who.manages)),
    ("Project", booked_on, "Current"),
    ("UserDetail", either(roles(HR, BILLING), myself)),
    ("Invoice", lambda _, row: row.InvoiceNumber is not None),
    ("Unit", roles(BILLING)),
    ("Unit", roles(LEAD, HR)),
    ("Unit", roles(USER)),
    ("Timesheet", either(roles(BILLING), owner)),
    ("UserDetail", sees_department),
    ("UserDetail", sees_department),
    ("Timesheet", either(roles(BILLING), as_manager)),
    ("UserRole", assigned, "Current.Code"),
    ("Unit", everybody),
    ("Timesheet", either(roles(BILLING), in_open_period(owner))),
    ("Customer", manages_customer, "Current"),
    ("Customer", either(roles(BILLING), manages_customer)),
    ("Customer", either(roles(SYSTEM), same_company)),
]


def check_as_read_permission(firm, guide, text, entity, rule, member=None):
    condition = f"{member} In Set('Tried')" if member else text
    document = policy(guide, {entity: {"permissions": {"Tried": {"access": ["read"], "when": condition}}}})
    if member:
        document["sets"]["Tried"] = text
    firm.db.apply(document)
    for who in [*CAST, Who(4, [USER, LEAD, MANAGER])]:
        enter(firm, who)
        assert firm.allowed(entity, "read") == expected(entity, rule, who), (text, who)


def test_every_expression_and_set_of_the_guide(firm, guide):
    for text, case in zip(guide, GUIDE, strict=True):
        check_as_read_permission(firm, guide, text, *case)


def test_the_role_set_of_the_basics(firm, shared, guide):
    [query] = re.findall(r"^From .*", page(shared, "003"), re.M)
    check_as_read_permission(firm, guide, query, "UserRole", assigned_at_any_time, "Current.Code")


def test_roles_come_from_the_published_set(firm, shared, guide):
    apply_standard_rules(firm, shared, guide)
    for who in [Who(1, [USER, LEAD, ACCOUNT]), Who(2, []), Who(3, []), Who(4, [ACCOUNT])]:
        firm.session.become(firm.key(who.id))
        assert sorted(firm.session.value("SELECT time_permissions.current_roles()")) == sorted(who.roles)
        assert firm.allowed("Timesheet", "read") == expected("Timesheet", STANDARD["Timesheet"][0], who)


def test_the_guide_hides_rates_and_switches_permissions_off(firm, guide):
    rate = {"access": ["read", "write"], "properties": ["APP_HourlyRate"], "when": block(guide, "APP_HourlyRate")}
    closed = {"access": ["read"], "when": "1 = 0", "disabled_when": block(guide, "-- Disable default")}
    entities = {
        "UserDetail": {"open": ["read", "update"], "permissions": {"Rate": rate}},
        "Unit": {"open": ["read"], "permissions": {"Closed": closed}},
    }
    firm.db.apply(policy(guide, entities))
    table, column = firm.style.table("UserDetail"), firm.style.property("HourlyRate")
    enter(firm, Who(1, [HR]))
    assert firm.session.value(f"SELECT count({column}) FROM {table}") == 4
    enter(firm, Who(1, [USER]))
    assert firm.session.value(f"SELECT count({column}) FROM {table}") == 1
    firm.session.refused(f"UPDATE {table} SET {column} = 1")
    assert firm.allowed("Unit", "read") == set()
    firm.db.amend({"functions": {"IsFeatureFlagEnabled(Name)": "1 = 0"}})
    assert firm.allowed("Unit", "read") == {1}
