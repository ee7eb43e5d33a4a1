"""What was made with permission checks off is of no use with them on, and the other way round."""

import pytest

from harness import Cluster, Database
from harness.cluster import wait_until

from .world import ANN_SEES, MARK, SECRETS, action, ask, set_up

# A FOR loop fetches ten rows ahead, so its cursor needs more than that to have any left.
CURSORS = """
    INSERT INTO doc SELECT n, 2, 2, 'HIDDEN-row', 'HIDDEN-' || n FROM generate_series(4, 13) n;
    CREATE TABLE journal (note text);
    CREATE FUNCTION recount(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
    DECLARE r record; n int := 0;
    BEGIN
        FOR r IN SELECT * FROM doc LOOP n := n + 1; INSERT INTO journal VALUES ('counted'); END LOOP;
        RETURN to_jsonb(n);
    END $$;
"""
PEEK = """
    CREATE FUNCTION peek(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
    DECLARE c refcursor := 'c'; r record;
    BEGIN {}; RETURN to_jsonb(true); END $$
"""
OPENINGS = {
    "not yet read": "OPEN c FOR SELECT * FROM doc",
    "partly read": "OPEN c FOR SELECT * FROM doc; FETCH c INTO r",
    "dynamic": "OPEN c FOR EXECUTE 'SELECT * FROM doc'",
    "held": "EXECUTE 'DECLARE c CURSOR WITH HOLD FOR SELECT * FROM doc'",
    "stored result": "OPEN c FOR UPDATE doc SET org = org RETURNING *; FETCH c INTO r",
    "values only": "SELECT * INTO r FROM doc WHERE id = 2; OPEN c FOR SELECT r.secret",
}
READINGS = [
    "FETCH ALL c",
    "COMMIT; FETCH ALL c",
    "SELECT cursor_to_xml('c', 20, false, false, '')",
    "DO $$DECLARE c refcursor := 'c'; r record; BEGIN FETCH c INTO r; FETCH c INTO r; RAISE NOTICE '%', r; END$$",
]


@pytest.mark.parametrize("opening", OPENINGS)
def test_a_cursor_that_an_action_leaves_open_shows_nothing(db, opening):
    role = set_up(db, PEEK.format(OPENINGS[opening]), action("Peek", "peek"))
    for reading in READINGS:
        ann = db.connect(role)
        assert ann.value("BEGIN; SELECT time_permissions.execute('Peek', 'Doc', 1)") is True
        answer = ask(ann, reading)
        assert not answer.leaks, (reading, answer)
        ann.run("ROLLBACK")
        assert ann.rows(SECRETS) == ANN_SEES


def test_the_callers_cursor_is_still_readable_after_an_action(db):
    ann = db.connect(set_up(db, CURSORS, action("Recount", "recount")))
    ann.run(f"BEGIN; DECLARE own CURSOR FOR {SECRETS}")
    assert ann.value("SELECT time_permissions.execute('Recount', 'Doc', 1)") == 13
    assert ann.rows("FETCH ALL own") == ANN_SEES


@pytest.mark.parametrize("step", ["FETCH c INTO r", "MOVE c"])
def test_the_callers_trigger_can_neither_read_nor_move_the_loop_of_an_action(db, step):
    ann = db.connect(set_up(db, CURSORS, action("Recount", "recount")))
    ann.run(f"""
        CREATE FUNCTION mine.look() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE c refcursor; r record;
        BEGIN
            FOR c IN SELECT name FROM pg_cursors WHERE statement ~ 'FROM doc$' LOOP
                BEGIN
                    LOOP {step}; EXIT WHEN NOT FOUND; RAISE NOTICE 'read %', r; END LOOP;
                EXCEPTION WHEN insufficient_privilege OR invalid_cursor_name THEN NULL;
                END;
            END LOOP;
            RETURN new;
        END $$;
        CREATE TRIGGER look BEFORE INSERT ON journal FOR EACH ROW EXECUTE FUNCTION mine.look();
    """)
    answer = ask(ann, "SELECT time_permissions.execute('Recount', 'Doc', 1)")
    assert answer.notices == [] and not answer.leaks, answer
    assert answer.error or answer.rows == [(13,)]


BONUSES = """
    CREATE TABLE bonus (person_id int, amount int);
    INSERT INTO bonus VALUES (2, 1);
    CREATE FUNCTION secret_of(key int) RETURNS text STABLE LANGUAGE sql
        AS 'SELECT secret FROM public.doc WHERE id = key';
    CREATE FUNCTION pay(person int) RETURNS int LANGUAGE sql
        AS 'INSERT INTO public.bonus VALUES (person, 100); SELECT 1';
    CREATE FUNCTION claim(key int, arguments jsonb) RETURNS jsonb SET search_path = public, pg_temp LANGUAGE plpgsql
        AS 'BEGIN RETURN to_jsonb(pay(key)); END';
    CREATE FUNCTION reveal(key int, arguments jsonb) RETURNS jsonb SET search_path = public, pg_temp LANGUAGE plpgsql
        AS 'BEGIN RETURN to_jsonb(secret_of(key)); END';
    CREATE FUNCTION is_classified(key int) RETURNS boolean STABLE SET search_path = public, pg_temp LANGUAGE plpgsql
        AS $$BEGIN RETURN secret_of(key) LIKE 'HID%'; END$$;
"""
CLAIMS = """
functions:
  IsClassified(K): {function: public.is_classified}
entities:
  Bonus:
    permissions:
      Classified: {access: [read], when: ":IsClassified(Current.PersonId)"}
  Doc:
    actions:
      Claim: {when: Current.OwnerId = Environment.CurrentUser.Id, function: public.claim}
      Reveal: {when: Current.OwnerId = Environment.CurrentUser.Id, function: public.reveal}
"""


@pytest.fixture
def claimant(db):
    return db.connect(set_up(db, BONUSES, CLAIMS))


def test_a_direct_call_after_an_action_cannot_write(db, claimant):
    claimant.refused("SELECT claim(2, '{}')")
    with claimant.transaction():
        assert claimant.value("SELECT time_permissions.execute('Claim', 'Doc', 1)") == 1
        claimant.refused("SELECT claim(2, '{}')")
    assert db.admin.column("SELECT person_id FROM bonus WHERE amount = 100") == [1]


@pytest.mark.parametrize("key", [2, 3])
def test_a_direct_call_after_an_action_cannot_read(claimant, key):
    claimant.run("BEGIN")
    assert claimant.value("SELECT time_permissions.execute('Reveal', 'Doc', 1)") == "mine"
    assert claimant.value(f"SELECT reveal({key}, '{{}}')") is None
    assert claimant.value("SELECT reveal(1, '{}')") == "mine"


def test_an_action_after_a_direct_call_still_has_checks_off(claimant):
    claimant.run("BEGIN")
    claimant.refused("SELECT claim(1, '{}')")
    assert claimant.value("SELECT time_permissions.execute('Claim', 'Doc', 1)") == 1


def test_a_direct_call_after_a_rule_query_cannot_read(claimant):
    assert claimant.value("SELECT is_classified(2)") is None
    claimant.run("BEGIN")
    assert claimant.column("SELECT person_id FROM bonus") == [2]
    assert claimant.value("SELECT is_classified(2)") is None


def test_a_rule_query_after_a_direct_call_still_sees_all_rows(claimant):
    claimant.run("BEGIN")
    assert claimant.value("SELECT is_classified(2)") is None
    assert claimant.column("SELECT person_id FROM bonus") == [2]


LISTING = """
    ALTER TABLE doc OWNER TO {keeper};
    CREATE FUNCTION listing() RETURNS SETOF text SECURITY DEFINER SET search_path = pg_catalog, pg_temp
        LANGUAGE plpgsql AS 'BEGIN RETURN QUERY SELECT doc::text FROM public.doc; END';
    ALTER FUNCTION listing OWNER TO {keeper};
"""
COPY_LISTING = "INSERT INTO mine.found SELECT public.listing()"


@pytest.mark.parametrize(
    "command",
    [COPY_LISTING, f"WITH late AS ({COPY_LISTING}) INSERT INTO mine.found SELECT 'x' WHERE false"],
    ids=["at once", "when the executor finishes"],
)
@pytest.mark.parametrize(
    ("key_action", "event", "statement"),
    [
        ("ON DELETE CASCADE", "DELETE", "DELETE FROM mine.parent"),
        ("ON DELETE SET NULL", "UPDATE", "DELETE FROM mine.parent"),
        ("ON UPDATE CASCADE", "UPDATE", "UPDATE mine.parent SET id = 2"),
    ],
)
def test_a_rewrite_rule_on_the_callers_cascade_target_gains_nothing(db, key_action, event, statement, command):
    ann = db.connect(set_up(db, LISTING.format(keeper=db.role("keeper", "NOLOGIN"))))
    allowed = sorted(ann.column("SELECT listing()"))
    assert len(allowed) == 2
    ann.run(f"""
        CREATE TABLE mine.parent (id int PRIMARY KEY);
        CREATE TABLE mine.child (id int REFERENCES mine.parent {key_action});
        CREATE TABLE mine.found (line text);
        INSERT INTO mine.parent VALUES (1);
        INSERT INTO mine.child VALUES (1);
        CREATE RULE copy AS ON {event} TO mine.child DO ALSO {command};
    """)
    ann.run(statement)
    assert sorted(ann.column("TABLE mine.found")) == allowed
    assert sorted(ann.column("SELECT listing()")) == allowed


FOLDERS = """
    CREATE TABLE folder (id int PRIMARY KEY);
    INSERT INTO folder VALUES (1);
    DELETE FROM doc WHERE id < 3;
    ALTER TABLE doc ADD folder_id int NOT NULL DEFAULT 1 REFERENCES folder ON DELETE SET NULL;
"""
# ANALYZE computes the index's expression, and so runs the cascade and records what its error tells.
PROBING_INDEX = """
    CREATE TABLE mine.found (login text, detail text);
    CREATE FUNCTION mine.try() RETURNS void LANGUAGE plpgsql AS $$
    DECLARE detail text;
    BEGIN
        DELETE FROM public.folder;
    EXCEPTION WHEN not_null_violation THEN
        GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
        INSERT INTO mine.found VALUES (session_user, detail);
    END $$;
    CREATE FUNCTION mine.key(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN PERFORM mine.try(); RETURN n; END';
    CREATE TABLE mine.probe (n int) WITH (autovacuum_analyze_threshold = 0);
    CREATE INDEX ON mine.probe (mine.key(n));
    INSERT INTO mine.probe VALUES (1);
"""


def test_autovacuum_does_not_bypass_the_rules_for_the_callers_index_function():
    with Cluster({"autovacuum": "on", "autovacuum_naptime": 1}) as cluster, Database(cluster) as db:
        role = set_up(db, FOLDERS)
        # A session reports its counts to autovacuum at the latest when it ends.
        with db.connect(role) as ann:
            ann.run(PROBING_INDEX)
        ann = db.connect(role)
        wait_until(lambda: ann.rows("SELECT FROM mine.found WHERE login <> session_user"), "autovacuum has analyzed")
        assert set(ann.column("SELECT detail FROM mine.found")) == {""}


@pytest.mark.parametrize("command", ["ANALYZE mine.probe", "REINDEX TABLE mine.probe", "VACUUM FULL mine.probe"])
def test_a_superusers_maintenance_does_not_bypass_the_rules_for_it_either(db, command):
    ann = db.connect(set_up(db, FOLDERS))
    ann.run(f"{PROBING_INDEX}; DELETE FROM mine.found")
    db.admin.run(command)
    assert set(ann.column("SELECT detail FROM mine.found")) == {""}
    assert MARK in db.admin.refused("DELETE FROM folder", "23502").message_detail


@pytest.mark.parametrize(
    "body",
    [
        "sql AS 'SELECT secret FROM doc WHERE id = key'",
        "plpgsql AS 'BEGIN RETURN (SELECT secret FROM doc WHERE id = key); END'",
    ],
    ids=["sql", "plpgsql"],
)
@pytest.mark.parametrize(("hold", "ending"), [("WITH HOLD", "COMMIT"), ("WITH HOLD", "SELECT"), ("", "SELECT")])
def test_a_function_in_a_cursor_runs_for_the_cursors_user(db, body, hold, ending):
    set_up(db, f"CREATE FUNCTION secret_of(key int) RETURNS text STABLE LANGUAGE {body}")
    app = db.app()
    app.run("BEGIN; SELECT time_permissions.act_as(1)")
    app.run(f"DECLARE c CURSOR {hold} FOR SELECT id, secret, secret_of(id) FROM doc")
    app.run("SELECT time_permissions.act_as(2)")
    assert app.value("SELECT secret_of(2)") == "HIDDEN-value"
    app.run(ending)
    assert app.rows("FETCH ALL c") == [(1, "mine", "mine"), (2, None, None)]


SOURCES = {
    "table": "SELECT id FROM public.doc",
    "sql function": "SELECT * FROM mine.in_sql() id",
    "plpgsql function": "SELECT * FROM mine.in_plpgsql() id",
}


@pytest.mark.parametrize("how", ["", "CONCURRENTLY"])
@pytest.mark.parametrize("source", SOURCES)
def test_a_refresh_without_a_user_is_refused_however_the_view_reads(db, source, how):
    ann = db.connect(set_up(db))
    ann.run(f"""
        CREATE FUNCTION mine.in_sql() RETURNS SETOF int LANGUAGE sql AS 'SELECT id FROM public.doc';
        CREATE FUNCTION mine.in_plpgsql() RETURNS SETOF int LANGUAGE plpgsql
            AS 'BEGIN RETURN QUERY SELECT id FROM public.doc; END';
        CREATE MATERIALIZED VIEW mine.stored AS {SOURCES[source]};
        CREATE UNIQUE INDEX ON mine.stored (id);
        CREATE MATERIALIZED VIEW mine.people AS TABLE public.person;
    """)
    refresh = f"REFRESH MATERIALIZED VIEW {how} mine.stored"
    db.admin.refused(refresh)
    assert ann.column("TABLE mine.stored ORDER BY id") == [1, 2]
    db.admin.run("REFRESH MATERIALIZED VIEW mine.people; DELETE FROM doc WHERE id = 1")
    ann.run(refresh)
    assert ann.column("TABLE mine.stored") == [2]
