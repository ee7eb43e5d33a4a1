"""Who a session is: the settings, `act_as`, mapped logins and the clock."""

from datetime import date

import psycopg
import pytest

TABLES = """
    CREATE TABLE person (id integer PRIMARY KEY, enabled boolean);
    CREATE TABLE person_role (id serial PRIMARY KEY, person_id integer REFERENCES person, code text, until date);
    CREATE TABLE note (id integer PRIMARY KEY, person_id integer REFERENCES person);
    CREATE TABLE notice (id integer PRIMARY KEY);
    CREATE TABLE day (id date PRIMARY KEY);
    INSERT INTO person VALUES (1, true), (2, true), (3, true), (4, false), (5, NULL);
    INSERT INTO person_role (person_id, code, until) VALUES (3, 'Admin', NULL), (4, 'Admin', NULL), (2, 'Guest', NULL),
        (1, 'Trainee', '2001-03-01');
    INSERT INTO note VALUES (10, 1), (11, 1), (20, 2), (40, 4), (50, 5);
    INSERT INTO notice VALUES (1);
    INSERT INTO day VALUES ('2001-03-01'), ('2001-03-02');
"""
POLICY = """
version: 1
time_zone: Europe/Vienna
users: Person
user_enabled: Current.Enabled = True
sets:
  CurrentUserRoles: >
    From R In PersonRole
    Where R.Person = Environment.CurrentUser.PersonUuid And (R.Until = Null Or R.Until >= :Today()) Select R.Code
entities:
  Note:
    permissions:
      Own: { access: [read, write], when: Current.Person = Environment.CurrentUser.PersonUuid }
      Admin: { access: [read], when: "'Admin' In Set('CurrentUserRoles')" }
  Notice:
    open: [insert]
    permissions:
      NoGuests: { access: [read], when: "'Guest' Not In Set('CurrentUserRoles')" }
      System: { access: [delete], when: ":GetIsInSystemMode()" }
  Day:
    permissions:
      Today: { access: [read], when: "Current.Id = :Today()" }
"""
ANN, BOB, ADA = 1, 2, 3
ANNS, BOBS, ALL = [10, 11], [20], [10, 11, 20, 40, 50]
GUARDED = {"user_id": "3", "roles": "Admin", "system_mode": "on", "now": "2001-03-01 12:00+00"}


@pytest.fixture(scope="module")
def firm(module_db):
    module_db.admin.run(TABLES)
    module_db.apply(POLICY)
    return module_db


@pytest.fixture
def login(firm, request):
    """Makes a role that may use the tables, and is trusted with the named settings only."""

    def make(name, *, user=None, may_set=(), options=""):
        role = firm.role(f"{name}_{abs(hash(request.node.name))}", options)
        firm.grant_tables(role)
        for setting in may_set:
            firm.admin.run(f"GRANT SET ON PARAMETER time_permissions.{setting} TO {role}")
        if user:
            firm.admin.run("SELECT time_permissions.map_login(%s, %s)", [role, str(user)])
        return role

    return make


def notes(session):
    return session.column("SELECT id FROM note ORDER BY id")


def who(session):
    return session.value("SELECT time_permissions.current_user_id()")


def roles(session):
    return sorted(session.value("SELECT time_permissions.current_roles()"))


def assert_nobody(session):
    assert who(session) is None
    assert roles(session) == []
    assert notes(session) == []
    # Neither a negated role test nor an open access grants anything.
    assert session.column("SELECT id FROM notice") == []
    session.refused("INSERT INTO notice VALUES (2)")
    assert session.run("DELETE FROM note") == 0


def test_the_user_setting_chooses_the_rows_and_the_roles(firm):
    session = firm.app()
    for user, expected, codes in [(ANN, ANNS, []), (BOB, BOBS, ["Guest"]), (ADA, ALL, ["Admin"])]:
        session.become(user)
        assert (who(session), roles(session), notes(session)) == (str(user), codes, expected)


@pytest.mark.parametrize("user", [None, 4, 5, 99, "x", "1 OR true", "1.0", "99999999999999999999", " "])
@pytest.mark.parametrize("given_roles", [None, ["Admin"]])
def test_a_missing_unknown_or_disabled_user_is_nobody(firm, user, given_roles):
    assert_nobody(firm.as_user(user, given_roles))


def test_disabling_a_user_holds_from_the_next_statement(firm):
    ann = firm.as_user(ANN)
    assert notes(ann) == ANNS
    firm.admin.run("UPDATE person SET enabled = false WHERE id = 1")
    try:
        assert_nobody(ann)
    finally:
        firm.admin.run("UPDATE person SET enabled = true WHERE id = 1")
    assert notes(ann) == ANNS


@pytest.mark.parametrize(
    ("setting", "codes", "expected"),
    [("", ["Guest"], BOBS), ("{}", [], BOBS), ("Admin", ["Admin"], ALL), ("Lead,Admin", ["Admin", "Lead"], ALL)]
    + [("Lead, Admin", ["Admin", "Lead"], ALL), ("admin", ["admin"], BOBS)],
)
def test_the_roles_setting_replaces_the_role_query(firm, setting, codes, expected):
    bob = firm.as_user(BOB)
    bob.run("SELECT set_config('time_permissions.roles', %s, false)", [setting])
    assert (roles(bob), notes(bob)) == (codes, expected)
    assert bob.column("SELECT id FROM notice") == ([] if "Guest" in codes else [1])


def test_system_mode_only_answers_the_rules_that_ask(firm):
    ann = firm.as_user(ANN)
    ann.refused("DELETE FROM notice")
    ann.run("SET time_permissions.system_mode = on")
    assert notes(ann) == ANNS
    with ann.rolled_back():
        assert ann.run("DELETE FROM notice") == 1
    assert_nobody(ann.become(None))


@pytest.mark.parametrize("ending", ["COMMIT", "ROLLBACK"])
def test_act_as_takes_parameters_and_ends_with_the_transaction(firm, ending):
    session = firm.app()
    assert_nobody(session)
    session.run("BEGIN")
    session.run("SELECT time_permissions.act_as(%s)", [str(ANN)])
    assert notes(session) == ANNS
    session.run("SELECT time_permissions.act_as(%s, %s)", [BOB, ["Admin"]])
    assert notes(session) == ALL
    session.run(ending)
    assert_nobody(session)


@pytest.mark.parametrize("reset", ["RESET time_permissions.user_id", "RESET ALL", "DISCARD ALL"])
def test_a_reset_session_is_nobody(firm, reset):
    session = firm.as_user(ADA)
    assert notes(session) == ALL
    session.run(reset)
    assert_nobody(session)


def test_act_as_sets_both_settings(firm):
    session = firm.as_user(BOB, ["Admin"])
    with session.transaction():
        session.run("SELECT time_permissions.act_as(1)")
        assert (roles(session), notes(session)) == ([], ANNS)
        session.run("SELECT time_permissions.act_as('3', '{}')")
        assert (roles(session), notes(session)) == ([], [])
        with session.rolled_back():
            session.run("SELECT time_permissions.act_as(NULL)")
            assert_nobody(session)
        assert who(session) == "3"
    assert (who(session), notes(session)) == ("2", ALL)


@pytest.mark.parametrize("code", ["Guest,Admin", ","])
def test_act_as_refuses_a_comma_in_a_role(firm, code):
    error = firm.app().refused("SELECT time_permissions.act_as('1', %s)", "22023", [[code]])
    assert "comma" in error.message_primary


@pytest.mark.parametrize("codes", [[""], [None], [" "], ["{}"]])
def test_blank_roles_do_not_fall_back_to_the_role_query(firm, codes):
    session = firm.app()
    with session.rolled_back():
        try:
            session.run("SELECT time_permissions.act_as('3', %s::text[])", [codes])
        except psycopg.DataError:
            return
        assert notes(session) == []


def test_act_as_needs_the_grant_for_each_setting_that_it_changes(firm, login):
    firm.connect(login("plain")).refused("SELECT time_permissions.act_as('1')")
    session = firm.connect(login("users_only", may_set=["user_id"]))
    with session.transaction():
        session.run("SELECT time_permissions.act_as('1')")
        session.refused("SELECT time_permissions.act_as('1', '{Admin}')")
        assert notes(session) == ANNS


@pytest.mark.parametrize(("setting", "value"), GUARDED.items())
def test_an_untrusted_login_cannot_change_a_setting_by_any_route(firm, login, setting, value):
    role, name = login("bi", user=ANN), f"time_permissions.{setting}"
    session = firm.connect(role)
    for route in [
        f"SET {name} = '{value}'",
        f"RESET {name}",
        f"SELECT set_config('{name}', '{value}', true)",
        f"UPDATE pg_settings SET setting = '{value}' WHERE name = '{name}'",
        f"ALTER ROLE {role} SET {name} = '{value}'",
        f"CREATE FUNCTION pg_temp.f() RETURNS bigint SET {name} = '{value}' RETURN (SELECT count(*) FROM note)",
    ]:
        session.refused(route)
    with pytest.raises(psycopg.OperationalError, match="permission denied"):
        firm.connect(role, options=f"-c {name}={value.split()[0]}")
    assert notes(session) == ANNS


def test_everyone_may_set_reason_and_specialize(firm, login):
    session = firm.connect(login("bi", user=ANN))
    assert session.value("SHOW time_permissions.specialize") == "on"
    session.run("SET time_permissions.reason = 'why not'; SET time_permissions.specialize = off")
    assert notes(session) == ANNS


def test_a_mapping_beats_the_settings(firm, login):
    session = firm.connect(login("bi", user=BOB, may_set=["user_id", "roles"])).become(ADA, ["Admin"])
    assert (who(session), roles(session), notes(session)) == ("2", ["Guest"], BOBS)
    with pytest.raises(psycopg.Error, match="mapped|tied"):
        session.run("SELECT time_permissions.act_as('3')")


@pytest.mark.parametrize("user", [4, 5])
def test_a_login_mapped_to_a_disabled_user_does_not_fall_back_to_the_setting(firm, login, user):
    assert_nobody(firm.connect(login("bi", user=user, may_set=["user_id", "roles"])).become(ADA))


@pytest.mark.parametrize(("user", "warns"), [("1", False), (None, False), ("4", True), ("99", True), ("ann", True)])
def test_mapping_a_login_to_nobody_warns(firm, login, user, warns):
    role, admin = login("bi"), firm.connect()
    admin.run("SELECT time_permissions.map_login(%s, %s)", [role, user])
    assert ["no enabled user" in notice for notice in admin.notices] == [True] * warns


def test_a_mapping_can_be_changed_and_removed(firm, login):
    role = login("bi", user=ANN)
    session = firm.connect(role)
    session.run("PREPARE notes AS SELECT id FROM note ORDER BY id")
    assert session.column("EXECUTE notes") == ANNS
    firm.admin.run(f"SELECT time_permissions.map_login('{role}', 2)")
    assert session.column("EXECUTE notes") == BOBS
    firm.admin.run(f"SELECT time_permissions.map_login('{role}', NULL)")
    assert session.column("EXECUTE notes") == []
    assert_nobody(session)


def test_only_administrators_map_logins(firm, login):
    role = login("bi", user=ANN)
    firm.connect(role).refused(f"SELECT time_permissions.map_login('{role}', '3')")
    firm.admin.refused("SELECT time_permissions.map_login('no_such_role', '3')", "42704")


def test_a_new_role_of_the_same_name_does_not_inherit_a_mapping(firm, login):
    role = login("bi", user=ADA)
    firm.admin.run(f"DROP OWNED BY {role}; DROP ROLE {role}")
    assert login("bi") == role
    assert_nobody(firm.connect(role))


def test_the_mapping_follows_set_role(firm, login):
    ann, bob = login("ann", user=ANN, options="NOLOGIN"), login("bob", user=BOB, options="NOLOGIN")
    session = firm.connect(login("shared", options=f"IN ROLE {ann}, {bob}"))
    session.run("PREPARE notes AS SELECT id FROM note ORDER BY id")
    for command, expected in [(f"SET ROLE {ann}", ANNS), (f"SET ROLE {bob}", BOBS), ("RESET ROLE", [])]:
        session.run(command)
        assert notes(session) == session.column("EXECUTE notes") == expected


def test_a_definer_function_does_not_change_the_user(firm, login):
    ada = login("ada", user=ADA)
    firm.admin.run(f"""
        CREATE FUNCTION notes_as_ada() RETURNS SETOF integer SECURITY DEFINER LANGUAGE sql
            AS 'SELECT id FROM public.note ORDER BY id';
        ALTER FUNCTION notes_as_ada OWNER TO {ada}
    """)
    assert firm.connect(login("ann", user=ANN)).column("SELECT notes_as_ada()") == ANNS
    assert firm.as_user(BOB).column("SELECT notes_as_ada()") == BOBS
    assert firm.app().column("SELECT notes_as_ada()") == []


@pytest.mark.parametrize("attribute", ["SUPERUSER", "BYPASSRLS"])
@pytest.mark.parametrize("command", ["SELECT time_permissions.act_as('1')", "SET LOCAL time_permissions.user_id = '1'"])
def test_an_exempt_role_sees_everything_and_is_warned_when_it_sets_a_user(firm, login, attribute, command):
    session = firm.connect(login("migrations", may_set=["user_id"], options=attribute))
    assert notes(session) == ALL
    assert session.notices == []
    with session.transaction():
        session.run(command)
        assert notes(session) == ALL
    assert [notice.severity for notice in session.notices] == ["WARNING"]


def test_a_bound_role_is_not_warned(firm):
    session = firm.connect()
    firm.grant_tables(firm.app_role)
    session.run(f"SET ROLE {firm.app_role}")
    assert notes(session.become(ANN)) == ANNS
    assert session.notices == []


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Etc/GMT+12"])
@pytest.mark.parametrize(("now", "today"), [("2001-03-01 22:59:59+00", 1), ("2001-03-01 23:00:00+00", 2)])
def test_today_is_that_of_the_policys_zone(firm, zone, now, today):
    ann = firm.as_user(ANN)
    ann.run(f"SET time_permissions.now = '{now}'; SET TimeZone = '{zone}'; SET DateStyle = 'ISO, DMY'")
    assert ann.column("SELECT id FROM day") == [date(2001, 3, today)]
    assert roles(ann) == (["Trainee"] if today == 1 else [])


def test_without_a_fixed_clock_the_sessions_zone_does_not_move_today(firm):
    today = "(statement_timestamp() AT TIME ZONE 'Europe/Vienna')::date"
    firm.admin.run(f"INSERT INTO day SELECT {today} + generate_series(-2, 2)")
    ann = firm.as_user(ANN)
    # These zones are 26 hours apart, so at least one is in another day than Vienna.
    for zone in ["Pacific/Kiritimati", "Etc/GMT+12"]:
        ann.run(f"SET TimeZone = '{zone}'")
        assert ann.column(f"SELECT id - {today} FROM day") == [0]


def test_a_clock_that_is_no_time_is_refused(firm):
    ann = firm.as_user(ANN)
    ann.refused("SET time_permissions.now = 'teatime'; SELECT * FROM day", "22")


@pytest.mark.parametrize("specialize", ["on", "off"])
@pytest.mark.parametrize("fetched", [0, 1])
@pytest.mark.parametrize("hold", ["", "WITH HOLD"])
def test_a_cursor_keeps_its_identity(firm, specialize, fetched, hold):
    session = firm.as_user(ANN)
    session.run(f"SET time_permissions.specialize = {specialize}")
    session.run(f"BEGIN; DECLARE notes CURSOR {hold} FOR SELECT id FROM note")
    first = session.column("FETCH 1 FROM notes") if fetched else []
    assert notes(session.become(ADA)) == ALL
    if hold:
        session.run("COMMIT")
    assert first + session.column("FETCH ALL FROM notes") == ANNS
    session.close()


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_a_statement_keeps_its_identity(firm, specialize):
    session = firm.as_user(ANN)
    session.run(f"SET time_permissions.specialize = {specialize}")
    switching = """
        SELECT NULL::integer WHERE set_config('time_permissions.user_id', '3', true) IS NULL
        UNION ALL SELECT id FROM note
    """
    assert session.column(switching) == ANNS
