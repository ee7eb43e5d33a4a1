"""Defaults and generated columns, which the extension evaluates to judge a write or to answer `can`."""

import pytest

from .office import ANN, fields_of, set_up, shows_hidden

GUARDED = {"Guarded": {"access": ["insert"], "properties": ["Level"], "when": "Current.Level > 0"}}
# It fails halfway through its scan, while it holds a buffer and a snapshot.
FRAGILE = """
    CREATE TABLE step AS SELECT generate_series(1, 500) AS id; CREATE INDEX ON step (id);
    CREATE FUNCTION fourth() RETURNS int STABLE LANGUAGE sql AS $$SELECT id FROM step
        WHERE id > 0 AND 1 / (id - current_setting('app.bad')::int) < 5 ORDER BY id OFFSET 3 LIMIT 1$$;
    CREATE DOMAIN checked AS int CHECK (VALUE <= fourth());
"""


def with_level(db, sql):
    return set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": GUARDED}}}).as_user(ANN)


@pytest.mark.parametrize("column", ["int DEFAULT fourth()", "checked DEFAULT 4"])
def test_a_default_that_failed_works_again(db, column):
    ann = with_level(db, f"{FRAGILE} SET app.bad = 0; ALTER TABLE doc ADD level {column};")
    insert = "SET app.bad = {}; INSERT INTO doc (id, org_id, level) VALUES ({}, 1, {}) RETURNING level"
    level = 1 if column.startswith("int") else "DEFAULT"
    with ann.transaction():
        ann.run("SET enable_seqscan = off")
        before = ann.value(insert.format(0, 10, level))
        ann.refused(insert.format(2, 11, level), "22012")
        assert ann.value(insert.format(0, 12, level)) == before
        ann.refused(insert.format(0, 13, -1))
    assert not ann.notices


def test_a_default_that_reads_a_domain_from_text_works_again(db):
    sql = f"{FRAGILE} ALTER TABLE doc ADD level int; ALTER TABLE doc ALTER level SET DEFAULT "
    ann = with_level(db, sql + "(current_setting('app.levels')::checked[])[1];")
    insert = "SET app.bad = {}; INSERT INTO doc (id, org_id, level) VALUES ({}, 1, 1)"
    with ann.transaction():
        ann.run("SET enable_seqscan = off; SET app.levels = '{4}'")
        assert ann.run(insert.format(0, 10)) == 1
        ann.refused(insert.format(2, 11), "22012")
        assert ann.run(insert.format(0, 12)) == 1
    assert not ann.notices


@pytest.mark.parametrize("column", ["int", "int DEFAULT -1 - floor(random())"])
def test_a_missing_or_volatile_default_excuses_no_value(db, column):
    ann = with_level(db, f"ALTER TABLE doc ADD level {column};")
    ann.refused("INSERT INTO doc (id, org_id, level) VALUES (10, 1, -1)")
    assert ann.run("INSERT INTO doc (id, org_id, level) VALUES (10, 1, 1)") == 1


def test_a_change_to_the_default_of_a_domain_counts_at_once(db):
    ann = with_level(db, "CREATE DOMAIN grade AS int DEFAULT -1; ALTER TABLE doc ADD level grade;")
    insert = "INSERT INTO doc (id, org_id, level) VALUES ({}, 1, -1)"
    assert ann.run(insert.format(10)) == 1
    db.admin.run("ALTER DOMAIN grade SET DEFAULT 5")
    ann.refused(insert.format(11))


def test_a_default_needs_the_callers_own_privilege(db):
    sql = """CREATE FUNCTION top() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 7; END';
        REVOKE ALL ON FUNCTION top FROM PUBLIC; ALTER TABLE doc ADD level int DEFAULT top();
        CREATE FUNCTION may() RETURNS bool SECURITY DEFINER LANGUAGE sql
            AS $$SELECT time_permissions.can('insert', 'Doc', new_row => '{"org_id": 1}')$$;"""
    ann = with_level(db, sql)
    assert ann.value("SELECT may()")
    ann.refused("""SELECT time_permissions.can('insert', 'Doc', new_row => '{"org_id": 1}')""")


def test_a_default_that_an_exempt_role_evaluated_is_filtered_for_the_next(db):
    sql = """CREATE FUNCTION top() RETURNS int STABLE LANGUAGE sql AS 'SELECT max(rate) FROM doc';
        ALTER TABLE doc ADD level int; ALTER TABLE doc ALTER level SET DEFAULT top();
        CREATE FUNCTION may() RETURNS bool SECURITY DEFINER LANGUAGE sql
            AS $$SELECT time_permissions.can('insert', 'Doc', new_row => '{"org_id": 1}')$$;"""
    rule = {"Level": {"access": ["insert"], "restrictive": True, "when": "Current.Level > 100"}}
    ann = set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": rule}}}).as_user(ANN)
    with ann.transaction():
        assert ann.value("SELECT may()")
        story = ann.column("""SELECT note FROM time_permissions.explain('insert', 'Doc', new_row => '{"org_id": 1}')""")
    assert "40 > 100" in repr(story) and not shows_hidden(story)


def test_can_computes_no_generated_column_for_a_user_who_may_not_write(db):
    sql = "ALTER TABLE doc ADD suffix text, ADD joined int GENERATED ALWAYS AS ((rate::text || suffix)::int) STORED;"
    own = {"Own": {"access": ["update"], "restrictive": True, "when": "Current.OwnerId = Environment.CurrentUser.Id"}}
    ann = set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": own}}}).as_user(ANN)
    question = """SELECT time_permissions.can('update', 'Doc', {}, new_row => '{{"suffix": "{}"}}')"""
    assert [ann.value(question.format(*asked)) for asked in [(2, "x"), (2, "1"), (1, "1")]] == [False, False, True]
    assert not shows_hidden(fields_of(ann.refused(question.format(1, "x"), "22P02")))
