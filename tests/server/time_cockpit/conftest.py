import pytest

from harness import Database

from .firm import Firm, load


@pytest.fixture(scope="package")
def firm_db(cluster):
    with Database(cluster) as db:
        db.admin.run("SELECT time_permissions.install_preset('time_cockpit')")
        load(db.admin)
        db.grant_tables(db.app_role)
        yield db


@pytest.fixture
def firm(firm_db):
    """The firm of firm.py. Whatever a test changes is undone."""
    with firm_db.admin.rolled_back():
        yield Firm(firm_db, firm_db.admin)
