"""Connections that serve many users, and users with many keys."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from psycopg.errors import QueryCanceled
from psycopg.pq.abc import PGresult

import firm
from bench import Bench, Case, Figure
from harness import Session
from race import MODES, Side, answer, check, race, show, statement

# So many users in a row hold every kind of user but the billing clerk.
BATCH = 20


def transaction(session: Session, query: str) -> Side:
    """One prepared transaction of the user with the round's number, in which $1 is a timesheet of theirs."""
    setting = firm.identity_setting(session)
    identify = statement(session, f"SELECT set_config('{setting}', $1, true)", True, lambda n: [firm.key("u", n)])
    sql = query.format(rule="true", row="$1")
    work = statement(session, sql, True, lambda n: [firm.key("t", n)] if "$1" in sql else [])

    def run(user: int) -> Sequence[PGresult]:
        check(session.pgconn.exec_(b"BEGIN"))
        check(identify(user)[0])
        results = work(user)
        check(session.pgconn.exec_(b"COMMIT"))
        return results

    return run


def in_batches(serve: Side, users: int) -> Side:
    return lambda number: [result for n in range(BATCH) for result in serve((number * BATCH + n) % users)]


def against_the_better(label: str, medians: Mapping[str, float]) -> Figure:
    show(label, medians)
    return Figure(label, medians["extension"] / min(medians.get(side, math.inf) for side in firm.HANDWRITTEN), 1.0)


def bound_sessions(bench: Bench, template: str) -> dict[str, Session]:
    sessions = firm.handwritten(bench, template) | {"extension": firm.protected(bench, template)}
    del sessions["plain"]
    return sessions


def pool(bench: Bench) -> list[Figure]:
    data = firm.load(bench)
    sessions = bound_sessions(bench, data.template)
    figures = []
    for name in ("one", "latest"):
        for users, who in ((data.users, "all users in turn"), (2 * BATCH, f"{2 * BATCH} users in turn")):
            query = firm.QUERIES[name]
            fresh = {side: bench.connect(session.info.dbname, side) for side, session in sessions.items()}
            sides = {side: in_batches(transaction(session, query), users) for side, session in fresh.items()}
            figures.append(against_the_better(f"{name}, {who}", race(sides, 2 * bench.seconds)))
    return figures


def finishes(session: Session, query: str) -> bool:
    """A hand-written policy that needs minutes is not the better one, and is not worth waiting for."""
    try:
        session.run(f"SET LOCAL statement_timeout = '5s'; {query}")
    except QueryCanceled:
        print(f"  {session.info.user} is left out, as it takes more than 5 s: {query}")
        return False
    return True


def large_set(bench: Bench) -> list[Figure]:
    data = firm.load_crowd(bench)
    source = bench.database("source", data.template)
    with bench.connect(source) as admin:
        # The manager gets a tenth of the projects, and the lead a tenth of the staff.
        admin.run(
            f"""UPDATE project SET manager2_uuid = key('u', 2)
                WHERE project_uuid IN (SELECT key('p', n) FROM generate_series(0, {data.users - 1}, 10) n);
                INSERT INTO department_lead (user_detail_uuid, department_uuid)
                SELECT key('u', 1), key('d', n) FROM generate_series(10, {data.users // 20 - 1}, 10) n"""
        )
        admin.run("VACUUM ANALYZE project, department_lead")
    sessions = bound_sessions(bench, source)
    figures = []
    for persona in ("manager", "lead"):
        number = firm.PERSONAS[persona]
        for session in sessions.values():
            firm.become(session, number)
        row = sessions["expert"].value(
            "SELECT timesheet_uuid FROM timesheet WHERE user_detail_uuid <> key('u', %s) ORDER BY 1 LIMIT 1", [number]
        )
        queries = {
            "one row": firm.QUERIES["one"].format(rule="true", row=f"'{row}'"),
            "full list": "SELECT timesheet_uuid, description FROM timesheet",
        }
        for name, query in queries.items():
            racing = {side: s for side, s in sessions.items() if side != "tuned" or finishes(s, query)}
            for mode, prepared in MODES.items():
                sides = {side: statement(session, query, prepared) for side, session in racing.items()}
                figures.append(against_the_better(f"{persona}, {name}, {mode}", race(sides, bench.seconds)))
    return figures


def private_megabytes(session: Session) -> float:
    """Unlike pg_backend_memory_contexts, this counts what the library allocates for itself."""
    status = Path(f"/proc/{session.info.backend_pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+) kB", status)[0]) / 1024


def memory(bench: Bench) -> list[Figure]:
    data = firm.load_crowd(bench)
    session = firm.protected(bench, data.template)
    serve = transaction(session, firm.QUERIES["one"])
    sizes = []
    for user in range(data.users):
        if answer(serve(user)[0])[1] != [repr([f"entry {user}".encode()])]:
            raise SystemExit(f"user {user} did not get their timesheet")
        if (user + 1) % (data.users // 10) == 0:
            sizes.append(private_megabytes(session))
    print("  MB after each tenth of the users: " + " ".join(f"{size:.1f}" for size in sizes))
    return [
        Figure("memory at the end, against halfway", sizes[-1] / sizes[4], 1.05),
        Figure("memory at the end", sizes[-1], unit="MB"),
    ]


CASES = [
    Case("pool", "A new user each transaction, against the better hand-written policy", pool),
    Case("large-set", "A user with 10,000 keys, against the better hand-written policy", large_set),
    Case("memory", "A backend that serves 100,000 users", memory),
]
