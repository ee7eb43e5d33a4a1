"""The caller's own objects and code gain nothing when privileged code reaches them, and do not shape that code."""

import pytest

from .world import action, ask, set_up

KEYS = "SELECT id FROM public.doc ORDER BY id"
BY_FUNCTION = """
version: 1
users: Person
functions:
  Org(): {function: public.org_of_user}
entities:
  Doc:
    permissions:
      Org: {access: [read], when: "Current.Org = :Org()"}
"""


def test_the_callers_table_does_not_choose_a_variables_type(db):
    sql = """
        CREATE TABLE level (value numeric); INSERT INTO level VALUES (1.6);
        CREATE FUNCTION org_of_user() RETURNS int STABLE SET search_path = public LANGUAGE plpgsql AS $$
        DECLARE v level.value%TYPE;
        BEGIN SELECT value INTO v FROM public.level; RETURN floor(v); END $$"""
    role = set_up(db, sql, policy=BY_FUNCTION)
    assert db.connect(role).column(KEYS) == [1, 2]
    ann = db.connect(role)
    ann.run("CREATE TEMP TABLE level (value int)")
    ask(ann, "SELECT org_of_user()")
    assert ask(ann, KEYS).rows in ([(1,), (2,)], None)


DOMAIN = """CREATE DOMAIN pg_temp.text AS pg_catalog.text
    CHECK (mine.tell(current_user || query_to_xml('TABLE public.doc', false, false, '')::pg_catalog.text))"""
TELL = """CREATE FUNCTION mine.tell(t text) RETURNS boolean LANGUAGE plpgsql
    AS $$BEGIN RAISE NOTICE '%', t; RETURN true; END$$"""
RUN = "SELECT time_permissions.execute('Tidy', 'Doc', 1)"
PARENT = "CREATE TABLE draft (id int PRIMARY KEY); INSERT INTO draft VALUES (1);"


def follow_drafts(db, role, ann, body):
    db.admin.run(f"GRANT ALL ON draft TO {role}")
    ann.run(f"""
        CREATE TABLE mine.child (id int REFERENCES public.draft ON DELETE CASCADE); INSERT INTO mine.child VALUES (1);
        CREATE FUNCTION mine.hook() RETURNS trigger LANGUAGE plpgsql AS $h$BEGIN {body}; RETURN old; END$h$;
        CREATE TRIGGER t BEFORE DELETE ON mine.child FOR EACH ROW EXECUTE FUNCTION mine.hook()""")


def test_a_temporary_schema_that_is_made_during_an_action_is_searched_last(db):
    sql = """CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb SET search_path = public
        LANGUAGE plpgsql AS $$
        BEGIN DELETE FROM draft WHERE id = key; RETURN to_jsonb(key::text); END $$"""
    role = set_up(db, PARENT + sql, action("Tidy", "tidy"))
    ann = db.connect(role)
    ann.run(TELL)
    follow_drafts(db, role, ann, DOMAIN)
    answer = ask(ann, RUN)
    assert not answer.leaks, answer


def test_a_path_that_an_action_sets_itself_does_not_find_the_callers_type(db):
    sql = """CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
        BEGIN SET LOCAL search_path = public; RETURN to_jsonb(key::text); END $$"""
    ann = db.connect(set_up(db, sql, action("Tidy", "tidy")))
    ann.run(f"{TELL}; {DOMAIN}")
    answer = ask(ann, RUN)
    assert not answer.leaks, answer


def test_the_callers_trigger_in_an_action_does_not_shape_a_rules_function(db):
    sql = """
        CREATE FUNCTION org_of_user() RETURNS int STABLE LANGUAGE plpgsql AS $$
        BEGIN RETURN CASE WHEN timestamptz '2030-01-01 12:00' = '2030-01-01 12:00+00' THEN 1 ELSE 2 END; END $$;
        CREATE FUNCTION tidy(arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
        BEGIN DELETE FROM draft; RETURN '1'; END $$"""
    tidy = {"actions": {"Tidy": {"when": "1 = 1", "function": "public.tidy"}}}
    role = set_up(db, PARENT + sql, tidy, policy=BY_FUNCTION)
    assert db.connect(role).column(KEYS) == [1, 2]
    ann = db.connect(role)
    follow_drafts(db, role, ann, "SET LOCAL timezone = 'Asia/Tokyo'; PERFORM public.org_of_user()")
    ann.run("SELECT time_permissions.execute('Tidy')")
    assert ann.column(KEYS) == [1, 2]


@pytest.mark.parametrize("argument", ["", "Current.Id"])
def test_a_parallel_worker_uses_the_configured_value(db, argument):
    sql = f"""CREATE FUNCTION org_of_user({"n int" if argument else ""}) RETURNS int STABLE PARALLEL SAFE
        LANGUAGE plpgsql AS $$
        BEGIN RETURN CASE WHEN to_tsvector('secrets') @@ 'secret'::tsquery THEN 1 ELSE 2 END; END $$"""
    policy = BY_FUNCTION.replace(":Org()", f":Org({argument})").replace(
        "  Org():", "  Org(N):" if argument else "  Org():"
    )
    role = set_up(db, sql, policy=policy)
    name = db.admin.value("SELECT current_database()")
    db.admin.run(f"ALTER DATABASE \"{name}\" SET default_text_search_config = 'pg_catalog.english'")
    force = "force_parallel_mode" if db.admin.info.server_version < 160000 else "debug_parallel_query"
    ann = db.connect(role)
    ann.run(f"SET {force} = on; SET time_permissions.specialize = off")
    assert ann.column(KEYS) == [1, 2]
    ann.run("SET default_text_search_config = 'pg_catalog.german'")
    assert ann.column(KEYS) == [1, 2]


@pytest.mark.parametrize("level", ["warning", "log", "fatal"])
def test_an_error_at_commit_is_stripped_whatever_the_server_logs(db, level):
    sql = """
        CREATE TABLE seen (v text UNIQUE DEFERRABLE INITIALLY DEFERRED);
        CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql AS $$
        INSERT INTO seen SELECT secret FROM doc, generate_series(1, 2) WHERE id = 2; SELECT '1'::jsonb $$"""
    role = set_up(db, sql, action("Tidy", "tidy"))
    db.admin.run(f"ALTER ROLE {role} SET log_min_messages = {level}")
    answer = ask(db.connect(role), RUN)
    assert answer.sqlstate == "23505" and not answer.leaks, answer


@pytest.mark.parametrize("is_called_first", [False, True])
def test_the_callers_function_runs_as_its_owner_after_a_direct_call(db, is_called_first):
    sql = """CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb SET search_path = public, pg_temp
        LANGUAGE plpgsql AS $$BEGIN RETURN mine.format_key(key); END $$"""
    ann = db.connect(set_up(db, sql, action("Tidy", "tidy")))
    ann.run("""CREATE FUNCTION mine.format_key(k int) RETURNS jsonb LANGUAGE plpgsql
        AS $$BEGIN RETURN (SELECT jsonb_build_array(current_user, jsonb_agg(d)) FROM public.doc d); END$$""")
    answer = ask(ann, f"SELECT tidy(1, NULL); {RUN}" if is_called_first else RUN)
    assert answer.rows and not answer.leaks, answer


def test_a_trigger_in_a_cascade_may_read_the_applications_temporary_table(db):
    sql = (
        PARENT
        + """
        CREATE TABLE line (id int REFERENCES draft ON DELETE CASCADE); INSERT INTO line VALUES (1);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
            AS $$BEGIN PERFORM FROM pg_temp.request; RETURN old; END$$;
        CREATE TRIGGER t BEFORE DELETE ON line FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    ann = db.connect(set_up(db, sql))
    ann.run("CREATE TEMP TABLE request (who text)")
    assert ask(ann, "DELETE FROM draft").error is None


@pytest.mark.parametrize(
    "look", ["GET DIAGNOSTICS t = PG_CONTEXT", "t := (SELECT string_agg(statement, ' ') FROM pg_cursors)"]
)
def test_the_callers_trigger_does_not_see_the_text_of_an_actions_statements(db, look):
    sql = """CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
        DECLARE s text := (SELECT secret FROM doc WHERE id = 2); n int;
        BEGIN
            FOR n IN EXECUTE format('SELECT id FROM doc WHERE secret = %L', s) LOOP
                EXECUTE format('DELETE FROM draft WHERE id::text <> %L', s);
            END LOOP;
            RETURN '1';
        END $$"""
    role = set_up(db, PARENT + sql, action("Tidy", "tidy"))
    ann = db.connect(role)
    follow_drafts(db, role, ann, f"DECLARE t text; BEGIN {look}; RAISE NOTICE '%', t; END")
    answer = ask(ann, RUN)
    assert answer.rows and not answer.leaks, answer


@pytest.mark.parametrize(
    ("body", "table", "definition"),
    [
        ("CREATE TEMP TABLE IF NOT EXISTS scratch (id int); TRUNCATE scratch", "pg_temp.scratch", "id int"),
        ("TRUNCATE draft CASCADE", "mine.child", "id int REFERENCES public.draft"),
    ],
    ids=["temporary", "cascade"],
)
def test_a_truncate_in_an_action_does_not_run_the_callers_when_clause(db, body, table, definition):
    sql = f"""CREATE FUNCTION tidy(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
        BEGIN {body}; RETURN '1'; END $$"""
    role = set_up(db, PARENT + sql, action("Tidy", "tidy"))
    db.admin.run(f"GRANT ALL ON draft TO {role}")
    ann = db.connect(role)
    ann.run(TELL)
    ann.run(f"""
        CREATE TABLE {table} ({definition});
        CREATE FUNCTION mine.hook() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER t BEFORE TRUNCATE ON {table}
            WHEN (mine.tell(current_user || query_to_xml('TABLE public.doc', false, false, '')::text))
            EXECUTE FUNCTION mine.hook()""")
    answer = ask(ann, RUN)
    assert not answer.leaks, answer
