"""Booking, and whose times Report shows."""

import pytest
from acl_world import (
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
    A,
    booking,
    insert,
)

SCOPES = {
    "own": {HUBER},
    "unit": {HUBER, MAIER},
    "units_below": {HUBER, MAIER, GRUBER, DORN},
    "client": {HUBER, MAIER, GRUBER, DORN, OUTSIDER},
    "all": set(PEOPLE),
}


@pytest.fixture
def booked(world):
    """Everybody has a booking on each project."""
    world.admin.run("INSERT INTO booking (project_id, person_id) SELECT project.id, person.id FROM project, person")
    return world


def seen(world, person, project):
    return set(world(person).column("SELECT person_id FROM booking WHERE project_id = %s", [project]))


@pytest.mark.parametrize("holder", ["person", "role"])
@pytest.mark.parametrize("scope", SCOPES)
def test_report_shows_the_projects_times_within_the_scope(booked, scope, holder):
    booked.add("report", person_id=HUBER)
    booked.add("book edit", LAB, person_id=HUBER)
    booked.admin.run(*insert("role_holder", role_id=SUPERVISOR, group_id=A))
    key = HUBER if holder == "person" else SUPERVISOR
    booked.admin.run(f"UPDATE {holder} SET report_scope = %s WHERE id = %s", [scope, key])
    assert seen(booked, HUBER, SHOP) == SCOPES[scope]
    assert seen(booked, HUBER, LAB) == {HUBER}
    assert seen(booked, MAIER, SHOP) == {MAIER}
    named = booked(HUBER).column("SELECT p.id FROM booking JOIN person p ON p.id = person_id")
    assert set(named) == SCOPES[scope]


def test_the_scope_is_ones_own_by_default_and_the_widest_of_several(booked):
    booked.add("report", person_id=GRUBER)
    assert seen(booked, GRUBER, SHOP) == {GRUBER}
    booked.admin.run(*insert("role_holder", role_id=SUPERVISOR, person_id=GRUBER))
    booked.admin.run("UPDATE person SET report_scope = 'unit'; UPDATE role SET report_scope = 'units_below'")
    assert seen(booked, GRUBER, SHOP) == {GRUBER, DORN}


def test_an_unknown_scope_is_refused(world):
    for table in ("person", "role"):
        world(SYSTEM_ADMIN).refused(f"UPDATE {table} SET report_scope = 'everyone'", "23514")


def test_a_negative_on_report_hides_the_others_times(booked):
    booked.admin.run("UPDATE person SET report_scope = 'all'")
    booked.add("report", group_id=A)
    booked.add("negative report", person_id=MAIER)
    assert (seen(booked, HUBER, SHOP), seen(booked, MAIER, SHOP)) == (set(PEOPLE), {MAIER})
    assert seen(booked, SYSTEM_ADMIN, SHOP) == {SYSTEM_ADMIN}


def test_own_bookings_stay_readable_but_changing_them_needs_booking_rights(booked):
    booked.add("rebook", person_id=HUBER)
    huber = booked(HUBER)
    assert set(huber.rows("SELECT project_id, person_id FROM booking")) == {(SHOP, HUBER), (LAB, HUBER)}
    huber.refused(f"UPDATE booking SET end_time = now() WHERE project_id = {LAB}")
    huber.refused(f"DELETE FROM booking WHERE project_id = {LAB}")
    assert huber.run(f"UPDATE booking SET end_time = now() WHERE project_id = {SHOP}") == 1
    assert huber.run(f"DELETE FROM booking WHERE project_id = {SHOP}") == 1


def test_moving_a_booking_needs_rights_on_both_projects(booked):
    booked.add("book", person_id=HUBER)
    booked(HUBER).refused(f"UPDATE booking SET project_id = {LAB} WHERE project_id = {SHOP}")
    booked(HUBER).refused(f"UPDATE booking SET project_id = {SHOP} WHERE project_id = {LAB}")
    booked.add("rebook", LAB, person_id=HUBER)
    assert booked(HUBER).run(f"UPDATE booking SET project_id = {LAB} WHERE project_id = {SHOP}") == 1


@pytest.mark.parametrize("person", [HUBER, SYSTEM_ADMIN])
def test_nobody_writes_the_time_of_somebody_else(booked, person):
    booked.admin.run("UPDATE person SET report_scope = 'all'")
    booked.add("book rebook edit report", person_id=person)
    booked.add("book", person_id=MAIER)
    session = booked(person)
    session.refused(booking(MAIER))
    session.refused(f"UPDATE booking SET person_id = {MAIER} WHERE person_id = {person} AND project_id = {SHOP}")
    session.refused(f"UPDATE booking SET person_id = {person} WHERE person_id = {MAIER}")
    session.refused(f"DELETE FROM booking WHERE person_id = {MAIER}")


def test_deleting_a_project_does_not_delete_its_times(booked):
    booked.add("edit", person_id=HUBER)
    booked(HUBER).refused(f"DELETE FROM project WHERE id = {SHOP}", "23")
