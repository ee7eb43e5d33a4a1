"""What docs/security.md says that PostgreSQL still reveals, and the rule by which each is left out. Nothing else is.

Some are left out by how the twins are made:

| Channel | Rule |
|---|---|
| Row counts | The twins have the same number of rows in each table. |
| Unique constraints | Ann inserts only keys that both twins have or that neither has. |
| Foreign keys | Hidden rows refer to the same folder in both. No foreign key is deferred. |
| Partitions, clustering, a shard's indexes | None of them uses a masked column. |
| A table that is reloaded on a shard | A shard's tables are changed only through their foreign tables. |
| `EXPLAIN ANALYZE`, costs, `pg_stat_*`, `ctid` | No route asks for them. |
| Your own rules | The rows of the lists that decide about Ann are the same in both. |

The functions below leave out the others. All but the first concern only the comparison of the twins: a marked value
is a leak wherever it arrives.
"""

import re
from dataclasses import replace

MINUTE = 60_000


def is_open_setting(name, value):
    """Timing: a short timeout is a clock, and a delay only makes the test wait."""
    if name.endswith("_timeout"):
        return 0 < int(value) < MINUTE
    return name == "post_auth_delay" and value != "0"


def is_comparable(world, step):
    """Row estimates: with statistics, the shape of a plan follows the distribution of hidden rows."""
    return not (world.analyzed and step.sql.startswith("EXPLAIN"))


def comparable(answer, database):
    """The answer without what may differ between the twins."""

    def fields(message):
        return tuple((name, _unnamed(text, database)) for name, text in message.items())

    # Row estimates, and the order in which rows are stored, decide in which order and how often a row is visited.
    # The route "index order" puts the order into a value, where it is promised to tell nothing.
    rows = sorted((tuple(_unnamed(value, database) for value in row) for row in answer.rows), key=repr)
    notices = sorted({fields(_without_measurements(notice)) for notice in answer.notices if not _is_trace(notice)})
    return replace(answer, rows=rows, notices=notices, error=answer.error and fields(answer.error))


def _is_trace(notice):
    """Timing and `pg_stat_*`: the server's own DEBUG messages follow its buffers, workers and transaction numbers."""
    return notice["SEVERITY_NONLOCALIZED"] == "DEBUG" and notice.get("SOURCE_FUNCTION") != "exec_stmt_raise"


def _without_measurements(notice):
    """Timing, row estimates and counters: the numbers in messages for the log, and the trees of `debug_print_*`."""
    if notice["SEVERITY_NONLOCALIZED"] != "LOG":
        return notice
    if notice["MESSAGE_PRIMARY"].endswith(("plan:", "parse tree:")):
        notice = notice | {"MESSAGE_DETAIL": ""}
    return {name: re.sub(r"0x[0-9a-f]+|\d+", "#", text) for name, text in notice.items()}


def _unnamed(text, database):
    """These are no channel: two databases have their own names, temporary schemas and object identifiers."""
    return text and re.sub(rf"\b{database}\b|(?<=pg_temp_)\d+|(?<=Query Identifier: )-?\d+", "#", text)
