"""The tables that the rules read: who sees and changes them, and that the two trees stay trees."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from acl_world import (
    ABROAD,
    ALPINE,
    DEEP,
    DORN,
    FOREIGNER,
    GRUBER,
    HUBER,
    LAB,
    MAIER,
    OTHER,
    OUTSIDER,
    PEOPLE,
    SHOP,
    SUB,
    SUPERVISOR,
    SYSTEM_ADMIN,
    TABLES,
    TIME_ADMIN,
    A,
    booking,
    insert,
)

from harness.cluster import wait_until

WIDENINGS = [
    "INSERT INTO role_holder (role_id, person_id) VALUES (1, {me})",
    "INSERT INTO role_holder (role_id, group_id) VALUES (1, 1)",
    "UPDATE role_holder SET role_id = 1 WHERE role_id = 3",
    "DELETE FROM role_holder WHERE role_id = 3",
    "INSERT INTO role (code) VALUES ('Mine')",
    "UPDATE role SET code = 'Renamed' WHERE id = 3",
    "UPDATE role SET report_scope = 'all'",
    "UPDATE person SET report_scope = 'all' WHERE id = {me}",
    "UPDATE person SET client_id = 3 - client_id WHERE id = {me}",
    "INSERT INTO person (name, client_id) VALUES ('Double', 1)",
    "INSERT INTO group_member VALUES (4, {me})",
    "UPDATE group_member SET group_id = 4 WHERE person_id = 2",
    "DELETE FROM group_member WHERE person_id = 2",
    "INSERT INTO person_group (name, client_id, parent_id) VALUES ('Mine', 1, 1)",
    "UPDATE person_group SET parent_id = 1 WHERE id = 4",
    "INSERT INTO client (name) VALUES ('Mine')",
    "UPDATE client SET name = 'Mine'",
]
TREES = {"person_group": (A, OTHER), "project": (SHOP, LAB)}


@pytest.mark.parametrize("change", WIDENINGS)
def test_only_the_system_administrator_changes_the_organisation(world, change):
    world.add("book rebook edit report", group_id=A)
    world.admin.run(*insert("role_holder", role_id=SUPERVISOR, person_id=HUBER))
    for person in (HUBER, TIME_ADMIN):
        world(person).refused(change.format(me=person))
    assert world(SYSTEM_ADMIN).rows(change.format(me=HUBER) + " RETURNING *")


def test_a_subject_cannot_be_deleted_from_under_a_negative(world):
    world.add("negative book rebook", role_id=SUPERVISOR)
    world(SYSTEM_ADMIN).refused(f"DELETE FROM role WHERE id = {SUPERVISOR}", "23503")


def test_people_see_the_organisation_of_their_own_client(world):
    assert world.sees(HUBER, "client") == {ALPINE}
    assert world.sees(HUBER, "person") == {MAIER, HUBER, GRUBER, DORN, OUTSIDER}
    assert world.sees(HUBER, "person_group") == {A, SUB, DEEP, OTHER}
    assert world.sees(FOREIGNER, "group_member", "group_id") == {ABROAD}
    assert world.sees(HUBER, "role_holder") == set()
    assert world.sees(HUBER, "role") == {1, 2, 3}
    assert world.sees(TIME_ADMIN, "person") == set(PEOPLE)


@pytest.mark.parametrize("nobody", [None, 999])
def test_without_an_identity_every_table_is_empty(world, nobody):
    world.add("book", client_id=ALPINE)
    world.admin.run(booking(HUBER))
    assert [table for table in TABLES if world(nobody).rows(f"SELECT FROM {table}")] == []
    assert world.allowed(nobody) == set()


def test_temporary_tables_stand_in_for_nothing(world):
    world.add("edit", person_id=HUBER)
    huber = world.db.as_user(HUBER)
    huber.run(
        f"""CREATE TEMP TABLE project_permission (LIKE public.project_permission INCLUDING ALL);
            INSERT INTO project_permission (project_id, person_id, book) VALUES ({LAB}, {HUBER}, true);
            CREATE TEMP TABLE project (LIKE public.project)"""
    )
    child = huber.value(f"INSERT INTO public.project (name, parent_id) VALUES ('New', {SHOP}) RETURNING id")
    assert set(huber.column("SELECT id FROM public.project")) == {SHOP, child}
    huber.refused(f"UPDATE public.project SET parent_id = {child} WHERE id = {SHOP}", "23514")
    assert world.allowed(HUBER, child) == {"Edit"}


def test_the_trigger_functions_cannot_be_put_on_another_table(world):
    huber = world.db.as_user(HUBER)
    huber.run("CREATE TEMP TABLE mine (id integer, parent_id integer)")
    for function in ("copy_entries_of_parent", "refuse_cycle", "guard_move_across_reach"):
        huber.refused(f"CREATE TRIGGER borrowed AFTER INSERT ON mine FOR EACH ROW EXECUTE FUNCTION {function}()")


@pytest.mark.parametrize("table", TREES)
def test_cycles_are_refused(world, table):
    one, other = TREES[table]
    admin = world(SYSTEM_ADMIN)
    admin.run(
        f"INSERT INTO {table} (id, name, parent_id) SELECT n, 'x', nullif(n - 1, 199) FROM generate_series(200, 260) n"
    )
    for cycle in (
        f"UPDATE {table} SET parent_id = id WHERE id = {one}",
        f"UPDATE {table} SET parent_id = 260 WHERE id = 200",
        f"UPDATE {table} SET parent_id = {one + other} - id WHERE id IN ({one}, {other})",
        f"UPDATE {table} SET id = 300, parent_id = 300 WHERE id = 260",
        f"INSERT INTO {table} (id, name, parent_id) VALUES (300, 'x', 300)",
        f"INSERT INTO {table} (id, name, parent_id) VALUES (302, 'x', 300), (300, 'x', 301), (301, 'x', 300)",
    ):
        assert "cycle" in admin.refused(cycle, "23514").message_primary
    assert admin.run(f"UPDATE {table} SET parent_id = 260 WHERE id = {one}") == 1


def test_a_cycle_through_a_hidden_project_is_refused(world):
    bottom = world.sub_project(world.sub_project(SHOP))
    world.add("edit", person_id=HUBER)
    world.add("edit", bottom, person_id=HUBER)
    world(HUBER).refused(f"UPDATE project SET parent_id = {bottom} WHERE id = {SHOP}", "23514")


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
@pytest.mark.parametrize("table", TREES)
def test_two_transactions_cannot_make_a_cycle_between_them(world, table, isolation):
    world.admin.run(
        f"INSERT INTO {table} (id, name, parent_id) VALUES (10, '', NULL), (11, '', 10), (20, '', NULL), (21, '', 20)"
    )
    first, second = world.db.as_user(SYSTEM_ADMIN), world.db.as_user(SYSTEM_ADMIN)
    for session in (first, second):
        session.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT FROM {table}")
    first.run(f"UPDATE {table} SET parent_id = 21 WHERE id = 10")
    blocked = f"SELECT pg_blocking_pids({second.info.backend_pid}) <> '{{}}'"
    with ThreadPoolExecutor(1) as pool:
        closing = pool.submit(second.run, f"UPDATE {table} SET parent_id = 11 WHERE id = 20; COMMIT")
        wait_until(lambda: closing.done() or world.admin.value(blocked), "the second transaction waits")
        first.run("COMMIT")
        with pytest.raises(psycopg.Error) as failure:
            closing.result()
    second.close()
    assert failure.value.sqlstate == ("23514" if isolation == "READ COMMITTED" else "40001")
    assert world.admin.column(f"SELECT parent_id FROM {table} WHERE id IN (10, 20) ORDER BY id") == [21, None]
