"""A small firm whose policy has a relation, a set, a mask and an action, and what each of its people may see."""

from psycopg.sql import SQL, Identifier

ANN, BOB, CEM, DAN = 1, 2, 3, 4

PEOPLE = """
    CREATE TABLE person (id int PRIMARY KEY, name text NOT NULL);
    CREATE TABLE person_role (person_id int REFERENCES person, code text, PRIMARY KEY (person_id, code));
    CREATE TABLE project (id int PRIMARY KEY, name text NOT NULL, manager_id int REFERENCES person);
    INSERT INTO person VALUES (1, 'Ann'), (2, 'Bob'), (3, 'Cem'), (4, 'Dan');
    INSERT INTO person_role VALUES (3, 'Billing');
    INSERT INTO project VALUES (1, 'Bridge', 2), (2, 'Tunnel', NULL);
"""
TIMESHEET_TABLE = """
    CREATE TABLE timesheet (
        id int PRIMARY KEY,
        person_id int NOT NULL REFERENCES person,
        project_id int REFERENCES project,
        hours int NOT NULL,
        rate int
    )
"""
TIMESHEETS = "INSERT INTO timesheet VALUES (1, 1, 1, 8, 110), (2, 1, 2, 4, 120), (3, 2, 2, 6, 130), (4, 4, 1, 2, 140);"
PLAIN = f"{PEOPLE} {TIMESHEET_TABLE}; {TIMESHEETS}"
PARTITIONED = f"""
    {PEOPLE} {TIMESHEET_TABLE} PARTITION BY RANGE (id);
    CREATE TABLE timesheet_low PARTITION OF timesheet FOR VALUES FROM (1) TO (3);
    CREATE TABLE timesheet_high PARTITION OF timesheet FOR VALUES FROM (3) TO (100);
    {TIMESHEETS}
"""

POLICY = """
version: 1
users: Person
sets:
  CurrentUserRoles: >
    From R In PersonRole Where R.Person = Environment.CurrentUser.PersonUuid Select New With { R.Code }
actions:
  Impersonate:
    when: >
      'Billing' In Set('CurrentUserRoles')
entities:
  Project:
    open: [read]
  Timesheet:
    permissions:
      Own:
        access: [read, write]
        when: Current.Person = Environment.CurrentUser.PersonUuid
        message: Only your own.
      Managed:
        access: [read]
        when: Current.Project.Manager = Environment.CurrentUser.PersonUuid
      Billing:
        access: [read]
        when: >
          'Billing' In Set('CurrentUserRoles')
      Rates:
        access: [read]
        properties: [Rate]
        when: >
          'Billing' In Set('CurrentUserRoles') Or Current.Project.Manager = Environment.CurrentUser.PersonUuid
"""
NO_MASKS = "entities: {Timesheet: {permissions: {Rates: null}}}"
NO_MANAGERS = "entities: {Timesheet: {permissions: {Managed: null}}}"

RATES = "SELECT id, rate FROM timesheet ORDER BY id"
IDS = "SELECT id FROM timesheet ORDER BY id"
SEEN = {
    None: [],
    ANN: [(1, None), (2, None)],
    BOB: [(1, 110), (3, None), (4, 140)],
    CEM: [(1, 110), (2, 120), (3, 130), (4, 140)],
    DAN: [(4, None)],
}


def install(db, schema=PLAIN):
    db.admin.run(schema)
    db.apply(POLICY)
    db.grant_tables(db.app_role)
    return db


def seen_by_each(session, query=RATES):
    return {user: session.become(user).rows(query) for user in SEEN}


def assert_protected(session):
    """Checks reads, masks, writes and TRUNCATE through an application's session, and changes nothing."""
    assert seen_by_each(session) == SEEN
    with session.become(BOB).rolled_back():
        assert session.run("UPDATE timesheet SET hours = 1 WHERE id = 3") == 1
        session.refused("UPDATE timesheet SET hours = 1 WHERE id = 1")
        session.refused("DELETE FROM timesheet WHERE id = 1")
        session.refused("INSERT INTO timesheet (id, person_id, hours) VALUES (9, 1, 1)")
        session.refused("TRUNCATE timesheet")


def mapped_login(db, name, user_id, options=""):
    role = db.role(name, options)
    db.admin.run(SQL("GRANT SELECT ON ALL TABLES IN SCHEMA public TO {}").format(Identifier(role)))
    db.admin.run("SELECT time_permissions.map_login(%s, %s::text)", [role, str(user_id)])
    return role


def export(session):
    return session.value("SELECT time_permissions.export()")


def reapply_after_rename(session):
    """The policy is the same, and only the SQL that is generated from it takes the new names, once."""
    assert {kind for _, kind, _ in reapply(session)} <= {"generated functions", "table"}
    assert reapply(session) == []


def reapply(session):
    """Applies the exported policy, and returns the changes."""
    return session.rows("SELECT * FROM time_permissions.apply(time_permissions.export())")
