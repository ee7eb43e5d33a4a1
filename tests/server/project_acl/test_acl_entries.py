"""Whom an entry matches, and what the matching entries allow."""

import pytest
from acl_world import (
    ALPINE,
    DANUBE,
    DEEP,
    DORN,
    GRUBER,
    HUBER,
    LAB,
    MAIER,
    OTHER,
    OUTSIDER,
    SHOP,
    SUB,
    SUPERVISOR,
    TIME_ADMIN,
    A,
    entry,
    insert,
)

GROUP_A, SUBGROUP = {"group_id": A}, {"group_id": SUB}
MR_MAIER, MS_HUBER, CLIENT = {"person_id": MAIER}, {"person_id": HUBER}, {"client_id": ALPINE}
SCENARIOS = {
    "a person's negative beats the group's grant": ([("book", GROUP_A), ("negative book rebook", MR_MAIER)], {HUBER}),
    "Rebook alone permits booking": ([("rebook", MS_HUBER)], {HUBER}),
    "a group's entry leaves out its subgroups": ([("book", GROUP_A)], {MAIER, HUBER}),
    "Inherit reaches subgroups at any depth": ([("book inherit", GROUP_A)], {MAIER, HUBER, GRUBER, DORN}),
    "Inherit never goes upward": ([("book inherit", SUBGROUP)], {GRUBER, DORN}),
    "a negative on Book leaves Rebook": ([("book rebook", GROUP_A), ("negative book", MR_MAIER)], {MAIER, HUBER}),
    "a negative on Rebook leaves Book": ([("book", GROUP_A), ("negative rebook", MR_MAIER)], {MAIER, HUBER}),
    "a negative on the only granted flag": ([("book", GROUP_A), ("negative book", MR_MAIER)], {HUBER}),
    "two half negatives make a whole": (
        [("book rebook", GROUP_A), ("negative book", MR_MAIER), ("negative rebook", CLIENT)],
        {HUBER},
    ),
    "a group's negative beats a person's grant": ([("negative book rebook", GROUP_A), ("book", MS_HUBER)], set()),
    "a client's entry covers its people": ([("book", CLIENT)], {MAIER, HUBER, GRUBER, DORN, OUTSIDER}),
    "a negative leaves out subgroups": (
        [("book", CLIENT), ("negative book rebook", GROUP_A)],
        {GRUBER, DORN, OUTSIDER},
    ),
    "a negative with Inherit": ([("book", CLIENT), ("negative inherit book rebook", GROUP_A)], {OUTSIDER}),
    "a negative grants nothing": ([("negative book", MR_MAIER)], set()),
    "no entries": ([], set()),
}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_who_can_book(world, scenario):
    entries, bookers = SCENARIOS[scenario]
    for flags, subject in entries:
        world.add(flags, **subject)
    assert world.bookers() == bookers
    assert not world.books(HUBER, LAB)


def test_a_negative_denies_only_the_flags_that_it_ticks(world):
    world.add("book report", group_id=A)
    world.add("negative report", person_id=MAIER)
    assert world.allowed(MAIER) == {"Book", "Rebook"}
    assert world.allowed(HUBER) == {"Book", "Rebook", "Report"}


def test_a_negative_with_no_action_is_refused_and_changes_nothing(world):
    world.add("book", group_id=A)
    sql, values = entry("negative", person_id=MAIER)
    assert world(TIME_ADMIN).refused(sql, "23514", values).constraint_name == "entry_has_an_action"
    assert world.books(MAIER)


@pytest.mark.parametrize(
    ("flags", "columns", "constraint"),
    [
        ("book inherit", {"person_id": MAIER}, "inherit_is_for_groups"),
        ("book inherit", {"client_id": ALPINE}, "inherit_is_for_groups"),
        ("book inherit", {"role_id": SUPERVISOR}, "inherit_is_for_groups"),
        ("book", {}, "entry_has_one_subject"),
        ("book", {"person_id": MAIER, "group_id": A}, "entry_has_one_subject"),
        ("", {"person_id": MAIER}, "entry_has_an_action"),
        ("book", {**MR_MAIER, "valid_from": "2030-02-01", "valid_to": "2030-01-31"}, "entry_ends_after_it_begins"),
    ],
)
def test_a_senseless_entry_is_refused(world, flags, columns, constraint):
    sql, values = entry(flags, **columns)
    assert world(TIME_ADMIN).refused(sql, "23514", values).constraint_name == constraint


@pytest.mark.parametrize(
    ("flag", "actions"),
    [("book", {"Book", "Rebook"}), ("rebook", {"Book", "Rebook"}), ("edit", {"Edit"}), ("report", {"Report"})],
)
def test_no_action_implies_another_but_each_shows_the_project(world, flag, actions):
    world.add(flag, person_id=HUBER)
    assert world.allowed(HUBER) == actions
    assert (world.sees(HUBER, "project"), world.sees(MAIER, "project")) == ({SHOP}, set())
    world.add(f"negative {flag}", client_id=ALPINE)
    assert (world.allowed(HUBER), world.sees(HUBER, "project")) == (set(), set())


def test_a_role_is_held_directly_or_by_the_direct_members_of_a_group(world):
    world.add("book", role_id=SUPERVISOR)
    world.admin.run(*insert("role_holder", role_id=SUPERVISOR, person_id=OUTSIDER))
    world.admin.run(*insert("role_holder", role_id=SUPERVISOR, group_id=A))
    assert world.bookers() == {OUTSIDER, MAIER, HUBER}


def test_roles_that_the_application_names_match_entries(world):
    world.add("book", role_id=SUPERVISOR)
    can_book = f"SELECT time_permissions.can('Book', 'Project', {SHOP})"
    assert world.session.become(DORN, ["Supervisor"]).value(can_book)
    assert not world.session.become(DORN, []).value(can_book)


@pytest.mark.parametrize(
    ("now", "valid"),
    [("2031-03-09 23:59", False), ("2031-03-10 00:00", True), ("2031-03-12 23:59", True), ("2031-03-13 00:00", False)],
)
def test_an_entry_holds_from_its_first_day_to_its_last(world, now, valid):
    days = {"valid_from": "2031-03-10", "valid_to": "2031-03-12"}
    world.add("book", person_id=HUBER, **days)
    world.add("book", person_id=MAIER)
    world.add("negative book rebook", person_id=MAIER, **days)
    world.session.run(f"SET time_permissions.now = '{now}'")
    assert (world.books(HUBER), world.books(MAIER)) == (valid, not valid)


def test_validity_is_judged_by_today_and_not_by_the_booked_day(world):
    world.add("book", person_id=HUBER, valid_to=world.admin.value("SELECT current_date - 1"))
    assert not world.books(HUBER)
    world(HUBER).refused(f"INSERT INTO booking VALUES (DEFAULT, {SHOP}, {HUBER}, now() - interval '3 days')")


@pytest.mark.parametrize(
    ("flags", "warned"),
    [("negative book", 1), ("negative rebook edit", 1), ("negative book rebook", 0), ("negative edit", 0), ("book", 0)],
)
def test_saving_half_a_negative_warns(world, flags, warned):
    session = world(TIME_ADMIN)
    assert session.run(*entry(flags, person_id=MAIER)) == 1
    assert [(n.severity, "Book and Rebook" in n) for n in session.notices] == [("WARNING", True)] * warned


def test_changing_a_negative_to_half_of_one_warns(world):
    world.add("negative book rebook", person_id=MAIER)
    assert world(TIME_ADMIN).run("UPDATE project_permission SET rebook = false") == 1
    assert [notice.severity for notice in world.session.notices] == ["WARNING"]


def test_a_change_of_any_table_holds_from_the_next_run_of_a_prepared_statement(world):
    world.add("book inherit", group_id=A)
    world.add("book", LAB, role_id=SUPERVISOR)
    world.add("negative book rebook", LAB, client_id=DANUBE)
    dorn = world.db.as_user(DORN)
    dorn.run("PREPARE mine AS SELECT id FROM project ORDER BY id")
    for change, expected in [
        ("SELECT", [SHOP]),
        (f"UPDATE person_group SET parent_id = {OTHER} WHERE id = {SUB}", []),
        (f"INSERT INTO group_member VALUES ({A}, {DORN})", [SHOP]),
        (f"INSERT INTO role_holder (role_id, group_id) VALUES ({SUPERVISOR}, {DEEP})", [SHOP, LAB]),
        (f"UPDATE person SET client_id = {DANUBE} WHERE id = {DORN}", [SHOP]),
        (f"UPDATE project_permission SET negative = true WHERE project_id = {SHOP}", []),
        ("UPDATE role SET code = 'Admin' WHERE id = 1; UPDATE role SET code = 'SystemAdmin' WHERE id = 3", [SHOP, LAB]),
    ]:
        world.admin.run(change)
        assert [dorn.column("EXECUTE mine") for _ in range(7)] == [expected] * 7, change
