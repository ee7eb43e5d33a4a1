"""Times several ways of doing the same work, side by side."""

import itertools
import os
import random
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

from bench import CLIENT_CORE
from harness import Session

# Does the work of one round, given the round's number.
Side = Callable[[int], Sequence[PGresult]]
MODES = {"simple": False, "prepared": True}
_names = itertools.count()


def statement(
    session: Session, sql: str, prepared: bool, values: Callable[[int], Sequence[object]] = lambda _: ()
) -> Side:
    """Runs `sql` through libpq alone. `values` gives a round's $1 to $9, which hold no quotes."""
    wire = session.pgconn
    if prepared:
        name = f"statement_{next(_names)}".encode()
        check(wire.prepare(name, sql.encode()))
        return lambda number: [wire.exec_prepared(name, [str(value).encode() for value in values(number)])]

    def run(number: int) -> list[PGresult]:
        text = sql
        for position, value in enumerate(values(number), 1):
            text = text.replace(f"${position}", f"'{value}'")
        return [wire.exec_(text.encode())]

    return run


def check(result: PGresult) -> PGresult:
    if result.status not in (ExecStatus.TUPLES_OK, ExecStatus.COMMAND_OK):
        raise SystemExit(result.error_message.decode())
    return result


def answer(result: PGresult) -> tuple[bytes | None, list[str]]:
    """The command tag, and the rows in an order of their own."""
    columns = range(check(result).nfields)
    rows = (repr([result.get_value(row, column) for column in columns]) for row in range(result.ntuples))
    return result.command_status, sorted(rows)


@contextmanager
def on_client_core() -> Iterator[None]:
    """For a race alone, since servers and programs that are started later would inherit it."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {CLIENT_CORE})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@on_client_core()
def race(sides: Mapping[str, Side], seconds: float, rounds: int = 5) -> dict[str, float]:
    """The median seconds of each side, over at least so many rounds after one to warm up.

    The order is shuffled every round, and all sides must give the same answer in each.
    """
    times: dict[str, list[float]] = {name: [] for name in sides}
    deadline = time.monotonic() + seconds
    for number in itertools.count():
        if number > rounds and time.monotonic() > deadline:
            break
        answers = {}
        for name in random.sample(list(sides), len(sides)):
            start = time.perf_counter()
            results = sides[name](number)
            times[name].append(time.perf_counter() - start)
            answers[name] = [answer(result) for result in results]
        first, *others = sides
        for name in others:
            if answers[name] != answers[first]:
                raise SystemExit(f"{name} and {first} disagree:\n{answers[name]!s:.300}\n{answers[first]!s:.300}")
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}


def show(label: str, medians: Mapping[str, float]) -> dict[str, float]:
    """Prints a race, and returns each side's ratio to the first."""
    (first, base), *others = medians.items()
    ratios = {name: median / base for name, median in others}
    print(f"  {label:34}{first} {base * 1e3:9.3f} ms" + "".join(f"   {name} {r:5.2f}" for name, r in ratios.items()))
    return ratios
