"""Owning a table that is closed, and has no rules, earns a role no trust."""

import pytest

from .notes import ANN, install

CASCADE = """
    CREATE TABLE loot (secret text);
    CREATE TABLE parent (id int PRIMARY KEY);
    CREATE TABLE child (id int REFERENCES parent ON DELETE CASCADE);
    CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO own.loot SELECT secret FROM public.note; RETURN OLD; END';
"""


@pytest.mark.parametrize("how", ["unlisted", "taken name"])
def test_the_owner_of_a_closed_table_is_not_trusted(db, app, how):
    install(db, {"unlisted": "closed" if how == "unlisted" else "open"})
    db.admin.run(f"GRANT CREATE ON SCHEMA public TO {db.app_role}; CREATE SCHEMA own AUTHORIZATION {db.app_role}")
    if how == "unlisted":
        app.run("CREATE TABLE mine ()")
    else:
        db.admin.run("ALTER TABLE editor RENAME TO chief")
        app.run("CREATE TABLE editor (); ALTER TABLE editor RENAME TO mine")
    app.run(f"SET search_path = own; {CASCADE}")
    app.run("CREATE TRIGGER look BEFORE DELETE ON child FOR EACH ROW EXECUTE FUNCTION look()")
    app.become(ANN).run("INSERT INTO parent VALUES (1); INSERT INTO child VALUES (1); DELETE FROM parent")
    assert app.rows("TABLE loot") == [(None,)]
