"""Questions that are drawn from a database's own policy and rows, and the answers that a database gives to them."""

import random
import re
from collections import Counter
from contextlib import ExitStack
from typing import NamedTuple

import psycopg
from psycopg.sql import SQL, Identifier, Literal
from psycopg.types.json import Jsonb

USERS = 5
ROWS_FOR_EACH_USER = 12
# An action's result may hold the time, or the key of a row that it has made.
UNREPEATABLE = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+|[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f-]{21}")
RECORDS = [
    "SELECT time_permissions.export()",
    "SELECT logged_at, event, object, login, real_user, acting_user, reason, version, difference, detail"
    " FROM time_permissions.history",
    "SELECT logged_at, event, object, login, real_user, acting_user, reason, detail FROM time_permissions.audit_log",
    "SELECT version, applied_at, applied_by, author, reason, document, difference FROM time_permissions.policy_version",
    "SELECT role::text, user_id FROM time_permissions.login_mapping",
]
WRITABLE_COLUMNS = """
    SELECT attname::text, atthasdef OR attidentity <> '' FROM pg_attribute
    WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = '' AND attidentity <> 'a'
    ORDER BY attnum
"""


class Question(NamedTuple):
    kind: str
    role: str
    user: str | None
    sql: str


class Refusal(NamedTuple):
    """A release may reword a message, so only the SQLSTATE counts."""

    sqlstate: str


def statement(text, *parts):
    """Fills in the parts, of which those that are not SQL already are literals."""
    return SQL(text).format(*parts).as_string()


def draw_questions(db, users, mapped_role, auditor):
    """For some users, the application asks about every table, and about some rows. So does a mapped role."""
    dice = random.Random(0)
    entities = db.admin.rows("SELECT entity, relation::text, key FROM time_permissions.entities ORDER BY 1")
    actions = db.admin.rows("SELECT entity, action, function IS NOT NULL FROM time_permissions.actions ORDER BY 1, 2")
    rows = {
        entity: db.admin.column(f"SELECT to_jsonb(t) FROM {table} t ORDER BY t::text") for entity, table, _ in entities
    }
    filled = [each for each in entities if rows[each[0]]]
    with_actions = [each for each in filled if any(entity == each[0] for entity, *_ in actions)]
    askers = [(db.app_role, user) for user in [*users[: USERS - 1], users[-1], None]] + [(mapped_role, None)]

    questions = [Question("record", auditor, None, sql) for sql in RECORDS]
    for role, user in askers:
        asked = [("identity", "SELECT time_permissions.current_user_id(), time_permissions.current_roles()")]
        asked += [("read", f"TABLE {table}") for _, table, _ in entities]
        asked += [
            ("can", statement("SELECT time_permissions.can({})", action)) for entity, action, _ in actions if not entity
        ]
        for entity, table, key in with_actions + dice.choices(filled, k=ROWS_FOR_EACH_USER):
            columns = dict(db.admin.rows(WRITABLE_COLUMNS, [table]))
            row = dice.choice(rows[entity])
            asked += about_writes(SQL(table), key, columns, row, dice)
            asked += about_decisions(entity, [row[name] for name in key], actions, dice)
        questions += [Question(kind, role, user, sql) for kind, sql in asked]
    return questions


def about_writes(table, key, columns, row, dice):
    def names(listed):
        return SQL(", ").join(map(Identifier, listed))

    def values(listed):
        return SQL("SELECT {} FROM jsonb_populate_record(NULL::{}, {})").format(names(listed), table, Jsonb(row))

    that_row = SQL("({}) = ({})").format(names(key), values(key))
    given = [name for name, has_default in columns.items() if not (has_default and name in key)]
    changed = [dice.choice(given)]
    return [
        ("write", statement("INSERT INTO {} ({}) {}", table, names(given), values(given))),
        ("write", statement("UPDATE {} SET ({}) = ({}) WHERE {}", table, names(changed), values(changed), that_row)),
        ("write", statement("DELETE FROM {} WHERE {}", table, that_row)),
    ]


def about_decisions(entity, key_values, actions, dice):
    key = Literal(str(key_values[0])) if len(key_values) == 1 else Literal(Jsonb(key_values))
    own_actions = {action: has_function for owner, action, has_function in actions if owner == entity}
    accesses = ["read", "insert", "update", "delete", *own_actions]
    explain = "SELECT level, access, permission, result FROM time_permissions.explain({}, {}, {})"
    return [
        *(("can", statement("SELECT time_permissions.can({}, {}, {})", access, entity, key)) for access in accesses),
        ("explain", statement(explain, dice.choice(accesses), entity, key)),
        *(
            ("action", statement("SELECT time_permissions.execute({}, {}, {})::text", action, entity, key))
            for action, has_function in own_actions.items()
            if has_function
        ),
    ]


def answers(db, questions, now):
    """Asks each question at the time `now`, and undoes what it changes."""
    with ExitStack() as stack:
        sessions = {}
        for role, user in dict.fromkeys((question.role, question.user) for question in questions):
            session = sessions[role, user] = stack.enter_context(db.connect(role))
            session.run("SELECT set_config('time_permissions.now', %s, false)", [now])
            if user is not None:
                session.become(user)
        return {question: answer(sessions[question.role, question.user], question) for question in questions}


def answer(session, question):
    try:
        with session.rolled_back():
            if question.kind == "write":
                return session.run(question.sql)
            rows = session.rows(question.sql)
    except psycopg.Error as error:
        if error.sqlstate is None:
            raise
        return Refusal(error.sqlstate)
    return UNREPEATABLE.sub("?", rows[0][0] or "") if question.kind == "action" else sorted(rows, key=repr)


def outcomes(recorded):
    """How often each kind of question was `allowed`, `refused`, or answered with `nothing`."""

    def outcome(given):
        if isinstance(given, Refusal):
            return "refused" if given.sqlstate == "42501" else given.sqlstate
        return "nothing" if given in (0, [], [(False,)]) else "allowed"

    return Counter((question.kind, outcome(given)) for question, given in recorded.items())
