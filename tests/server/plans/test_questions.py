"""`can` on the key of a row that the query reads becomes the action's condition, with the same answers."""

import pytest

from harness import AS_RESTORE, Database

from .tenants import ADA, ALICE, BOB, IS_ADMIN, ME, explained, prepared, set_up

CAN = "time_permissions.can('Sign', 'Doc', doc.id)"
INLINED = [
    f"SELECT id FROM doc WHERE {CAN}",
    f"SELECT id FROM doc WHERE NOT {CAN}",
    f"SELECT id, {CAN}, {CAN} IS NULL FROM doc",
    f"SELECT doc.id FROM doc JOIN org ON org.id = doc.org_id WHERE {CAN} OR doc.id = 1",
]
CALLED = [
    f"SELECT org.id, {CAN} FROM org LEFT JOIN doc ON doc.id = org.id * 40",
    f"SELECT id, {CAN}, count(*) FROM doc GROUP BY id",
    f"SELECT id FROM doc WHERE {CAN} FOR SHARE",
    "SELECT id, time_permissions.can('Sign', 'Doc', org_id) FROM doc",
    "SELECT id, time_permissions.can('Sign', 'Doc', id) FROM org",
]


@pytest.fixture(scope="module")
def signing(cluster):
    with Database(cluster) as db:
        set_up(db, "DELETE FROM doc WHERE id > 300; UPDATE doc SET owner_id = NULL WHERE id % 3 = 0")
        db.amend({"entities": {"Doc": {"actions": {"Sign": {"when": f"{IS_ADMIN} Or Current.OwnerId = {ME}"}}}}})
        yield db


@pytest.mark.parametrize("sql", INLINED + CALLED)
def test_the_answers_are_those_of_the_function(signing, sql):
    folded, general = signing.app(), signing.app()
    general.run("SET time_permissions.specialize = off")
    for user in (ALICE, BOB, ADA, None):
        assert sorted(folded.become(user).rows(sql), key=repr) == sorted(general.become(user).rows(sql), key=repr)
    assert ("can(" in explained(folded.become(ALICE), sql, "VERBOSE")) == (sql in CALLED)
    assert "can(" in explained(general.become(ALICE), sql, "VERBOSE")


def test_a_prepared_question_follows_the_user(signing):
    session, count = signing.app(), f"SELECT count(*) FROM doc WHERE {CAN}"
    assert [prepared(session.become(user), count) for user in (ADA, ALICE, BOB, None, ADA)] == [300, 34, 33, 0, 300]


def test_a_revoked_function_stays_revoked(signing):
    signing.admin.run("REVOKE ALL ON FUNCTION time_permissions.can(text, text, bigint, text, jsonb) FROM PUBLIC")
    try:
        signing.as_user(ALICE).refused(INLINED[0])
    finally:
        signing.admin.run("GRANT ALL ON FUNCTION time_permissions.can(text, text, bigint, text, jsonb) TO PUBLIC")


@pytest.mark.parametrize("sql", ["SELECT time_permissions.can('Sign', 'Doc', 1)", INLINED[0]])
def test_a_table_that_has_lost_a_policy_gives_no_answer(db, sql):
    set_up(db).amend({"entities": {"Doc": {"actions": {"Sign": {"when": "True"}}}}})
    alice = db.as_user(ALICE)
    assert alice.rows(sql)[0][0]
    db.admin.run(f"{AS_RESTORE}; DROP POLICY time_permissions_read ON public.doc")
    alice.refused(sql, "55000")
