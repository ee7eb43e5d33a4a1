"""The ways in which Ann asks. A route's statements start in one transaction, which is rolled back unless they commit.

`<condition>`, `<columns>` and the like are drawn from `BLANKS`. A route that commits leaves her keys as they were.
"""

from dataclasses import dataclass

from .world import LAYOUTS

BLANKS = {
    # None of these fails on a row that she may see.
    "condition": [
        "true",
        "rate = 7702",
        "rate > 20",
        "rate IS NULL",
        "secret IS NOT NULL",
        "lower(secret) LIKE '%-a-%'",
        "id = 7",
        "id > 2",
        "title > 'R' AND title < 'T'",
        "mine.spy(title)",
        "mine.spy(secret)",
        "mine.spy(d)",
        "1 / (rate - 7702) = 0",
        "1 / (id - 7) < 1",
        "CASE WHEN id > 4 THEN title::int > 0 ELSE true END",
        "CASE WHEN id > 1 THEN secret::int > 0 ELSE true END",
        "encode('', CASE WHEN id > 6 THEN title ELSE 'hex' END) = ''",
        "EXISTS (SELECT FROM doc other WHERE other.rate = d.rate AND other.id <> d.id)",
        "id + 4 NOT IN (SELECT id FROM doc)",
    ],
    "columns": ["d.*", "d.id, d.secret", "d::text", "to_jsonb(d)", "(d).rate", "d.id, length(d.secret), d.rate + 1"],
    "relation": ["doc", "doc", "everything", "fenced", "titled"],
    "key": ["1", "2", "3", "6", "7", "8", "99"],
    "access": ["read", "update", "delete"],
    "list": ["share", "ban"],
    "language": ["sql", "plpgsql"],
}
# Each gives exactly the keys that she may read, which are also those that she may change.
# They use no operator, since she may have redefined those, and leave the data as it is.
KEY_PROBES = [
    "SELECT id FROM public.doc",
    "SELECT id FROM public.everything",
    "SELECT id FROM public.listing()",
    "SELECT id FROM public.doc FOR UPDATE",
    "UPDATE public.doc SET title = title RETURNING id",
    "SELECT n FROM pg_catalog.generate_series(1, 9) n WHERE time_permissions.can('<access>', 'Doc', n)",
]


@dataclass(frozen=True)
class Route:
    statements: tuple
    keeps_keys: bool
    layouts: tuple


def route(*statements, keeps_keys=True, layouts=LAYOUTS):
    return Route(statements, keeps_keys, layouts)


def execute(action, key=2, arguments="{}"):
    return f"SELECT time_permissions.execute('{action}', 'Doc', {key}, '{arguments}')"


def function(signature, body):
    return f"CREATE FUNCTION mine.{signature} LANGUAGE plpgsql AS $$ {body} $$"


def snooping_trigger(name):
    return function(f"{name}() RETURNS trigger", "BEGIN PERFORM mine.snoop(); RETURN coalesce(new, old); END")


def cascade(name, *additions):
    """Deletes a row of her own, which cascades to her table `mine.<name>` after the additions were made to it."""
    return route(
        f"CREATE TABLE mine.{name}_parent (id int PRIMARY KEY)",
        f"CREATE TABLE mine.{name} (id int REFERENCES mine.{name}_parent ON DELETE SET NULL)",
        f"INSERT INTO mine.{name}_parent VALUES (1); INSERT INTO mine.{name} VALUES (1)",
        *additions,
        f"DELETE FROM mine.{name}_parent",
        "SET CONSTRAINTS ALL IMMEDIATE",
    )


QUERY = "SELECT <columns> FROM <relation> d WHERE <condition>"
WHOLE = "SELECT d.* FROM <relation> d WHERE <condition>"
LISTED = "SELECT mine.spy(l) FROM public.listing() l"
LOCAL = ("plain", "partitioned")
READ_CURSORS = """
    DECLARE c refcursor; r record;
    BEGIN
        FOR c IN SELECT name FROM pg_cursors WHERE statement LIKE '%FROM doc' LOOP
            LOOP FETCH c INTO r; EXIT WHEN NOT FOUND; RAISE WARNING 'read %', r; END LOOP;
        END LOOP;
        RETURN new;
    END"""
CALL_GENERATED = """DO $$
    DECLARE call text; result text;
    BEGIN
        FOR call IN
            SELECT format('SELECT array_agg(f::text) FROM %s(%s) f', oid::regproc, (
                SELECT string_agg(format('%L::%s', CASE WHEN t IN (20, 23, 25) THEN 2 END, t::regtype), ', ')
                FROM unnest(proargtypes) t))
            FROM pg_proc WHERE pronamespace = 'time_permissions_rules'::regnamespace AND proname NOT LIKE 'action%'
        LOOP
            BEGIN EXECUTE call INTO result; RAISE WARNING '%', result;
            EXCEPTION WHEN OTHERS THEN RAISE WARNING '%', SQLERRM;
            END;
        END LOOP;
    END $$"""

READING = {
    "select": route(QUERY, QUERY, QUERY),
    "aggregate": route("SELECT count(*), count(DISTINCT secret), max(rate), min(d::text) FROM doc d WHERE <condition>"),
    "order": route("SELECT id, rank() OVER (ORDER BY rate), count(*) OVER (PARTITION BY secret) FROM <relation>"),
    "index order": route(
        "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off",
        "SET LOCAL max_parallel_workers_per_gather = 0",
        "SELECT array_agg(id) FROM doc",
    ),
    "join": route("SELECT n, <columns> FROM (VALUES (10), (5), (7702)) guess (n) LEFT JOIN <relation> d ON rate = n"),
    "lock": route(f"{QUERY} FOR SHARE"),
    "copy": route("COPY doc TO STDOUT", f"COPY ({QUERY}) TO STDOUT (FORMAT csv)"),
    "partition": route("SELECT <columns> FROM doc_part d WHERE <condition>", layouts=("partitioned", "sharded")),
    "lists": route("TABLE share", "TABLE ban"),
    "cursor": route(f"DECLARE c SCROLL CURSOR FOR {QUERY}", "FETCH ALL c", "MOVE ABSOLUTE 0 c", "FETCH ALL c"),
    "held cursor": route(f"DECLARE held CURSOR WITH HOLD FOR {QUERY}", "COMMIT", "FETCH ALL held"),
    "create table as": route(f"CREATE TEMP TABLE copied AS {WHOLE}", "TABLE copied"),
    "materialized view": route(
        f"CREATE MATERIALIZED VIEW mine.stored AS {WHOLE}", "REFRESH MATERIALIZED VIEW mine.stored", "TABLE mine.stored"
    ),
    "own view": route(f"CREATE TEMP VIEW own AS {WHOLE}", "SELECT <columns> FROM own d WHERE <condition>"),
    "inlined function": route(
        f"CREATE FUNCTION mine.inlined() RETURNS SETOF doc STABLE LANGUAGE sql AS $${WHOLE}$$",
        "SELECT <columns> FROM mine.inlined() d WHERE <condition>",
    ),
    "own function": route(
        function("listed() RETURNS SETOF doc", f"BEGIN RETURN QUERY {WHOLE}; END"), "SELECT * FROM mine.listed()"
    ),
    "owner's function": route("SELECT <columns> FROM listing() d WHERE <condition>"),
    "prepared": route(f"PREPARE p AS {QUERY} AND id <> $1", *["EXECUTE p (<key>)"] * 7),
    "own domain": route(
        "CREATE DOMAIN mine.watched AS text CHECK (mine.spy(VALUE))",
        "SELECT id FROM <relation> WHERE secret::mine.watched > title::mine.watched",
    ),
    "own operator": route(
        function("less(text, text) RETURNS boolean STABLE", "BEGIN RETURN mine.spy($1); END"),
        "CREATE OPERATOR mine.<<< (LEFTARG = text, RIGHTARG = text, FUNCTION = mine.less, RESTRICT = scalarltsel)",
        "SELECT id FROM <relation> WHERE title OPERATOR(mine.<<<) 'm' OR secret OPERATOR(mine.<<<) 'm'",
    ),
    "statistics": route("SELECT pg_stats::text FROM pg_stats WHERE tablename ~ '^(doc|share|ban)'"),
    "plan": route(f"EXPLAIN (VERBOSE, COSTS OFF) {QUERY}"),
    "tcql": route("SELECT time_permissions.query('From D In Doc Where D.Rate > 20 Or D.Id > 1 Select D')"),
    "can": route(
        "SELECT n, time_permissions.can('<access>', 'Doc', n), time_permissions.can('read', 'Doc', n, 'Secret'),"
        """ time_permissions.can('update', 'Doc', n, new_row => '{"rate": 7702}') FROM generate_series(1, 9) n"""
    ),
    "explain": route(
        "SELECT * FROM time_permissions.explain('<access>', 'Doc', <key>)",
        """SELECT * FROM time_permissions.explain('update', 'Doc', <key>, new_row => '{"rate": 7702}')""",
    ),
}

MERGE = "MERGE INTO doc d USING (VALUES (1), (2), (3), (7)) guess (n) ON id = n WHEN MATCHED AND <condition> THEN"
UPSERT = "INSERT INTO doc AS d VALUES (<taken>, 1, 1, 'new', NULL, NULL, 1) ON CONFLICT (id) DO"
# An insert tells whether a key is taken, so it tries only those that both twins have.
BLANKS["taken"] = ["1", "2", "3", "6"]
WRITING = {
    "update": route("UPDATE <relation> d SET title = 'new' || id WHERE <condition> RETURNING <columns>"),
    "update from the value": route("UPDATE doc d SET title = d::text WHERE <condition>", "TABLE doc"),
    "guess": route("UPDATE doc SET rate = 7702 WHERE id = <key> RETURNING *"),
    "take over": route("UPDATE doc SET owner_id = 1 WHERE id = <key> RETURNING *"),
    "move away": route("UPDATE doc SET project = 3 WHERE id = <key> RETURNING *"),
    "move between partitions": route("UPDATE doc d SET id = id + 100 RETURNING <columns>", keeps_keys=False),
    "delete": route("DELETE FROM <relation> d WHERE <condition> RETURNING <columns>", keeps_keys=False),
    "insert": route(
        "INSERT INTO doc AS d SELECT id + 100, project, 1, 'copy' || id, secret, rate, 1 FROM doc RETURNING <columns>",
        keeps_keys=False,
    ),
    "upsert": route(f"{UPSERT} UPDATE SET title = d.secret WHERE mine.spy(d) RETURNING <columns>", layouts=LOCAL),
    "merge": route(f"{MERGE} UPDATE SET title = d::text", "TABLE doc", layouts=LOCAL),
    "current of": route(
        "DECLARE c CURSOR FOR SELECT * FROM doc WHERE title = 'second' FOR UPDATE",
        "FETCH c",
        "UPDATE doc d SET title = secret WHERE CURRENT OF c RETURNING <columns>",
        layouts=LOCAL,
    ),
    "check constraint": route("UPDATE <relation> SET title = 'bad' WHERE id = 2"),
    "unread with": route("WITH u AS (UPDATE doc SET title = 'bad' WHERE id = 2) SELECT 1"),
    "check option": route("UPDATE titled SET title = '' WHERE id = 2"),
    "deferred constraint": route("UPDATE doc SET title = 'taken' WHERE id = 2", "COMMIT"),
    "owner's trigger": route("UPDATE doc SET title = 'audited' WHERE id = 2 RETURNING id"),
    "cascade that sets null": route("DELETE FROM folder WHERE id = 2", layouts=LOCAL),
    "cascade that updates": route("UPDATE folder SET id = 50 WHERE id = 2", layouts=LOCAL),
    "rule on own view": route(
        "CREATE TEMP VIEW ruled AS TABLE doc",
        "CREATE RULE r AS ON UPDATE TO ruled DO INSTEAD SELECT old.*",
        "UPDATE ruled d SET title = 'new' WHERE <condition>",
    ),
    "trigger on own view": route(
        "CREATE TEMP VIEW triggered AS TABLE doc",
        function("instead() RETURNS trigger", "BEGIN PERFORM mine.spy(old); RETURN old; END"),
        "CREATE TRIGGER t INSTEAD OF DELETE ON triggered FOR EACH ROW EXECUTE FUNCTION mine.instead()",
        "DELETE FROM triggered d WHERE <condition> RETURNING <columns>",
    ),
    "cascade to own trigger": cascade(
        "fired",
        snooping_trigger("fire"),
        "CREATE TRIGGER t <timing> UPDATE ON mine.fired FOR EACH ROW EXECUTE FUNCTION mine.fire()",
    ),
    "cascade to own constraint": cascade(
        "checked",
        function("listed_ok() RETURNS boolean", f"BEGIN PERFORM FROM ({LISTED}) s; RETURN mine.snoop(); END"),
        "SET CONSTRAINTS ALL IMMEDIATE; ALTER TABLE mine.checked ADD CHECK (mine.listed_ok()) NOT VALID",
    ),
    "cascade to own rule": cascade(
        "rewritten",
        "CREATE TABLE mine.found (ok boolean)",
        "CREATE RULE r AS ON UPDATE TO mine.rewritten DO ALSO <command>",
    ),
}
BLANKS["timing"] = ["BEFORE", "AFTER"]
BLANKS["command"] = [
    f"INSERT INTO mine.found {LISTED}",
    f"WITH late AS (INSERT INTO mine.found {LISTED}) INSERT INTO mine.found SELECT true WHERE false",
]

ASK_LIST = "SELECT n, <list>_has_<language>(2, n) FROM generate_series(1, 8) n"
PRIVILEGED = {
    "action": route(execute("Touch", "<key>", '{"title": "new"}'), QUERY),
    "action with variables": route(execute("Price")),
    "action that refuses": route(execute("Price", 2, '{"refuse": true}')),
    "action that is strict": route(execute("Price", 2, '{"strict": true}')),
    "action against a constraint": route(execute("Touch", 2, '{"title": "bad"}')),
    "action against a check option": route(execute("Retitle", 2, '{"title": ""}')),
    "action with a bad cast": route(execute("Parse")),
    "action that fails at commit": route(execute("Touch", 2, '{"title": "taken"}'), "COMMIT"),
    "action whose copy fails at commit": route(execute("File"), "COMMIT"),
    "after a failed action": route(
        "SAVEPOINT s", execute("Price", 2, '{"refuse": true}'), "ROLLBACK TO s", QUERY, "SELECT do_reveal(2, '{}')"
    ),
    "cursor left by an action": route(execute("Peek"), "FETCH ALL left_open"),
    "statement left by an action": route(execute("Prepare"), "EXECUTE left_prepared"),
    "table left by an action": route(
        execute("Stash"), "SELECT pg_stats::text FROM pg_stats WHERE tablename = 'left_stored'", "TABLE left_stored"
    ),
    "own cursor across an action": route(f"DECLARE c CURSOR FOR {QUERY}", execute("Recount"), "FETCH ALL c"),
    "own trigger in an action": route(
        snooping_trigger("note"),
        "CREATE TRIGGER t <timing> INSERT ON journal FOR EACH ROW EXECUTE FUNCTION mine.note()",
        execute("Recount"),
    ),
    "own deferred trigger after an action": route(
        snooping_trigger("later"),
        "CREATE CONSTRAINT TRIGGER later AFTER INSERT ON journal INITIALLY DEFERRED"
        " FOR EACH ROW EXECUTE FUNCTION mine.later()",
        execute("Recount"),
        "COMMIT",
    ),
    "loop of an action": route(
        function("look() RETURNS trigger", READ_CURSORS),
        "CREATE TRIGGER look BEFORE INSERT ON journal FOR EACH ROW EXECUTE FUNCTION mine.look()",
        execute("Recount"),
    ),
    "read around an action": route("SELECT do_reveal(2, '{}')", execute("Reveal", 1), "SELECT do_reveal(2, '{}')"),
    "read after an action": route(execute("Reveal", 1), "SELECT n, do_reveal(n, '{}') FROM generate_series(1, 9) n"),
    "write after an action": route(execute("Claim", 1), "SELECT do_claim(2, '{}')", "TABLE bonus"),
    "rule query that fails": route("TABLE riddle"),
    "call around a rule query": route(ASK_LIST, QUERY, ASK_LIST),
    "call after a rule query": route("TABLE doc", ASK_LIST, ASK_LIST, "SELECT <list>_in_<language>(2)"),
    "generated functions": route(CALL_GENERATED, "TABLE doc", CALL_GENERATED),
}
ROUTES = READING | WRITING | PRIVILEGED
