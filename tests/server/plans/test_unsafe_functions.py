"""A policy's function that is not PARALLEL SAFE never runs in parallel mode."""

import pytest

from .tenants import nodes

# An exception block fails in parallel mode before PostgreSQL 17, and changing a setting does so in every version.
TABLES = """
    CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1);
    CREATE TABLE doc AS SELECT n AS id, n::text AS code FROM generate_series(1, 200) n;
    CREATE TABLE plain AS TABLE doc;
    CREATE TABLE other AS TABLE doc;
    CREATE FUNCTION number(t text) RETURNS int STABLE LANGUAGE plpgsql
        AS $$BEGIN PERFORM set_config('app.last', t, true); RETURN t::int; END$$;
    CREATE VIEW low AS SELECT id FROM plain WHERE number(code) < 10;
    CREATE FUNCTION is_seen(int) RETURNS boolean STABLE PARALLEL SAFE LANGUAGE plpgsql
        AS 'BEGIN RETURN EXISTS (SELECT FROM doc WHERE id = $1); END';
"""
PARALLEL = "SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;"
RULES = {
    "per row": ":Number(Current.Code) < 10",
    "once": "Current.Id < :Number('10')",
    "behind a view": "Current.Id In Set('Low')",
}


def policy(rule):
    def entity(when):
        return {"key": ["Id"], "permissions": {"Low": {"access": ["read"], "when": when}}}

    return {
        "version": 1,
        "users": "Person",
        "functions": {"Number(T)": {"function": "public.number"}},
        "sets": {"Low": "From L In Low Select L.Id"},
        "entities": {"Doc": entity(rule), "Other": entity("Current.Id < 10")},
    }


def has_workers(session, sql):
    return any(node.get("Workers Launched") for node in nodes(session, sql))


@pytest.mark.parametrize("rule", RULES)
def test_it_runs_in_the_leader_alone(db, rule):
    db.admin.run(TABLES)
    db.apply(policy(RULES[rule]))
    for specialize in ("on", "off"):
        for sql in ("SELECT count(*) FROM doc", "SELECT count(*) FROM plain WHERE id < 12 AND is_seen(id)"):
            session = db.as_user(1)
            session.run(f"{PARALLEL} SET time_permissions.specialize = {specialize}")
            assert session.value(sql) == 9
        assert has_workers(session, "SELECT count(*) FROM other")
        assert has_workers(session, "SELECT count(*) FROM plain")


def test_a_cached_plan_follows_the_functions_label(db):
    db.admin.run(f"""{TABLES}
        CREATE OR REPLACE FUNCTION number(t text) RETURNS int STABLE PARALLEL SAFE LANGUAGE plpgsql
            AS 'BEGIN RETURN t::int; END'""")
    db.apply(policy(RULES["per row"]))
    ann = db.as_user(1)
    ann.run(f"{PARALLEL} PREPARE p AS SELECT count(*) FROM doc")
    for label in ("SAFE", "RESTRICTED", "SAFE", "UNSAFE"):
        db.admin.run(f"ALTER FUNCTION number PARALLEL {label}")
        assert has_workers(ann, "EXECUTE p") == (label == "SAFE")
        assert ann.value("EXECUTE p") == 9
