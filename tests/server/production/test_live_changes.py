"""Changing the policy while the application runs."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress

import pytest
from psycopg.errors import LockNotAvailable

TABLES = 20
LOCKED = """SELECT relation::regclass::text FROM pg_locks
    WHERE pid = pg_backend_pid() AND relation::regclass::text ~ '^t[0-9]+$' ORDER BY 1"""
MINE = "From M In Membership Where M.Person = Environment.CurrentUser And M.Project <> {} Select M.Project"


def policy(*, in_set=9, in_rule=9):
    when = f"Current.Project In Set('Mine') And Current.Project <> {in_rule}"
    entity = {"permissions": {"Own": {"access": ["read", "write"], "when": when, "message": "Not yuors."}}}
    return {
        "version": 1,
        "users": "Person",
        "sets": {"Mine": MINE.format(in_set)},
        "entities": {f"T{number}": entity for number in range(TABLES)},
        "actions": {"Export": {"when": f"Environment.CurrentUser.Id <> {in_rule}"}},
    }


@pytest.fixture
def live(db):
    db.admin.run("""
        CREATE TABLE person (id int PRIMARY KEY);
        CREATE TABLE membership (person_id int REFERENCES person, project int);
        INSERT INTO person VALUES (1); INSERT INTO membership VALUES (1, 1), (1, 2)""")
    for number in range(TABLES):
        db.admin.run(f"CREATE TABLE t{number} AS SELECT id, id AS project FROM generate_series(1, 3) id")
    db.admin.run("ALTER TABLE t0 ADD PRIMARY KEY (id)")
    db.apply(policy())
    return db


def locked_by(db, overlay):
    with db.admin.transaction():
        db.amend(overlay)
        return db.admin.column(LOCKED)


def test_new_words_lock_no_table(live):
    ann, refused = live.as_user(1), "INSERT INTO t0 VALUES (4, 3)"
    live.amend("entities: {T0: {actions: {Close: {when: False}}}}")
    assert ann.refused(refused).message_primary.endswith(": Not yuors.")
    for message, said in [("It's not \\ yours, Zoë.", ": It's not \\ yours, Zoë."), (None, "")]:
        words = {"message": message, "description": message}
        assert locked_by(live, {"entities": {"T0": {"permissions": {"Own": words}, "actions": {"Close": words}}}}) == []
        assert ann.refused(refused).message_primary == f"permission denied to insert T0{said}"
        error = ann.refused("SELECT time_permissions.execute('Close', 'T0', 1)")
        assert error.message_primary == f"permission denied to execute Close on T0{said}"


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
def test_a_changed_set_locks_no_table_and_holds_from_the_next_statement(live, isolation):
    ann = live.as_user(1)
    ann.run("PREPARE seen AS SELECT id FROM t0 ORDER BY id")
    ann.run(f"BEGIN ISOLATION LEVEL {isolation}")
    live.admin.run("SET lock_timeout = '5s'")
    for without, seen in [(9, [1, 2]), (1, [2]), (2, [1]), (9, [1, 2])]:
        assert locked_by(live, {"sets": {"Mine": MINE.format(without)}}) == []
        assert ann.column("EXECUTE seen") == ann.column("EXECUTE seen") == seen
        assert ann.value("SELECT time_permissions.can('read', 'T0', 1)") == (1 in seen)
    assert live.admin.rows("SELECT * FROM time_permissions.plan(time_permissions.export())") == []


def test_a_table_is_locked_if_two_of_its_sets_change(live):
    both = {"T1": {"permissions": {"Own": {"when": "Current.Project In Set('Mine') And Current.Id In Set('Other')"}}}}
    live.amend({"sets": {"Other": MINE.format(8)}, "entities": both})
    assert locked_by(live, {"sets": {"Mine": MINE.format(1), "Other": MINE.format(2)}}) == ["t1"]
    assert live.as_user(1).rows("TABLE t1") == []


@pytest.mark.parametrize("isolation", ["REPEATABLE READ", "SERIALIZABLE"])
def test_an_earlier_transaction_goes_on_under_the_new_policy(live, isolation):
    roles = "From P In Person Where P = Environment.CurrentUser Select '{}'"
    live.amend({"sets": {"CurrentUserRoles": roles.format("Old")}})
    ann = live.as_user(1)
    ann.run(f"BEGIN ISOLATION LEVEL {isolation}")
    assert ann.value("SELECT time_permissions.can('Export')") is True
    live.apply(policy(in_rule=1), {"user_enabled": "Current.Id > 0", "sets": {"CurrentUserRoles": roles.format("New")}})
    assert ann.value("SELECT time_permissions.current_roles()") == ["New"]
    assert ann.value("SELECT time_permissions.current_user_id()") == "1"
    assert ann.value("SELECT time_permissions.can('Export')") is False
    assert "roles: New" in ann.column("SELECT note FROM time_permissions.explain('read', 'T0', 2)")
    assert ann.column("SELECT id FROM t0") == [2]


def wait_until_blocked(db, session):
    while not db.admin.value("SELECT pg_blocking_pids(%s)", [session.info.backend_pid]):
        time.sleep(0.005)


def test_apply_fails_in_place_of_a_reader_where_it_cannot_give_way(live):
    ann, migration = live.as_user(1), live.connect()
    ann.run("BEGIN; TABLE t1")
    migration.run("BEGIN; ALTER TABLE t0 ADD remark text")
    with ThreadPoolExecutor() as pool:
        amend = "SELECT time_permissions.amend('entities: {T1: {permissions: {Own: {when: False}}}}')"
        failing = pool.submit(migration.refused, amend, "40P01")
        wait_until_blocked(live, migration)
        reading = pool.submit(ann.column, "SELECT id FROM t0")
        failing.result()
        migration.run("ROLLBACK")
        assert reading.result() == [1, 2]


def test_one_long_transaction_does_not_hold_up_the_other_tables(live):
    slow, quick, applier = live.as_user(1), live.as_user(1), live.connect()
    slow.run("BEGIN; TABLE t7")
    with ThreadPoolExecutor() as pool:
        applying = pool.submit(applier.run, "SELECT time_permissions.amend('missing_user: error')")
        wait_until_blocked(live, applier)
        assert [quick.column(f"SELECT id FROM {table}") for table in ["t0", "t19"]] == [[1, 2]] * 2
        slow.run("COMMIT")
        applying.result()


@pytest.mark.parametrize(
    ("readers", "applies"),
    [(3, 6), pytest.param(3, 100, marks=pytest.mark.slow), pytest.param(16, 10, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("changed", ["in_set", "in_rule"])
def test_no_reader_and_no_apply_fails_under_load(live, changed, readers, applies):
    done = threading.Event()

    def read(session, draw):
        while not done.is_set():
            with session.transaction():
                for _ in range(3):
                    assert session.value(f"SELECT count(*) FROM t{draw.randrange(TABLES)}") == 2
                    time.sleep(0.002)
                assert session.value("SELECT time_permissions.can('Export')") is True

    with ThreadPoolExecutor(readers) as pool:
        reading = [pool.submit(read, live.as_user(1), random.Random(seed)) for seed in range(readers)]
        try:
            for number in range(applies):
                live.apply(policy(**{changed: 10 + number}))
        finally:
            done.set()
    for reader in reading:
        reader.result()


@pytest.mark.parametrize("together", [False, True])
def test_a_statement_does_not_mix_the_sets_of_two_changes(live, together):
    when = "Current.Id = 2 Or (Current.Project In Set('Mine') And Current.Project In Set('Other'))"
    live.admin.run("TRUNCATE t1; INSERT INTO t1 VALUES (1, 7), (2, 7), (3, 1)")
    live.amend({"sets": {"Other": MINE.format(1)}, "entities": {"T1": {"permissions": {"Own": {"when": when}}}}})
    # No version of the policy has project 1 in both sets, and so none grants row 3.
    ann, applier = live.as_user(1), live.connect()
    ann.run("SET time_permissions.specialize = off; BEGIN; DECLARE rest CURSOR FOR SELECT id FROM t1")
    assert ann.column("FETCH rest") == [2]
    revoke, grant = (
        f"SELECT time_permissions.amend('sets: {{{name}: {MINE.format(without)}}}')"
        for name, without in [("Mine", 1), ("Other", 9)]
    )
    applier.run("SET lock_timeout = '100ms'")
    with applier.transaction() if together else nullcontext(), suppress(LockNotAvailable):
        applier.run(revoke)
        with applier.transaction():
            applier.run(grant)
    assert ann.column("SELECT id FROM t1") == [2]
    assert ann.column("FETCH ALL rest") == []
    ann.run("COMMIT")
    applier.run(f"{revoke}; {grant}")
    assert ann.column("SELECT id FROM t1") == [2]
