"""What DDL costs beside many protected tables, against the same DDL in a database without the extension."""

import json

from bench import Bench, Case, Figure
from race import Side, check, race, show

PEOPLE = "CREATE TABLE person (id integer PRIMARY KEY); CREATE TABLE country (id integer PRIMARY KEY);"
OWN = {"permissions": {"Own": {"access": ["read", "write"], "when": "Current.Person = Environment.CurrentUser"}}}
EVENTS = """
    CREATE TABLE event (id integer, person_id integer REFERENCES person) PARTITION BY RANGE (id);
    CREATE TABLE late (LIKE event)
"""
PARTITION = "CREATE TABLE event_{n} PARTITION OF event FOR VALUES FROM ({n}) TO ({n} + 1)"
RECORD = """CREATE TABLE record_{n} (id integer PRIMARY KEY, person_id integer REFERENCES person,
                                     country_id integer CONSTRAINT unused REFERENCES country)"""
# DDL may take three times as long as without the extension, and so many seconds more.
ALLOWANCE = 0.05


def changing(bench: Bench, name: str, schema: list[str], entities: list[str], change: str) -> Side:
    database = bench.database(name)
    admin = bench.connect(database)
    for statement in [PEOPLE, *schema]:
        admin.run(statement)
    if entities:
        bench.protect(database, json.dumps({"version": 1, "users": "Person", "entities": dict.fromkeys(entities, OWN)}))
    return lambda _: [check(admin.pgconn.exec_(f"BEGIN; {change}; ROLLBACK".encode()))]


def compare(bench: Bench, label: str, schema: list[str], entities: list[str], change: str) -> list[Figure]:
    sides = {
        side: changing(bench, f"{side}_{len(entities)}", schema, protected, change)
        for side, protected in {"plain": [], "extension": entities}.items()
    }
    medians = race(sides, bench.seconds)
    show(label, medians)
    plain, ours = medians["plain"] * 1e3, medians["extension"] * 1e3
    return [
        Figure(f"{label}, without the extension", plain, unit="ms"),
        Figure(label, ours, round(3 * plain + ALLOWANCE * 1e3), unit="ms"),
    ]


def ddl(bench: Bench) -> list[Figure]:
    partitions, tables = bench.scaled(1000), bench.scaled(500, at_least=2)
    events = [EVENTS, *(PARTITION.format(n=n) for n in range(partitions))]
    attach = "ALTER TABLE event ATTACH PARTITION late FOR VALUES FROM (-1) TO (0)"
    records, entities = [RECORD.format(n=n) for n in range(tables)], [f"Record{n}" for n in range(tables)]
    drop = "ALTER TABLE record_0 DROP CONSTRAINT unused"
    return [
        *compare(bench, "attaching a partition", events, ["Event"], attach),
        *compare(bench, "dropping an unused key", records, entities, drop),
    ]


CASES = [Case("ddl", "DDL beside 1,000 partitions, and among 500 protected tables", ddl)]
