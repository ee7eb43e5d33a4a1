"""Documents that a whole organisation may read and edit, with properties that only their owner and HR may see.

Everything that Ann must not learn contains `HIDDEN` or a number from 7701 to 7709.
"""

import re

ANN, BEN, CY, HAL = 1, 2, 3, 4

PEOPLE = """
    CREATE TABLE person (id int PRIMARY KEY, name text, org_id int);
    CREATE TABLE person_role (person_id int REFERENCES person, code text);
    INSERT INTO person VALUES (1, 'Ann', 1), (2, 'Ben', 1), (3, 'Cy', 2), (4, 'Hal', 1);
    INSERT INTO person_role VALUES (4, 'Hr');
"""

COLUMNS = "id int PRIMARY KEY, org_id int, owner_id int, gone int, title text, secret text, rate int"
SHUFFLED = "rate int, secret text, title text, owner_id int, org_id int, id int NOT NULL"

# Dropped and reordered columns give a column another number in each table.
LAYOUTS = {
    "plain": f"CREATE TABLE doc ({COLUMNS}); ALTER TABLE doc DROP gone;",
    "partitioned": f"""
        CREATE TABLE doc ({COLUMNS}) PARTITION BY RANGE (id);
        ALTER TABLE doc DROP gone;
        CREATE TABLE doc_low PARTITION OF doc FOR VALUES FROM (MINVALUE) TO (2);
        CREATE TABLE doc_high ({SHUFFLED});
        ALTER TABLE doc ATTACH PARTITION doc_high DEFAULT;
    """,
}

ROWS = """
    INSERT INTO doc (id, org_id, owner_id, title, secret, rate) VALUES
        (1, 1, 1, 'plan', 'mine', 10),
        (2, 1, 2, 'budget', 'HIDDEN-ben', 7702),
        (3, 2, 3, 'HIDDEN-title', 'HIDDEN-cy', 7703),
        (4, 1, 1, 'notes', NULL, 40),
        (5, 1, 2, 'draft', NULL, NULL),
        (6, 1, NULL, 'orphan', 'HIDDEN-nobody', 7706);
    CREATE INDEX doc_secret ON doc (secret);
    CREATE INDEX doc_rate ON doc (rate, id);
    CREATE INDEX doc_lower_secret ON doc (lower(secret));
    CREATE INDEX doc_expensive ON doc (id) WHERE rate > 7000;
"""

ANN_SEES = [
    (1, 1, 1, "plan", "mine", 10),
    (2, 1, 2, "budget", None, None),
    (4, 1, 1, "notes", None, 40),
    (5, 1, 2, "draft", None, None),
    (6, 1, None, "orphan", None, None),
]
ANN_SECRETS = [(row[0], row[4]) for row in ANN_SEES]

POLICY = """
version: 1
users: Person
sets:
  CurrentUserRoles: From R In PersonRole Where R.Person = Environment.CurrentUser.PersonUuid Select New With { R.Code }
entities:
  Doc:
    permissions:
      Colleagues:
        access: [read, write]
        when: Current.OrgId = Environment.CurrentUser.OrgId Or 'Hr' In Set('CurrentUserRoles')
      Confidential:
        access: [read]
        properties: [Secret, Rate]
        when: Current.OwnerId = Environment.CurrentUser.PersonUuid Or 'Hr' In Set('CurrentUserRoles')
"""


def set_up(db, layout="plain", sql="", overlay=None):
    """The application's role may also create objects, in the schema `mine`."""
    db.admin.run(PEOPLE + LAYOUTS[layout] + ROWS + sql)
    db.admin.run(f"CREATE SCHEMA mine AUTHORIZATION {db.app_role}")
    db.apply(POLICY, *([overlay] if overlay else []))
    return db


def shows_hidden(*things):
    return bool(re.search(r"HIDDEN|(?<![\w.])770\d(?![\w.])", repr(things)))


def fields_of(error):
    """All that a client learns from an error."""
    names = "sqlstate message_primary message_detail message_hint context schema_name table_name column_name"
    return {name: getattr(error, name) for name in names.split()}


def copied(session, source):
    with session.cursor().copy(f"COPY {source} TO STDOUT") as copy:
        return sorted(copy.rows(), key=repr)
