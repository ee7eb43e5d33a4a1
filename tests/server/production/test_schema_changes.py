"""Protection follows the schema, or the change is refused."""

import json
import re

import pytest

from harness import AS_RESTORE

from .firm import (
    ANN,
    BOB,
    CEM,
    DAN,
    NO_MANAGERS,
    POLICY,
    RATES,
    SEEN,
    assert_protected,
    export,
    install,
    mapped_login,
    reapply,
    reapply_after_rename,
    seen_by_each,
)

DEPENDED_ON = "2BP01"
NOT_INTACT = "55000"


@pytest.fixture(scope="module")
def shared_firm(module_db):
    return install(module_db)


@pytest.fixture
def session(shared_firm):
    """A superuser's session whose changes are undone. `as_app` turns it into the application's."""
    with shared_firm.admin.rolled_back():
        shared_firm.admin.app_role = shared_firm.app_role
        yield shared_firm.admin


def seen_as_app(session, query=RATES):
    with session.rolled_back():
        session.run(f"SET LOCAL ROLE {session.app_role}")
        return seen_by_each(session, query)


@pytest.mark.parametrize(
    ("change", "query"),
    [
        ("ALTER TABLE timesheet RENAME TO entries", "SELECT id, rate FROM entries ORDER BY id"),
        ("ALTER TABLE timesheet RENAME rate TO price", "SELECT id, price FROM timesheet ORDER BY id"),
        ("ALTER TABLE timesheet RENAME id TO number", "SELECT number, rate FROM timesheet ORDER BY number"),
        ("ALTER TABLE timesheet RENAME person_id TO author", RATES),
        ("ALTER TABLE timesheet RENAME project_id TO job", RATES),
        ("ALTER TABLE project RENAME manager_id TO boss; ALTER TABLE project RENAME TO job", RATES),
        ("ALTER TABLE person RENAME id TO number; ALTER TABLE person RENAME TO staff", RATES),
        ('ALTER TABLE person_role RENAME code TO "Role: name"; ALTER TABLE person_role RENAME TO "a.b"', RATES),
        ("CREATE SCHEMA s; ALTER TABLE project SET SCHEMA s; ALTER TABLE person_role SET SCHEMA s", RATES),
        ("ALTER SCHEMA public RENAME TO firm; SET LOCAL search_path = firm", RATES),
        (
            "ALTER TABLE timesheet RENAME rate TO price; ALTER TABLE timesheet RENAME hours TO rate",
            "SELECT id, price FROM timesheet ORDER BY id",
        ),
        ("CREATE TABLE timesheets (LIKE timesheet); CREATE TABLE person_roles (LIKE person_role)", RATES),
        ('CREATE TABLE "Timesheet" (LIKE timesheet); CREATE TABLE "PersonRole" (LIKE person_role)', RATES),
        ("ALTER TABLE timesheet ADD person text; ALTER TABLE project ADD manager int DEFAULT 1", RATES),
        ("ALTER TABLE timesheet ADD r_ate int; ALTER TABLE person_role ADD c_ode text DEFAULT 'Billing'", RATES),
    ],
)
def test_a_rename_or_a_rival_name_keeps_the_protection_and_the_export_applies(session, change, query):
    session.run(change)
    assert seen_as_app(session, query) == SEEN
    reapply_after_rename(session)
    assert seen_as_app(session, query) == SEEN
    session.run("SELECT time_permissions.amend(%s)", [NO_MANAGERS])
    assert seen_as_app(session, query) == SEEN | {BOB: [(3, None)]}


def test_a_name_can_be_changed_twice_and_back(session):
    for old, new in [("rate", "price"), ("price", "fee"), ("fee", "rate")]:
        session.run(f"ALTER TABLE timesheet RENAME {old} TO {new}")
        reapply_after_rename(session)
    assert seen_as_app(session) == SEEN


def test_an_amendment_straight_after_a_swap_keeps_each_name_on_its_column(session):
    session.run("ALTER TABLE timesheet RENAME rate TO price; ALTER TABLE timesheet RENAME hours TO rate")
    session.run("SELECT time_permissions.amend(%s)", [NO_MANAGERS])
    assert seen_as_app(session, "SELECT id, price FROM timesheet ORDER BY id") == SEEN | {BOB: [(3, None)]}
    assert seen_as_app(session, "SELECT rate FROM timesheet")[DAN] == [(2,)]


def test_a_name_that_cannot_be_pinned_is_reported_and_stops_amendments(session):
    spelled_twice = "entities: {Timesheet: {permissions: {Zero: {access: [delete], when: Current.rate < 0}}}}"
    session.run("SELECT time_permissions.amend(%s)", [spelled_twice])
    session.run("ALTER TABLE timesheet RENAME rate TO price; ALTER TABLE timesheet RENAME hours TO rate")
    assert "rate" in session.refused("SELECT time_permissions.amend('{}')", NOT_INTACT).message_primary
    corrected = export(session).replace("Current.rate", "Current.Rate")
    assert "rate" in session.notices[-1]
    session.run("SELECT time_permissions.apply(%s::text)", [corrected])
    assert seen_as_app(session, "SELECT id, price FROM timesheet ORDER BY id") == SEEN


def test_query_and_can_keep_the_policys_names(session):
    query = "SELECT * FROM time_permissions.query('From T In Timesheet Where T.Id = 1 Select New With { T.Rate }')"
    before = seen_as_app(session, query)
    session.run("ALTER TABLE timesheet RENAME rate TO price; ALTER TABLE timesheet RENAME TO entries")
    session.run("ALTER TABLE entries RENAME person_id TO author; ALTER TABLE person_role RENAME TO grants")
    assert seen_as_app(session, query) == before
    assert before[ANN] != before[BOB]
    for arguments, allowed in [
        ("'read', 'Timesheet', 1, 'Rate'", {BOB, CEM}),
        ("'read', 'Timesheet', 1, 'Person'", {ANN, BOB, CEM}),
        ("'read', 'PersonRole'", set(SEEN)),
    ]:
        answers = seen_as_app(session, f"SELECT time_permissions.can({arguments})")
        assert {user for user, rows in answers.items() if rows == [(True,)]} == allowed


ELSEWHERE = """
schemas: [public, extra]
trusted_views: [extra.total]
sets:
  Billing: {sql: "SELECT person_id FROM person_role WHERE code = 'Billing' AND person_id = $1 -- by SQL"}
  Managed: From P In Environment.CurrentUser.ProjectsAsManager Select P.Id
  Pair: From P In extra.pair Where P.Owner = Environment.CurrentUser.PersonUuid And P.Timesheet.Hours < 0 Select P.Id
entities:
  Timesheet:
    actions: {Approve: {when: "True", function: extra.approve}}
    permissions:
      Billing: {when: Environment.CurrentUser.PersonUuid In Set('Billing')}
      Managed: {when: Current.ProjectId In Set('Managed') Or Current.Id In Set('Pair')}
  Note:
    optional: true
    key: [Number]
    members: {Writer: {column: by, entity: Person}}
    permissions: {Own: {access: [read], when: Current.Writer.Name = Environment.CurrentUser.Name}}
"""


@pytest.mark.parametrize(
    "change",
    [
        "ALTER TABLE person_role RENAME code TO title; ALTER TABLE person_role RENAME TO grants",
        "ALTER TABLE project RENAME TO job",
        "ALTER TABLE project RENAME manager_id TO boss",
        "ALTER SCHEMA extra RENAME TO more; SET LOCAL search_path = public, more",
        "ALTER FUNCTION extra.approve RENAME TO accept",
        "ALTER VIEW total RENAME TO sum; CREATE VIEW extra.total AS TABLE sum; GRANT SELECT ON total TO PUBLIC",
        "ALTER TABLE pair RENAME sheet TO entry; ALTER TABLE pair RENAME owner_id TO a; ALTER TABLE pair RENAME TO b",
        "ALTER TABLE note RENAME by TO x; ALTER TABLE note RENAME number TO by; ALTER TABLE note RENAME x TO number",
        "ALTER TABLE note RENAME TO memo; CREATE VIEW extra.note AS TABLE memo; GRANT SELECT ON note TO PUBLIC",
    ],
)
def test_every_kind_of_name_follows_a_rename(session, change):
    session.run("""
        CREATE SCHEMA extra; GRANT USAGE ON SCHEMA extra TO PUBLIC; SET LOCAL search_path = public, extra;
        CREATE VIEW extra.total AS SELECT sum(hours) FROM timesheet;
        CREATE FUNCTION extra.approve(int, jsonb) RETURNS jsonb RETURN to_jsonb($1);
        ALTER TABLE timesheet ADD UNIQUE (id, person_id);
        CREATE TABLE extra.pair (id int PRIMARY KEY, owner_id int REFERENCES person, sheet int, who int,
            FOREIGN KEY (sheet, who) REFERENCES timesheet (id, person_id));
        CREATE TABLE extra.note AS SELECT 5 - id AS number, id AS by FROM person;
        GRANT SELECT ON total, note TO PUBLIC;
    """)
    session.run("SELECT time_permissions.amend(%s)", [ELSEWHERE])
    others = """
        SELECT (TABLE total), (SELECT note::text FROM note), time_permissions.can('read', 'Note', 4),
            (SELECT time_permissions.execute('Approve', 'Timesheet', min(id), '{}') FROM timesheet HAVING count(*) > 0)
    """
    before = seen_as_app(session, others)
    assert before[ANN] == [(20, "(4,1)", True, 1)]
    session.run(change)
    reapply_after_rename(session)
    assert seen_as_app(session) == SEEN
    assert seen_as_app(session, others) == before


RENAME_ALL = """
    SELECT format('ALTER TABLE %s RENAME %I TO %I', attrelid::regclass, attname, 'c' || attnum)
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND attnum > 0 AND NOT attisdropped
    UNION ALL SELECT format('ALTER TABLE %s RENAME TO %I', oid::regclass, 't' || oid)
    FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind = 'r'
"""


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["time_cockpit", "kimai", "project_acl"])
def test_a_preset_means_the_same_after_every_table_and_column_is_renamed(db, preset):
    db.admin.run("SELECT time_permissions.install_preset(%s, sample_data => true)", [preset])
    entity = re.search(r"^users: (\w+)", export(db.admin), re.M)[1]
    keys = db.admin.column("SELECT time_permissions.query(%s)", [f"From U In {entity} Select U.{entity}Uuid"])
    app = db.app()

    def seen():
        tables = db.admin.column("SELECT relation::text FROM time_permissions.installed_table ORDER BY relation::oid")
        query = " UNION ALL ".join(f"SELECT {n}, t::text FROM {table} t" for n, table in enumerate(tables))
        return [sorted(app.become(*key.values()).rows(query)) for key in keys]

    before = seen()
    assert len({str(rows) for rows in before}) > 1
    db.admin.run("; ".join(db.admin.column(RENAME_ALL)))
    assert seen() == before
    reapply_after_rename(db.admin)
    assert seen() == before


def test_the_old_file_is_refused_after_a_rename(session):
    session.run("ALTER TABLE timesheet RENAME rate TO price")
    assert "Rate" in session.refused("SELECT time_permissions.apply(%s::text)", "42", [POLICY]).message_primary


@pytest.mark.parametrize(
    ("drop", "rule"),
    [
        ("ALTER TABLE timesheet DROP COLUMN person_id", "Timesheet.Own"),
        ("ALTER TABLE timesheet DROP COLUMN rate", "Timesheet.Rates"),
        ("ALTER TABLE project DROP COLUMN manager_id", "Timesheet.Managed"),
        ("ALTER TABLE person_role DROP COLUMN code", "CurrentUserRoles"),
        ("DROP TABLE person_role", "CurrentUserRoles"),
        ("DROP TABLE project", "Timesheet.Managed"),
    ],
)
def test_dropping_what_a_rule_needs_is_refused_with_its_name(session, drop, rule):
    error = session.refused(drop, DEPENDED_ON)
    assert rule in f"{error.message_primary} {error.message_detail}"


@pytest.mark.parametrize(
    ("members", "change"),
    [
        ({}, "timesheet_pkey"),
        ({}, "timesheet_person_id_fkey"),
        ({}, "timesheet_project_id_fkey, ADD FOREIGN KEY (project_id) REFERENCES project ON DELETE SET NULL"),
        ({"Project": {"column": "project_id", "entity": "Project"}}, "timesheet_project_id_fkey"),
    ],
)
def test_a_key_that_the_rules_can_do_without_may_be_dropped(session, members, change):
    session.run("SELECT time_permissions.amend(%s)", [json.dumps({"entities": {"Timesheet": {"members": members}}})])
    session.run(f"ALTER TABLE timesheet DROP CONSTRAINT {change}")
    assert seen_as_app(session) == SEEN
    reapply_after_rename(session)
    assert seen_as_app(session) == SEEN


def test_a_check_can_be_dropped_while_the_policy_does_not_compile(session):
    session.run("""CREATE TYPE stage AS ENUM ('open');
        ALTER TABLE timesheet ADD stage stage, ADD CONSTRAINT positive CHECK (hours > 0)""")
    rule = {"Open": {"access": ["delete"], "when": "Current.Stage = 'open'"}}
    session.run("SELECT time_permissions.amend(%s)", [json.dumps({"entities": {"Timesheet": {"permissions": rule}}})])
    session.run("ALTER TYPE stage RENAME VALUE 'open' TO 'new'; ALTER TABLE timesheet DROP CONSTRAINT positive")
    assert seen_as_app(session) == SEEN


def test_the_tools_notice_a_new_table_that_would_take_a_name(session):
    query = "SELECT * FROM time_permissions.query('From T In Timesheet Order By T.Id Select T.Id')"
    before = seen_as_app(session, query)
    session.run('CREATE TABLE "Timesheet" AS SELECT 99 AS id')
    assert seen_as_app(session, query) == before
    assert before[DAN] == [({"Id": 4},)]


def test_dropping_a_function_that_a_rule_calls_is_refused(session):
    session.run("CREATE FUNCTION most_hours() RETURNS int STABLE RETURN 10")
    amendment = """
        functions: {MostHours(): {function: public.most_hours}}
        entities: {Timesheet: {permissions: {Short: {access: [delete], when: "Current.Hours < :MostHours()"}}}}
    """
    session.run("SELECT time_permissions.amend(%s)", [amendment])
    assert "Timesheet.Short" in session.refused("DROP FUNCTION most_hours", DEPENDED_ON).message_detail
    session.run("ALTER FUNCTION most_hours RENAME TO limit_of_hours")
    reapply_after_rename(session)
    assert "public.limit_of_hours" in export(session)


@pytest.mark.parametrize(
    "damage",
    [
        "DROP TABLE person_role CASCADE",
        "ALTER TABLE project DROP COLUMN manager_id CASCADE",
        "ALTER TABLE timesheet DROP COLUMN person_id CASCADE",
        f"{AS_RESTORE}; DROP POLICY time_permissions_read ON public.timesheet; RESET ALL",
        f"{AS_RESTORE}; DROP POLICY time_permissions_masks ON public.timesheet; RESET ALL",
        # What a schema tool does when it knows nothing of RESTRICTIVE.
        f"""{AS_RESTORE}; DROP POLICY time_permissions_read ON public.timesheet;
            CREATE POLICY time_permissions_read ON public.timesheet USING (true); RESET ALL""",
    ],
)
def test_a_table_that_lost_part_of_its_protection_raises(session, damage):
    session.run(damage)
    session.run(f"SET LOCAL ROLE {session.app_role}")
    session.become(ANN).refused(RATES, NOT_INTACT)


@pytest.mark.parametrize(
    "drift",
    [
        "UPDATE pg_class SET relrowsecurity = false WHERE relname = 'timesheet'",
        "UPDATE pg_class SET relforcerowsecurity = false WHERE relname = 'timesheet'",
        "UPDATE pg_trigger SET tgenabled = 'D' WHERE tgrelid = 'timesheet'::regclass AND NOT tgisinternal",
        f"{AS_RESTORE}; ALTER POLICY time_permissions_read ON public.timesheet USING (true); RESET ALL",
        f"{AS_RESTORE}; DROP POLICY time_permissions ON public.timesheet; RESET ALL",
    ],
)
def test_plan_shows_drift_and_apply_repairs_it(session, drift):
    plan = "SELECT * FROM time_permissions.plan(time_permissions.export())"
    assert session.rows(plan) == []
    session.run(drift)
    assert "timesheet" in str(session.rows(plan))
    assert reapply(session) != []
    assert session.rows(plan) == []
    assert seen_as_app(session) == SEEN


def test_columns_that_no_rule_needs_come_and_go(session):
    session.run("ALTER TABLE timesheet ADD note text DEFAULT 'x', ALTER hours TYPE numeric, ADD extra int")
    session.run("ALTER TABLE timesheet DROP extra; ALTER TABLE project DROP name; CREATE INDEX ON timesheet (rate)")
    assert seen_as_app(session) == SEEN
    assert reapply(session) == []


def test_a_column_changes_its_type_between_two_applies_in_one_transaction(firm):
    app, admin = firm.app(), firm.admin
    assert_protected(app)
    change = "ALTER TABLE timesheet ALTER rate TYPE numeric, ALTER person_id TYPE bigint"
    with admin.transaction():
        policy = export(admin)
        firm.apply("version: 1")
        admin.run(change)
        firm.apply(policy)
    assert_protected(app)


def test_a_table_taken_out_of_the_policy_can_be_dropped(session):
    session.run("SELECT time_permissions.amend('entities: {Timesheet: null}')")
    session.run("DROP TABLE timesheet")
    assert reapply(session) == []


def test_a_table_dropped_by_force_can_be_taken_out_of_the_policy(session):
    session.run("DROP TABLE timesheet CASCADE")
    session.run("SELECT time_permissions.amend('entities: {Timesheet: null}')")
    assert "Timesheet" not in export(session)


def test_a_migration_role_sees_all_rows_and_the_owner_does_not(firm):
    owner = firm.role("owner")
    migrator = firm.role("migrator", f"BYPASSRLS IN ROLE {owner}")
    firm.admin.run(f"ALTER TABLE timesheet OWNER TO {owner}")
    assert firm.connect(owner).run("UPDATE timesheet SET hours = 0") == 0
    firm.connect(owner, options="-c row_security=off").refused("UPDATE timesheet SET hours = 0")
    migration = firm.connect(migrator)
    assert migration.run("ALTER TABLE timesheet ADD cost int; UPDATE timesheet SET cost = hours * rate") == 4
    assert firm.as_user(CEM).value("SELECT sum(cost) FROM timesheet") == 2420


def test_a_dropped_roles_mapping_does_not_pass_to_its_namesake(firm):
    role = mapped_login(firm, "analyst", BOB)
    with firm.connect(role) as analyst:
        assert analyst.rows(RATES) == SEEN[BOB]
    firm.admin.run(f"REVOKE ALL ON ALL TABLES IN SCHEMA public FROM {role}")
    # The extension's tables cannot be reached from another database.
    with firm.cluster.connect() as elsewhere:
        elsewhere.run(f"DROP ROLE {role}; CREATE USER {role} IN ROLE pg_read_all_data")
    assert firm.connect(role).rows(RATES) == []


def test_a_renamed_role_keeps_its_mapping(firm):
    old, new = mapped_login(firm, "analyst", BOB), firm.role_name("renamed")
    firm.admin.run(f"ALTER ROLE {old} RENAME TO {new}; CREATE USER {old} IN ROLE pg_read_all_data")
    assert firm.connect(new).rows(RATES) == SEEN[BOB]
    assert firm.connect(old).rows(RATES) == []
