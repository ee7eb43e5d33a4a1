"""Partitions and child tables, present or future, give no more than their parent."""

import pytest

from .firm import ANN, BOB, CEM, NO_MANAGERS, POLICY, SEEN, assert_protected, reapply

ROWS = "(101, 1, 1, 8, 110), (103, 2, 2, 6, 130), (104, 4, 2, 2, 140)"
RANGE = "FOR VALUES FROM (100) TO (200)"
SHUFFLED = "(rate int, gone int, hours int NOT NULL, project_id int, person_id int NOT NULL, id int NOT NULL)"


def assert_covered(db, table="late", renamed=False):
    db.admin.run(f"INSERT INTO {table} (id, person_id, project_id, hours, rate) VALUES {ROWS}")
    app, rates = db.app(), f"SELECT id, rate FROM {table} ORDER BY id"
    assert app.rows(rates) == []
    assert app.become(ANN).rows(rates) == [(101, None)]
    assert app.become(BOB).rows(rates) == [(101, 110), (103, None)]
    assert app.run(f"UPDATE {table} SET hours = 1 WHERE id = 103") == 1
    for target in (table, "timesheet"):
        app.refused(f"UPDATE {target} SET hours = 1 WHERE id = 101")
        app.refused(f"DELETE FROM {target} WHERE id = 101")
    app.refused(f"INSERT INTO {table} (id, person_id, hours) VALUES (105, 1, 1)")
    app.refused(f"TRUNCATE {table}")
    assert renamed or reapply(db.admin) == []
    db.amend(NO_MANAGERS)
    assert app.rows(rates) == [(103, None)]


def test_partitions_that_were_there_first(partitioned_firm):
    app = partitioned_firm.app()
    assert_protected(app)
    assert app.become(BOB).rows("SELECT id, rate FROM timesheet_low") == SEEN[BOB][:1]
    app.refused("TRUNCATE timesheet_low")


@pytest.mark.parametrize(
    "statements",
    [
        f"CREATE TABLE late PARTITION OF timesheet {RANGE}",
        f"CREATE TABLE late (LIKE timesheet); ALTER TABLE timesheet ATTACH PARTITION late {RANGE}",
        f"""CREATE TABLE late {SHUFFLED}; ALTER TABLE late DROP gone;
            ALTER TABLE timesheet ATTACH PARTITION late {RANGE}""",
        f"""CREATE TABLE middle (LIKE timesheet) PARTITION BY RANGE (id); CREATE TABLE late PARTITION OF middle DEFAULT;
            ALTER TABLE timesheet ATTACH PARTITION middle {RANGE}""",
        f"""CREATE TABLE middle PARTITION OF timesheet {RANGE} PARTITION BY RANGE (id);
            CREATE TABLE late PARTITION OF middle DEFAULT""",
        f"DO 'BEGIN CREATE TABLE late PARTITION OF timesheet {RANGE}; END'",
        f"SET session_replication_role = replica; CREATE TABLE late PARTITION OF timesheet {RANGE}",
        f"""CREATE TABLE late PARTITION OF timesheet {RANGE}; ALTER TABLE timesheet DETACH PARTITION late;
            ALTER TABLE timesheet ATTACH PARTITION late {RANGE}""",
    ],
    ids=["created", "attached", "other order", "attached tree", "nested", "in a block", "as replica", "attached again"],
)
def test_a_later_partition(partitioned_firm, statements):
    partitioned_firm.admin.run(statements)
    assert_covered(partitioned_firm)


@pytest.mark.parametrize(
    "statements",
    [
        "CREATE TABLE late (note text) INHERITS (timesheet)",
        "CREATE TABLE late (LIKE timesheet); ALTER TABLE late INHERIT timesheet",
    ],
)
def test_a_later_child(firm, statements):
    firm.admin.run(statements)
    assert_covered(firm)


def test_a_partition_made_by_an_owner_who_administers_nothing(partitioned_firm):
    db, owner = partitioned_firm, partitioned_firm.role("owner")
    db.admin.run(f"ALTER TABLE timesheet OWNER TO {owner}; GRANT CREATE ON SCHEMA public TO {owner}")
    db.grant_tables(owner)
    db.connect(owner).run(f"CREATE TABLE late PARTITION OF timesheet {RANGE}")
    assert_covered(db)


def test_a_partition_made_after_a_rename(partitioned_firm):
    partitioned_firm.admin.run("ALTER TABLE project RENAME manager_id TO boss; ALTER TABLE project RENAME TO job")
    partitioned_firm.admin.run(f"CREATE TABLE late PARTITION OF timesheet {RANGE}")
    assert_covered(partitioned_firm, renamed=True)


def test_a_detached_partition_keeps_its_rules_and_can_be_dropped(partitioned_firm):
    db = partitioned_firm
    db.admin.run("ALTER TABLE timesheet DETACH PARTITION timesheet_low")
    rates = "SELECT id, rate FROM timesheet_low ORDER BY id"
    assert db.as_user(BOB).rows(rates) == [(1, 110)]
    db.as_user(BOB).refused("DELETE FROM timesheet_low")
    db.admin.run("DROP TABLE timesheet_low; DROP TABLE timesheet_high")
    assert reapply(db.admin) == []


def test_apply_does_not_open_a_detached_partition(partitioned_firm):
    db = partitioned_firm
    db.admin.run("ALTER TABLE timesheet DETACH PARTITION timesheet_low")
    db.apply(POLICY, NO_MANAGERS)
    assert db.as_user(ANN).rows("SELECT rate FROM timesheet_low WHERE rate IS NOT NULL") == []
    assert db.app().rows("TABLE timesheet_low") == []
    assert db.as_user(BOB).rows("TABLE timesheet_low") == []
    assert reapply(db.admin) == []

    db.admin.run("ALTER TABLE timesheet ADD locked boolean")
    rule = "entities: {Timesheet: {permissions: {Locked: {access: [read], when: Current.Locked}}}}"
    assert "timesheet_low" in db.admin.refused("SELECT time_permissions.amend(%s)", "42703", [rule]).message_primary
    db.amend("entities: {TimesheetLow: {protected: false}}")
    assert db.app().column("SELECT id FROM timesheet_low ORDER BY id") == [1, 2]


def test_a_row_moves_between_partitions_under_the_rules(partitioned_firm):
    ann = partitioned_firm.as_user(ANN)
    assert ann.run("UPDATE timesheet SET id = 50 WHERE id = 1") == 1
    ann.refused("UPDATE timesheet SET id = 51, person_id = 2 WHERE id = 2")
    assert partitioned_firm.as_user(CEM).rows("SELECT id, rate FROM timesheet_high WHERE id > 4") == [(50, 110)]


@pytest.mark.parametrize(
    "statements",
    [
        "CREATE TABLE parent (LIKE timesheet); ALTER TABLE timesheet INHERIT parent",
        """CREATE TABLE parent (LIKE timesheet) PARTITION BY RANGE (id);
           ALTER TABLE parent ATTACH PARTITION timesheet DEFAULT""",
        "CREATE TABLE parent (id int); CREATE TABLE child () INHERITS (timesheet, parent)",
    ],
)
def test_protected_rows_cannot_be_given_an_open_parent(firm, statements):
    assert "parent" in firm.admin.refused(statements, "0A000").message_primary
