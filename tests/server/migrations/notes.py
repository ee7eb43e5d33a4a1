"""Notes that their authors and the editors can read, of which only editors see the secret."""

import psycopg

ANN, BOB, EDITOR = 1, 2, 3
CLOSED = "55000"

ROWS = "(VALUES (1, 1, 'of ann', 'secret'), (2, 2, 'of bob', 'secret')) v (id, author_id, body, secret)"
SCHEMA = f"""
    CREATE TABLE person (id int PRIMARY KEY);
    CREATE TABLE editor (person_id int);
    CREATE TABLE note (id int PRIMARY KEY, author_id int, body text, secret text);
    INSERT INTO person VALUES (1), (2), (3);
    INSERT INTO editor VALUES (3);
    INSERT INTO note SELECT * FROM {ROWS};
"""
POLICY = """
version: 1
users: Person
sets:
  Editors: From E In Editor Select E.PersonId
entities:
  Note:
    permissions:
      Own: {access: [read, write], when: Current.AuthorId = Environment.CurrentUser.Id}
      Edit: {access: [read], when: Environment.CurrentUser.Id In Set('Editors')}
      Secret: {access: [read], properties: [Secret], when: Environment.CurrentUser.Id In Set('Editors')}
"""
SEEN = {None: [], ANN: [(1, None)], BOB: [(2, None)], EDITOR: [(1, "secret"), (2, "secret")]}


def install(db, *amendments):
    """The application may use every table that the superuser creates, now or later."""
    db.admin.run(f"ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO {db.app_role}; {SCHEMA}")
    db.apply(POLICY, *amendments)
    return db


def seen(app, table="note"):
    """What each user reads, or the SQLSTATE if that fails."""
    try:
        return {user: app.become(user).rows(f"SELECT id, secret FROM {table} ORDER BY id") for user in SEEN}
    except psycopg.Error as error:
        return error.sqlstate


def follow(session, hint):
    """Runs the statement that a hint ends with."""
    session.run(hint[min(at for word in ("SELECT ", "ALTER ") if (at := hint.find(word)) >= 0) :])


def errors(db):
    return db.admin.rows("SELECT code, object FROM time_permissions.lint() WHERE severity = 'error'")
