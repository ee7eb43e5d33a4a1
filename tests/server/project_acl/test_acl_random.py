"""Random organisations and entries, against an evaluator that shares nothing with the policy."""

import random
from datetime import date, timedelta
from types import SimpleNamespace as Row

import pytest
from acl_world import World, insert

TODAY = date(2031, 3, 10)
FLAGS = ("book", "rebook", "edit", "report")
SCOPES = ("own", "own", "own", "unit", "units_below", "client", "all")
ROLES = {1: "SystemAdmin", 2: "ProjectTimeAdmin", 3: "Supervisor", 4: "Controller", 5: "Trainee"}
CLIENTS, PEOPLE, GROUPS, PROJECTS = range(1, 3), range(1, 11), range(1, 15), range(1, 13)


class Model:
    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.people = {n: Row(client_id=rng.choice(CLIENTS), report_scope=rng.choice(SCOPES)) for n in PEOPLE}
        self.role_scopes = {role: rng.choice(SCOPES) for role in ROLES}
        self.group_parents, self.project_parents = self.tree(GROUPS), self.tree(PROJECTS)
        self.members = {(group, person) for person in PEOPLE for group in rng.sample(GROUPS, rng.randrange(3))}
        self.holders = {(rng.choice([1, 2]), *rng.choice([("person_id", 1), ("group_id", 1)]))}
        for _ in range(6):
            holder = rng.choice([("person_id", rng.choice(PEOPLE)), ("group_id", rng.choice(GROUPS))])
            self.holders.add((rng.choice([3, 4, 5]), *holder))
        self.entries = [self.entry() for _ in range(70)]

    def tree(self, nodes):
        """Mostly long chains."""
        return {n: max(1, n - self.rng.randint(1, 2)) if n > 1 and self.rng.random() < 0.8 else None for n in nodes}

    def entry(self):
        rng = self.rng
        subjects = {"client_id": CLIENTS, "group_id": GROUPS, "role_id": list(ROLES), "person_id": PEOPLE}
        (kind,) = rng.choices(list(subjects), [1, 5, 2, 2])
        ticked = rng.sample(FLAGS, rng.randint(1, 3))
        first, last = sorted(TODAY + timedelta(rng.randint(-2, 2)) for _ in range(2))
        return Row(
            project_id=rng.choice(PROJECTS),
            **dict.fromkeys(subjects) | {kind: rng.choice(subjects[kind])},
            **{flag: flag in ticked for flag in FLAGS},
            inherit=kind == "group_id" and rng.random() < 0.5,
            negative=rng.random() < 0.3,
            sub_projects=rng.random() < 0.1,
            valid_from=first if rng.random() < 0.3 else None,
            valid_to=last if rng.random() < 0.3 else None,
        )

    def store(self, admin):
        rows = {
            "client": [{"id": n, "name": "c"} for n in CLIENTS],
            "person": [{"id": n, "name": "p", **vars(person)} for n, person in self.people.items()],
            "role": [{"id": n, "code": code, "report_scope": self.role_scopes[n]} for n, code in ROLES.items()],
            "person_group": [{"id": n, "name": "g", "parent_id": up} for n, up in self.group_parents.items()],
            "project": [{"id": n, "name": "p", "parent_id": up} for n, up in self.project_parents.items()],
            "group_member": [{"group_id": group, "person_id": person} for group, person in self.members],
            "role_holder": [{"role_id": role, kind: holder} for role, kind, holder in self.holders],
            "project_permission": [vars(entry) for entry in self.entries],
        }
        with admin.transaction():
            for table, table_rows in rows.items():
                for row in table_rows:
                    admin.run(*insert(table, **row))
            admin.run("INSERT INTO booking (project_id, person_id) SELECT project.id, person.id FROM project, person")

    def groups(self, person):
        return {group for group, member in self.members if member == person}

    def roles(self, person):
        mine = {("person_id", person), *(("group_id", group) for group in self.groups(person))}
        return {role for role, *holder in self.holders if tuple(holder) in mine}

    def matches(self, entry, person, project):
        above = {up for group in self.groups(person) for up in ancestors(self.group_parents, group)}
        on_project = entry.project_id == project or (
            entry.sub_projects and entry.project_id in ancestors(self.project_parents, project)
        )
        about_person = (
            entry.person_id == person
            or entry.client_id == self.people[person].client_id
            or entry.role_id in self.roles(person)
            or entry.group_id in self.groups(person)
            or (entry.inherit and entry.group_id in above)
        )
        return on_project and about_person and (entry.valid_from or TODAY) <= TODAY <= (entry.valid_to or TODAY)

    def actions(self, person, project):
        matching = [entry for entry in self.entries if self.matches(entry, person, project)]

        def allowed(flag):
            return {entry.negative for entry in matching if getattr(entry, flag)} == {False}

        books = allowed("book") or allowed("rebook")
        edits = allowed("edit") or bool(self.roles(person) & {1, 2})
        answers = {"Book": books, "Rebook": books, "Edit": edits, "Report": allowed("report")}
        return {action for action, answer in answers.items() if answer}

    def in_scope(self, viewer, other):
        scopes = {self.people[viewer].report_scope, *(self.role_scopes[role] for role in self.roles(viewer))}
        theirs = self.groups(other)
        their_line = theirs.union(*(ancestors(self.group_parents, group) for group in theirs))
        return bool(
            "all" in scopes
            or ("client" in scopes and self.people[viewer].client_id == self.people[other].client_id)
            or ("units_below" in scopes and self.groups(viewer) & their_line)
            or ("unit" in scopes and self.groups(viewer) & theirs)
        )


def ancestors(parents, node):
    return [] if parents[node] is None else [parents[node], *ancestors(parents, parents[node])]


def compare(world: World, seed):
    model = Model(seed)
    world.clear()
    model.store(world.admin)
    world.session.run(f"SET time_permissions.now = '{TODAY} 12:00'")
    world.session.run(f"SET time_permissions.specialize = {'on' if seed % 3 else 'off'}")
    for person in PEOPLE:
        expected = {project: model.actions(person, project) for project in PROJECTS}
        assert {project: world.allowed(person, project) for project in PROJECTS} == expected, person
        assert world.sees(person, "project") == {project for project in PROJECTS if expected[project]}
        editable = {project for project in PROJECTS if "Edit" in expected[project]}
        with_entries = {entry.project_id for entry in model.entries}
        assert world.sees(person, "project_permission", "project_id") == editable & with_entries
        assert set(world.session.rows("SELECT project_id, person_id FROM booking")) == {
            (project, other)
            for project in PROJECTS
            for other in PEOPLE
            if other == person or ("Report" in expected[project] and model.in_scope(person, other))
        }
        for project in model.rng.sample(PROJECTS, 3):
            assert world.books(person, project) == ("Book" in expected[project])
            rename = f"UPDATE project SET name = 'renamed' WHERE id = {project}"
            if expected[project] and project not in editable:
                world.session.refused(rename)
            else:
                assert world.session.run(rename) == (project in editable)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 100))])
def test_the_server_agrees_with_the_evaluator(installed, seed):
    compare(installed, seed)
