"""A policy as trees, and the document that states it."""

from dataclasses import dataclass, field
from typing import Any

import yaml

from .expressions import Expression, Query, SqlQuery
from .world import Column

ACCESSES = ("read", "insert", "update", "delete")


@dataclass
class Permission:
    name: str
    access: list[str]
    when: Expression
    check: Expression | None = None
    disabled_when: Expression | None = None
    restrictive: bool = False
    properties: list[Column] = field(default_factory=list)

    def covers(self, access: str, column: Column | None) -> bool:
        named = access in self.access or (access != "read" and "write" in self.access)
        return named and (column in self.properties if column else not self.properties)

    def document(self) -> dict[str, Any]:
        return _without_blanks(
            access=list(self.access),
            when=str(self.when),
            check=self.check and str(self.check),
            disabled_when=self.disabled_when and str(self.disabled_when),
            restrictive=self.restrictive,
            properties=[column.member.title() for column in self.properties],
        )


@dataclass
class Entity:
    protected: bool = False
    open: list[str] = field(default_factory=list)
    calculated: dict[str, Expression] = field(default_factory=dict)
    permissions: list[Permission] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        return {"protected": self.protected} | _without_blanks(
            open=self.open,
            calculated={name: str(formula) for name, formula in self.calculated.items()},
            permissions={permission.name: permission.document() for permission in self.permissions},
        )


@dataclass
class Policy:
    time_zone: str
    refusals: str
    entities: dict[str, Entity]
    user_enabled: Expression | None = None
    sets: dict[str, Query | SqlQuery] = field(default_factory=dict)
    functions: dict[str, Expression] = field(default_factory=dict)
    missing_user: str | None = None
    shared: list[Permission] = field(default_factory=list)
    excepted: list[str] = field(default_factory=list)

    def permissions_of(self, table: str) -> list[Permission]:
        """The entity's own, and those of `all_entities`."""
        entity = self.entities[table]
        return entity.permissions + (self.shared if entity.protected and table not in self.excepted else [])

    def document(self) -> str:
        shared = {permission.name: permission.document() for permission in self.shared}
        document = _without_blanks(
            version=1,
            time_zone=self.time_zone,
            users="Person",
            user_enabled=self.user_enabled and str(self.user_enabled),
            settings="Setting",
            refusals=self.refusals,
            missing_user=self.missing_user,
            all_entities=shared and {"except": [name.title() for name in self.excepted], "permissions": shared},
            sets={name: {"sql": q.sql} if isinstance(q, SqlQuery) else str(q) for name, q in self.sets.items()},
            functions={signature: str(body) for signature, body in self.functions.items()},
            entities={name.title(): entity.document() for name, entity in self.entities.items()},
        )
        return yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=120)


def _without_blanks(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}
