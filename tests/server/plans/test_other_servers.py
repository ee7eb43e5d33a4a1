"""Changes that reach a server without one of its sessions committing them."""

import pytest

from harness import Cluster, Database
from harness.cluster import wait_until

from .tenants import ADA, ALICE, BOB, EVERYTHING, GRANT, NOTHING, REVOKE, SEES, SUMMARY, prepared, read_rule, set_up


@pytest.fixture(scope="module")
def primary():
    with Cluster({"max_prepared_transactions": 2, "wal_level": "logical"}) as cluster:
        yield cluster


@pytest.fixture
def tenants(primary):
    with Database(primary) as db:
        yield set_up(db)


def seen(session):
    answer = prepared(session, SUMMARY)
    assert answer == session.value(SUMMARY)
    return answer


@pytest.mark.parametrize(("end", "expected"), [("COMMIT", EVERYTHING), ("ROLLBACK", SEES[ALICE])])
def test_a_grant_in_a_prepared_transaction(tenants, end, expected):
    alice, granter = tenants.as_user(ALICE), tenants.as_user(ALICE)
    granter.run(f"BEGIN; {GRANT}")
    assert seen(granter) == EVERYTHING
    granter.run("PREPARE TRANSACTION 'grant'")
    try:
        assert seen(alice) == seen(granter) == SEES[ALICE]
    finally:
        tenants.admin.run(f"{end} PREPARED 'grant'")
    assert seen(alice) == seen(granter) == expected


def test_a_revocation_that_was_prepared_before_a_restart(primary, tenants):
    tenants.admin.run(GRANT)
    tenants.admin.run(f"BEGIN; {REVOKE}; PREPARE TRANSACTION 'revoke'")
    tenants.admin.close()
    primary.restart()
    alice = tenants.as_user(ALICE)
    try:
        assert seen(alice) == EVERYTHING
    finally:
        tenants.admin.run("COMMIT PREPARED 'revoke'")
    assert seen(alice) == SEES[ALICE]


def test_a_standby_follows_users_roles_and_policy_and_then_its_promotion(primary, tenants):
    tenants.grant_tables(tenants.app_role)
    with primary.standby() as standby, standby.connect(tenants.name, tenants.app_role) as session:
        for user in (ADA, BOB, None, ALICE):
            assert seen(session.become(user)) == SEES[user]
        for change, expected in [(GRANT, EVERYTHING), (REVOKE, SEES[ALICE]), (GRANT, EVERYTHING)]:
            tenants.admin.run(change)
            standby.catch_up_with(primary)
            assert seen(session) == expected
        tenants.amend(read_rule("'Admin' In Set('CurrentUserRoles') And Current.Id = 7"))
        standby.catch_up_with(primary)
        assert seen(session) == [1, 1, 7]
        with standby.connect(tenants.name) as admin:
            admin.run("SELECT pg_promote()")
            assert seen(session) == [1, 1, 7]
            admin.run(REVOKE)
        assert seen(session) == NOTHING


def test_a_revocation_by_logical_replication(primary, tenants):
    with Database(primary) as source:
        source.admin.run(f"""
            CREATE TABLE person_role (person_id int, code text, valid_to date); {GRANT};
            ALTER TABLE person_role REPLICA IDENTITY FULL; CREATE PUBLICATION roles FOR TABLE person_role""")
        source.admin.run("SELECT pg_create_logical_replication_slot('roles', 'pgoutput')")
        alice = tenants.as_user(ALICE)
        assert seen(alice) == SEES[ALICE]
        address = f"host={primary.host} port={primary.port} dbname={source.name} user=postgres"
        tenants.admin.run(
            f"CREATE SUBSCRIPTION roles CONNECTION '{address}' PUBLICATION roles WITH (create_slot = off)"
        )

        def wait_for(count):
            granted = "SELECT count(*) FROM person_role WHERE person_id = 1"
            wait_until(lambda: tenants.admin.value(granted) == count, "the change has arrived")

        try:
            wait_for(1)
            for change, count in [(REVOKE, 0), (GRANT, 1), ("TRUNCATE person_role", 0)]:
                assert seen(alice) == (SEES[ALICE] if count else EVERYTHING)
                source.admin.run(change)
                wait_for(count)
            assert seen(alice) == SEES[ALICE]
        finally:
            tenants.admin.run("DROP SUBSCRIPTION roles")
