"""Runs cases on a pair of twins."""

from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import pytest

from harness import Cluster, Database
from harness.cluster import wait_until

from .case import Case
from .oracles import AFTER, BEFORE, Breach, Heard, breaches
from .script import script
from .settings import LIBRARIES
from .wire import Answer, Wire
from .world import OWN_SCHEMA, TWINS, World


@dataclass
class Finding:
    world: World
    case: Case
    breach: Breach

    def report(self, seed):
        breach = self.breach
        heading = f"seed {seed}, {self.world}: the oracle '{breach.oracle}' fails for\n{breach.step.sql}"
        return f"{heading}\n\n{breach.evidence}\n\n{script(self.world, self.case)}"


class Twin:
    def __init__(self, db, world, name, ann, keeper):
        self.db, self._world, self._name, self._ann = db, world, name, ann
        db.admin.run(world.set_up(name, ann, keeper))

    def run(self, case):
        """Returns what Ann heard at each step, and leaves the twin as it was."""
        heard, right_keys, changed = [], BEFORE, False
        with closing(Wire(self.db.connect(self._ann, options=case.options))) as ann:
            for step in case.steps:
                # A transaction that was open during a revocation may keep its snapshot.
                if ann.idle and right_keys != BEFORE:
                    right_keys = AFTER
                if not ann.alive:
                    answer = Answer(error={"SQLSTATE": "08003"})
                elif step.change:
                    answer, changed = self._ask_with_change(ann, step)
                    right_keys = BEFORE + AFTER if changed and step.change.revokes else right_keys
                else:
                    answer = ann.ask(step.sql)
                heard.append(Heard(answer, self.db.name, right_keys, changed))
        # Her backend drops its temporary objects as it ends, and its locks must not be in the next case's way.
        backend = "SELECT FROM pg_stat_activity WHERE pid = %s"
        wait_until(lambda: not self.db.admin.rows(backend, [ann.pid]), "her backend has ended")
        self.db.admin.run(OWN_SCHEMA.format(ann=self._ann))
        if changed or any(step.sql == "COMMIT" for step in case.steps):
            self.db.admin.run(self._world.data(self._name))
        return heard

    def _ask_with_change(self, ann, step):
        """Also returns whether the change was made. It is not if it would have to wait for Ann."""
        change = step.change
        with closing(Wire(self.db.connect())) as other:
            if change.how == "cancelled":
                with self.db.connect() as reader:
                    reader.run("BEGIN; TABLE share")
                    assert not self._finishes(other, change.sql)
                return ann.ask(step.sql), True
            made = self._finishes(other, f"BEGIN; {change.sql}")
            if change.how == "during":
                ann.send(step.sql)
                ann.wait_until(self._someone_waits)
            ended = other.ask("COMMIT")
            assert not ended.error, ended.error
            return ann.receive() if change.how == "during" else ann.ask(step.sql), made

    def _finishes(self, wire, sql):
        """Cancels the statement if it waits for a lock."""
        wire.send(sql)
        waits = wire.wait_until(self._someone_waits)
        if waits:
            self.db.admin.run("SELECT pg_cancel_backend(%s)", [wire.pid])
        answer = wire.receive()
        assert not answer.error or (waits and answer.sqlstate == "57014"), (sql, answer.error)
        return not answer.error

    def _someone_waits(self):
        """What goes through a shard waits on another connection than its own."""
        waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND pg_blocking_pids(pid) <> '{}'"
        return self.db.admin.rows(waiting)


class Trial:
    def __init__(self, world, twins):
        self.world, self.twins = world, twins

    def run(self, case):
        return [twin.run(case) for twin in self.twins]

    def breaches(self, case):
        return list(breaches(self.world, case.steps, *self.run(case)))

    def shrink(self, case, breach):
        """Takes parts out of the case for as long as the same oracle fails on the same route."""
        kind = breach.oracle, breach.step.route
        while True:
            for smaller in case.smaller():
                if same := [each for each in self.breaches(smaller) if (each.oracle, each.step.route) == kind]:
                    case, breach = smaller, same[0]
                    break
            else:
                return Finding(self.world, case, breach)


@contextmanager
def server_for_twins(bindir=None):
    # Compiling a query takes far longer than running it here, so only the cases that draw `jit` pay for it.
    with Cluster({"jit": "off"}, bindir=bindir) as cluster:
        if not all(map(cluster.has_extension, LIBRARIES)):
            pytest.skip(f"this build of PostgreSQL lacks one of {LIBRARIES}")
        yield cluster


@contextmanager
def trial(cluster, world):
    with ExitStack() as stack:
        # The first database owns the roles, and is dropped last.
        databases = [stack.enter_context(Database(cluster)) for _ in TWINS]
        roles = databases[0].role("ann"), databases[0].role("keeper", "NOLOGIN")
        yield Trial(world, [Twin(db, world, name, *roles) for db, name in zip(databases, TWINS, strict=True)])
