"""A small office whose rules have one of everything."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from psycopg.types.json import Jsonb

from harness import Database, Session

ANN, BOB, LEA, HAL, OLD, NEW, GONE = range(1, 8)
"""Two employees, their lead, HR, a former and a future HR, and a disabled user."""

TABLES = """
    CREATE TABLE team (id int PRIMARY KEY, lead_id int);
    CREATE TABLE person (id int PRIMARY KEY, team_id int REFERENCES team, enabled bool NOT NULL DEFAULT true);
    CREATE TABLE assignment (person_id int NOT NULL REFERENCES person, role text, starts date, ends date);
    CREATE TABLE flag (name text PRIMARY KEY);
    CREATE TABLE sheet (
        id int PRIMARY KEY, person_id int REFERENCES person, hours int, rate int DEFAULT 10, closed bool DEFAULT false);
    CREATE TABLE memo (id uuid PRIMARY KEY, body text);
    CREATE TABLE pair (a int, b text, person_id int REFERENCES person, PRIMARY KEY (a, b));
    CREATE INDEX ON team (lead_id);
    CREATE INDEX ON person (team_id);
    CREATE INDEX ON assignment (person_id);
    CREATE INDEX ON sheet (person_id);
    CREATE INDEX ON pair (person_id);
    INSERT INTO team VALUES (1, 3), (2, NULL);
    INSERT INTO person VALUES (1, 1), (2, 2), (3, 1), (4, 2), (5, 2), (6, 2);
    INSERT INTO person VALUES (7, 2, false);
    INSERT INTO assignment VALUES
        (3, 'Lead', NULL, NULL), (4, 'HR', '2001-01-01', NULL), (5, 'HR', NULL, '2001-01-01'),
        (6, 'HR', '2999-01-01', NULL), (7, 'HR', NULL, NULL);
    INSERT INTO sheet VALUES
        (1, 1, 8, 7701, false), (2, 1, 4, 7702, true), (3, 2, 6, 7703, false), (4, NULL, 1, 7704, NULL);
    INSERT INTO memo VALUES ('00000000-0000-0000-0000-000000000001', 'hello');
    INSERT INTO pair VALUES (1, 'x', 1), (1, 'y', 2);
"""
MEMO = "00000000-0000-0000-0000-000000000001"
POLICY = """
version: 1
users: Person
user_enabled: Current.Enabled
sets:
  CurrentUserRoles: >
    From A In Assignment Where A.Person = :Me()
      And (A.Starts = Null Or A.Starts <= :Today()) And (A.Ends = Null Or A.Ends >= :Today())
    Select A.Role
  LedTeams: From T In Team Where T.LeadId = :Me() Select T.Id
  Flags: From F In Flag Select F.Name
functions:
  Me(): Environment.CurrentUser.Id
  Is(Role): Role In Set('CurrentUserRoles')
actions:
  Impersonate: {when: ":Is('HR')", message: Only HR may.}
entities:
  Sheet:
    permissions:
      Own: {access: [read, write], when: "Current.Person = :Me()", message: It is not yours.}
      Led: {access: [read], when: ":Is('Lead') And Current.Person.Team In Set('LedTeams')"}
      Staff: {access: [read, update], when: ":Is('HR')"}
      Holiday: {access: [read], when: Current.Hours > 0, disabled_when: "'holiday' Not In Set('Flags')"}
      Open: {access: [write], restrictive: true, when: Current.Closed = False, message: It is closed.}
      SeeRate: {access: [read], properties: [Rate], when: ":Is('HR')"}
      SetRate: {access: [insert, update], properties: [Rate], when: ":Is('HR')"}
    actions:
      Approve: {when: ":Is('Lead') And Current.Hours < 5"}
  Memo: {open: [read]}
  Pair:
    permissions:
      Own: {access: [read], when: "Current.Person = :Me()"}
  Assignment:
    permissions:
      Own: {access: [read], when: "Current.Person = :Me()"}
  Team:
    permissions:
      Led: {access: [read], when: "Current.LeadId = :Me()"}
  Person: {open: [read]}
  Flag: {open: [read]}
"""


def set_up(db: Database, *overlays: Any) -> Database:
    db.admin.run(TABLES)
    db.apply(POLICY, *overlays)
    return db


def administrator(db: Database, *functions: str, owns: bool = True) -> Session:
    """A session of a new role that is no superuser, and is granted these functions."""
    role = db.role("administrator")
    db.admin.run(f"GRANT SET ON PARAMETER time_permissions.user_id TO {role}")
    signatures = "SELECT oid::regprocedure::text FROM pg_proc WHERE pronamespace = 'time_permissions'::regnamespace"
    for signature in db.admin.column(f"{signatures} AND proname = ANY (%s)", [list(functions)]):
        db.admin.run(f"GRANT EXECUTE ON FUNCTION {signature} TO {role}")
    for table in db.admin.column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'") if owns else []:
        db.admin.run(f"ALTER TABLE {table} OWNER TO {role}")
    return db.connect(role)


@contextmanager
def acting_as(session: Session, user: object) -> Iterator[Session]:
    with session.rolled_back():
        session.run("SELECT time_permissions.act_as(%s::text)", [str(user)])
        yield session


def _arguments(access: str, entity: Any = None, key: Any = None, prop: Any = None, new_row: Any = None) -> list[Any]:
    return [access, entity, None if key is None else str(key), prop, None if new_row is None else Jsonb(new_row)]


def can(session: Session, *question: Any, **more: Any) -> bool:
    return bool(session.value("SELECT time_permissions.can(%s, %s, %s::text, %s, %s)", _arguments(*question, **more)))


def explain(session: Session, *question: Any, **more: Any) -> list[dict[str, Any]]:
    sql = "SELECT * FROM time_permissions.explain(%s, %s, %s::text, %s, %s)"
    return session.dicts(sql, _arguments(*question, **more))


def who_can(session: Session, *question: Any, **more: Any) -> list[str]:
    return session.column("SELECT time_permissions.who_can(%s, %s, %s::text, %s)", _arguments(*question, **more)[:4])
