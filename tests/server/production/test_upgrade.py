"""What was stored with the last release gives the same answers today, and an updated extension equals a fresh one."""

from dataclasses import dataclass

import pytest

from harness import Database

from . import firm
from .answers import answers, draw_questions, outcomes
from .releases import UPDATE, copy_of, definition, dump, earlier_cluster, install_todays_files, restore

# Each model's query for the keys of its users.
MODELS = {
    "time_cockpit": "SELECT user_detail_uuid::text FROM user_detail ORDER BY 1",
    "kimai": "SELECT id::text FROM kimai2_users ORDER BY id",
    "project_acl": "SELECT id::text FROM person ORDER BY id",
    "firm": "SELECT id::text FROM person ORDER BY id",
}
FORMS = ["plain", "custom"]
AUDITOR = """
    GRANT EXECUTE ON FUNCTION time_permissions.export TO {0};
    GRANT SELECT ON time_permissions.history, time_permissions.audit_log, time_permissions.policy_version,
        time_permissions.login_mapping TO {0}
"""
ADD_HOUR = """
    CREATE FUNCTION add_hour(key int, arguments jsonb) RETURNS jsonb
    LANGUAGE sql AS 'UPDATE timesheet SET hours = hours + 1 WHERE id = key RETURNING to_jsonb(hours)'
"""
ACTION = """
trusted_views: [public.total]
entities:
  Timesheet:
    actions:
      AddHour: {when: "'Billing' In Set('CurrentUserRoles')", function: add_hour}
"""
NO_READS = "entities: {%s: {permissions: {Nobody: {access: [read], restrictive: true, when: 0 = 1}}}}"


@dataclass
class Stored:
    """A database of the last release, with its dumps and what it answered."""

    db: Database
    auditor: str
    now: str
    recorded: dict
    dumps: dict

    def assert_same_answers_in(self, db, *, records=True):
        expected = {
            question: given for question, given in self.recorded.items() if records or question.kind != "record"
        }
        found = answers(db, list(expected), self.now)
        assert [(*each, given, found[each]) for each, given in expected.items() if found[each] != given] == []

    def assert_a_policy_applies_in(self, db):
        policy = firm.export(db.admin)
        firm.reapply(db.admin)
        self.assert_same_answers_in(db, records=False)

        read = next(each for each, given in self.recorded.items() if each.kind == "read" and given)
        entity = "SELECT entity FROM time_permissions.entities WHERE 'TABLE ' || relation::text = %s"
        db.amend(NO_READS % db.admin.value(entity, [read.sql]))
        assert answers(db, [read], self.now) == {read: []}
        db.apply(policy)
        self.assert_same_answers_in(db, records=False)


def install_the_firm(db):
    """A partitioned table with a mask, an action, a trusted view, and each kind of event in the audit log."""
    firm.install(db, firm.PARTITIONED)
    db.admin.run(f"{ADD_HOUR}; CREATE VIEW total AS SELECT sum(hours) FROM timesheet")
    db.admin.run("SET time_permissions.reason = 'Billing corrects hours'")
    db.amend(ACTION)
    with db.as_user(firm.CEM) as cem:
        cem.run("SELECT time_permissions.execute('AddHour', 'Timesheet', 1)")
        cem.run("SELECT time_permissions.impersonate('1')")


def store(cluster, model, folder):
    db = Database(cluster)
    if model == "firm":
        install_the_firm(db)
    else:
        db.admin.run("SELECT time_permissions.install_preset(%s, sample_data => true)", [model])
    db.grant_tables(db.app_role)
    users = db.admin.column(MODELS[model])
    mapped, auditor = firm.mapped_login(db, "analyst", users[-3]), db.role("auditor")
    db.grant_tables(mapped)
    db.admin.run(f"{AUDITOR.format(auditor)}; GRANT SET ON PARAMETER time_permissions.now TO {mapped}, {auditor}")
    now = db.admin.value("SELECT now()::text")
    questions = draw_questions(db, users, mapped, auditor)
    if model == "firm":
        questions += [each._replace(sql="TABLE total") for each in questions if each.kind == "identity"]
    recorded = answers(db, questions, now)
    stored = Stored(db, auditor, now, recorded, {form: dump(db, form, folder) for form in FORMS})
    db.admin.close()
    return stored


@pytest.fixture(scope="module", params=[pytest.param(model, marks=pytest.mark.slow) for model in MODELS])
def stored(request, tmp_path_factory):
    """The server has today's library, and the database has not been updated."""
    with earlier_cluster() as cluster:
        stored = store(cluster, request.param, tmp_path_factory.mktemp("dumps"))
        install_todays_files(cluster)
        yield stored


def test_the_questions_had_answers_of_each_kind(stored):
    seen = outcomes(stored.recorded)
    expected = {(kind, outcome) for kind in ("read", "write", "can") for outcome in ("allowed", "nothing")}
    expected |= {("write", "refused"), ("explain", "allowed")}
    if any(kind == "action" for kind, _ in seen):
        expected |= {("action", "allowed"), ("action", "refused")}
    assert expected <= set(seen)
    assert {outcome for kind, outcome in seen if kind in ("record", "identity", "explain")} == {"allowed"}


def test_before_the_update(stored):
    with copy_of(stored.db) as db:
        stored.assert_same_answers_in(db)
        stored.assert_a_policy_applies_in(db)
        db.admin.run(UPDATE)
        stored.assert_same_answers_in(db, records=False)


def test_after_the_update(stored):
    with copy_of(stored.db) as db, Database(db.cluster, extension=False) as fresh:
        db.admin.run(UPDATE)
        assert db.admin.notices == []
        fresh.admin.run(f"CREATE EXTENSION time_permissions; {AUDITOR.format(stored.auditor)}")
        assert definition(db) == definition(fresh)
        stored.assert_same_answers_in(db)
        stored.assert_a_policy_applies_in(db)


@pytest.mark.parametrize("form", FORMS)
def test_restored_from_a_dump(stored, form):
    with Database(stored.db.cluster, extension=False) as db:
        restore(stored.dumps[form], db)
        stored.assert_same_answers_in(db)
        stored.assert_a_policy_applies_in(db)


@pytest.mark.parametrize(
    "difference",
    [
        "ALTER FUNCTION time_permissions.export COST 7",
        "GRANT EXECUTE ON FUNCTION time_permissions.export TO PUBLIC",
        "GRANT CREATE ON SCHEMA time_permissions_rules TO PUBLIC",
        "ALTER EXTENSION time_permissions DROP FUNCTION time_permissions.export",
    ],
)
def test_the_comparison_notices_a_difference(db, difference):
    with Database(db.cluster, extension=False) as fresh:
        fresh.admin.run("CREATE EXTENSION time_permissions")
        assert definition(db) == definition(fresh)
        db.admin.run(difference)
        assert definition(db) != definition(fresh)
