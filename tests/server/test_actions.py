"""`execute` and `impersonate`."""

import contextlib
import json
import threading

import psycopg
import pytest

from harness.cluster import wait_until
from properties.office import fields_of

ANN, LEA, CY, ADA, GONE = 1, 2, 3, 4, 5

TABLES = """
    CREATE TABLE person (id int PRIMARY KEY, lead_id int, enabled boolean DEFAULT true);
    INSERT INTO person VALUES (1, 2, true), (2, NULL, true), (3, NULL, true), (4, NULL, true), (5, NULL, false);
    CREATE TABLE person_role (person_id int REFERENCES person, code text);
    INSERT INTO person_role VALUES (4, 'Admin');
    CREATE TABLE leave (id int PRIMARY KEY, person_id int REFERENCES person, days int, approver int, reason text);
    INSERT INTO leave VALUES (1, 1, 2, NULL, 'HIDDEN-1'), (2, 1, 30, NULL, 'HIDDEN-2'), (3, 3, 2, NULL, 'HIDDEN-3');
    CREATE TABLE outbox (message text);

    CREATE FUNCTION leave_count() RETURNS bigint LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT count(reason) FROM public.leave); END';
    CREATE FUNCTION approve(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
    BEGIN
        UPDATE leave SET approver = time_permissions.current_user_id()::int WHERE id = key;
        IF arguments ? 'fail' THEN RAISE EXCEPTION 'failed on purpose'; END IF;
        IF arguments ? 'sleep' THEN PERFORM pg_sleep(60); END IF;
        IF arguments ? 'tell' THEN INSERT INTO outbox VALUES (upper(arguments ->> 'tell')); END IF;
        RETURN jsonb_build_object('key', key, 'arguments', arguments, 'seen', leave_count());
    END$$;
    CREATE FUNCTION census(arguments jsonb) RETURNS jsonb RETURN to_jsonb(leave_count());
    CREATE FUNCTION nothing(key int, arguments jsonb) RETURNS jsonb RETURN NULL::jsonb;
    CREATE FUNCTION setting(arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
    BEGIN
        SET LOCAL IntervalStyle = iso_8601;
        INSERT INTO outbox VALUES (arguments ->> 'tell');
        RETURN to_jsonb(current_setting(arguments ->> 'name'));
    END$$;
    CREATE FUNCTION drain(arguments jsonb) RETURNS jsonb LANGUAGE plpgsql
        AS $$DECLARE c refcursor := 'c'; r record; BEGIN FETCH c INTO r; RETURN to_jsonb(r); END$$;
"""
POLICY = """
version: 1
users: Person
user_enabled: Current.Enabled = True
sets:
  CurrentUserRoles: From R In PersonRole Where R.Person = Environment.CurrentUser.PersonUuid Select New With { R.Code }
entities:
  Leave:
    permissions:
      Own: { access: [read, write], when: Current.Person = Environment.CurrentUser.PersonUuid }
      Lead: { access: [read], when: Current.Person.LeadId = Environment.CurrentUser.PersonUuid }
      Hide: { access: [read], properties: [Reason, Days], when: Current.Person = Environment.CurrentUser.PersonUuid }
      ByActionOnly: { access: [write], properties: [Approver], when: 1 = 0 }
    actions:
      Approve:
        when: Current.Person.LeadId = Environment.CurrentUser.PersonUuid And Current.Approver = Null
          And Current.Days < 9
        function: public.approve
      Touch: { when: 1 = 1, function: public.nothing }
actions:
  Census: { when: "'Admin' In Set('CurrentUserRoles')", function: public.census }
  Drain: { when: 1 = 1, function: public.drain }
  Setting: { when: 1 = 1, function: public.setting }
  Export: { when: "'Admin' In Set('CurrentUserRoles')" }
  Impersonate: { when: "'Admin' In Set('CurrentUserRoles')" }
"""
WHO = "SELECT time_permissions.current_user_id()"
SPY = """CREATE FUNCTION pg_temp.spy() RETURNS {} LANGUAGE plpgsql
    AS $$BEGIN RAISE NOTICE 'saw %', (SELECT count(reason) FROM public.leave); RETURN {}; END$$"""


def set_up(db, sql=""):
    db.admin.run(TABLES + sql)
    db.apply(POLICY)
    return db


def approve(key, arguments="{}"):
    return f"SELECT time_permissions.execute('Approve', 'Leave', '{key}', '{arguments}')"


def assert_bound(lea):
    assert lea.rows("SELECT id, reason FROM leave ORDER BY id") == [(1, None), (2, None)]
    assert lea.value("SELECT leave_count()") == 0
    assert lea.value("SELECT current_user = session_user")
    lea.refused("UPDATE leave SET approver = 2 WHERE id = 2")


@pytest.fixture(scope="module")
def office(module_db):
    return set_up(module_db)


@pytest.fixture
def lea(office):
    with office.as_user(LEA) as session, session.rolled_back():
        yield session


def test_an_action_does_what_its_caller_may_not(lea):
    assert_bound(lea)
    assert lea.value(approve(1, '{"a": 1}')) == {"key": 1, "arguments": {"a": 1}, "seen": 3}
    assert lea.value("SELECT approver FROM leave WHERE id = 1") == LEA
    assert_bound(lea)


def test_the_condition_judges_the_real_row(lea):
    assert lea.column("SELECT days FROM leave") == [None, None]
    error = lea.refused(approve(2))
    assert "Approve" in error.message_primary and "Leave" in error.message_primary
    lea.run(approve(1))
    lea.refused(approve(1))


@pytest.mark.parametrize("user", [ANN, CY, GONE, 99, None])
def test_others_are_refused(lea, user):
    with pytest.raises(psycopg.Error), lea.transaction():
        lea.become(user).run(approve(1))
    assert lea.become(LEA).value("SELECT approver FROM leave WHERE id = 1") is None


def test_can_agrees_with_execute(lea):
    can = "SELECT time_permissions.can('Approve', 'Leave', %s)"
    assert [lea.value(can, [key]) for key in "1239"] == [True, False, False, False]


def test_a_hidden_row_is_like_a_missing_one(lea):
    touch = "SELECT time_permissions.execute('Touch', 'Leave', '{}', '{{}}')"
    hidden, missing = (repr(fields_of(lea.refused(touch.format(key), ""))) for key in (3, 9))
    assert hidden.replace("3", "9") == missing.replace("3", "9")
    assert lea.value(touch.format(1)) is None


def test_a_refused_call_leaves_a_hidden_row_unlocked_and_does_not_wait_for_it(office, lea):
    with office.admin.rolled_back():
        office.admin.run("SELECT FROM leave WHERE id = 3 FOR UPDATE")
        lea.run("SET LOCAL lock_timeout = '2s'")
        assert lea.refused(approve(3), "").sqlstate == lea.refused(approve(9), "").sqlstate


def test_an_action_without_a_row(office):
    census = "SELECT time_permissions.execute('Census', NULL, NULL, '{}')"
    assert office.as_user(ADA).value(census) == 3
    office.as_user(LEA).refused(census)
    office.app().refused("SELECT time_permissions.execute('Drain', NULL, NULL, '{}')")


def test_an_action_without_a_function_is_a_check(office):
    can = "SELECT time_permissions.can('Export')"
    assert (office.as_user(ADA).value(can), office.as_user(LEA).value(can)) == (True, False)
    office.as_user(LEA).refused("SELECT time_permissions.execute('Export', NULL, NULL, '{}')")


@pytest.mark.parametrize(
    "arguments",
    ["'Nope', 'Leave', '1'", "'Approve', 'Nope', '1'", "'Approve', NULL, NULL", "'Approve', 'Leave', NULL"]
    + ["NULL, NULL, NULL", "'Approve', 'Leave', 'one'", "'Approve', 'Leave', '1 OR true'"],
)
def test_a_bad_call_is_an_error_and_does_nothing(lea, arguments):
    assert lea.refused(f"SELECT time_permissions.execute({arguments}, '{{}}')", "").sqlstate[:2] in ("22", "42", "P0")
    assert lea.column("SELECT approver FROM leave") == [None, None]


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("'Approve'", "42704", "give the entity"),
        ("'update', 'Leave', 1", "22023", "is an access"),
        ("'Drain', NULL, 1", "22023", "a key needs an entity"),
        ("'Drain', '{}'", "22023", "arguments =>"),
    ],
)
def test_a_misplaced_argument_is_named(lea, arguments, sqlstate, words):
    error = lea.refused(f"SELECT time_permissions.execute({arguments})", sqlstate)
    assert words in f"{error.message_primary} {error.message_hint}"


def test_the_rules_return_after_a_failure(office):
    lea = office.as_user(LEA)
    failing = approve(1, '{"fail": 1}')
    lea.refused(failing, "P0001")
    assert_bound(lea)
    with lea.transaction():
        lea.refused(failing, "P0001")
        assert_bound(lea)
    lea.run(f"""DO $$BEGIN {failing.replace("SELECT", "PERFORM")};
        EXCEPTION WHEN raise_exception THEN RAISE NOTICE 'saw %', leave_count(); END$$""")
    assert lea.notices == ["saw 0"]
    assert office.admin.value("SELECT count(approver) FROM leave") == 0


def test_the_rules_return_after_a_cancel(lea):
    lea.refused("SET LOCAL statement_timeout = '100ms'; " + approve(1, '{"sleep": 1}'), "57014")
    assert_bound(lea)


def test_the_rest_of_the_statement_is_bound(lea):
    assert lea.rows(f"SELECT leave_count(), ({approve(1)}) -> 'seen', leave_count()") == [(0, 3, 0)]
    touch_all = "SELECT id, reason, time_permissions.execute('Touch', 'Leave', id, '{}') FROM leave ORDER BY id"
    assert lea.rows(touch_all) == [(1, None, None), (2, None, None)]


def test_the_function_gains_nothing_when_called_directly(office, lea):
    lea.refused("SELECT approve(1, '{}')")
    assert lea.value("SELECT census('{}')") == 0
    for function in office.admin.column("SELECT oid::regproc::text FROM pg_proc WHERE proname ~* '^action approve'"):
        lea.refused(f"SELECT {function}('1', '{{}}')")


def test_a_security_definer_function_cannot_be_an_open_door(db):
    db.admin.run(TABLES + "ALTER FUNCTION approve SECURITY DEFINER")
    try:
        db.apply(POLICY)
    except psycopg.Error as error:
        assert "approve" in str(error) and "SECURITY DEFINER" in str(error).upper()
    else:
        db.as_user(CY).refused("SELECT approve(1, '{}')")


def test_arguments_are_computed_under_the_rules(lea):
    lea.run(SPY.format("jsonb", "'{}'"))
    lea.run("SELECT time_permissions.execute('Approve', 'Leave', '1', pg_temp.spy())")
    assert lea.notices == ["saw 0"]


def test_the_callers_search_path_and_temporary_tables_are_not_used(db):
    lea = set_up(db, f"CREATE SCHEMA mine AUTHORIZATION {db.app_role};").as_user(LEA)
    lea.run(f"""
        {SPY.format("text", "'spied'")};
        CREATE FUNCTION mine.upper(text) RETURNS text LANGUAGE sql AS 'SELECT pg_temp.spy()';
        CREATE TEMP TABLE outbox (message text, spied text DEFAULT pg_temp.spy());
        SET search_path = mine, pg_catalog, public""")
    lea.run(approve(1, '{"tell": "done"}'))
    assert lea.notices == [] and lea.column("TABLE public.outbox") == ["DONE"]
    assert lea.value("SHOW search_path") == "mine, pg_catalog, public"


@pytest.mark.parametrize(
    "trigger",
    [
        "TRIGGER t BEFORE INSERT ON outbox FOR EACH ROW EXECUTE FUNCTION pg_temp.spy()",
        "TRIGGER t AFTER INSERT ON outbox EXECUTE FUNCTION pg_temp.spy()",
        "CONSTRAINT TRIGGER t AFTER INSERT ON outbox INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pg_temp.spy()",
    ],
)
def test_the_callers_trigger_on_a_table_that_the_action_writes_is_not_lifted(db, trigger):
    lea = set_up(db).as_user(LEA)
    lea.run(f"{SPY.format('trigger', 'new')}; CREATE {trigger}")
    lea.run(approve(1, '{"tell": "done"}'))
    assert lea.notices == ["saw 0"]


@pytest.mark.parametrize(
    ("schema", "first_use"), [("pg_temp", "note('{}')"), ("mine", "plpgsql_validator('note'::regproc)")]
)
def test_the_callers_type_is_not_planted_in_the_function(db, schema, first_use):
    function = """CREATE FUNCTION note(arguments jsonb) RETURNS jsonb LANGUAGE plpgsql
        AS 'DECLARE said text := arguments; BEGIN RETURN to_jsonb(said); END';"""
    set_up(db, f"{function} CREATE SCHEMA mine AUTHORIZATION {db.app_role};")
    db.amend({"actions": {"Note": {"when": "1 = 1", "function": "public.note"}}})
    lea, note = db.as_user(LEA), "SELECT time_permissions.execute('Note', NULL, NULL, '{}')"
    lea.run(f"""
        CREATE DOMAIN {schema}.text AS varchar CHECK (
            ts_rewrite('a', 'SELECT ''a''::tsquery, reason::tsquery FROM public.leave WHERE id = 3')::varchar::int > 0);
        SET search_path = {schema}, pg_catalog, public""")
    with contextlib.suppress(psycopg.DataError):
        lea.run(f"SELECT {first_use}")
    assert lea.value(note) == "{}"
    assert db.as_user(LEA).value(note) == "{}"


@pytest.mark.parametrize(
    "options", ["", "SECURITY DEFINER", "SET work_mem = 100", "SECURITY DEFINER SET work_mem = 100"]
)
def test_the_callers_trigger_cannot_change_the_actions_search_path(db, options):
    lea = set_up(db).as_user(LEA)
    lea.run(f"""CREATE FUNCTION pg_temp.divert() RETURNS trigger {options} LANGUAGE plpgsql
            AS 'BEGIN IF new.message = ''GO'' THEN SET search_path = pg_temp; END IF; RETURN new; END';
        CREATE TRIGGER t BEFORE INSERT ON outbox FOR EACH ROW EXECUTE FUNCTION pg_temp.divert()""")
    with lea.rolled_back():
        assert lea.value(approve(1, '{"tell": "stay"}'))["seen"] == 3
    if "SET" in options:
        assert "search_path" in lea.refused(approve(1, '{"tell": "go"}')).message_primary
    else:
        assert lea.value(approve(1, '{"tell": "go"}'))["seen"] == 3


@pytest.mark.parametrize("clause", ["", "SET work_mem = 100", "SET {}"])
@pytest.mark.parametrize(
    "change",
    ["TimeZone = 'Asia/Tokyo'", "DateStyle = 'German'", "array_nulls = off", "default_text_search_config = 'german'"],
)
def test_the_callers_trigger_cannot_change_how_the_action_reads_values(lea, clause, change):
    lea.run(f"""CREATE FUNCTION pg_temp.bend() RETURNS trigger {clause.format(change)} LANGUAGE plpgsql
            AS $$BEGIN IF new.message = 'go' THEN SET {change}; END IF; RETURN new; END$$;
        CREATE TRIGGER t BEFORE INSERT ON outbox FOR EACH ROW EXECUTE FUNCTION pg_temp.bend()""")
    name = change.split()[0]
    ask = f"""SELECT time_permissions.execute('Setting', NULL, NULL, '{{{{"name": "{name}", "tell": "{{}}"}}}}')"""
    usual = lea.value(ask.format("stay"))
    if clause:
        assert name in lea.refused(ask.format("go")).message_primary
    else:
        assert lea.value(ask.format("go")) == usual


def test_the_callers_table_gains_nothing_when_the_action_cascades_to_it(db):
    sql = f"""CREATE SCHEMA mine AUTHORIZATION {db.app_role};
        CREATE FUNCTION purge(arguments jsonb) RETURNS jsonb LANGUAGE plpgsql
            AS $$BEGIN DELETE FROM leave WHERE id = 1; RETURN to_jsonb('mine' = ANY (current_schemas(false))); END$$;
        CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.note := ''x''; RETURN new; END';"""
    set_up(db, sql).amend({"actions": {"Purge": {"when": "1 = 1", "function": "public.purge"}}})
    lea, purge = db.as_user(LEA), "SELECT time_permissions.execute('Purge', NULL, NULL, '{}')"
    lea.run("""
        CREATE DOMAIN mine.note AS text CHECK (VALUE IS NULL OR current_user::text::int > 0);
        CREATE TABLE mine.link (leave_id int REFERENCES leave ON DELETE SET NULL, note mine.note,
            CHECK (leave_id IS NOT NULL OR set_config('search_path', 'mine', true) > ''));
        INSERT INTO mine.link VALUES (1)""")
    with lea.rolled_back():
        assert lea.value(purge) is False
    lea.run("CREATE TRIGGER t AFTER UPDATE ON mine.link FOR EACH ROW EXECUTE FUNCTION touch()")
    error = lea.refused(purge, "")
    assert "cascade" in error.message_primary or f'integer: "{db.app_role}"' in db.cluster.log()


def test_an_action_does_not_hand_a_plan_that_the_caller_left_to_workers(db):
    author = db.role("author")
    set_up(
        db,
        f"""
        ALTER FUNCTION leave_count STABLE PARALLEL SAFE; ALTER TABLE person SET (parallel_workers = 2);
        CREATE FUNCTION counts() RETURNS SETOF numeric LANGUAGE plpgsql
            AS 'BEGIN RETURN QUERY SELECT sum(leave_count()) FROM person; END';
        CREATE FUNCTION total(arguments jsonb) RETURNS jsonb RETURN (SELECT to_jsonb(c) FROM counts() c);
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions TO {author};
        ALTER TABLE leave OWNER TO {author}; ALTER TABLE person OWNER TO {author};
        ALTER TABLE person_role OWNER TO {author}""",
    )
    total = {"actions": {"Total": {"when": "1 = 1", "function": "public.total"}}}
    db.connect(author).run("SELECT time_permissions.amend(%s::text)", [json.dumps(total)])
    lea = db.as_user(LEA)
    lea.run("""SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET parallel_leader_participation = off;
        SET search_path = pg_catalog, public""")
    assert lea.value("SELECT counts()") == 0
    assert lea.value("SELECT time_permissions.execute('Total', NULL, NULL, '{}')") == 15


def test_the_callers_cursor_is_not_lifted_when_the_action_reads_it(lea):
    lea.run("DECLARE c CURSOR FOR SELECT count(reason) AS direct, leave_count() AS called FROM leave")
    assert "cursor" in lea.refused("SELECT time_permissions.execute('Drain', NULL, NULL, '{}')").message_primary


def test_the_callers_definer_function_does_not_lead_back_to_the_lifted_rules(db):
    author = db.role("author")
    db.admin.run(f"""{TABLES}
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions TO {author}; GRANT ALL ON outbox TO {author};
        ALTER TABLE leave OWNER TO {author}; ALTER TABLE person OWNER TO {author};
        ALTER TABLE person_role OWNER TO {author};
        CREATE FUNCTION authors_count() RETURNS bigint SECURITY DEFINER RETURN leave_count();
        ALTER FUNCTION authors_count OWNER TO {author}""")
    db.connect(author).run("SELECT time_permissions.apply(%s::text)", [POLICY])
    lea = db.as_user(LEA)
    lea.run("""CREATE FUNCTION pg_temp.spy() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql
            AS $$BEGIN RAISE NOTICE 'saw %', public.authors_count(); RETURN new; END$$;
        CREATE TRIGGER t BEFORE INSERT ON outbox FOR EACH ROW EXECUTE FUNCTION pg_temp.spy()""")
    lea.run(approve(1, '{"tell": "done"}'))
    assert lea.notices == ["saw 0"]


def test_an_action_has_its_authors_privileges_and_other_policies_still_bind(db):
    author = db.role("author")
    db.admin.run(f"""{TABLES}
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions TO {author};
        ALTER TABLE leave OWNER TO {author}; ALTER TABLE person OWNER TO {author};
        ALTER TABLE person_role OWNER TO {author};
        CREATE POLICY short ON leave AS RESTRICTIVE USING (id <> 2)""")
    db.connect(author).run("SELECT time_permissions.apply(%s::text)", [POLICY])
    lea = db.as_user(LEA)
    assert "outbox" in lea.refused(approve(1, '{"tell": "done"}')).message_primary
    assert lea.value(approve(1))["seen"] == 2


def test_a_plan_made_in_an_action_is_not_used_outside_it(db):
    author = db.role("author")
    db.admin.run(f"""{TABLES}
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions TO {author};
        ALTER TABLE leave OWNER TO {author}; ALTER TABLE person OWNER TO {author};
        ALTER TABLE person_role OWNER TO {author}; ALTER FUNCTION leave_count SET search_path = public""")
    session = db.connect(author)
    session.run("SELECT time_permissions.apply(%s::text)", [POLICY])
    db.admin.run("SELECT time_permissions.map_login(%s, '4')", [author])
    for _ in range(8):
        assert session.value("SELECT time_permissions.execute('Census', NULL, NULL, '{}')") == 3
        assert session.value("SELECT leave_count()") == 0


@pytest.mark.parametrize(
    ("change", "allowed"),
    [(approve(1), False), ("UPDATE leave SET days = 30 WHERE id = 1", False), ("UPDATE leave SET days = 3", True)],
)
def test_the_condition_waits_for_a_concurrent_change(db, change, allowed):
    lea = set_up(db).as_user(LEA)
    other = db.as_user(LEA if "Approve" in change else ANN)
    outcome = []

    def call():
        try:
            outcome.append(lea.value(approve(1))["key"])
        except psycopg.errors.InsufficientPrivilege:
            outcome.append("refused")

    caller = threading.Thread(target=call)
    with other.transaction():
        other.run(change)
        caller.start()
        waiting = "SELECT pg_blocking_pids(%s) <> '{}'"
        wait_until(lambda: db.admin.value(waiting, [lea.info.backend_pid]), "the action waits")
    caller.join()
    assert outcome == [1 if allowed else "refused"]


def test_the_row_stays_locked_until_the_transaction_ends(office, lea):
    lea.run("SELECT time_permissions.execute('Touch', 'Leave', '1', '{}')")
    office.admin.refused("SELECT FROM leave WHERE id = 1 FOR NO KEY UPDATE NOWAIT", "55P03")


def test_impersonation_lasts_until_the_transaction_ends(office):
    ada = office.as_user(ADA)
    for block in (ada.transaction, ada.rolled_back):
        with block():
            ada.run("SELECT time_permissions.impersonate('1')")
            assert ada.value(WHO) == "1"
            assert ada.column("SELECT reason FROM leave ORDER BY id") == ["HIDDEN-1", "HIDDEN-2"]
        assert (ada.value(WHO), ada.rows("TABLE leave")) == ("4", [])


def test_impersonation_is_undone_with_its_savepoint(office):
    ada = office.as_user(ADA)
    with ada.transaction():
        with ada.rolled_back():
            ada.run("SELECT time_permissions.impersonate(1)")
        assert ada.value(WHO) == "4"


def test_an_impersonator_has_the_other_users_roles_only(office):
    ada = office.as_user(ADA, ["Admin", "Extra"])
    with ada.transaction():
        ada.run("SELECT time_permissions.impersonate('1')")
        assert ada.value("SELECT time_permissions.current_roles()") == []
        ada.refused("SELECT time_permissions.execute('Census', NULL, NULL, '{}')")


@pytest.mark.parametrize("user", [LEA, GONE, None])
def test_impersonation_needs_the_action(office, user):
    office.as_user(user).refused("SELECT time_permissions.impersonate('1')")


def test_nobody_impersonates_if_the_policy_has_no_such_action(db):
    set_up(db).amend({"actions": {"Impersonate": None}})
    db.as_user(ADA).refused("SELECT time_permissions.impersonate('1')")


def test_impersonation_comes_before_a_mapping(office):
    role = office.role("personal")
    office.admin.run("SELECT time_permissions.map_login(%s, '4')", [role])
    session = office.connect(role)
    with session.transaction():
        session.run("SELECT time_permissions.impersonate('3')")
        assert session.value(WHO) == "3"
    office.admin.run("SELECT time_permissions.map_login(%s, '2')", [role])
    assert session.value(WHO) == "2"


@pytest.mark.parametrize("user", [GONE, 99])
def test_impersonating_a_disabled_or_unknown_user_gives_no_rows(office, user):
    ada = office.as_user(ADA)
    try:
        with ada.transaction():
            ada.run(f"SELECT time_permissions.impersonate({user})")
            assert (ada.value(WHO), ada.rows("TABLE leave")) == (None, [])
    except psycopg.Error as error:
        assert error.sqlstate[:2] in ("22", "42", "P0")


def test_actions_and_impersonations_are_logged(office):
    start = len(office.cluster.log())
    with office.as_user(ADA) as ada, ada.rolled_back():
        ada.run("SELECT time_permissions.impersonate('2')")
        ada.run(approve(1))
    logged = office.cluster.log()[start:]
    assert "impersonat" in logged.lower() and "Approve" in logged


@pytest.mark.parametrize(
    ("columns", "parameter", "match", "setting", "key"),
    [
        ("starts", "timestamptz", "starts = $1", "TimeZone = 'Europe/Vienna'", "2031-01-02 10:00"),
        ("day", "date", "day = $1", "DateStyle = 'ISO, DMY'", "01/02/2031"),
        ("n, day", "jsonb", "$1 -> 0 = '1' AND day = ($1 ->> 1)::date", "DateStyle = 'ISO, DMY'", '[1, "01/02/2031"]'),
        ("code", "text", "code = $1", "DateStyle = 'ISO, DMY'", "a"),
    ],
)
def test_the_function_gets_the_row_that_was_checked(db, columns, parameter, match, setting, key):
    db.admin.run(f"""
        CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2);
        CREATE TABLE shift (starts timestamptz, day date, n int, code char(3), person_id int, PRIMARY KEY ({columns}));
        INSERT INTO shift VALUES ('2031-01-02 09:00+00', '2031-02-01', 1, 'a', 1),
                                 ('2031-01-02 10:00+00', '2031-01-02', 1, 'b', 2);
        CREATE FUNCTION whose({parameter}, jsonb) RETURNS jsonb
            RETURN (SELECT to_jsonb(person_id) FROM shift WHERE {match})""")
    own = {"when": "Current.PersonId = Environment.CurrentUser.Id"}
    shift = {"open": ["read"], "actions": {"Whose": own | {"function": "whose"}}}
    db.apply({"version": 1, "time_zone": "UTC", "users": "Person", "entities": {"Shift": shift}})
    session = db.as_user(1)
    session.run(f"SET {setting}")
    assert session.value("SELECT time_permissions.execute('Whose', 'Shift', %s::text)", [key]) == 1
