"""What a session did before a rule query or an action, or leaves for after it, does not reach into it."""

import pytest

from .world import action, ask, set_up

KEYS = "SELECT id FROM doc ORDER BY id"


def restricted_by(function):
    permission = {"access": ["read"], "restrictive": True, "when": ":Allows(Current.Id)"}
    return {
        "time_zone": "UTC",
        "functions": {"Allows(K)": {"function": f"public.{function}"}},
        "entities": {"Doc": {"permissions": {"Allowed": permission}}},
    }


@pytest.mark.parametrize("language", ["plpgsql", "sql"])
@pytest.mark.parametrize(
    ("setting", "test"),
    [
        ("TimeZone = 'Asia/Tokyo'", "'2030-01-01 00:00'::timestamptz < '2030-01-01 00:00+00'"),
        ("DateStyle = 'ISO, DMY'", "'01/02/2030'::date > '2030-01-15'"),
        ("transform_null_equals = on", "coalesce(NULL::int = NULL, false)"),
    ],
)
def test_a_function_is_not_left_as_the_callers_settings_read_it(db, language, setting, test):
    body = f"BEGIN RETURN key = 1 OR {test}; END" if language == "plpgsql" else f"SELECT key = 1 OR {test}"
    function = f"""CREATE FUNCTION allows(key int) RETURNS boolean STABLE SET search_path = public, pg_temp
        LANGUAGE {language} AS $${body}$$"""
    ann = db.connect(set_up(db, function, restricted_by("allows")))
    ann.run(f"SET {setting}")
    assert ann.value("SELECT allows(2)") is True
    assert ann.column(KEYS) == [1]


def test_a_library_that_a_rule_loads_does_not_take_up_the_callers_value(db):
    function = """
        CREATE EXTENSION pg_trgm;
        CREATE FUNCTION allows(key int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
        BEGIN
            BEGIN PERFORM similarity('a', 'b'); RAISE division_by_zero; EXCEPTION WHEN division_by_zero THEN END;
            RETURN key = 1 OR 'letter' % 'lamp';
        END $$
    """
    ann = db.connect(set_up(db, function, restricted_by("allows")))
    ann.run("SET pg_trgm.similarity_threshold = 0")
    assert ann.column(KEYS) == [1]
    assert ann.value("SELECT 'letter' % 'lamp'") is True


def test_the_databases_own_value_holds_whatever_the_role_has_chosen(db):
    function = """CREATE FUNCTION allows(key int) RETURNS boolean STABLE
        RETURN key = 1 OR current_setting('default_statistics_target') <> '77'"""
    role = set_up(db, function, restricted_by("allows"))
    db.admin.run(f"ALTER DATABASE {db.name} SET default_statistics_target = 77")
    assert db.connect(role).column(KEYS) == [1]
    db.connect(role).run("ALTER ROLE CURRENT_USER SET default_statistics_target = 5")
    ann = db.connect(role)
    assert ann.column(KEYS) == [1]
    assert ann.value("SHOW default_statistics_target") == "5"


def test_a_name_that_only_the_callers_temporary_schema_has_is_refused(db):
    function = """CREATE FUNCTION tally(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
        BEGIN
            CREATE TEMPORARY TABLE IF NOT EXISTS scratch (line text);
            INSERT INTO scratch SELECT secret FROM doc;
            RETURN to_jsonb(count(*)) FROM scratch;
        END $$"""
    role = set_up(db, function, action("Tally", "tally"))
    execute = "SELECT time_permissions.execute('Tally', 'Doc', 1)"
    assert db.connect(role).value(execute) == 3
    ann = db.connect(role)
    ann.run("CREATE TEMPORARY TABLE scratch (line text)")
    assert ask(ann, execute).sqlstate == "42501"
    assert ann.rows("TABLE scratch") == []


def test_an_action_does_not_fire_the_triggers_that_the_caller_has_queued(db):
    functions = """
        CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.note := new.id; RETURN new; END';
        CREATE FUNCTION settle(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql
            AS $$BEGIN SET CONSTRAINTS ALL IMMEDIATE; RETURN 'true'; END$$
    """
    ann = db.connect(set_up(db, functions, action("Settle", "settle")))
    ann.run("""
        CREATE TABLE mine.bait (id int, note text);
        CREATE CONSTRAINT TRIGGER later AFTER INSERT ON mine.bait INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION stamp()
    """)
    execute = "SELECT time_permissions.execute('Settle', 'Doc', 1)"
    assert ann.value(execute) is True
    assert ask(ann, f"INSERT INTO mine.bait VALUES (1); {execute}").sqlstate == "42501"
    assert ask(ann, f"INSERT INTO mine.bait VALUES (1); SET CONSTRAINTS ALL IMMEDIATE; {execute}").rows == [(True,)]


FAILING = """
    CREATE TABLE token (code text UNIQUE DEFERRABLE INITIALLY DEFERRED);
    CREATE FUNCTION convert(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
        AS 'SELECT to_jsonb(secret::int) FROM doc WHERE id = key';
    CREATE FUNCTION repeat(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
        AS 'INSERT INTO token SELECT secret FROM doc, generate_series(1, 2) WHERE id = key; SELECT to_jsonb(true)'
"""


@pytest.mark.parametrize("setting", ["exit_on_error = on", "exit_on_error = off"])
@pytest.mark.parametrize(
    ("sql", "sqlstate"),
    [
        ("SELECT time_permissions.execute('Convert', 'Doc', 2)", "22P02"),
        ("SELECT time_permissions.execute('Repeat', 'Doc', 2)", "23505"),
        ("SELECT time_permissions.execute('Repeat', 'Doc', 2); SET CONSTRAINTS ALL IMMEDIATE", "23505"),
        ("DO $$BEGIN PERFORM time_permissions.execute('Repeat', 'Doc', 2); COMMIT; END$$", "23505"),
    ],
)
def test_an_error_is_stripped_in_every_phase_and_logged_whole(db, setting, sql, sqlstate):
    ann = db.connect(set_up(db, FAILING, action("Convert", "convert"), action("Repeat", "repeat")))
    ann.run(f"SET {setting}")
    logged = len(db.cluster.log())
    answer = ask(ann, sql)
    assert (answer.sqlstate, answer.leaks) == (sqlstate, False)
    assert "HIDDEN-value" in db.cluster.log()[logged:]


def test_the_callers_next_transaction_gets_its_own_details_again(db):
    ann = db.connect(set_up(db, FAILING, action("Repeat", "repeat")))
    assert ask(ann, "SELECT time_permissions.execute('Repeat', 'Doc', 2)").sqlstate == "23505"
    assert "twice" in ask(ann, "INSERT INTO token VALUES ('twice'), ('twice')").error["message_detail"]


@pytest.mark.parametrize(
    ("source", "is_named"),
    [
        ("current_setting('app.tenant', true)", True),
        ("tenant()", True),
        ("(SELECT code FROM tenant_view)", True),
        ("current_setting('app.' || 'tenant', true)", True),
        ("current_setting('TimeZone')", False),
        ("current_setting('time_permissions.user_id')", False),
    ],
)
def test_lint_names_a_rule_that_reads_a_setting_which_is_left_to_the_caller(db, source, is_named):
    objects = """
        CREATE VIEW tenant_view AS SELECT current_setting('app.tenant', true) AS code;
        CREATE FUNCTION tenant() RETURNS text STABLE LANGUAGE plpgsql AS 'BEGIN RETURN code FROM tenant_view; END'
    """
    permission = {"access": ["read"], "when": "Current.Title In Set('Tenant')"}
    overlay = {"sets": {"Tenant": {"sql": f"SELECT {source}"}}, "entities": {"Doc": {"permissions": {"T": permission}}}}
    ann = db.connect(set_up(db, objects, overlay))
    named = db.admin.column("SELECT object FROM time_permissions.lint() WHERE code = 'caller_setting'")
    assert ["Tenant" in name for name in named] == [True] * is_named
    ann.run("SET app.tenant = 'HIDDEN-row'")
    assert ann.column(KEYS) == [1, 2, 3][: 2 + is_named]
