"""Hidden properties, and asking what a user may do."""

import firm
from bench import Bench, Case, Figure
from race import race, show, statement

SCAN = "SELECT count({0}), max({0}) FROM timesheet"
PAGE = """
    CREATE TABLE page AS SELECT timesheet_uuid FROM timesheet WHERE {rule} ORDER BY begin_time DESC LIMIT 1000;
    ANALYZE page;
    CREATE FUNCTION look_up(wanted uuid) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
    DECLARE
        owner uuid;
    BEGIN
        SELECT user_detail_uuid INTO owner FROM timesheet WHERE timesheet_uuid = wanted;
        RETURN owner = '{me}';
    END $$"""


def mask(bench: Bench) -> list[Figure]:
    template = firm.load(bench).template
    plain = bench.connect(bench.database("plain", template), "plain")
    extension = firm.protected(bench, template, "mask")
    figures = []
    for persona in ("employee", "lead"):
        firm.become(extension, firm.PERSONAS[persona])
        by_hand = f"CASE WHEN {firm.own_clause(plain, persona)} THEN description END"
        sides = {
            "plain": statement(plain, SCAN.format(by_hand), False),
            "extension": statement(extension, SCAN.format("description"), False),
        }
        figures.append(Figure(persona, show(persona, race(sides, 3 * bench.seconds))["extension"], 1.2))
    return figures


def can(bench: Bench) -> list[Figure]:
    database = bench.database("extension", firm.load(bench).template, *firm.policy("write"))
    admin, lead = bench.connect(database), firm.PERSONAS["lead"]
    admin.run(PAGE.format(rule=firm.own_clause(admin, "lead"), me=firm.key("u", lead)))
    plain, extension = bench.connect(database, "plain"), bench.connect(database, "extension")
    firm.become(extension, lead)
    query = "SELECT timesheet_uuid, {} FROM page"
    asked = "time_permissions.can('update', 'Timesheet', timesheet_uuid)"
    sides = {
        "plain": statement(plain, query.format("look_up(timesheet_uuid)"), False),
        "extension": statement(extension, query.format(asked), False),
    }
    return [Figure("a 1,000-row page", show("a page", race(sides, 2 * bench.seconds))["extension"], 2.0)]


CASES = [
    Case("mask", "A scan of a masked column, against the same CASE by hand", mask),
    Case("can", "`can`, against a primary-key look-up from PL/pgSQL", can),
]
