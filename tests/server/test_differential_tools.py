"""`can`, `explain`, `who_can`, `matrix` and `impact` agree with what the server does on seeded policies and data."""

from collections import Counter
from dataclasses import replace

import pytest
from psycopg.types.json import Jsonb

from reference.generator import Generator
from reference.judge import Judge
from reference.statements import Delete, Insert, SelectAll
from reference.trial import ABSENT, Trial, seeds

ARGUMENTS = "(%s, %s, %s::text, %s, %s)"
TRUTHS = {True: "true", False: "false", None: "unknown"}


class Questions:
    """Asks as the application, and as an administrator who acts as the same user."""

    def __init__(self, db, seed):
        self.trial, self.admin = Trial(db, f"tools {seed}"), db.admin

    def become(self, identity):
        self.trial.become(identity)
        for name in ("user_id", "roles", "now", "system_mode"):
            value = self.trial.session.value("SELECT current_setting(%s)", [f"time_permissions.{name}"])
            self.admin.run("SELECT set_config(%s, %s, false)", [f"time_permissions.{name}", value])

    def expect(self, allowed, access, table, key=None, column=None, new_row=None):
        trial = self.trial
        values = new_row and Jsonb({name: None if v is None else str(v) for name, v in new_row.items()})
        arguments = [access, table.name.title(), None if key is None else str(key), column and column.name, values]
        with trial.reporting(f"explain{(*arguments[:4], new_row)}"):
            assert trial.session.value(f"SELECT time_permissions.can{ARGUMENTS}", arguments) == allowed
            own = trial.session.dicts(f"SELECT * FROM time_permissions.explain{ARGUMENTS}", arguments)
            assert own[0]["result"] == TRUTHS[allowed]
            if trial.identity.user is None:
                return
            whole = self.admin.dicts(f"SELECT * FROM time_permissions.explain{ARGUMENTS}", arguments)
            assert whole[0] == own[0]
            assert {row["result"] for row in whole} <= {*TRUTHS.values(), "disabled"}, whole
            self.check_permissions(whole, table, trial.world.data[table.name].get(key))
            check_levels(whole)
            check_told_alike(own, whole)

    def check_permissions(self, story, table, row):
        judge = self.trial.judge
        permissions = {each.name: each for each in self.trial.policy.permissions_of(table.name)}
        for line in story:
            if line["permission"] and line["level"] == "row":
                permission = permissions[line["permission"]]
                is_disabled = permission.disabled_when and judge.value(permission.disabled_when, None)
                assert line["result"] == ("disabled" if is_disabled else TRUTHS[judge.value(permission.when, row)]), (
                    line
                )


def levels(story):
    """Each line that opens a level, with the lines of its permissions."""
    found = []
    for line in story[2:]:
        if line["permission"] is None and not line["condition"].startswith(" "):
            found.append((line, []))
        else:
            found[-1][1].append(line)
    return found


def check_levels(story):
    """What the stored conditions decide at a level follows from the permissions that are listed under it."""
    for level, lines in levels(story):
        enabled = [line for line in lines if line["permission"] and line["result"] != "disabled"]
        limits = [line for line in enabled if "restrictive" in (line["note"] or "").split("\n")]
        if grants := [line["result"] == "true" for line in enabled if line not in limits]:
            assert level["result"] == TRUTHS[any(grants) and all(line["result"] == "true" for line in limits)], story


def check_told_alike(own, whole):
    """What a user is told may be less than the whole story, but not something else."""

    def results(story):
        found = {}
        for level, lines in levels(story):
            name, position = None, 0
            for line in lines:
                name, position = (line["permission"], 0) if line["permission"] else (name, position + 1)
                found[level["level"], level["access"], level["condition"], level["note"], name, position] = line[
                    "result"
                ]
        return found

    truth = results(whole)
    for place, result in results(own).items():
        if result in TRUTHS.values() and truth.get(place, "disabled") != "disabled":
            assert result == truth[place], place


@pytest.mark.parametrize("seed", seeds(quick=2, slow=30))
def test_can_and_explain(db, seed):
    questions = Questions(db, seed)
    trial = questions.trial
    for user in trial.users():
        questions.become(trial.some_identity(user))
        table = trial.random.choice(trial.protected)
        trial.check(SelectAll(table))
        key, column = trial.some_key(table), trial.random.choice(table.columns)
        row = trial.world.data[table.name].get(key)
        is_readable = row in trial.judge.readable(table)
        questions.expect(is_readable, "read", table, key)
        questions.expect(is_readable and column not in trial.judge.hidden(table, row), "read", table, key, column)
        for write in [replace(trial.some_write(table), returning=False) for _ in range(4)]:
            if write.key is None and not isinstance(write, Insert):
                continue
            outcome = trial.check(write)
            # A constraint is not the rules' business.
            if outcome.sqlstate != "23502":
                values = None if isinstance(write, Delete) else write.values
                questions.expect(outcome.count == 1, type(write).__name__.lower(), table, write.key, new_row=values)


def users(trial):
    """Becomes each user in turn, with the roles that the tables give."""
    for user in trial.world.data["person"]:
        trial.become(replace(trial.identity, user=user, roles=None))
        yield user


@pytest.mark.parametrize("seed", seeds(quick=2, slow=30))
def test_who_can(db, seed):
    questions = Questions(db, seed)
    trial = questions.trial
    questions.become(trial.identity)
    for table in trial.protected:
        keys = [*trial.random.sample(list(trial.world.data[table.name]), k=1), table.key(ABSENT)]
        allowed = {(access, key): set() for access in ("read", "delete") for key in keys}
        for user in users(trial):
            for key in keys:
                if trial.session.rows(f"SELECT FROM {table.name} WHERE id::text = %s", [str(key)]):
                    allowed["read", key].add(str(user))
                if trial.check(Delete(table, key, {}, False)).count:
                    allowed["delete", key].add(str(user))
        for (access, key), expected in allowed.items():
            with trial.reporting(f"who_can{access, table.name, key}"):
                listed = db.admin.column(
                    "SELECT time_permissions.who_can(%s, %s, %s::text)", [access, table.name, str(key)]
                )
                assert sorted(listed) == sorted(expected)


@pytest.mark.parametrize("seed", seeds(quick=2, slow=30))
def test_impact_and_matrix(db, seed):
    questions = Questions(db, seed)
    trial = questions.trial
    questions.become(trial.identity)

    def readable():
        return {
            (str(user), name.title(), key)
            for user in users(trial)
            for name in trial.world.tables
            for key in trial.session.column(f"SELECT id FROM {name}")
        }

    before = readable()
    trial.policy = Generator(trial.random, trial.world).full_policy()
    sql = """SELECT user_id, entity, gained, lost FROM time_permissions.impact(%s)
        WHERE access = 'read' AND property IS NULL"""
    with trial.reporting("impact"):
        foretold = db.admin.rows(sql, [trial.policy.document()])
        trial.apply()
        after = readable()
        gained, lost = (Counter(row[:2] for row in rows) for rows in (after - before, before - after))
        assert sorted(foretold) == sorted((*pair, gained[pair], lost[pair]) for pair in gained + lost)

    sql = """SELECT role, entity, access, extent FROM time_permissions.matrix()
        WHERE property IS NULL AND extent <> 'some'"""
    with trial.reporting("matrix"):
        for role, entity, access, extent in db.admin.rows(sql):
            table = trial.world.tables[entity.lower()]
            for user in trial.world.data["person"] if access in ("read", "insert") else []:
                judge = Judge(
                    trial.policy, trial.world, replace(trial.identity, user=user, roles=(role,) if role else ())
                )
                answers = {
                    judge.allows(table, access, row, new=access == "insert") for row in judge.data[table.name].values()
                }
                assert not judge.known or answers == {extent == "all"}, (role, entity, access, user)
