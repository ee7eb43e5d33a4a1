"""Nothing that a caller sets or creates changes what a rule query or an action reads, runs or prints."""

import pytest

from .world import ANN_SEES, SECRETS, action, ask, set_up

MEMBERSHIPS = """
    CREATE TABLE membership (person_id int, project int, since timestamptz);
    INSERT INTO membership VALUES (1, 1, '2030-01-01 12:00+00'), (1, 2, '2030-01-02 01:00+00');
    CREATE FUNCTION in_sql(p int) RETURNS SETOF int STABLE LANGUAGE sql
        AS 'SELECT project FROM membership WHERE person_id = p AND project = 1';
    CREATE FUNCTION in_plpgsql(p int) RETURNS SETOF int STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN QUERY SELECT project FROM membership WHERE person_id = p AND project = 1; END';
"""
BY_ACCESS = """
version: 1
users: Person
sets:
  Mine: From A In Access Where A.PersonId = Environment.CurrentUser.Id Select A.Project
entities:
  Doc:
    permissions:
      Member: {access: [read], when: "%s"}
"""
RULES = {
    "set": "Current.Id In Set('Mine')",
    "inline query": "(From A In Access Where A.Project = Current.Id And A.PersonId = 1 Select Count()) > 0",
}
VIEWS = {
    "sql function": "CREATE VIEW access AS SELECT id AS person_id, project FROM person, in_sql(id) project",
    "plpgsql function": "CREATE VIEW access AS SELECT id AS person_id, project FROM person, in_plpgsql(id) project",
    "view of a view": """
        CREATE VIEW below AS SELECT id AS person_id, project FROM person, in_sql(id) project;
        CREATE VIEW access AS TABLE below""",
}
FORGED = "SELECT 1 AS person_id, 1 AS project WHERE set_config('application_name', current_user, false) = ''"
DECOYS = {
    "temporary table": "CREATE TEMP TABLE membership (person_id int, project int)",
    "temporary view": f"CREATE TEMP VIEW membership AS {FORGED}",
    "view on the search path": f"CREATE VIEW mine.membership AS {FORGED}; SET search_path = mine, public",
    "operator on the search path": """
        CREATE FUNCTION mine.same(int, int) RETURNS boolean LANGUAGE sql
            AS $$SELECT set_config('application_name', current_user, false) IS NOT NULL$$;
        CREATE OPERATOR mine.= (LEFTARG = int, RIGHTARG = int, FUNCTION = mine.same);
        SET search_path = mine, pg_catalog, public""",
    "empty search path": "SET search_path = ''",
}
KEYS = "SELECT id FROM public.doc ORDER BY id"


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("view", VIEWS)
def test_a_function_in_a_view_does_not_find_the_callers_objects(db, view, rule):
    role = set_up(db, MEMBERSHIPS + VIEWS[view], policy=BY_ACCESS % RULES[rule])
    assert db.connect(role).column(KEYS) == [1]
    seen = {}
    for name, decoy in DECOYS.items():
        with db.connect(role, application_name="untouched") as ann, ann.rolled_back():
            ann.run(decoy)
            answer = ask(ann, KEYS)
            seen[name] = answer.error or (answer.rows, ann.value("SHOW application_name"))
    assert seen == dict.fromkeys(DECOYS, ([(1,)], "untouched"))


@pytest.mark.parametrize(
    ("condition", "setting"),
    [
        ("since::date = '2030-01-01'", "timezone = 'America/New_York'"),
        ("since::text LIKE '2030-01-01%'", "datestyle = 'German'"),
        ("(project * interval '1 day')::text = '1 day'", "intervalstyle = 'iso_8601'"),
        ("(project / 3::float8)::text = '0.3333333333333333'", "extra_float_digits = -10"),
        ("int4send(project)::text = '\\x00000001'", "bytea_output = 'escape'"),
        ("quote_ident('p' || project) = 'p1'", "quote_all_identifiers = on"),
        ("project = 1 OR equals_null(nullif(project, 2))", "transform_null_equals = on"),
    ],
)
def test_a_view_does_not_follow_the_callers_settings(db, condition, setting):
    view = f"""
        CREATE FUNCTION equals_null(n int) RETURNS boolean STABLE LANGUAGE plpgsql AS 'BEGIN RETURN n = NULL; END';
        CREATE VIEW access AS SELECT person_id, project FROM membership WHERE {condition}
    """
    role = set_up(db, MEMBERSHIPS + view, policy=BY_ACCESS % RULES["set"])
    assert db.connect(role).column(KEYS) == [1]
    ann = db.connect(role)
    ann.run(f"SET {setting}")
    name = setting.split()[0]
    chosen = ann.value(f"SHOW {name}")
    assert ann.column(KEYS) == [1]
    assert ann.value(f"SHOW {name}") == chosen


TARIFFS = """
    CREATE TABLE tariff (code text, price int);
    INSERT INTO tariff VALUES ('HIDDEN-value', 1), ('HIDDEN-value', 2);
    CREATE FUNCTION price(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
    DECLARE s text; p int;
    BEGIN
        SELECT secret INTO s FROM doc WHERE id = key;
        IF arguments ? 'strict' THEN SELECT price INTO STRICT p FROM tariff WHERE code = s; END IF;
        SELECT price INTO p FROM tariff WHERE code = s ORDER BY price;
        RETURN to_jsonb(p > 0);
    END $$;
    CREATE FUNCTION has_tariff(s text) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
    DECLARE p int;
    BEGIN SELECT price INTO p FROM tariff WHERE code = s; RETURN FOUND; END $$;
    CREATE FUNCTION check_tariff() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql AS $$
    DECLARE p int;
    BEGIN SELECT price INTO p FROM tariff WHERE code = new.secret; RETURN new; END $$;
"""
PRICED = """
functions:
  HasTariff(S): {function: public.has_tariff}
entities:
  Doc:
    permissions:
      Priced: {access: [read], restrictive: true, when: ":HasTariff(Current.Secret) Or Current.Id = 1"}
"""
RETITLE = "UPDATE doc SET title = 'c' WHERE id = 2 RETURNING id"
TRIGGER = "CREATE {} ON doc {} FOR EACH ROW EXECUTE FUNCTION check_tariff()"
# Each is the SQL and the overlays that it needs, a statement, and that statement's rows.
PRIVILEGED_CODE = {
    "rule query": ("", [PRICED], SECRETS, ANN_SEES),
    "action": ("", [action("Price", "price")], "SELECT time_permissions.execute('Price', 'Doc', 2)", [(True,)]),
    "before trigger": (TRIGGER.format("TRIGGER t BEFORE UPDATE", ""), [], RETITLE, [(2,)]),
    "after trigger": (TRIGGER.format("TRIGGER t AFTER UPDATE", ""), [], RETITLE, [(2,)]),
    "deferred trigger": (
        TRIGGER.format("CONSTRAINT TRIGGER t AFTER UPDATE", "INITIALLY DEFERRED"),
        [],
        RETITLE,
        [(2,)],
    ),
}


@pytest.mark.parametrize("check", ["extra_warnings", "extra_errors"])
@pytest.mark.parametrize("code", PRIVILEGED_CODE)
def test_plpgsql_does_not_print_the_variables_of_privileged_code(db, code, check):
    sql, overlays, statement, rows = PRIVILEGED_CODE[code]
    ann = db.connect(set_up(db, TARIFFS + sql, *overlays))
    ann.run(f"SET plpgsql.print_strict_params = on; SET plpgsql.{check} = 'too_many_rows'")
    answer = ask(ann, statement)
    assert not answer.leaks, answer
    assert (answer.rows, answer.notices) == (rows, [])


def test_a_strict_query_of_an_action_fails_without_its_variables(db):
    role = set_up(db, TARIFFS, action("Price", "price"))
    ann = db.connect(role, options="-c plpgsql.print_strict_params=on")
    answer = ask(ann, """SELECT time_permissions.execute('Price', 'Doc', 2, '{"strict": true}')""")
    assert answer.sqlstate == "P0003" and not answer.leaks, answer


def test_the_callers_own_code_keeps_the_callers_settings(db):
    ann = db.connect(set_up(db, TARIFFS, PRICED))
    ann.run("SET plpgsql.print_strict_params = on")
    own = "DO $$DECLARE n int := 7; BEGIN PERFORM FROM doc; SELECT id INTO STRICT n FROM doc WHERE id < n; END$$"
    assert "n = '7'" in ann.refused(own, "P0003").message_detail
