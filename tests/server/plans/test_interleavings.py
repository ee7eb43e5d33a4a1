"""However transactions interleave, a statement's rows follow the shares that its own snapshot sees."""

import random

import psycopg
import pytest
from psycopg.pq import TransactionStatus

from harness import Cluster, Database

from .tenants import ALICE, BOB, SHARED, read_rule, set_up

SQL = """
    DELETE FROM doc WHERE id % 50 <> 1 OR org_id > 12; DROP TABLE share;
    CREATE TABLE share (person_id int REFERENCES person, org_id int) PARTITION BY RANGE (org_id);
    CREATE TABLE low PARTITION OF share FOR VALUES FROM (1) TO (7);
    CREATE TABLE high PARTITION OF share FOR VALUES FROM (7) TO (13)
"""
BOTH = """SELECT ARRAY(SELECT org_id FROM doc ORDER BY 1),
    ARRAY(SELECT DISTINCT org_id FROM share WHERE person_id = time_permissions.current_user_id()::int ORDER BY 1)"""
OUTSIDE = [
    *["BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ"] * 4,
    "ALTER TABLE share DETACH PARTITION high",
    *["ALTER TABLE share ATTACH PARTITION high FOR VALUES FROM (7) TO (13)"] * 3,
]
INSIDE = [
    *["SAVEPOINT s", "COMMIT", f"DECLARE c{{cursor}} CURSOR FOR {BOTH}", "FETCH c{cursor}; CLOSE c{cursor}"] * 2,
    "ROLLBACK",
    "ROLLBACK TO s",
    "RELEASE s",
    "PREPARE TRANSACTION 't{cursor}'",
]
ANYWHERE = [
    *[BOTH, "EXECUTE both_", "INSERT INTO share VALUES ({user}, {org})"] * 5,
    *["DELETE FROM share WHERE org_id % 4 = {org} % 4", "DELETE FROM low WHERE person_id = {user}"] * 2,
    *["COMMIT PREPARED 't{cursor}'", "SET time_permissions.user_id = {user}"],
    "UPDATE org SET manager_id = 1 WHERE id = {org}",
    "TRUNCATE low",
]


@pytest.fixture(scope="module")
def primary():
    with Cluster({"max_prepared_transactions": 2}) as cluster:
        yield cluster


@pytest.fixture
def tenants(primary):
    with Database(primary) as db:
        set_up(db, SQL).amend(read_rule(SHARED))
        db.admin.run("; ".join(f"ALTER TABLE {table} OWNER TO {db.app_role}" for table in ("share", "low", "high")))
        yield db
        for name in db.admin.column("SELECT gid FROM pg_prepared_xacts"):
            db.admin.run(f"ROLLBACK PREPARED '{name}'")


@pytest.mark.parametrize("seed", range(2))
def test_random_steps(tenants, seed):
    dice, sessions, answers = random.Random(seed), [tenants.as_user(ALICE) for _ in range(3)], set()
    for session in sessions:
        session.run(f"SET lock_timeout = 1; PREPARE both_ AS {BOTH}")
        session.run(f"SET time_permissions.specialize = {dice.choice(['on', 'on', 'off'])}")
    for step in range(3000):
        session = dice.choice(sessions)
        is_inside = session.info.transaction_status == TransactionStatus.INTRANS
        sql = dice.choice(ANYWHERE + (INSIDE if is_inside else OUTSIDE))
        sql = sql.format(user=dice.choice([ALICE, BOB]), org=dice.randint(1, 12), cursor=dice.randint(0, 1))
        try:
            cursor = session.execute(sql)
        except psycopg.Error as error:
            assert not error.sqlstate.startswith("XX"), (step, sql)
            if session.info.transaction_status == TransactionStatus.INERROR:
                try:
                    session.run("ROLLBACK TO s")
                except psycopg.errors.InvalidSavepointSpecification:
                    session.run("ROLLBACK")
            continue
        if "ATTACH" in sql:
            # No snapshot hides a new partition, and PostgreSQL may keep its old plans until a transaction ends.
            for other in sessions:
                other.run("COMMIT")
        for seen, shared in cursor if cursor.description else []:
            assert seen == shared, (step, sql)
            answers.add(tuple(seen))
    assert len(answers) > 20
