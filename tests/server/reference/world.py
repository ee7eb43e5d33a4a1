"""A small firm. The seed chooses its key types, NOT NULL columns, defaults and rows.

Each type has only a few values, so that comparisons often hold.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from random import Random
from typing import Any
from uuid import UUID

Row = dict[str, Any]
Data = dict[str, dict[Any, Row]]
"""The rows of each table, by key."""

ROLES = ["Admin", "Lead", "User", "Guest"]
VALUES: dict[str, list[Any]] = {
    "boolean": [True, False],
    "integer": [-1, 0, 1, 2, 3],
    "numeric": [Decimal(text) for text in ["-1.5", "0", "1", "2.00", "2.5"]],
    "text": ["", "a", "ab", "Ab", "a_b", "5%", "it's", "ü", "Admin", "Lead"],
    "state": ["draft", "sent", "paid"],
    "date": [date(2031, 1, 31), date(2031, 2, 28), date(2031, 3, 1), date(2031, 3, 2)],
    "timestamp": [datetime(2031, 2, 28, 23, 30), datetime(2031, 3, 1), datetime(2031, 3, 1, 12), datetime(2031, 3, 2)],
    "timestamptz": [
        datetime(2031, m, d, h, tzinfo=UTC) for m, d, h in [(2, 28, 12), (2, 28, 23), (3, 1, 3), (3, 2, 0)]
    ],
}
# A column's type is a SQL type, or the table that it refers to.
LAYOUT: dict[str, dict[str, str]] = {
    "team": {"parent": "team", "name": "text", "budget": "numeric", "closed": "boolean"},
    "person": {
        "team": "team",
        "boss": "person",
        "name": "text",
        "level": "integer",
        "active": "boolean",
        "hired": "date",
    },
    "role": {"code": "text"},
    "assignment": {"person": "person", "role": "role", "expires": "date"},
    "project": {
        "manager": "person",
        "deputy": "person",
        "team": "team",
        "budget": "numeric",
        "closed": "boolean",
        "state": "state",
    },
    "entry": {
        "owner": "person",
        "project": "project",
        "note": "text",
        "hours": "numeric",
        "level": "integer",
        "billed": "boolean",
        "begins": "timestamp",
        "saved": "timestamptz",
    },
    "setting": {"cutoff": "date", "level": "integer", "locked": "boolean", "label": "text", "team": "team"},
}
SIZES = {"team": 4, "person": 6, "role": len(ROLES), "assignment": 10, "project": 5, "entry": 9, "setting": 1}
# With this many projects, the server asks about single ones instead of fetching all that a condition holds for.
CROWD = 4000


@dataclass(frozen=True)
class Column:
    member: str
    type: str
    target: str | None
    nullable: bool
    default: Any

    @property
    def name(self) -> str:
        return f"{self.member}_id" if self.target else self.member


@dataclass(frozen=True)
class Table:
    name: str
    key_type: str
    columns: tuple[Column, ...]

    def key(self, number: int) -> Any:
        """Keys of different tables overlap, so that a look-up in the wrong table finds something."""
        if self.key_type == "uuid":
            return UUID(int=0xABC << 100 | number)
        return f"k'{number}" if self.key_type == "text" else number

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def type_of(self, name: str) -> str:
        return self.key_type if name == "id" else self.column(name).type


def literal(value: Any, sql_type: str) -> str:
    text = "NULL" if value is None else "'{}'".format(str(value).replace("'", "''"))
    return f"{text}::{sql_type}"


class World:
    def __init__(self, random: Random, *, crowded: bool = False) -> None:
        self._random = random
        sizes = SIZES | {"project": CROWD} if crowded else SIZES
        self.small = [name for name in LAYOUT if sizes[name] < CROWD]
        """The tables that the judge can afford to go through."""
        key_types = {name: random.choice(["uuid", "integer", "bigint", "text"]) for name in LAYOUT}
        self.tables = {name: self._table(name, key_types) for name in LAYOUT}
        self.data: Data = {
            name: {table.key(number): {} for number in range(1, sizes[name] + 1)} for name, table in self.tables.items()
        }
        for name, rows in self.data.items():
            for key, row in rows.items():
                row.update({"id": key} | {column.name: self.value(column) for column in self.tables[name].columns})
        for row, code in zip(self.data["role"].values(), ROLES, strict=True):
            row["code"] = code

    def value(self, column: Column) -> Any:
        """A value that the column's constraints accept."""
        if column.nullable and self._random.random() < 0.22:
            return None
        if column.member == "code":
            return self._random.choice(ROLES)
        return self._random.choice(self.keys(column.target) if column.target else VALUES[column.type])

    def keys(self, table: str) -> list[Any]:
        """Those that other rows and conditions may name."""
        return [self.tables[table].key(number) for number in range(1, SIZES[table] + 1)]

    def script(self) -> str:
        """The SQL that creates and fills the tables."""
        statements = ["CREATE TYPE state AS ENUM ('draft', 'sent', 'paid')"]
        for table in self.tables.values():
            columns = ", ".join(self._definition(column) for column in table.columns)
            rows = ", ".join(
                "({})".format(", ".join(literal(value, table.type_of(name)) for name, value in row.items()))
                for row in self.data[table.name].values()
            )
            statements.append(f"CREATE TABLE {table.name} (id {table.key_type} PRIMARY KEY, {columns})")
            statements.append(f"INSERT INTO {table.name} VALUES {rows}")
        return ";\n".join(statements)

    def _table(self, name: str, key_types: dict[str, str]) -> Table:
        columns = []
        for member, kind in LAYOUT[name].items():
            target = kind if kind in LAYOUT else None
            nullable = target == name or self._random.random() < 0.8
            default = None if target or self._random.random() < 0.6 else self._random.choice(VALUES[kind])
            columns.append(Column(member, key_types[target] if target else kind, target, nullable, default))
        return Table(name, key_types[name], tuple(columns))

    @staticmethod
    def _definition(column: Column) -> str:
        words = [column.name, column.type]
        if not column.nullable:
            words.append("NOT NULL")
        if column.default is not None:
            words.append(f"DEFAULT {literal(column.default, column.type)}")
        if column.target:
            words.append(f"REFERENCES {column.target} ON DELETE {'SET NULL' if column.nullable else 'CASCADE'}")
        return " ".join(words)
