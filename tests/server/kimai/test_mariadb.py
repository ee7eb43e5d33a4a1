"""Follows the manual's import, from a MariaDB server of its own that holds the sample data in Kimai's types."""

import getpass
import os
import re
import shutil
import subprocess
from datetime import UTC, datetime

import pytest

from harness import Cluster, Database
from harness.cluster import SUPERUSER, wait_until

from .world import documented

pytestmark = pytest.mark.slow

TYPES = {
    "integer": "int",
    "bigint": "int unsigned",
    "boolean": "tinyint(1)",
    "numeric": "double",
    "text": "varchar(180)",
    "jsonb": "longtext",
    "bytea": "blob",
    "date": "date",
    "timestamp with time zone": "datetime",
}
COLUMNS = """SELECT column_name, data_type, is_nullable = 'NO', is_identity = 'YES', column_default
    FROM information_schema.columns WHERE table_name = %s ORDER BY ordinal_position"""
KEYS = (
    "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = %s::regclass AND contype IN ('p', 'u', 'f')"
)
AWKWARD_VALUES = r"""
    UPDATE kimai2_invoices SET created_at = date_trunc('second', created_at), total = 1234567.891234;
    UPDATE kimai2_customers_comments SET created_at = '2026-03-29 02:30+00', message = E'Jörg''s "😀"\t\\N\n';
    UPDATE kimai2_projects_comments SET created_at = '2026-10-25 02:30+00', message = '';
    UPDATE kimai2_customers SET contact = 'Ms Roth'"""
LOCAL_YAML = "kimai:\n    permissions:\n        roles:\n            ROLE_USER: ['!delete_own_timesheet']\n"


@pytest.fixture
def mariadb(tmp_path_factory):
    """The socket of a server that has no port."""
    path = os.environ["PATH"] + ":/usr/sbin"
    programs = [shutil.which(name, path=path) for name in ("mariadb-install-db", "mariadbd", "mariadb", "pgloader")]
    if not all(programs):
        pytest.skip("needs MariaDB and pgloader, which `make test-all` installs")
    folder = tmp_path_factory.mktemp("mariadb")
    options = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=4M"]
    subprocess.run([programs[0], *options, "--auth-root-authentication-method=normal"], check=True, capture_output=True)
    options += [
        f"--socket={folder}/socket",
        "--skip-networking",
        f"--user={getpass.getuser()}",
        f"--log-error={folder}/log",
    ]
    with subprocess.Popen([programs[1], *options]) as server:
        try:
            wait_until((folder / "socket").exists, "MariaDB listens")
            yield folder / "socket"
        finally:
            server.kill()


def literal(value):
    if isinstance(value, datetime):
        return f"'{value.astimezone(UTC):%Y-%m-%d %H:%M:%S}'"
    if isinstance(value, bool) or value is None:
        return {True: "1", False: "0", None: "NULL"}[value]
    return f"CONVERT(x'{str(value).encode().hex()}' USING utf8mb4)"


def as_in_kimai(session, table):
    """Statements that make the table in MariaDB, with its rows. Like Kimai's, it has no default for rate."""
    parts = []
    for name, kind, required, generated, default in session.rows(COLUMNS, [table]):
        clauses = " NOT NULL" * required + " AUTO_INCREMENT" * generated
        parts.append(f"`{name}` {TYPES[kind]}{clauses}" + f" DEFAULT {default}" * (default in ("true", "false")))
    parts += [key.replace('"', "`") for key in session.column(KEYS, [table])]
    yield f"CREATE TABLE {table} ({', '.join(parts)});"
    for row in session.rows(f"TABLE {table}"):
        yield f"INSERT INTO {table} VALUES ({', '.join(map(literal, row))});"


def test_the_manuals_import_keeps_the_data_and_enforces_the_rules(mariadb, tmp_path):
    with Cluster({"timezone": "Europe/Vienna"}) as cluster, Database(cluster) as original:
        original.admin.run("SELECT time_permissions.install_preset('kimai', sample_data => true);" + AWKWARD_VALUES)
        tables = original.admin.column("SELECT relname FROM pg_class WHERE relkind = 'r' AND relname ~ '^kimai2_'")
        script = ["CREATE DATABASE kimai CHARACTER SET utf8mb4; USE kimai; SET foreign_key_checks = 0;"]
        script += [statement for table in tables for statement in as_in_kimai(original.admin, table)]
        client = ["mariadb", "--no-defaults", f"--socket={mariadb}", "--user=root"]
        subprocess.run(client, input="\n".join(script), text=True, check=True)

        (load,), (commands,) = (documented("Import an existing Kimai", language) for language in ("pgloader", "sh"))
        load, addresses = re.subn(r"mysql://\S+", f"mysql://root@unix:{mariadb}:/kimai", load)
        load, more = re.subn(
            r"postgresql://\S+", f"postgresql://{SUPERUSER}@unix:{cluster.host}:{cluster.port}/kimai", load
        )
        assert (addresses, more) == (1, 1)
        (tmp_path / "kimai.load").write_text(load)
        (tmp_path / "local.yaml").write_text(LOCAL_YAML)
        environment = {"PATH": f"{cluster.bindir}:{os.environ['PATH']}", "HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
        environment |= {"PGHOST": cluster.host, "PGPORT": str(cluster.port), "PGUSER": SUPERUSER}
        subprocess.run(["bash", "-ec", commands], cwd=tmp_path, env=environment, check=True)

        role, own_app = original.app_role, original.app()
        with cluster.connect("kimai") as admin, cluster.connect("kimai", role) as app:
            admin.run(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role}")
            admin.run(f"GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}")
            for user in range(9):
                sessions = (own_app.become(user), app.become(user)) if user else (original.admin, admin)
                for table in tables:
                    expected, found = (
                        session.column(f"SELECT to_jsonb(t) FROM {table} t ORDER BY 1") for session in sessions
                    )
                    assert found == expected, (user, table)

            sheet = app.become(4).value(
                """INSERT INTO kimai2_timesheet
                    ("user", project_id, activity_id, start_time, end_time, timezone, category, rate, modified_at)
                VALUES (4, 1, 1, now() - interval '2 hours', now(), 'UTC', 'work', 1, now()) RETURNING id"""
            )
            assert app.become(3).value("SELECT rate FROM kimai2_timesheet WHERE id = %s", [sheet]) == 180
            app.become(4).refused("DELETE FROM kimai2_timesheet WHERE id = %s", params=[sheet])
            assert app.become(1).run("DELETE FROM kimai2_roles WHERE name = 'ROLE_ACCOUNTANT'") == 1
            assert app.become(7).value("SELECT time_permissions.current_roles()") == ["ROLE_USER"]
            assert admin.value("SELECT count(*) FROM kimai2_roles_permissions") == 0
        original.admin.run("DROP DATABASE kimai WITH (FORCE)")
