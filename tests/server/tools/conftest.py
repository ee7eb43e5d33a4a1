import pytest

from .office import set_up


@pytest.fixture(scope="module")
def office(module_db):
    return set_up(module_db)
