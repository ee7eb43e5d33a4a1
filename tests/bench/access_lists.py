"""Listing one person's bookable projects under the preset project_acl."""

from collections.abc import Callable, Sequence

from psycopg.pq.abc import PGresult

from bench import DATA, Bench, Case, Figure
from harness import REPOSITORY, Session
from race import MODES, Side, check, race, show, statement

BOOKABLE = """
    WITH RECURSIVE mine AS (SELECT group_id FROM group_member WHERE person_id = $1),
    above (id) AS (TABLE mine UNION SELECT (SELECT parent_id FROM person_group g WHERE g.id = above.id) FROM above),
    roles AS (SELECT role_id FROM role_holder WHERE person_id = $1 OR group_id = ANY (ARRAY(TABLE mine)))
    SELECT id, name FROM project WHERE id = ANY (ARRAY(
        SELECT project_id FROM ({matching}) entry
        WHERE (book OR rebook)
          AND current_date BETWEEN coalesce(valid_from, '-infinity') AND coalesce(valid_to, 'infinity')
        GROUP BY project_id
        HAVING bool_or(book) AND NOT bool_or(book AND negative)
            OR bool_or(rebook) AND NOT bool_or(rebook AND negative)))"""
SUBJECTS = [
    "person_id = $1",
    "client_id = (SELECT client_id FROM person WHERE id = $1)",
    "role_id = ANY (ARRAY(TABLE roles))",
    "group_id = ANY (ARRAY(TABLE mine))",
    "group_id = ANY (ARRAY(TABLE above)) AND inherit",
]
ENTRIES = "SELECT * FROM project_permission WHERE "
HANDWRITTEN = {
    "or": BOOKABLE.format(matching=ENTRIES + " OR ".join(SUBJECTS)),
    "union": BOOKABLE.format(matching=" UNION ALL ".join(ENTRIES + subject for subject in SUBJECTS)),
}
LISTING = "SELECT id, name FROM project WHERE time_permissions.can('Book', 'Project', id)"


def as_person(session: Session, person: Callable[[int], list[int]], work: Side) -> Side:
    def run(number: int) -> Sequence[PGresult]:
        check(session.pgconn.exec_(f"SET time_permissions.user_id = {person(number)[0]}".encode()))
        return work(number)

    return run


def access_lists(bench: Bench) -> list[Figure]:
    projects = bench.scaled(200, at_least=4) * 50
    template = bench.template(DATA / "access_lists.sql", projects=projects)
    policy = (REPOSITORY / "sql/presets/project_acl/policy.yaml").read_text()
    plain_database, database = bench.database("plain", template), bench.database("extension", template, policy)
    figures = []
    for mode, prepared in MODES.items():
        for who, step in (("one person", 0), ("a new person each time", 1)):

            def person(number: int, step: int = step) -> list[int]:
                return [number * step % (projects // 2)]

            plain, extension = bench.connect(plain_database, "plain"), bench.connect(database, "extension")
            sides = {name: statement(plain, sql, prepared, person) for name, sql in HANDWRITTEN.items()}
            sides["extension"] = as_person(extension, person, statement(extension, LISTING, prepared))
            label, medians = f"{who}, {mode}", race(sides, 2 * bench.seconds)
            show(label, medians)
            figures.append(Figure(label, medians["extension"] / min(medians[name] for name in HANDWRITTEN), 1.5))
    return figures


CASES = [Case("access-lists", "A person's bookable projects, against the best hand-written query", access_lists)]
