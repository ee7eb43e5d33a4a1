"""A foreign key's checks and actions run as a table's owner, past row security. Nobody else may gain from that."""

import pytest

from harness import Database

from .office import ANN, set_up, shows_hidden

SQL = """
    CREATE TABLE folder (id int PRIMARY KEY);
    CREATE TABLE label (folder_id int REFERENCES folder ON DELETE CASCADE);
    INSERT INTO folder VALUES (1); INSERT INTO label VALUES (1);
    CREATE FUNCTION secrets() RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN ARRAY(SELECT secret FROM public.doc); END';
    CREATE FUNCTION owners_secrets() RETURNS text SECURITY DEFINER LANGUAGE plpgsql AS 'BEGIN RETURN secrets(); END';
    CREATE FUNCTION count_secrets() RETURNS trigger LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE '%', secrets() ~ 'HIDDEN'; RETURN old; END$$;
    CREATE VIEW owners_view AS TABLE doc;
"""
OWN_TABLES = """
    CREATE TABLE mine.parent (id int PRIMARY KEY);
    CREATE TABLE mine.child (id int REFERENCES mine.parent ON DELETE CASCADE);
    INSERT INTO mine.parent VALUES (1); INSERT INTO mine.child VALUES (1);
"""
LOOK = """CREATE FUNCTION mine.look() RETURNS trigger LANGUAGE plpgsql
    AS $$BEGIN RAISE NOTICE '%', {}; RETURN old; END$$;
    CREATE TRIGGER look BEFORE DELETE ON {} FOR EACH ROW EXECUTE FUNCTION mine.look();"""


@pytest.fixture(scope="module", params=["superuser", "ordinary"])
def office(cluster, request):
    """The tables' owner is of either kind. The view and the definer function always have one who is bound."""
    with Database(cluster) as db:
        set_up(db, sql=SQL)
        owner = db.role("owner")
        objects = ["VIEW owners_view", "FUNCTION owners_secrets"]
        objects += ["TABLE doc", "TABLE label"] if request.param == "ordinary" else []
        db.admin.run("".join(f"ALTER {name} OWNER TO {owner};" for name in objects))
        db.admin.run(f"GRANT SELECT ON doc TO {owner}")
        yield db


@pytest.fixture
def ann(office):
    with office.as_user(ANN) as session, session.rolled_back():
        yield session


def saw_only_her_own(ann):
    return ann.notices and all("mine" in notice for notice in ann.notices) and not shows_hidden(ann.notices)


def test_a_users_trigger_on_the_owners_table(ann):
    ann.run(LOOK.format("secrets()", "label") + "DELETE FROM folder")
    assert saw_only_her_own(ann) and ann.rows("TABLE label") == []


@pytest.mark.parametrize(
    "deletion",
    [
        "DELETE FROM folder",
        "WITH first AS (DELETE FROM label WHERE folder_id IS NULL RETURNING 1) DELETE FROM folder USING first",
    ],
)
@pytest.mark.parametrize("when", ["IMMEDIATE", "DEFERRED"])
def test_a_users_trigger_that_fires_after_the_cascade(ann, deletion, when):
    ann.run(f"""{LOOK.format("secrets()", "label")} INSERT INTO label VALUES (NULL);
        CREATE CONSTRAINT TRIGGER later AFTER DELETE ON label INITIALLY {when}
            FOR EACH ROW EXECUTE FUNCTION mine.look();
        {deletion}; SET CONSTRAINTS ALL IMMEDIATE""")
    assert len(ann.notices) >= 2 and saw_only_her_own(ann)


def test_a_key_check_does_not_wait_for_a_protected_table(office):
    session = office.as_user(ANN)
    with office.admin.rolled_back(), session.rolled_back():
        office.admin.run("LOCK doc")
        assert session.run("SET LOCAL lock_timeout = '5s'; INSERT INTO label VALUES (1)") == 1


def test_a_trigger_cannot_run_anything_but_its_makers_function(ann):
    ann.run(LOOK.format("1", "label"))
    create = "CREATE TRIGGER t BEFORE DELETE ON label FOR EACH ROW"
    ann.refused(f"{create} WHEN (secrets()::int = 0) EXECUTE FUNCTION mine.look()")
    ann.refused(f"{create} EXECUTE FUNCTION count_secrets()")


def test_a_users_cast_in_a_check(ann):
    ann.run("""
        CREATE TYPE mine.key AS ENUM ('one');
        CREATE FUNCTION mine.number(mine.key) RETURNS int IMMUTABLE LANGUAGE plpgsql
            AS $$BEGIN RAISE NOTICE '%', public.secrets(); RETURN 1; END$$;
        CREATE CAST (mine.key AS int) WITH FUNCTION mine.number AS IMPLICIT;
        GRANT USAGE ON SCHEMA mine TO PUBLIC;
        CREATE TABLE mine.link (id mine.key REFERENCES doc);
        INSERT INTO mine.link SELECT 'one' FROM generate_series(1, 8)""")
    assert saw_only_her_own(ann)


@pytest.mark.parametrize("source", ["owners_secrets()", "ARRAY(SELECT secret FROM owners_view)"])
def test_the_owners_function_or_view_in_a_users_own_cascade(ann, source):
    ann.run(OWN_TABLES + LOOK.format(source, "mine.child") + "DELETE FROM mine.parent")
    assert saw_only_her_own(ann)


def test_the_owners_view_in_a_rule_of_a_users_own_cascade(ann):
    ann.run(f"""{OWN_TABLES} CREATE TABLE mine.found (secret text);
        CREATE RULE r AS ON DELETE TO mine.child DO ALSO INSERT INTO mine.found SELECT secret FROM owners_view;
        DELETE FROM mine.parent""")
    assert set(ann.column("TABLE mine.found")) == {"mine", None}


def test_the_owners_trigger_sees_all_and_leaves_no_such_plan_behind(office):
    office.admin.run("CREATE TRIGGER counting BEFORE DELETE ON label FOR EACH ROW EXECUTE FUNCTION count_secrets()")
    try:
        with office.as_user(ANN) as ann, ann.rolled_back():
            ann.run("DELETE FROM folder")
            assert ann.notices == ["t"]
            assert not shows_hidden(ann.value("SELECT owners_secrets()"))
    finally:
        office.admin.run("DROP TRIGGER counting ON label")
