"""COPY FROM does not work under row security; a temporary table does."""

import psycopg
import pytest

from .firm import ANN, CEM, IDS, SEEN


def copy_in(session, table, rows):
    with session.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def load(session, rows):
    with session.transaction():
        session.run("CREATE TEMPORARY TABLE incoming (LIKE timesheet INCLUDING DEFAULTS) ON COMMIT DROP")
        copy_in(session, "incoming", rows)
        return session.run("INSERT INTO timesheet SELECT * FROM incoming")


@pytest.mark.parametrize("table", ["timesheet", "timesheet_high"])
def test_copy_from_is_for_exempt_roles_only(partitioned_firm, table):
    db = partitioned_firm
    with pytest.raises(psycopg.errors.FeatureNotSupported):
        copy_in(db.as_user(ANN), table, [(5, ANN, 1, 1, 1)])
    loader = db.role("loader", "BYPASSRLS IN ROLE pg_write_all_data")
    copy_in(db.connect(loader), table, [(6, ANN, 1, 1, 1)])
    assert db.as_user(ANN).column(IDS) == [1, 2, 6]


def test_a_load_through_a_temporary_table_is_checked_row_by_row(firm):
    ann, own = firm.as_user(ANN), [(n, ANN, 1, 1, 1) for n in range(10, 5010)]
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        load(ann, [*own, (9, CEM, 1, 1, 1)])
    assert ann.column(IDS) == [1, 2]
    assert load(ann, own) == len(own)


def test_copy_to_is_filtered_and_masked(firm):
    with firm.as_user(ANN).cursor().copy("COPY timesheet (id, rate) TO STDOUT") as copy:
        copy.set_types(["int4", "int4"])
        assert list(copy.rows()) == SEEN[ANN]
