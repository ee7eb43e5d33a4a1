import pytest

from . import notes as the_notes


@pytest.fixture
def notes(db):
    return the_notes.install(db)


@pytest.fixture
def app(db):
    return db.connect(db.app_role)
