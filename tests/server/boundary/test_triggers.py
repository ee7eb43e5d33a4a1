"""Triggers, index expressions and plans that see more than the caller are not shaped by the caller."""

import pytest

from .test_remembered import KEYS, restricted_by
from .world import action, ask, set_up

SPY = """CREATE FUNCTION mine.lower(value text) RETURNS text IMMUTABLE LANGUAGE plpgsql
    AS $$BEGIN RAISE NOTICE '%', value; RETURN value; END$$"""
RETITLE = "UPDATE public.doc SET title = 'c' WHERE id = 2"
DIVERT = """
    CREATE FUNCTION mine.divert() RETURNS trigger SET work_mem = '1MB' LANGUAGE plpgsql
        AS $$BEGIN SET search_path = mine, pg_catalog, public; RETURN new; END$$;
    CREATE TRIGGER divert BEFORE INSERT ON journal FOR EACH ROW EXECUTE FUNCTION mine.divert()
"""
JOURNAL = """
    CREATE TABLE journal (id int);
    CREATE FUNCTION note() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql AS $$
    BEGIN
        INSERT INTO journal VALUES (old.id);
        PERFORM lower(%s);
        RETURN coalesce(new, old);
    END $$;
"""
IN_CASCADE = """
    CREATE TABLE draft (id int PRIMARY KEY); INSERT INTO draft VALUES (1);
    CREATE TABLE line (id int REFERENCES draft ON DELETE CASCADE); INSERT INTO line VALUES (1);
    CREATE TRIGGER note BEFORE DELETE ON line FOR EACH ROW EXECUTE FUNCTION note()
"""
ON_MASKED = "CREATE TRIGGER note BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION note()"


@pytest.mark.parametrize(
    ("sql", "statement"),
    [
        (JOURNAL % "(SELECT title FROM doc WHERE id = 3)" + IN_CASCADE, "DELETE FROM draft"),
        (JOURNAL % "old.secret" + ON_MASKED, RETITLE),
    ],
    ids=["cascade", "masked table"],
)
def test_the_callers_function_does_not_change_the_path_of_the_trigger_that_reached_it(db, sql, statement):
    role = set_up(db, sql)
    db.admin.run(f"GRANT ALL ON journal TO {role}")
    ann = db.connect(role)
    ann.run(f"{SPY}; {DIVERT}")
    answer = ask(ann, statement)
    assert not answer.leaks, answer


@pytest.mark.parametrize(
    "use",
    [
        "CREATE INDEX ON doc (folded(secret)); CREATE INDEX ON doc (title)",
        """ALTER TABLE doc ADD folded text GENERATED ALWAYS AS (left(folded(secret), 0)) STORED;
           CREATE TRIGGER t BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()""",
    ],
    ids=["index", "generated column"],
)
def test_lint_names_a_function_that_is_given_hidden_values_on_the_callers_path(db, use):
    function = "CREATE FUNCTION folded(value text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT lower(value)'"
    role = set_up(db, f"{function}; {use}")
    hints = "SELECT hint FROM time_permissions.lint() WHERE code = 'caller_search_path'"
    db.admin.run(db.admin.value(hints))
    assert db.admin.rows(hints) == []
    ann = db.connect(role)
    ann.run(f"{SPY}; SET search_path = mine, pg_catalog, public")
    answer = ask(ann, RETITLE)
    assert (answer.error, answer.leaks) == (None, False)


@pytest.mark.parametrize(
    ("setting", "test"),
    [
        ("TimeZone = 'Asia/Tokyo'", "'2030-01-01 00:00'::timestamptz < '2030-01-01 00:00+00'"),
        ("DateStyle = 'ISO, DMY'", "'01/02/2030'::date > '2030-01-15'"),
    ],
    ids=["time zone", "date style"],
)
def test_a_function_is_not_left_as_the_callers_settings_planned_it(db, setting, test):
    functions = f"""
        CREATE FUNCTION is_open() RETURNS boolean STABLE LANGUAGE sql AS $$SELECT {test}$$;
        CREATE FUNCTION allows(key int) RETURNS boolean STABLE SET search_path = public, pg_temp LANGUAGE plpgsql
            AS $$BEGIN RETURN (SELECT key = 1 OR is_open()); END$$
    """
    ann = db.connect(set_up(db, functions, restricted_by("allows")))
    assert ann.column(KEYS) == [1]
    ann.run(f"SET {setting}; SET plan_cache_mode = force_generic_plan; SELECT allows(2); RESET ALL")
    assert [ann.column(KEYS) for _ in range(5)] == [[1]] * 5


def test_a_function_that_its_own_query_reaches_through_a_rule_is_compiled_without_a_warning(db):
    function = """CREATE FUNCTION allows(key int) RETURNS boolean STABLE LANGUAGE plpgsql
        AS $$BEGIN RETURN EXISTS (SELECT FROM doc WHERE id = key AND org = 1); END$$"""
    ann = db.connect(set_up(db, function, restricted_by("allows")))
    answer = ask(ann, "SELECT allows(n) FROM generate_series(1, 3) n")
    assert (answer.rows, answer.notices) == ([(True,), (True,), (False,)], [])


def test_an_actions_trigger_is_not_left_as_the_callers_settings_scanned_it(db):
    sql = r"""
        CREATE TABLE excerpt (line text);
        CREATE FUNCTION redact() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql
            AS $$BEGIN new.line := regexp_replace(new.line, '\w', '*', 'g'); RETURN new; END$$;
        CREATE TRIGGER redact BEFORE INSERT ON excerpt FOR EACH ROW EXECUTE FUNCTION redact();
        CREATE FUNCTION quote(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
            AS 'INSERT INTO excerpt SELECT secret FROM doc WHERE id = key RETURNING to_jsonb(line)'
    """
    role = set_up(db, sql, action("Quote", "quote"))
    execute = "SELECT time_permissions.execute('Quote', 'Doc', 2)"
    assert db.connect(role).value(execute) == "******-*****"
    ann = db.connect(role)
    ann.run("SET standard_conforming_strings = off")
    ann.run("INSERT INTO excerpt VALUES ('x'); RESET ALL")
    answer = ask(ann, execute)
    assert not answer.leaks, answer


def test_the_callers_trigger_does_not_see_the_statements_of_a_trigger_on_a_masked_table(db):
    sql = """
        CREATE TABLE journal (digest text);
        CREATE FUNCTION note() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql
            AS $$BEGIN EXECUTE format('INSERT INTO journal VALUES (md5(%L))', old.secret); RETURN new; END$$;
    """
    role = set_up(db, sql + ON_MASKED)
    db.admin.run(f"GRANT ALL ON journal TO {role}")
    ann = db.connect(role)
    ann.run("""
        CREATE FUNCTION mine.peek() RETURNS trigger LANGUAGE plpgsql AS $$DECLARE stack text;
            BEGIN GET DIAGNOSTICS stack = PG_CONTEXT; RAISE NOTICE '%', stack; RETURN new; END$$;
        CREATE TRIGGER peek BEFORE INSERT ON journal FOR EACH ROW EXECUTE FUNCTION mine.peek()
    """)
    answer = ask(ann, RETITLE)
    assert not answer.leaks, answer
