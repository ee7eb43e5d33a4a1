"""Dumps, restores and pg_upgrade lose nothing."""

import pytest

from harness import Cluster, Database

from .firm import ANN, BOB, PARTITIONED, RATES, SEEN, mapped_login
from .history import History, stored_rows

PSQL = ("psql", "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1")
# pg_restore --clean cannot drop the primary key of a partition, with or without this extension.
KEYLESS = PARTITIONED + "ALTER TABLE timesheet DROP CONSTRAINT timesheet_pkey"


@pytest.fixture(scope="module")
def history(module_db):
    return History.make(module_db)


def run_quietly(where, *command, **options):
    result = where.run(*command, **options)
    assert result.stderr == ""
    return result.stdout


def test_a_plain_dump(module_db, history):
    with Database(module_db.cluster, extension=False) as copy:
        run_quietly(copy, *PSQL, input=run_quietly(module_db, "pg_dump"))
        history.assert_whole_in(copy.cluster, copy.name)


@pytest.mark.parametrize("option", ["--jobs=4", "--single-transaction"])
def test_a_parallel_dump(module_db, history, tmp_path, option):
    run_quietly(module_db, "pg_dump", "--format=directory", "--jobs=2", "--no-sync", "--file", tmp_path / "dump")
    with Database(module_db.cluster, extension=False) as copy:
        run_quietly(copy, "pg_restore", option, "--dbname", copy.name, tmp_path / "dump")
        history.assert_whole_in(copy.cluster, copy.name)


def test_a_restore_that_cleans_first(db, tmp_path):
    history = History.make(db, KEYLESS)
    run_quietly(db, "pg_dump", "--format=custom", "--no-sync", "--file", tmp_path / "dump")
    db.admin.run(f"DELETE FROM timesheet; SELECT time_permissions.map_login('{history.analyst}', NULL::text)")
    run_quietly(db, "pg_restore", "--clean", "--if-exists", "--dbname", db.name, tmp_path / "dump")
    history.assert_whole_in(db.cluster, db.name)


def test_a_restore_over_a_later_policy(db, tmp_path):
    history = History.make(db, KEYLESS)
    run_quietly(db, "pg_dump", "--format=custom", "--no-sync", "--file", tmp_path / "dump")
    db.amend("entities: {Timesheet: {permissions: {Long: {access: [read], when: Current.Project.Name = 'Tunnel'}}}}")
    db.admin.run("DROP EXTENSION time_permissions CASCADE")
    run_quietly(db, "pg_restore", "--clean", "--if-exists", "--dbname", db.name, tmp_path / "dump")
    history.assert_whole_in(db.cluster, db.name)


def test_a_database_copied_as_a_template(db):
    history = History.make(db)
    db.admin.close()
    with db.cluster.connect() as session:
        session.run(f"CREATE DATABASE {db.name}_copy TEMPLATE {db.name}")
        try:
            history.assert_whole_in(db.cluster, f"{db.name}_copy")
        finally:
            session.run(f"DROP DATABASE {db.name}_copy WITH (FORCE)")


def test_a_table_restored_without_its_policies_is_not_open(module_db, history, tmp_path):
    run_quietly(module_db, "pg_dump", "--format=custom", "--no-sync", "--file", tmp_path / "dump")
    entries = module_db.run("pg_restore", "--list", tmp_path / "dump").stdout.splitlines()
    (tmp_path / "list").write_text("\n".join(line for line in entries if " time_permissions_read " not in line))
    with Database(module_db.cluster, extension=False) as copy:
        copy.run("pg_restore", "--use-list", tmp_path / "list", "--dbname", copy.name, tmp_path / "dump")
        app = copy.connect(history.app).become(ANN)
        app.refused(RATES, "55000")
        copy.admin.run("SELECT time_permissions.apply(time_permissions.export())")
        assert app.rows(RATES) == SEEN[ANN]


@pytest.mark.parametrize("arguments", [[], ["--table=timesheet"], ["--table=timesheet", "--inserts"]])
def test_a_dump_by_a_bound_role_fails(firm, arguments):
    reader = mapped_login(firm, "reader", BOB, "IN ROLE pg_read_all_data")
    dump = firm.run("pg_dump", *arguments, user=reader, check=False)
    assert dump.returncode != 0
    assert "row-level security" in dump.stderr


def test_a_dump_by_the_tables_owner_fails(firm):
    owner = mapped_login(firm, "owner", BOB)
    firm.admin.run(f"ALTER TABLE timesheet OWNER TO {owner}")
    dump = firm.run("pg_dump", "--table=timesheet", user=owner, check=False)
    assert dump.returncode != 0
    assert "row-level security" in dump.stderr


def test_a_backup_role_need_not_be_a_superuser(module_db, history):
    backup = module_db.role("backup", "BYPASSRLS IN ROLE pg_read_all_data")
    with Database(module_db.cluster, extension=False) as copy:
        run_quietly(copy, *PSQL, input=run_quietly(module_db, "pg_dump", user=backup))
        history.assert_whole_in(copy.cluster, copy.name)


@pytest.mark.slow
def test_a_whole_server_moves_to_one_where_roles_have_other_numbers():
    with Cluster() as old, Cluster() as new, new.connect() as session:
        db = Database(old)
        history = History.make(db)
        mappings = history.rows["time_permissions.login_mapping"]
        db.admin.run(f"DROP OWNED BY {mapped_login(db, 'leaver', ANN)}; DROP ROLE {db.role_name('leaver')}")
        history.rows = stored_rows(db.admin)
        history.rows["time_permissions.login_mapping"] = mappings
        session.run("; ".join(f"CREATE ROLE early_{n}" for n in range(1000)))
        script = run_quietly(old, "pg_dumpall").replace("CREATE ROLE postgres;\n", "")
        run_quietly(new, *PSQL, input=script)
        history.assert_whole_in(new, db.name)
        with new.connect(db.name) as admin:
            asked = "; ".join(f"SET ROLE early_{n}; SELECT time_permissions.current_user_id()" for n in range(1000))
            assert {result.fetchone() for result in admin.execute(asked).results() if result.description} == {(None,)}


@pytest.mark.slow
def test_pg_upgrade(upgrade_bindirs):
    older_bindir, newer_bindir = upgrade_bindirs
    with Cluster(bindir=older_bindir) as old:
        db = Database(old)
        history = History.make(db)
        old.stop()
        # Both servers need the same choice of checksums, whose default has changed.
        new = Cluster(bindir=newer_bindir, initdb_options=["--no-data-checksums"])
        try:
            new.initdb()
            upgrade = new.run_as_server(
                "pg_upgrade",
                *("--old-bindir", old.bindir, "--old-datadir", old.data, "--new-datadir", new.data),
                *("--new-options", "-c shared_preload_libraries=time_permissions", "--no-sync"),
                *("--socketdir", new.folder),
                check=False,
            )
            logs = new.data.glob("pg_upgrade_output.d/*/log/pg_upgrade_dump_*.log")
            assert upgrade.returncode == 0, upgrade.stdout[-500:] + "".join(log.read_text()[-2500:] for log in logs)
            new.start()
            assert new.major > old.major
            history.assert_whole_in(new, db.name)
        finally:
            new.close()
