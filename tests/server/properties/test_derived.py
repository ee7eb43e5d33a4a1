"""Values that are computed from masked columns, or that other extensions gather from them."""

import psycopg
import pytest

COLUMNS = "id int, owner_id int, secret text"
GENERATED = "search text GENERATED ALWAYS AS (lower(secret)) STORED"
PEOPLE = "CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2);"
POLICY = """
version: 1
users: Person
entities:
  Doc:
    open: [read, write]
    permissions:
      Secret: {access: [read], properties: [Secret], when: Current.OwnerId = Environment.CurrentUser.Id}
"""
SEARCHES = "SELECT id, search FROM doc ORDER BY id"
PARTITIONED = f"""
    CREATE TABLE doc ({COLUMNS}, search text) PARTITION BY RANGE (id);
    CREATE TABLE plain PARTITION OF doc FOR VALUES FROM (10) TO (20);
    CREATE TABLE sub PARTITION OF doc DEFAULT PARTITION BY RANGE (owner_id);
"""


def leaf(columns):
    return f"CREATE TABLE leaf ({columns}); INSERT INTO leaf (id, owner_id, secret) VALUES (1, 1, 'A'), (2, 2, 'B');"


@pytest.mark.parametrize("is_later", [False, True])
def test_a_column_that_only_a_partition_generates_is_masked(db, is_later):
    if db.cluster.major > 15:
        pytest.skip("from PostgreSQL 16, a partition generates the same columns as its parent")
    attach = leaf(f"{GENERATED}, {COLUMNS}") + "ALTER TABLE sub ATTACH PARTITION leaf DEFAULT"
    db.admin.run(PEOPLE + PARTITIONED + ("" if is_later else attach))
    db.apply(POLICY)
    ann = db.as_user(1)
    ann.run(f"PREPARE p AS {SEARCHES}; EXECUTE p; PREPARE q AS SELECT search FROM plain; EXECUTE q")
    if is_later:
        db.admin.run(attach)
    assert ann.rows(SEARCHES) == ann.rows("EXECUTE p") == [(1, "a"), (2, None)]
    assert ann.rows("SELECT FROM doc WHERE search = 'b'") == []
    ann.run("UPDATE doc SET id = 12 WHERE id = 2")
    assert ann.column("EXECUTE q") == [None]
    ann.run("UPDATE doc SET search = NULL WHERE id = 12")
    assert db.admin.column("SELECT search FROM plain") == ["b"]


def test_a_child_may_generate_a_column_in_its_own_way(db):
    own = ", search text" if db.cluster.major == 15 else ", search text GENERATED ALWAYS AS (id::text) STORED"
    db.admin.run(f"{PEOPLE} CREATE TABLE doc ({COLUMNS}{own}); CREATE TABLE sub () INHERITS (doc)")
    db.apply(POLICY)
    ann = db.as_user(1)
    assert ann.rows(SEARCHES) == []
    db.admin.run(leaf(f"{COLUMNS}, {GENERATED}") + "ALTER TABLE leaf INHERIT sub")
    assert ann.rows(SEARCHES) == [(1, "a"), (2, None)]


def test_a_partitions_expression_may_change(db):
    if db.cluster.major < 17:
        pytest.skip("needs SET EXPRESSION")
    db.admin.run(PEOPLE + PARTITIONED.replace("search text", GENERATED.replace("lower(secret)", "id::text")))
    db.admin.run("CREATE TABLE leaf PARTITION OF sub DEFAULT; INSERT INTO doc VALUES (1, 1, 'A'), (2, 2, 'B')")
    db.apply(POLICY)
    ann = db.as_user(1)
    assert ann.rows(SEARCHES) == [(1, "1"), (2, "2")]
    db.admin.run("ALTER TABLE leaf ALTER search SET EXPRESSION AS (lower(secret))")
    assert ann.rows(SEARCHES) == [(1, "a"), (2, None)]


def test_a_virtual_key_that_fails_shows_no_value(db):
    if db.cluster.major < 18:
        pytest.skip("needs virtual generated columns")
    db.admin.run(f"""{PEOPLE}
        CREATE TABLE doc ({COLUMNS}, code int GENERATED ALWAYS AS (secret::int) VIRTUAL);
        INSERT INTO doc VALUES (1, 1, '11'), (2, 2, '22')""")
    db.apply(POLICY, "entities: {Doc: {key: [Code], actions: {Touch: {when: 'True'}}}}")
    db.admin.run(f"GRANT EXECUTE ON FUNCTION time_permissions.who_can(text, text, bigint, text) TO {db.app_role}")
    ann = db.as_user(1)
    assert [ann.value(f"SELECT time_permissions.can('read', 'Doc', {key})") for key in (11, 22)] == [True, False]
    db.admin.run("INSERT INTO doc VALUES (3, 2, 'classified')")
    for call in ("can('read'", "explain('read'", "execute('Touch'", "who_can('read'"):
        outcomes = set()
        # One key is a hidden row's, and is found before the row that fails. The other is nobody's.
        for key in (22, 33):
            with pytest.raises(psycopg.Error) as failure:
                ann.run(f"SELECT * FROM time_permissions.{call}, 'Doc', {key})")
            outcomes.add(failure.value.pgresult.error_message)
        [outcome] = outcomes
        assert b"classified" not in outcome


def test_lint_names_the_functions_of_postgis_that_read_statistics(db):
    if not db.cluster.has_extension("postgis"):
        pytest.skip("PostGIS is not installed")
    db.admin.run(f"""{PEOPLE} CREATE EXTENSION postgis;
        CREATE TABLE doc ({COLUMNS}, place geometry(Point)); INSERT INTO doc (place) VALUES (ST_MakePoint(16, 48));
        CREATE INDEX ON doc USING gist (place); ANALYZE doc""")
    db.apply(POLICY)
    hints = "SELECT hint FROM time_permissions.lint() WHERE code = 'reads_statistics'"
    db.admin.run(db.admin.value(hints))
    assert db.admin.rows(hints) == []
    for function in ("ST_EstimatedExtent", "_postgis_index_extent", "_postgis_stats"):
        db.app().refused(f"SELECT {function}('doc', 'place')")
