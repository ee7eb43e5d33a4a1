"""DDL is allowed if the policy still compiles, and cannot take protection away."""

import psycopg
import pytest

from harness import Database

from .notes import ANN, CLOSED, POLICY, SEEN, errors, follow, install, seen

PSQL = ("psql", "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1")
TEAMS = """
    CREATE TABLE team (id int PRIMARY KEY, lead_id int);
    CREATE TABLE task (id int PRIMARY KEY, team_id int NOT NULL CONSTRAINT fk REFERENCES team, status varchar(10));
    INSERT INTO team VALUES (1, 1), (2, 2);
    INSERT INTO task VALUES (1, 1, 'open'), (2, 2, 'open'), (3, 1, 'done');
"""
LED = "Current.Team.LeadId = Environment.CurrentUser.Id And Current.Status = 'open'"
ADD_KEY = "ALTER TABLE task ADD CONSTRAINT fk FOREIGN KEY (team_id) REFERENCES team ON DELETE CASCADE"
LOCKED = """
    SELECT DISTINCT relname FROM pg_locks JOIN pg_class c ON c.oid = relation
    WHERE pid = pg_backend_pid() AND mode <> 'AccessShareLock'
      AND relkind = 'r' AND relnamespace = 'public'::regnamespace
"""


@pytest.fixture
def tasks(notes):
    notes.admin.run(TEAMS)
    notes.amend({"entities": {"Task": {"permissions": {"Led": {"access": ["read"], "when": LED}}}}})
    return notes


@pytest.mark.parametrize(
    ("change", "locked"),
    [
        ("ALTER TABLE task ALTER status TYPE varchar(20)", {"task"}),
        ("ALTER TABLE team ALTER lead_id TYPE bigint", {"team", "task"}),
        ("ALTER TABLE team ALTER id TYPE bigint; ALTER TABLE task ALTER team_id TYPE bigint", {"team", "task"}),
        (
            f"ALTER TABLE task DROP CONSTRAINT fk; ALTER TABLE task ALTER team_id DROP NOT NULL; {ADD_KEY}",
            {"team", "task"},
        ),
        ("SAVEPOINT s; ALTER TABLE task DROP CONSTRAINT fk; ROLLBACK TO s", set()),
    ],
)
def test_a_change_that_the_policy_fits_goes_through(tasks, app, change, locked):
    with tasks.admin.transaction():
        tasks.admin.run(change)
        assert set(tasks.admin.column(LOCKED)) <= locked
    assert tasks.admin.notices == []
    assert app.become(ANN).column("SELECT id FROM task") == [1]
    assert tasks.admin.rows("SELECT * FROM time_permissions.plan(time_permissions.export())") == []


@pytest.mark.parametrize(
    ("change", "sqlstate", "repair"),
    [
        ("ALTER TABLE task DROP CONSTRAINT fk", "2BP01", ADD_KEY),
        (
            "ALTER TABLE team DROP CONSTRAINT team_pkey CASCADE",
            "2BP01",
            f"ALTER TABLE team ADD PRIMARY KEY (id); {ADD_KEY}",
        ),
        (
            "ALTER TABLE task ALTER status TYPE boolean USING status = 'open'",
            "0A000",
            f"""SELECT time_permissions.amend('entities: {{Task: {{permissions: {{Led: {{when: {LED[:-9]}}}}}}}}}')""",
        ),
    ],
)
def test_a_change_that_it_does_not_fit_fails_at_the_commit(tasks, app, change, sqlstate, repair):
    tasks.admin.run(f"BEGIN; {change}")
    with pytest.raises(psycopg.Error) as refusal:
        tasks.admin.run("COMMIT")
    assert refusal.value.sqlstate == sqlstate
    assert "permission Led" in refusal.value.diag.message_detail
    assert app.become(ANN).column("SELECT id FROM task") == [1]
    tasks.admin.run(f"{change}; {repair}")
    assert app.column("SELECT id FROM task") == [1]


def test_a_column_of_a_partitioned_table_changes_its_type(notes, app):
    notes.admin.run("""ALTER TABLE note RENAME TO old; CREATE TABLE note (LIKE old) PARTITION BY RANGE (id);
        ALTER TABLE note ATTACH PARTITION old DEFAULT; ALTER TABLE note ALTER author_id TYPE bigint""")
    assert seen(app) == seen(app, "old") == SEEN


def test_only_the_owner_gets_the_rules_out_of_the_way(notes, app):
    assert "owner" in app.refused("ALTER TABLE note ALTER author_id TYPE bigint").message_primary


@pytest.mark.parametrize(
    "damage",
    [
        "ALTER TABLE note DISABLE ROW LEVEL SECURITY",
        "ALTER TABLE note NO FORCE ROW LEVEL SECURITY",
        "ALTER TABLE note DISABLE TRIGGER USER",
        'ALTER TABLE note ENABLE TRIGGER "!time_permissions"',
        'DROP TRIGGER "!time_permissions_truncate" ON note',
        "ALTER POLICY time_permissions_read ON note USING (true)",
        "ALTER POLICY time_permissions_read ON note TO pg_monitor",
        "DROP POLICY time_permissions ON note",
        "DROP POLICY time_permissions_masks ON note CASCADE",
        """DO $$ BEGIN EXECUTE (SELECT 'DROP FUNCTION ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc
            WHERE proname LIKE 'Editors %'); END $$""",
    ],
)
def test_protection_that_is_taken_away_is_put_back(notes, app, damage):
    notes.admin.run(damage)
    assert seen(app) == SEEN
    assert errors(notes) == []
    assert notes.apply(POLICY) == []


def test_a_data_only_restore_may_disable_triggers(notes, app, tmp_path):
    notes.run("pg_dump", "--format=custom", "--data-only", "--table=note", "--file", tmp_path / "dump")
    notes.admin.run("TRUNCATE note")
    restore = notes.run("pg_restore", "--data-only", "--disable-triggers", "--dbname", notes.name, tmp_path / "dump")
    assert restore.stderr == ""
    assert seen(app) == SEEN
    assert errors(notes) == []


def test_a_table_restored_alone_is_protected(notes, app, tmp_path):
    notes.run("pg_dump", "--format=custom", "--file", tmp_path / "dump")
    notes.admin.run("DROP TABLE note CASCADE")
    notes.run("pg_restore", "--table=note", "--dbname", notes.name, tmp_path / "dump")
    assert seen(app) == SEEN


HINTS = {
    "warning": lambda db, app: db.admin.notices[-1].hint,
    "error": lambda db, app: app.refused("TABLE note", CLOSED).message_hint,
    "lint": lambda db, app: db.admin.value("SELECT hint FROM time_permissions.lint() WHERE code = 'policy_mismatch'"),
}


@pytest.mark.parametrize("source", HINTS)
def test_a_column_dropped_by_force_names_the_rule_and_a_repair(notes, app, source):
    notes.admin.run("ALTER TABLE note DROP secret CASCADE")
    assert "permission Secret" in notes.admin.notices[-1]
    assert "permission Secret" in app.refused("TABLE note", CLOSED).message_detail
    follow(notes.admin, HINTS[source](notes, app))
    assert app.become(ANN).column("SELECT id FROM note") == [1]
    assert errors(notes) == []


@pytest.mark.parametrize("table", ["editor", "note"])
def test_a_table_dropped_by_force_names_a_repair(notes, table):
    notes.admin.run(f"DROP TABLE {table} CASCADE")
    follow(notes.admin, notes.admin.notices[-1].hint)
    assert errors(notes) == []


def test_a_column_that_comes_back_opens_the_table_again(notes, app):
    notes.admin.run("ALTER TABLE note DROP secret CASCADE")
    notes.admin.run("ALTER TABLE note ADD secret text DEFAULT 'secret'")
    assert seen(app) == SEEN


def test_a_cascade_does_not_move_a_mask_to_the_column_that_took_its_name(notes, app):
    notes.admin.run("ALTER TABLE note RENAME secret TO private; ALTER TABLE note ADD secret text")
    notes.admin.run("DROP TABLE editor CASCADE; CREATE TABLE editor (person_id int)")
    assert app.become(ANN).rows("SELECT private FROM note") == [(None,)]


@pytest.mark.parametrize(
    "rename",
    [
        "ALTER TABLE note RENAME author_id TO writer",
        "ALTER TABLE editor RENAME TO staff; ALTER TABLE staff RENAME person_id TO who",
    ],
)
def test_an_earlier_version_applies_after_a_rename(notes, app, rename):
    notes.admin.run(rename)
    notes.amend("entities: {Note: {permissions: {Oops: {access: read, when: 'True'}}}}")
    notes.admin.run("SELECT time_permissions.reapply(1)")
    assert seen(app) == SEEN


def test_a_dump_without_data_carries_the_policy(notes):
    with Database(notes.cluster, extension=False) as copy:
        copy.run(*PSQL, input=notes.run("pg_dump", "--schema-only").stdout)
        copy.run(*PSQL, input=notes.run("pg_dump", "--data-only", "--schema=public").stdout)
        app, export = copy.connect(notes.app_role), "SELECT time_permissions.export()"
        assert copy.admin.value(export) == notes.admin.value(export)
        assert seen(app) == SEEN
        asked = "SELECT time_permissions.current_user_id(), time_permissions.can('delete', 'Note', 2)"
        assert app.become(ANN).rows(asked) == [("1", False)]
        assert app.rows("SELECT * FROM time_permissions.explain('read', 'Note', 1)")
        hint = copy.admin.value("SELECT hint FROM time_permissions.lint() WHERE code = 'policy_not_recorded'")
        with copy.admin.rolled_back():
            follow(copy.admin, hint)
            assert copy.admin.value(export) == notes.admin.value(export)
        copy.admin.run("ALTER TABLE note DISABLE ROW LEVEL SECURITY; ALTER TABLE note ALTER author_id TYPE bigint")
        assert seen(app) == SEEN
        assert errors(copy) == []


def test_lint_accepts_the_roles_that_the_manual_asks_for(db):
    owner = db.role("owner", "NOLOGIN")
    install(db).admin.run(f"ALTER TABLE note OWNER TO {owner}")
    roles = [db.role("migrator", f"BYPASSRLS IN ROLE {owner}"), db.role("backup", "BYPASSRLS IN ROLE pg_read_all_data")]
    assert db.admin.rows("SELECT code FROM time_permissions.lint() WHERE object = ANY (%s)", [roles]) == []
