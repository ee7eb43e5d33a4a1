"""What a coordinator sends to a shard, which enforces nothing."""

import itertools

import pytest

from harness import Database

COLUMNS = "(id int, org int, owner_id int, title text, secret text)"
POLICY = """
version: 1
users: Person
entities:
  Doc:
    permissions:
      Org: {access: [read, write], when: Current.Org = 1 Or Current.OwnerId = Environment.CurrentUser.Id}
      Secret: {access: [read], properties: [Secret], when: Current.OwnerId = Environment.CurrentUser.Id}
"""
# It fails on the hidden row, and quotes its title.
TRAP = "length(encode('', d.title))"
TRAPPED = {
    f"SELECT id FROM doc d WHERE {TRAP} = 0": [1, 2],
    f"SELECT id FROM doc d WHERE id = 3 AND {TRAP} = 0": [],
    f"SELECT id FROM doc d WHERE id = 1 OR {TRAP} = 1": [1],
    "SELECT id FROM doc d WHERE 'x' ~ title": [],
    f"SELECT id FROM doc d ORDER BY {TRAP}, id LIMIT 1": [1],
    f"SELECT sum({TRAP}) FROM doc d": [0],
    f"SELECT id FROM doc d GROUP BY id, {TRAP} HAVING max({TRAP}) = 0": [1, 2],
    f"SELECT id FROM doc d GROUP BY id, title HAVING {TRAP} = 0": [1, 2],
    # The shard knows the subquery's value, is left with no aggregate, and would move the rest to WHERE.
    "SELECT id FROM doc GROUP BY id, title HAVING 'x' ~ title OR count(*) > 0 AND (SELECT false)": [],
    "SELECT id FROM doc GROUP BY id, title HAVING CASE WHEN (SELECT true) THEN 'x' ~ title ELSE count(*) > 0 END": [],
    "SELECT d.id FROM doc d JOIN doc e USING (id) GROUP BY d.id, d.title"
    " HAVING 'x' ~ d.title OR count(*) > 0 AND (SELECT false)": [],
    f"SELECT DISTINCT {TRAP} FROM doc d": [0],
    f"SELECT d.id FROM doc d JOIN doc e ON d.id = e.id AND {TRAP} < e.org": [1, 2],
    f"SELECT d.id FROM doc d LEFT JOIN doc e ON d.id = e.id AND {TRAP} = 0": [1, 2],
    f"SELECT d.id FROM copy e JOIN doc d ON d.id = e.id AND {TRAP} < e.org": [1, 2],
    f"SELECT d.id FROM person p JOIN doc d ON {TRAP} + 1 = p.id": [1, 2],
    "SELECT d.id FROM person p JOIN doc d ON 'x' ~ title OR d.id = p.id": [1, 2],
    f"SELECT p.id FROM person p WHERE EXISTS (SELECT FROM doc d WHERE {TRAP} + 1 = p.id)": [1],
    f"SELECT id FROM (TABLE doc UNION ALL TABLE doc) d WHERE {TRAP} = 0": [1, 1, 2, 2],
    f"SELECT id FROM everything d WHERE {TRAP} = 0": [1, 2],
    f"UPDATE doc d SET org = {TRAP} + 1 WHERE {TRAP} = 0 RETURNING id": [1, 2],
    f"DELETE FROM doc d WHERE {TRAP} = 0 RETURNING id": [1, 2],
}
SWITCHES = ["time_permissions.specialize", "enable_partitionwise_join", "enable_partitionwise_aggregate"]


def add_server(db, shard):
    if not db.cluster.has_extension("postgres_fdw"):
        pytest.skip("this build of PostgreSQL has no postgres_fdw")
    shard.admin.run(f"""
        CREATE TABLE far {COLUMNS};
        INSERT INTO far VALUES (1, 1, 1, 'hex', 'mine'), (2, 1, 2, 'hex', 'theirs');
        INSERT INTO far SELECT 3, 2, 2, 'hidden (', 'x' FROM generate_series(1, 500);
        ANALYZE far""")
    db.admin.run(f"""
        CREATE EXTENSION postgres_fdw;
        CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '{db.cluster.host}', port '{db.cluster.port}', dbname '{shard.name}');
        CREATE USER MAPPING FOR PUBLIC SERVER shard OPTIONS (user 'postgres', password_required 'false');
        CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2);
        CREATE TABLE doc {COLUMNS} PARTITION BY RANGE (id)""")


@pytest.fixture(scope="module")
def sharded(module_db):
    with Database(module_db.cluster, extension=False) as shard:
        add_server(module_db, shard)
        module_db.admin.run("CREATE TABLE copy (LIKE doc) PARTITION BY RANGE (id); CREATE VIEW everything AS TABLE doc")
        for table in ("doc", "copy"):
            module_db.admin.run(f"""
                CREATE FOREIGN TABLE {table}_far PARTITION OF {table} FOR VALUES FROM (0) TO (10)
                    SERVER shard OPTIONS (table_name 'far', use_remote_estimate 'false');
                CREATE TABLE {table}_near PARTITION OF {table} FOR VALUES FROM (10) TO (20)""")
        module_db.apply(POLICY)
        yield module_db


def sent(session, sql):
    return [line for line in session.column(f"EXPLAIN (VERBOSE) {sql}") if "Remote SQL" in line]


@pytest.mark.parametrize("remote_estimate", ["false", "true"])
def test_no_expression_of_the_callers_meets_a_hidden_row(sharded, remote_estimate):
    sharded.admin.run(f"ALTER FOREIGN TABLE doc_far OPTIONS (SET use_remote_estimate '{remote_estimate}')")
    ann = sharded.as_user(1)
    for values in itertools.product(["on", "off"], repeat=len(SWITCHES)):
        ann.run("; ".join(f"SET {name} = {value}" for name, value in zip(SWITCHES, values, strict=True)))
        for sql, expected in TRAPPED.items():
            with ann.rolled_back():
                assert sorted(ann.column(sql)) == expected, (sql, values)
            for query in sent(ann, sql):
                conditions = query.partition(" FROM ")[2].partition(" GROUP BY ")[0]
                assert "encode" not in conditions and "~" not in conditions, (sql, values)


def test_leakproof_conditions_and_those_on_other_tables_are_still_sent(sharded):
    ann = sharded.as_user(1)
    [query] = sent(ann, "SELECT id FROM doc WHERE title = 'hex' AND title LIKE 'h%'")
    assert "owner_id = $" in query and "title = 'hex'" in query and "~~" not in query
    assert any("~~" in query for query in sent(ann, "SELECT FROM doc, copy WHERE copy.title LIKE 'h%'"))
    assert "~~" in sent(sharded.admin, "SELECT FROM doc WHERE title LIKE 'h%'")[0]
    ann.run("SET enable_partitionwise_aggregate = on")
    assert "HAVING" in sent(ann, "SELECT id FROM doc GROUP BY id HAVING count(*) > 1")[0]


def test_a_masked_column_works_in_any_subquery(sharded):
    ann = sharded.as_user(1)
    guesses = "(VALUES ('mine'), ('theirs')) v (p)"
    assert ann.column(f"SELECT EXISTS (SELECT FROM doc WHERE secret = p) FROM {guesses}") == [True, False]
    assert ann.column(
        "SELECT id FROM person p WHERE id = 5 OR EXISTS (SELECT FROM doc WHERE id = p.id AND secret IS NOT NULL)"
    ) == [1]
    assert ann.column(f"SELECT EXISTS (SELECT FROM {guesses} WHERE p = secret) FROM doc ORDER BY id") == [True, False]


def test_a_session_notices_the_first_shard_below_a_partition(db):
    with Database(db.cluster, extension=False) as shard:
        add_server(db, shard)
        db.admin.run("CREATE TABLE sub PARTITION OF doc DEFAULT PARTITION BY RANGE (org)")
        db.apply(POLICY)
        ann = db.as_user(1)
        assert ann.rows("TABLE doc") == []
        db.admin.run("CREATE FOREIGN TABLE far PARTITION OF sub DEFAULT SERVER shard")
        assert "owner_id = $" in sent(ann, "SELECT id FROM doc")[0]
