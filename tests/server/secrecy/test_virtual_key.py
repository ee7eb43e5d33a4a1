"""PostgreSQL 18 computes a virtual column as it is read, so the stored row that a trigger is given has no such key."""

import pytest

TABLES = """
    CREATE TABLE person (id int PRIMARY KEY);
    INSERT INTO person VALUES (1), (2);
    CREATE TABLE doc (n int, id int GENERATED ALWAYS AS (n * 10) VIRTUAL, owner_id int, title text, secret text);
    INSERT INTO doc (n, owner_id, secret) VALUES (1, 1, 'mine'), (2, 2, 'masked'), (3, 2, 'hidden');
    CREATE FUNCTION stamp(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
        AS $$UPDATE doc SET title = 'stamped' WHERE id = key RETURNING to_jsonb(n)$$;
"""
POLICY = """
version: 1
users: Person
entities:
  Doc:
    key: Id
    permissions:
      Low: {access: [read], when: Current.Id < 30}
      First: {access: [write], when: Current.Id <> 20 And Current.Id <> 30}
      Own: {access: [read], properties: [Secret], when: Current.Id = 10}
    actions:
      Stamp: {when: Current.Id >= 20, function: public.stamp}
"""


@pytest.fixture
def ann(db):
    if db.cluster.major < 18:
        pytest.skip("virtual columns came with PostgreSQL 18")
    db.admin.run(TABLES)
    db.apply(POLICY)
    return db.as_user(1)


def test_rows_are_filtered_and_masked_by_a_virtual_key(ann):
    assert ann.rows("SELECT id, secret FROM doc ORDER BY id") == [(10, "mine"), (20, None)]
    can = "SELECT time_permissions.can(%s, 'Doc', key) FROM generate_series(10, 40, 10) key"
    assert ann.column(can, ["read"]) == [True, True, False, False]
    assert ann.column(can, ["update"]) == [True, False, False, False]


def test_writes_are_checked_against_a_virtual_key(ann):
    assert ann.column("UPDATE doc SET title = 'new' WHERE id IN (10, 30) RETURNING id") == [10]
    ann.refused("UPDATE doc SET title = 'new' WHERE id = 20")
    ann.refused("UPDATE doc SET n = 2 WHERE id = 10")
    ann.refused("DELETE FROM doc WHERE id = 20")
    ann.refused("INSERT INTO doc (n) VALUES (2)")
    assert ann.column("INSERT INTO doc (n) VALUES (0) RETURNING id") == [0]
    assert ann.column("DELETE FROM doc WHERE id IN (10, 30) RETURNING id") == [10]


def test_an_action_finds_its_row_by_a_virtual_key(ann):
    stamp = "SELECT time_permissions.execute('Stamp', 'Doc', {})"
    assert ann.value(stamp.format(20)) == 2
    ann.refused(stamp.format(10))
    hidden, missing = (ann.refused(stamp.format(key)) for key in (30, 40))
    assert (hidden.message_primary, hidden.message_detail) == (missing.message_primary, missing.message_detail)
