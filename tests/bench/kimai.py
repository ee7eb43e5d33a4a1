"""A team lead's timesheet list under the Kimai preset."""

from bench import DATA, Bench, Case, Figure
from harness import REPOSITORY, Session
from race import MODES, race, show, statement

LEAD = 1
# What the lead may see: the members of team 1, on work that has that team or none.
KEYS = """
    SELECT ARRAY(SELECT user_id FROM kimai2_users_teams WHERE team_id = 1)::text,
        ARRAY(SELECT id FROM kimai2_projects
            WHERE id NOT IN (SELECT project_id FROM kimai2_projects_teams WHERE team_id <> 1)
                AND customer_id NOT IN (SELECT customer_id FROM kimai2_customers_teams WHERE team_id <> 1))::text,
        ARRAY(SELECT id FROM kimai2_activities
            WHERE id NOT IN (SELECT activity_id FROM kimai2_activities_teams WHERE team_id <> 1))::text"""
COLUMNS = 'id, "user", project_id, activity_id, start_time, duration, description, rate'
QUERIES = {
    "the latest 50": f"SELECT {COLUMNS} FROM kimai2_timesheet WHERE {{rule}} ORDER BY start_time DESC LIMIT 50",
    "one month": f"SELECT {COLUMNS} FROM kimai2_timesheet"
    " WHERE {rule} AND start_time >= '2026-03-01 00:00+00' AND start_time < '2026-04-01 00:00+00' ORDER BY start_time",
    "totals": "SELECT count(*), sum(duration), sum(rate) FROM kimai2_timesheet WHERE {rule}",
}


def own_clause(plain: Session) -> str:
    ((users, projects, activities),) = plain.rows(KEYS)
    return (
        f""" "user" = ANY ('{users}') AND """
        f"""("user" = {LEAD} OR project_id = ANY ('{projects}') AND activity_id = ANY ('{activities}'))"""
    )


def lead(bench: Bench) -> list[Figure]:
    template = bench.template(DATA / "kimai.sql", rows=bench.scaled(1_000_000, 1000))
    database = bench.database("kimai", template, (REPOSITORY / "sql/presets/kimai/policy.yaml").read_text())
    plain, extension = bench.connect(database, "plain"), bench.connect(database, "extension")
    extension.run(f"SET time_permissions.user_id = '{LEAD}'")
    rule = own_clause(plain)
    figures = []
    for name, query in QUERIES.items():
        for mode, prepared in MODES.items():
            sides = {
                "plain": statement(plain, query.format(rule=rule), prepared),
                "extension": statement(extension, query.format(rule="true"), prepared),
            }
            label = f"{name}, {mode}"
            figures.append(Figure(label, show(label, race(sides, bench.seconds))["extension"], 1.5))
    return figures


CASES = [Case("kimai", "A lead's timesheet list under the Kimai preset, against the plain query", lead)]
