"""An updated installation equals a fresh one. The file `earlier_commit` names the release to update from."""

import os
import re
from pathlib import Path

import pytest

from harness import Cluster, Database

from .firm import export, reapply
from .history import History

NUMBERS = re.compile(
    r"^.*(?:binary_upgrade_(?:set_next|create_empty)|relfrozenxid|^\\(?:un)?restrict |^WHERE oid = ).*\n", re.M
)


def definition(db):
    """Every object of the extension, with its privileges. Only a dump for pg_upgrade spells them out."""
    parts = ("--extension=time_permissions", "--schema=time_permissions")
    dump = db.run("pg_dump", "--binary-upgrade", "--schema-only", *parts).stdout
    others = """
        SELECT concat_ws(' ', evtname, evtevent, evtfoid::regproc, evtenabled, evttags) FROM pg_event_trigger
        UNION ALL SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
            WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'time_permissions')
        UNION ALL SELECT concat_ws(' ', extversion, dumped::regclass, condition)
            FROM pg_extension, unnest(extconfig, extcondition) AS config (dumped, condition)
        ORDER BY 1
    """
    return NUMBERS.sub("", dump).splitlines() + db.admin.column(others)


@pytest.mark.parametrize(
    "difference",
    [
        "ALTER FUNCTION time_permissions.export COST 7",
        "GRANT EXECUTE ON FUNCTION time_permissions.export TO PUBLIC",
        "ALTER EXTENSION time_permissions DROP FUNCTION time_permissions.export",
    ],
)
def test_the_comparison_notices_a_difference(db, difference):
    with Database(db.cluster, extension=False) as fresh:
        fresh.admin.run("CREATE EXTENSION time_permissions")
        assert definition(db) == definition(fresh)
        db.admin.run(difference)
        assert definition(db) != definition(fresh)


@pytest.mark.slow
def test_an_update_from_the_earlier_commit(db):
    if not (earlier := os.environ.get("TIME_PERMISSIONS_EARLIER_BINDIR")):
        pytest.skip("needs a build of the earlier commit, which `make test-all` stages")
    with Cluster(bindir=Path(earlier)) as cluster:
        old = Database(cluster)
        history = History.make(old)
        cluster.stop()
        cluster.bindir = db.cluster.bindir
        cluster.start()
        old.admin.close()

        old.admin.run("ALTER EXTENSION time_permissions UPDATE")
        assert definition(old) == definition(db)
        history.assert_enforced_in(cluster, old.name)
        reapply(old.admin)
        assert export(old.admin) == history.policy
        history.assert_changeable_in(cluster, old.name)
