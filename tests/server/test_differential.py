"""The server agrees with the reference evaluator on seeded policies, data and users.

`TIME_PERMISSIONS_SEEDS=500` runs that many seeds, and `TIME_PERMISSIONS_SEEDS=17-17` only one.
"""

from collections import Counter
from dataclasses import replace

import pytest

from reference.generator import Generator
from reference.judge import Refused
from reference.statements import SelectAll, TcqlQuery
from reference.trial import Case, Trial, seeds
from reference.world import literal


@pytest.mark.parametrize("seed", seeds(quick=4, slow=60))
def test_reads_and_writes(db, seed):
    trial = Trial(db, seed)
    for user in trial.users():
        trial.become(trial.some_identity(user))
        statements = [
            statement
            for table in trial.protected
            for statement in [SelectAll(table), trial.some_read(table), *(trial.some_write(table) for _ in range(4))]
        ]
        for specialize in ["on", "off"]:
            trial.run(f"SET time_permissions.specialize = {specialize}")
            for statement in statements:
                trial.check(statement)


@pytest.mark.parametrize("seed", seeds(quick=3, slow=40))
def test_conditions(db, seed):
    trial = Trial(db, f"conditions {seed}")
    for _ in range(4):
        trial.policy = Generator(trial.random, trial.world).reading_policy()
        trial.apply()
        for user in trial.world.data["person"]:
            trial.become(trial.some_identity(user))
            for specialize in ["on", "off"]:
                trial.run(f"SET time_permissions.specialize = {specialize}")
                for table in trial.protected:
                    trial.check(SelectAll(table))


@pytest.mark.parametrize("seed", seeds(quick=2, slow=30))
def test_queries(db, seed):
    """Unlike a permission, a query tells false from null."""
    trial = Trial(db, f"queries {seed}")
    generator = Generator(trial.random, trial.world)
    trial.policy = generator.policy
    trial.policy.user_enabled = None
    trial.apply()
    for table in generator.main_tables * 8:
        trial.become(trial.some_identity(trial.random.choice(trial.world.keys("person"))))
        trial.check(TcqlQuery(trial.world.tables[table], generator.telling(table)))


class SharedStatements:
    """A few prepared statements, run again and again on one connection while everything around them changes."""

    def __init__(self, db, seed, crowded):
        self.trial = trial = Trial(db, f"prepared {seed}", prepared=True, crowded=crowded)
        self.random = trial.random
        self.other = db.connect()
        trial.run(f"SET plan_cache_mode = {self.random.choice(['force_generic_plan'] * 3 + ['auto'])}")
        trial.run(f"SET time_permissions.specialize = {self.random.random() < 0.85}")
        trial.become(trial.identity)
        self.reads = [read for table in trial.protected for read in [SelectAll(table), trial.some_read(table)]]
        self.writes = [trial.some_write(table) for table in trial.protected for _ in range(2)]
        # Returning to an earlier identity is what finds a plan or a fact that was kept for too long.
        self.identities = [trial.some_identity() for _ in range(3)]

    def check(self, *, writes=True):
        for statement in self.reads + self.writes * writes:
            self.trial.check(statement)

    def some_change(self):
        """Returns SQL that changes the data, and the data as it will then be."""
        world = self.trial.world
        data, statements = {name: dict(rows) for name, rows in world.data.items()}, []
        for name in self.random.choices([*data, "assignment", "assignment", "person"], k=4):
            table = world.tables[name]
            key, column = self.random.choice(world.keys(name)), self.random.choice(table.columns)
            if name == "person" and self.trial.identity.user in data[name] and self.random.random() < 0.5:
                key = self.trial.identity.user
            value = world.value(column)
            data[name][key] = data[name][key] | {column.name: value}
            statements.append(
                f"UPDATE {name} SET {column.name} = {literal(value, column.type)}"
                f" WHERE id = {literal(key, table.key_type)}"
            )
        return "; ".join(statements), data

    def change_here(self):
        sql, self.trial.world.data = self.some_change()
        self.trial.run(f"SELECT really_run($${sql}$$)")

    def run_elsewhere(self, sql):
        self.trial.history.append(f"/* on another connection */ {sql}")
        self.other.run(sql)

    def switch_user(self):
        self.trial.become(self.random.choice(self.identities))

    def change_one_setting(self):
        name = self.random.choice(["user", "roles", "now", "system_mode"])
        self.trial.become(replace(self.trial.identity, **{name: getattr(self.trial.some_identity(), name)}))

    def commit_elsewhere(self):
        sql, self.trial.world.data = self.some_change()
        self.run_elsewhere(sql)

    def change_elsewhere_in_a_transaction(self):
        sql, data = self.some_change()
        self.run_elsewhere(f"BEGIN; {sql}")
        # A write would wait for the other connection's locks.
        self.check(writes=False)
        if self.random.random() < 0.5:
            self.run_elsewhere("ROLLBACK")
        else:
            self.run_elsewhere("COMMIT")
            self.trial.world.data = data

    def change_here_in_a_transaction(self):
        before = self.trial.world.data
        self.trial.run("BEGIN; SAVEPOINT start")
        self.change_here()
        self.check()
        ending = self.random.choice(["COMMIT", "ROLLBACK", "ROLLBACK TO start"])
        self.trial.run(ending)
        if ending != "COMMIT":
            self.trial.world.data = before
        if ending == "ROLLBACK TO start":
            self.check()
            self.trial.run("COMMIT")

    def commit_elsewhere_during_a_transaction(self):
        isolation = self.random.choice(["READ COMMITTED", "REPEATABLE READ"])
        self.trial.run(f"BEGIN ISOLATION LEVEL {isolation}; SELECT 1")
        sql, data = self.some_change()
        self.run_elsewhere(sql)
        if isolation == "READ COMMITTED":
            self.trial.world.data = data
        self.check(writes=False)
        self.trial.run("COMMIT")
        self.trial.world.data = data

    def change_the_policy(self):
        self.trial.history.append("/* the policy above replaced another */")
        self.trial.policy = Generator(self.random, self.trial.world).full_policy()
        self.trial.apply()


@pytest.mark.parametrize("seed", seeds(quick=2, slow=20))
@pytest.mark.parametrize("crowded", [False, True], ids=["small", "crowded"])
def test_prepared_statements_follow_the_user_and_the_data(db, seed, crowded):
    shared = SharedStatements(db, f"{seed} crowded" if crowded else seed, crowded)
    steps = [shared.switch_user] * 6 + [shared.change_one_setting] * 4 + [shared.change_the_policy]
    steps += [
        shared.change_here,
        shared.commit_elsewhere,
        shared.change_here_in_a_transaction,
        shared.change_elsewhere_in_a_transaction,
        shared.commit_elsewhere_during_a_transaction,
    ] * 2
    shared.random.shuffle(steps)
    shared.check()
    for step in steps:
        step()
        shared.check()


def test_the_generator_reaches_every_kind_of_outcome():
    """Agreement would mean little if nearly everything were denied."""
    seen = Counter()
    for seed in range(25):
        case = Case(seed)
        for user in case.users():
            case.identity = case.some_identity(user)
            for table in case.protected:
                rows = case.judge.readable(table)
                seen["some rows"] += 0 < len(rows) < len(case.world.data[table.name])
                seen["a mask"] += any(case.judge.hidden(table, row) for row in rows)
                for write in [case.some_write(table) for _ in range(4)]:
                    try:
                        seen[type(write).__name__ if write.expected(case.judge).count else "no row"] += 1
                    except Refused as refusal:
                        seen[str(refusal)] += 1
    assert {kind for kind, count in seen.items() if count >= 3} == {
        *("some rows", "a mask", "Insert", "Update", "Delete", "no row"),
        *("the old row", "the new row", "the new row is not readable", "a protected property"),
        *("overwriting a hidden value", "taking over a hidden value"),
    }, seen
