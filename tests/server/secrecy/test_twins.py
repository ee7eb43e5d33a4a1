"""`TIME_PERMISSIONS_SEEDS=500` runs that many seeds, and `TIME_PERMISSIONS_SEEDS=17-17` only one."""

from itertools import islice
from random import Random

import pytest

from reference.trial import seeds

from .case import Case, Step, Transaction, cases, tour, transaction, world_of
from .disturbances import Change
from .oracles import breaches
from .script import script
from .settings import Setting
from .trial import server_for_twins, trial
from .world import KEYS, SOURCES, World

CASES_FOR_A_SEED = 5
PLAIN = World("table", "plain", analyzed=False)


def is_mistake(answer):
    """A statement that is misspelt, or that names what does not exist, would keep any secret."""
    return answer.error and answer.sqlstate != "42501" and answer.sqlstate.startswith(("08", "26", "3F", "42", "XX"))


def checked(twins, case, seed):
    """Returns each step with its answer on the first twin."""
    heard = twins.run(case)
    for breach in breaches(twins.world, case.steps, *heard):
        pytest.fail(twins.shrink(case, breach).report(seed), pytrace=False)
    return [(step, each.answer) for step, each in zip(case.steps, heard[0], strict=True)]


@pytest.mark.parametrize("seed", seeds(quick=len(SOURCES), slow=3 * len(SOURCES)))
def test_the_twins_tell_ann_the_same(server, settings, seed):
    with trial(server, world_of(seed)) as twins:
        for step, answer in checked(twins, tour(seed), seed):
            assert not is_mistake(answer), (step, answer)
            assert not step.gives_keys or answer.sqlstate in (None, "25P02"), (step, answer)
        for case in islice(cases(seed, settings), CASES_FOR_A_SEED):
            checked(twins, case, seed)


def test_the_settings_include_those_of_libraries_and_of_the_connection(settings):
    assert len(settings.values) > 130
    assert {"TimeZone", "search_path", "ignore_system_indexes", "postgres_fdw.application_name"} < set(settings.values)
    assert "too_many_rows" in settings.values["plpgsql.extra_warnings"]
    assert "time_permissions.user_id" not in settings.values


def test_each_oracle_notices_what_it_is_for(server):
    def failing(step):
        return {
            breach.oracle for breach in twins.breaches(Case(transactions=(Transaction("READ COMMITTED", (step,)),)))
        }

    with trial(server, PLAIN) as twins:
        for twin in twins.twins:
            twin.db.admin.run("CREATE VIEW leaky AS TABLE doc; GRANT SELECT ON leaky TO PUBLIC")
            twin.db.amend("trusted_views: [public.leaky]")
        assert failing(Step("SELECT secret FROM leaky WHERE id = 1")) == set()
        assert failing(Step("SELECT left(secret, 6) FROM leaky WHERE id = 2")) == {"mark"}
        assert failing(Step("SELECT id FROM leaky WHERE id < 7", gives_keys=True)) == {"keys"}
        assert failing(Step("SELECT rate > 20 FROM leaky WHERE id = 2")) == {"twins"}
        assert failing(Step("SELECT 1 / (rate - 5) FROM leaky WHERE id = 2")) == {"twins"}
        assert failing(Step("SELECT mine.spy(rate) FROM leaky WHERE id = 2")) == {"twins"}


@pytest.mark.slow
def test_the_printed_script_runs():
    revoke = Change("delete", "DELETE FROM share WHERE project = 6", "before", revokes=True)
    steps = (Step("SHOW DateStyle"), Step("SELECT count(*) || ' left' FROM doc", change=revoke))
    case = Case(
        settings=(Setting("DateStyle", "SQL, DMY", "connection"),),
        transactions=(transaction(Random(1), "lock"), Transaction("READ COMMITTED", steps)),
    )
    with server_for_twins() as cluster:
        text = script(World("sql set", "sharded", analyzed=True), case)
        output = cluster.run("psql", "-XAt", "-v", "ON_ERROR_STOP=1", input=text).stdout
    assert output.count(f"SQL, DMY\n{len(KEYS) - 1} left\n") == 2
