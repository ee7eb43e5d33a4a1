"""Writes to a protected table, against the same writes to an unprotected one."""

from collections.abc import Callable, Sequence

import firm
from bench import Bench, Case, Figure
from race import MODES, race, show, statement

TARGET = 1.3
ME, PROJECT = firm.key("u", 0), firm.key("p", 0)
INSERT = "INSERT INTO timesheet VALUES ($1, $2, $3, '2026-12-01 08:00', '2026-12-01 12:00', 'new')"
UPDATE = "UPDATE timesheet SET description = $2 WHERE timesheet_uuid = $1"
BULK = f"""INSERT INTO timesheet
    SELECT key($1, n), '{ME}', '{PROJECT}', t, t + interval '4 hours', 'imported'
    FROM generate_series(1, 10000) n, LATERAL (SELECT timestamp '2026-12-01' + n * interval '1 second') s(t)"""
CONTENTS = "SELECT count(*), sum(hashtext(t::text)) FROM timesheet t WHERE user_detail_uuid = key('u', 0)"


def write(bench: Bench) -> list[Figure]:
    data = firm.load(bench)
    sessions = {
        "plain": bench.connect(bench.database("plain", data.template), "plain"),
        "extension": firm.protected(bench, data.template, "write"),
    }
    firm.become(sessions["extension"], 0)
    own = [firm.key("t", number) for number in range(0, data.rows, data.users)]

    def measure(label: str, sql: str, prepared: bool, values: Callable[[int], Sequence[object]]) -> Figure:
        sides = {side: statement(session, sql, prepared, values) for side, session in sessions.items()}
        return Figure(label, show(label, race(sides, 2 * bench.seconds))["extension"], TARGET)

    def one_row(mode: str, prepared: bool) -> list[Figure]:
        return [
            measure(f"one-row insert, {mode}", INSERT, prepared, lambda n: [firm.key(mode, n), ME, PROJECT]),
            measure(f"one-row update, {mode}", UPDATE, prepared, lambda n: [own[n % len(own)], f"{mode} {n}"]),
        ]

    figures = [figure for mode, prepared in MODES.items() for figure in one_row(mode, prepared)]
    figures.append(measure("10,000-row insert", BULK, False, lambda n: [f"import {n} "]))
    if sessions["plain"].rows(CONTENTS) != sessions["extension"].rows(CONTENTS):
        raise SystemExit("the two tables differ after the same writes")
    return figures


CASES = [Case("write", "Writes, against an unprotected table", write)]
