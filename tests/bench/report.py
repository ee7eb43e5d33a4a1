"""Keeps the figures of each case's latest run, and writes them into the docs."""

import json
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

from bench import Bench, Case, Figure
from harness import REPOSITORY

RESULTS = REPOSITORY / "target" / "bench.json"
PAGE = REPOSITORY / "docs" / "performance.md"
CHART = PAGE.with_suffix(".svg")
BEGIN, END = "<!-- figures: begin -->", "<!-- figures: end -->"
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
    machines = sorted({results[case.name]["machine"] for case in cases})
    lines = [f"![{CHART_TITLE}]({CHART.name})", "", f"Measured by `make bench` with {'; '.join(machines)}.", ""]
    lines += ["| Case | Figure | Measured | Target |", "|---|---|--:|---|"]
    bars = {"the user's own WHERE clause": 1.0}
    for case in cases:
        run = results[case.name]
        heading = f"`{case.name}`: {case.title}" + (f" (at scale {run['scale']:g})" if run["scale"] != 1 else "")
        for figure in (Figure(**fields) for fields in run["figures"]):
            lines.append(f"| {heading} | {figure.label} | {measured(figure)} | {target(figure)} |")
            heading = ""
            if figure.bar:
                bars[figure.bar] = figure.value
    before, _, rest = PAGE.read_text().partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise SystemExit(f"{PAGE} lacks the lines {BEGIN} and {END}")
    PAGE.write_text("\n".join([before + BEGIN, *lines, END + after]))
    CHART.write_text(chart(bars))


def chart(bars: dict[str, float]) -> str:
    left, top, longest, pitch = 310, 44, 340, 26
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
