"""After each statement of a random sequence of DDL, an ordinary user sees no more than the policy grants."""

import random
from collections import Counter

import psycopg
import pytest

from .notes import ANN, ROWS, SCHEMA, SEEN, install, seen

NAMES = ["note", "note", "note", "a", "b"]
TABLES = """
    SELECT oid, oid::regclass::text FROM pg_class
    WHERE relkind IN ('r', 'p') AND relnamespace = to_regnamespace('public') AND relname NOT IN ('person', 'editor')
"""
OURS = "SELECT polname FROM pg_policy WHERE polrelid = to_regclass(%s) ORDER BY 1"
RESET = ["DROP SCHEMA public CASCADE", "CREATE SCHEMA public", "GRANT USAGE ON SCHEMA public TO PUBLIC"]


def draw(rng, admin):
    """Some statements that belong together. No row ever gets another author, and person 3 stays the only editor."""
    table, other = rng.choice(NAMES), rng.choice(NAMES)
    build = f"CREATE TABLE {other} AS SELECT * FROM {ROWS}"
    policies = admin.column(OURS, [table]) or ["none"]
    column = rng.choice(["author_id", "secret", "id"])
    return rng.choice(
        [
            [build],
            [f"ALTER TABLE {table} RENAME TO {other}"],
            ["DROP TABLE IF EXISTS a", f"ALTER TABLE {other} RENAME TO a", build],
            [f"DROP TABLE {table}{rng.choice(['', ' CASCADE'])}"],
            [f"ALTER TABLE {table} {rng.choice(['DISABLE', 'NO FORCE'])} ROW LEVEL SECURITY"],
            [f"ALTER TABLE {table} DISABLE TRIGGER ALL"],
            [f"DROP POLICY {policy} ON {table} CASCADE" for policy in policies],
            [f"ALTER POLICY {rng.choice(policies)} ON {table} {rng.choice(['USING (true)', 'TO pg_monitor'])}"],
            [f"CREATE POLICY everyone ON {table} USING (true)"],
            [f"ALTER TABLE {table} ALTER {column} TYPE {rng.choice(['bigint', 'text', 'numeric'])}"],
            [f"ALTER TABLE {table} DROP secret CASCADE", f"ALTER TABLE {table} ADD secret text DEFAULT 'secret'"],
            [
                f"ALTER TABLE {table} DROP author_id CASCADE",
                f"ALTER TABLE {table} ADD author_id int",
                f"UPDATE {table} SET author_id = id::int",
            ],
            [f"ALTER TABLE {table} RENAME {column} TO moved", f"ALTER TABLE {table} RENAME moved TO {column}"],
            [f"ALTER TABLE {table} {rng.choice(['INHERIT', 'NO INHERIT'])} {other}"],
            [f"ALTER TABLE {table} {rng.choice(['ADD PRIMARY KEY (id)', 'DROP CONSTRAINT note_pkey'])}"],
            [
                rng.choice(["DROP TABLE editor CASCADE", "ALTER TABLE editor RENAME TO staff"]),
                "CREATE TABLE editor AS SELECT 3 AS person_id",
                "DROP TABLE IF EXISTS staff",
            ],
            [*RESET, *SCHEMA.strip().rstrip(";").split(";")],
        ]
    )


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))])
def test_no_sequence_of_ddl_opens_a_table(db, app, seed):
    rng, is_closed = random.Random(seed), seed % 2 == 1
    admin = install(db, {"unlisted": "closed" if is_closed else "open"}).admin
    app.become(ANN)
    guarded, outcomes, history = set(), Counter(), []
    for _ in range(40):
        for statement in draw(rng, admin):
            history.append(statement)
            try:
                admin.run(statement)
            except psycopg.Error as error:
                assert not error.sqlstate.startswith("XX"), history
                history[-1] += f" -- {error.sqlstate}"
            tables = dict(admin.rows(TABLES))
            guarded |= {oid for oid, name in tables.items() if is_closed or name == "note"}
            for name in (tables[oid] for oid in guarded & set(tables)):
                try:
                    rows = app.column(f"SELECT t::text FROM {name} t")
                except psycopg.Error as error:
                    assert error.sqlstate == "55000", "\n".join([str(error), *history])
                    rows = []
                assert not any("bob" in row or "secret" in row for row in rows), "\n".join([name, *history])
                outcomes[bool(rows)] += 1
    assert outcomes[True] > 0
    for statement in [*RESET, SCHEMA]:
        admin.run(statement)
    assert seen(app) == SEEN, "\n".join(history)
