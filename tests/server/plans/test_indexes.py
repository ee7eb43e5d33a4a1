"""A set of keys finds the same rows, in the same order, through any kind of index."""

import json

import pytest

from .tenants import ALICE, DOCS_EACH, ME, SHARED, explained, read_rule, rows_examined, set_up

ORGS = [3, 5, 8]
SQL = f"""
    DROP INDEX doc_org, doc_owner;
    ALTER TABLE doc ALTER org_id TYPE bigint, ADD day int; UPDATE doc SET day = id % {DOCS_EACH};
    INSERT INTO share SELECT 1, unnest(ARRAY{ORGS})
"""
INDEX_SCANS = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_sort = off"


@pytest.fixture(scope="module")
def tenants(module_db):
    set_up(module_db, SQL).amend(read_rule(SHARED))
    module_db.grant_tables(module_db.app_role)
    return module_db


@pytest.fixture
def session(tenants):
    with tenants.admin.rolled_back():
        yield tenants.admin


def as_alice(tenants, session):
    session.run(f"SET LOCAL ROLE {tenants.app_role}; SELECT time_permissions.act_as({ALICE}); {INDEX_SCANS}")


@pytest.mark.parametrize("index", ["(day, org_id)", "(status, day, org_id)", "(status, org_id, day)", "(org_id, day)"])
def test_rows_come_in_the_order_that_was_asked_for(tenants, session, index):
    queries = [
        "SELECT day FROM {} ORDER BY day",
        "SELECT day FROM {} WHERE day < 40 ORDER BY day DESC LIMIT 5",
        "SELECT day, org_id FROM {} WHERE day IN (4, 2) ORDER BY day, org_id",
        "SELECT day FROM {} WHERE status = 'final' AND day > 3 ORDER BY day",
        "SELECT org_id, day FROM {} WHERE status = 'final' ORDER BY org_id DESC, day DESC",
        "SELECT day, count(*) FROM {} GROUP BY day ORDER BY day",
        "SELECT DISTINCT day FROM {} ORDER BY day",
    ]
    own = f"(SELECT * FROM doc WHERE org_id = ANY (ARRAY{ORGS})) own"
    expected = [session.rows(sql.format(own)) for sql in queries]
    session.run(f"CREATE INDEX ON doc {index}")
    as_alice(tenants, session)
    assert [session.rows(sql.format("doc")) for sql in queries] == expected


def test_a_later_column_is_searched_where_the_order_allows_it(tenants, session):
    session.run("CREATE INDEX ON doc (day, org_id)")
    as_alice(tenants, session)
    sql = "SELECT org_id FROM doc WHERE day = 7 ORDER BY org_id"
    assert session.column(sql) == ORGS
    assert rows_examined(session, sql) == len(ORGS) and "Sort" not in explained(session, sql)


@pytest.mark.parametrize("index", ["hash (org_id)", "gist (org_id, day)", "gin (org_id)", "brin (org_id)"])
def test_an_index_of_another_kind(tenants, session, index):
    if not tenants.cluster.has_extension("btree_gist"):
        pytest.skip("this build of PostgreSQL has no btree_gist")
    session.run(f"CREATE EXTENSION btree_gist; CREATE EXTENSION btree_gin; CREATE INDEX ON doc USING {index}")
    as_alice(tenants, session)
    for _ in range(2):
        assert sorted(session.column("SELECT org_id FROM doc")) == sorted(ORGS * DOCS_EACH)
        assert session.column("SELECT day FROM doc ORDER BY day <-> 60 LIMIT 4") == [49, 49, 49, 48]
        session.run("RESET enable_bitmapscan")


@pytest.mark.parametrize("source", ["doc", "(TABLE doc) d"])
def test_totals_come_last_for_a_user_with_one_key(tenants, session, source):
    session.run(f"DELETE FROM share WHERE org_id <> {ORGS[0]}")
    as_alice(tenants, session)
    sql = f"SELECT org_id, day FROM {source} WHERE day = 1 OR day = 2 GROUP BY CUBE (1, 2) ORDER BY 1, 2"
    assert session.rows(sql) == [(org, day) for org in (ORGS[0], None) for day in (1, 2, None)]


@pytest.mark.parametrize("source", ["doc", "(TABLE doc) d"])
@pytest.mark.parametrize(
    ("column", "rule"),
    [
        ("status", "Current.Status = 'final'"),
        ("title", "'title 7' = Current.Title"),
        ("day", f"Current.Day = {ME} + 1"),
    ],
)
def test_totals_keep_their_place_under_a_rule_that_fixes_the_column(tenants, session, source, column, rule):
    session.run("SELECT time_permissions.amend(%s)", [json.dumps(read_rule(rule))])
    as_alice(tenants, session)
    sql = f"SELECT {column} IS NULL FROM {source} GROUP BY ROLLUP ({column}) ORDER BY {column}"
    assert session.column(sql) == [False, True]
    assert session.column(f"{sql} DESC") == [True, False]
    assert session.column(f"WITH doc AS (TABLE doc), totals AS ({sql} DESC LIMIT 1) TABLE totals") == [True]


def test_many_parents_of_which_some_have_no_key(db):
    parents = """
        CREATE TABLE box (id int PRIMARY KEY, code int UNIQUE, keeper_id int);
        INSERT INTO box SELECT n, CASE WHEN n > 10 THEN n END, 1 FROM generate_series(1, 2000) n;
        ALTER TABLE doc ADD box_id int REFERENCES box (code); UPDATE doc SET box_id = id WHERE id BETWEEN 11 AND 2000"""
    set_up(db, parents).amend(read_rule(f"Current.Box.KeeperId = {ME}"))
    assert db.as_user(ALICE).value("SELECT count(*) FROM doc") == 1990
