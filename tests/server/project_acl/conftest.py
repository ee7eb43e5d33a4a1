import pytest
from acl_world import ORGANISATION, World


@pytest.fixture(scope="module")
def installed(module_db):
    module_db.admin.run("SELECT time_permissions.install_preset('project_acl')")
    return World(module_db)


@pytest.fixture
def world(installed):
    installed.clear()
    installed.admin.run(ORGANISATION)
    return installed
