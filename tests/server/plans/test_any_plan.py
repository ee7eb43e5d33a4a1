"""Whatever the indexes and the planner's settings, a query answers as it would on a copy of what the user may see."""

from random import Random

import pytest

from reference.trial import seeds

# For each user, how many organisations they manage and how many are shared with them.
USERS = {1: (0, 0), 2: (1, 0), 3: (0, 6), 4: (40, 150), 5: (1200, 3), 6: (0, 0), 7: (10, 10)}
ADMIN, AUTHORS = 6, (1, 7)
ME = "Environment.CurrentUser"
POLICY = f"""
version: 1
users: Person
sets:
  Shared: From S In Share Where S.Person = {ME} Select S.Org
entities:
  Org:
    permissions:
      Read:
        access: [read]
        when: {ME}.Admin Or Current.Manager = {ME} Or Current In Set('Shared')
  Doc:
    permissions:
      Read:
        access: [read]
        when: >
          {ME}.Admin Or Current.Org In Set('Shared') Or Current.Org.Manager = {ME}
          Or {ME}.Author And Current.Owner = {ME} And Current.Kind < 3
      Secret:
        access: [read]
        properties: [Secret]
        when: Current.Owner = {ME} Or Current.Org In Set('Shared')
"""
VISIBLE = """
    CREATE SCHEMA seen_by_{me};
    CREATE TABLE seen_by_{me}.org AS SELECT * FROM org WHERE {admin} OR manager_id = {me} OR id IN ({shared});
    CREATE TABLE seen_by_{me}.doc AS
    SELECT id, org_id, owner_id, kind, day, CASE WHEN owner_id = {me} OR org_id IN ({shared}) THEN secret END AS secret
    FROM doc WHERE org_id IN (SELECT id FROM seen_by_{me}.org) OR {admin} OR {author} AND owner_id = {me} AND kind < 3;
    ANALYZE seen_by_{me}.org, seen_by_{me}.doc"""
PARTITIONS = {
    "": [],
    "PARTITION BY HASH (org_id)": [f"FOR VALUES WITH (MODULUS 3, REMAINDER {n})" for n in range(3)],
    "PARTITION BY RANGE (day)": ["FOR VALUES FROM (0) TO (10)", "FOR VALUES FROM (10) TO (20)", "DEFAULT"],
}
COLUMNS = {"org_id": 1500, "owner_id": 8, "kind": 5, "day": 30, "secret": 20}
SWITCHES = ["seqscan", "bitmapscan", "indexonlyscan", "sort", "incremental_sort", "hashjoin", "nestloop", "hashagg"]
QUERIES = [
    "SELECT {a}, {b} FROM doc WHERE {test} ORDER BY {a} {way}, {b} {way} LIMIT 40",
    "SELECT {a} FROM doc ORDER BY {a} {way} LIMIT 60",
    "SELECT min({a}), max({b}) FROM doc WHERE {test}",
    "SELECT DISTINCT {a} FROM doc WHERE {test} ORDER BY 1",
    "SELECT {a}, count(*), sum({b}) FROM doc WHERE {test} OR {other} GROUP BY ROLLUP (1) ORDER BY 1, 2, 3",
    "SELECT count(*), sum(id), sum(r) FROM (SELECT id, rank() OVER (ORDER BY {a}) r FROM doc WHERE {test}) ranked",
    "SELECT count(*), count(d), sum({a}) FROM org LEFT JOIN doc d ON org_id = org.id AND {test}",
    "SELECT count(*), count(org.id), sum({a}) FROM org FULL JOIN doc ON org_id = org.id",
    "SELECT count(*), sum(y.{b}) FROM (SELECT * FROM doc WHERE id < 60) x JOIN doc y USING ({a})",
    "SELECT count(*), sum(id) FROM org WHERE id < 40 AND NOT EXISTS (SELECT FROM doc WHERE {a} = org.id AND {test})",
    "SELECT n, v FROM generate_series(0, 5) n, LATERAL (SELECT min({b}) v FROM doc WHERE {a} = n) least ORDER BY 1",
    "SELECT {a} FROM doc WHERE {test} UNION ALL SELECT {a} FROM doc WHERE {other} ORDER BY 1 LIMIT 50",
]


def tables(random):
    def value(bound):
        return f"CASE WHEN random() > 0.05 THEN floor(random() * {bound})::int END"

    partitioning = random.choice(list(PARTITIONS))
    yield f"""
        SELECT setseed({random.random()});
        CREATE TABLE person (id int PRIMARY KEY, admin boolean, author boolean);
        CREATE TABLE org (id int PRIMARY KEY, manager_id int REFERENCES person);
        CREATE TABLE share (person_id int REFERENCES person, org_id int REFERENCES org);
        CREATE TABLE doc (id int, org_id int REFERENCES org, owner_id int REFERENCES person, kind int, day int,
                          secret int) {partitioning};
        INSERT INTO person SELECT n, n = {ADMIN}, n IN {AUTHORS} FROM generate_series(0, {max(USERS)}) n;
        INSERT INTO org SELECT generate_series(0, {COLUMNS["org_id"] - 1})"""
    for number, bounds in enumerate(PARTITIONS[partitioning]):
        yield f"CREATE TABLE doc_{number} PARTITION OF doc {bounds}"
    for user, (managed, shared) in USERS.items():
        some = f"SELECT id FROM org WHERE manager_id IS NULL ORDER BY random() LIMIT {managed}"
        yield f"UPDATE org SET manager_id = {user} WHERE id IN ({some})"
        yield f"INSERT INTO share SELECT {user}, id FROM org ORDER BY random() LIMIT {shared}"
    yield f"INSERT INTO doc SELECT n, {', '.join(map(value, COLUMNS.values()))} FROM generate_series(1, 3000) n"
    for _ in range(6):
        columns = random.sample(list(COLUMNS), random.randint(1, 3))
        if random.random() < 0.7 and "org_id" not in columns:
            columns.insert(random.randint(0, len(columns)), "org_id")
        method = random.choice(["btree"] * 5 + ["hash", "brin"])
        if method == "btree":
            columns = [column + random.choice(["", "", " DESC"]) for column in columns]
        elif method == "hash":
            del columns[1:]
        partial = random.choice(["", "", "", "WHERE kind < 3"])
        yield f"CREATE INDEX ON doc USING {method} ({', '.join(columns)}) {partial}"


def query(random):
    def test():
        column, bound = random.choice(list(COLUMNS.items()))
        one, other = random.randrange(bound), random.randrange(bound)
        return f"{column} " + random.choice([f"= {one}", f"< {one}", f">= {one}", f"IN ({one}, {other})", "IS NULL"])

    a, b = random.sample(list(COLUMNS), 2)
    return random.choice(QUERIES).format(a=a, b=b, test=test(), other=test(), way=random.choice(["ASC", "DESC"]))


@pytest.mark.parametrize("seed", seeds(quick=4, slow=25))
def test_every_plan_gives_the_same_answer(db, seed):
    random = Random(seed)
    db.admin.run(";".join(tables(random)))
    db.admin.run("VACUUM ANALYZE person, org, share, doc")
    db.apply(POLICY)
    for me in USERS:
        shared = f"SELECT org_id FROM share WHERE person_id = {me}"
        db.admin.run(VISIBLE.format(me=me, admin=me == ADMIN, author=me in AUTHORS, shared=shared))
    app, copy = db.app(), db.connect()
    app.run("SET jit = off; SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0")
    for _ in range(25):
        sql = query(random)
        settings = [f"SET enable_{name} = {random.random() < 0.55}" for name in SWITCHES]
        settings.append(f"SET time_permissions.specialize = {random.random() < 0.85}")
        settings.append(f"SET parallel_setup_cost = {0 if random.random() < 0.1 else 1000}")
        app.run(";".join([*settings, "DEALLOCATE ALL", f"PREPARE asked AS {sql}"]))
        for me in random.sample(list(USERS), 4):
            expected = copy.rows(f"SET search_path = seen_by_{me}; {sql}")
            assert app.become(me).rows("EXECUTE asked") == expected, f"user {me}: {'; '.join(settings)}; {sql}"
