"""Default privileges have no effect on the extension's objects, and what a DBA grants on them stays."""

import random
import re

import pytest

from harness import REPOSITORY, Database

from .firm import ANN, PLAIN, POLICY, assert_protected, install, reapply
from .releases import UPDATE, dump, earlier_cluster, install_todays_files, privileges, restore

CREATE = "CREATE EXTENSION time_permissions"
KINDS = {
    "FUNCTIONS": ["EXECUTE"],
    "TABLES": ["ALL", "SELECT", "INSERT, UPDATE", "TRIGGER", "TRUNCATE, REFERENCES"],
    "SEQUENCES": ["ALL", "USAGE"],
    "TYPES": ["USAGE"],
    "SCHEMAS": ["USAGE", "CREATE", "ALL"],
}
ADMINISTRATIVE = [
    *("apply('version: 1')", "amend('{}')", "export()", "plan('version: 1')", "reapply(1)", "listing()", "lint()"),
    *("map_login(current_user, 3)", "install_preset('kimai')", "who_can('read', 'Timesheet')", "installed_policy()"),
    "complete_preset('kimai')",
]
# From PostgreSQL 17, a role cannot be dropped while a record of initial privileges is known to name it.
RECORDED_ROLES = """
    SELECT refobjid::regrole FROM pg_shdepend JOIN pg_database d ON d.oid = dbid
    WHERE datname = current_database() AND deptype = 'i'
"""
ON_PURPOSE = [
    "GRANT EXECUTE ON FUNCTION time_permissions.apply(text[]), time_permissions.export TO {0}",
    "GRANT EXECUTE ON FUNCTION time_permissions.lint TO {0} WITH GRANT OPTION",
    "GRANT EXECUTE ON FUNCTION time_permissions.act_as(text, text[]) TO {0}",
    "GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions TO {0}",
    "GRANT SELECT ON time_permissions.history, time_permissions.audit_log TO {0}",
    "GRANT SELECT ON ALL TABLES IN SCHEMA time_permissions TO {0}",
    "GRANT SELECT (version, document) ON time_permissions.policy_version TO {0}",
    "GRANT USAGE ON TYPE time_permissions.explanation TO {0}",
    "GRANT USAGE ON SCHEMA time_permissions, time_permissions_rules TO {0}",
    "REVOKE SELECT ON time_permissions.sets FROM PUBLIC",
]


def default_privileges(dice, roles, kinds=KINDS, *, of_public=True):
    """Draws grants and revocations, for PUBLIC, for these roles and for the creator itself."""
    statements = []
    for kind, choices in kinds.items():
        for holder in [*roles, "CURRENT_USER", *(["PUBLIC"] if of_public else [])]:
            privilege = dice.choice(choices)
            option = "" if holder == "PUBLIC" else dice.choice(["", "WITH GRANT OPTION"])
            grant, revoke = f"GRANT {privilege} ON {kind} TO {holder}", f"REVOKE {privilege} ON {kind} FROM {holder}"
            statements += dice.choice([[], [revoke], [revoke if holder == "CURRENT_USER" else f"{grant} {option}"]])
    return "".join(f"ALTER DEFAULT PRIVILEGES {each};" for each in statements)


def findings(db, code):
    return db.admin.dicts("SELECT * FROM time_permissions.lint() WHERE code = %s", [code])


def assert_an_ordinary_role_gets_its_due(db):
    with db.app() as app:
        assert_protected(app)
        assert app.become(ANN).value("SELECT time_permissions.can('update', 'Timesheet', 1)")
        for call in ADMINISTRATIVE:
            assert "permission denied for function" in app.refused(f"SELECT time_permissions.{call}").message_primary
        app.refused("TABLE time_permissions.audit_log")
        for schema in ("time_permissions", "time_permissions_rules"):
            app.refused(f"CREATE TABLE {schema}.mine ()")


def assert_a_dump_restores_the_privileges(db, folder):
    with Database(db.cluster, extension=False) as copy:
        restore(dump(db, "custom", folder), copy)
        assert privileges(copy) == privileges(db)


@pytest.fixture
def empty(cluster):
    with Database(cluster, extension=False) as database:
        yield database


@pytest.mark.parametrize("seed", range(6))
def test_default_privileges_have_no_effect(db, empty, seed):
    dice = random.Random(seed)
    empty.admin.run(default_privileges(dice, [empty.app_role, empty.role("other")]) + CREATE)
    assert empty.admin.notices == []
    assert privileges(install(empty)) == privileges(install(db))
    assert_an_ordinary_role_gets_its_due(empty)
    assert findings(empty, "administrator") + findings(empty, "revoked_function") == []


@pytest.mark.parametrize("seed", range(3))
def test_an_administrators_default_privileges_have_no_effect(db, seed):
    role = db.role("administrator")
    db.admin.run(f"GRANT CREATE ON SCHEMA public TO {role}")
    db.admin.run(f"GRANT EXECUTE ON FUNCTION time_permissions.apply(text[]) TO {role}")
    administrator = db.connect(role)
    administrator.run(PLAIN)
    administrator.run("ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM CURRENT_USER")
    administrator.run(default_privileges(random.Random(seed), [db.app_role]))
    administrator.run("SELECT time_permissions.apply(%s::text)", [POLICY])
    generated = "SELECT DISTINCT proacl::text FROM pg_proc WHERE pronamespace = 'time_permissions_rules'::regnamespace"
    assert db.admin.column(generated) == [f"{{{role}=X/{role}}}"]
    assert_an_ordinary_role_gets_its_due(db)


@pytest.mark.parametrize("preset", ["time_cockpit", "kimai", "project_acl"])
def test_nobody_can_borrow_a_presets_trigger_function(db, preset):
    db.admin.run(f"""
        ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO {db.app_role};
        CREATE FUNCTION earlier() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'
    """)
    db.admin.run("SELECT time_permissions.install_preset(%s)", [preset])
    functions = db.admin.column("SELECT oid::regproc::text FROM pg_proc WHERE prosecdef AND proname <> 'earlier'")
    assert functions
    app, borrow = db.app(), "CREATE TRIGGER borrowed BEFORE INSERT ON mine FOR EACH ROW EXECUTE FUNCTION {}()"
    app.run("CREATE TEMPORARY TABLE mine ()")
    for function in functions:
        assert "permission denied for function" in app.refused(borrow.format(function)).message_primary
    app.run(borrow.format("earlier"))


def test_only_the_last_step_of_a_script_grants_or_revokes():
    patterns = ("extension/*.sql", "presets/*/extension/*.sql", "time_permissions--*.sql")
    scripts = [script for pattern in patterns for script in (REPOSITORY / "sql").glob(pattern)]
    assert scripts
    assert [script.name for script in scripts if re.search(r"^\s*(GRANT|REVOKE) ", script.read_text(), re.M)] == []


def test_each_name_that_is_listed_as_open_exists(db):
    [listed] = re.findall(
        r"open_to_public CONSTANT jsonb := '(.*?)'", (REPOSITORY / "sql/privileges.sql").read_text(), re.S
    )
    names = db.admin.column("SELECT jsonb_path_query(%s::jsonb, '$.*.*[*]')", [listed])
    opened = [line for line in privileges(db) if " has =" in line]
    assert [name for name in names if not any(re.search(rf'[ ."]{name}[ ("]', line) for line in opened)] == []


def test_a_schema_in_which_others_could_have_made_objects_is_refused(empty):
    empty.admin.run(f"ALTER DEFAULT PRIVILEGES GRANT CREATE ON SCHEMAS TO {empty.app_role}")
    empty.admin.run("CREATE SCHEMA time_permissions")
    empty.admin.refused(CREATE)
    empty.app().run("CREATE FUNCTION time_permissions.mine() RETURNS int RETURN 1")
    empty.admin.refused(f"GRANT USAGE ON SCHEMA time_permissions TO PUBLIC; {CREATE}")
    empty.admin.run(f"DROP SCHEMA time_permissions CASCADE; {CREATE}")


def test_a_restore_into_a_database_with_default_privileges(firm, empty, tmp_path):
    firm.admin.run(";".join(ON_PURPOSE).format(firm.role("auditor")))
    empty.admin.run(f"""
        ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
        {"".join(f"ALTER DEFAULT PRIVILEGES GRANT ALL ON {kind} TO {empty.app_role};" for kind in KINDS)}
    """)
    restore(dump(firm, "custom", tmp_path), empty, "--single-transaction")
    reapply(empty.admin)
    assert privileges(empty) == privileges(firm)


@pytest.mark.parametrize(
    ("holder", "severity"), [("PUBLIC", "error"), ("{app}", "warning"), ("{group}", "warning"), ("{other}", "notice")]
)
def test_lint_names_who_holds_administrative_functions(firm, holder, severity):
    group = firm.role("group", f"NOLOGIN ROLE {firm.app_role}")
    holder = holder.format(app=firm.app_role, group=group, other=firm.role("other"))
    functions = "time_permissions.amend, time_permissions.map_login(name, text), time_permissions.query"
    firm.admin.run(f"GRANT EXECUTE ON FUNCTION {functions} TO {holder}")
    [found] = findings(firm, "administrator")
    assert (found["severity"], found["object"]) == (severity, holder)
    assert found["message"].endswith(": amend, map_login.")
    firm.admin.run(found["hint"])
    assert findings(firm, "administrator") == []
    assert_an_ordinary_role_gets_its_due(firm)


@pytest.mark.parametrize(
    ("functions", "severity"),
    [("ALL FUNCTIONS IN SCHEMA time_permissions", "warning"), ("FUNCTION time_permissions.query", "notice")],
)
def test_lint_names_functions_that_users_have_lost(firm, functions, severity):
    before = privileges(firm)
    firm.admin.run(f"REVOKE EXECUTE ON {functions} FROM PUBLIC")
    [found] = findings(firm, "revoked_function")
    assert found["severity"] == severity
    firm.admin.run(found["hint"])
    assert privileges(firm) == before


@pytest.mark.slow
def test_an_update_undoes_default_privileges_and_keeps_a_dbas_grants(tmp_path):
    # The last release cannot be created where others may create objects in new schemas.
    kinds = KINDS | {"SCHEMAS": ["USAGE"]}
    with earlier_cluster() as cluster:
        cases = []
        for dice in map(random.Random, range(12)):
            db = Database(cluster, extension=False)
            roles, auditor = [db.app_role, db.role("other")], db.role("auditor")
            db.admin.run(default_privileges(dice, roles, kinds) + CREATE)
            on_purpose = ";".join(dice.sample(ON_PURPOSE, 4)).format(auditor)
            install(db).admin.run(on_purpose)
            db.admin.run(default_privileges(dice, [db.role("later")], of_public=False))
            db.admin.close()
            cases.append((db, on_purpose))
        install_todays_files(cluster)

        for db, on_purpose in cases:
            db.admin.run(UPDATE)
            reapply(db.admin)
            with Database(cluster, extension=False) as fresh:
                fresh.admin.run(f"{CREATE}; {on_purpose}")
                assert privileges(db) == privileges(install(fresh))
            assert_an_ordinary_role_gets_its_due(db)
            assert_a_dump_restores_the_privileges(db, tmp_path)
            assert db.admin.rows(RECORDED_ROLES) == []


@pytest.mark.slow
def test_an_update_says_what_it_revokes_and_leaves_what_may_be_meant(tmp_path):
    with earlier_cluster() as cluster:
        closed, db = Database(cluster), Database(cluster, extension=False)
        closed.admin.run("REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA time_permissions FROM PUBLIC")
        lead, deputy = db.role("lead"), db.role("deputy")
        db.admin.run(f"""
            ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO {lead} WITH GRANT OPTION;
            ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {lead};
            {CREATE};
            REVOKE EXECUTE ON FUNCTION time_permissions.query FROM PUBLIC;
            GRANT SELECT (version) ON time_permissions.policy_version TO {lead};
            SET ROLE {lead}; GRANT EXECUTE ON FUNCTION time_permissions.export TO {deputy}; RESET ROLE
        """)
        install(db)
        install_todays_files(cluster)
        for each in (closed, db):
            each.admin.close()
            each.admin.run(UPDATE)

        [warning] = db.admin.notices
        assert f"{lead}: EXECUTE on time_permissions.amend(" in warning.detail
        db.connect(lead).refused("SELECT time_permissions.amend('{}')")
        assert db.connect(lead).column("SELECT version FROM time_permissions.policy_version") == [1]
        assert "Timesheet" in db.connect(deputy).value("SELECT time_permissions.export()")
        assert [found["object"] for found in findings(db, "administrator")] == [deputy, lead]
        for each in (closed, db):
            refusal = each.app().refused("SELECT time_permissions.query('From P In Person Select P')")
            assert "permission denied for function" in refusal.message_primary
            assert len(findings(each, "revoked_function")) == 1
        reapply(db.admin)
        assert_a_dump_restores_the_privileges(db, tmp_path)
