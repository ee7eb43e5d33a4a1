"""One seed on a server: its tables and policy, an application's session, and the checks on it."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from random import Random
from typing import Any

import psycopg
import pytest

from harness import Database

from .generator import ZONES, Generator
from .judge import Identity, Judge, Refused
from .statements import CountBy, Delete, Insert, Join, Outcome, SelectAll, SelectWhere, Statement, Update, Write
from .world import ROLES, VALUES, Row, Table, World, literal

# The first lets the application's session see and change the real data, as a trigger or an administrator might.
HELPERS = """
    CREATE FUNCTION really_run(statement text) RETURNS void SECURITY DEFINER LANGUAGE plpgsql
        AS 'BEGIN EXECUTE statement; END'
"""
HELPERS_OF_TABLE = """
    CREATE FUNCTION {0}_really() RETURNS SETOF {0} SECURITY DEFINER LANGUAGE sql AS 'TABLE {0}';
    CREATE FUNCTION {0}_in_plpgsql() RETURNS SETOF {0} LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE {0}; END'
"""
ABSENT = 99


def seeds(quick: int, slow: int) -> list[Any]:
    """TIME_PERMISSIONS_SEEDS replaces these with a number of seeds, as in `500`, or a range, as in `120-129`."""
    if wanted := os.environ.get("TIME_PERMISSIONS_SEEDS"):
        first, _, last = wanted.rpartition("-")
        return list(range(int(first or 1), int(last) + 1))
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed > quick)) for seed in range(1, slow + 1)]


class Case:
    """The part of a trial that needs no server."""

    def __init__(self, seed: object, *, crowded: bool = False) -> None:
        self.seed = seed
        self.random = Random(str(seed))
        self.world = World(self.random, crowded=crowded)
        self.policy = Generator(self.random, self.world).full_policy()
        self.identity = self.some_identity()

    @property
    def judge(self) -> Judge:
        return Judge(self.policy, self.world, self.identity)

    @property
    def protected(self) -> list[Table]:
        return [table for name, table in self.world.tables.items() if self.policy.entities[name].protected]

    def some_identity(self, user: Any = ...) -> Identity:
        random = self.random
        if user is ...:
            user = random.choice(self.users())
        roles = tuple(random.sample(ROLES, random.randint(0, 3))) if random.random() < 0.3 else None
        return Identity(user, roles, random.choice(VALUES["timestamptz"]), random.random() < 0.2)

    def users(self) -> list[Any]:
        """Every person, and then nobody or somebody unknown."""
        stranger = self.random.choice([None, self.world.tables["person"].key(ABSENT), "not a key"])
        return [*self.world.data["person"], stranger]

    def some_key(self, table: Table) -> Any:
        """Mostly that of a row which the user can read."""
        readable = [row["id"] for row in self.judge.readable(table)]
        everything = [*self.world.data[table.name], table.key(ABSENT)]
        return self.random.choice(readable if readable and self.random.random() < 0.8 else everything)

    def some_read(self, table: Table) -> Statement:
        column = self.random.choice(table.columns)
        options = [
            SelectAll(table, through_function=True),
            SelectWhere(table, "id", self.some_key(table)),
            SelectWhere(table, column.name, self.world.value(column)),
            Join(table, column, self.world.tables[column.target]) if column.target else CountBy(table, column.name),
        ]
        return self.random.choice(options)

    def some_write(self, table: Table) -> Write:
        random, returning = self.random, self.random.random() < 0.4
        kind = random.choice([Insert, Insert, Update, Update, Update, Update, Delete])
        if kind is Insert:
            given = [c for c in table.columns if random.random() < 0.7 or (not c.nullable and c.default is None)]
            return Insert(
                table, None, {"id": table.key(ABSENT)} | {c.name: self.world.value(c) for c in given}, returning
            )
        key = None if random.random() < 0.15 else self.some_key(table)
        if kind is Delete:
            return Delete(table, key, {}, returning)
        guarded = [column for each in self.policy.entities[table.name].permissions for column in each.properties]
        changed = random.choices([*table.columns, *guarded[:3]], k=random.randint(1, 2))
        values = {column.name: self.world.value(column) for column in changed}
        if old := self.world.data[table.name].get(key):
            style = random.random()
            if style < 0.3:
                # An ORM saves every column as it read it.
                values = self.judge.masked(table, old) | (values if style < 0.2 else {})
            elif style < 0.45:
                # A right guess at a hidden value must fare like a wrong one.
                values = {name: old[name] for name in values}
            elif style < 0.7:
                values = self._take_over(table, old) or values
        return Update(table, key, values, returning)

    def _take_over(self, table: Table, old: Row) -> Row | None:
        """A change that would make a hidden property visible."""
        judge = self.judge
        hidden = judge.hidden(table, old)
        shown = [column for column in table.columns if column not in hidden]
        changes = ({column.name: self.world.value(column)} for column in shown * 3 if hidden)
        return next((change for change in changes if set(hidden) - set(judge.hidden(table, old | change))), None)


class Trial(Case):
    def __init__(self, db: Database, seed: object, *, prepared: bool = False, crowded: bool = False) -> None:
        super().__init__(seed, crowded=crowded)
        self.db = db
        self.history: list[str] = []
        self._prepared: dict[str, str] | None = {} if prepared else None
        self._script = self.world.script()
        db.admin.run(";".join([self._script, HELPERS, *map(HELPERS_OF_TABLE.format, self.world.tables)]))
        if self.random.random() < 0.5:
            db.admin.run("CREATE INDEX ON entry (owner_id); CREATE INDEX ON entry (project_id)")
            db.admin.run(f"ANALYZE {', '.join(self.world.tables)}")
        self.apply()
        # The cost of a forbidden scan would have each statement compiled, which takes far longer than running it.
        self.session = db.app(options="-c jit=off")
        self.run(f"SET TimeZone = '{self.random.choice(ZONES)}'; SET enable_seqscan = {self.random.random() < 0.6}")

    def apply(self) -> None:
        with self.reporting("apply"):
            self.db.apply(self.policy.document())

    def run(self, sql: str) -> None:
        """Runs a step in the application's session, and notes it for the report."""
        self.history.append(sql)
        self.session.run(sql)

    def become(self, identity: Identity) -> None:
        self.identity = identity
        settings = {
            "user_id": "" if identity.user is None else identity.user,
            "roles": "" if identity.roles is None else ",".join(identity.roles) or "{}",
            "now": identity.now,
            "system_mode": identity.system_mode,
        }
        calls = [f"set_config('time_permissions.{name}', {literal(v, 'text')}, false)" for name, v in settings.items()]
        self.session.run(f"SELECT {', '.join(calls)}")

    def check(self, statement: Statement) -> Outcome:
        """Runs the statement, undoes it, and holds its outcome to the judge's."""
        if self.judge.misses_user(statement.table):
            with self.reporting(statement.sql(literal)):
                return Outcome(sqlstate=self.session.refused(self._sql(statement), "28000").sqlstate)
        try:
            expected, reason = statement.expected(self.judge), ""
        except Refused as refusal:
            expected, reason = Outcome(sqlstate=refusal.sqlstate), f" ({refusal})"
        with self.reporting(statement.sql(literal)):
            actual, error = self._outcome(statement)
            assert actual == expected, _difference(expected, reason, actual, error)
        return actual

    @contextmanager
    def reporting(self, statement: str) -> Iterator[None]:
        """Turns a failure into a report with all that it takes to repeat it."""
        try:
            yield
        except (AssertionError, psycopg.Error) as failure:
            report = [
                f"{self._script};",
                self.policy.document(),
                *(f"{step};" for step in self.history),
                f"seed: {self.seed}",
                f"user: {self.identity}",
                f"statement: {statement}",
                str(failure),
            ]
            raise pytest.fail.Exception("\n".join(report), pytrace=False) from None

    def _sql(self, statement: Statement) -> str:
        return statement.sql(literal) if self._prepared is None else self._execute_prepared(statement)

    def _outcome(self, statement: Statement) -> tuple[Outcome, str]:
        sql = self._sql(statement)
        if not statement.writes:
            rows = Counter(self.session.rows(sql))
            return Outcome(rows.total(), rows), ""
        try:
            with self.session.rolled_back():
                cursor = self.session.execute(sql)
                returned = Counter(cursor.fetchall() if cursor.description else [])
                stored = Counter(self.session.rows(f"SELECT * FROM {statement.table.name}_really()"))
            return Outcome(cursor.rowcount, returned, stored), ""
        except (psycopg.errors.InsufficientPrivilege, psycopg.errors.NotNullViolation) as error:
            return Outcome(sqlstate=error.sqlstate), f" ({error})"

    def _execute_prepared(self, statement: Statement) -> str:
        arguments: list[str] = []

        def parameter(value: Any, sql_type: str) -> str:
            arguments.append(literal(value, sql_type))
            return f"${len(arguments)}::{sql_type}"

        assert self._prepared is not None
        sql = statement.sql(parameter)
        if sql not in self._prepared:
            self._prepared[sql] = f"statement_{len(self._prepared)}"
            self.session.run(f"PREPARE {self._prepared[sql]} AS {sql}")
        return f"EXECUTE {self._prepared[sql]}" + (f"({', '.join(arguments)})" if arguments else "")


def _difference(expected: Outcome, reason: str, actual: Outcome, error: str) -> str:
    def summary(outcome: Outcome, other: Outcome) -> str:
        if outcome.sqlstate:
            return f"error {outcome.sqlstate}"
        returned = list(outcome.returned - other.returned)
        stored = list(outcome.stored - other.stored) if outcome.stored and other.stored else []
        return f"{outcome.count} rows; only here returned: {returned}; only here stored: {stored}"

    return f"expected: {summary(expected, actual)}{reason}\nactual: {summary(actual, expected)}{error}"
