"""Edit, sub-projects and administrators."""

from contextlib import suppress

import pytest
from acl_world import (
    ACTIONS,
    DANUBE,
    DORN,
    GRUBER,
    HUBER,
    LAB,
    MAIER,
    OUTSIDER,
    PEOPLE,
    SHOP,
    SUPERVISOR,
    SYSTEM_ADMIN,
    TIME_ADMIN,
    A,
    booking,
    entry,
)
from psycopg.errors import InsufficientPrivilege
from psycopg.sql import SQL

ENTRIES = """SELECT client_id, group_id, role_id, person_id, inherit, negative, book, rebook, edit, report, valid_from,
                    valid_to FROM project_permission WHERE project_id = %s ORDER BY id"""


def create(parent):
    return f"INSERT INTO project (name, parent_id) VALUES ('New', {parent}) RETURNING id"


def move(project, parent):
    return f"UPDATE project SET parent_id = {parent} WHERE id = {project}"


def test_edit_covers_the_project(world):
    world.add("edit", person_id=HUBER)
    world.add("book report", person_id=MAIER)
    refusal = world(MAIER).refused("UPDATE project SET name = 'Mine'")
    assert "needs Edit" in f"{refusal.message_primary} {refusal.message_detail}"
    world(MAIER).refused("DELETE FROM project")
    assert world(GRUBER).run("UPDATE project SET name = 'Mine'") == 0
    assert world(HUBER).column("UPDATE project SET name = 'Store' RETURNING id") == [SHOP]
    assert world(HUBER).column("DELETE FROM project RETURNING id") == [SHOP]
    assert world.admin.column("SELECT id FROM project") == [LAB]
    assert world.admin.rows("TABLE project_permission") == []


def test_edit_covers_the_entries_of_that_project_alone(world):
    world.add("edit", person_id=HUBER)
    world.add("book report", LAB, person_id=HUBER)
    assert world.sees(HUBER, "project_permission", "project_id") == {SHOP}
    huber = world(HUBER)
    sql, values = entry("book", person_id=MAIER)
    assert huber.value(sql + SQL(" RETURNING book"), values)
    assert huber.run(f"UPDATE project_permission SET report = true WHERE person_id = {MAIER}") == 1
    huber.refused(f"UPDATE project_permission SET project_id = {LAB}")
    sql, values = entry("edit", LAB, person_id=HUBER)
    huber.refused(sql, params=values)
    assert huber.run(f"UPDATE project_permission SET edit = true WHERE project_id = {LAB}") == 0
    assert huber.run(f"DELETE FROM project_permission WHERE person_id = {MAIER} OR project_id = {LAB}") == 1


def test_an_editor_may_grant_themselves_booking_and_lift_a_negative(world):
    world.add("edit", person_id=HUBER)
    world.add("negative book rebook", group_id=A)
    world(HUBER).run(*entry("book", person_id=HUBER))
    assert not world.books(HUBER)
    assert world(HUBER).run("DELETE FROM project_permission WHERE negative") == 1
    assert world.books(HUBER)


def test_a_negative_on_edit_cannot_be_lifted_by_whom_it_denies(world):
    world.add("edit book", person_id=HUBER)
    world.add("negative edit", group_id=A)
    assert world(HUBER).run("DELETE FROM project_permission") == 0
    assert world.allowed(HUBER) == {"Book", "Rebook"}


def test_a_sub_project_starts_with_a_copy_of_its_parents_entries(world):
    world.add("edit", person_id=HUBER)
    world.add("book inherit", group_id=A, valid_from="2020-01-01", valid_to="2999-01-01")
    world.add("negative book rebook", person_id=MAIER)
    world.add("report", role_id=SUPERVISOR)
    world.add("report", client_id=DANUBE)
    child = world(HUBER).value(create(SHOP))
    assert len(world.admin.rows(ENTRIES, [child])) == 5
    assert world.admin.rows(ENTRIES, [child]) == world.admin.rows(ENTRIES, [SHOP])
    assert world(HUBER).value(create(child))
    world.admin.run(f"DELETE FROM project_permission WHERE project_id = {SHOP}")
    world.add("book", person_id=OUTSIDER)
    assert world.bookers(child) == {HUBER, GRUBER, DORN}


def test_several_sub_projects_are_created_and_used_in_one_transaction(world):
    world.add("edit book", person_id=HUBER)
    huber = world(HUBER)
    with huber.transaction():
        children = huber.column(
            f"INSERT INTO project (name, parent_id) VALUES ('a', {SHOP}), ('b', {SHOP}) RETURNING id"
        )
        assert [bool(huber.value(booking(HUBER, child))) for child in children] == [True, True]


def test_creating_needs_edit_on_the_parent(world):
    world.add("edit", person_id=HUBER)
    world.add("book report", LAB, person_id=HUBER)
    for parent in (LAB, "NULL", 999):
        world(HUBER).refused(create(parent))
    world(MAIER).refused(create(SHOP))


def test_edit_on_the_parent_neither_shows_nor_opens_an_existing_sub_project(world):
    world.add("edit book", person_id=HUBER)
    child = world.sub_project(SHOP)
    assert (world.sees(HUBER, "project"), world.allowed(HUBER, child)) == ({SHOP}, set())
    huber = world(HUBER)
    assert huber.rows(f"SELECT FROM project WHERE id = {child}") == []
    assert not huber.value(f"SELECT time_permissions.can('read', 'Project', {child})")
    assert huber.run(f"DELETE FROM project WHERE id = {child}") == 0
    upsert = f"INSERT INTO project VALUES ({child}, 'Mine', {SHOP}) ON CONFLICT (id) DO "
    huber.refused(upsert + "UPDATE SET name = 'Mine'")
    with suppress(InsufficientPrivilege):
        assert huber.run(upsert + "NOTHING") == 0
    assert world.admin.rows(ENTRIES, [child]) == []


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_a_closed_sub_project_stays_hidden_from_a_cursor_while_it_is_deleted(world, specialize):
    world.add("edit", person_id=HUBER)
    child = world.sub_project(SHOP)
    huber = world(HUBER)
    huber.run(f"SET time_permissions.specialize = {specialize}")
    with huber.transaction():
        huber.run("DECLARE projects CURSOR FOR SELECT id FROM project")
        world.admin.run(f"DELETE FROM project WHERE id = {child}")
        assert huber.column("SELECT id FROM project") == [SHOP]
        assert huber.column("FETCH ALL projects") == [SHOP]


def test_moving_needs_edit_on_the_project_and_on_its_new_parent(world):
    child = world.sub_project(SHOP)
    world.add("edit", child, person_id=HUBER)
    world.add("book", LAB, person_id=HUBER)
    world.add("book", child, person_id=MAIER)
    world.add("edit", LAB, person_id=MAIER)
    world(MAIER).refused(move(child, LAB))
    world(HUBER).refused(move(child, LAB))
    world(HUBER).refused(move(child, "NULL"))
    # An ORM saves the unchanged parent too.
    assert world(HUBER).run(f"UPDATE project SET name = 'Renamed', parent_id = {SHOP} WHERE id = {child}") == 1
    world.add("edit", LAB, person_id=HUBER)
    assert world(HUBER).run(move(child, LAB)) == 1
    assert world.allowed(HUBER, child) == {"Edit"}
    assert world(TIME_ADMIN).run(move(child, "NULL")) == 1


@pytest.mark.parametrize("admin", [SYSTEM_ADMIN, TIME_ADMIN])
def test_a_project_with_no_entries_is_closed_to_all_but_administrators(world, admin):
    assert {person for person in PEOPLE if world.sees(person, "project")} == {SYSTEM_ADMIN, TIME_ADMIN}
    assert world.allowed(admin) == {"Edit"}
    assert not world.books(admin)
    assert world(admin).value(create("NULL"))
    world(admin).run(*entry("book", person_id=admin))
    assert world.books(admin)


@pytest.mark.parametrize("admin", [SYSTEM_ADMIN, TIME_ADMIN])
def test_a_negative_stops_an_administrator_from_booking_but_not_from_managing(world, admin):
    world.add("book report", client_id=DANUBE)
    world.add("negative book rebook edit report", person_id=admin)
    assert world.allowed(admin) == {"Edit"}
    assert world(admin).run("DELETE FROM project_permission WHERE negative") == 1
    assert world.allowed(admin) == set(ACTIONS)


def test_an_entry_reaches_sub_projects_only_on_request_and_negatives_still_win(world):
    child = world.sub_project(SHOP)
    grandchild = world.sub_project(child)
    world.add("book", person_id=OUTSIDER)
    world(TIME_ADMIN).run(*entry("book sub_projects", group_id=A))
    world.add("negative book rebook", child, person_id=MAIER)
    world.add("negative book rebook sub_projects", child, person_id=GRUBER)
    world.add("book", grandchild, person_id=GRUBER)
    assert world.bookers(SHOP) == {MAIER, HUBER, OUTSIDER}
    assert world.bookers(child) == {HUBER}
    assert world.bookers(grandchild) == {MAIER, HUBER}
    assert world.bookers(LAB) == set()


def test_an_entry_that_reaches_a_new_sub_project_is_not_copied(world):
    world.add("edit sub_projects", person_id=HUBER)
    child = world(HUBER).value(create(SHOP))
    assert (world.admin.rows(ENTRIES, [child]), world.allowed(HUBER, child)) == ([], {"Edit"})


def test_only_administrators_manage_entries_that_reach_sub_projects(world):
    child = world.sub_project(SHOP)
    world.add("edit", person_id=HUBER)
    world.add("negative report sub_projects", person_id=HUBER)
    huber = world(HUBER)
    sql, values = entry("edit sub_projects", person_id=HUBER)
    assert huber.refused(sql, params=values).column_name == "sub_projects"
    huber.refused("UPDATE project_permission SET sub_projects = true WHERE edit")
    huber.refused("UPDATE project_permission SET sub_projects = false WHERE negative")
    huber.refused("UPDATE project_permission SET negative = false WHERE negative")
    huber.refused("DELETE FROM project_permission WHERE negative")
    assert world.allowed(HUBER, child) == set()
    world.admin.run(f"DELETE FROM project WHERE id = {child}")
    assert world(HUBER).run(f"DELETE FROM project WHERE id = {SHOP}") == 1


def test_only_administrators_move_a_project_into_or_out_of_an_entrys_reach(world):
    inside, sibling, outside = world.sub_project(SHOP), world.sub_project(SHOP), world.sub_project(LAB)
    for project in (SHOP, LAB, inside, sibling, outside):
        world.add("edit", project, person_id=HUBER)
    world.add("report sub_projects", person_id=HUBER)
    huber = world(HUBER)
    assert huber.refused(move(outside, inside)).column_name == "parent_id"
    huber.refused(move(inside, LAB))
    assert huber.run(move(inside, sibling)) == 1
    assert world(TIME_ADMIN).run(move(outside, inside)) == 1
    assert world.allowed(HUBER, outside) == {"Edit", "Report"}


def test_replacing_a_project_does_not_move_what_is_below_it(world):
    mine = world.sub_project(LAB)
    closed = world.sub_project(mine)
    world.add("edit", mine, person_id=HUBER)
    world.add("edit sub_projects", person_id=HUBER)
    replace = f"""WITH gone AS (DELETE FROM project WHERE id = {mine} RETURNING id)
                  INSERT INTO project SELECT id, 'Again', {SHOP} FROM gone"""
    world(HUBER).refused(replace, "23")
    assert world.allowed(HUBER, closed) == set()


@pytest.fixture
def branch(world):
    """Huber's entry reaches all below Shop. Below Lab she edits `upper` and `lower`, but not `closed` under them."""
    upper = world.sub_project(LAB)
    lower = world.sub_project(upper)
    closed = world.sub_project(lower)
    world.add("edit report sub_projects", person_id=HUBER)
    for project in (upper, lower):
        world.add("edit", project, person_id=HUBER)
    return upper, lower, closed


def midway(change, *statements):
    """Runs the statements from a function, after `change` has changed its row and before it has ended."""
    return f"""CREATE OR REPLACE FUNCTION pg_temp.midway() RETURNS int LANGUAGE plpgsql
               AS $$ BEGIN {"; ".join(statements)}; RETURN 1; END $$;
               WITH changed AS ({change} RETURNING id) SELECT pg_temp.midway() FROM changed"""


def test_replacing_the_old_parent_does_not_hide_a_move_into_reach(world, branch):
    upper, lower, closed = branch
    leaf = world(HUBER).value(create(SHOP))
    delete = f"DELETE FROM project WHERE id = {upper}"
    for replace in (
        f"INSERT INTO project SELECT id, 'Again', {SHOP} FROM gone",
        f"UPDATE project SET id = (TABLE gone) WHERE id = {leaf}",
    ):
        world(HUBER).refused(
            f"""WITH gone AS ({delete} RETURNING id), back AS ({replace} RETURNING id)
                {move(lower, SHOP)} AND EXISTS (TABLE back)""",
            "23503",
        )
    insert = f"INSERT INTO project VALUES ({upper}, 'Again', {SHOP})"
    world(HUBER).refused(midway(delete, insert, move(lower, SHOP), delete), "23503")
    world(HUBER).refused(midway(move(lower, SHOP), delete, insert))
    assert world.allowed(HUBER, closed) == set()


def test_deleting_the_old_parent_does_not_hide_a_move_out_of_reach(world):
    project = world.sub_project(SHOP)
    for edited in (SHOP, LAB, project):
        world.add("edit book", edited, person_id=HUBER)
    world.add("negative book rebook sub_projects", person_id=HUBER)
    huber = world(HUBER)
    stopover = huber.value(create(SHOP))
    assert huber.run(move(project, stopover)) == 1
    delete = f"DELETE FROM project WHERE id = {stopover}"
    huber.refused(f"WITH gone AS ({delete} RETURNING id) {move(project, LAB)} AND EXISTS (TABLE gone)", "23503")
    huber.refused(f"WITH moved AS ({move(project, LAB)} RETURNING id) {delete} AND EXISTS (TABLE moved)")
    assert not world.books(HUBER, project)
    assert huber.run(f"WITH moved AS ({move(project, SHOP)} RETURNING id) {delete} AND EXISTS (TABLE moved)") == 1


def test_a_refused_change_of_the_tree_shows_nothing_before_it_fails(world, branch):
    upper, lower, closed = branch
    booked = world.sub_project(SHOP)
    world.admin.run(booking(MAIER, booked))
    for change, sqlstate in (
        (move(lower, SHOP), "42501"),
        (move(upper, lower), "23514"),
        (f"DELETE FROM project WHERE id = {upper}", "23503"),
        (f"DELETE FROM project WHERE id = {booked}", "23503"),
    ):
        world(HUBER).refused(midway(change, "RAISE 'the function ran'"), sqlstate)


def test_only_administrators_change_an_id(world):
    world.add("edit sub_projects", person_id=HUBER)
    rekey = f"UPDATE project SET id = 999 WHERE id = {world.sub_project(SHOP)}"
    assert world(HUBER).refused(rekey).column_name == "id"
    assert world(HUBER).run("UPDATE project SET id = id") == 2
    assert world(TIME_ADMIN).run(rekey) == 1


def test_an_editor_upserts_a_project_where_it_is(world):
    world.add("edit sub_projects", person_id=HUBER)
    sibling = world.sub_project(SHOP)
    upsert = (
        "INSERT INTO project VALUES (999, %s, %s) ON CONFLICT (id) DO UPDATE SET name = excluded.name RETURNING name"
    )
    for name in ("New", "Renamed"):
        assert world(HUBER).value(upsert, [name, SHOP]) == name
    world(HUBER).refused(upsert, params=["Elsewhere", sibling])
    assert world(TIME_ADMIN).value(upsert, ["Elsewhere", sibling]) == "Elsewhere"
