"""Three documents, of which Ann reads one whole, one with a masked value and one not at all."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import psycopg

from harness.cluster import wait_until

# Every value that Ann may not read contains this word.
MARK = "HIDDEN"
TABLES = """
    CREATE TABLE person (id int PRIMARY KEY);
    INSERT INTO person VALUES (1), (2);
    CREATE TABLE doc (id int PRIMARY KEY, org int, owner_id int, title text, secret text);
    INSERT INTO doc VALUES (1, 1, 1, 'a', 'mine'), (2, 1, 2, 'b', 'HIDDEN-value'), (3, 2, 2, 'HIDDEN-row', 'x');
"""
POLICY = """
version: 1
users: Person
entities:
  Doc:
    permissions:
      Org: {access: [read, write], when: Current.Org = 1 Or Current.OwnerId = Environment.CurrentUser.Id}
      Secret: {access: [read], properties: [Secret], when: Current.OwnerId = Environment.CurrentUser.Id}
"""
SECRETS = "SELECT id, secret FROM doc ORDER BY id"
ANN_SEES = [(1, "mine"), (2, None)]
FIELDS = ("sqlstate", "message_primary", "message_detail", "message_hint", "context", "internal_query")


def set_up(db, sql="", *overlays, policy=POLICY):
    """Returns the login of Ann, who is user 1. She owns the schema `mine`, and is granted all tables."""
    ann = db.role("ann")
    db.admin.run(f"{TABLES}; CREATE SCHEMA mine AUTHORIZATION {ann}; {sql}")
    db.apply(policy, *overlays)
    db.grant_tables(ann)
    db.admin.run("SELECT time_permissions.map_login(%s, 1)", [ann])
    return ann


def action(name, function):
    """An overlay with an action that anyone may execute on a document that they can read."""
    return {"entities": {"Doc": {"actions": {name: {"when": "1 = 1", "function": f"public.{function}"}}}}}


@dataclass
class Answer:
    """All that a statement told the client."""

    rows: list | None
    error: dict | None
    notices: list

    @property
    def sqlstate(self):
        return self.error and self.error["sqlstate"]

    @property
    def leaks(self):
        return MARK in repr(self)


def fields(diagnostic):
    return {name: getattr(diagnostic, name) for name in FIELDS}


def ask(session, sql):
    notices = []

    def keep(diagnostic):
        notices.append(fields(diagnostic))

    session.add_notice_handler(keep)
    try:
        cursor = session.execute(sql)
        while cursor.nextset():
            pass
        return Answer(cursor.fetchall() if cursor.description else [], None, notices)
    except psycopg.Error as error:
        assert error.sqlstate, error
        return Answer(None, fields(error.diag), notices)
    finally:
        session.remove_notice_handler(keep)


def ask_during(db, change, session, sql):
    """Starts `sql` while another session has made `change`, which commits once `sql` waits for it or has ended."""
    blocked = f"SELECT pg_blocking_pids({session.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor(1) as background, db.connect() as other:
        with other.transaction():
            other.run(change)
            answer = background.submit(ask, session, sql)
            wait_until(lambda: answer.done() or db.admin.value(blocked), "the statement waits or ends")
        return answer.result()
