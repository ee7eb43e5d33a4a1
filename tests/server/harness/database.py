"""A throwaway database, with the roles and sessions that belong to it."""

import itertools
import json
import subprocess
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from psycopg.rows import TupleRow
from psycopg.sql import SQL, Identifier, Literal

from .cluster import SUPERUSER, Cluster
from .session import Session

Document = str | Mapping[str, Any]

TEMPLATE = "template_with_extension"
GRANT_IDENTITY = SQL(
    "GRANT SET ON PARAMETER time_permissions.user_id, time_permissions.roles, time_permissions.now,"
    " time_permissions.system_mode TO {role}"
)
GRANT_TABLES = SQL(
    "GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO {role}"
)
_numbers = itertools.count(1)


class Database:
    """`with Database(cluster) as db` makes a database, and drops it and its roles at the end.

    Without `extension` it starts empty, and `options` may add clauses to CREATE DATABASE.
    """

    def __init__(self, cluster: Cluster, *, extension: bool = True, options: str = "") -> None:
        self.cluster = cluster
        self._number = next(_numbers)
        self.name = f"test_{self._number}"
        self._roles: set[str] = set()
        self._sessions: list[Session] = []
        with cluster.connect() as session:
            template = _template(cluster, session) if extension else "template0"
            session.run(f"CREATE DATABASE {self.name} TEMPLATE {template} {options}")
        self._admin = self.connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for session in self._sessions:
            session.close()
        if not self.cluster.running:
            return
        with self.cluster.connect() as session:
            session.run(f"DROP DATABASE IF EXISTS {self.name} WITH (FORCE)")
            for role in session.column("SELECT rolname FROM pg_roles WHERE rolname = ANY (%s)", [list(self._roles)]):
                session.run(SQL("DROP OWNED BY {0} CASCADE; DROP ROLE {0}").format(Identifier(role)))

    @property
    def admin(self) -> Session:
        """A superuser's session; a new one once the old one is closed or known to be broken."""
        if self._admin.closed:
            self._admin = self.connect()
        return self._admin

    def apply(self, *documents: Document) -> list[TupleRow]:
        texts = [_text(document) for document in documents]
        return self.admin.rows("SELECT * FROM time_permissions.apply(VARIADIC %s::text[])", [texts])

    def amend(self, document: Document) -> list[TupleRow]:
        return self.admin.rows("SELECT * FROM time_permissions.amend(%s::text)", [_text(document)])

    def role_name(self, name: str) -> str:
        """A name that no other test's role has. A role of this name is dropped with the database."""
        role = f"{name}_{self._number}"
        self._roles.add(role)
        return role

    def role(self, name: str, options: str = "") -> str:
        """Creates a role, which can log in unless `options` say NOLOGIN, and returns its full name."""
        role = self.role_name(name)
        self._create_role(self.admin, role, options)
        return role

    def _create_role(self, session: Session, role: str, options: str) -> None:
        password = Literal(self.cluster.password if self.cluster.tcp else None)
        session.run(SQL("CREATE USER {} PASSWORD {} {}").format(Identifier(role), password, SQL(options)))

    def grant_tables(self, role: str) -> None:
        """Grants ALL on the tables and sequences that are in `public` now."""
        self.admin.run(GRANT_TABLES.format(role=Identifier(role)))

    def connect(self, role: str = SUPERUSER, **options: Any) -> Session:
        session = self.cluster.connect(self.name, role, **options)
        self._sessions.append(session)
        return session

    @cached_property
    def app_role(self) -> str:
        """The application's login: not exempt, and trusted to say who the user is."""
        role = self.role_name("app")
        # Not through `admin`, whose transaction a test may roll back.
        with self.cluster.connect() as session:
            self._create_role(session, role, "")
            session.run(GRANT_IDENTITY.format(role=Identifier(role)))
        return role

    def app(self, **options: Any) -> Session:
        """A new session of the application, with no identity yet. Each call grants it the tables anew."""
        self.grant_tables(self.app_role)
        return self.connect(self.app_role, **options)

    def as_user(self, user_id: object, roles: Sequence[str] | None = None) -> Session:
        return self.app().become(user_id, roles)

    def run(self, program: str, *arguments: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
        """Runs a client program against this database."""
        return self.cluster.run(program, *arguments, dbname=self.name, **options)


def _text(document: Document) -> str:
    return document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)


def _template(cluster: Cluster, session: Session) -> str:
    if not session.rows("SELECT FROM pg_database WHERE datname = %s", [TEMPLATE]):
        session.run(f"CREATE DATABASE {TEMPLATE}")
        try:
            with cluster.connect(TEMPLATE) as template:
                template.run("CREATE EXTENSION time_permissions")
        except BaseException:
            session.run(f"DROP DATABASE {TEMPLATE} WITH (FORCE)")
            raise
    return TEMPLATE
