"""An UPDATE is spared the checks of columns that it leaves alone, but only where nothing else can change them."""

import pytest

from harness import AS_RESTORE

POLICY = """
version: 1
users: Person
entities:
  Note:
    permissions:
      Read: { access: [read], when: Current.Reader = Environment.CurrentUser.PersonUuid }
      Write: { access: [update], when: Current.Writer = Environment.CurrentUser.PersonUuid }
"""
EDIT = "UPDATE note SET body = 2 WHERE id = 1"


def set_up(db, reader="DEFAULT 1", writer="DEFAULT 1"):
    db.admin.run(f"""
        CREATE TABLE person (id int PRIMARY KEY);
        INSERT INTO person VALUES (1), (2);
        CREATE TABLE note (id int PRIMARY KEY, body int, reader int {reader}, writer int {writer});
        INSERT INTO note (id, body) VALUES (1, 1)""")
    db.apply(POLICY)
    return db.as_user(1)


@pytest.mark.parametrize("column", ["reader", "writer"])
def test_an_assigned_column_is_checked(db, column):
    user = set_up(db)
    assert user.run(EDIT) == 1
    user.refused(f"UPDATE note SET body = 3, {column} = 2 WHERE id = 1")


@pytest.mark.parametrize("column", ["reader", "writer"])
def test_a_generated_column_is_checked(db, column):
    user = set_up(db, **{column: "GENERATED ALWAYS AS (body) STORED"})
    assert user.run("UPDATE note SET body = 1 WHERE id = 1") == 1
    user.refused(EDIT)


@pytest.mark.parametrize("column", ["reader", "writer"])
@pytest.mark.parametrize("table", ["note", "child"])
def test_what_a_later_trigger_changes_is_checked(db, column, table):
    user = set_up(db)
    user.run(f"PREPARE edit AS {EDIT}")
    assert user.run("EXECUTE edit") == 1
    if table == "child":
        db.admin.run("CREATE TABLE child () INHERITS (note); INSERT INTO child TABLE note; DELETE FROM ONLY note")
    db.admin.run(f"""
        CREATE FUNCTION give_away() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.{column} = 2; RETURN NEW; END';
        CREATE TRIGGER give_away BEFORE UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION give_away()""")
    user.refused("EXECUTE edit")


def test_a_check_that_differs_from_the_condition_is_made(db):
    user = set_up(db)
    db.amend({"entities": {"Note": {"permissions": {"Write": {"check": "Current.Writer = 2"}}}}})
    user.refused(EDIT)


def test_the_old_row_is_still_judged(db):
    user = set_up(db, writer="DEFAULT 2")
    user.refused(EDIT)
    db.amend({"refusals": "skip"})
    assert user.run(EDIT) == 0


@pytest.mark.parametrize(
    "damage",
    [
        'DROP TRIGGER "!time_permissions" ON public.note',
        "DROP POLICY time_permissions_update ON public.note",
    ],
)
def test_nothing_is_spared_where_the_old_row_would_not_be_judged(db, damage):
    user = set_up(db, writer="DEFAULT 2")
    user.run(f"PREPARE edit AS {EDIT}")
    user.refused("EXECUTE edit")
    db.admin.run(f"{AS_RESTORE}; {damage}; RESET ALL")
    user.refused("EXECUTE edit", "55000")
    assert db.admin.value("SELECT body FROM note") == 1


@pytest.mark.parametrize("column", ["reader", "writer"])
def test_a_null_does_not_pass_for_the_new_row(db, column):
    set_up(db).refused(f"UPDATE note SET {column} = NULL WHERE id = 1")
