"""A bitmap scan tests the rule on a row unless its indexes have answered all of it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.cluster import wait_until

from .tenants import ALICE, ME, ORGS, SHARED, nodes, read_rule, set_up

# Alice shares every other organisation, and each page holds rows of several.
SQL = f"""
    UPDATE doc SET org_id = id % {ORGS} + 1, owner_id = id % 7, meta = to_jsonb(repeat('x', 1500));
    INSERT INTO share SELECT {ALICE}, generate_series(2, {ORGS}, 2)
"""
OWN = f"Current.OwnerId = {ME}"
# The rule, the same in SQL, and whether indexes can answer it.
RULES = {
    "a set": (SHARED, "org_id % 2 = 0", True),
    "either": (f"{SHARED} Or {OWN}", "org_id % 2 = 0 OR owner_id = 1", True),
    "more than a set": (f"{SHARED} And Current.Title Like '%7'", "org_id % 2 = 0 AND title LIKE '%7'", False),
    "more in one arm": (
        f"{SHARED} And Current.Title Like '%3' Or {OWN}",
        "org_id % 2 = 0 AND title LIKE '%3' OR owner_id = 1",
        False,
    ),
    "the set on another value": (
        f"{SHARED} And Current.Id + 1 In Set('Shared')",
        f"org_id % 2 = 0 AND id % 2 = 1 AND id < {ORGS}",
        False,
    ),
}
TOTALS = "SELECT count(*), sum(id) FROM doc"


@pytest.fixture(scope="module")
def tenants(module_db):
    return set_up(module_db, SQL)


def alice_under(tenants, rule):
    tenants.amend(read_rule(rule))
    alice = tenants.as_user(ALICE)
    alice.run("SET enable_seqscan = off; SET enable_indexscan = off; SET max_parallel_workers_per_gather = 0")
    return alice


def bitmap_scan(session, sql):
    (scan,) = (node for node in nodes(session, sql) if node["Node Type"] == "Bitmap Heap Scan")
    return scan


@pytest.mark.parametrize("memory", ["4MB", "64kB"])
@pytest.mark.parametrize(("rule", "condition", "is_answered"), RULES.values(), ids=RULES)
def test_exact_and_lossy_bitmaps_give_the_permitted_rows(tenants, rule, condition, is_answered, memory):
    alice = alice_under(tenants, rule)
    alice.run(f"SET work_mem = '{memory}'")
    scan = bitmap_scan(alice, TOTALS)
    assert (scan["Lossy Heap Blocks"] > 0) == (memory == "64kB")
    assert ("Filter" not in scan) == is_answered
    assert alice.rows(TOTALS) == tenants.admin.rows(f"{TOTALS} WHERE {condition}")


def test_the_callers_function_sees_no_hidden_row_of_a_lossy_page(tenants):
    alice = alice_under(tenants, SHARED)
    alice.run("""CREATE FUNCTION pg_temp.is_shared(org int) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
                 AS 'BEGIN ASSERT org % 2 = 0; RETURN true; END'; SET work_mem = '64kB'""")
    assert bitmap_scan(alice, f"{TOTALS} WHERE pg_temp.is_shared(org_id)")["Rows Removed by Index Recheck"] > 0


def test_a_row_that_is_moved_away_during_the_wait_is_passed_over(tenants):
    alice, other = alice_under(tenants, SHARED), tenants.connect()
    sql, waiting = "SELECT id FROM doc WHERE title IN ('title 1', 'title 3') FOR UPDATE", "SELECT pg_blocking_pids(%s)"
    assert "member" not in bitmap_scan(alice, sql)["Filter"]
    backend = alice.info.backend_pid
    with ThreadPoolExecutor() as thread, other.transaction():
        other.run("UPDATE doc SET org_id = 1 WHERE id = 1")
        found = thread.submit(alice.column, sql)
        wait_until(lambda: tenants.admin.value(waiting, [backend]), "the query waits")
    assert found.result() == [3]
