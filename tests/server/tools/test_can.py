"""`can` and `who_can` answer what the server would do."""

import json

import psycopg
import pytest

from harness import Cluster, Database

from .office import ANN, BOB, GONE, HAL, LEA, MEMO, OLD, acting_as, administrator, can, set_up, who_can

USERS = range(1, 8)


@pytest.fixture(scope="module")
def app(office):
    return office.app()


def succeeds(session, sql):
    try:
        with session.rolled_back():
            return session.run(sql) == 1
    except psycopg.errors.InsufficientPrivilege:
        return False


@pytest.mark.parametrize(
    ("question", "sql"),
    [
        (("read", "Sheet", 1), "SELECT FROM sheet WHERE id = 1"),
        (("read", "APP_sheet", 4), "SELECT FROM sheet WHERE id = 4"),
        (("read", "Sheet", 1, "Rate"), "SELECT FROM sheet WHERE id = 1 AND rate IS NOT NULL"),
        (("read", "Sheet", 1, "Hours"), "SELECT FROM sheet WHERE id = 1 AND hours IS NOT NULL"),
        (("read", "Memo", MEMO), "SELECT FROM memo"),
        (("read", "Pair", '[1, "y"]'), "SELECT FROM pair WHERE b = 'y'"),
        (("update", "Sheet", 1), "UPDATE sheet SET hours = 3 WHERE id = 1"),
        (("update", "Sheet", 1, "Rate"), "UPDATE sheet SET rate = 3 WHERE id = 1"),
        (("update", "Sheet", 1, None, {"Person": BOB}), "UPDATE sheet SET person_id = 2 WHERE id = 1"),
        (("update", "Sheet", 1, None, {"rate": None}), "UPDATE sheet SET rate = NULL WHERE id = 1"),
        (("update", "Sheet", 1, None, {"rate": 7701}), "UPDATE sheet SET rate = 7701 WHERE id = 1"),
        (("delete", "Sheet", 3), "DELETE FROM sheet WHERE id = 3"),
        (("write", "Sheet", 1), "DELETE FROM sheet WHERE id = 1"),
        (("insert", "Sheet", None, None, {"id": 9, "person_id": 1}), "INSERT INTO sheet VALUES (9, 1)"),
        (("write", "Sheet", None, None, {"person_id": 1, "rate": 10}), "INSERT INTO sheet VALUES (9, 1, 1, 10)"),
        (("insert", "Sheet", 1), "INSERT INTO sheet SELECT 9, person_id FROM sheet WHERE id = 1"),
    ],
)
def test_it_agrees_with_the_statement(office, app, question, sql):
    allowed = [str(user) for user in USERS if succeeds(app.become(user), sql)]
    assert 0 < len(allowed) < len(USERS)
    assert [str(user) for user in USERS if can(app.become(user), *question)] == allowed
    if len(question) < 5:
        assert who_can(office.admin, *question) == allowed


def test_what_nobody_may_do(office, app):
    assert not can(app.become(ANN), "insert", "Sheet", new_row={"person_id": ANN, "rate": 11})
    assert not can(app, "update", "Sheet", 1, new_row={"closed": True})
    for question in [("update", "Sheet", 2), ("read", "Sheet", 99), ("insert", "Memo")]:
        assert who_can(office.admin, *question) == []


def test_actions(office, app):
    assert [can(app.become(LEA), "Approve", "Sheet", key) for key in (1, 2, 3, 4, None)] == [0, 1, 0, 0, 1]
    assert not can(app.become(ANN), "approve", "Sheet")
    assert who_can(office.admin, "Approve", "Sheet", 2) == [str(LEA)]
    assert who_can(office.admin, "Impersonate") == [str(HAL)]


def test_an_entity_as_a_whole(app):
    assert [can(app.become(ANN), access, "Memo") for access in ("read", "insert", "write")] == [True, False, False]
    assert [can(app.become(user), "read", "Sheet", None, "Rate") for user in (ANN, HAL, OLD)] == [False, True, False]
    assert [can(app.become(user), "read", "Memo") for user in (None, GONE, 99, "x")] == [False] * 4


def test_keys_of_each_type(office, app):
    calls = ["'Sheet', 1", "'Sheet', '1'", f"'Memo', '{MEMO}'::uuid", """'Pair', '[1, "x"]'::jsonb"""]
    for call in calls:
        assert app.become(ANN).value(f"SELECT time_permissions.can('read', {call})")
        assert app.column(f"SELECT result FROM time_permissions.explain('read', {call})")[0] == "true"
        assert str(ANN) in office.admin.column(f"SELECT time_permissions.who_can('read', {call})")
    assert not app.value("SELECT time_permissions.can('read', 'Sheet', 9999999999)")


@pytest.mark.parametrize(
    ("arguments", "sqlstate"),
    [
        ("NULL", "22004"),
        ("'read'", "22023"),
        ("'Impersonate', NULL, '1'", "22023"),
        ("'raed', 'Sheet'", "42704"),
        ("'Nothing'", "42704"),
        ("'read', 'Nothing'", "42P01"),
        ("'read', 'Sheet', '1', 'Nothing'", "42703"),
        ("'read', 'Sheet', 'one'", "22P02"),
        ("'read', 'Pair', '1'", "22023"),
        ("'read', 'Assignment', '1'", "42809"),
        ("'delete', 'Sheet', '1', 'Rate'", "22023"),
        ("'Approve', 'Sheet', '1', 'Rate'", "22023"),
        ("'read', 'Sheet', '1', new_row => '{}'", "22023"),
        ("'update', 'Sheet', new_row => '{}'", "22023"),
        ("'insert', 'Sheet', new_row => '[]'", "22023"),
        ("""'insert', 'Sheet', new_row => '{"nothing": 1}'""", "42703"),
        ("""'insert', 'Sheet', new_row => '{"hours": "many"}'""", "22P02"),
    ],
)
def test_a_mistaken_question_is_an_error(office, app, arguments, sqlstate):
    for function in ("can", "explain"):
        app.become(ANN).refused(f"SELECT time_permissions.{function}({arguments})", sqlstate)
    if "new_row" not in arguments:
        office.admin.refused(f"SELECT time_permissions.who_can({arguments})", sqlstate)


def test_grants_count_for_the_caller(office):
    role = office.role("reader")
    office.admin.run(f"GRANT SELECT (id, person_id), UPDATE (hours) ON sheet TO {role}")
    office.admin.run("SELECT time_permissions.map_login(%s, 1)", [role])
    reader = office.connect(role)
    assert [can(reader, "read", "Sheet", 1, name) for name in (None, "Person", "Hours")] == [True, True, False]
    assert [can(reader, "update", "Sheet", 1, new_row={name: None}) for name in ("hours", "id")] == [True, False]
    assert not can(reader, "delete", "Sheet", 1)
    assert not can(reader, "read", "Memo", MEMO)


def test_an_exempt_role_answers_for_the_user_it_acts_as(office):
    assert can(office.admin, "delete", "Sheet", 2) and not can(office.admin, "delete", "Sheet", 99)
    with acting_as(office.admin, ANN) as admin:
        assert [can(admin, "delete", "Sheet", key) for key in (1, 2, 3)] == [True, False, False]
        assert who_can(admin, "read", "Sheet", 3) == [str(BOB), str(HAL)]


def test_it_follows_the_roles_setting_and_the_clock(office):
    assert can(office.as_user(BOB, ["HR"]), "read", "Sheet", 1)
    with office.admin.rolled_back():
        office.admin.run("SET LOCAL time_permissions.now = '2000-06-01'")
        assert who_can(office.admin, "Impersonate") == [str(OLD)]


def test_a_table_that_is_not_protected_follows_its_grants(db):
    set_up(db).admin.run("CREATE TABLE plain (id int PRIMARY KEY, secret int); GRANT SELECT (id) ON plain TO PUBLIC")
    nobody = db.connect(db.role("nobody"))
    assert [can(nobody, "read", "Plain", None, name) for name in (None, "Id", "Secret")] == [True, True, False]
    assert not can(nobody, "delete", "Plain")


def test_a_view_is_not_answered_for_by_its_grants(db):
    set_up(db).admin.run("CREATE VIEW overview AS TABLE sheet; GRANT SELECT ON overview TO PUBLIC")
    for session, function in [(db.as_user(BOB), "can"), (db.as_user(BOB), "explain"), (db.admin, "who_can")]:
        error = session.refused(f"SELECT time_permissions.{function}('read', 'Overview', 1)", "42809")
        assert "is a view" in error.message_primary


def test_an_auditor_needs_no_privilege_on_the_tables(db):
    auditor = administrator(set_up(db), "who_can", "matrix", "lint", owns=False)
    assert who_can(auditor, "read", "Sheet", 1) == [str(ANN), str(LEA), str(HAL)]
    for function in ("matrix", "lint"):
        sql = f"SELECT * FROM time_permissions.{function}()"
        assert auditor.rows(sql) == db.admin.rows(sql)
    auditor.refused("TABLE sheet")


def test_users_with_composite_keys(db):
    db.admin.run(
        "CREATE TABLE member (a int, b text, PRIMARY KEY (a, b)); INSERT INTO member VALUES (1, 'x'), (2, 'y')"
    )
    policy = {"version": 1, "users": "Member", "entities": {"Member": {"permissions": {}}}}
    db.apply(policy)
    own = {
        "entities": {
            "Member": {"permissions": {"Own": {"access": ["read"], "when": "Current = Environment.CurrentUser"}}}
        }
    }
    gains = db.admin.rows(
        "SELECT user_id, gained FROM time_permissions.impact(time_permissions.export(), %s)",
        [json.dumps(own)],
    )
    assert gains == [('[1, "x"]', 1), ('[2, "y"]', 1)]
    db.amend(own)
    assert who_can(db.admin, "read", "Member", '[2, "y"]') == ['[2, "y"]']


def test_an_entitys_action_is_not_taken_for_a_named_permission(db):
    ann = set_up(db, {"role_permissions": {"roles": {"HR": ["export"]}}}).as_user(ANN)
    assert not can(ann, "export") and not can(ann, "unheard_of")
    for function in ("can", "explain"):
        assert "entity" in ann.refused(f"SELECT time_permissions.{function}('Approve')", "42704").message_hint


def test_an_error_has_no_backtrace_whatever_the_servers_environment(monkeypatch):
    monkeypatch.setenv("RUST_BACKTRACE", "1")
    with Cluster() as cluster, Database(cluster) as db:
        error = set_up(db).as_user(ANN).refused("SELECT time_permissions.can('read', 'Sheet', 'abc')", "22P02")
        assert error.message_detail is None
