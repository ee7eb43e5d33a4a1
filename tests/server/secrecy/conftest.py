import pytest

from .settings import settings_of
from .trial import server_for_twins


@pytest.fixture(scope="module")
def server():
    with server_for_twins() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def settings(server):
    return settings_of(server)
