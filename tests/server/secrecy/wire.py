"""Talks to the server through bare libpq, which hands over each byte that arrives whatever the settings are."""

import select
import time
from dataclasses import dataclass, field

from psycopg.pq import ConnStatus, DiagnosticField, ExecStatus, TransactionStatus

PATIENCE = 120


@dataclass
class Answer:
    """All that a statement told the client. An error or a notice is a dict of its fields."""

    rows: list = field(default_factory=list)
    tags: list = field(default_factory=list)
    error: dict | None = None
    notices: list = field(default_factory=list)

    @property
    def sqlstate(self):
        return self.error and self.error.get("SQLSTATE")


class Wire:
    def __init__(self, session):
        self._session = session
        self._connection = session.pgconn
        self._connection.nonblocking = 0
        self._connection.notice_handler = lambda result: self._answer.notices.append(_fields(result))
        self._answer, self._sql = Answer(), ""
        self.pid = self._connection.backend_pid

    def close(self):
        self._session.close()

    @property
    def alive(self):
        return self._connection.status == ConnStatus.OK

    @property
    def idle(self):
        return self._connection.transaction_status == TransactionStatus.IDLE

    def ask(self, sql):
        self.send(sql)
        return self.receive()

    def send(self, sql):
        self._answer, self._sql = Answer(), sql
        self._connection.send_query(sql.encode())

    def receive(self):
        self.wait_until(lambda: False)
        return self._answer

    def wait_until(self, condition):
        """Reads until the statement has ended, which gives false, or until the condition holds."""
        deadline = time.monotonic() + PATIENCE
        while not self._has_ended():
            assert time.monotonic() < deadline, f"this hangs: {self._sql}"
            if select.select([self._connection.socket], [], [], 0.005)[0]:
                try:
                    self._connection.consume_input()
                except self._session.OperationalError:
                    # A FATAL error, which `exit_on_error` makes of any, has come before the end of the connection.
                    self._answer.error = self._answer.error or {"SQLSTATE": "08006"}
            elif condition():
                return True
        return False

    def _has_ended(self):
        while self.alive and not self._connection.is_busy():
            result = self._connection.get_result()
            if result is None:
                return True
            if result.status == ExecStatus.FATAL_ERROR:
                self._answer.error = self._answer.error or _fields(result)
            elif result.status == ExecStatus.COPY_OUT:
                while (line := self._connection.get_copy_data(0))[0] > 0:
                    self._answer.rows.append((_text(line[1]),))
            else:
                columns = range(result.nfields)
                self._answer.tags.append(_text(result.command_status))
                self._answer.rows += [
                    tuple(_text(result.get_value(row, column)) for column in columns) for row in range(result.ntuples)
                ]
        return not self.alive


def _text(value):
    return None if value is None else bytes(value).decode("latin1")


def _fields(result):
    return {name.name: _text(value) for name in DiagnosticField if (value := result.error_field(name)) is not None}
