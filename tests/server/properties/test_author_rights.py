"""Look-ups run with the rights of the policy's author, so nothing of a user's may get into them."""

import pytest

from .office import ANN, ANN_SECRETS, set_up

SECRETS = "SELECT id, secret FROM doc ORDER BY id"
OWN_LOOKALIKES = """
    CREATE TEMP TABLE person_role AS SELECT 1 AS person_id, 'Hr' AS code;
    CREATE TEMP TABLE person AS SELECT 1 AS id, 2 AS org_id;
    CREATE FUNCTION mine.same(int, int) RETURNS boolean LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE 'ran as %', current_user; RETURN true; END$$;
    CREATE OPERATOR mine.= (FUNCTION = mine.same, LEFTARG = int, RIGHTARG = int);
    CREATE FUNCTION mine.initcap(text) RETURNS text RETURN 'Hr';
    CREATE DOMAIN pg_temp.int4 AS pg_catalog.int4 CHECK (mine.same(1, 1));
    CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (mine.same(1, 1));
    SET search_path = pg_temp, mine, public, pg_catalog;
"""
FUNCTION = """CREATE FUNCTION roles_of(int) RETURNS SETOF text STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN QUERY SELECT initcap(code)::text FROM person_role WHERE person_id = $1; END';"""


@pytest.mark.parametrize(
    "roles",
    [None, "SELECT initcap(code) FROM person_role WHERE person_id = $1", "SELECT roles_of($1)"],
    ids=["tcql", "sql", "function"],
)
def test_a_users_tables_operators_and_types_stay_out_of_the_rules(db, roles):
    ann = set_up(db, sql=FUNCTION, overlay=roles and {"sets": {"CurrentUserRoles": {"sql": roles}}}).as_user(ANN)
    ann.run(OWN_LOOKALIKES)
    assert ann.rows(SECRETS) == ANN_SECRETS
    ann.refused("UPDATE doc SET secret = 'x'")
    assert ann.notices == []


def test_odd_column_names_are_only_names(db):
    name = """x"; DROP TABLE person; --"""
    quoted = name.replace('"', '""')
    overlay = {"entities": {"Doc": {"members": {"Secret": name}}}}
    ann = set_up(db, sql=f'ALTER TABLE doc RENAME secret TO "{quoted}";', overlay=overlay).as_user(ANN)
    assert ann.rows(f'SELECT id, "{quoted}" FROM doc ORDER BY id') == ANN_SECRETS
    assert ann.refused(f"""UPDATE doc SET "{quoted}" = 'x'""").column_name == name


def test_generated_functions_give_a_reader_of_all_data_nothing(db):
    dear = "From D In Doc Where D.Rate > 7000 Select New With { D.Secret }"
    permission = {"access": ["delete"], "when": "Current.Title In Set('Dear')"}
    set_up(db, overlay={"sets": {"Dear": dear}, "entities": {"Doc": {"permissions": {"Dear": permission}}}})
    (function,) = db.admin.column("SELECT oid::regprocedure::text FROM pg_proc WHERE proname ~ '^Dear ' AND proretset")
    assert "HIDDEN-ben" in db.admin.column(f"SELECT * FROM {function}")
    reader = db.role("reader", "IN ROLE pg_read_all_data")
    db.admin.run(
        f"SELECT time_permissions.map_login('{reader}', '1'); GRANT EXECUTE ON FUNCTION {function} TO {reader}"
    )
    assert db.connect(reader).rows(f"SELECT * FROM {function}") == []
