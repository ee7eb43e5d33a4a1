"""Runs the benchmark on a throwaway server, from the PostgreSQL whose bin folder TIME_PERMISSIONS_BINDIR names.

docs/performance.md gives the method. A new case is a `Case` in the `CASES` of one of MODULES.
"""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path

# The benchmark shares the tests' throwaway servers.
sys.path.append(str(Path(__file__).resolve().parents[1] / "server"))

import report  # noqa: E402
from bench import Bench, Case, Figure, server  # noqa: E402

MODULES = ["reading", "identities", "writing", "properties", "kimai", "overhead", "access_lists", "schema_changes"]
CASES: list[Case] = [case for module in MODULES for case in importlib.import_module(module).CASES]


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError("must be above zero")
    return float(text)


def arguments() -> argparse.Namespace:
    listing = "cases:\n" + "\n".join(f"  {case.name:20}{case.title}" for case in CASES)
    parser = argparse.ArgumentParser(description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="the cases to run; by default, all")
    parser.add_argument("--seconds", type=positive, default=1.0, help="the time spent on one cell")
    parser.add_argument("--scale", type=positive, default=1.0, help="multiplies the size of all data")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keeps the loaded data there for the next run")
    parser.add_argument("--report", action="store_true", help="writes the kept figures into docs/, after any CASE")
    given = parser.parse_args()
    if unknown := set(given.cases) - {case.name for case in CASES}:
        parser.error(f"no such case: {' '.join(sorted(unknown))}\n{listing}")
    return given


def run(bench: Bench, case: Case) -> list[Figure]:
    print(f"{case.name}: {case.title}")
    start = time.monotonic()
    bench.clean_up()
    figures = case.run(bench)
    for figure in figures:
        print(f"  = {figure.label:62}{report.measured(figure):>10}   {report.target(figure)}".rstrip())
    print(f"  took {time.monotonic() - start:.0f} s\n")
    report.save(bench, case, figures)
    return figures


def main() -> None:
    given = arguments()
    if given.cases or not given.report:
        if "TIME_PERMISSIONS_BINDIR" not in os.environ:
            raise SystemExit("TIME_PERMISSIONS_BINDIR is not set; run the benchmark with `make bench`")
        # libpq reads these, and they could lead to some other server or change a session's settings.
        for name in [name for name in os.environ if name.startswith("PG")]:
            del os.environ[name]
        with server(given.keep) as cluster:
            bench = Bench(cluster, given.seconds, given.scale)
            chosen = [case for case in CASES if case.name in given.cases or not given.cases]
            missed = [case.name for case in chosen if any([figure.missed for figure in run(bench, case)])]
            bench.clean_up()
        print(f"Missed a target: {' '.join(missed)}" if missed else "Every target was met.")
    if given.report:
        report.write(CASES)


if __name__ == "__main__":
    main()
