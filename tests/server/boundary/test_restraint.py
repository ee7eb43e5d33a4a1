"""A rule query may do nothing but read, although its owner is a superuser."""

import pytest

from .world import ANN_SEES, SECRETS, ask, set_up

RULE = {
    "functions": {"Probe()": {"function": "public.probe"}},
    "entities": {"Doc": {"permissions": {"Probed": {"access": ["read"], "restrictive": True, "when": ":Probe()"}}}},
}


def with_rule_that_runs(db, statement):
    """A STABLE function may not write, but it may call a VOLATILE one that does."""
    functions = f"""
        CREATE TABLE journal (note text);
        CREATE SEQUENCE counter;
        CREATE FUNCTION slip() RETURNS void LANGUAGE plpgsql AS $$BEGIN {statement}; END$$;
        CREATE FUNCTION probe() RETURNS boolean STABLE LANGUAGE plpgsql AS 'BEGIN PERFORM slip(); RETURN true; END';
    """
    return db.connect(set_up(db, functions, RULE))


@pytest.mark.parametrize(
    ("statement", "sqlstate"),
    [
        ("INSERT INTO journal VALUES ('written')", "25006"),
        ("PERFORM nextval('counter')", "25006"),
        ("PERFORM FROM person FOR UPDATE", "25006"),
        ("SET transaction_read_only = off; INSERT INTO journal VALUES ('written')", "25001"),
        ("EXECUTE format('ALTER ROLE %I SUPERUSER', session_user)", "42501"),
        ("COPY person TO PROGRAM 'true'", "42501"),
        ("NOTIFY channel", "42501"),
        ("PERFORM pg_notify('channel', secret) FROM doc", "42501"),
        ("PERFORM pg_read_file('postgresql.conf')", "42501"),
        ("PERFORM pg_reload_conf()", "42501"),
        ("PERFORM pg_advisory_lock(id) FROM doc", "42501"),
        ("PERFORM rolpassword FROM pg_authid", "42501"),
        ("PERFORM passwd FROM pg_shadow", "42501"),
    ],
)
def test_a_rule_query_cannot_use_its_owners_powers(db, statement, sqlstate):
    ann = with_rule_that_runs(db, statement)
    assert ask(ann, SECRETS).sqlstate == sqlstate
    assert db.admin.rows("TABLE journal") == []
    assert ann.value("SHOW transaction_read_only") == "off"


@pytest.mark.parametrize(
    "statement",
    [
        "PERFORM rolname FROM pg_roles",
        "PERFORM clock_timestamp(), random(), gen_random_uuid()",
        "PERFORM set_config('app.note', secret, false) FROM doc",
        "SET app.note = 'HIDDEN'",
    ],
)
def test_a_rule_query_may_read_and_leaves_nothing_behind(db, statement):
    ann = with_rule_that_runs(db, statement)
    with ann.transaction():
        assert ann.rows(SECRETS) == ANN_SEES
        assert not ann.value("SELECT current_setting('app.note', true)")
        ann.run("INSERT INTO journal VALUES ('her own')")
