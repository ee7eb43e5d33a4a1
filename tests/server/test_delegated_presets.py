"""Presets installed by an administrator whom the rules bind, and the triggers that this needs to see all rows."""

import pytest

COUNTING_TRIGGER = """
CREATE TABLE probe (projects bigint);
CREATE FUNCTION count_projects() RETURNS trigger LANGUAGE plpgsql {clauses} AS $$
BEGIN
    NEW.projects := (SELECT count(*) FROM public.project);
    RETURN NEW;
END $$;
CREATE TRIGGER count_projects BEFORE INSERT ON probe FOR EACH ROW EXECUTE FUNCTION count_projects();
GRANT ALL ON probe TO PUBLIC
"""
PROBE = "INSERT INTO probe DEFAULT VALUES RETURNING projects"
FOR_ALL_ROWS = "SECURITY DEFINER SET row_security = off"
LENA, HER_PROJECTS, ALL_PROJECTS = 3, 4, 5


def install(db, preset):
    owner = db.role("owner")
    db.admin.run(f"GRANT CREATE ON SCHEMA public TO {owner}")
    db.admin.run(f"GRANT EXECUTE ON FUNCTION time_permissions.install_preset TO {owner}")
    db.connect(owner).run("SELECT FROM time_permissions.install_preset(%s, sample_data => true)", [preset])
    return owner


@pytest.fixture(scope="module")
def owner(module_db):
    owner = install(module_db, "project_acl")
    module_db.grant_tables(module_db.app_role)
    return owner


@pytest.fixture
def session(module_db, owner):
    """A superuser's session whose user is Lena. What a test changes is undone."""
    with module_db.admin.rolled_back():
        yield module_db.admin.become(LENA)


def test_the_access_lists_triggers_see_all_rows(module_db, session):
    session.run(f"SET ROLE {module_db.app_role}")
    child = session.value("INSERT INTO project (name, parent_id) VALUES ('Checkout', 1) RETURNING id")
    assert session.value("SELECT time_permissions.can('Edit', 'Project', %s)", [child])
    session.refused("UPDATE project SET parent_id = 5 WHERE id = 2", "23514")
    assert (
        "only administrators" in session.refused(f"UPDATE project SET parent_id = 2 WHERE id = {child}").message_primary
    )
    assert session.value("SELECT count(*) FROM project") == HER_PROJECTS + 1
    assert session.run(f"DELETE FROM project WHERE id = {child}") == 1


def test_time_cockpits_triggers_see_all_rows(db):
    install(db, "time_cockpit")
    user = "SELECT user_detail_uuid FROM user_detail WHERE firstname = %s"
    human_resources, exempt = (db.admin.value(user, [name]) for name in ("Greta", "Ines"))
    new = db.as_user(human_resources).value(
        "INSERT INTO user_detail (username) VALUES ('new') RETURNING user_detail_uuid"
    )
    assert db.as_user(new).value("SELECT time_permissions.current_roles()") == ["User"]
    assert db.as_user(exempt).value(
        "INSERT INTO vacation (user_detail_uuid, begin_time, end_time) VALUES (%s, now(), now())"
        " RETURNING approved_timestamp_utc",
        [exempt],
    )


@pytest.mark.slow
def test_kimais_trigger_sees_all_rows(db):
    install(db, "kimai")
    assert db.as_user(1).run("DELETE FROM kimai2_roles WHERE name = 'ROLE_ACCOUNTANT'") == 1
    assert db.as_user(7).value("SELECT time_permissions.current_roles()") == ["ROLE_USER"]


@pytest.mark.parametrize(
    ("clauses", "projects"),
    [
        (FOR_ALL_ROWS, ALL_PROJECTS),
        ("SECURITY DEFINER", HER_PROJECTS),
        ("SECURITY DEFINER SET row_security = on", HER_PROJECTS),
    ],
)
def test_the_rules_are_lifted_on_request_and_for_the_call_alone(module_db, owner, session, clauses, projects):
    session.run(f"SET ROLE {owner}; {COUNTING_TRIGGER.format(clauses=clauses)}")
    for role in (module_db.app_role, owner):
        session.run(f"SET ROLE {role}")
        assert session.value(PROBE) == projects
        assert session.value("SELECT count(*) FROM project") == HER_PROJECTS


@pytest.mark.parametrize("clauses", ["SECURITY DEFINER SET work_mem = '1MB'", "SET row_security = off"])
def test_neither_the_callers_setting_nor_an_invokers_function_lifts_them(owner, session, clauses):
    session.run(f"SET ROLE {owner}; {COUNTING_TRIGGER.format(clauses=clauses)}; SET row_security = off")
    assert "row-level security" in session.refused(PROBE).message_primary


def test_a_function_that_is_no_trigger_stays_bound(owner, session):
    session.run(f"SET ROLE {owner}")
    body = "BEGIN RETURN (SELECT count(*) FROM project); END"
    session.run(f"CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql {FOR_ALL_ROWS} AS '{body}'")
    assert "row-level security" in session.refused("SELECT total()").message_primary


def test_the_function_must_belong_to_the_owner_of_every_protected_table(module_db, owner, session):
    app = module_db.app_role
    session.run(f"SET ROLE {owner}; {COUNTING_TRIGGER.format(clauses=FOR_ALL_ROWS)}")
    assert session.value(PROBE) == ALL_PROJECTS
    for change in (
        f"ALTER FUNCTION count_projects OWNER TO {app}",
        f"ALTER TABLE booking OWNER TO {app}",
        "CREATE TABLE salary (id int PRIMARY KEY);"
        "SELECT time_permissions.apply(time_permissions.export(), 'entities: {Salary: {}}')",
    ):
        with session.rolled_back():
            session.run(f"RESET ROLE; {change}; SET ROLE {app}")
            assert "row-level security" in session.refused(PROBE).message_primary
