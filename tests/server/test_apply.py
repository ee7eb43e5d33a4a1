"""Changing the policy: `apply`, `amend`, `plan` and `export`."""

import pytest
import yaml

TABLES = """
    CREATE TABLE person (id integer PRIMARY KEY, team integer);
    CREATE TABLE note (id integer PRIMARY KEY, person_id integer REFERENCES person, written date);
    CREATE TABLE task (id integer PRIMARY KEY, person_id integer REFERENCES person);
    INSERT INTO person VALUES (1, 1), (2, 1), (3, 2);
    INSERT INTO note VALUES (1, 1), (2, 2), (3, 3);
    INSERT INTO task VALUES (1, 1), (2, 2), (3, 3);
"""
POLICY = """\
version: 1
users: Person
sets:
  Team: From P In Person Where P.Team = Environment.CurrentUser.Team Select P
entities:
  Note:
    permissions:
      Own:
        access: [read, write]
        when: Current.Person = Environment.CurrentUser.PersonUuid
  Task:
    permissions:
      Team:
        access: [read]
        when: Current.Person In Set('Team')
"""
OWN = "Current.Person = Environment.CurrentUser.PersonUuid"
EVERY_NOTE = "entities: { Note: { permissions: { All: { access: [read], when: 1 = 1 } } } }"
APPLY = "SELECT * FROM time_permissions.apply(%s::text)"
# Row versions, so that dropping an object and making it anew counts as a change.
INSTALLED = """
    SELECT 'policy', oid, xmin::text FROM pg_policy
    UNION ALL SELECT 'trigger', oid, xmin::text FROM pg_trigger WHERE NOT tgisinternal
    UNION ALL SELECT 'table', oid, xmin::text FROM pg_class WHERE relrowsecurity OR relforcerowsecurity
    UNION ALL SELECT 'function', oid, xmin::text FROM pg_proc WHERE pronamespace::regnamespace::text LIKE 'time%'
    ORDER BY 1, 2
"""


@pytest.fixture
def firm(db):
    db.admin.run(TABLES)
    db.apply(POLICY)
    return db


@pytest.fixture(scope="module")
def unchanging(module_db):
    """For tests in which every change fails."""
    module_db.admin.run(TABLES)
    module_db.apply(POLICY)
    return module_db


def ids(session, table):
    return session.column(f"SELECT id FROM {table} ORDER BY id")


def export(db):
    return db.admin.value("SELECT time_permissions.export()")


def summary(changes):
    """The changes to the document, without the work that they cause."""
    return {row for row in changes if row[1] not in ("table", "generated functions")}


def test_plan_returns_what_apply_then_does(db):
    db.admin.run(TABLES)
    before, ann = db.admin.rows(INSTALLED), db.as_user(1)
    with db.admin.transaction():
        db.admin.run("SET TRANSACTION READ ONLY")
        planned = db.admin.dicts("SELECT * FROM time_permissions.plan(%s::text)", [POLICY])
    assert db.admin.rows(INSTALLED) == before
    assert ids(ann, "note") == [1, 2, 3]
    assert list(planned[0]) == ["change", "kind", "object", "sql"]
    applied = db.apply(POLICY)
    assert applied == [(row["change"], row["kind"], row["object"]) for row in planned]
    assert {("added", "entity", "Note"), ("added", "set", "Team"), ("protected", "table", "public.note")} <= set(
        applied
    )
    assert "CREATE POLICY" in "".join(row["sql"] or "" for row in planned)
    assert (ids(ann, "note"), ids(ann, "task")) == ([1], [1, 2])


def test_amend_adds_changes_and_removes(firm):
    ann = firm.as_user(1)
    assert summary(firm.amend(EVERY_NOTE)) == {("added", "permission", "Note.All")}
    assert ids(ann, "note") == [1, 2, 3]
    narrower = "entities: { Note: { permissions: { All: { when: Current.Id = 3 } } } }"
    assert summary(firm.amend(narrower)) == {("changed", "permission", "Note.All")}
    assert ids(ann, "note") == [1, 3]
    removal = "entities: { Note: { permissions: { All: null } } }"
    assert summary(firm.amend(removal)) == {("removed", "permission", "Note.All")}
    assert (ids(ann, "note"), ids(ann, "task")) == ([1], [1, 2])


def test_a_changed_set_reaches_the_rules_that_use_it(firm):
    ann = firm.as_user(1)
    assert ids(ann, "task") == [1, 2]
    assert ("changed", "set", "Team") in summary(
        firm.amend("sets: { Team: From P In Person Where P.Team = 2 Select P }")
    )
    assert ids(ann, "task") == [3]


def test_later_documents_overlay_and_apply_forgets_the_rest(firm):
    ann = firm.as_user(1)
    firm.apply(POLICY, EVERY_NOTE)
    assert ids(ann, "note") == [1, 2, 3]
    firm.apply(POLICY)
    assert ids(ann, "note") == [1]


def test_the_same_policy_changes_nothing(firm):
    firm.amend(EVERY_NOTE)
    before, exported = firm.admin.rows(INSTALLED), export(firm)
    assert firm.apply(exported) == firm.apply(POLICY, EVERY_NOTE) == firm.apply(yaml.safe_load(exported)) == []
    file = f"# as saved on Windows\n{exported}".replace("\n", "\r\n").encode("utf-16")
    assert firm.admin.rows("SELECT * FROM time_permissions.apply(%s::bytea)", [file]) == []
    assert (firm.admin.rows(INSTALLED), export(firm)) == (before, exported)


def test_a_fixed_offset_is_given_by_name_and_never_with_its_sign_reversed(firm):
    assert "Etc/GMT-2" in firm.admin.refused(APPLY, "22023", [f"{POLICY}\ntime_zone: +02:00"]).message_hint
    firm.amend("time_zone: Etc/GMT-2")
    firm.admin.run("SET time_permissions.now = '2031-03-09 12:00+00'")
    now = firm.admin.value("SELECT time_permissions.query('From N In Note Select Top 1 :Now()')")
    assert now == {"Value": "2031-03-09T14:00:00+02:00"}


def test_a_second_row_of_settings_is_named_as_the_cause(firm):
    firm.admin.run("CREATE TABLE setting (is_open boolean)")
    firm.amend("settings: Setting\n" + EVERY_NOTE.replace("1 = 1", "Environment.GlobalSettings.IsOpen"))
    ann, add_row = firm.as_user(1), "INSERT INTO setting VALUES (true)"
    assert ids(ann, "note") == [1]
    firm.admin.run(add_row)
    assert ids(ann, "note") == [1, 2, 3]
    firm.admin.run(add_row)
    assert "`settings`" in ann.refused("TABLE note", "21000").message_hint


def test_the_time_zone_is_fixed_when_first_applied(firm):
    firm.admin.run("SET TimeZone = 'Pacific/Auckland'")
    assert firm.apply(POLICY) == []
    assert yaml.safe_load(export(firm))["time_zone"] == "UTC"


@pytest.mark.parametrize(
    "amendment", ["entities: { Note: null }", "entities: { Note: { protected: false, permissions: null } }"]
)
def test_a_table_that_stops_being_protected_is_announced_and_left_clean(firm, amendment):
    firm.amend(EVERY_NOTE)
    assert firm.admin.notices == []
    assert ("unprotected", "table", "public.note") in firm.amend(amendment)
    [warning] = firm.admin.notices
    assert warning.severity == "WARNING" and "note" in warning.lower() and "protected" in warning
    nobody = firm.app()
    assert (ids(nobody, "note"), ids(nobody, "task")) == ([1, 2, 3], [])
    nobody.run("TRUNCATE note")
    firm.admin.run("ALTER TABLE note DROP person_id")
    firm.amend("entities: { Note: null }")
    firm.admin.run("DROP TABLE note")


def test_an_empty_policy_removes_all_that_was_installed(db):
    db.admin.run(TABLES)
    db.apply("version: 1")
    before = db.admin.rows(INSTALLED)
    db.apply(POLICY)
    db.apply("version: 1")
    assert [row[:2] for row in db.admin.rows(INSTALLED)] == [row[:2] for row in before]


def test_a_change_that_fails_midway_leaves_nothing(firm):
    ann, before = firm.as_user(1), (firm.admin.rows(INSTALLED), export(firm))
    both = POLICY.replace(OWN, "1 = 1").replace("Current.Person In Set('Team')", "1 = 1")
    firm.admin.run("SET lock_timeout = '50ms'")
    for table in ["note", "task"]:
        with ann.transaction():
            ids(ann, table)
            firm.admin.refused(APPLY, "55P03", [both])
        assert (firm.admin.rows(INSTALLED), export(firm)) == before
    assert (ids(ann, "note"), ids(ann, "task")) == ([1], [1, 2])


def test_a_change_is_part_of_its_transaction(firm):
    ann, admin = firm.as_user(1), firm.admin
    admin.become(1)
    with admin.rolled_back():
        firm.amend(EVERY_NOTE)
        admin.run(f"SET ROLE {firm.app_role}")
        assert ids(admin, "note") == [1, 2, 3]
    admin.run(f"SET ROLE {firm.app_role}")
    assert ids(admin, "note") == ids(ann, "note") == [1]


def test_only_changed_tables_are_locked(firm):
    ann = firm.as_user(1)
    ann.run("SET lock_timeout = '5s'")
    locked = """
        SELECT DISTINCT relname FROM pg_locks JOIN pg_class ON oid = relation
        WHERE pid = pg_backend_pid() AND mode <> 'AccessShareLock' AND relnamespace = 'public'::regnamespace
    """
    with firm.admin.transaction():
        firm.apply(POLICY)
        firm.admin.run("SELECT time_permissions.plan(%s, %s)", [POLICY, EVERY_NOTE])
        assert firm.admin.column(locked) == []
        firm.amend(EVERY_NOTE)
        assert firm.admin.column(locked) == ["note"]
        assert ids(ann, "task") == [1, 2]
    assert (ids(ann, "note"), ids(ann, "task")) == ([1, 2, 3], [1, 2])


def test_two_amendments_at_once_do_not_lose_each_other(firm):
    other = firm.connect()
    other.run("SET lock_timeout = '50ms'")
    amend, every_task = "SELECT time_permissions.amend(%s::text)", EVERY_NOTE.replace("Note", "Task")
    with firm.admin.transaction():
        firm.amend(EVERY_NOTE)
        other.refused(amend, "55P03", [every_task])
    other.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    firm.amend("refusals: skip")
    other.run(amend, [every_task])
    other.run("COMMIT")
    assert yaml.safe_load(export(firm))["refusals"] == "skip"
    ann = firm.as_user(1)
    assert ids(ann, "note") == ids(ann, "task") == [1, 2, 3]


def whole(error):
    return "\n".join(filter(None, [error.message_primary, error.message_detail, error.message_hint]))


def underlined(error):
    lines = whole(error).splitlines()
    return [
        above[line.index("^") : line.rindex("^") + 1]
        for above, line in zip(lines, lines[1:], strict=False)
        if "^" in line
    ]


@pytest.mark.parametrize(
    ("condition", "sqlstate", "place", "words"),
    [
        ("Current.Persn = 1", "42703", "Persn", "did you mean"),
        ("Current.Person In Set('Teem')", "42704", "Teem", "Team"),
        ("Current.Written = :Todai()", "42883", "Todai", "Today"),
        ("Current.Written = 1", "42804", "", "date"),
        ("Current.Id = = 1", "42601", "=", "expected"),
        ("Current.Id + 1", "42804", "Current.Id + 1", "number"),
    ],
)
def test_a_mistake_is_shown_in_its_place(unchanging, condition, sqlstate, place, words):
    error = unchanging.admin.refused(APPLY, sqlstate, [POLICY.replace(OWN, condition)])
    assert all(part in error.message_primary for part in ["Note", "Own", "line 10"])
    assert words.lower() in whole(error).lower()
    [marked] = underlined(error)
    assert place in marked


def test_all_mistakes_are_listed_at_once(unchanging):
    before = export(unchanging)
    wrong = POLICY.replace("P.Team =", "P.Teem =").replace("Current.Person =", "Current.Persn =")
    error = unchanging.admin.refused(APPLY, "42", [wrong + "  Tusk: {}\n"])
    assert sorted(underlined(error)) == ["Persn", "Teem", "Tusk"]
    assert all(f"line {number}" in whole(error) for number in [4, 10, 16])
    assert export(unchanging) == before


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (OWN, "'a' In Set('CurrentUserPermissions')", "when: >"),
        (OWN, "Current.Written > #2031-01-01#", "when: >"),
        ("access: [read]", "acess: [read]", "access"),
        ("access: [read]", "access: [read]\n        access: [write]", "line 15"),
        (OWN, f"{OWN}\n        disabled_when: Current.Id = 1", "Current"),
        (OWN, f"{OWN}\n        disabled_when: 1 In Set('Team')", "user"),
        ("From P In Person Where P.Team = Environment.CurrentUser.Team Select P", "{ sql: SELECT nope }", "nope"),
        ("From P In Person Where P.Team = Environment.CurrentUser.Team Select P", "{ sql: DELETE FROM note }", "Team"),
        ("version: 1", "version: 1\ntime_zone: Europe/Atlantis", "Atlantis"),
        ("[read, write]", "read, write", "as a list"),
    ],
)
def test_a_wrong_document_is_refused_with_its_cause(unchanging, old, new, words):
    error = unchanging.admin.refused(APPLY, "", [POLICY.replace(old, new)])
    assert error.sqlstate[:2] in ("22", "42", "0A") and words in whole(error)


@pytest.mark.parametrize(
    "arguments", ["NULL::text", "''", "NULL::bytea", "VARIADIC '{}'::text[]", "'version: 1', NULL", "'version: 1', ''"]
)
def test_a_missing_document_is_not_taken_for_an_empty_policy(unchanging, arguments):
    unchanging.admin.refused(f"SELECT * FROM time_permissions.apply({arguments})", "22")
    assert ids(unchanging.as_user(1), "note") == [1]


def doubling_functions():
    calls = "".join(f"  F{n}(X): :F{n - 1}(X) + :F{n - 1}(X + 1)\n" for n in range(1, 40))
    return POLICY.replace(OWN, ":F39(Current.Id) = 1") + f"functions:\n  F0(X): X\n{calls}"


def doubling_aliases():
    lists = "".join(f"    S{n}: &s{n} [*s{n - 1}, *s{n - 1}]\n" for n in range(1, 40))
    return f"{POLICY}role_permissions:\n  sets:\n    S0: &s0 [a]\n{lists}"


PAST_A_LIMIT = {
    "document": POLICY + "# padding\n" * 420_000,
    "expression": POLICY.replace(OWN, " Or ".join(["Current.Id = 1"] * 4000)),
    "brackets": POLICY.replace(OWN, "(" * 201 + "1 = 1" + ")" * 201),
    "many brackets": POLICY.replace(OWN, "(" * 30_000 + "1 = 1" + ")" * 30_000),
    "negations": POLICY.replace(OWN, "Not " * 15_000 + "1 = 1"),
    "nested lists": POLICY + "schemas: " + "[" * 100_000 + "]" * 100_000,
    "functions": doubling_functions(),
    "aliases": doubling_aliases(),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(unchanging, name):
    error = unchanging.admin.refused(APPLY, "54", [PAST_A_LIMIT[name]])
    assert len(whole(error)) < 5000


@pytest.mark.parametrize(
    "condition",
    [
        " Or ".join(f"Current.Id = {number}" for number in range(3, 3000)),
        "Not " * 190 + "Current.Id = 3",
        ":Iif(Current.Id < 3, False, " * 90 + "True" + ")" * 90,
    ],
    ids=["wide", "negations", "iif"],
)
def test_input_within_the_limits_works(firm, condition):
    firm.apply(POLICY.replace(OWN, condition))
    assert ids(firm.as_user(1), "note") == [3]


class TestAdministrator:
    """A role that is no superuser, owns the tables and was granted the functions."""

    @pytest.fixture
    def dba(self, db):
        role = db.role("dba")
        db.admin.run(f"""
            GRANT CREATE ON SCHEMA public TO {role};
            GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions TO {role};
            CREATE TABLE salary (id integer PRIMARY KEY, person_id integer);
        """)
        session = db.connect(role)
        session.run(TABLES)
        session.run(APPLY, [POLICY])
        return session

    def test_applies_amends_and_exports(self, db, dba):
        ann = db.as_user(1)
        assert (ids(ann, "note"), ids(ann, "task")) == ([1], [1, 2])
        dba.run("SELECT time_permissions.amend(%s::text)", [EVERY_NOTE])
        assert ids(ann, "note") == [1, 2, 3]
        assert dba.rows(APPLY, [dba.value("SELECT time_permissions.export()")]) == []

    def test_is_bound_although_the_look_ups_are_not(self, db, dba):
        dba.run("SELECT time_permissions.amend('entities: { Person: {} }')")
        ann = db.as_user(1)
        assert (ids(ann, "person"), ids(ann, "task")) == ([], [1, 2])
        assert ids(dba, "person") == ids(dba, "task") == []
        dba.run("SELECT time_permissions.map_login(current_user, '3')")
        assert (ids(dba, "person"), ids(dba, "task")) == ([], [3])

    def test_cannot_protect_the_table_of_another(self, dba):
        error = dba.refused("SELECT time_permissions.amend('entities: { Salary: {} }')")
        assert "salary" in whole(error).lower()

    @pytest.mark.parametrize("query", ["From S In Salary Select S.PersonId", "{ sql: SELECT person_id FROM salary }"])
    def test_cannot_look_into_a_table_that_it_may_not_read(self, dba, query):
        dba.refused("SELECT time_permissions.amend(%s::text)", params=[f"sets: {{ Team: {query} }}"])

    def test_cannot_unprotect_the_table_of_another(self, db, dba):
        db.apply(POLICY, "entities: { Salary: {} }")
        dba.refused(APPLY, params=[POLICY])

    def test_its_look_ups_do_not_run_as_a_superuser(self, db, dba):
        team = "SELECT 3 FROM pg_roles WHERE rolname = current_user AND NOT rolsuper"
        dba.run("SELECT time_permissions.amend(%s::text)", [f"sets: {{ Team: {{ sql: {team} }} }}"])
        assert ids(db.as_user(1), "task") == [3]
