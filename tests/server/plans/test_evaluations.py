"""How often sets are evaluated and statements planned."""

import re

import pytest

from .tenants import ADA, ALICE, BOB, CAROL, IS_ADMIN, POLICY, SEES, SUMMARY, counter, read_rule, set_up

COUNTED = {
    "Few": {"sql": "SELECT 1 WHERE counted('Few')"},
    "Many": {"sql": "SELECT generate_series(100, 10100) WHERE counted('Many')"},
    "Audited": {"sql": "SELECT 2 WHERE counted('Audited')"},
}
RULE = f"""{IS_ADMIN} Or Current.OrgId In Set('Few') Or Current.OwnerId In Set('Many')
    Or ('Auditor' In Set('CurrentUserRoles') And Current.OrgId In Set('Audited'))"""


@pytest.fixture(scope="module")
def tenants(module_db):
    return set_up(module_db)


@pytest.fixture
def counting(tenants):
    tenants.apply(POLICY, read_rule(RULE, **COUNTED))
    return tenants


@pytest.fixture
def plain(tenants):
    tenants.apply(POLICY)
    return tenants


def evaluated(db, session, sql):
    """A rule query's messages reach the server log only."""
    start = len(db.cluster.log())
    with session.rolled_back():
        session.run(sql)
    return sorted(re.findall(r"LOG:  counted (\w+)", db.cluster.log()[start:]))


@pytest.mark.parametrize(
    "settings",
    [
        "enable_seqscan = off",
        "enable_indexscan = off; SET enable_bitmapscan = off",
        "enable_hashjoin = off; SET enable_mergejoin = off; SET enable_material = off",
        "jit_above_cost = 0",
        "time_permissions.specialize = off",
    ],
)
def test_a_set_is_evaluated_once_a_statement(counting, settings):
    alice = counting.as_user(ALICE)
    alice.run(f"SET {settings}; PREPARE p AS SELECT count(*) FROM doc")
    for sql in [
        "SELECT count(*) FROM doc",
        "SELECT count(*) FROM doc a JOIN doc b USING (id) WHERE a.id < 30",
        "SELECT (SELECT count(*) FROM doc WHERE id = n) FROM generate_series(1, 20) n",
        "UPDATE doc SET title = 'x' WHERE id < 30 RETURNING *",
        "EXECUTE p",
        "EXECUTE p",
    ]:
        assert evaluated(counting, alice, sql) in (["Few"], ["Few", "Many"]), sql


def test_a_set_is_evaluated_once_for_many_inserted_rows(counting):
    sql = "INSERT INTO doc (id, org_id) SELECT n, 1 FROM generate_series(20001, 20100) n"
    assert evaluated(counting, counting.as_user(ALICE), sql) in (["Few"], ["Few", "Many"])


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_a_set_that_the_user_does_not_need_is_not_evaluated(counting, specialize):
    session = counting.app()
    session.run(f"SET time_permissions.specialize = {specialize}")
    assert evaluated(counting, session.become(ADA), SUMMARY) == []
    assert evaluated(counting, session.become(None), SUMMARY) == []
    assert evaluated(counting, session.become(ALICE), "SELECT FROM person") == []
    assert evaluated(counting, session.become(ALICE, ["Auditor"]), SUMMARY) == ["Audited", "Few", "Many"]


def test_a_masks_set_is_evaluated_only_if_the_column_is_named(plain):
    secret = {"Secret": {"when": "Current.OrgId In Set('Few')"}}
    plain.amend({"sets": COUNTED, "entities": {"Doc": {"permissions": secret}}})
    alice = plain.as_user(ALICE)
    assert evaluated(plain, alice, "SELECT id, title FROM doc") == []
    assert evaluated(plain, alice, "SELECT secret, doc FROM doc WHERE secret > ''") == ["Few"]


def test_look_ups_are_kept_until_a_table_that_they_read_changes(plain):
    alice = plain.as_user(ALICE)
    alice.run(SUMMARY)
    before = counter(alice, "lookups")
    plain.admin.run("UPDATE doc SET title = title WHERE id = 1")
    assert alice.value(SUMMARY) == SEES[ALICE]
    assert counter(alice, "lookups") == before
    plain.admin.run("DELETE FROM share; INSERT INTO share VALUES (2, 1); DELETE FROM share")
    alice.run(SUMMARY)
    assert counter(alice, "lookups") > before


@pytest.mark.parametrize("sql", [SUMMARY, f"{SUMMARY} WHERE id > %s"])
def test_a_pool_that_alternates_users_does_not_plan_afresh(plain, sql):
    session = plain.app()
    session.run("SET plan_cache_mode = force_generic_plan")

    def serve_everybody():
        for user in (ALICE, ADA, BOB, None, CAROL):
            with session.transaction():
                session.run("SELECT time_permissions.act_as(%s::text)", [user])
                assert session.execute(sql, [0] * sql.count("%s"), prepare=True).fetchone() == (SEES[user],)

    serve_everybody()
    before = counter(session, "plans"), counter(session, "replans")
    for _ in range(5):
        serve_everybody()
    assert (counter(session, "plans"), counter(session, "replans")) == before


def test_users_of_one_kind_share_a_plan(db):
    session = set_up(db, "INSERT INTO person SELECT n, n FROM generate_series(10, 60) n").as_user(10)
    session.run("PREPARE p AS SELECT min(org_id), max(org_id) FROM doc; EXECUTE p")
    before = counter(session, "plans")
    for user in range(11, 61):
        assert session.become(user).rows("EXECUTE p") == [(user, user)]
    assert counter(session, "plans") == before
