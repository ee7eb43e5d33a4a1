"""SQL statements, each with the outcome that the judge expects."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from .expressions import Expression
from .judge import Judge, NullRefused
from .world import Column, Row, Table

Bind = Callable[[Any, str], str]
"""Turns a value and its type into a literal or a parameter."""
Rows = Counter[tuple[Any, ...]]


def bag(rows: Iterable[Row]) -> Rows:
    return Counter(tuple(row.values()) for row in rows)


@dataclass
class Outcome:
    count: int = 0
    returned: Rows = field(default_factory=Counter)
    stored: Rows | None = None
    """What the table really holds after a write."""
    sqlstate: str | None = None


@dataclass(frozen=True)
class Statement:
    table: Table
    writes = False

    def sql(self, bind: Bind) -> str:
        raise NotImplementedError

    def expected(self, judge: Judge) -> Outcome:
        """Raises `Refused` if the statement must."""
        rows = bag(self.rows(judge))
        return Outcome(rows.total(), rows)

    def rows(self, judge: Judge) -> Iterable[Row]:
        raise NotImplementedError


@dataclass(frozen=True)
class SelectAll(Statement):
    through_function: bool = False

    def sql(self, bind: Bind) -> str:
        return f"SELECT * FROM {self.table.name}{'_in_plpgsql()' * self.through_function}"

    def rows(self, judge: Judge) -> Iterable[Row]:
        return judge.visible(self.table)


@dataclass(frozen=True)
class SelectWhere(Statement):
    column: str
    value: Any

    def sql(self, bind: Bind) -> str:
        test = "IS NULL" if self.value is None else f"= {bind(self.value, self.table.type_of(self.column))}"
        return f"SELECT * FROM {self.table.name} WHERE {self.column} {test}"

    def rows(self, judge: Judge) -> Iterable[Row]:
        return [row for row in judge.visible(self.table) if row[self.column] == self.value]


@dataclass(frozen=True)
class CountBy(Statement):
    column: str

    def sql(self, bind: Bind) -> str:
        return f"SELECT {self.column}, count(*) FROM {self.table.name} GROUP BY 1"

    def rows(self, judge: Judge) -> Iterable[Row]:
        groups = Counter(row[self.column] for row in judge.visible(self.table))
        return [{"value": value, "count": count} for value, count in groups.items()]


@dataclass(frozen=True)
class Join(Statement):
    relation: Column
    parent: Table

    def sql(self, bind: Bind) -> str:
        return (
            f"SELECT c.id, p.* FROM {self.table.name} c LEFT JOIN {self.parent.name} p ON p.id = c.{self.relation.name}"
        )

    def rows(self, judge: Judge) -> Iterable[Row]:
        parents = {row["id"]: row for row in judge.visible(self.parent)}
        nobody = dict.fromkeys(["id", *(column.name for column in self.parent.columns)])
        return [
            {"child": row["id"]} | parents.get(row[self.relation.name], nobody) for row in judge.visible(self.table)
        ]


@dataclass(frozen=True)
class TcqlQuery(Statement):
    """For a policy that protects nothing, as a query's relations see only what its caller does."""

    condition: Expression

    def sql(self, bind: Bind) -> str:
        query = f"From Current In {self.table.name} Select New With {{ Current.Id, .Answer = {self.condition} }}"
        return f"SELECT q ->> 'Id', (q ->> 'Answer')::boolean FROM time_permissions.query({bind(query, 'text')}) q"

    def rows(self, judge: Judge) -> Iterable[Row]:
        rows = judge.data[self.table.name].values()
        return [{"id": str(row["id"]), "answer": judge.value(self.condition, row)} for row in rows]


@dataclass(frozen=True)
class Write(Statement):
    """Without a key, an update or delete has no WHERE clause."""

    key: Any
    values: Row
    returning: bool
    writes = True

    def tail(self, bind: Bind) -> str:
        where = "" if self.key is None else f" WHERE id = {bind(self.key, self.table.key_type)}"
        return where + " RETURNING *" * self.returning

    def reached(self, judge: Judge, access: str) -> list[Row]:
        rows = [row for key, row in judge.data[self.table.name].items() if self.key in (None, key)]
        return [row for row in rows if judge.reaches(self.table, access, row)]


class Insert(Write):
    def sql(self, bind: Bind) -> str:
        values = ", ".join(bind(value, self.table.type_of(name)) for name, value in self.values.items())
        return f"INSERT INTO {self.table.name} ({', '.join(self.values)}) VALUES ({values}){self.tail(bind)}"

    def expected(self, judge: Judge) -> Outcome:
        new = judge.inserted(self.table, self.values)
        returned = [judge.read_back(self.table, new)] if self.returning else []
        return Outcome(1, bag(returned), bag([*judge.data[self.table.name].values(), new]))


class Update(Write):
    def sql(self, bind: Bind) -> str:
        values = ", ".join(f"{name} = {bind(value, self.table.type_of(name))}" for name, value in self.values.items())
        return f"UPDATE {self.table.name} SET {values}{self.tail(bind)}"

    def expected(self, judge: Judge) -> Outcome:
        changed = {old["id"]: judge.updated(self.table, old, self.values) for old in self.reached(judge, "update")}
        reads = self.returning or self.key is not None
        seen = [judge.read_back(self.table, new) for new in changed.values() if reads]
        if any(
            new[column.name] is None for new in changed.values() for column in self.table.columns if not column.nullable
        ):
            raise NullRefused("a null")
        stored = judge.data[self.table.name] | changed
        return Outcome(len(changed), bag(seen if self.returning else []), bag(stored.values()))


class Delete(Write):
    def sql(self, bind: Bind) -> str:
        return f"DELETE FROM {self.table.name}{self.tail(bind)}"

    def expected(self, judge: Judge) -> Outcome:
        gone = {row["id"]: judge.masked(self.table, row) for row in self.reached(judge, "delete")}
        # ON DELETE SET NULL needs no permission.
        inward = [column.name for column in self.table.columns if column.target == self.table.name]
        stored = [
            row | {name: None for name in inward if row[name] in gone}
            for key, row in judge.data[self.table.name].items()
            if key not in gone
        ]
        return Outcome(len(gone), bag(gone.values() if self.returning else []), bag(stored))
