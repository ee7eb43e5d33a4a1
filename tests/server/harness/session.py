"""A connection with the few helpers that keep tests short."""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import psycopg
from psycopg.abc import Params
from psycopg.errors import Diagnostic
from psycopg.pq import TransactionStatus
from psycopg.rows import TupleRow
from psycopg.sql import SQL, Composed

Query = str | bytes | SQL | Composed


class Notice(str):
    """The message of a notice or warning, with its other fields as attributes."""

    severity: str | None
    sqlstate: str | None
    detail: str | None
    hint: str | None


class Session(psycopg.Connection[TupleRow]):
    """An autocommit connection. Without parameters, `sql` may hold several statements; the last one answers."""

    notices: list[Notice]

    @classmethod
    def open(cls, **options: Any) -> Self:
        # psycopg would otherwise prepare a repeated statement unasked, and so change how it is planned.
        # A threshold of None would also ignore `prepare=True`.
        defaults: dict[str, Any] = {"autocommit": True, "prepare_threshold": sys.maxsize}
        session = cls.connect(**defaults | options)
        session.notices = []
        session.add_notice_handler(session._keep_notice)
        return session

    def run(self, sql: Query, params: Params | None = None) -> int:
        """Returns the number of rows affected."""
        return self._last_result(sql, params).rowcount

    def rows(self, sql: Query, params: Params | None = None) -> list[TupleRow]:
        return self._last_result(sql, params).fetchall()

    def dicts(self, sql: Query, params: Params | None = None) -> list[dict[str, Any]]:
        cursor = self._last_result(sql, params)
        names = [column.name for column in cursor.description or []]
        return [dict(zip(names, row, strict=True)) for row in cursor]

    def column(self, sql: Query, params: Params | None = None) -> list[Any]:
        return [row[0] for row in self.rows(sql, params)]

    def value(self, sql: Query, params: Params | None = None) -> Any:
        """Returns the first column of the only row."""
        values = self.column(sql, params)
        assert len(values) == 1, f"expected one row, got {len(values)}: {sql!r}"
        return values[0]

    def refused(self, sql: Query, sqlstate: str = "42501", params: Params | None = None) -> Diagnostic:
        """Asserts that `sql` fails with this SQLSTATE, or class of two characters. An open transaction stays usable."""
        in_transaction = self.info.transaction_status == TransactionStatus.INTRANS
        try:
            with self.transaction() if in_transaction else nullcontext():
                self.run(sql, params)
        except psycopg.Error as error:
            assert (error.sqlstate or "").startswith(sqlstate), f"expected {sqlstate}, got {error.sqlstate}: {error}"
            return error.diag
        raise AssertionError(f"expected {sqlstate}, but this succeeded: {sql!r}")

    def rolled_back(self) -> AbstractContextManager[psycopg.Transaction]:
        """A block whose changes are undone at its end."""
        return self.transaction(force_rollback=True)

    def become(self, user_id: object, roles: Sequence[str] | None = None) -> Self:
        """Sets the identity for the rest of the session; None unsets it."""
        self.run(
            "SELECT set_config('time_permissions.user_id', %s, false), set_config('time_permissions.roles', %s, false)",
            ["" if user_id is None else str(user_id), "" if roles is None else ",".join(roles) or "{}"],
        )
        return self

    def _last_result(self, sql: Query, params: Params | None) -> psycopg.Cursor[TupleRow]:
        cursor = self.execute(sql, params)
        while cursor.nextset():
            pass
        return cursor

    def _keep_notice(self, diagnostic: Diagnostic) -> None:
        notice = Notice(diagnostic.message_primary)
        notice.severity = diagnostic.severity_nonlocalized
        notice.sqlstate = diagnostic.sqlstate
        notice.detail = diagnostic.message_detail
        notice.hint = diagnostic.message_hint
        self.notices.append(notice)
