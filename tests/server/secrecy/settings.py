"""Every setting that a user can change, as the running server lists them, with values that it accepts."""

from collections import defaultdict
from dataclasses import dataclass

import psycopg

from harness import Database

from .channels import is_open_setting

LIBRARIES = ("plpgsql", "postgres_fdw", "pg_trgm")
WAYS = ("SET", "SET LOCAL", "connection")
OF_ONE_TRANSACTION = ("transaction_isolation", "transaction_read_only", "transaction_deferrable")
# Under each of these most statements fail, which would hide what the other settings of a case do.
BLUNT = {
    *("default_transaction_read_only", "transaction_read_only", "row_security"),
    *("search_path", "restrict_nonsystem_relation_kind", "exit_on_error"),
}
# The catalog gives no range for a text, so each text setting is offered all of these.
TEXTS = (
    *("", "all", "too_many_rows", "strict_multi_assignment", "shadowed_variables", "on", "%a %u %d"),
    *("German", "SQL, DMY", "America/New_York", "Asia/Kolkata", "India", "Australia", "C", "POSIX"),
    *("LATIN1", "SQL_ASCII", "pg_catalog.simple", "pg_catalog.german", "pg_default", "heap", "inherit, set"),
    *("view", "foreign-table", "pg_temp, public", "mine, public, pg_catalog"),
)
# A backend really allocates some buffers, and really runs `geqo_generations` rounds, so sizes and counts stay modest.
LARGEST = {None: 100, "B": 2**24, "kB": 2**16, "8kB": 2**13, "MB": 2**6}
CATALOG = """
    SELECT name, context, category, vartype, unit, min_val, max_val, enumvals, setting
    FROM pg_settings WHERE context IN ('user', 'backend') ORDER BY name COLLATE "C"
"""


@dataclass(frozen=True)
class Setting:
    name: str
    value: str
    way: str

    @property
    def sql(self):
        values = ", ".join(f"'{part}'" for part in self.value.split(", "))
        return f"{self.way} {self.name} = {values}"

    @property
    def option(self):
        return f"-c {self.name}=" + self.value.replace(" ", "\\ ")


class Settings:
    def __init__(self, admin, user):
        """Takes a superuser's session, which is of no use afterwards, and the role that must be able to set them."""
        admin.run("; ".join(f"LOAD '{library}'" for library in LIBRARIES))
        admin.run(f"SET ROLE {user}")
        self.values = {}
        self._ways = {}
        self._groups = defaultdict(list)
        for row in admin.dicts(CATALOG):
            name, at_start = row["name"], row["context"] == "backend"
            offered = [value for value in _candidates(row) if not is_open_setting(name, value)]
            accepted = [value for value in offered if at_start or _accepts(admin, Setting(name, value, "SET LOCAL"))]
            if accepted:
                self.values[name] = [value for value in accepted if value != row["setting"]] or accepted
                self._ways[name] = ["connection"] if at_start else ["SET LOCAL"] if name in OF_ONE_TRANSACTION else WAYS
                self._groups[name.partition(".")[0] if "." in name else row["category"]].append(name)

    def draw(self, random):
        """Some faults need two settings, so this draws many at once, and often all of one library or category."""
        share = random.choice([0, 0.02, 0.1, 0.3])
        names = {name for name in self.values if random.random() < share}
        libraries = [group for group in self._groups if group.islower()]
        for groups in (libraries, list(self._groups)):
            if random.random() < 0.5:
                names.update(self._groups[random.choice(groups)])
        if random.random() < 0.7:
            names -= BLUNT
        drawn = [Setting(n, random.choice(self.values[n]), random.choice(self._ways[n])) for n in sorted(names)]
        # These two decide how everything else reaches her: with what is meant for the log, and as FATAL.
        if random.random() < 0.1:
            drawn.append(Setting("exit_on_error", "on", "SET"))
        if random.random() < 0.25:
            drawn.append(Setting("client_min_messages", random.choice(["log", "debug5"]), "SET"))
        return drawn


def settings_of(cluster):
    with Database(cluster) as db:
        return Settings(db.connect(), db.role("ann"))


def _candidates(row):
    if row["vartype"] == "bool":
        return ["on", "off"]
    if row["vartype"] == "enum":
        return row["enumvals"]
    # Any text passes as a library's name, and then ends the connection that it is given to.
    if row["name"].endswith("_libraries"):
        return [""]
    if row["vartype"] == "string":
        return [*TEXTS, row["setting"]]
    number = int if row["vartype"] == "integer" else float
    low = number(row["min_val"])
    largest = LARGEST.get(row["unit"], 2**31 - 1) if number is int else 1e9
    high = max(low, min(number(row["max_val"]), largest))
    return [str(value) for value in sorted({low, min(low + 1, high), number((low + high) / 2), high})]


def _accepts(session, setting):
    try:
        session.run(f"BEGIN; {setting.sql}; ROLLBACK")
    except psycopg.DatabaseError:
        session.run("ROLLBACK")
        return False
    return True
