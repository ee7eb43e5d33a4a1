"""A table that is partitioned over postgres_fdw shards."""

from contextlib import ExitStack

import pytest

from harness import Database

from .firm import ANN, BOB, CEM, PEOPLE, POLICY, RATES, SEEN, TIMESHEETS, assert_protected, reapply

COLUMNS = "(id int NOT NULL, person_id int NOT NULL, project_id int, hours int NOT NULL, rate int)"
# A table with foreign partitions can have no foreign keys, so its rules compare columns.
BY_COLUMNS = """
sets:
  Managed: From P In Project Where P.Manager = Environment.CurrentUser.PersonUuid Select P.Id
entities:
  Timesheet:
    permissions:
      Own: {when: Current.PersonId = Environment.CurrentUser.PersonUuid}
      Managed: {when: Current.ProjectId In Set('Managed')}
      Rates: {when: "'Billing' In Set('CurrentUserRoles') Or Current.ProjectId In Set('Managed')"}
"""


def add_shard(db, shard, name, people):
    shard.admin.run(f"CREATE TABLE {name} {COLUMNS}")
    db.admin.run(f"""
        CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '{shard.cluster.host}', port '{shard.cluster.port}', dbname '{shard.name}');
        CREATE USER MAPPING FOR PUBLIC SERVER {name} OPTIONS (user 'postgres', password_required 'false');
        CREATE FOREIGN TABLE {name} PARTITION OF timesheet FOR VALUES IN ({people}) SERVER {name};
    """)


@pytest.fixture(scope="module")
def sharded(module_db):
    db = module_db
    if not db.cluster.has_extension("postgres_fdw"):
        pytest.skip("this build of PostgreSQL has no postgres_fdw")
    with ExitStack() as stack:
        east, west = (stack.enter_context(Database(db.cluster, extension=False)) for _ in range(2))
        db.admin.run(f"CREATE EXTENSION postgres_fdw; {PEOPLE}")
        db.admin.run(f"CREATE TABLE timesheet {COLUMNS} PARTITION BY LIST (person_id)")
        add_shard(db, east, "east", "1, 3")
        db.apply(POLICY, BY_COLUMNS)
        add_shard(db, west, "west", "2, 4")
        db.admin.run(TIMESHEETS)
        yield db


def test_rows_are_filtered_masked_and_guarded(sharded):
    assert_protected(sharded.app())
    assert reapply(sharded.admin) == []
    assert sharded.admin.rows(RATES) == SEEN[CEM]


def remote_queries(session):
    [explained] = session.value("EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) SELECT id FROM timesheet")
    scans = [node for node in explained["Plan"]["Plans"] if "Remote SQL" in node and node["Actual Loops"]]
    assert not any("Filter" in scan for scan in scans)
    return [scan["Remote SQL"] for scan in scans]


def test_the_users_condition_is_sent_to_the_shards(sharded):
    assert remote_queries(sharded.as_user(ANN)) == ["SELECT id FROM public.east WHERE ((person_id = $1::bigint))"]
    managers = remote_queries(sharded.as_user(BOB))
    assert len(managers) == 2
    assert all("person_id = $" in query and "project_id = " in query.partition("WHERE")[2] for query in managers)


def test_a_user_writes_their_own_rows_and_keeps_what_is_masked(sharded):
    with sharded.admin.rolled_back():
        session = sharded.admin
        sharded.grant_tables(sharded.app_role)
        session.run(f"SET LOCAL ROLE {sharded.app_role}")
        assert session.become(ANN).rows("INSERT INTO timesheet VALUES (5, 1, 2, 1, 9) RETURNING id, rate") == [
            (5, None)
        ]
        assert session.rows("UPDATE timesheet SET hours = 3, rate = NULL WHERE id = 1 RETURNING rate") == [(None,)]
        assert session.run("DELETE FROM timesheet WHERE id IN (2, 3)") == 1
        session.refused("UPDATE timesheet SET person_id = 3 WHERE id = 1")
        assert session.become(CEM).rows(RATES) == [(1, 110), (3, 130), (4, 140), (5, 9)]


@pytest.mark.parametrize("shard", ["east", "west"])
@pytest.mark.parametrize(
    "statement",
    [
        "TABLE {}",
        "COPY (TABLE {}) TO STDOUT",
        "DELETE FROM {}",
        "UPDATE {} SET hours = 0",
        "INSERT INTO {} VALUES (9, 4, 1, 1, 1)",
        "TRUNCATE {}",
    ],
)
def test_a_shard_cannot_be_reached_by_its_own_name(sharded, shard, statement):
    with sharded.as_user(ANN) as ann:
        ann.refused(statement.format(shard))
        assert ann.rows(RATES) == SEEN[ANN]


def test_no_cascade_opens_the_shards(sharded):
    for drop in ("DROP EXTENSION time_permissions CASCADE", "ALTER TABLE timesheet DROP project_id CASCADE"):
        assert "foreign" in sharded.admin.refused(drop, "2BP01").message_detail
