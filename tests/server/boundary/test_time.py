"""Rules, cached results and plans notice each change that PostgreSQL's own would, and see no state that never was."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.cluster import wait_until

from .world import ask, ask_during, set_up

SERIALIZATION_FAILURE = "40001"
PERIODS = {
    "table": "CREATE TABLE stored (org int); ALTER TABLE stored RENAME TO closed",
    "partition": """
        CREATE TABLE closed (org int) PARTITION BY LIST (org);
        CREATE TABLE stored PARTITION OF closed DEFAULT""",
    "view": "CREATE TABLE stored (org int); CREATE VIEW closed AS TABLE stored",
    "function": """
        CREATE TABLE stored (org int);
        CREATE FUNCTION orgs() RETURNS SETOF int STABLE LANGUAGE plpgsql
            AS 'BEGIN RETURN QUERY SELECT org FROM public.stored; END';
        CREATE VIEW closed AS SELECT * FROM orgs() org""",
}
UNLESS_CLOSED = """
version: 1
users: Person
sets:
  Closed: From C In Closed Select C.Org
entities:
  Doc:
    open: [read]
    permissions:
      Open: {access: [write], when: Current.Org Not In Set('Closed')}
  Memo:
    permissions:
      Open: {access: [read], when: "(From C In Closed Where C.Org >= Current.Org Select Count()) = 0"}
"""
# Each leaves the table's content as it was.
CHANGES = {
    "reload": "TRUNCATE {0}; INSERT INTO {0} VALUES (1)",
    "rewrite": "ALTER TABLE {1} ADD uid uuid DEFAULT gen_random_uuid()",
}
# Each is a statement with its rows, or the SQLSTATE of its refusal.
QUESTIONS = [
    ("DELETE FROM doc WHERE id = 1 RETURNING id", "42501"),
    ("INSERT INTO doc (id, org) VALUES (9, 1) RETURNING id", "42501"),
    ("SELECT id FROM memo", [(3,)]),
    ("SELECT time_permissions.can('delete', 'Doc', 1)", [(False,)]),
    ("UPDATE doc SET title = 'c' WHERE id = 3 RETURNING id", [(3,)]),
]


def closed_org(db, source):
    """Returns Ann's login and the changes to the list of closed organisations, which holds number 1."""
    sql = f"{PERIODS[source]}; INSERT INTO {'closed' if source == 'table' else 'stored'} VALUES (1)"
    role = set_up(db, f"{sql}; CREATE TABLE memo AS SELECT id, org FROM doc", policy=UNLESS_CLOSED)
    tables = {"table": ("closed", "closed"), "partition": ("stored", "closed")}.get(source, ("stored", "stored"))
    undo = f"ALTER TABLE {tables[1]} DROP IF EXISTS uid"
    return role, {name: f"{undo if name == 'rewrite' else ''}; {sql.format(*tables)}" for name, sql in CHANGES.items()}


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("source", PERIODS)
def test_a_table_that_is_being_reloaded_does_not_look_empty(db, source, change, isolation):
    role, changes = closed_org(db, source)
    ann = db.connect(role)
    wrong = {}
    for question, expected in QUESTIONS:
        ann.run(f"BEGIN ISOLATION LEVEL {isolation}")
        during = ask_during(db, changes[change], ann, question)
        ann.run("ROLLBACK")
        if (during.sqlstate or during.rows) not in (expected, SERIALIZATION_FAILURE):
            wrong[question] = during
        with ann.rolled_back():
            again = ask(ann, question)
        assert (again.sqlstate or again.rows) == expected
    assert wrong == {}


@pytest.mark.parametrize("isolation", ["REPEATABLE READ", "SERIALIZABLE"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("source", ["table", "partition"])
def test_a_table_that_was_reloaded_since_the_snapshot_does_not_look_empty(db, source, change, isolation):
    role, changes = closed_org(db, source)
    ann = db.connect(role)
    for question, expected in QUESTIONS:
        ann.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT 1")
        db.admin.run(changes[change])
        answer = ask(ann, question)
        assert (answer.sqlstate or answer.rows) in (expected, SERIALIZATION_FAILURE), question
        ann.run("ROLLBACK")


def test_a_table_that_really_was_emptied_counts_as_empty(db):
    role, _ = closed_org(db, "table")
    ann = db.connect(role)
    assert ann.column("SELECT id FROM memo") == [3]
    ann.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TRUNCATE closed")
    assert ann.column("SELECT id FROM memo ORDER BY id") == [1, 2, 3]
    ann.run("ROLLBACK")
    db.admin.run("TRUNCATE closed")
    assert ann.column("DELETE FROM doc WHERE id = 1 RETURNING id") == [1]


MEMBERSHIPS = """
    CREATE TABLE membership (person_id int, doc_id int) PARTITION BY LIST (doc_id);
    CREATE TABLE first PARTITION OF membership FOR VALUES IN (1);
    CREATE TABLE second PARTITION OF membership FOR VALUES IN (2);
    INSERT INTO membership VALUES (1, 1), (1, 2);
"""
BY_MEMBERSHIP = """
version: 1
users: Person
sets:
  Mine: From M In Membership Where M.PersonId = Environment.CurrentUser.Id Select M.DocId
entities:
  Doc:
    permissions:
      Member: {access: [read], when: Current.Id In Set('Mine')}
"""
KEYS = "SELECT id FROM doc ORDER BY id"


def leave_detach_pending(db):
    """The first step of the detach commits, and the second is cancelled while it waits for a reader."""
    with ThreadPoolExecutor(1) as background, db.connect() as reader, db.connect() as migration:
        pid = migration.info.backend_pid
        with reader.transaction():
            reader.run("TABLE membership")
            detach = background.submit(ask, migration, "ALTER TABLE membership DETACH PARTITION second CONCURRENTLY")
            wait_until(lambda: db.admin.value("SELECT pg_blocking_pids(%s) <> '{}'", [pid]), "the detach waits")
            db.admin.run("SELECT pg_cancel_backend(%s)", [pid])
            assert detach.result().sqlstate == "57014"


@pytest.mark.parametrize("prepare", [False, True])
def test_a_result_from_before_a_pending_detach_is_not_used_after_it(db, prepare):
    ann = db.connect(set_up(db, MEMBERSHIPS, policy=BY_MEMBERSHIP))

    def keys():
        return [key for (key,) in ann.execute(KEYS, prepare=prepare)]

    assert keys() == [1, 2]
    ann.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    leave_detach_pending(db)
    assert keys() == [1, 2]
    ann.run("COMMIT")
    assert ann.column("SELECT doc_id FROM membership") == [1]
    assert keys() == [1]
    db.admin.run("ALTER TABLE membership DETACH PARTITION second FINALIZE")
    assert keys() == [1]
    db.admin.run("ALTER TABLE membership ATTACH PARTITION second FOR VALUES IN (2)")
    assert keys() == [1, 2]


FOR_USER_2 = """
version: 1
users: Person
entities:
  Doc:
    open: [read]
    permissions:
      Secret: {access: [read], properties: [Secret], when: Environment.CurrentUser.Id = 2}
"""


@pytest.mark.parametrize(
    ("expression", "change", "outcome"),
    [
        ("secret::short", "ALTER DOMAIN short ADD CHECK (length(VALUE) < 5)", "23514"),
        ("secret::nested", "ALTER DOMAIN short ADD CHECK (length(VALUE) < 5)", "23514"),
        ("nullif(secret, secret)::short", "ALTER DOMAIN short SET NOT NULL", "23502"),
        ("shown(secret)", "CREATE OR REPLACE FUNCTION shown(text) RETURNS text RETURN 'new'", [("new",)]),
    ],
)
def test_the_plan_for_another_kind_of_user_notices_a_changed_type_or_function(db, expression, change, outcome):
    types = (
        "CREATE DOMAIN short AS text; CREATE DOMAIN nested AS short; CREATE FUNCTION shown(text) RETURNS text RETURN $1"
    )
    set_up(db, types, policy=FOR_USER_2)
    query = f"SELECT CASE WHEN secret IS NOT NULL THEN {expression} END FROM doc WHERE id = 2"
    app = db.as_user(1)
    app.run(f"PREPARE p AS {query}")
    assert app.value("EXECUTE p") is None
    assert app.become(2).rows("EXECUTE p") == app.rows(query)
    db.admin.run(change)
    for statement in ("EXECUTE p", query):
        answer = ask(app, statement)
        assert (answer.sqlstate or answer.rows) == outcome, statement


UNTIL = """
version: 1
users: Person
entities:
  Offer:
    permissions:
      Open: {access: [read], when: "Current.Until > :Now()"}
"""


@pytest.mark.parametrize("ending", ["COMMIT", "ROLLBACK", "COMMIT AND CHAIN"])
@pytest.mark.parametrize("caller", ["DO $${}$$", "CREATE PROCEDURE mine.p() LANGUAGE plpgsql AS $${}$$"])
def test_the_clock_moves_on_in_a_new_transaction_of_a_procedure(db, caller, ending):
    ann = db.connect(set_up(db, "CREATE TABLE offer (id int PRIMARY KEY, until timestamptz)", policy=UNTIL))
    statement = caller.format(f"""
        BEGIN
            PERFORM FROM offer;
            PERFORM pg_advisory_xact_lock(1);
            {ending};
            RAISE NOTICE '%', ARRAY(SELECT id FROM offer);
        END
    """)
    if statement.startswith("CREATE"):
        ann.run(statement)
        statement = "CALL mine.p()"
    # The first offer ends after the procedure has started, and before its second transaction does.
    blocked = f"SELECT pg_blocking_pids({ann.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor(1) as background, db.connect() as holder:
        with holder.transaction():
            holder.run("SELECT pg_advisory_xact_lock(1)")
            answer = background.submit(ask, ann, statement)
            wait_until(lambda: db.admin.value(blocked), "the procedure waits")
            holder.run("INSERT INTO offer VALUES (1, clock_timestamp()), (2, 'infinity')")
        assert [notice["message_primary"] for notice in answer.result().notices] == ["{2}"]
