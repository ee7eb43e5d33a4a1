"""What the extension costs apart from protected queries: other work on the server, and applying a policy."""

import json
import os
import random
import re
import statistics
import time

import firm
from bench import CLIENT_CORE, DATA, SETTINGS, Bench, Case, Figure
from harness import Cluster
from race import Side, check, on_client_core, race, show

# pgbench's options, and the transactions of one burst. It is long enough to hide the start of a connection.
WORKLOADS = {
    "select-only, simple": (["-S"], 6000),
    "select-only, prepared": (["-S", "-M", "prepared"], 12000),
    "TPC-B-like": ([], 1000),
}
BALANCES = "SELECT count(*), sum(delta), (SELECT sum(abalance) FROM pgbench_accounts) FROM pgbench_history"
CONDITIONS = {
    "read": "Current.Owner = Environment.CurrentUser.UserDetailUuid Or 'Reader{n}' In Set('CurrentUserRoles')",
    "insert": "Current.Owner = Environment.CurrentUser.UserDetailUuid And Current.Amount < {n}",
    "update": "Current.Project.Manager1 = Environment.CurrentUser.UserDetailUuid And Current.Project.Code <> 'P{n}'",
    "delete": ":Iif('Remover{n}' In Set('CurrentUserRoles'), True, Current.Day > :Today()) = True",
    "write": "'Lead{n}' In Set('CurrentUserRoles') And Current.Owner.Department In Set('DepartmentsILead')",
}
TABLE = """CREATE TABLE record_{n} (id integer PRIMARY KEY, owner_uuid uuid REFERENCES user_detail,
                                    project_uuid uuid REFERENCES project, amount numeric, day date)"""


@on_client_core()
def burst(cluster: Cluster, options: list[str], transactions: int, seed: int) -> float:
    """Seconds a transaction, without the time to connect."""
    output = cluster.run("pgbench", "-n", *options, f"-t{transactions}", f"--random-seed={seed}").stdout
    return 1 / float(re.findall(r"tps = ([\d.]+)", output)[0])


def pgbench(bench: Bench) -> list[Figure]:
    settings = {**SETTINGS, "shared_buffers": "256MB"}
    with Cluster(settings | {"shared_preload_libraries": ""}) as without, Cluster(settings) as loaded:
        clusters = {"plain": without, "extension": loaded}
        for cluster in clusters.values():
            cluster.run("pgbench", "-i", "-q", "-I", "dtGvp", f"-s{bench.scaled(5)}")
            cluster.run("psql", "-qX", "--set=rows=1000", "--set=users=100", "-f", DATA / "timesheets.sql")
            # On one core nobody waits to be woken, which varies by more than the target.
            os.sched_setaffinity(int((cluster.data / "postmaster.pid").read_text().split()[0]), {CLIENT_CORE})
        with loaded.connect() as admin:
            admin.run("CREATE EXTENSION time_permissions")
            admin.run("SELECT FROM time_permissions.apply(VARIADIC %s::text[])", [firm.policy("mask")])
        figures = []
        for label, (options, transactions) in WORKLOADS.items():
            times: dict[str, list[float]] = {side: [] for side in clusters}
            deadline = time.monotonic() + 25 * bench.seconds
            while len(times["plain"]) < 3 or time.monotonic() < deadline:
                seed = len(times["plain"]) + 1
                for side in random.sample(list(clusters), len(clusters)):
                    times[side].append(burst(clusters[side], options, transactions, seed))
            show(label, {side: statistics.median(taken) for side, taken in times.items()})
            # The target is within the machine's drift, which a ratio of neighbouring bursts cancels.
            pairs = zip(times["extension"], times["plain"], strict=True)
            figures.append(Figure(label, statistics.median(ours / theirs for ours, theirs in pairs), 1.02))
        with without.connect() as one, loaded.connect() as other:
            if one.rows(BALANCES) != other.rows(BALANCES):
                raise SystemExit("the two servers differ after the same transactions")
    return figures


def applying(bench: Bench, template: str, tables: int) -> Side:
    admin = bench.connect(bench.database(f"tables_{tables}", template))
    admin.run("CREATE EXTENSION time_permissions;" + ";".join(TABLE.format(n=n) for n in range(tables)))
    entities: dict[str, object] = {"Timesheet": None}
    for n in range(tables):
        rules = {f"May{a.title()}": {"access": [a], "when": when.format(n=n)} for a, when in CONDITIONS.items()}
        entities[f"Record{n}"] = {"permissions": rules}
    documents = [text.encode() for text in (*firm.policy(), json.dumps({"entities": entities}))]
    wire = admin.pgconn
    every_table = (
        f"SELECT 1 / (count(*) = {tables})::integer FROM pg_class WHERE relrowsecurity AND relname ~ '^record'"
    )

    def run(_: int) -> list:
        check(wire.exec_(b"BEGIN"))
        check(wire.exec_params(b"SELECT count(*) FROM time_permissions.apply($1::text, $2::text)", documents))
        return [wire.exec_(every_table.encode()), wire.exec_(b"ROLLBACK")]

    return run


def apply(bench: Bench) -> list[Figure]:
    template = bench.template(DATA / "timesheets.sql", rows=1000, users=100)
    few = bench.scaled(20, at_least=2)
    sides = {"tenth": applying(bench, template, few), "all": applying(bench, template, 10 * few)}
    medians = race(sides, bench.seconds, rounds=3)
    return [
        Figure("against a tenth of both", show(f"{10 * few} tables", medians)["all"], 12),
        Figure("time", medians["all"], 60, unit="s"),
    ]


CASES = [
    Case("pgbench", "pgbench on unprotected tables, against a server without the library", pgbench),
    Case("apply", "Applying 1,000 permissions on 200 tables", apply),
]
