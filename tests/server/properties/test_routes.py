"""Each statement must give Ann what it gives on an unprotected twin that holds only what she may see.

So one comparison shows both that nothing leaks and that the statement still works.
"""

import psycopg
import pytest

from harness import Database

from .office import ANN, ANN_SEES, LAYOUTS, set_up, shows_hidden

QUERIES = {
    "star": "SELECT * FROM doc",
    "table": "TABLE doc",
    "no column": "SELECT count(*) FROM doc",
    "renamed columns": "SELECT e, f FROM doc AS t (a, b, c, d, e, f)",
    "expression": "SELECT id, upper(secret) || rate, coalesce(secret, 'none') FROM doc",
    "type": "SELECT pg_typeof(secret)::text, pg_typeof(rate)::text, pg_column_size(secret) > 0 FROM doc",
    "equality": "SELECT id FROM doc WHERE secret = 'HIDDEN-ben' OR secret = 'mine'",
    "index condition": "SELECT id FROM doc WHERE secret = 'HIDDEN-ben'",
    "index range": "SELECT id, rate FROM doc WHERE rate > 20",
    "index list": "SELECT id FROM doc WHERE rate IN (10, 7702)",
    "row comparison": "SELECT id FROM doc WHERE (rate, id) > (20, 0)",
    "expression index": "SELECT id FROM doc WHERE lower(secret) = 'hidden-ben'",
    "partial index": "SELECT id FROM doc WHERE rate > 7000",
    "pattern": "SELECT id FROM doc WHERE secret LIKE 'HID%'",
    "is null": "SELECT id FROM doc WHERE secret IS NULL",
    "is not null": "SELECT id FROM doc WHERE secret IS NOT NULL",
    "failing cast": "SELECT id FROM doc WHERE id <> 1 AND (CASE WHEN id <> 1 THEN secret END)::int > 0",
    "division by zero": "SELECT id FROM doc WHERE 1 / (rate - 7702) = 0",
    "ordering": "SELECT ARRAY(SELECT id FROM doc ORDER BY rate DESC NULLS LAST, id)",
    "top one": "SELECT id FROM doc ORDER BY secret, id LIMIT 1",
    "min and max": "SELECT min(secret), max(rate) FROM doc",
    "aggregates": "SELECT sum(rate), count(secret), count(DISTINCT secret), string_agg(secret, ',') FROM doc",
    "aggregate order": "SELECT array_agg(id ORDER BY rate, id) FROM doc",
    "aggregate filter": "SELECT count(*) FILTER (WHERE rate > 20) FROM doc",
    "ordered set": "SELECT percentile_disc(1) WITHIN GROUP (ORDER BY rate) FROM doc",
    "outer aggregate": "SELECT (SELECT max(doc.rate)) FROM doc",
    "grouping": "SELECT secret, count(*) FROM doc GROUP BY secret",
    "grouping by key": "SELECT id, secret FROM doc GROUP BY id",
    "grouping with subquery": "SELECT secret, (SELECT doc.secret) FROM doc GROUP BY secret",
    "grouping sets": "SELECT secret, rate, grouping(secret, rate), count(*) FROM doc GROUP BY CUBE (secret, rate)",
    "grouping sets by owner": "SELECT owner_id, secret, count(*) FROM doc GROUP BY GROUPING SETS (owner_id, secret)",
    "grouping sets with subquery": "SELECT (SELECT doc.rate), count(*) FROM doc GROUP BY ROLLUP (rate)",
    "grouping sets over what the mask reads": """SELECT owner_id, (SELECT doc.rate), rate + 1, count(*) FROM doc
        GROUP BY GROUPING SETS (owner_id, rate) HAVING (SELECT doc.rate) IS DISTINCT FROM 40""",
    "grouping sets and the key": "SELECT id, owner_id, secret, doc::text FROM doc GROUP BY id, ROLLUP (owner_id)",
    "grouping sets of an outer join": """SELECT rate, secret, count(doc), max(doc.rate)
        FROM doc FULL JOIN (VALUES (10), (7702)) AS guess (rate) USING (rate) GROUP BY ROLLUP (rate, secret)""",
    "grouping sets in a subquery": """SELECT (SELECT count(*)
        FROM (SELECT FROM doc WHERE id > p.id GROUP BY CUBE (rate)) g) FROM person p""",
    "having": "SELECT owner_id FROM doc GROUP BY owner_id HAVING max(rate) > 20",
    "distinct": "SELECT DISTINCT secret FROM doc",
    "distinct on": "SELECT DISTINCT ON (secret) id FROM doc ORDER BY secret, id",
    "window": "SELECT id, rank() OVER (ORDER BY rate), max(rate) OVER (PARTITION BY secret) FROM doc",
    "join": "SELECT id FROM doc JOIN (VALUES (10), (7702)) AS guess (n) ON n = rate",
    "self join": "SELECT a.id, b.id FROM doc a JOIN doc b ON a.rate < b.rate",
    "join using": "SELECT rate, id FROM doc JOIN (VALUES (10), (7702)) AS guess (rate) USING (rate)",
    "full join using": "SELECT rate, id FROM doc FULL JOIN (VALUES (10), (7702)) AS guess (rate) USING (rate)",
    "natural join": "SELECT * FROM doc a NATURAL JOIN doc b",
    "join alias": "SELECT j.secret, to_jsonb(j) FROM (doc JOIN person USING (id)) AS j",
    "left join": "SELECT person.id, secret, rate FROM person LEFT JOIN doc USING (id)",
    "anti join": "SELECT person.id FROM person LEFT JOIN doc USING (id) WHERE doc.rate IS NULL",
    "in": "SELECT n FROM generate_series(7700, 7710) n WHERE n IN (SELECT rate FROM doc)",
    "not in": "SELECT 1 WHERE 1 NOT IN (SELECT rate FROM doc WHERE id IN (1, 2))",
    "exists": "SELECT id FROM person WHERE EXISTS (SELECT FROM doc WHERE owner_id = person.id AND rate > 0)",
    "correlated": "SELECT id, (SELECT (SELECT doc.secret) FROM person WHERE id = 1) FROM doc",
    "lateral": "SELECT id, s FROM doc, LATERAL (SELECT secret OFFSET 0) AS l (s)",
    "lateral function": "SELECT id, s FROM doc, unnest(ARRAY[secret]) AS s",
    "lateral values": "SELECT id, s FROM doc, LATERAL (VALUES (secret), (rate::text)) AS v (s)",
    "lateral union": "SELECT id, s FROM doc, LATERAL (SELECT secret UNION ALL SELECT title) AS u (s)",
    "xmltable": "SELECT id, s FROM doc, xmltable('/a' PASSING xmlelement(NAME a, secret) COLUMNS s text PATH '.')",
    "limit": "SELECT id, ARRAY(SELECT generate_series(1, 50) LIMIT coalesce(doc.rate, 0)) FROM doc",
    "sample": "SELECT id, secret FROM doc TABLESAMPLE BERNOULLI (100)",
    "subquery": "SELECT * FROM (SELECT * FROM doc OFFSET 0) d WHERE rate > 20",
    "cte": "WITH d AS (SELECT * FROM doc) SELECT secret FROM d",
    "materialized cte": "WITH d AS MATERIALIZED (SELECT * FROM doc) SELECT a.secret FROM d a, d b WHERE a.id = b.id",
    "recursive cte": """WITH RECURSIVE r AS (SELECT id, secret FROM doc WHERE id = 1
        UNION ALL SELECT doc.id, doc.secret FROM doc JOIN r ON doc.id = r.id + 1) TABLE r""",
    "union all": "SELECT * FROM (SELECT secret FROM doc UNION ALL SELECT title FROM doc) u WHERE secret > 'H'",
    "intersect": "SELECT rate FROM doc INTERSECT VALUES (10), (7702)",
    "whole row": "SELECT doc::text, to_jsonb(doc), row_to_json(doc.*)::text FROM doc",
    "whole row field": "SELECT (doc).secret, (d).rate FROM doc, LATERAL (SELECT doc AS d) l",
    "whole row comparison": "SELECT id FROM doc WHERE doc = (2, 1, 2, 'budget', 'HIDDEN-ben', 7702)::doc",
    "whole row null test": "SELECT id, doc IS NOT NULL FROM doc",
    "whole row aggregate": "SELECT jsonb_agg(doc ORDER BY id), count(DISTINCT doc) FROM doc",
    "whole row in subquery": "SELECT (SELECT to_jsonb(doc)) FROM doc",
    "whole row of outer join": "SELECT doc::text, to_jsonb(doc) FROM person LEFT JOIN doc USING (id)",
    "count of outer join": "SELECT count(doc) FROM person LEFT JOIN doc USING (id)",
    "whole row to function": "SELECT id, secret_of(doc), doc.secret_of FROM doc",
    "for update": "SELECT * FROM doc WHERE rate IS NULL FOR UPDATE",
    "for share in subquery": "SELECT secret FROM (SELECT * FROM doc FOR SHARE) d",
    "locked join": "SELECT doc.* FROM person JOIN doc USING (id) FOR UPDATE OF person",
    "own view": "SELECT * FROM own_view",
    "invoker view": "SELECT * FROM invoker_view WHERE secret > ''",
    "barrier view": "SELECT * FROM barrier_view WHERE rate > 20",
    "inlined function": "SELECT * FROM inlined()",
    "inlined function of function": "SELECT * FROM inlined_twice() WHERE rate > 20",
    "inlined function in subquery": "SELECT (SELECT max(rate) FROM inlined()) WHERE EXISTS (SELECT FROM inlined())",
    "inlined function with argument": "SELECT p.id, d.secret FROM person p, one_doc(p.id) d",
    "function given the value": "SELECT id, s FROM doc, repeated(secret) s",
    "standard function": "SELECT * FROM standard()",
    "standard scalar function": "SELECT standard_scalar(id) FROM person",
    "function in target list": "SELECT inlined()::text",
    "plpgsql": "SELECT * FROM procedural()",
    "dynamic sql": "SELECT query_to_xml('SELECT secret FROM doc ORDER BY id', true, false, '')::text",
    "table_to_xml": "SELECT table_to_xml('doc', true, false, '')::text ~ 'HIDDEN|770'",
    "index-only scan": "SET LOCAL enable_bitmapscan = off; SELECT rate, id FROM doc WHERE rate > 0 OR id = 2",
    "ts_stat": "SELECT word FROM ts_stat('SELECT to_tsvector(secret) FROM doc')",
    "cursor": "DECLARE c CURSOR FOR SELECT * FROM doc; FETCH ALL c",
    "scrolling cursor": "DECLARE c SCROLL CURSOR FOR SELECT * FROM doc; MOVE ALL c; FETCH BACKWARD ALL c",
    "prepared": "DEALLOCATE ALL; PREPARE p AS SELECT * FROM doc WHERE rate > $1; EXECUTE p (20)",
    "create table as": "CREATE TEMP TABLE t AS SELECT * FROM doc; TABLE t",
    "create table as execute": "DEALLOCATE ALL; PREPARE p AS TABLE doc; CREATE TEMP TABLE t AS EXECUTE p; TABLE t",
    "explain create table as": "EXPLAIN ANALYZE CREATE TEMP TABLE t AS TABLE doc; TABLE t",
    "select into": "SELECT * INTO TEMP t FROM doc; TABLE t",
    "materialized view": "CREATE MATERIALIZED VIEW mine.m AS TABLE doc; REFRESH MATERIALIZED VIEW mine.m; TABLE mine.m",
    "insert select": "CREATE TEMP TABLE t (LIKE doc); INSERT INTO t TABLE doc; TABLE t",
}

UPSERT = "INSERT INTO doc (id, org_id, owner_id, title) VALUES (1, 1, 1, 'x'), (2, 1, 2, 'x') ON CONFLICT (id) DO"
MERGE = "MERGE INTO doc USING (VALUES (1, 10), (2, 7702)) AS guess (id, rate) ON doc.id = guess.id"
WRITES = {
    "update returning": "UPDATE doc SET title = 'x' RETURNING *",
    "update returning row": "UPDATE doc SET title = 'x' RETURNING to_jsonb(doc), (SELECT doc.secret)",
    "update from the value": "UPDATE doc SET title = secret; TABLE doc",
    "update from the row": "UPDATE doc SET title = doc::text; TABLE doc",
    "update of several": "UPDATE doc SET (title, org_id) = (SELECT secret, org_id); TABLE doc",
    "update to itself": "UPDATE doc SET secret = secret, rate = rate + 0 RETURNING *",
    "update where": "UPDATE doc SET title = 'x' WHERE rate > 20 RETURNING id",
    "update from": "UPDATE doc SET title = d.secret FROM doc d WHERE d.id = doc.id + 1 RETURNING doc.title, d.*",
    "update moving rows": "UPDATE doc SET id = -id RETURNING *",
    "update current of": """DECLARE c CURSOR FOR SELECT * FROM doc WHERE title = 'budget' FOR UPDATE; FETCH c;
        UPDATE doc SET title = secret WHERE CURRENT OF c RETURNING *""",
    "update current of plain cursor": """DECLARE c CURSOR FOR SELECT * FROM doc WHERE title = 'budget'; FETCH c;
        UPDATE doc SET title = secret WHERE CURRENT OF c RETURNING *""",
    "update through view": "UPDATE own_view SET title = secret RETURNING *",
    "update through barrier view": "UPDATE barrier_view SET title = 'x' WHERE rate > 20 RETURNING *",
    "view's own condition": "UPDATE unrated SET title = 'x' RETURNING id",
    "view's condition with a subquery": "UPDATE expensive SET title = 'x' RETURNING id",
    "view's condition on a deletion": "DELETE FROM expensive RETURNING id",
    "delete returning": "DELETE FROM doc RETURNING *, doc::text",
    "delete where": "DELETE FROM doc WHERE secret > 'A' RETURNING id",
    "delete using": "DELETE FROM doc USING doc d WHERE d.rate > 7000 OR d.id = doc.id + 4 RETURNING doc.id, d.rate",
    "insert returning": "INSERT INTO doc VALUES (7, 1, 1, 'new', 'also mine', 70) RETURNING *",
    "insert from itself": "INSERT INTO doc SELECT id + 10, 1, 1, title, secret, rate FROM doc RETURNING *",
    "insert with subquery": "INSERT INTO doc VALUES (7, 1, 1, (SELECT secret FROM doc WHERE id = 2)) RETURNING title",
    "writable cte": "WITH changed AS (UPDATE doc SET title = secret RETURNING *) TABLE changed",
    "deleting cte": "WITH gone AS (DELETE FROM doc RETURNING doc) SELECT (doc).* FROM gone",
    "upsert returning": f"{UPSERT} UPDATE SET title = excluded.title RETURNING *",
    "upsert from the value": f"{UPSERT} UPDATE SET title = doc.secret RETURNING title",
    "upsert from the row": f"{UPSERT} UPDATE SET title = doc::text || excluded::text RETURNING title",
    "upsert where": f"{UPSERT} UPDATE SET title = 'y' WHERE doc.rate > 0 RETURNING id",
    "upsert subquery": f"{UPSERT} UPDATE SET title = (SELECT doc.secret) RETURNING title",
    "merge condition": f"{MERGE} WHEN MATCHED AND doc.rate = guess.rate THEN UPDATE SET title = 'x'; TABLE doc",
    "merge join": f"{MERGE} AND doc.rate = guess.rate WHEN MATCHED THEN DELETE; TABLE doc",
    "merge from the value": f"{MERGE} WHEN MATCHED THEN UPDATE SET title = secret || doc::text; TABLE doc",
    "merge source": """CREATE TEMP TABLE t (id int, secret text);
        MERGE INTO t USING doc ON t.id = doc.id WHEN NOT MATCHED THEN INSERT VALUES (doc.id, doc.secret); TABLE t""",
    "merge from itself": """MERGE INTO doc USING doc d ON doc.id = d.id + 10
        WHEN NOT MATCHED THEN INSERT VALUES (d.id + 10, 1, 1, d.secret); TABLE doc""",
    "rule on own view": """CREATE TEMP TABLE t (LIKE doc); CREATE TEMP VIEW v AS TABLE doc;
        CREATE RULE r AS ON UPDATE TO v DO INSTEAD INSERT INTO t VALUES (old.*); UPDATE v SET title = 'x'; TABLE t""",
    "rule on own table": """CREATE TEMP TABLE t (id int); CREATE TEMP TABLE u (LIKE doc);
        CREATE RULE r AS ON INSERT TO t DO INSTEAD (INSERT INTO u TABLE doc; UPDATE doc SET title = secret);
        INSERT INTO t VALUES (1); TABLE u UNION ALL TABLE doc""",
    "rule that returns": """CREATE TEMP VIEW v AS TABLE doc;
        CREATE RULE r AS ON DELETE TO v DO INSTEAD DELETE FROM doc WHERE id = old.id RETURNING *;
        DELETE FROM v RETURNING *, v::text""",
    "rule with a condition": """CREATE TEMP TABLE t (id int); CREATE TEMP VIEW v AS TABLE doc;
        CREATE RULE r AS ON UPDATE TO v WHERE old.rate > 20 DO ALSO INSERT INTO t VALUES (old.id);
        UPDATE v SET title = 'x'; TABLE t""",
    "rule that selects": """CREATE TEMP VIEW v AS TABLE doc;
        CREATE RULE r AS ON UPDATE TO v DO INSTEAD SELECT old.*, new.rate; UPDATE v SET id = 0""",
    "trigger on own view": """CREATE TEMP VIEW v AS TABLE doc;
        CREATE TRIGGER t INSTEAD OF UPDATE ON v FOR EACH ROW EXECUTE FUNCTION old_row_as_title();
        UPDATE v SET id = id RETURNING title""",
}

# Statements that came with a later major version.
LATER = {
    "json_table": (17, "SELECT id, s FROM doc, json_table(to_jsonb(doc), '$' COLUMNS (s text PATH '$.secret'))"),
    "merge returning": (17, f"{MERGE} WHEN MATCHED THEN UPDATE SET title = 'x' RETURNING doc.*, doc::text"),
    "merge without source": (17, f"{MERGE} WHEN NOT MATCHED BY SOURCE AND doc.rate > 0 THEN DELETE RETURNING doc.*"),
    "merge on a hidden join": (
        17,
        f"{MERGE} AND doc.rate = guess.rate WHEN NOT MATCHED BY SOURCE THEN DELETE RETURNING doc.id",
    ),
    "merge into a view": (17, "MERGE INTO expensive USING (SELECT) s ON true WHEN MATCHED THEN DELETE; TABLE doc"),
    "old and new": (18, "UPDATE doc SET id = -id RETURNING old.*, new.*, old::text, (SELECT new.secret)"),
    "old of a deletion": (18, "DELETE FROM doc RETURNING old.*, old::text, new::text"),
    "old of an upsert": (18, f"{UPSERT} UPDATE SET title = 'y' RETURNING old.*, to_jsonb(old)"),
    "old through a view": (18, "UPDATE own_view SET title = 'x' RETURNING old.*, old::text"),
}

OWN_OBJECTS = """
    CREATE VIEW own_view AS TABLE doc;
    CREATE VIEW invoker_view WITH (security_invoker) AS TABLE doc;
    CREATE VIEW barrier_view WITH (security_barrier) AS SELECT * FROM doc WHERE id > 1;
    CREATE VIEW unrated WITH (security_barrier) AS SELECT * FROM doc WHERE rate IS NULL WITH CHECK OPTION;
    CREATE VIEW expensive WITH (security_barrier) AS
        SELECT * FROM doc WHERE rate > (SELECT min(rate) FROM doc) WITH CHECK OPTION;
    CREATE FUNCTION secret_of(doc) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN $1.secret; END';
    CREATE FUNCTION inlined() RETURNS SETOF doc STABLE LANGUAGE sql AS 'TABLE doc';
    CREATE FUNCTION inlined_twice() RETURNS SETOF doc STABLE LANGUAGE sql AS 'SELECT * FROM inlined()';
    CREATE FUNCTION one_doc(int) RETURNS SETOF doc STABLE LANGUAGE sql AS 'SELECT * FROM doc WHERE id = $1';
    CREATE FUNCTION repeated(text) RETURNS SETOF text STABLE LANGUAGE sql AS 'SELECT $1 FROM doc';
    CREATE FUNCTION standard() RETURNS SETOF doc STABLE BEGIN ATOMIC SELECT * FROM doc; END;
    CREATE FUNCTION standard_scalar(int) RETURNS text STABLE RETURN (SELECT secret FROM doc WHERE id = $1);
    CREATE FUNCTION procedural() RETURNS SETOF doc LANGUAGE plpgsql
        AS 'DECLARE d doc; BEGIN FOR d IN TABLE doc LOOP RETURN NEXT d; END LOOP; END';
    CREATE FUNCTION old_row_as_title() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN new.title := old::text; RETURN new; END';
"""

SETTINGS = [
    "SET LOCAL time_permissions.specialize = on",
    "SET LOCAL time_permissions.specialize = off",
    "SET LOCAL enable_seqscan = off; SET LOCAL enable_hashjoin = off; SET LOCAL plan_cache_mode = force_generic_plan",
]


@pytest.fixture(scope="module", params=LAYOUTS)
def sessions(cluster, request):
    with Database(cluster) as db:
        set_up(db, request.param, "ANALYZE;")
        db.admin.run(f"CREATE SCHEMA twin AUTHORIZATION {db.app_role}")
        ann, twin = db.as_user(ANN), db.app()
        twin.run(f"SET search_path = twin, public; {LAYOUTS[request.param]}")
        twin.cursor().executemany("INSERT INTO doc VALUES (%s, %s, %s, %s, %s, %s)", ANN_SEES)
        twin.run(OWN_OBJECTS)
        ann.run(f"SET search_path = mine, public; {OWN_OBJECTS}")
        yield ann, twin


def answer(session, sql):
    with session.rolled_back():
        return sorted(session.rows(sql), key=repr)


@pytest.mark.parametrize("route", [*QUERIES, *WRITES, *LATER])
def test_a_route_shows_what_the_user_may_see(sessions, route):
    ann, twin = sessions
    version, sql = LATER.get(route) or (0, (QUERIES | WRITES)[route])
    if ann.info.server_version < version * 10000:
        pytest.skip(f"needs PostgreSQL {version}")
    try:
        expected = answer(twin, sql)
    except psycopg.errors.FeatureNotSupported as error:
        if "libxml" not in str(error):
            raise
        pytest.skip("this server was built without XML")
    assert not shows_hidden([row for row in expected if 7702 not in row])
    for settings in SETTINGS:
        assert answer(ann, f"{settings}; {sql}") == expected, settings


def test_the_twin_differs_from_the_real_table(sessions):
    ann, twin = sessions
    with ann.rolled_back():
        ann.run("SET LOCAL time_permissions.roles = 'Hr'")
        assert shows_hidden(ann.rows("TABLE doc"))
    assert twin.rows("TABLE doc ORDER BY id") == ANN_SEES
