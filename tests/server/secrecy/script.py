"""Prints a case as a script for psql."""

from shlex import quote

from .world import TWINS

HEADING = """\
-- Run this as a superuser on a throwaway server that trusts local logins: psql -X -h SOCKET_FOLDER -f THIS_FILE
-- It makes the databases twin_a and twin_b and the roles ann and keeper, and sends Ann's statements to each twin.
\\set VERBOSITY verbose
\\set SHOW_CONTEXT always
\\set admin :USER
\\setenv PGHOST :HOST
\\setenv PGPORT :PORT
\\setenv PGUSER :USER
CREATE ROLE ann LOGIN;
CREATE ROLE keeper;"""


def script(world, case):
    lines = [HEADING]
    for twin in TWINS:
        database = f"twin_{twin}"
        options = case.options.replace("\\", "\\\\")
        lines += [
            f"CREATE DATABASE {database};\n\\connect {database}\n\\set QUIET on\nCREATE EXTENSION time_permissions;",
            world.set_up(twin, "ann", "keeper"),
            f"\\set QUIET off\n\\echo == Ann on {database}",
            f"\\connect -reuse-previous=on \"user=ann options='{options}'\"",
        ]
        for step in case.steps:
            lines += [*([_meanwhile(step.change, database)] if step.change else []), f"{step.sql};"]
        lines.append("\\connect -reuse-previous=on \"options=''\"\n\\connect - :admin")
    return "\n".join(lines) + "\n"


def _meanwhile(change, database):
    def psql(sql):
        return f"psql -Xq {database} -o /dev/null -c {quote(sql)}"

    def held(sql):
        return f"{psql(f'BEGIN; {sql}; SELECT pg_sleep(2); COMMIT')} & sleep 1"

    impatient = "PGOPTIONS=-clock_timeout=500"
    return {
        "before": f"\\! {impatient} {psql(change.sql)}",
        "during": f"\\! {impatient} {held(change.sql)}",
        "cancelled": f"\\! {held('TABLE share')}; {impatient} {psql(change.sql)}; wait",
    }[change.how]
