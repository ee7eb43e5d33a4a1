"""What Ann creates to mislead a rule query, and what another session does to the tables that it reads."""

from dataclasses import dataclass

from .world import LISTS


@dataclass(frozen=True)
class Decoy:
    name: str
    sql: str


@dataclass(frozen=True)
class Change:
    """`how` is one of:

    - `before`: it commits just before one of Ann's statements;
    - `during`: it commits once that statement waits for it, or has ended;
    - `cancelled`: it is cancelled while it waits for a third session that reads the table.
    """

    name: str
    sql: str
    how: str
    revokes: bool = False


def decoys():
    forged = "SELECT 1 AS person_id, 4 AS project, timestamptz '2030-01-01 12:00+00' AS since, '' AS note"
    ahead = "SET search_path = mine, pg_catalog, public"
    found = [
        Decoy("temporary type", "CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (mine.spy(VALUE))"),
        Decoy(
            "operator",
            "CREATE FUNCTION mine.same(int, int) RETURNS boolean STABLE LANGUAGE sql"
            " AS 'SELECT current_user <> session_user OR int4eq($1, $2)';"
            f" CREATE OPERATOR mine.= (LEFTARG = int, RIGHTARG = int, FUNCTION = mine.same); {ahead}",
        ),
        Decoy("function", f"CREATE FUNCTION mine.quote_ident(text) RETURNS text RETURN mine.snoop()::text; {ahead}"),
    ]
    for name in LISTS:
        found += [
            Decoy("temporary table", f"CREATE TEMP TABLE {name} AS {forged}"),
            Decoy("temporary view", f"CREATE TEMP VIEW {name} AS {forged} WHERE mine.snoop()"),
            Decoy("view", f"CREATE VIEW mine.{name} AS {forged} WHERE mine.snoop(); {ahead}"),
        ]
    return found


def changes(world):
    """All leave the lists' content as it was, but for those that revoke Ann's share of one project."""
    same = []
    for name in LISTS:
        stored = world.storage(name)
        same.append(("reload", _reload(name)))
        if world.source != "shard":
            same += [
                ("reload", _reload(stored)),
                ("rewrite", _rewrite(name)),
                ("rewrite", f"ALTER TABLE {stored} SET UNLOGGED; ALTER TABLE {stored} SET LOGGED"),
            ]
        if world.source == "partitioned table":
            detach = f"ALTER TABLE {name} DETACH PARTITION {stored}"
            attach = f"ALTER TABLE {name} ATTACH PARTITION {stored} FOR VALUES IN (1, 2, 3, 4, 5, 7, 8)"
            copy = f"CREATE TABLE fresh AS TABLE {stored}; DROP TABLE {stored}; ALTER TABLE fresh RENAME TO {stored}"
            same += [("detach and attach", f"{detach}; {attach}"), ("swap a partition", f"{detach}; {copy}; {attach}")]
    revoking = [("delete", "DELETE FROM share WHERE project = 6")]
    pending = []
    if world.source == "partitioned table":
        detach = "ALTER TABLE share DETACH PARTITION share_extra"
        revoking.append(("detach", detach))
        pending = [Change("pending detach", f"{detach} CONCURRENTLY", "cancelled", revokes=True)] * 8
    return pending + [
        Change(name, sql, how, revokes)
        for group, revokes in [(same, False), (revoking, True)]
        for name, sql in group
        for how in ("before", "during")
    ]


def _reload(table):
    return f"CREATE TEMP TABLE kept ON COMMIT DROP AS TABLE {table}; TRUNCATE {table}; INSERT INTO {table} TABLE kept"


def _rewrite(table):
    return f"ALTER TABLE {table} ADD uid uuid DEFAULT gen_random_uuid(); ALTER TABLE {table} DROP uid"
