"""Tables whose rows another extension or an unknown access method controls."""

import pytest

from harness import Cluster, Database

UNSUPPORTED = "0A000"
TABLES = """
    CREATE TABLE person (id int PRIMARY KEY);
    CREATE TABLE banned (id int NOT NULL);
    CREATE TABLE note (id int NOT NULL, person_id int, body text);
    CREATE TABLE journal (id int NOT NULL);
    INSERT INTO person VALUES (1), (2), (3);
    INSERT INTO banned VALUES (3);
    INSERT INTO note SELECT id, id, 'of ' || id FROM person;
    CREATE VIEW outcast AS TABLE banned;
    CREATE FUNCTION atomic_ids() RETURNS SETOF int STABLE BEGIN ATOMIC TABLE outcast; END;
    CREATE FUNCTION opaque_ids() RETURNS SETOF int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE banned; END';
    CREATE FUNCTION numbers() RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT id + 10 FROM journal';
    CREATE FUNCTION record(jsonb) RETURNS jsonb LANGUAGE sql AS 'INSERT INTO journal VALUES (1); SELECT $1';
"""
ROUTES = {
    "table": "From B In Banned Select B.Id",
    "view": "From B In Outcast Select B.Id",
    "atomic function": {"sql": "SELECT * FROM atomic_ids()"},
    "opaque function": {"sql": "SELECT * FROM opaque_ids()"},
}
USES = ["TABLE note", "COPY note TO STDOUT", "DELETE FROM note", "INSERT INTO note VALUES (9, 1)"]
FINDINGS = "SELECT object FROM time_permissions.lint() WHERE code = 'unsupported_table'"
OTHER_METHOD = "CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;"
# The real extensions also invalidate the table, which here ALTER TABLE does.
STAND_INS = {
    "access method": OTHER_METHOD + "ALTER TABLE {0} SET ACCESS METHOD other",
    "dependency": """
        INSERT INTO pg_depend
        SELECT 'pg_class'::regclass, '{0}'::regclass, 0, tableoid, oid, 0, 'n' FROM pg_extension
        WHERE extname = 'plpgsql';
        ALTER TABLE {0} SET (fillfactor = 99)""",
    "catalog of Citus": """
        SET allow_system_table_mods = on;
        CREATE TABLE pg_catalog.pg_dist_partition AS SELECT '{0}'::regclass AS logicalrelid;
        ALTER TABLE {0} SET (fillfactor = 99)""",
    "catalog of TimescaleDB": """
        CREATE SCHEMA _timescaledb_catalog;
        CREATE TABLE _timescaledb_catalog.hypertable (id, schema_name, table_name)
            AS SELECT 1, 'public'::name, '{0}'::name;
        ALTER TABLE {0} SET (fillfactor = 99)""",
}
REAL = {
    "citus": {
        "distributed": "SELECT create_distributed_table('{0}', 'id', shard_count => 2)",
        "reference": "SELECT create_reference_table('{0}')",
    },
    "timescaledb": {"hypertable": "SELECT create_hypertable('{0}', by_range('id', 2), migrate_data => true)"},
}


def policy(route="table"):
    own = "Current.PersonId = Environment.CurrentUser.Id And Environment.CurrentUser.Id Not In Set('Banned')"
    return {
        "version": 1,
        "users": "Person",
        "sets": {"Banned": ROUTES[route]},
        "actions": {"Record": {"when": "True", "function": "public.record"}},
        "entities": {"Note": {"key": ["Id"], "permissions": {"Own": {"access": ["read", "write"], "when": own}}}},
    }


def cluster_with(cluster, extension):
    if not cluster.has_extension(extension):
        pytest.skip(f"{extension} is not installed")
    server = Cluster({"shared_preload_libraries": f"{extension},time_permissions", "max_prepared_transactions": 20})
    # Each server is reached through its own socket, and reports to nobody.
    server.settings |= {
        "citus.local_hostname": server.host,
        "citus.enable_statistics_collection": "off",
        "citus.enable_unsafe_triggers": "on",
        "timescaledb.telemetry_level": "off",
    }
    return server


def add_extension(db, extension):
    db.admin.run(f"CREATE EXTENSION time_permissions; CREATE EXTENSION {extension}")
    if extension == "citus":
        address = [db.cluster.host, db.cluster.port]
        db.admin.run("SELECT citus_set_coordinator_host(%s, %s)", address)
        db.admin.run("SELECT citus_set_node_property(%s, %s, 'shouldhaveshards', true)", address)


@pytest.fixture(params=[*STAND_INS, *(pytest.param(kind, marks=pytest.mark.slow) for r in REAL.values() for kind in r)])
def converting(request, cluster):
    """A database, and the statement that takes one of its tables out of PostgreSQL's hands."""
    if request.param in STAND_INS:
        with Database(cluster) as db:
            db.admin.run(TABLES)
            yield db, STAND_INS[request.param]
        return
    [extension] = [name for name, kinds in REAL.items() if request.param in kinds]
    with cluster_with(cluster, extension) as server:
        db = Database(server, extension=False)
        add_extension(db, extension)
        db.admin.run(TABLES)
        yield db, REAL[extension][request.param]


def assert_apply_refuses(db, document, table):
    with pytest.raises(Exception, match=f'table "{table}" cannot be') as refusal:
        db.apply(document)
    assert refusal.value.sqlstate == UNSUPPORTED


def test_apply_refuses_to_protect_it(converting):
    db, convert = converting
    db.admin.run(convert.format("note"))
    assert_apply_refuses(db, policy(), "note")
    assert db.admin.rows("SELECT FROM pg_policy WHERE polrelid = 'note'::regclass") == []


def test_apply_refuses_a_rule_that_reads_it(converting):
    db, convert = converting
    db.admin.run(convert.format("banned"))
    for route in ("table", "view", "atomic function"):
        assert_apply_refuses(db, policy(route), "banned")
    db.apply(policy("opaque function"))
    assert "banned" in db.as_user(1).refused("TABLE note", UNSUPPORTED).message_primary


def test_a_protected_table_closes_when_it_is_converted(converting):
    db, convert = converting
    db.apply(policy())
    ann = db.as_user(1)
    assert ann.column("PREPARE p AS SELECT id FROM note; EXECUTE p") == [1]
    db.admin.run(convert.format("note"))
    children = db.admin.column("SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = 'note'::regclass")
    for statement in [*USES, "EXECUTE p", "SELECT time_permissions.can('read', 'Note', 1)"]:
        ann.refused(statement, UNSUPPORTED)
    for child in children:
        ann.refused(f"TABLE {child}", UNSUPPORTED)
        ann.refused(f"COPY {child} TO STDOUT", UNSUPPORTED)
    assert db.admin.value("SELECT count(*) FROM note") == 3
    assert db.admin.column(FINDINGS) != []


@pytest.mark.parametrize("route", ["view", "opaque function"])
def test_a_rule_fails_when_its_table_is_converted(converting, route):
    db, convert = converting
    db.apply(policy(route))
    ann = db.as_user(1)
    assert ann.column("SELECT id FROM note") == [1]
    db.admin.run(convert.format("banned"))
    ann.refused("TABLE note", UNSUPPORTED)
    assert ann.column("TABLE banned") == [3]
    assert db.admin.column(FINDINGS) == ([] if route == "opaque function" else ["public.banned"])


def test_other_tables_and_actions_are_left_alone(converting):
    db, convert = converting
    db.admin.run(convert.format("journal"))
    db.apply(policy())
    ann = db.as_user(1)
    assert ann.value("SELECT time_permissions.execute('Record')") == {}
    assert ann.column("TABLE journal") == ann.column("SELECT id FROM note") == [1]
    assert db.as_user(3).rows("TABLE note") == db.admin.rows(FINDINGS) == []


def test_a_partition_at_any_depth_counts(db):
    db.admin.run(f"""{TABLES} {OTHER_METHOD}
        DROP TABLE note; CREATE TABLE note (id int NOT NULL, person_id int, body text) PARTITION BY RANGE (id);
        CREATE TABLE sub PARTITION OF note DEFAULT PARTITION BY RANGE (person_id)""")
    db.apply(policy())
    ann = db.as_user(1)
    assert ann.rows("TABLE note") == []
    db.admin.run("CREATE TABLE leaf PARTITION OF sub DEFAULT USING other")
    for statement in [*USES, "TABLE leaf"]:
        ann.refused(statement, UNSUPPORTED)
    assert_apply_refuses(db, policy(), "leaf")
    db.admin.run("DROP TABLE leaf")
    assert ann.rows("TABLE note") == []


def test_a_rule_reads_the_wrappers_that_come_with_postgresql_and_no_other(db):
    if not db.cluster.has_extension("file_fdw"):
        pytest.skip("this build of PostgreSQL has no file_fdw")
    db.admin.run(f"""{TABLES}
        CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE listed () INHERITS (banned) SERVER files
            OPTIONS (filename '{db.cluster.write_file(f"{db.name}.csv", "2")}')""")
    db.apply(policy())
    assert [db.as_user(user).column("SELECT id FROM note") for user in (1, 2, 3)] == [[1], [], []]
    db.admin.run("""
        CREATE FOREIGN DATA WRAPPER unknown; CREATE SERVER far FOREIGN DATA WRAPPER unknown;
        CREATE FOREIGN TABLE remote () INHERITS (banned) SERVER far""")
    assert_apply_refuses(db, policy(), "remote")


def test_a_users_own_table_does_not_pass_for_a_catalog(db):
    db.admin.run(f"{TABLES} GRANT CREATE ON DATABASE {db.name} TO {db.app_role}")
    db.apply(policy())
    db.app().run(STAND_INS["catalog of TimescaleDB"].format("note").rpartition(";")[0])
    assert db.as_user(1).column("SELECT id FROM note") == [1]


@pytest.mark.slow
def test_a_local_table_in_the_metadata_of_citus_is_refused(cluster):
    """Citus renames such a table, and puts another in its place."""
    with cluster_with(cluster, "citus") as server:
        db = Database(server, extension=False)
        add_extension(db, "citus")
        db.admin.run(TABLES)
        db.apply(policy())
        db.admin.run("SELECT citus_add_local_table_to_metadata(name) FROM unnest('{note, journal}'::regclass[]) name")
        for statement in USES:
            db.as_user(1).refused(statement, UNSUPPORTED)
        assert_apply_refuses(db, {"version": 1, "users": "Person", "entities": {"Journal": {}}}, "journal")


@pytest.mark.slow
def test_local_tables_work_on_a_citus_cluster(cluster):
    with cluster_with(cluster, "citus") as coordinator, cluster_with(cluster, "citus") as worker:
        db = Database(coordinator, extension=False)
        add_extension(db, "citus")
        with worker.connect() as session:
            session.run(f"CREATE DATABASE {db.name}")
        with worker.connect(db.name) as session:
            session.run("CREATE EXTENSION citus")
        db.admin.run("SELECT citus_add_node(%s, %s)", [worker.host, worker.port])
        db.admin.run(TABLES)
        db.admin.run("SELECT create_reference_table('journal'); INSERT INTO journal VALUES (1)")
        db.apply(policy())
        db.apply(policy("view"))
        db.admin.run("CREATE ROLE reader LOGIN; GRANT ALL ON note, journal TO reader")
        db.admin.run("SELECT time_permissions.map_login('reader', 1)")
        ann = db.connect("reader")
        assert ann.column("SELECT id FROM note") == [1]
        assert "custom scan" in ann.refused("SELECT FROM note JOIN journal USING (id)", UNSUPPORTED).message_primary
        # Citus itself refuses this query, and must not be given another one in its place.
        assert "time_permissions" not in ann.refused("SELECT n FROM numbers() n", "").source_file


@pytest.mark.slow
def test_a_hypertable_can_be_joined_to_a_protected_table(cluster):
    with cluster_with(cluster, "timescaledb") as server:
        db = Database(server, extension=False)
        add_extension(db, "timescaledb")
        db.admin.run(TABLES + REAL["timescaledb"]["hypertable"].format("journal"))
        db.apply(policy())
        ann = db.as_user(1)
        assert ann.run("INSERT INTO journal SELECT id + n FROM note, generate_series(0, 5) n") == 6
        assert ann.column("SELECT id FROM journal JOIN note USING (id) WHERE id < length(now()::text)") == [1]
