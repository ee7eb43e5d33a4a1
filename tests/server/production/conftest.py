import pytest

from . import firm as the_firm


@pytest.fixture
def firm(db):
    return the_firm.install(db)


@pytest.fixture
def partitioned_firm(db):
    return the_firm.install(db, the_firm.PARTITIONED)
