"""What a table's owner does in a migration, where no user is named."""

import pytest

SCHEMA = """
CREATE TABLE person (id int PRIMARY KEY);
CREATE TABLE project (id int PRIMARY KEY, person_id int) PARTITION BY LIST (id);
CREATE TABLE project_1 PARTITION OF project FOR VALUES IN (1);
CREATE TABLE project_2 PARTITION OF project FOR VALUES IN (2);
CREATE TABLE task (id int PRIMARY KEY, person_id int, project_id int);
CREATE TABLE spare (id int);
INSERT INTO person VALUES (1), (2);
INSERT INTO project VALUES (1, 1), (2, 2);
INSERT INTO task VALUES (1, 1, 1), (2, 2, 777);
CREATE FUNCTION inlined() RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT id FROM public.task';
CREATE FUNCTION atomic() RETURNS SETOF int BEGIN ATOMIC SELECT id FROM task; END;
CREATE FUNCTION opaque() RETURNS SETOF int LANGUAGE plpgsql AS 'BEGIN RETURN QUERY SELECT id FROM public.task; END';
CREATE VIEW board AS SELECT id FROM task;
"""
OWN = {"permissions": {"Own": {"access": ["read", "write"], "when": "Current.PersonId = Environment.CurrentUser.Id"}}}
SOURCES = ["task", "board", "project", "project_1", "inlined() id", "atomic() id", "opaque() id"]
COPIES = [
    "INSERT INTO spare SELECT id FROM {}",
    "CREATE TABLE copy AS SELECT id FROM {}",
    "SELECT id INTO copy FROM {}",
    "CREATE MATERIALIZED VIEW copy AS SELECT id FROM {}",
    "DEALLOCATE ALL; PREPARE source AS SELECT id FROM {}; CREATE TABLE copy AS EXECUTE source",
    "WITH done AS (INSERT INTO spare SELECT id FROM {}) SELECT 1",
    "MERGE INTO spare USING (SELECT id FROM {}) s ON false WHEN NOT MATCHED THEN INSERT VALUES (s.id)",
    "DO 'BEGIN INSERT INTO spare SELECT id FROM {}; END'",
]
ADD_KEY = "ALTER TABLE task ADD CONSTRAINT key FOREIGN KEY (project_id) REFERENCES project"


@pytest.fixture
def owner(db):
    db.admin.run(f"GRANT CREATE ON SCHEMA public TO {db.app_role}")
    owner = db.connect(db.app_role)
    owner.run(SCHEMA)
    db.apply({"version": 1, "users": "Person", "entities": {"Project": OWN, "Task": OWN}})
    return owner


def test_a_copy_is_refused_and_both_remedies_work(db, owner):
    migrator = db.connect(db.role("migrator", f"BYPASSRLS IN ROLE {db.app_role}"))
    owner.run("ALTER VIEW board SET (security_invoker)")
    for statement in [copy.format(source) for copy in COPIES for source in SOURCES]:
        error = owner.refused(statement)
        assert "BYPASSRLS" in error.message_hint, statement
        with migrator.rolled_back():
            migrator.run(statement)
    assert migrator.run("INSERT INTO spare SELECT id FROM task") == 2
    with owner.transaction():
        owner.run("SELECT time_permissions.act_as(1)")
        assert owner.run("INSERT INTO spare SELECT * FROM opaque()") == 1
    owner.refused("INSERT INTO task SELECT id + 2, 1 FROM task")


def test_a_copy_through_the_owners_view_is_refused_whoever_runs_it(db, owner):
    migrator = db.connect(db.role("migrator", f"BYPASSRLS IN ROLE {db.app_role}"))
    migrator.run("CREATE MATERIALIZED VIEW stored AS TABLE board WITH NO DATA")
    statements = [copy.format("board") for copy in COPIES] + ["REFRESH MATERIALIZED VIEW stored"]
    for session in (migrator, db.admin):
        for statement in statements:
            assert "security_invoker" in session.refused(statement).message_hint, statement
    other = db.role("other")
    db.admin.run(f"GRANT ALL ON board, spare TO {other}")
    for session in (owner, db.connect(other)):
        assert "security_invoker" in session.refused("INSERT INTO spare TABLE board").message_hint
    migrator.run("DELETE FROM board")
    assert migrator.notices[-1] == 'this statement sees no row of protected table "task"'
    assert owner.become(1).run("INSERT INTO spare TABLE board") == 1

    migrator.run("ALTER VIEW board SET (security_invoker); REFRESH MATERIALIZED VIEW stored")
    assert migrator.run("INSERT INTO spare TABLE board") == migrator.value("SELECT count(*) FROM stored") == 2


def test_a_refresh_is_refused_and_both_remedies_work(db, owner):
    refresh, count = "REFRESH MATERIALIZED VIEW copy", "SELECT count(*) FROM copy"
    owner.run("CREATE MATERIALIZED VIEW copy AS SELECT * FROM opaque() WITH NO DATA")
    assert "BYPASSRLS" in owner.refused(refresh).message_hint
    assert owner.value(f"SELECT time_permissions.act_as(1); {refresh}; {count}") == 1
    migrator = db.role("migrator", f"BYPASSRLS IN ROLE {db.app_role}")
    assert db.admin.value(f"ALTER MATERIALIZED VIEW copy OWNER TO {migrator}; {refresh}; {count}") == 2


def test_an_export_is_refused(db, owner):
    for source in ["task", "(SELECT * FROM opaque())"]:
        result = db.run("psql", "-U", db.app_role, "-c", f"COPY {source} TO STDOUT", check=False)
        assert "cannot copy protected table" in result.stderr
    for options, message in [([], "row-level security"), (["--enable-row-security"], "cannot copy protected table")]:
        result = db.run("pg_dump", "-U", db.app_role, "-t", "task", *options, check=False)
        assert result.returncode != 0
        assert message in result.stderr


def test_what_loses_no_rows_goes_through(db, owner):
    owner.run("""
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM task; RETURN NEW; END';
        CREATE TRIGGER look BEFORE INSERT ON spare FOR EACH ROW EXECUTE FUNCTION look();
        CREATE FUNCTION one() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
        INSERT INTO spare VALUES (one());
        CREATE TABLE shape AS TABLE task WITH NO DATA;
        EXPLAIN INSERT INTO spare SELECT id FROM task;
        EXPLAIN DELETE FROM task""")
    assert owner.rows("TABLE task") == owner.notices == []
    assert "no user" in owner.refused("INSERT INTO task VALUES (3, 1, 1)").message_detail
    other = db.role("other")
    db.grant_tables(other)
    session = db.connect(other)
    assert session.run("INSERT INTO spare SELECT id FROM task") == session.run("DELETE FROM task") == 0
    assert session.notices == []


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE task SET project_id = 1",
        "DELETE FROM task",
        "WITH moved AS (DELETE FROM task RETURNING id) INSERT INTO spare TABLE moved",
        "DELETE FROM spare WHERE id NOT IN (SELECT id FROM task)",
    ],
)
def test_a_change_warns(owner, statement):
    owner.run(statement)
    assert owner.notices == ['this statement sees no row of protected table "task"']
    owner.become(1).run(statement)
    assert len(owner.notices) == 1


@pytest.mark.parametrize("source", ["inlined()", "opaque()", "atomic() WITH NO DATA"])
def test_a_materialized_view_over_a_function_warns(db, owner, source):
    for name, session in [("one", owner.become(1)), ("two", db.admin)]:
        session.run(f"CREATE MATERIALIZED VIEW {name} AS SELECT * FROM {source}")
        assert session.notices == [f'materialized view "{name}" stores rows of protected table "task"']
    owner.run("CREATE MATERIALIZED VIEW harmless AS TABLE spare")
    assert len(owner.notices) == 1


@pytest.mark.parametrize("missing_user", ["empty", "error"])
def test_a_foreign_key_is_checked_against_all_rows(db, owner, missing_user):
    db.amend({"missing_user": missing_user})
    assert "777" not in str(owner.refused(ADD_KEY, "23503").message_detail)
    owner.run(f"{ADD_KEY} NOT VALID")
    owner.refused("ALTER TABLE task VALIDATE CONSTRAINT key", "23503")
    db.admin.run("UPDATE task SET project_id = 1")
    owner.run("ALTER TABLE task VALIDATE CONSTRAINT key")

    owner.run("""
        CREATE TABLE tag (project_id int REFERENCES project) PARTITION BY LIST (project_id);
        CREATE TABLE tag_rest (project_id int);
        INSERT INTO tag_rest VALUES (1), (3)""")
    attach = "ALTER TABLE tag ATTACH PARTITION tag_rest DEFAULT"
    owner.refused(attach, "23503")
    owner.run(f"DELETE FROM tag_rest WHERE project_id = 3; {attach}; DROP TABLE tag")

    owner.refused("ALTER TABLE project DETACH PARTITION project_1", "23503")
    owner.run("ALTER TABLE project DETACH PARTITION project_2 CONCURRENTLY")


def test_a_role_with_references_learns_no_hidden_value(db, owner):
    role = db.role("other")
    db.admin.run(f"GRANT CREATE ON SCHEMA public TO {role}; GRANT REFERENCES ON task TO {role}")
    other, add = db.connect(role), "ALTER TABLE mine ADD FOREIGN KEY (id) REFERENCES task"
    other.run("CREATE TABLE mine (id int); INSERT INTO mine VALUES (2), (5)")
    assert other.refused(add, "23503").message_detail == 'Key (id)=(5) is not present in table "task".'
    other.run(f"DELETE FROM mine WHERE id = 5; {add}")


def test_a_partition_is_not_detached_from_under_anothers_hidden_rows(db, owner):
    db.admin.run(f"UPDATE task SET project_id = 1; {ADD_KEY}; ALTER TABLE task OWNER TO {db.role('other')}")
    db.grant_tables(db.app_role)
    detach = "ALTER TABLE project DETACH PARTITION project_1"
    assert "bypasses the rules" in owner.refused(detach).message_hint
    db.admin.refused(detach, "23503")
