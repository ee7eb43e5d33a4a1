"""The generator finds the leaks that release 0.1.0 is known to have."""

import os
from itertools import islice
from pathlib import Path

import pytest

from .case import cases, tour, world_of
from .settings import settings_of
from .trial import server_for_twins, trial

ENOUGH = 5


def fault_of(finding):
    """Names the fault by what is left of the case once it has been shrunk."""
    world, case, route = finding.world, finding.case, finding.breach.step.route
    if case.changes:
        name = case.changes[0].name
        return {
            "reload": "a reloaded table looks empty",
            "rewrite": "a reloaded table looks empty",
            "pending detach": "a cached result outlives a detach",
        }.get(name)
    if case.decoys:
        return "a view's function finds the caller's objects" if world.source.startswith("view over") else None
    if case.settings:
        printing = any(setting.name == "plpgsql.print_strict_params" for setting in case.settings)
        return "PL/pgSQL prints its variables" if printing else None
    if world.layout == "sharded" and route in ("unread with", "action against a constraint", "deferred constraint"):
        return "a shard's error shows the row"
    return {
        "cursor left by an action": "an action's cursor is readable",
        "loop of an action": "an action's cursor is readable",
        "read after an action": "an action's plan is used again",
        "action against a check option": "a check option shows the row",
        "cascade to own rule": "a cascade's rewrite rule sees all rows",
    }.get(route)


def findings(cluster, settings, seed):
    with trial(cluster, world_of(seed)) as twins:
        for case in [tour(seed), *islice(cases(seed, settings), 10)]:
            first_of_route = {breach.step.route: breach for breach in reversed(twins.breaches(case))}
            yield from (twins.shrink(case, breach) for breach in first_of_route.values())


@pytest.mark.slow
def test_known_faults_of_the_first_release_are_found():
    if not (earlier := os.environ.get("TIME_PERMISSIONS_EARLIER_BINDIR")):
        pytest.skip("needs a build of the earlier commit, which `make test-all` stages")
    found = set()
    with server_for_twins(Path(earlier)) as cluster:
        with cluster.connect() as session:
            version = "SELECT default_version FROM pg_available_extensions WHERE name = 'time_permissions'"
            if session.value(version) != "0.1.0":
                pytest.skip("the earlier commit is no longer release 0.1.0")
        settings = settings_of(cluster)
        for seed in range(1, 11):
            found |= {fault_of(finding) for finding in findings(cluster, settings, seed)} - {None}
            if len(found) >= ENOUGH:
                break
    assert len(found) >= ENOUGH, found
