"""Each finding is planted, found, and cured by its hint."""

import pytest

from harness import AS_RESTORE, Cluster, Database

from .office import set_up

LINT = "SELECT * FROM time_permissions.lint()"
AMEND = "SELECT time_permissions.amend($$entities: {{Sheet: {{permissions: {{Planted: {{access: [read], {}}}}}}}}}$$)"


def rule(when):
    return AMEND.format(f'when: "{when}"')


def unprotect(entity):
    return f"SELECT time_permissions.amend('entities: {{{entity}: null}}');"


def findings(session, code):
    return [row for row in session.dicts(LINT) if row["code"] == code]


@pytest.fixture
def admin(office):
    office.grant_tables(office.app_role)
    with office.admin.rolled_back():
        yield office.admin


def test_the_office_has_no_finding(admin):
    assert admin.rows(LINT) == []


DEFINER = "CREATE FUNCTION peek() RETURNS bigint SECURITY DEFINER"
MAPPED = """
    CREATE ROLE one; CREATE ROLE two;
    SELECT time_permissions.map_login('one', 1), time_permissions.map_login('two', 2);"""
PLANTS = [
    ("missing_index", "notice", "sheet (person_id)", "DROP INDEX sheet_person_id_idx"),
    ("missing_index", "notice", "person (team_id)", "DROP INDEX person_team_id_idx"),
    ("missing_index", "notice", "team (lead_id)", "DROP INDEX team_lead_id_idx"),
    ("missing_index", "notice", "sheet (hours)", rule("1 In (From S In Sheet Where S.Hours = Current.Id Select S.Id)")),
    (
        *("missing_index", "warning", "assignment (person_id)"),
        "DROP INDEX assignment_person_id_idx;"
        "INSERT INTO assignment SELECT 1 FROM generate_series(1, 10000); ANALYZE assignment",
    ),
    ("writable_rule_table", "warning", "assignment", unprotect("Assignment")),
    (
        "writable_rule_table",
        "warning",
        "person",
        "SELECT time_permissions.amend('entities: {Person: {open: [read, update]}}')",
    ),
    (
        *("writable_rule_table", "warning", "bosses"),
        "CREATE TABLE bosses (id int); GRANT UPDATE (id) ON bosses TO PUBLIC; CREATE VIEW boss_view AS TABLE bosses;"
        "SELECT time_permissions.amend('sets: {LedTeams: {sql: TABLE boss_view}}')",
    ),
    (
        *("writable_rule_table", "warning", "flag"),
        unprotect("Flag") + "REVOKE ALL ON flag FROM {app}; CREATE USER loader IN ROLE pg_write_all_data",
    ),
    ("exempt_login", "notice", "report", "CREATE USER report BYPASSRLS; GRANT SELECT ON sheet TO report"),
    ("exempt_login", "warning", "{app}", "ALTER ROLE {app} BYPASSRLS"),
    ("exempt_login", "warning", "{app}", "CREATE ROLE free BYPASSRLS ROLE {app}"),
    ("owner_login", "warning", "{app}", "ALTER TABLE sheet OWNER TO {app}"),
    ("owner_login", "notice", "migrator", "CREATE USER migrator; ALTER TABLE memo OWNER TO migrator"),
    (
        "shared_login",
        "warning",
        "shared",
        MAPPED + "CREATE ROLE team IN ROLE one; CREATE USER shared IN ROLE team, two",
    ),
    ("mapping_without_user", "notice", "gone", "CREATE ROLE gone; SELECT time_permissions.map_login('gone', 7)"),
    ("public_setting", "error", "time_permissions.roles", "GRANT SET ON PARAMETER time_permissions.roles TO PUBLIC"),
    ("materialized_view", "notice", "stored", "CREATE MATERIALIZED VIEW stored AS TABLE sheet"),
    (
        *("materialized_view", "warning", "stored"),
        "CREATE VIEW seen AS TABLE sheet; CREATE MATERIALIZED VIEW stored AS TABLE seen;"
        "GRANT SELECT ON stored TO {app}",
    ),
    ("definer_function", "warning", "public.peek()", f"{DEFINER} LANGUAGE sql AS 'SELECT sum(rate) FROM Sheet'"),
    (
        "definer_function",
        "warning",
        "public.peek()",
        f"CREATE VIEW v AS TABLE sheet; {DEFINER} RETURN (SELECT sum(rate) FROM v)",
    ),
    (
        "definer_function",
        "notice",
        "public.peek()",
        f"{DEFINER} LANGUAGE plpgsql AS 'BEGIN EXECUTE current_query(); END'",
    ),
    ("publication", "warning", "feed", "CREATE PUBLICATION feed FOR TABLE sheet"),
    ("publication", "warning", "feed", "CREATE PUBLICATION feed FOR ALL TABLES"),
    (
        "cascade",
        "notice",
        "sheet",
        "ALTER TABLE sheet ADD team_id int REFERENCES team ON DELETE SET NULL ON UPDATE CASCADE",
    ),
    (
        *("cascade", "warning", "sheet"),
        "CREATE TABLE job (id int PRIMARY KEY); GRANT DELETE ON job TO {app};"
        "ALTER TABLE sheet ADD job_id int REFERENCES job ON DELETE CASCADE",
    ),
    ("other_policy", "warning", "sheet", "CREATE POLICY mine ON sheet USING (true)"),
    ("other_policy", "warning", "sheet", "CREATE POLICY time_permissions_extra ON sheet AS RESTRICTIVE USING (true)"),
    *(
        ("protection_altered", "error", "sheet", damage)
        for damage in [
            "UPDATE pg_class SET relrowsecurity = false WHERE relname = 'sheet'",
            "UPDATE pg_class SET relforcerowsecurity = false WHERE relname = 'sheet'",
            "UPDATE pg_trigger SET tgenabled = 'D' WHERE tgrelid = 'sheet'::regclass AND NOT tgisinternal",
            f"{AS_RESTORE}; ALTER POLICY time_permissions_read ON public.sheet USING (true); RESET ALL",
            f"{AS_RESTORE}; DROP POLICY time_permissions_delete ON public.sheet; RESET ALL",
        ]
    ),
    (
        "protection_altered",
        "error",
        "time_permissions_after_ddl",
        "ALTER EVENT TRIGGER time_permissions_after_ddl DISABLE",
    ),
    (
        *("protection_altered", "error", "more"),
        "ALTER EVENT TRIGGER time_permissions_after_ddl DISABLE; CREATE TABLE more () INHERITS (memo);"
        "ALTER EVENT TRIGGER time_permissions_after_ddl ENABLE ALWAYS",
    ),
    ("unused_set", "notice", "set Spare", "SELECT time_permissions.amend('sets: {Spare: From T In Team Select T.Id}')"),
]


@pytest.mark.parametrize(("code", "severity", "subject", "sql"), PLANTS, ids=[plant[0] for plant in PLANTS])
def test_a_planted_fault_is_found_and_its_hint_cures_it(office, admin, code, severity, subject, sql):
    admin.run(sql.replace("{app}", office.app_role))
    [found] = findings(admin, code)
    assert (found["severity"], found["object"].replace("public.", "")) == (
        severity,
        subject.replace("{app}", office.app_role).replace("public.", ""),
    )
    admin.run(found["hint"])
    assert [row for row in findings(admin, code) if row == found] == []


def test_a_changed_generated_function(admin):
    function = admin.value("SELECT oid::regprocedure::text FROM pg_proc WHERE proname LIKE 'LedTeams %' LIMIT 1")
    admin.run(f"ALTER FUNCTION {function} SECURITY DEFINER")
    [found] = findings(admin, "protection_altered")
    admin.run(found["hint"])
    assert "LedTeams" in found["object"] and admin.rows(LINT) == []


def test_a_policy_that_no_longer_fits(admin):
    admin.run("ALTER TABLE sheet DROP hours CASCADE")
    assert "Hours" in findings(admin, "policy_mismatch")[0]["message"]


@pytest.mark.parametrize(
    ("when", "code", "severity"),
    [
        ("True", "always_true", "notice"),
        ("0 = 1", "never_true", "notice"),
        ("Current.Hours > 1 Or 2 > 1", "always_true", "warning"),
        ("Current.Person = Current.Person", "always_true", "warning"),
        (":Is('HR') Or Not :Is('HR')", "always_true", "warning"),
        ("Current.Id <> 1 Or Current.Id <> 2", "always_true", "warning"),
        ("Current.Hours = 1 And Current.Hours = 2", "never_true", "warning"),
        ("Current.Id = Null", "never_true", "warning"),
        ("Current.Hours <> 8", "nullable_inequality", "warning"),
        ("1 In (From S In Sheet Where S.Hours <> 1 Select S.Id)", "nullable_inequality", "warning"),
    ],
)
def test_a_suspect_condition(admin, when, code, severity):
    admin.run(rule(when))
    assert [row[:3] for row in admin.rows(LINT)] == [(code, severity, "permission Sheet.Planted")]


@pytest.mark.parametrize(
    "sql",
    [
        rule("Current.Hours = 1 Or Not Current.Hours = 1"),
        rule("Current.Id <> 1"),
        rule("Current.Hours <> Null And Current.Hours <> 8"),
        f"{DEFINER} LANGUAGE sql AS 'SELECT count(*) AS sheets FROM pg_class'",
        "CREATE SCHEMA s; CREATE TABLE s.t (id int); GRANT ALL ON s.t TO PUBLIC; CREATE PUBLICATION feed FOR TABLE s.t",
        "CREATE MATERIALIZED VIEW stored AS TABLE sheet; SELECT time_permissions.amend('trusted_views: [stored]')",
        MAPPED + "CREATE USER personal IN ROLE one",
        "ALTER TABLE sheet RENAME person_id TO owner; ALTER TABLE team RENAME TO crew",
    ],
)
def test_what_is_harmless_is_not_reported(admin, sql):
    admin.run(sql)
    assert admin.rows(LINT) == []


def test_the_hint_for_an_inequality_cures_it(admin):
    admin.run(rule("Current.Hours <> 8"))
    admin.run(rule(findings(admin, "nullable_inequality")[0]["hint"].split("write ")[1]))
    assert admin.rows(LINT) == []


def test_the_library_is_not_preloaded():
    with Cluster({"shared_preload_libraries": ""}) as cluster, Database(cluster) as db:
        [found] = findings(set_up(db).admin, "not_preloaded")
        db.admin.run(found["hint"])
        cluster.restart()
        assert findings(db.connect(), "not_preloaded") == []


@pytest.mark.parametrize("preset", ["time_cockpit", "kimai", "project_acl"])
def test_a_preset_has_nothing_above_a_notice(db, preset):
    db.admin.run("SELECT time_permissions.install_preset(%s, sample_data => true)", [preset])
    db.grant_tables(db.app_role)
    assert db.admin.rows(f"{LINT} WHERE severity <> 'notice' OR code = 'missing_index'") == []


NAMED = "role_permissions: {roles: {HR: [approve_hours, print, '!print']}}"
HOLDS = "'{}' In Set('CurrentUserPermissions')".format


@pytest.mark.parametrize(
    ("when", "expected"),
    [
        (f":Is('Lead') And {HOLDS('approve_hours')}", []),
        (":Is('Laed')", [("unheld_role", "warning", "'Lead'")]),
        ("Not (Set('CurrentUserRoles') Contains 'hr')", [("unheld_role", "warning", "'HR'")]),
        (":Is('Gardener')", [("unheld_role", "notice", "add this")]),
        (HOLDS("aprove_hours"), [("unheld_permission", "warning", "'approve_hours'")]),
        (HOLDS("fly"), [("unheld_permission", "warning", "add this")]),
        (HOLDS("print"), [("unheld_permission", "notice", "takes it away")]),
    ],
)
def test_a_name_that_nobody_has(admin, when, expected):
    admin.run("SELECT time_permissions.amend(%s::text)", [NAMED])
    admin.run(rule(when))
    found = [row for row in admin.dicts(LINT) if row["code"].startswith("unheld")]
    assert [(row["code"], row["severity"], row["object"]) for row in found] == [
        (code, severity, "permission Sheet.Planted") for code, severity, _ in expected
    ]
    assert all(hint in row["hint"] for row, (*_, hint) in zip(found, expected, strict=True))


def test_a_listed_permission_can_come_from_an_override(admin):
    admin.run("SELECT time_permissions.amend(%s::text)", [NAMED])
    overrides = "From F In Flag Select New With { .Role = 'HR', F.Name, .Allowed = True }"
    admin.run("SELECT time_permissions.amend(%s::text)", [f'role_permissions: {{overrides: "{overrides}"}}'])
    admin.run("INSERT INTO flag VALUES ('fly');" + rule(" Or ".join(map(HOLDS, ["print", "fly", "prnit"]))))
    [found] = findings(admin, "unheld_permission")
    assert (found["severity"], found["hint"]) == ("warning", "Did you mean 'print'?")


def test_roles_that_the_application_names_are_not_known_to_be_missing(admin):
    admin.run("SELECT time_permissions.amend('sets: {CurrentUserRoles: null}')")
    assert findings(admin, "unheld_role") == []


def test_a_role_is_looked_for_in_the_table_of_roles(db):
    db.admin.run("SELECT time_permissions.install_preset('time_cockpit')")
    assert findings(db.admin, "unheld_role") == []
    db.amend("""sets: {MyManagedProjects: "From P In Project Where :HasRole('Gardener') Select P"}""")
    [found] = findings(db.admin, "unheld_role")
    assert (found["severity"], found["object"]) == ("warning", "set MyManagedProjects")


def test_amend_and_lint_warn_of_a_swallowed_key(admin):
    admin.notices.clear()
    admin.run(
        """SELECT time_permissions.amend($$
entities:
  Sheet:
    permissions:
      Open:
        message: >
          It is closed.
          restrictive: true
$$)"""
    )
    assert len(admin.notices) == 1 and "restrictive:" in str(admin.notices[0])
    [found] = findings(admin, "swallowed_key")
    assert found["object"] == "entity Sheet, permission Open"
