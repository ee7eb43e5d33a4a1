"""Streaming standbys and logical replication."""

import pytest

from harness import Cluster, Database
from harness.cluster import wait_until

from .firm import (
    ANN,
    BOB,
    CEM,
    IDS,
    NO_MANAGERS,
    NO_MASKS,
    PEOPLE,
    POLICY,
    RATES,
    SEEN,
    TIMESHEET_TABLE,
    assert_protected,
    export,
    install,
    mapped_login,
    seen_by_each,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def primary():
    with Cluster({"wal_level": "logical", "wal_retrieve_retry_interval": "100ms"}) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def standby(primary):
    with primary.standby() as cluster:
        yield cluster


@pytest.fixture
def db(primary):
    with Database(primary) as database:
        yield database


def test_a_standby_filters_and_masks(firm, standby):
    analyst = mapped_login(firm, "analyst", BOB)
    firm.grant_tables(analyst)
    standby.catch_up_with(firm.cluster)
    with standby.connect(firm.name, firm.app_role) as app, standby.connect(firm.name, analyst) as bob:
        assert seen_by_each(app) == SEEN
        assert bob.rows(RATES) == SEEN[BOB]
        assert bob.rows("SELECT time_permissions.can('update', 'Timesheet', n) FROM unnest('{1,3}'::int[]) n") == [
            (False,),
            (True,),
        ]
        assert "Own" in str(bob.rows("SELECT * FROM time_permissions.explain('update', 'Timesheet', 1)"))
        with app.become(None).transaction():
            app.run("SELECT time_permissions.act_as('3')")
            assert app.rows(RATES) == SEEN[CEM]
            app.run("SELECT time_permissions.impersonate('1')")
            assert app.rows(RATES) == SEEN[ANN]
            assert "impersonat" in standby.log()
    with standby.connect(firm.name) as admin:
        assert export(admin) == export(firm.admin)


@pytest.mark.parametrize(
    ("user", "revocation", "left"),
    [
        (CEM, "DELETE FROM person_role", []),
        (BOB, "UPDATE project SET manager_id = NULL", [(3, None)]),
        (BOB, f"SELECT time_permissions.amend('{NO_MANAGERS}')", [(3, None)]),
        (BOB, "SELECT time_permissions.map_login('ROLE', NULL::text)", []),
        (CEM, "TRUNCATE person_role", []),
    ],
)
def test_a_standby_follows_a_revocation(firm, standby, user, revocation, left):
    role = mapped_login(firm, "analyst", user)
    standby.catch_up_with(firm.cluster)
    with standby.connect(firm.name, role) as session:
        session.run(f"PREPARE rates AS {RATES}")
        for _ in range(7):
            assert session.rows("EXECUTE rates") == SEEN[user]
        firm.admin.run(revocation.replace("ROLE", role))
        standby.catch_up_with(firm.cluster)
        assert session.rows("EXECUTE rates") == session.rows(RATES) == left


def test_a_standby_follows_a_new_mask(firm, standby):
    firm.amend(NO_MASKS)
    standby.catch_up_with(firm.cluster)
    with standby.connect(firm.name, firm.app_role) as bob:
        bob.become(BOB).run(f"PREPARE rates AS {RATES}")
        assert (3, 130) in bob.rows("EXECUTE rates")
        firm.apply(POLICY)
        standby.catch_up_with(firm.cluster)
        assert bob.rows("EXECUTE rates") == SEEN[BOB]


def test_a_promoted_standby_enforces_and_changes_the_policy(firm):
    with firm.cluster.standby() as heir, heir.connect(firm.name) as admin:
        with heir.connect(firm.name, firm.app_role) as app:
            assert seen_by_each(app) == SEEN
            assert admin.value("SELECT pg_promote()")
            assert_protected(app)
            admin.run("SELECT time_permissions.amend(%s)", [NO_MANAGERS])
            assert app.become(BOB).column(IDS) == [3]


@pytest.fixture
def subscriber():
    with Cluster({"wal_retrieve_retry_interval": "100ms"}) as cluster:
        db = install(Database(cluster), f"{PEOPLE} {TIMESHEET_TABLE}; TRUNCATE person CASCADE")
        db.admin.run(f"ALTER TABLE timesheet OWNER TO {db.role('owner')}")
        yield db
        for name in db.admin.column("SELECT subname FROM pg_subscription"):
            db.admin.run(f"DROP SUBSCRIPTION {name}")


def subscribe(subscriber, publisher, options):
    role = publisher.role("replicator", options)
    publisher.admin.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
    publisher.admin.run("CREATE PUBLICATION firm FOR TABLES IN SCHEMA public")
    address = f"host={publisher.cluster.host} dbname={publisher.name} user={role} options=-crow_security=off"
    as_owner = "WITH (run_as_owner = true)" if subscriber.cluster.major >= 16 else ""
    subscriber.admin.run(f"CREATE SUBSCRIPTION {publisher.name} CONNECTION '{address}' PUBLICATION firm {as_owner}")


def test_a_subscriber_gets_everything_and_enforces_its_own_policy(firm, subscriber):
    subscribe(subscriber, firm, "REPLICATION BYPASSRLS")
    copying = "SELECT FROM pg_subscription_rel WHERE srsubstate NOT IN ('r', 's')"
    wait_until(lambda: not subscriber.admin.rows(copying), "the tables are copied")
    assert subscriber.admin.rows(RATES) == SEEN[CEM]
    app = subscriber.app()
    assert_protected(app)

    firm.admin.run("""
        INSERT INTO timesheet VALUES (5, 3, 2, 1, 150); UPDATE timesheet SET rate = 1 WHERE id = 1;
        DELETE FROM timesheet WHERE id = 2; DELETE FROM person_role
    """)
    wait_until(lambda: subscriber.admin.rows(RATES) == firm.admin.rows(RATES), "the changes have arrived")
    assert app.become(CEM).rows(RATES) == [(5, None)]


def test_a_bound_replication_role_fails_rather_than_copy_too_little(firm, subscriber):
    subscribe(subscriber, firm, "REPLICATION")
    complaint = 'row-level security policy for table "timesheet"'
    wait_until(lambda: complaint in subscriber.cluster.log(), "the copy has failed")
    assert subscriber.admin.rows(RATES) == []
