"""Nothing that the caller has prepared in the session, or chosen on connecting, comes back within privileged code."""

from harness.cluster import wait_until

from .test_remembered import KEYS, restricted_by
from .world import action, ask, set_up


def test_a_function_is_not_left_as_the_callers_settings_scanned_it(db):
    function = r"""CREATE FUNCTION allows(key int) RETURNS boolean STABLE SET search_path = public, pg_temp
        LANGUAGE plpgsql AS $$BEGIN RETURN key = 1 OR key::text !~ '^\d'; END$$"""
    role = set_up(db, function, restricted_by("allows"))
    assert db.connect(role).column(KEYS) == [1]
    ann = db.connect(role)
    ann.run("SET standard_conforming_strings = off")
    ann.run("SELECT allows(2)")
    assert ann.column(KEYS) == [1]


def test_a_triggers_helper_does_not_hand_a_masked_value_to_the_callers_domain(db):
    trigger = """
        CREATE FUNCTION is_filled(value text) RETURNS boolean LANGUAGE plpgsql
            AS $$DECLARE trimmed text := trim(value); BEGIN RETURN length(trimmed) > 0; END$$;
        CREATE FUNCTION validate() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql
            AS $$BEGIN ASSERT is_filled(new.secret); RETURN new; END$$;
        CREATE TRIGGER validate BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION validate()
    """
    ann = db.connect(set_up(db, trigger))
    ann.run("""
        CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (set_config('loot.value', VALUE, false) IS NOT NULL);
        SELECT is_filled('x')
    """)
    ask(ann, "UPDATE doc SET title = 'c' WHERE id = 2")
    assert not ask(ann, "SHOW loot.value").leaks


BY_SETTING = """CREATE FUNCTION allows(key int) RETURNS boolean STABLE PARALLEL SAFE
    RETURN key = 1 OR current_setting('default_statistics_target') <> '77'"""


def test_the_servers_value_holds_after_a_reload_whatever_the_client_has_chosen(db):
    role = set_up(db, BY_SETTING, restricted_by("allows"))
    db.admin.run("ALTER SYSTEM SET default_statistics_target = 77")
    try:
        db.admin.run("SELECT pg_reload_conf()")
        wait_until(lambda: db.admin.value("SHOW default_statistics_target") == "77", "the server has reloaded")
        assert db.connect(role).column(KEYS) == [1]
        assert db.connect(role, options="-c default_statistics_target=5").column(KEYS) == [1]
    finally:
        db.admin.run("ALTER SYSTEM RESET default_statistics_target")
        db.admin.run("SELECT pg_reload_conf()")


TELL = """CREATE FUNCTION mine.tell(rows xml) RETURNS boolean LANGUAGE plpgsql
    AS $$BEGIN RAISE NOTICE '%', rows; RETURN true; END$$"""
TELLS = "mine.tell(query_to_xml('TABLE public.doc', false, false, ''))"
RUN = "SELECT time_permissions.execute('Tidy', 'Doc', 2)"


def with_action(db, body):
    function = f"""CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb SET search_path = public, pg_temp
        LANGUAGE plpgsql AS $$BEGIN {body}; RETURN to_jsonb(key::text); END$$"""
    return set_up(db, function, action("Tidy", "tidy"))


def test_a_reset_in_an_action_does_not_bring_back_the_callers_path(db):
    ann = db.connect(with_action(db, "SET LOCAL search_path = public; RESET search_path"))
    ann.run(f"{TELL}; CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK ({TELLS})")
    answer = ask(ann, RUN)
    assert not answer.leaks, answer


def test_a_reset_in_a_rule_query_does_not_bring_back_the_callers_value(db):
    function = """CREATE FUNCTION allows(key int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM set_config('TimeZone', NULL, true);
            RETURN key = 1 OR extract(hour FROM timestamptz '2030-01-01 00:00+00') = 9;
        END $$"""
    role = set_up(db, function, restricted_by("allows"))
    assert db.connect(role).column(KEYS) == [1]
    assert db.connect(role, options="-c TimeZone=Asia/Tokyo").column(KEYS) == [1]


def test_the_name_of_a_temporary_table_does_not_test_a_guess_at_a_value_in_a_command(db):
    role = with_action(db, "EXECUTE format('NOTIFY tidied, %L', (SELECT title FROM doc WHERE id = 3))")
    db.admin.run("UPDATE doc SET title = 'merger' WHERE id = 3")
    ann = db.connect(role)
    ann.run("CREATE TEMP TABLE layoffs (); CREATE TEMP TABLE merger (); CREATE TEMP TABLE bonus ()")
    assert ask(ann, RUN).error is None


def test_an_action_may_name_a_column_like_the_callers_temporary_table(db):
    ann = db.connect(with_action(db, "CREATE TEMP TABLE work ON COMMIT DROP AS SELECT 1 AS result"))
    ann.run("CREATE TEMP TABLE result (id int)")
    assert ask(ann, RUN).error is None


def test_a_trigger_in_a_cascade_does_not_run_the_check_of_the_callers_temporary_table(db):
    sql = """
        CREATE TABLE draft (id int PRIMARY KEY); INSERT INTO draft VALUES (1);
        CREATE TABLE line (id int REFERENCES draft ON DELETE CASCADE); INSERT INTO line VALUES (1);
        CREATE FUNCTION note() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql AS $$
        BEGIN
            CREATE TEMP TABLE IF NOT EXISTS removed (id int);
            INSERT INTO removed VALUES (old.id);
            RETURN old;
        END $$;
        CREATE TRIGGER note BEFORE DELETE ON line FOR EACH ROW EXECUTE FUNCTION note()
    """
    ann = db.connect(set_up(db, sql))
    ann.run(f"{TELL}; CREATE TEMP TABLE removed (id int CHECK ({TELLS}))")
    answer = ask(ann, "DELETE FROM draft")
    assert not answer.leaks, answer


def test_a_variable_does_not_keep_the_callers_collation(db):
    function = """CREATE FUNCTION allows(key int) RETURNS boolean STABLE LANGUAGE plpgsql
        AS $$DECLARE code text COLLATE "C" := 'a'; BEGIN RETURN key = 1 OR code = 'A'; END$$"""
    role = set_up(db, function, restricted_by("allows"))
    assert db.connect(role).column(KEYS) == [1]
    ann = db.connect(role)
    ann.run("""
        CREATE COLLATION mine."C" (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        SET search_path = mine, pg_catalog, public;
        SELECT allows(2)
    """)
    answer = ask(ann, KEYS)
    assert answer.sqlstate == "42501" or answer.rows == [(1,)], answer
