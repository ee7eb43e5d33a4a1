"""Taking the extension away, or not loading it, opens no table by accident."""

import pytest

from harness import Cluster, Database

from .firm import ANN, BOB, IDS, NO_MASKS, POLICY, RATES, SEEN, assert_protected, install, seen_by_each

LEFT_BEHIND = """
    SELECT polname FROM pg_policy
    UNION ALL SELECT tgname FROM pg_trigger WHERE NOT tgisinternal
    UNION ALL SELECT relname FROM pg_class WHERE relrowsecurity OR relforcerowsecurity
    UNION ALL SELECT evtname FROM pg_event_trigger
    UNION ALL SELECT nspname FROM pg_namespace WHERE nspname = 'time_permissions_rules'
"""


def test_drop_extension_is_refused_while_a_table_is_protected(firm):
    assert "timesheet" in firm.admin.refused("DROP EXTENSION time_permissions", "2BP01").message_detail
    assert_protected(firm.app())


@pytest.mark.parametrize("drop", ["DROP EXTENSION time_permissions CASCADE", "DROP SCHEMA time_permissions CASCADE"])
def test_dropping_it_by_force_closes_the_tables(partitioned_firm, drop):
    ann = partitioned_firm.as_user(ANN)
    ann.run(f"PREPARE rates AS {RATES}; EXECUTE rates")
    partitioned_firm.admin.run(drop)
    for query in ("EXECUTE rates", RATES, "TABLE timesheet_low", "TABLE project"):
        assert ann.rows(query) == []
    ann.refused("INSERT INTO timesheet VALUES (9, 1, 1, 1, 1)")
    assert ann.run("DELETE FROM timesheet") == 0

    partitioned_firm.admin.run("CREATE EXTENSION time_permissions")
    assert ann.rows(RATES) == []
    partitioned_firm.apply(POLICY)
    assert_protected(ann)


@pytest.mark.parametrize(
    ("opening", "name"),
    [
        ("CREATE POLICY everyone ON timesheet USING (true)", "everyone"),
        ("CREATE VIEW report AS SELECT id FROM timesheet", "report"),
    ],
)
def test_no_cascade_may_leave_a_table_open(firm, opening, name):
    firm.admin.run(opening)
    for drop in (
        "DROP EXTENSION time_permissions CASCADE",
        "DROP EXTENSION plpgsql CASCADE",
        "DROP SCHEMA time_permissions CASCADE",
        "ALTER TABLE timesheet DROP COLUMN person_id CASCADE",
    ):
        error = firm.admin.refused(drop, "2BP01")
        assert "timesheet" in error.message_primary
        assert name in error.message_detail
    assert_protected(firm.app())
    firm.apply("version: 1")
    firm.admin.run("DROP EXTENSION time_permissions")


def test_a_cascade_that_breaks_a_rule_warns(firm):
    firm.admin.run("CREATE TABLE other (); DROP TABLE other CASCADE")
    assert firm.admin.notices == []
    firm.admin.run("DROP TABLE person_role CASCADE")
    assert "policy" in firm.admin.notices[-1]


def test_the_applications_schema_can_be_dropped_and_made_again(partitioned_firm):
    db = partitioned_firm
    db.admin.run("CREATE VIEW report AS TABLE timesheet; CREATE POLICY everyone ON project USING (true)")
    db.admin.run("DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC")
    assert_protected(install(db).app())


def test_an_empty_policy_opens_the_tables_loudly_and_then_nothing_is_left(partitioned_firm):
    db = partitioned_firm
    db.apply("version: 1")
    warnings = [notice for notice in db.admin.notices if notice.severity == "WARNING"]
    assert all(any(table in warning for warning in warnings) for table in ("timesheet", "project"))
    db.admin.run("DROP EXTENSION time_permissions")
    assert db.admin.column(LEFT_BEHIND) == []
    assert db.app().column(IDS) == [1, 2, 3, 4]


def test_a_table_gets_its_own_row_security_back(db):
    install(db).apply("version: 1")
    db.admin.run("ALTER TABLE timesheet ENABLE ROW LEVEL SECURITY; CREATE POLICY mine ON timesheet USING (id = 2)")
    db.apply(POLICY)
    db.apply("version: 1")
    assert db.app().column(IDS) == [2]


def test_without_preloading_rows_are_filtered_and_a_masked_table_raises():
    with Cluster() as cluster:
        db = install(Database(cluster))
        cluster.restart({"shared_preload_libraries": ""})
        db.admin.close()
        options = {"options": "-c time_permissions.user_id=2 -c role=" + db.app_role}
        for query in (RATES, "COPY timesheet TO STDOUT", "UPDATE timesheet SET hours = 1 RETURNING rate"):
            assert "shared_preload_libraries" in str(db.connect(**options).refused(query, "55000").message_hint)

        db.amend(NO_MASKS)
        assert db.connect(**options).column(IDS) == [1, 3, 4]
        app = db.connect(db.app_role)
        assert app.rows(IDS) == []
        assert seen_by_each(app, IDS) == {user: [row[:1] for row in rows] for user, rows in SEEN.items()}
        app.become(BOB).refused("DELETE FROM timesheet WHERE id = 1")
        app.refused("TRUNCATE timesheet")

        # Until the library is loaded, PostgreSQL takes the setting from anyone. It must not count then either.
        stranger = db.connect(db.role("stranger", "IN ROLE pg_read_all_data"))
        stranger.run("SET time_permissions.user_id = 3")
        assert stranger.rows(IDS) == []
        stranger.refused("SET time_permissions.user_id = 3")
