"""The order in which rows arrive must not be that of a hidden column."""

import pytest

from harness import Database

from .office import ANN, HAL, LAYOUTS, set_up

# The rates fall as the keys rise.
SQL = """
    DELETE FROM doc; INSERT INTO doc SELECT n, 1, 2, 'x', 9999 - n, 9999 - n FROM generate_series(10, 29) n;
    ALTER TABLE doc ADD doubled int GENERATED ALWAYS AS (2 * rate) STORED;
"""
IN_TABLE_ORDER = list(range(10, 30))
INDEX_SCANS = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off"
IN_PARALLEL = """SET LOCAL parallel_setup_cost = 0; SET LOCAL min_parallel_index_scan_size = 0;
    SET LOCAL parallel_tuple_cost = 0; SET LOCAL min_parallel_table_scan_size = 0"""


@pytest.fixture(scope="module", params=LAYOUTS)
def office(cluster, request):
    with Database(cluster) as db:
        set_up(db, request.param, SQL).grant_tables(db.app_role)
        yield db


@pytest.mark.parametrize(
    "index",
    [
        "(title, rate)",
        "(rate, title)",
        "(title, lower(secret))",
        "(title, doubled)",
        "(title, rate) INCLUDE (id, org_id)",
        "(rate) WHERE title = 'x'",
    ],
)
def test_an_index_does_not_rank_hidden_values(office, index):
    session = office.admin
    with session.rolled_back():
        session.run(f"CREATE INDEX ON doc {index}; SET LOCAL ROLE {office.app_role}; {INDEX_SCANS}")
        session.run("DEALLOCATE ALL; PREPARE p AS SELECT id FROM doc WHERE title = 'x'")
        assert session.become(HAL).column("EXECUTE p") == IN_TABLE_ORDER[::-1]
        assert session.become(ANN).column("EXECUTE p") == IN_TABLE_ORDER
        assert session.column(f"{IN_PARALLEL}; SELECT id FROM doc WHERE title = 'x'") == IN_TABLE_ORDER
        assert session.column("UPDATE doc SET title = 'y' WHERE title = 'x' RETURNING id") == IN_TABLE_ORDER


def test_a_rule_on_a_hidden_column_does_not_rank_it(db):
    dear = {"access": ["read"], "restrictive": True, "when": "Current.Rate > 9000"}
    sql = f"{SQL} DROP INDEX doc_rate, doc_expensive; CREATE INDEX ON doc (rate);"
    session = set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": {"Dear": dear}}}}).app()
    assert session.become(HAL).column(f"{INDEX_SCANS}; SELECT id FROM doc") == IN_TABLE_ORDER[::-1]
    assert session.become(ANN).column(f"{INDEX_SCANS}; SELECT id FROM doc") == IN_TABLE_ORDER


def test_a_cursor_that_reads_no_column_does_not_rank_hidden_values(db):
    everyone = {"entities": {"Doc": {"permissions": {"Colleagues": {"when": "True"}}}}}
    ann = set_up(db, sql=f"{SQL} CREATE INDEX ON doc (rate);", overlay=everyone).as_user(ANN)
    db.admin.run("ALTER TABLE doc DROP CONSTRAINT doc_pkey")
    db.admin.run("DROP INDEX doc_secret, doc_rate, doc_lower_secret")
    with ann.transaction():
        ann.run(f"{INDEX_SCANS}; DECLARE c CURSOR FOR SELECT FROM doc")
        step = "MOVE c; UPDATE doc SET title = 'y' WHERE CURRENT OF c RETURNING id"
        assert [ann.value(step) for _ in IN_TABLE_ORDER] == IN_TABLE_ORDER


def test_an_actions_condition_on_a_hidden_column_does_not_rank_it(db):
    sql = f"{SQL} DROP INDEX doc_rate, doc_expensive; CREATE INDEX ON doc (rate);"
    review = {"actions": {"Review": {"when": "Current.Rate > 9000"}}}
    ann = set_up(db, sql=sql, overlay={"entities": {"Doc": review}}).as_user(ANN)
    reviewable = "SELECT id FROM doc WHERE time_permissions.can('Review', 'Doc', id)"
    db.admin.run("INSERT INTO doc (id, org_id, owner_id, rate) SELECT generate_series(100, 999), 1, 2, 1; ANALYZE doc")
    assert ann.column(f"{INDEX_SCANS}; {reviewable}") == IN_TABLE_ORDER


def test_such_an_index_still_finds_the_rows(office):
    session = office.admin
    with session.rolled_back():
        session.run(
            f"CREATE INDEX ON doc (title, rate); SET LOCAL ROLE {office.app_role}; SET LOCAL enable_seqscan = off"
        )
        assert "Bitmap Index Scan" in repr(session.become(ANN).rows("EXPLAIN SELECT id FROM doc WHERE title = 'x'"))


def test_a_user_cannot_sort_the_table_by_a_hidden_column(db):
    ann = set_up(db, sql=SQL).as_user(ANN)
    ann.refused("CLUSTER doc USING doc_rate")
    assert ann.column("SELECT id FROM doc ORDER BY ctid") == IN_TABLE_ORDER
    owner = db.role("owner")
    db.admin.run(f"ALTER TABLE doc OWNER TO {owner}")
    db.connect(owner).run("CLUSTER doc USING doc_rate")
    assert ann.column("SELECT id FROM doc ORDER BY ctid") == IN_TABLE_ORDER[::-1]
