"""What masks do to plans."""

import pytest

from .office import ANN, HAL, set_up

MORE_ROWS = "INSERT INTO doc SELECT n, 1, 2, 'x', md5(n::text), n FROM generate_series(10000, 15000) n; ANALYZE;"


@pytest.fixture(scope="module")
def office(module_db):
    return set_up(module_db, sql=MORE_ROWS)


def plan(session, sql):
    return "\n".join(session.column(f"EXPLAIN (VERBOSE, COSTS OFF) {sql}"))


def test_a_query_that_names_no_masked_column_has_the_plan_of_an_unmasked_table(db):
    ann = set_up(db, sql=MORE_ROWS).as_user(ANN)
    queries = ["SELECT id, title FROM doc WHERE id = 2", "SELECT count(*) FROM doc JOIN person USING (id)"]
    masked = [plan(ann, sql) for sql in queries]
    db.amend({"entities": {"Doc": {"permissions": {"Confidential": None}}}})
    assert [plan(ann, sql) for sql in queries] == masked


@pytest.mark.parametrize(
    ("sql", "index"),
    [
        ("SELECT id FROM doc WHERE secret = 'mine'", "doc_secret"),
        ("SELECT id FROM doc ORDER BY rate LIMIT 1", "doc_rate"),
        ("SELECT max(rate) FROM doc", "doc_rate"),
        ("UPDATE doc SET title = 'x' WHERE rate = 10", "doc_rate"),
    ],
)
def test_only_a_user_who_sees_every_value_gets_its_index(office, sql, index):
    everything = plan(office.as_user(HAL), sql)
    assert index in everything and "CASE" not in everything
    assert index not in plan(office.as_user(ANN), sql)


def test_a_masked_query_keeps_its_other_indexes(office):
    assert "doc_pkey" in plan(office.as_user(ANN), "SELECT * FROM doc WHERE id = 2")


@pytest.mark.parametrize("source", ["doc", "(TABLE doc)"])
def test_a_cache_of_lateral_results_is_not_keyed_by_hidden_values(db, source):
    sql = "INSERT INTO doc SELECT n, 1, 2, 'x', 'HIDDEN-same' FROM generate_series(10, 500) n; ANALYZE;"
    ann = set_up(db, sql=sql).as_user(ANN)
    lateral = f"SELECT n FROM {source} d, LATERAL (SELECT count(*) AS n FROM person WHERE name = d.{{}}) p"
    assert "Memoize" not in plan(ann, lateral.format("secret"))
    assert "Memoize" in plan(ann, lateral.format("title"))


def test_a_function_that_the_planner_runs_cannot_bring_that_cache_back(db):
    sql = "INSERT INTO doc SELECT n, 1, 2, 'x', 'HIDDEN-same' FROM generate_series(10, 2000) n; ANALYZE;"
    ann = set_up(db, sql=sql).as_user(ANN)
    ann.run("""SET join_collapse_limit = 1; CREATE FUNCTION pg_temp.turn_on() RETURNS int[] STABLE LANGUAGE plpgsql
        AS $$BEGIN PERFORM set_config('enable_memoize', 'on', true); RETURN '{}'; END$$""")
    lateral = """SELECT l.* FROM doc d JOIN generate_series(1, 100) g ON g <> ALL (pg_temp.turn_on() || -d.id)
        JOIN LATERAL (SELECT d.secret, count(*) FROM generate_series(1, 1000)) l ON true"""
    assert "Memoize" in ann.refused(f"EXPLAIN {lateral}").message_primary
