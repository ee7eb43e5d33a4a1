"""The preset in another schema, on tables that it did not make, and with its sample data."""

import pytest
from acl_world import (
    DEEP,
    DORN,
    GRUBER,
    HUBER,
    LAB,
    MAIER,
    ORGANISATION,
    SHOP,
    SUB,
    TIME_ADMIN,
    A,
    World,
    booking,
    entry,
)

BARE_TABLES = """
CREATE TABLE client (id int PRIMARY KEY, name text);
CREATE TABLE person (id int PRIMARY KEY, name text, client_id int REFERENCES client);
CREATE TABLE role (id int PRIMARY KEY, code text);
CREATE TABLE person_group (id int PRIMARY KEY, name text, client_id int REFERENCES client,
                           parent_id int REFERENCES person_group);
CREATE TABLE group_member (group_id int REFERENCES person_group, person_id int REFERENCES person);
CREATE TABLE role_holder (role_id int REFERENCES role, person_id int REFERENCES person,
                          group_id int REFERENCES person_group);
CREATE TABLE project (id serial PRIMARY KEY, name text, parent_id int REFERENCES project);
CREATE TABLE booking (id serial PRIMARY KEY, project_id int REFERENCES project, person_id int REFERENCES person,
                      begin_time timestamp, end_time timestamp);
CREATE TABLE project_permission (
    project_id int REFERENCES project, client_id int REFERENCES client, group_id int REFERENCES person_group,
    role_id int REFERENCES role, person_id int REFERENCES person, inherit bool, negative bool, book bool, rebook bool,
    edit bool, report bool, valid_from date, valid_to date)
"""


@pytest.fixture(scope="module")
def sample(module_db):
    module_db.admin.run("SELECT time_permissions.install_preset('project_acl', sample_data => true)")
    return World(module_db)


def test_the_sample_shows_each_kind_of_entry(sample):
    bookers = {project: {person for person in range(1, 10) if sample.books(person, project)} for project in range(1, 6)}
    assert bookers == {1: {3, 5}, 2: {3, 4, 5, 6, 7, 9}, 3: set(range(1, 9)), 4: set(), 5: {3, 4, 5, 6, 7, 9}}
    assert sample.sees(8, "booking", "person_id") == {3, 4, 5, 6, 7, 8}
    assert sample.sees(9, "booking", "person_id") == {9}


def test_ids_go_on_after_the_sample(sample):
    admin = sample(1)
    with admin.rolled_back():
        for table in ("client", "person", "person_group", "project"):
            assert admin.value(f"INSERT INTO {table} (name) VALUES ('New') RETURNING id")
        assert admin.value("INSERT INTO role (code) VALUES ('New') RETURNING id")


def test_lint_finds_nothing_above_a_notice(db):
    db.admin.run("SELECT time_permissions.install_preset('project_acl', sample_data => true)")
    db.app()
    assert db.admin.rows("SELECT * FROM time_permissions.lint() WHERE lower(severity::text) <> 'notice'") == []


def test_it_works_in_a_schema_with_an_awkward_name(db):
    db.admin.run("""SELECT time_permissions.install_preset('project_acl', 'Time "Sheet''s", %s', true)""")
    schema = '''"Time ""Sheet's"", %s"'''
    db.admin.run(f"GRANT USAGE ON SCHEMA {schema} TO PUBLIC; GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO PUBLIC")
    lena = db.as_user(3)
    child = lena.value(f"INSERT INTO {schema}.project (name, parent_id) VALUES ('Checkout', 1) RETURNING id")
    assert set(lena.column(f"SELECT id FROM {schema}.project")) == {1, 2, 3, 5, child}
    assert lena.run(f"INSERT INTO {schema}.project_permission (project_id, person_id, book) VALUES (1, 9, true)") == 1
    lena.refused(f"UPDATE {schema}.project SET parent_id = 5 WHERE id = 2", "23514")
    lena.refused(f"UPDATE {schema}.project SET parent_id = 2 WHERE id = {child}")


@pytest.mark.parametrize(
    ("existing", "sqlstate"),
    [("TABLE project (id int)", "42P07"), ("FUNCTION refuse_cycle() RETURNS int RETURN 1", "42723")],
)
def test_a_name_that_is_taken_gives_a_short_error_and_leaves_nothing(db, existing, sqlstate):
    db.admin.run(f"CREATE {existing}")
    error = db.admin.refused("SELECT time_permissions.install_preset('project_acl')", sqlstate)
    assert "another schema" in error.message_hint and error.context is None
    assert db.admin.value("SELECT to_regclass('client')") is None


def test_the_policy_fits_existing_tables_without_the_optional_columns(db):
    db.admin.run(BARE_TABLES + ";" + ORGANISATION)
    # Nothing keeps these tables from holding a cycle, or null for a flag.
    db.admin.run(f"UPDATE person_group SET parent_id = {DEEP} WHERE id = {SUB}")
    db.admin.run("SELECT FROM time_permissions.apply(time_permissions.preset('project_acl'))")
    world = World(db)
    world.add("book report inherit", group_id=DEEP)
    world.add("book", group_id=A)
    world(TIME_ADMIN).run(*entry("negative book rebook", person_id=MAIER))
    assert world.bookers() == {HUBER, GRUBER, DORN}
    db.admin.run(booking(HUBER))
    assert world.sees(DORN, "booking") == set()


def test_a_project_is_not_replaced_in_tables_whose_keys_would_allow_it(db):
    db.admin.run(BARE_TABLES + ";" + ORGANISATION + "; ALTER TABLE project_permission ADD sub_projects bool")
    db.admin.run("SELECT FROM time_permissions.apply(time_permissions.preset('project_acl'))")
    world = World(db)
    mine, leaf = world.sub_project(LAB), world.sub_project(SHOP)
    closed = world.sub_project(mine)
    world.add("edit", mine, person_id=HUBER)
    world.add("edit sub_projects", person_id=HUBER)
    gone = f"WITH gone AS (DELETE FROM project WHERE id = {mine} RETURNING id) "
    world(HUBER).refused(gone + f"INSERT INTO project SELECT id, 'Again', {SHOP} FROM gone")
    world(HUBER).refused(gone + f"UPDATE project SET id = (TABLE gone) WHERE id = {leaf}")
    assert world.allowed(HUBER, closed) == set()
    assert world(HUBER).value(f"INSERT INTO project (name, parent_id) VALUES ('New', {mine}) RETURNING id")
