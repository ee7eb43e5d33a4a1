"""Statistics and TOAST tables hold copies of values, and `pg_read_all_data` opens both."""

import psycopg
import pytest

from .office import ANN, copied, set_up, shows_hidden

SQL = """
    ALTER TABLE doc ALTER secret SET STORAGE EXTERNAL;
    INSERT INTO doc SELECT n, 1, 2, 'common', 'HIDDEN-common', 7701 FROM generate_series(10, 300) n;
    INSERT INTO doc VALUES (7, 1, 2, 'long', repeat('HIDDEN', 2000), 1), (8, 1, 1, 'long', repeat('mine', 2000), 1);
    CREATE STATISTICS doc_pairs (mcv) ON secret, rate FROM doc;
    CREATE STATISTICS doc_expression ON (secret || '!') FROM doc;

    CREATE TABLE wage (id int PRIMARY KEY, secret text) PARTITION BY HASH (id);
    CREATE TABLE wage_all PARTITION OF wage FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    INSERT INTO wage SELECT n, 'HIDDEN-' || repeat(md5(n::text), 3) FROM generate_series(1, 300) n;

    CREATE TABLE colour AS SELECT 'green' AS name FROM generate_series(1, 10);
    CREATE VIEW all_statistics AS SELECT stavalues1::text FROM pg_statistic;
    CREATE VIEW all_docs AS TABLE doc;
    ANALYZE;
"""
# A table with a mask and no rule for its rows.
WAGE = {"open": ["read"], "permissions": {"Nobody": {"access": ["read"], "properties": ["Secret"], "when": "1 = 0"}}}


@pytest.fixture(scope="module")
def office(module_db):
    return set_up(module_db, sql=SQL, overlay={"entities": {"Wage": WAGE}})


@pytest.fixture(scope="module")
def reader(office):
    role = office.role("reader", "IN ROLE pg_read_all_data")
    office.admin.run("SELECT time_permissions.map_login(%s, '1')", [role])
    session = office.connect(role)
    session.run("""CREATE FUNCTION pg_temp.statistics() RETURNS SETOF text STABLE LANGUAGE sql
        AS 'SELECT stavalues1::text FROM pg_statistic'""")
    return session


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT s::text FROM pg_stats s",
        "SELECT s::text FROM pg_stats s WHERE tablename = 'doc_lower_secret'",
        "SELECT s::text FROM pg_stats_ext s",
        "SELECT s::text FROM pg_stats_ext_exprs s",
        "SELECT s::text FROM pg_statistic s",
        "SELECT stxdexpr::text FROM pg_statistic_ext_data",
        "SELECT i::text FROM pg_statistic_ext_data, pg_mcv_list_items(stxdmcv) i",
        "SELECT (SELECT string_agg(stavalues1::text, '') FROM pg_statistic)",
        "TABLE all_statistics",
    ],
)
def test_statistics_show_nothing_of_a_protected_table(office, reader, sql):
    assert "HIDDEN" in repr(office.admin.rows(sql)).upper()
    assert "HIDDEN" not in repr(reader.rows(sql)).upper()


def test_an_inlined_function_is_no_way_to_the_statistics(reader):
    values = repr(reader.rows("SELECT * FROM pg_temp.statistics()"))
    assert "green" in values and "HIDDEN" not in values.upper()


def test_a_cheap_function_is_not_shown_the_statistics(reader):
    reader.run("""CREATE FUNCTION pg_temp.peek(text) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
        AS $$BEGIN IF $1 ~* 'hidden|green' THEN RAISE NOTICE '%', $1; END IF; RETURN true; END$$""")
    reader.run("SELECT FROM pg_statistic WHERE pg_temp.peek(stavalues1::text)")
    assert reader.notices == ["{green}"]


@pytest.mark.parametrize("catalog", ["pg_statistic", "pg_statistic_ext_data"])
def test_copy_is_no_way_to_the_statistics(office, reader, catalog):
    def leaks(session):
        text = repr(copied(session, catalog))
        return "HIDDEN" in text or b"HIDDEN".hex() in text

    assert leaks(office.admin)
    try:
        assert not leaks(reader)
    except psycopg.errors.InsufficientPrivilege:
        pass


def test_other_tables_keep_their_statistics(office, reader):
    for session in (reader, office.as_user(ANN)):
        assert session.value("SELECT most_common_vals::text FROM pg_stats WHERE tablename = 'colour'") == "{green}"


@pytest.mark.parametrize("table", ["doc", "wage_all", "pg_statistic", "pg_statistic_ext_data"])
def test_toast_tables_are_refused(office, reader, table):
    toast = office.admin.value("SELECT reltoastrelid::regclass::text FROM pg_class WHERE oid = %s::regclass", [table])
    office.admin.run(f"SELECT chunk_data FROM {toast}")
    reader.refused(f"SELECT chunk_data FROM {toast}")
    reader.run(f"""CREATE OR REPLACE FUNCTION pg_temp.chunks() RETURNS SETOF bytea STABLE LANGUAGE sql
        AS 'SELECT chunk_data FROM {toast}'""")
    reader.refused("SELECT * FROM pg_temp.chunks()")


def test_long_values_are_still_read_through_the_table(reader):
    assert reader.column("SELECT length(secret) FROM doc WHERE title = 'long' ORDER BY id") == [None, 8000]


@pytest.mark.parametrize("table", ["doc", "all_docs"])
@pytest.mark.parametrize("condition", ["secret = '{}'", "secret || '!' = '{}!'", "secret = '{}' AND rate = 7701"])
def test_estimates_do_not_confirm_a_guess(reader, table, condition):
    def estimate(guess):
        plan = reader.value(f"EXPLAIN (FORMAT JSON) SELECT id FROM {table} WHERE {condition.format(guess)}")
        return plan[0]["Plan"]["Plan Rows"], plan[0]["Plan"]["Total Cost"]

    assert estimate("HIDDEN-common") == estimate("HIDDEN-absent")


@pytest.mark.parametrize("table", ["doc", "all_docs", "wage", "wage_all"])
def test_a_users_operator_is_not_shown_the_statistics(office, table):
    ann = office.as_user(ANN)
    with ann.rolled_back():
        ann.run("""
            CREATE FUNCTION mine.peek(text, text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
                AS $$BEGIN RAISE NOTICE '% %', $1, $2; RETURN true; END$$;
            CREATE OPERATOR mine.<<< (FUNCTION = mine.peek, LEFTARG = text, RIGHTARG = text, RESTRICT = scalarltsel)""")
        assert ann.rows(f"EXPLAIN SELECT FROM {table} WHERE secret OPERATOR(mine.<<<) 'x'")
    assert not shows_hidden(ann.notices)
