"""Makes a well-typed policy from a seed.

A kind is `truth`, `number`, `text`, `time`, `state` or the name of a table.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import count
from random import Random
from typing import TypeVar

from .expressions import (
    AGGREGATES,
    SETTINGS,
    USER,
    Aggregate,
    Binary,
    Builtin,
    Calculated,
    Call,
    Contains,
    Expression,
    Iif,
    InList,
    InSet,
    Junction,
    Key,
    Literal,
    MayRead,
    Member,
    Minus,
    Name,
    Not,
    Query,
    SqlQuery,
)
from .judge import Identity, Judge
from .policy import ACCESSES, Entity, Permission, Policy
from .world import LAYOUT, ROLES, VALUES, Column, Data, Row, World

T = TypeVar("T")
SQL_TYPES = {
    "truth": ["boolean"],
    "number": ["integer", "numeric"],
    "text": ["text"],
    "state": ["state"],
    "time": ["date", "timestamp", "timestamptz"],
}
KINDS = ["person"] * 4 + ["team"] * 3 + ["project", "number", "number", "text", "time", "time", "truth", "state"]
ORDERED = ("number", "text", "time")
PATTERNS = ["a%", "%b", "_", "a_b", "a[_]b", "%[%]", "%", "%'%", "A%"]
ZONES = ["UTC", "Europe/Vienna", "Pacific/Auckland", "America/Los_Angeles"]
NULL = Literal(None)


def kind_of(column: Column) -> str:
    return column.target or next(kind for kind, types in SQL_TYPES.items() if column.type in types)


def _teams_below(data: Data, user: Row) -> set[object]:
    found = {user["team_id"]} - {None}
    for _ in data["team"]:
        found |= {key for key, team in data["team"].items() if team["parent_id"] in found}
    return found


SQL_SETS = {
    "team": SqlQuery(
        "WITH RECURSIVE below AS (SELECT team_id AS id FROM public.person WHERE id = $1"
        " UNION SELECT team.id FROM public.team JOIN below ON team.parent_id = below.id) SELECT id FROM below",
        _teams_below,
    ),
    "person": SqlQuery(
        "SELECT deputy_id FROM public.project WHERE manager_id = $1",
        lambda data, user: [row["deputy_id"] for row in data["project"].values() if row["manager_id"] == user["id"]],
    ),
    "number": SqlQuery(
        "SELECT hours FROM public.entry WHERE billed",
        lambda data, _: [row["hours"] for row in data["entry"].values() if row["billed"]],
    ),
}


@dataclass(frozen=True)
class Context:
    """What an expression may mention: names with their kinds, and whether the user."""

    names: Mapping[str, str]
    user: bool = True

    def allows(self, other: "Context") -> bool:
        return self.user or not other.user


@dataclass(frozen=True)
class Definition:
    """A set's column, a function or a calculated property, which later expressions may use."""

    name: str
    kind: str
    context: Context
    body: Expression | Query | SqlQuery
    column: int | None = None


class Generator:
    def __init__(self, random: Random, world: World) -> None:
        self.random = random
        self.world = world
        self.main_tables = [
            name for name in ["team", "person", "project", "assignment", "entry"] if name in world.small
        ]
        self.numbers = count(1)
        self.sets: list[Definition] = []
        self.functions: list[Definition] = []
        self.calculated: list[Definition] = []
        # Tables whose permissions are complete, so that asking about them makes no circle.
        self.finished: list[str] = []
        self.conditions: dict[str, list[Expression]] = {name: [] for name in LAYOUT}
        self.policy = Policy(
            random.choice(ZONES), random.choice(["error", "error", "skip"]), {name: Entity() for name in LAYOUT}
        )
        self.define_roles()
        for _ in range(random.randint(2, 8)):
            random.choice([self.define_set, self.define_set, self.define_function, self.define_calculated])()
        if self.chance(0.4):
            person = Context({"Current": "person"}, user=False)
            self.policy.user_enabled = Junction("Or", tuple(self.truth(person, 0) for _ in range(3)))

    def full_policy(self) -> Policy:
        """Three tables with every kind of permission."""
        others = [name for name in self.world.small if name != "entry"]
        for table in [*self.random.sample(others, 2), "entry"]:
            self.protect(table)
            self.finished.append(table)
        if self.chance(0.5):
            self.share_permission()
        self.policy.missing_user = self.random.choice([None, "empty", "error"])
        return self.policy

    def share_permission(self) -> None:
        """One for `all_entities`: about the user, or about an entry and so for no other table."""
        tables, self.finished = self.finished, []
        is_about_row = self.chance(0.4)
        context = Context({"Current": "entry"} if is_about_row else {})
        when = Junction("Or", tuple(self.truth(context, 1) for _ in range(3)))
        access = self.random.choice([["read", "write"], ["read"], ["write"]])
        self.policy.shared.append(Permission("Shared", access, when, restrictive=True))
        self.policy.excepted = [name for name in tables if name != "entry" and (is_about_row or self.chance(0.3))]
        self.finished = tables

    def reading_policy(self) -> Policy:
        """One read permission a table, so that no other permission covers up a wrong condition."""
        for table in self.main_tables:
            condition = self.telling(table)
            # Three answers need two questions: false and unknown differ only under Not.
            permission = Permission("Read", ["read"], Not(condition) if self.chance(0.3) else condition)
            self.policy.entities[table].protected = True
            self.policy.entities[table].permissions.append(permission)
            self.finished.append(table)
        return self.policy

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def one_of(self, *options: tuple[float, Callable[[], T | None]]) -> T:
        """Calls one of the weighted options, and another if that one has nothing to offer."""
        while True:
            [(_, option)] = self.random.choices(options, [weight for weight, _ in options])
            if (made := option()) is not None:
                return made

    def usable(self, definitions: Sequence[Definition], context: Context, kind: str | None) -> Definition | None:
        fitting = [each for each in definitions if context.allows(each.context) and kind in (None, each.kind)]
        return self.random.choice(fitting) if fitting else None

    def member(self, row: Expression, table: str, name: str) -> Member:
        return Member(row, self.world.tables[table].column(name))

    def define_roles(self) -> None:
        alias = Name("A")
        expires = self.member(alias, "assignment", "expires")
        where: Expression = Binary(self.member(alias, "assignment", "person_id"), "=", Key(Name(USER), "person"))
        if self.chance(0.6):
            valid = Junction("Or", (Binary(expires, "=", NULL), Binary(expires, ">=", Builtin("Today"))))
            where = Junction("And", (where, valid))
        code = self.member(self.member(alias, "assignment", "role_id"), "role", "code")
        self.policy.sets["CurrentUserRoles"] = query = Query("A", "assignment", where, (code,))
        self.sets.append(Definition("CurrentUserRoles", "text", Context({}), query))

    def define_set(self) -> None:
        name = f"Set{next(self.numbers)}"
        if self.chance(0.25):
            kind, sql = self.random.choice(list(SQL_SETS.items()))
            self.policy.sets[name] = sql
            self.sets.append(Definition(name, kind, Context({}), sql))
            return
        context = Context({}, self.chance(0.8))
        kinds = self.random.choices(KINDS, k=self.random.choice([1, 1, 1, 2]))
        self.policy.sets[name] = query = self.query(context, kinds, 1)
        for column, kind in enumerate(kinds):
            self.sets.append(Definition(name, kind, context, query, column if len(kinds) > 1 else None))

    def define_function(self) -> None:
        name, kind = f"Function{next(self.numbers)}", self.random.choice(["truth", "truth", "number", "time"])
        kinds = self.random.choices(["person", "team", "project", "number", "text"], k=self.random.randint(0, 2))
        context = Context({f"P{number}": kind for number, kind in enumerate(kinds)}, self.chance(0.7))
        parameters = [f"{name} In {kind.title()}" if kind in LAYOUT else name for name, kind in context.names.items()]
        self.policy.functions[f"{name}({', '.join(parameters)})"] = body = self.of_kind(kind, context, 1)
        self.functions.append(Definition(name, kind, context, body))

    def define_calculated(self) -> None:
        name, kind = f"Derived{next(self.numbers)}", self.random.choice(["truth", "truth", "number", "time", "text"])
        table = self.random.choice(["entry", "project", "person", "team"])
        context = Context({"Current": table}, self.chance(0.3))
        self.policy.entities[table].calculated[name] = formula = self.of_kind(kind, context, 1)
        self.calculated.append(Definition(name, kind, context, formula))

    def protect(self, table: str) -> None:
        entity = self.policy.entities[table]
        entity.protected = True
        entity.open = [access for access in ACCESSES if self.chance(0.6)]
        accesses = [["read"]] * 3 + [["write"]] * 2 + [["read", "write"], ["insert"], ["update"], ["update", "delete"]]
        # Some tables leave their rows open, so that their property permissions get to decide.
        if rows_are_open := self.chance(0.25):
            entity.open = list(ACCESSES)
        for access in self.random.choices(accesses, k=0 if rows_are_open else self.random.randint(1, 5)):
            entity.permissions.append(self.permission(table, access))
        if rows_are_open or self.chance(0.5):
            columns = self.world.tables[table].columns
            guarded = self.random.sample(columns, min(2, len(columns)))
            accesses = [["read"]] * 3 + [["write"]] * 2 + [["read", "write"], ["insert"], ["update"]]
            for access in self.random.choices(accesses, k=self.random.randint(2, 4)):
                properties = self.random.sample(guarded, self.random.randint(1, len(guarded)))
                entity.permissions.append(replace(self.permission(table, access), properties=properties))

    def permission(self, table: str, access: list[str]) -> Permission:
        permission = Permission(f"Permission{next(self.numbers)}", access, self.condition(table))
        if {"write", "insert", "update"} & set(access) and self.chance(0.3):
            permission.check = self.condition(table)
        if self.chance(0.2):
            permission.disabled_when = self.truth(Context({}, user=False), 1)
        permission.restrictive = self.chance(0.15)
        return permission

    def condition(self, table: str) -> Expression:
        """Leans towards `Or` and towards conditions already used, as real policies do; else few writes would pass."""
        context, earlier = Context({"Current": table}), self.conditions[table]
        condition = self.one_of(
            (9 if table == "entry" and "project" not in self.world.small else 0, self.about_the_project),
            (1, lambda: self.truth(context, self.random.randint(0, 3))),
            (3, lambda: self.telling(table)),
            (2, lambda: Junction("Or", (self.truth(context, 1), self.telling(table), self.truth(context, 0)))),
            (1, lambda: self.random.choice(earlier) if earlier else None),
            (1, lambda: Junction("Or", (self.random.choice(earlier), self.truth(context, 1))) if earlier else None),
        )
        earlier.append(condition)
        return condition

    def about_the_project(self) -> Expression:
        """A condition on an entry that looks only at its project, through a function."""
        name, body = f"Function{next(self.numbers)}", self.truth(Context({"P": "project"}), self.random.randint(0, 2))
        self.policy.functions[f"{name}(P In Project)"] = body
        return Call(name, ("P",), body, (self.member(Name("Current"), "entry", "project_id"),))

    def telling(self, table: str) -> Expression:
        """A condition that tells rows apart for some user, if a few tries find one."""
        data = self.world.data
        for _ in range(5):
            condition = self.truth(Context({"Current": table}), self.random.randint(0, 3))
            identity = Identity(self.random.choice(list(data["person"])), None, VALUES["timestamptz"][0], False)
            judge = Judge(self.policy, self.world, identity)
            if len({judge.value(condition, row) is True for row in data[table].values()}) > 1:
                break
        return condition

    def query(self, outer: Context, kinds: Sequence[str], depth: int) -> Query:
        alias = f"X{next(self.numbers)}"
        while True:
            table = self.random.choice(self.main_tables)
            choices = [list(self.paths(Name(alias), table, kind, outer, 2)) for kind in kinds]
            if all(choices):
                break
        columns = tuple(self.shorter(paths) for paths in choices)
        where = self.truth(Context({**outer.names, alias: table}, outer.user), depth) if self.chance(0.9) else None
        return Query(alias, table, where, columns, distinct=len(kinds) == 1 and self.chance(0.2))

    def nested_query(self, outer: Context, kind: str, depth: int) -> Query:
        query = self.query(outer if self.chance(0.5) else Context({}, outer.user), [kind], depth)
        relation = self.random.choice(self.world.tables[query.table].columns)
        row = relation.target and self.path(relation.target, outer, own=True)
        return replace(query, back_reference=(row, relation)) if row else query

    def paths(self, start: Expression, at: str, kind: str, context: Context, steps: int) -> Iterator[Expression]:
        """Each way from `start`, which is of the kind `at`, to a value of the wanted kind."""
        if at == kind:
            yield start
        if at not in LAYOUT or steps == 0:
            return
        for column in self.world.tables[at].columns:
            yield from self.paths(Member(start, column), kind_of(column), kind, context, steps - 1)
        for each in self.calculated:
            if each.kind == kind and each.context.names["Current"] == at and context.allows(each.context):
                yield Calculated(start, each.name, each.body)

    def shorter(self, paths: Sequence[Expression]) -> Expression:
        return self.random.choices(paths, [0.3 ** str(path).count(".") for path in paths])[0]

    def path(self, kind: str, context: Context, own: bool) -> Expression | None:
        """A path from one of the context's own names, or else from the environment."""
        environment = {SETTINGS: "setting"} | ({USER: "person"} if context.user else {})
        starts = context.names if own and context.names else environment
        paths = [path for name, at in starts.items() for path in self.paths(Name(name), at, kind, context, 4)]
        return self.shorter(paths) if paths else None

    def literal(self, kind: str) -> Literal:
        if kind in LAYOUT:
            return Literal(self.random.choice(self.world.keys(kind)))
        sql_type = self.random.choice([name for name in SQL_TYPES[kind] if name != "timestamptz"])
        return Literal(self.random.choice(VALUES[sql_type]))

    def subject(self, context: Context, depth: int, kind: str | None = None) -> tuple[str, Expression] | None:
        """The left side of a test, which mostly depends on the row."""
        kind = kind or self.random.choice(KINDS)
        if kind in (*ORDERED, "truth") and self.chance(0.3):
            return kind, self.of_kind(kind, context, depth)
        path = self.path(kind, context, own=self.chance(0.85))
        return path and (kind, self.maybe_key(path, kind))

    def maybe_key(self, path: Expression, kind: str) -> Expression:
        bare_user = path == Name(USER)
        return Key(path, kind) if kind in LAYOUT and self.chance(0.8 if bare_user else 0.3) else path

    def of_kind(self, kind: str, context: Context, depth: int) -> Expression:
        if kind == "truth":
            return self.truth(context, depth)

        def path(own: bool) -> Expression | None:
            found = self.path(kind, context, own)
            return found and self.maybe_key(found, kind)

        def iif() -> Expression:
            branches = [self.of_kind(kind, context, depth - 1) for _ in range(2)]
            if self.chance(0.2):
                branches[self.random.randrange(2)] = NULL
            return Iif(self.truth(context, depth - 1), *branches)

        computed = {"number": self.number, "text": self.text, "time": self.time}.get(kind)
        return self.one_of(
            (1 if kind in LAYOUT else 3, lambda: self.literal(kind)),
            (2, lambda: path(own=True)),
            (6 if kind in LAYOUT else 1.5, lambda: path(own=False)),
            (2 if kind == "time" else 0, lambda: Builtin(self.random.choice(["Today", "Today", "Now"]))),
            (1 if depth > 0 and kind != "state" else 0, iif),
            (4 if depth > 0 and computed else 0, lambda: computed(context, depth - 1)),
            (2 if depth > 0 else 0, lambda: self.call(kind, context)),
        )

    def number(self, context: Context, depth: int) -> Expression:
        def part(kind: str = "number") -> Expression:
            return self.of_kind(kind, context, depth)

        # These divisors give exact results.
        divisor = Literal(self.random.choice([2, -2, 4, Decimal("0.5"), 0]))
        return self.one_of(
            (4, lambda: Binary(part(), self.random.choice("+-*"), part())),
            (2, lambda: Binary(part(), self.random.choice("/%"), divisor)),
            (1, lambda: Binary(part(), "%", part())),
            (1, lambda: Minus(part())),
            (4, lambda: Aggregate(self.random.choice(list(AGGREGATES)), self.nested_query(context, "number", 0))),
            (1, lambda: Builtin("Len", (part("text"),))),
            (2, lambda: Builtin(self.random.choice(["Year", "Month", "Day", "DayOfWeek"]), (part("time"),))),
            (1, lambda: Binary(Builtin("Date", (part("time"),)), "-", Builtin("Date", (part("time"),)))),
        )

    def text(self, context: Context, depth: int) -> Expression:
        text = self.of_kind("text", context, depth)
        return self.one_of(
            (2, lambda: Binary(text, "+", self.of_kind("text", context, depth))),
            (1, lambda: Builtin("Substring", (text, Literal(self.random.randint(1, 2)), Literal(1)))),
            (1, lambda: Builtin("Replace", (text, Literal(self.random.choice("b_")), Literal("")))),
        )

    def time(self, context: Context, depth: int) -> Expression:
        moment, amount = self.of_kind("time", context, depth), Literal(self.random.choice([-1, 1, 12]))
        return self.one_of(
            (3, lambda: Builtin("Date", (moment,))),
            (3, lambda: Builtin(self.random.choice(["AddDays", "AddHours", "AddMonths"]), (moment, amount))),
            (1, lambda: Builtin(self.random.choice(["FirstOfMonth", "LastOfMonth"]), (Builtin("Date", (moment,)),))),
        )

    def call(self, kind: str, context: Context) -> Expression | None:
        if not (function := self.usable(self.functions, context, kind)):
            return None
        parameters = function.context.names
        arguments = tuple(
            self.path(kind, context, own=self.chance(0.8)) if kind in LAYOUT else self.of_kind(kind, context, 0)
            for kind in parameters.values()
        )
        return None if None in arguments else Call(function.name, tuple(parameters), function.body, arguments)

    def truth(self, context: Context, depth: int) -> Expression:
        if depth <= 0:
            return self.test(context, 0)

        def part() -> Expression:
            return self.truth(context, depth - 1)

        def branch() -> Expression:
            return Literal(self.random.choice([True, True, False, False, None])) if self.chance(0.5) else part()

        def iif() -> Expression:
            then, otherwise = branch(), branch()
            tree = Iif(part(), then, part() if then == otherwise == NULL else otherwise)
            operator, constant = self.random.choice([("=", True)] * 4 + [("=", False), ("<>", True), ("=", None)])
            return Binary(tree, operator, Literal(constant)) if self.chance(0.8) else tree

        def coded() -> Expression:
            codes = [Literal(code) for code in self.random.choice([[0, 1, 2], ["yes", "no", "No"]])]
            tree: Expression = self.random.choice(codes)
            for _ in range(self.random.randint(1, 2)):
                tree = Iif(part(), *self.random.sample([tree, self.random.choice([*codes, NULL])], 2))
            return Binary(tree, self.random.choice(["=", "=", "<>"]), self.random.choice(codes))

        return self.one_of(
            (1, coded),
            (3, lambda: Junction("Or", tuple(part() for _ in range(self.random.randint(2, 3))))),
            (3, lambda: Junction("And", (part(), part()))),
            (2, lambda: Not(part())),
            (3, iif),
            (4, lambda: self.test(context, depth)),
        )

    def test(self, context: Context, depth: int) -> Expression:
        """A condition that is no junction."""
        negated = self.chance(0.3)

        def subject(kind: str | None = None) -> tuple[str, Expression] | None:
            if kind is None and (kind := self.random.choice(KINDS)) == "truth":
                # A truth may hold further tests; without this they would not end.
                path = self.path(kind, context, own=True)
                return (kind, self.truth(context, depth - 1)) if depth > 0 else path and (kind, path)
            return self.subject(context, depth - (kind == "truth"), kind)

        def other(kind: str) -> Expression:
            return self.literal(kind) if kind == "truth" and self.chance(0.7) else self.of_kind(kind, context, depth)

        def comparison() -> Expression | None:
            if not (found := subject()):
                return None
            kind, left = found
            operator = self.random.choice(["=", "=", "<>"] + ["<", "<=", ">", ">="] * (kind in ORDERED))
            right = other(kind)
            return Binary(left, operator, right) if self.chance(0.8) else Binary(right, operator, left)

        def row_against_environment() -> Expression | None:
            kind = self.random.choice(["person", "person", "team", "team", "number", "time"])
            sides = [self.path(kind, context, own) for own in (True, False)]
            if None in sides:
                return None
            left, right = (self.maybe_key(side, kind) for side in sides)
            return Binary(left, "<>" if self.chance(0.2) else "=", right)

        def is_null() -> Expression | None:
            found = subject()
            return found and Binary(found[1], "<>" if self.chance(0.5) else "=", NULL)

        def in_list() -> Expression | None:
            found = subject()
            return found and InList(found[1], negated, tuple(other(found[0]) for _ in range(self.random.randint(1, 3))))

        def in_set() -> Expression | None:
            chosen = self.usable(self.sets, context, None)
            found = chosen and subject(chosen.kind)
            return found and InSet(found[1], negated, chosen.name, chosen.body, chosen.column)

        def has_role() -> Expression:
            return InSet(Literal(self.random.choice(ROLES)), negated, self.sets[0].name, self.sets[0].body)

        def contains() -> Expression | None:
            found = subject()
            return found and Contains(self.nested_query(context, found[0], depth - 1), found[1])

        def may_read() -> Expression | None:
            table = self.random.choice(self.finished)
            row = self.path(table, context, own=True)
            return row and MayRead(row, table)

        def like() -> Expression | None:
            found = subject("text")
            return found and Binary(found[1], "Not Like" if negated else "Like", Literal(self.random.choice(PATTERNS)))

        return self.one_of(
            (12, comparison),
            (10 if context.names else 0, row_against_environment),
            (2, is_null),
            (2, in_list),
            (5, in_set),
            (5 if context.user else 0, has_role),
            (3 if depth > 0 else 0, contains),
            (1, like),
            (2 if context.user and self.finished else 0, may_read),
            (1.5, lambda: self.path("truth", context, own=self.chance(0.8))),
            (3, lambda: self.call("truth", context)),
            (0.5, lambda: Builtin("IsNullOrEmpty", (self.of_kind("text", context, 0),))),
            (0.5, lambda: Builtin("GetIsInSystemMode")),
            (0.3, lambda: Binary(Literal(1), "=", Literal(self.random.randint(0, 1)))),
        )
