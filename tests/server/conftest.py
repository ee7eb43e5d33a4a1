"""Fixtures for tests against a real server.

`make test` stages a private copy of PostgreSQL with the extension in it, and names its bin folder in
TIME_PERMISSIONS_BINDIR. Each pytest process starts one `cluster` from it, with the library preloaded.

    def test_a_user_sees_only_their_own_notes(db):       # a fresh database with the extension
        db.admin.run("CREATE TABLE ...")                 # a superuser, whom no rule binds
        db.apply(POLICY)                                 # YAML text or a dict
        ann = db.as_user(1)                              # a login that is not exempt
        assert ann.column("SELECT id FROM note") == [1]
        assert "Note" in ann.refused("DELETE FROM note").message_primary

`module_db` is one database for a whole module. A test that needs other settings, a restart or a standby makes its own
server: `with Cluster({"work_mem": "1MB"}) as cluster, Database(cluster) as db`, both from `harness`.
A test fails if a server process crashes while it runs. Mark a test `slow` to leave it to `make test-all`.
"""

import os
from pathlib import Path

import pytest

from harness import REPOSITORY, Cluster, Database


def pytest_sessionstart():
    if "TIME_PERMISSIONS_BINDIR" not in os.environ:
        raise pytest.UsageError("TIME_PERMISSIONS_BINDIR is not set; run the tests with `make test`")
    # libpq reads these, and they could lead a test to some other server.
    for name in [name for name in os.environ if name.startswith("PG")]:
        del os.environ[name]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    finally:
        crashed = {cluster: lines for cluster in Cluster.live if (lines := cluster.new_crashes())}
        for cluster in crashed:
            if cluster.running:
                cluster.wait_until_ready()
            cluster.new_crashes()
        if crashed:
            pytest.fail("\n".join(["a server process crashed:", *(cluster.log()[-4000:] for cluster in crashed)]))


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def db(cluster):
    with Database(cluster) as database:
        yield database


@pytest.fixture(scope="module")
def module_db(cluster):
    with Database(cluster) as database:
        yield database


@pytest.fixture(scope="session")
def upgrade_bindirs():
    """The staged bin folders of this major version and of a later one, which pg_upgrade can take it to."""
    older, newer = (os.environ.get(f"TIME_PERMISSIONS_{which}_BINDIR") for which in ("OLDER", "NEWER"))
    if not (older and newer):
        pytest.skip("needs a later major version, which `make test-all` stages")
    return Path(older), Path(newer)


@pytest.fixture(scope="session")
def shared():
    """Third-party documents and cases, kept beside the checkout and never in it."""
    folder = REPOSITORY.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder
