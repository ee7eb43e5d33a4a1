"""Keeps the figures of each case's latest run, and writes them into the docs."""

import json
import os
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

from bench import Bench, Case, Figure
from harness import REPOSITORY

RESULTS = REPOSITORY / "target" / "bench.json"
PAGE = REPOSITORY / "docs" / "performance.md"
CHART = PAGE.with_suffix(".svg")
README = REPOSITORY / "README.md"
END = "<!-- figures: end -->"
CHART_TITLE = "Query time as a multiple of the user's own WHERE clause (geometric mean)"


def measured(figure: Figure) -> str:
    return f"{figure.value:.{2 if figure.value < 10 else 1}f} {figure.unit}"


def target(figure: Figure) -> str:
    if figure.target is None:
        return ""
    return f"≤ {figure.target:g} {figure.unit}" + (", missed" if figure.missed else "")


def machine(bench: Bench) -> str:
    models = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    processor = models[0] if models else platform.machine()
    return f"PostgreSQL {bench.cluster.major} on {os.cpu_count()} cores ({processor}) with {gigabytes:.0f} GB of memory"


def load() -> dict[str, Any]:
    return dict(json.loads(RESULTS.read_text())) if RESULTS.exists() else {}


def save(bench: Bench, case: Case, figures: Sequence[Figure]) -> None:
    run = {"machine": machine(bench), "scale": bench.scale, "figures": [asdict(figure) for figure in figures]}
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps(load() | {case.name: run}, indent=1))


def write(cases: Sequence[Case]) -> None:
    results = load()
    if missing := [case.name for case in cases if case.name not in results]:
        raise SystemExit(f"{RESULTS} has no figures yet for: {' '.join(missing)}")
    runs = {case.name: results[case.name] for case in cases}
    figures = {name: [Figure(**fields) for fields in run["figures"]] for name, run in runs.items()}
    machines = "; ".join(sorted({run["machine"] for run in runs.values()}))
    tables = {name: table(name, figures[name], run["scale"]) for name, run in runs.items()}
    page = filled(PAGE, {"machine": [f"Measured by `make bench` with {machines}."], **tables})
    readme = filled(README, {"headline": headline(figures["read"], figures["write"])})
    bars = {figure.bar: figure.value for case in figures.values() for figure in case if figure.bar}
    PAGE.write_text(page, "utf-8")
    README.write_text(readme, "utf-8")
    CHART.write_text(chart({"the user's own WHERE clause": 1.0} | bars))


def filled(page: Path, parts: Mapping[str, Sequence[str]]) -> str:
    """The page's text, with each part between the comments that mark its place."""
    text = page.read_text("utf-8")
    for name, lines in parts.items():
        begin = f"<!-- figures: {name} -->"
        before, _, rest = text.partition(begin)
        _, found, after = rest.partition(END)
        if not found:
            raise SystemExit(f"{page} lacks the lines {begin} and {END}")
        text = "\n".join([before + begin, *lines, END + after])
    return text


def rows(figures: Sequence[Figure]) -> dict[str, dict[str, Figure]]:
    """A figure labelled `row: column` shares its row with others. A row that is in the chart goes by its name there."""
    grouped: dict[str, dict[str, Figure]] = {}
    for figure in figures:
        row, _, column = figure.label.partition(": ")
        grouped.setdefault(row, {})[column.capitalize() or "Measured"] = figure
    return {next(iter(columns.values())).bar or row: columns for row, columns in grouped.items()}


def table(name: str, figures: Sequence[Figure], scale: float) -> list[str]:
    grouped = rows(figures)
    columns = list(dict.fromkeys(column for row in grouped.values() for column in row))
    corner = f"`{name}`" + (f" at scale {scale:g}" if scale != 1 else "")
    lines = [
        f"| {corner} |" + "".join(f" {column} | Target |" for column in columns),
        "|---|" + "--:|---|" * len(columns),
    ]
    for label, row in grouped.items():
        values = [
            f" {measured(row[column])} | {target(row[column])} |" if column in row else " | |" for column in columns
        ]
        lines.append(f"| {label} |" + "".join(values))
    return lines


def headline(reads: Sequence[Figure], writes: Sequence[Figure]) -> list[str]:
    suffix = " (simple)"
    simple = {
        label.removesuffix(suffix): [*row.values()] for label, row in rows(reads).items() if label.endswith(suffix)
    }
    lines = ["| RLS policy | Geometric mean | Worst query |", "|---|--:|--:|"]
    for label, (mean, worst) in sorted(simple.items(), key=lambda row: row[1][0].value):
        lines.append(f"| {label} | {measured(mean)} | {measured(worst)} |")
    ratios = [figure.value for figure in writes]
    return [*lines, "", f"Writes take {min(ratios):.2f} to {max(ratios):.2f} times as long as on an unprotected table."]


def chart(bars: dict[str, float]) -> str:
    left, top, longest, pitch = 340, 44, 340, 26
    width, height = left + longest + 70, top + pitch * len(bars) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
        ' role="img" font-family="sans-serif" font-size="13" fill="#1f2328">',
        f"<title>{escape(CHART_TITLE)}</title>",
        f'<rect width="{width}" height="{height}" rx="6" fill="#ffffff"/>',
        f'<text x="16" y="26" font-weight="bold">{escape(CHART_TITLE)}</text>',
    ]
    for row, (label, value) in enumerate(sorted(bars.items(), key=lambda bar: bar[1])):
        y, length = top + row * pitch, round(longest * value / max(bars.values()))
        colour = "#0969da" if label.startswith("time_permissions") else "#afb8c1"
        parts += [
            f'<text x="{left - 10}" y="{y + 14}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{left}" y="{y}" width="{length}" height="18" fill="{colour}"/>',
            f'<text x="{left + length + 6}" y="{y + 14}">{value:.2f}</text>',
        ]
    return "\n".join([*parts, "</svg>", ""])
