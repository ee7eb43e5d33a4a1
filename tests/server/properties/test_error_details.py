"""PostgreSQL likes to print the failing row or key. It must not, when that holds what the user may not read."""

import pytest

from harness import Database

from .office import ANN, PEOPLE, POLICY, fields_of, set_up, shows_hidden

CONSTRAINTS = """
    ALTER TABLE doc ALTER title SET NOT NULL, ADD CHECK (title <> 'bad'), ADD UNIQUE (title, secret),
        ADD EXCLUDE (rate WITH =, owner_id WITH =), ADD UNIQUE (rate);
    INSERT INTO doc VALUES (7, 1, 2, 'twin', 'HIDDEN-ben', 7707);
    CREATE TABLE invoice (rate int REFERENCES doc (rate));
    INSERT INTO invoice VALUES (7702);

    CREATE TABLE folder (id int PRIMARY KEY);
    CREATE TABLE shelf (id int PRIMARY KEY);
    INSERT INTO folder VALUES (1); INSERT INTO shelf VALUES (1);
    ALTER TABLE doc ADD folder_id int NOT NULL DEFAULT 1 REFERENCES folder ON DELETE SET NULL,
        ADD shelf_id int DEFAULT 1 CHECK (shelf_id < 10 OR id <> 3) REFERENCES shelf ON UPDATE CASCADE;

    CREATE TABLE box (id int PRIMARY KEY);
    INSERT INTO box VALUES (1);
    ALTER TABLE doc ADD box_id int DEFAULT 1 REFERENCES box ON DELETE CASCADE;
    CREATE VIEW all_docs AS TABLE doc;
"""


@pytest.fixture(scope="module")
def ann(module_db):
    return set_up(module_db, sql=CONSTRAINTS).as_user(ANN)


@pytest.mark.parametrize(
    ("sql", "sqlstate"),
    [
        ("UPDATE doc SET title = NULL WHERE id = 2", "23502"),
        ("UPDATE doc SET title = 'bad' WHERE id = 2", "23514"),
        ("UPDATE all_docs SET title = 'bad' WHERE id = 2", "23514"),
        ("UPDATE doc SET title = 'twin' WHERE id = 2", "23505"),
        ("INSERT INTO doc VALUES (2, 1, 1, 'x') ON CONFLICT (id) DO UPDATE SET title = NULL", "23502"),
        ("MERGE INTO doc USING (SELECT 2 AS n) s ON id = n WHEN MATCHED THEN UPDATE SET title = 'bad'", "23514"),
        ("DELETE FROM doc WHERE id = 2", "23503"),
        ("UPDATE doc SET org_id = 2 WHERE id = 2", "42501"),
        ("UPDATE doc SET secret = 'guess' WHERE id = 2", "42501"),
        # A foreign key's action runs as the table's owner, to whom PostgreSQL would show the row.
        ("DELETE FROM folder WHERE id = 1", "23502"),
        ("UPDATE shelf SET id = 10", "23514"),
        ("DELETE FROM box", "23503"),
    ],
)
def test_an_error_shows_no_hidden_value(ann, sql, sqlstate):
    assert not shows_hidden(fields_of(ann.refused(sql, sqlstate)))


def test_a_handler_finds_no_hidden_value_either(ann):
    ann.run("""DO $$DECLARE detail text; BEGIN UPDATE shelf SET id = 10; EXCEPTION WHEN check_violation THEN
        GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL; RAISE NOTICE 'caught %', detail; END$$""")
    assert ann.notices[-1].startswith("caught") and not shows_hidden(ann.notices)


def test_an_exempt_role_still_gets_the_details(ann, module_db):
    assert shows_hidden(module_db.admin.refused("UPDATE shelf SET id = 10", "23514").message_detail)


def test_a_row_that_fits_no_partition_is_not_shown(db):
    ann = set_up(db, "partitioned").as_user(ANN)
    assert not shows_hidden(fields_of(ann.refused("UPDATE doc_high SET id = 0 WHERE id = 2", "23514")))


def test_a_shard_does_not_show_its_row(db):
    if not db.admin.rows("SELECT FROM pg_available_extensions WHERE name = 'postgres_fdw'"):
        pytest.skip("this build of PostgreSQL has no postgres_fdw")
    columns = "id int, org_id int, owner_id int, title text CHECK (title <> 'bad'), secret text, rate int"
    with Database(db.cluster, extension=False) as shard:
        shard.admin.run(f"CREATE TABLE far ({columns}); INSERT INTO far VALUES (2, 1, 2, 'x', 'HIDDEN-far', 7702)")
        db.admin.run(f"""{PEOPLE}
            CREATE EXTENSION postgres_fdw;
            CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '{db.cluster.host}', port '{db.cluster.port}', dbname '{shard.name}');
            CREATE USER MAPPING FOR PUBLIC SERVER shard OPTIONS (user 'postgres', password_required 'false');
            CREATE TABLE doc ({columns}) PARTITION BY LIST (org_id);
            CREATE FOREIGN TABLE far PARTITION OF doc DEFAULT SERVER shard""")
        db.apply(POLICY)
        for session, shown in [(db.admin, True), (db.as_user(ANN), False)]:
            assert shows_hidden(fields_of(session.refused("UPDATE doc SET title = 'bad'", "23514"))) == shown
