"""Expression trees. `str` prints one as TCQL, with no more brackets than it needs, and `value` evaluates it.

None is null and unknown. Numbers are decimals, and dates are wall-clock times in the policy's zone.
"""

import calendar
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from .world import Column, Data, Row

OR, AND, NOT, COMPARISON, SUM, PRODUCT, ATOM = range(7)
USER = "Environment.CurrentUser"
SETTINGS = "Environment.GlobalSettings"


@dataclass(frozen=True)
class Scope:
    data: Data
    zone: ZoneInfo
    now: datetime
    system_mode: bool
    roles: tuple[str, ...] | None
    names: Mapping[str, Any]
    may_read: Callable[[str, Row], bool]

    def bind(self, names: Mapping[str, Any]) -> "Scope":
        return replace(self, names={**self.names, **names})

    def wall_clock(self, moment: date) -> datetime:
        if not isinstance(moment, datetime):
            return datetime.combine(moment, time())
        return moment.astimezone(self.zone).replace(tzinfo=None) if moment.tzinfo else moment


class Expression:
    rank = ATOM

    def value(self, scope: Scope) -> Any:
        raise NotImplementedError

    def scalar(self, scope: Scope) -> Any:
        """The value, with a row standing for its key."""
        value = self.value(scope)
        return value["id"] if isinstance(value, dict) else value

    def within(self, rank: int) -> str:
        return str(self) if self.rank >= rank else f"({self})"


def any_of(values: Iterable[bool | None]) -> bool | None:
    seen = set(values)
    return True if True in seen else None if None in seen else False


def negate(value: bool | None) -> bool | None:
    return None if value is None else not value


def is_among(value: Any, candidates: Iterable[Any]) -> bool | None:
    return any_of(None if value is None or candidate is None else value == candidate for candidate in candidates)


@dataclass(frozen=True)
class Literal(Expression):
    constant: Any

    def __str__(self) -> str:
        match self.constant:
            case None:
                return "Null"
            case str(text):
                return "'{}'".format(text.replace("'", "''"))
            case UUID():
                return f"{{{self.constant}}}"
            case date():
                return f"#{self.constant}#"
        return str(self.constant)

    def value(self, scope: Scope) -> Any:
        return scope.wall_clock(self.constant) if isinstance(self.constant, date) else self.constant


@dataclass(frozen=True)
class Name(Expression):
    """`Current`, an alias, a parameter or a part of `Environment`."""

    name: str

    def __str__(self) -> str:
        return self.name

    def value(self, scope: Scope) -> Any:
        return scope.names[self.name]


@dataclass(frozen=True)
class Member(Expression):
    row: Expression
    column: Column

    def __str__(self) -> str:
        return f"{self.row}.{self.column.member.title()}"

    def value(self, scope: Scope) -> Any:
        row = self.row.value(scope)
        value = None if row is None else row[self.column.name]
        if value is not None and self.column.target:
            return scope.data[self.column.target][value]
        return scope.wall_clock(value) if isinstance(value, date) else value


@dataclass(frozen=True)
class Key(Expression):
    row: Expression
    table: str

    def __str__(self) -> str:
        return f"{self.row}.{self.table.title()}Uuid"

    def value(self, scope: Scope) -> Any:
        return self.row.scalar(scope)


@dataclass(frozen=True)
class Calculated(Expression):
    """A calculated property is its formula for that row, and null after an empty relation."""

    row: Expression
    name: str
    formula: Expression

    def __str__(self) -> str:
        return f"{self.row}.{self.name}"

    def value(self, scope: Scope) -> Any:
        row = self.row.value(scope)
        return row and self.formula.value(scope.bind({"Current": row}))


def _add(left: Any, right: Any) -> Any:
    return f"{left}{right}" if isinstance(left, str) else left + right


def _subtract(left: Any, right: Any) -> Any:
    return (left - right).days if isinstance(left, datetime) else left - right


def _like(text: str, pattern: str) -> bool:
    wildcards = {"%": ".*", "_": "."}
    parts = re.findall(r"\[.\]|.", pattern)
    regex = "".join(wildcards.get(part) or re.escape(part[1] if len(part) == 3 else part) for part in parts)
    return re.fullmatch(regex, text, re.S) is not None


OPERATORS: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "=": (COMPARISON, operator.eq),
    "<>": (COMPARISON, operator.ne),
    "<": (COMPARISON, operator.lt),
    "<=": (COMPARISON, operator.le),
    ">": (COMPARISON, operator.gt),
    ">=": (COMPARISON, operator.ge),
    "Like": (COMPARISON, _like),
    "Not Like": (COMPARISON, lambda text, pattern: not _like(text, pattern)),
    "+": (SUM, _add),
    "-": (SUM, _subtract),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, lambda left, right: Decimal(left) / Decimal(right) if right else None),
    "%": (PRODUCT, lambda left, right: Decimal(left) % Decimal(right) if right else None),
}


@dataclass(frozen=True)
class Binary(Expression):
    left: Expression
    operator: str
    right: Expression

    @property
    def rank(self) -> int:
        return OPERATORS[self.operator][0]

    def __str__(self) -> str:
        left = self.left.within(SUM if self.rank == COMPARISON else self.rank)
        return f"{left} {self.operator} {self.right.within(self.rank + 1)}"

    def value(self, scope: Scope) -> Any:
        left, right = self.left.scalar(scope), self.right.scalar(scope)
        if Literal(None) in (self.left, self.right) and self.operator in ("=", "<>"):
            return (left is None and right is None) == (self.operator == "=")
        return None if left is None or right is None else OPERATORS[self.operator][1](left, right)


@dataclass(frozen=True)
class Minus(Expression):
    operand: Expression
    rank = PRODUCT

    def __str__(self) -> str:
        # Two signs in a row would start a comment.
        return f"-({self.operand})"

    def value(self, scope: Scope) -> Any:
        value = self.operand.value(scope)
        return None if value is None else -value


@dataclass(frozen=True)
class Junction(Expression):
    word: str
    parts: tuple[Expression, ...]

    @property
    def rank(self) -> int:
        return OR if self.word == "Or" else AND

    def __str__(self) -> str:
        return f" {self.word} ".join(part.within(self.rank + 1) for part in self.parts)

    def value(self, scope: Scope) -> Any:
        values = [part.value(scope) for part in self.parts]
        return any_of(values) if self.word == "Or" else negate(any_of(map(negate, values)))


@dataclass(frozen=True)
class Not(Expression):
    operand: Expression
    rank = NOT

    def __str__(self) -> str:
        return f"Not {self.operand.within(NOT)}"

    def value(self, scope: Scope) -> Any:
        return negate(self.operand.value(scope))


@dataclass(frozen=True)
class Iif(Expression):
    condition: Expression
    then: Expression
    otherwise: Expression

    def __str__(self) -> str:
        return f":Iif({self.condition}, {self.then}, {self.otherwise})"

    def value(self, scope: Scope) -> Any:
        return (self.then if self.condition.value(scope) else self.otherwise).scalar(scope)


def _midnight(moment: datetime) -> datetime:
    return datetime.combine(moment, time())


def _add_months(moment: datetime, months: int) -> datetime:
    year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
    return moment.replace(year, month + 1, min(moment.day, calendar.monthrange(year, month + 1)[1]))


# Each of these is null when an argument is.
STRICT_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Date": _midnight,
    "Year": lambda moment: moment.year,
    "Month": lambda moment: moment.month,
    "Day": lambda moment: moment.day,
    "DayOfWeek": lambda moment: moment.isoweekday() % 7,
    "AddMonths": _add_months,
    "AddDays": lambda moment, days: moment + timedelta(days=days),
    "AddHours": lambda moment, hours: moment + timedelta(hours=hours),
    "FirstOfMonth": lambda moment: moment.replace(day=1),
    "LastOfMonth": lambda moment: _add_months(moment.replace(day=1), 1) - timedelta(days=1),
    "Len": len,
    "Substring": lambda text, start, length: text[start - 1 : start - 1 + length],
    "Replace": str.replace,
}


@dataclass(frozen=True)
class Builtin(Expression):
    name: str
    arguments: tuple[Expression, ...] = ()

    def __str__(self) -> str:
        return f":{self.name}({', '.join(map(str, self.arguments))})"

    def value(self, scope: Scope) -> Any:
        arguments = [argument.value(scope) for argument in self.arguments]
        match self.name:
            case "Now":
                return scope.wall_clock(scope.now)
            case "Today":
                return _midnight(scope.wall_clock(scope.now))
            case "GetIsInSystemMode":
                return scope.system_mode
            case "IsNullOrEmpty":
                return not arguments[0]
        return None if None in arguments else STRICT_FUNCTIONS[self.name](*arguments)


@dataclass(frozen=True)
class Call(Expression):
    """A call of one of the policy's own functions."""

    name: str
    parameters: tuple[str, ...]
    body: Expression
    arguments: tuple[Expression, ...]

    def __str__(self) -> str:
        return f":{self.name}({', '.join(map(str, self.arguments))})"

    def value(self, scope: Scope) -> Any:
        arguments = [argument.value(scope) for argument in self.arguments]
        return self.body.value(scope.bind(dict(zip(self.parameters, arguments, strict=True))))


@dataclass(frozen=True)
class Query:
    """Columns are named `C0`, `C1` and so on when there are several."""

    alias: str
    table: str
    where: Expression | None
    columns: tuple[Expression, ...]
    distinct: bool = False
    back_reference: tuple[Expression, Column] | None = None
    """An outer row, and the relation that must lead to it."""

    @property
    def source(self) -> str:
        source = self.table.title()
        if self.back_reference:
            outer, relation = self.back_reference
            source = f"{outer}.{source}As{relation.member.title()}"
        return f"From {self.alias} In {source}" + (f" Where {self.where}" if self.where else "")

    def __str__(self) -> str:
        named = ", ".join(f".C{number} = {column}" for number, column in enumerate(self.columns))
        selection = f"New With {{ {named} }}" if len(self.columns) > 1 else self.columns[0]
        return f"{self.source} Select {'Distinct ' * self.distinct}{selection}"

    def values(self, scope: Scope, column: int = 0) -> list[Any]:
        """Sets and aggregates pass over nulls."""
        rows = list(scope.data[self.table].values())
        if self.back_reference:
            outer, relation = self.back_reference
            rows = [row for row in rows if is_among(row[relation.name], [outer.scalar(scope)])]
        scopes = [scope.bind({self.alias: row}) for row in rows]
        values = [self.columns[column].scalar(each) for each in scopes if not self.where or self.where.value(each)]
        return [value for value in values if value is not None]


AGGREGATES: dict[str, Callable[[list[Any]], Any]] = {
    "Count": len,
    "CountDistinct": lambda values: len(set(values)),
    "Sum": lambda values: sum(values) if values else None,
    "Min": lambda values: min(values, default=None),
    "Max": lambda values: max(values, default=None),
}


@dataclass(frozen=True)
class Aggregate(Expression):
    function: str
    query: Query

    def __str__(self) -> str:
        return f"({self.query.source} Select {self.function}({self.query.columns[0]}))"

    def value(self, scope: Scope) -> Any:
        return AGGREGATES[self.function](self.query.values(scope))


@dataclass(frozen=True)
class MayRead(Expression):
    row: Expression
    table: str

    def __str__(self) -> str:
        return f":HasPermission({self.row}, 'Read')"

    def value(self, scope: Scope) -> Any:
        row = self.row.value(scope)
        return row is not None and scope.may_read(self.table, row)


@dataclass(frozen=True)
class SqlQuery:
    """SQL, and a function of the data and the user's row that says the same."""

    sql: str
    rows: Callable[[Data, Row], Iterable[Any]]

    def values(self, scope: Scope, column: int = 0) -> set[Any]:
        user = scope.names[USER]
        return set(self.rows(scope.data, user)) - {None} if user else set()


@dataclass(frozen=True)
class InList(Expression):
    operand: Expression
    negated: bool
    items: tuple[Expression, ...]
    rank = COMPARISON

    def __str__(self) -> str:
        return f"{self.operand.within(SUM)} {'Not ' * self.negated}In ({', '.join(map(str, self.items))})"

    def value(self, scope: Scope) -> Any:
        found = is_among(self.operand.scalar(scope), [item.scalar(scope) for item in self.items])
        return negate(found) if self.negated else found


@dataclass(frozen=True)
class InSet(Expression):
    operand: Expression
    negated: bool
    name: str
    query: Query | SqlQuery
    column: int | None = None
    rank = COMPARISON

    def __str__(self) -> str:
        column = "" if self.column is None else f", 'C{self.column}'"
        return f"{self.operand.within(SUM)} {'Not ' * self.negated}In Set('{self.name}'{column})"

    def value(self, scope: Scope) -> Any:
        given = scope.roles if self.name == "CurrentUserRoles" else None
        members = self.query.values(scope, self.column or 0) if given is None else given
        found = is_among(self.operand.scalar(scope), members)
        return negate(found) if self.negated else found


@dataclass(frozen=True)
class Contains(Expression):
    query: Query
    operand: Expression
    rank = COMPARISON

    def __str__(self) -> str:
        return f"({self.query}) Contains {self.operand.within(SUM)}"

    def value(self, scope: Scope) -> Any:
        return is_among(self.operand.scalar(scope), self.query.values(scope))
