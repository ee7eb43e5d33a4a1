import pytest

from harness import Database

from .world import Firm


@pytest.fixture(scope="package")
def installed(cluster):
    with Database(cluster) as database:
        database.admin.run("SELECT time_permissions.install_preset('kimai')")
        database.grant_tables(database.app_role)
        yield Firm(database.admin, database.app_role)


@pytest.fixture
def firm(installed):
    """The preset's tables with a small firm in them. What a test changes is undone."""
    with installed.session.rolled_back():
        yield installed
