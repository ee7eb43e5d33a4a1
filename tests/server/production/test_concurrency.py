"""Whatever happens during `apply`, users meet the old policy or the new one."""

import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from harness import Cluster, Database
from harness.cluster import wait_until

from .firm import BOB, CEM, IDS, NO_MANAGERS, POLICY, RATES, SEEN, assert_protected, export, install, reapply

APPLY = "SELECT * FROM time_permissions.apply(VARIADIC %s::text[])"
AMEND = "SELECT * FROM time_permissions.amend(%s)"
NO_BILLING = "entities: {Timesheet: {permissions: {Billing: null}}}"
# Bob gains a row and loses his rates. Half of this change would show him a rate that neither policy does.
OTHER = """
entities:
  Project: {open: [read, update]}
  Timesheet:
    permissions:
      Managed: {when: "Current.Project.Name = 'Tunnel'"}
      Rates: {when: "'Billing' In Set('CurrentUserRoles')"}
"""
BOB_UNDER_OTHER = [(2, None), (3, None)]
PAUSE_AFTER = """
    CREATE FUNCTION pause() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); END';
    CREATE EVENT TRIGGER pause ON ddl_command_end WHEN TAG IN ('{}') EXECUTE FUNCTION pause();
    SELECT pg_advisory_lock(1);
"""


@pytest.fixture
def background():
    with ThreadPoolExecutor() as executor:
        yield executor


def start_until_blocked(background, db, session, *statement):
    pid = session.info.backend_pid
    future = background.submit(session.rows, *statement)
    blocked = "SELECT cardinality(pg_blocking_pids(%s)) > 0"
    wait_until(lambda: future.done() or db.admin.value(blocked, [pid]), "the statement waits")
    assert not future.done(), f"it did not wait: {future.result()}"
    return future


@pytest.mark.slow
@pytest.mark.parametrize("step", ["CREATE FUNCTION", "DROP POLICY", "CREATE POLICY", "DROP FUNCTION"])
def test_a_server_killed_during_apply_keeps_the_old_policy(background, step):
    with Cluster() as cluster:
        db = install(Database(cluster))
        before = export(db.admin)
        db.admin.run(PAUSE_AFTER.format(step))
        applying = start_until_blocked(background, db, db.connect(), APPLY, [[POLICY, OTHER]])
        # A commit flushes the log, so that recovery meets the unfinished change.
        db.admin.run("INSERT INTO person VALUES (5, 'Eve')")
        cluster.kill()
        assert isinstance(applying.exception(), psycopg.OperationalError)
        cluster.start()
        db.admin.close()
        assert export(db.admin) == before
        assert_protected(db.app())

        db.apply(POLICY, OTHER)
        cluster.kill()
        cluster.start()
        assert db.connect(db.app_role).become(BOB).rows(RATES) == BOB_UNDER_OTHER


def test_a_cancelled_apply_leaves_the_old_policy_and_no_privileges(firm, background):
    before, session = export(firm.admin), firm.connect()
    firm.admin.run(PAUSE_AFTER.format("CREATE POLICY"))
    applying = start_until_blocked(background, firm, session, APPLY, [[POLICY, OTHER]])
    session.cancel_safe()
    assert isinstance(applying.exception(), psycopg.errors.QueryCanceled)
    assert export(session) == before
    session.run(f"SET SESSION AUTHORIZATION {firm.app_role}")
    assert_protected(session)


def test_a_reader_waits_for_apply_and_then_meets_the_new_policy(firm, background):
    bob, first = firm.as_user(BOB), firm.connect()
    bob.run(f"PREPARE rates AS {RATES}")
    assert bob.rows("EXECUTE rates") == SEEN[BOB]
    with first.transaction():
        first.run(APPLY, [[POLICY, OTHER]])
        reading = start_until_blocked(background, firm, bob, "EXECUTE rates")
    assert reading.result() == BOB_UNDER_OTHER


def test_a_transaction_that_began_before_apply_meets_one_whole_policy(firm):
    bob = firm.as_user(BOB)
    bob.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM person")
    firm.apply(POLICY, OTHER)
    assert bob.rows(RATES) in (SEEN[BOB], BOB_UNDER_OTHER)
    bob.run("COMMIT")
    assert bob.rows(RATES) == BOB_UNDER_OTHER


def test_the_later_of_two_applies_wins_whole(firm, background):
    before, first = export(firm.admin), firm.connect()
    with first.transaction():
        first.run(APPLY, [[POLICY, OTHER]])
        second = start_until_blocked(background, firm, firm.connect(), APPLY, [[POLICY]])
    assert second.result() != []
    assert export(firm.admin) == before
    assert_protected(firm.app())


def test_two_amendments_at_once_are_both_kept(firm, background):
    first = firm.connect()
    with first.transaction():
        first.run(AMEND, [NO_MANAGERS])
        second = start_until_blocked(background, firm, firm.connect(), AMEND, [NO_BILLING])
    second.result()
    assert firm.as_user(BOB).column(IDS) == [3]
    assert firm.as_user(CEM).column(IDS) == []


@pytest.mark.parametrize("isolation", ["REPEATABLE READ", "SERIALIZABLE"])
def test_an_amendment_from_an_old_snapshot_does_not_undo_a_newer_one(firm, isolation):
    late = firm.connect()
    late.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT 1")
    firm.amend(NO_MANAGERS)
    late.run(AMEND, [NO_BILLING])
    late.run("COMMIT")
    assert firm.as_user(BOB).column(IDS) == [3]
    assert firm.as_user(CEM).column(IDS) == []
    assert reapply(firm.admin) == []


def test_lock_timeout_bounds_the_wait_for_a_busy_table(firm):
    bob = firm.as_user(BOB)
    with bob.transaction():
        bob.rows(RATES)
        firm.admin.run("SET lock_timeout = '50ms'")
        firm.admin.refused(AMEND, "55P03", [NO_MANAGERS])
    assert_protected(bob)


@pytest.mark.parametrize(("first", "second"), [("project", "timesheet"), ("timesheet", "project")])
def test_apply_does_not_deadlock_with_a_transaction_that_reads_two_tables(firm, background, first, second):
    bob, applier = firm.as_user(BOB), firm.connect()
    with bob.transaction():
        bob.run(f"LOCK {first} IN ACCESS SHARE MODE")
        applying = start_until_blocked(background, firm, applier, APPLY, [[POLICY, OTHER]])
        assert bob.rows(f"TABLE {second}")
    applying.result()
    assert bob.rows(RATES) == BOB_UNDER_OTHER


def test_a_partition_made_during_apply_gets_the_new_policy(partitioned_firm, background):
    db, first = partitioned_firm, partitioned_firm.connect()
    create = "CREATE TABLE timesheet_new PARTITION OF timesheet DEFAULT; SELECT 1"
    with first.transaction():
        first.run(AMEND, [NO_MANAGERS])
        creating = start_until_blocked(background, db, db.connect(), create)
    creating.result()
    db.admin.run("INSERT INTO timesheet VALUES (100, 1, 1, 1, 1), (101, 2, 1, 1, 1)")
    assert db.as_user(BOB).column("SELECT id FROM timesheet_new") == [101]


def test_apply_covers_a_partition_made_while_it_waited(partitioned_firm, background):
    db, first = partitioned_firm, partitioned_firm.connect()
    db.admin.run("CREATE TABLE timesheet_new (LIKE timesheet)")
    with first.transaction():
        first.run("ALTER TABLE timesheet ATTACH PARTITION timesheet_new DEFAULT")
        applying = start_until_blocked(background, db, db.connect(), AMEND, [NO_MANAGERS])
    applying.result()
    db.admin.run("INSERT INTO timesheet VALUES (100, 1, 1, 1, 1), (101, 2, 1, 1, 1)")
    assert db.as_user(BOB).column("SELECT id FROM timesheet_new") == [101]


@pytest.mark.slow
def test_apply_under_load(firm, background):
    done = threading.Event()

    def read(session, prepare):
        results = set()
        while not done.is_set():
            results.add(tuple(session.execute(RATES, prepare=prepare)))
        return results

    def write(session):
        while not done.is_set():
            session.refused("DELETE FROM timesheet WHERE id IN (1, 2)")
            assert session.run("UPDATE timesheet SET hours = hours + 1 WHERE id = 3") == 1

    readers = [background.submit(read, firm.app(prepare_threshold=0).become(BOB), prepare) for prepare in (True, False)]
    writer = background.submit(write, firm.as_user(BOB))
    try:
        for _ in range(20):
            firm.apply(POLICY, OTHER)
            firm.apply(POLICY)
    finally:
        done.set()
    writer.result()
    assert set().union(*(reader.result() for reader in readers)) == {tuple(SEEN[BOB]), tuple(BOB_UNDER_OTHER)}
