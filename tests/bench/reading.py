"""Four users' four queries under the timesheet rule, against the WHERE clause written for each user."""

import statistics
import subprocess
from collections import defaultdict
from collections.abc import Mapping

import firm
from bench import Bench, Case, Figure
from harness import Session
from race import MODES, race, show, statement

MEAN_TARGET, WORST_TARGET = 1.15, 1.5
BARS = {
    "extension": "time_permissions",
    "expert": "hand-written, indexable OR branches",
    "tuned": "hand-written, by the usual advice",
}
POSTGRES_DEFAULTS = {"shared_buffers": "128MB", "work_mem": "4MB", "random_page_cost": 4, "jit": "on"}
# Leaves every answer as it was, so that the sides can still be compared.
WRITER = """
\\set old 7 + :users * random(0, 99)
BEGIN;
UPDATE timesheet SET description = 'changed' WHERE timesheet_uuid = key('t', :old);
INSERT INTO timesheet VALUES (key('new', 0), key('u', 7), key('p', 7), '2025-01-02 08:00', '2025-01-02 12:00', 'new');
DELETE FROM timesheet WHERE timesheet_uuid = key('new', 0);
COMMIT;
"""


def grid(bench: Bench, sessions: Mapping[str, Session]) -> list[Figure]:
    """`sessions` begins with `plain`."""
    figures = []
    for mode, prepared in MODES.items():
        ratios = defaultdict(list)
        for persona, number in firm.PERSONAS.items():
            for session in sessions.values():
                firm.become(session, number)
            rules = {side: "true" for side in sessions} | {"plain": firm.own_clause(sessions["plain"], persona)}
            row = f"'{firm.key('t', number)}'"
            for name, query in firm.QUERIES.items():
                sides = {s: statement(sessions[s], query.format(rule=rules[s], row=row), prepared) for s in sessions}
                for side, ratio in show(f"{mode} {persona} {name}", race(sides, bench.seconds)).items():
                    ratios[side].append(ratio)
        for side, cells in ratios.items():
            label = mode if side == "extension" else f"{BARS.get(side, side)}, {mode}"
            judged = side not in firm.HANDWRITTEN
            bar = f"{BARS[side]} ({mode})" if "tuned" in sessions else None
            mean = statistics.geometric_mean(cells)
            figures.append(Figure(f"{label}: geometric mean", mean, MEAN_TARGET if judged else None, bar=bar))
            figures.append(Figure(f"{label}: worst query", max(cells), WORST_TARGET if judged else None))
    return figures


def plain_and_protected(bench: Bench, template: str) -> dict[str, Session]:
    extension = firm.protected(bench, template)
    return {"plain": bench.connect(bench.database("plain", template), "plain"), "extension": extension}


def read(bench: Bench) -> list[Figure]:
    template = firm.load(bench).template
    return grid(bench, firm.handwritten(bench, template) | {"extension": firm.protected(bench, template)})


def styles(bench: Bench) -> list[Figure]:
    template = firm.load(bench).template
    sessions = {"plain": bench.connect(bench.database("plain", template), "plain")}
    for style in ("nested_iif", "named_sets", "inline_queries"):
        sessions[style.replace("_", " ")] = firm.protected(bench, template, style)
    return grid(bench, sessions)


def ten_million(bench: Bench) -> list[Figure]:
    template = firm.load(bench, 10_000_000).template
    extension = firm.protected(bench, template)
    # The plain side only reads, so it is spared a copy of some gigabytes.
    return grid(bench, {"plain": bench.connect(template, "plain"), "extension": extension})


def default_settings(bench: Bench) -> list[Figure]:
    template = firm.load(bench).template
    with bench.restarted_with(POSTGRES_DEFAULTS):
        sessions = plain_and_protected(bench, template)
        if not sessions["plain"].value("SELECT pg_jit_available()"):
            print("  this server was built or installed without JIT")
        return grid(bench, sessions)


def concurrent_writes(bench: Bench) -> list[Figure]:
    data = firm.load(bench)
    extension = firm.protected(bench, data.template, "write")
    # One database, so that both sides meet the same dead rows.
    database = extension.info.dbname
    plain = bench.connect(database, "plain")
    script = bench.cluster.write_file("writer.sql", WRITER)
    environment = bench.cluster.environment(database, "bench_extension")
    environment["PGOPTIONS"] = f"-c time_permissions.user_id={firm.key('u', 7)}"
    command = ["pgbench", "-n", "-M", "prepared", "-R", "500", "-T", "86400", f"-Dusers={data.users}", f"-f{script}"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as writer:
        try:
            figures = grid(bench, {"plain": plain, "extension": extension})
            if writer.poll() is not None or not plain.rows("SELECT FROM timesheet WHERE description = 'changed'"):
                raise SystemExit("the writer did not keep writing")
        finally:
            writer.terminate()
    return figures


CASES = [
    Case("read", "1M timesheets, against the user's own WHERE clause", read),
    Case("styles", "The same rule in other styles", styles),
    Case("ten-million", "10M timesheets", ten_million),
    Case("default-settings", "PostgreSQL's default settings, JIT on", default_settings),
    Case("concurrent-writes", "While another connection writes timesheets", concurrent_writes),
]
