"""The firm of data/timesheets.sql, its people and their queries."""

import hashlib
import uuid
from dataclasses import dataclass

from bench import DATA, Bench
from harness import Session

PERSONAS = {"employee": 0, "lead": 1, "manager": 2, "billing": 4}
QUERIES = {
    "total": "SELECT count(*), sum(end_time - begin_time) FROM timesheet WHERE {rule}",
    "latest": "SELECT timesheet_uuid, description FROM timesheet WHERE {rule} ORDER BY begin_time DESC LIMIT 50",
    "month": "SELECT p.code, sum(end_time - begin_time) FROM timesheet JOIN project p USING (project_uuid)"
    " WHERE {rule} AND begin_time >= '2026-03-01' AND begin_time < '2026-04-01' GROUP BY 1 ORDER BY 1 LIMIT 20",
    "one": "SELECT description FROM timesheet WHERE {rule} AND timesheet_uuid = {row}",
}
HANDWRITTEN = ("tuned", "expert")


@dataclass
class Firm:
    """Timesheet number n belongs to user number n % users."""

    template: str
    rows: int
    users: int


def load(bench: Bench, rows: int = 1_000_000, rows_per_user: int = 500) -> Firm:
    users = bench.scaled(rows // rows_per_user // 20, at_least=5) * 20
    rows = users * rows_per_user
    return Firm(bench.template(DATA / "timesheets.sql", rows=rows, users=users), rows, users)


def load_crowd(bench: Bench) -> Firm:
    """100,000 users and as many projects."""
    return load(bench, 500_000, rows_per_user=5)


def key(kind: str, number: int) -> uuid.UUID:
    return uuid.UUID(hashlib.md5(f"{kind}{number}".encode()).hexdigest())


def policy(*overlays: str) -> list[str]:
    return [(DATA / f"{name}.yaml").read_text() for name in ("policy", *overlays)]


def protected(bench: Bench, template: str, *overlays: str) -> Session:
    """A session on a copy that the extension protects."""
    database = bench.database("_".join(["extension", *overlays]), template, *policy(*overlays))
    return bench.connect(database, "extension")


def handwritten(bench: Bench, template: str) -> dict[str, Session]:
    """Sessions on a copy without the extension: one that no rule binds, and one for each hand-written policy."""
    database = bench.database("handwritten", template)
    bench.connect(database).run((DATA / "handwritten.sql").read_text())
    return {login: bench.connect(database, login) for login in ("plain", *HANDWRITTEN)}


def identity_setting(session: Session) -> str:
    return "time_permissions.user_id" if session.info.user == "bench_extension" else "app.user_id"


def become(session: Session, user: int) -> None:
    session.run(f"SET {identity_setting(session)} = '{key('u', user)}'")


def own_clause(plain: Session, persona: str) -> str:
    """The WHERE clause that somebody would write for this one user, with the keys already known."""
    me = key("u", PERSONAS[persona])

    def keys(query: str) -> str:
        return "ANY ('{" + ",".join(map(str, plain.column(query, {"me": me}))) + "}')"

    if persona == "lead":
        return "user_detail_uuid = " + keys(
            "SELECT u.user_detail_uuid FROM user_detail u JOIN department_lead l USING (department_uuid)"
            " WHERE l.user_detail_uuid = %(me)s UNION SELECT %(me)s"
        )
    if persona == "manager":
        projects = keys("SELECT project_uuid FROM project WHERE %(me)s IN (manager1_uuid, manager2_uuid)")
        return f"(user_detail_uuid = '{me}' OR project_uuid = {projects})"
    return "true" if persona == "billing" else f"user_detail_uuid = '{me}'"
