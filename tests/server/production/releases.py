"""A server that starts with the last release, which the file `earlier_commit` names, and then gets today's files."""

import os
import re
from pathlib import Path

import pytest

from harness import Cluster, Database

UPDATE = "ALTER EXTENSION time_permissions UPDATE"
NUMBERS = re.compile(
    r"^.*(?:binary_upgrade_(?:set_next|create_empty)|relfrozenxid|^\\(?:un)?restrict |^WHERE oid = ).*\n", re.M
)
PRIVILEGES = """
    WITH ours AS (SELECT oid FROM pg_namespace WHERE nspname IN ('time_permissions', 'time_permissions_rules')),
    objects (catalog, object, part, acl) AS (
        SELECT tableoid, oid, 0, coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace WHERE oid IN (TABLE ours)
        UNION ALL SELECT tableoid, oid, 0, coalesce(proacl, acldefault('f', proowner)) FROM pg_proc
            WHERE pronamespace IN (TABLE ours)
        UNION ALL SELECT tableoid, oid, 0, coalesce(typacl, acldefault('T', typowner)) FROM pg_type
            WHERE typnamespace IN (TABLE ours)
        UNION ALL SELECT tableoid, oid, 0, coalesce(relacl, acldefault('r', relowner)) FROM pg_class
            WHERE relnamespace IN (TABLE ours) AND relkind NOT IN ('i', 'c')
        UNION ALL SELECT c.tableoid, c.oid, attnum, attacl FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
            WHERE relnamespace IN (TABLE ours))
    SELECT concat_ws(' ', pg_describe_object(catalog, object, part), state,
        makeaclitem(grantee, grantor, privilege_type, is_grantable))
    FROM objects LEFT JOIN pg_init_privs ON (classoid, objoid, objsubid) = (catalog, object, part),
        LATERAL (VALUES ('has', acl), ('began with', initprivs)) states (state, items), aclexplode(items)
    ORDER BY 1
"""


def earlier_cluster():
    if not (earlier := os.environ.get("TIME_PERMISSIONS_EARLIER_BINDIR")):
        pytest.skip("needs a build of the last release, which `make test-all` stages")
    return Cluster(bindir=Path(earlier))


def install_todays_files(cluster):
    cluster.stop()
    cluster.bindir = Path(os.environ["TIME_PERMISSIONS_BINDIR"])
    cluster.start()


def copy_of(db):
    """A copy of the database, to be used in a `with`. The original loses its sessions."""
    copy = Database(db.cluster, extension=False)
    db.admin.close()
    copy.admin.close()
    with db.cluster.connect() as session:
        session.run(f"DROP DATABASE {copy.name} WITH (FORCE)")
        session.run(f"CREATE DATABASE {copy.name} TEMPLATE {db.name}")
    return copy


def dump(db, form, folder):
    path = folder / f"{db.name}.{form}"
    assert db.run("pg_dump", f"--format={form}", "--no-sync", "--file", path).stderr == ""
    return path


def restore(path, db, *options):
    if path.suffix == ".plain":
        result = db.run("psql", "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1", *options, "--file", path)
    else:
        result = db.run("pg_restore", *options, "--dbname", db.name, path)
    assert result.stderr == ""


def privileges(db):
    """Who may do what with the objects in the extension's schemas, and which of that a dump would leave out."""
    return db.admin.column(PRIVILEGES)


def definition(db):
    """Every object of the extension, with its privileges. Only a dump for pg_upgrade spells them out."""
    parts = ("--extension=time_permissions", "--schema=time_permissions")
    script = db.run("pg_dump", "--binary-upgrade", "--schema-only", *parts).stdout
    others = """
        SELECT concat_ws(' ', evtname, evtevent, evtfoid::regproc, evtenabled, evttags) FROM pg_event_trigger
        UNION ALL SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
            WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'time_permissions')
        UNION ALL SELECT concat_ws(' ', extversion, dumped::regclass, condition)
            FROM pg_extension, unnest(extconfig, extcondition) AS config (dumped, condition)
        ORDER BY 1
    """
    of_members = [line for line in privileges(db) if not line.startswith("function time_permissions_rules.")]
    return NUMBERS.sub("", script).splitlines() + db.admin.column(others) + of_members
