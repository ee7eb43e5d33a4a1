"""What one identity may see and do. Every look-up sees the data as it was when the statement began."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from .expressions import SETTINGS, USER, Expression, Scope
from .policy import Permission, Policy
from .world import Column, Row, Table, World


@dataclass(frozen=True)
class Identity:
    user: Any
    roles: tuple[str, ...] | None
    now: datetime
    system_mode: bool


class Refused(Exception):
    """The statement fails with 42501. The argument says why."""

    sqlstate = "42501"


class NullRefused(Refused):
    """A row saved as one user read it has nulls, which a NOT NULL column refuses from a user who sees its value."""

    sqlstate = "23502"


class Judge:
    def __init__(self, policy: Policy, world: World, identity: Identity) -> None:
        self.policy = policy
        self.tables = world.tables
        self.data = data = world.data
        user = data["person"].get(identity.user)
        names = {USER: user, SETTINGS: next(iter(data["setting"].values()), None)}
        zone = ZoneInfo(policy.time_zone)
        self.scope = Scope(data, zone, identity.now, identity.system_mode, identity.roles, names, self.may_read)
        self.names_user = identity.user is not None
        self.known = user is not None and (not policy.user_enabled or self.value(policy.user_enabled, user) is True)

    def misses_user(self, table: Table) -> bool:
        """Whether any statement on the table fails with 28000."""
        return (
            self.policy.missing_user == "error" and self.policy.entities[table.name].protected and not self.names_user
        )

    def value(self, expression: Expression, row: Row | None) -> Any:
        return expression.value(self.scope.bind({"Current": row}))

    def enabled(self, table: Table, access: str, column: Column | None = None) -> list[Permission]:
        return [
            permission
            for permission in self.policy.permissions_of(table.name)
            if permission.covers(access, column)
            and not (permission.disabled_when and self.value(permission.disabled_when, None))
        ]

    def grants(self, permissions: list[Permission], row: Row, *, new: bool, by_default: bool) -> bool:
        """`by_default` is the answer while no permission grants anything; restrictive ones still narrow it."""

        def holds(permission: Permission) -> bool:
            return self.value(permission.check if new and permission.check else permission.when, row) is True

        granting = [permission for permission in permissions if not permission.restrictive]
        granted = any(map(holds, granting)) if granting else by_default
        return granted and all(holds(permission) for permission in permissions if permission.restrictive)

    def allows(self, table: Table, access: str, row: Row, *, new: bool = False) -> bool:
        entity = self.policy.entities[table.name]
        if not entity.protected:
            return True
        return self.known and self.grants(self.enabled(table, access), row, new=new, by_default=access in entity.open)

    def may_read(self, table: str, row: Row) -> bool:
        return self.allows(self.tables[table], "read", row)

    def allows_property(self, table: Table, access: str, column: Column, row: Row, *, new: bool = False) -> bool:
        return self.grants(self.enabled(table, access, column), row, new=new, by_default=True)

    def may_overwrite(self, table: Table, column: Column, row: Row) -> bool:
        """A hidden value does not follow its row: it takes a permission of its own."""
        return self.grants(self.enabled(table, "update", column), row, new=False, by_default=False)

    def readable(self, table: Table) -> list[Row]:
        return [row for row in self.data[table.name].values() if self.allows(table, "read", row)]

    def hidden(self, table: Table, row: Row) -> list[Column]:
        return [column for column in table.columns if not self.allows_property(table, "read", column, row)]

    def masked(self, table: Table, row: Row) -> Row:
        return row | {column.name: None for column in self.hidden(table, row)}

    def visible(self, table: Table) -> list[Row]:
        if not self.policy.entities[table.name].protected:
            return list(self.data[table.name].values())
        return [self.masked(table, row) for row in self.readable(table)]

    def reaches(self, table: Table, access: str, row: Row) -> bool:
        """Whether an update or delete goes on with this row, or passes over it."""
        if not self.allows(table, "read", row):
            return False
        if self.allows(table, access, row):
            return True
        if self.policy.refusals == "skip":
            return False
        raise Refused("the old row")

    def inserted(self, table: Table, values: Row) -> Row:
        row = {"id": None} | {column.name: column.default for column in table.columns} | values
        if not self.allows(table, "insert", row, new=True):
            raise Refused("the new row")
        for column in table.columns:
            if row[column.name] != column.default and not self.allows_property(table, "insert", column, row, new=True):
                raise Refused("a protected property")
        return row

    def updated(self, table: Table, old: Row, values: Row) -> Row:
        hidden = self.hidden(table, old)
        kept = {column.name for column in hidden if values.get(column.name) is None}
        new = old | {name: value for name, value in values.items() if name not in kept}
        if not self.allows(table, "update", new, new=True):
            raise Refused("the new row")
        for column in table.columns:
            if column in hidden:
                written = column.name not in kept
                if written and not self.may_overwrite(table, column, old):
                    raise Refused("overwriting a hidden value")
                if self.allows_property(table, "read", column, new) and not self.may_overwrite(table, column, old):
                    raise Refused("taking over a hidden value")
            else:
                written = new[column.name] != old[column.name]
            if written and not (
                self.allows_property(table, "update", column, old)
                and self.allows_property(table, "update", column, new, new=True)
            ):
                raise Refused("a protected property")
        return new

    def read_back(self, table: Table, new: Row) -> Row:
        """PostgreSQL wants the new row to be readable when the statement has WHERE or RETURNING."""
        if not self.allows(table, "read", new):
            raise Refused("the new row is not readable")
        return self.masked(table, new)
