"""PostgreSQL reads a view's tables as the view's owner, which skips row security if that owner is exempt."""

import pytest

from properties.office import ANN, ANN_SECRETS, ANN_SEES, BEN, CY, HAL, copied, set_up, shows_hidden

VIEWS = """
    CREATE VIEW plain AS TABLE doc;
    CREATE VIEW invoker WITH (security_invoker) AS TABLE doc;
    CREATE VIEW barrier WITH (security_barrier) AS TABLE doc;
    CREATE VIEW nested AS TABLE plain;
    CREATE VIEW invoker_of_plain WITH (security_invoker) AS TABLE plain;
    CREATE VIEW of_bypasser AS TABLE doc;
    CREATE VIEW of_ordinary AS TABLE doc;
    CREATE VIEW with_cte AS WITH d AS MATERIALIZED (TABLE doc) TABLE d;
    CREATE VIEW with_union AS SELECT * FROM doc WHERE id < 3 UNION ALL SELECT * FROM doc WHERE id >= 3;
    CREATE VIEW with_sublink AS SELECT (unnest(ARRAY(SELECT doc FROM doc))).*;
    CREATE VIEW with_lock AS SELECT * FROM doc FOR SHARE;
    CREATE FUNCTION inlined() RETURNS SETOF plain STABLE LANGUAGE sql AS 'TABLE plain';
    CREATE FUNCTION standard() RETURNS SETOF plain STABLE BEGIN ATOMIC SELECT * FROM plain; END;
    CREATE VIEW with_function AS SELECT * FROM inlined();

    CREATE VIEW totals AS SELECT count(*) AS docs, sum(rate) AS rates FROM doc;
    CREATE VIEW over_totals AS SELECT docs, (SELECT count(*) FROM doc) AS own FROM totals;
    CREATE VIEW totals_of_plain AS SELECT count(*) AS docs FROM plain;
    CREATE VIEW trusted_titles AS SELECT id, title FROM doc;
    CREATE VIEW trusted_of_ordinary AS TABLE doc;
"""
TRUSTED = {"trusted_views": ["public.totals", "public.trusted_titles", "public.trusted_of_ordinary"]}
WRITABLE = ["plain", "invoker", "barrier", "nested", "invoker_of_plain", "of_bypasser", "of_ordinary"]
READABLE = [
    *WRITABLE,
    "with_cte",
    "with_union",
    "with_sublink",
    "with_lock",
    "with_function",
    "inlined()",
    "standard()",
]


@pytest.fixture(scope="module")
def office(module_db):
    db = set_up(module_db, sql=VIEWS, overlay=TRUSTED)
    bypasser, ordinary = db.role("bypasser", "BYPASSRLS"), db.role("ordinary")
    db.admin.run(f"""
        GRANT ALL ON doc TO {bypasser}, {ordinary};
        ALTER VIEW of_bypasser OWNER TO {bypasser};
        ALTER VIEW of_ordinary OWNER TO {ordinary};
        ALTER VIEW trusted_of_ordinary OWNER TO {ordinary}""")
    return db


@pytest.fixture
def ann(office):
    with office.as_user(ANN) as session, session.rolled_back():
        yield session


@pytest.mark.parametrize("view", READABLE)
def test_a_views_reader_is_filtered_and_masked(office, ann, view):
    sql = f"SELECT * FROM {view} ORDER BY id"
    assert ann.rows(sql) == ANN_SEES
    assert ann.rows(f"SELECT id FROM {view} WHERE rate > 7000") == []
    assert ann.become(None).rows(sql) == []
    assert ann.become(HAL).rows(sql) == office.admin.rows("TABLE doc ORDER BY id")


@pytest.mark.parametrize("view", [view for view in READABLE if view != "of_ordinary"])
def test_an_exempt_reader_sees_everything(office, view):
    assert office.admin.rows(f"SELECT * FROM {view} ORDER BY id") == office.admin.rows("TABLE doc ORDER BY id")


def test_a_reader_needs_no_privilege_on_the_table(office):
    reader = office.role("reader")
    office.admin.run(f"GRANT SELECT ON plain TO {reader}; SELECT time_permissions.map_login('{reader}', '1')")
    session = office.connect(reader)
    assert session.rows("TABLE plain ORDER BY id") == ANN_SEES
    session.refused("TABLE doc")
    session.refused("DELETE FROM plain")


def test_other_routes_through_a_view_are_filtered(ann):
    assert not shows_hidden(copied(ann, "(TABLE plain)"))
    assert ann.rows("DECLARE c CURSOR FOR TABLE plain ORDER BY id; FETCH ALL c") == ANN_SEES
    assert ann.rows("CREATE TEMP TABLE t AS TABLE plain; TABLE t ORDER BY id") == ANN_SEES
    assert ann.rows("CREATE TEMP VIEW v AS TABLE plain; TABLE v ORDER BY id") == ANN_SEES


def test_a_cheap_function_sees_no_hidden_row_through_a_view(ann):
    ann.run("""CREATE FUNCTION pg_temp.peek(text) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE '%', $1; RETURN true; END$$""")
    for statement in ["SELECT FROM plain", "SELECT FROM inlined()", "UPDATE plain SET title = title"]:
        ann.run(f"{statement} WHERE pg_temp.peek(title) AND pg_temp.peek(secret)")
    assert "budget" in ann.notices and not shows_hidden(ann.notices)


def test_turning_row_security_off_does_not_open_a_view(ann):
    ann.run("SET LOCAL row_security = off")
    ann.refused("TABLE plain")


@pytest.mark.parametrize("view", WRITABLE)
def test_a_write_through_a_view_is_bound(ann, view):
    assert sorted(ann.rows(f"UPDATE {view} SET title = secret RETURNING id, title")) == ANN_SECRETS
    assert ann.run(f"DELETE FROM {view} WHERE id = 3") == 0
    ann.refused(f"UPDATE {view} SET org_id = 2")
    ann.refused(f"UPDATE {view} SET owner_id = 1")
    ann.refused(f"UPDATE {view} SET secret = 'x'")
    ann.refused(f"INSERT INTO {view} VALUES (7, 2, 1)")
    ann.refused(f"INSERT INTO {view} VALUES (3, 1, 1) ON CONFLICT (id) DO UPDATE SET org_id = 1")
    assert ann.run(f"INSERT INTO {view} VALUES (7, 1, 1)") == 1
    assert ann.run(f"DELETE FROM {view}") == 6


def test_a_cached_plan_of_a_view_follows_the_role(office):
    session = office.connect().become(ANN)
    office.grant_tables(office.app_role)
    session.run("PREPARE p AS SELECT count(*), count(secret) FROM plain")
    session.run("PREPARE q AS SELECT count(*), count(secret) FROM inlined()")
    for role, counts in [("NONE", (6, 4)), (office.app_role, (5, 1))] * 2:
        session.run(f"SET ROLE {role}")
        assert session.rows("EXECUTE p") == session.rows("EXECUTE q") == [counts]
    assert session.become(CY).rows("EXECUTE p") == [(1, 1)]


def test_a_rule_of_an_exempt_owner_is_bound(db):
    sql = """
        CREATE TABLE request (id int); CREATE TABLE answer (title text, secret text);
        CREATE RULE r AS ON INSERT TO request DO INSERT INTO answer SELECT title, secret FROM doc WHERE id = new.id;
    """
    ann = set_up(db, sql=sql).as_user(ANN)
    ann.run("INSERT INTO request VALUES (2), (3)")
    assert ann.rows("TABLE answer") == [("budget", None)]


def test_a_trusted_view_shows_what_its_owner_sees(office, ann):
    assert ann.rows("TABLE totals") == office.admin.rows("TABLE totals") == [(6, 23161)]
    assert ann.rows("TABLE trusted_of_ordinary ORDER BY id") == ANN_SEES


def test_trust_covers_only_the_view_itself(ann):
    assert ann.rows("TABLE over_totals") == [(6, 5)]
    assert ann.rows("SELECT (SELECT count(*) FROM plain), docs FROM totals") == [(5, 6)]
    assert ann.rows("SELECT (SELECT count(*) FROM plain WHERE id = t.id) FROM trusted_titles t WHERE id = 3") == [(0,)]
    assert ann.rows("TABLE totals_of_plain") == [(5,)]


def test_a_trusted_view_is_trusted_for_reading_only(ann):
    assert ann.run("UPDATE trusted_titles SET title = 'x' WHERE id = 3") == 0
    assert ann.run("DELETE FROM trusted_titles WHERE id = 3") == 0


def test_a_users_view_of_the_same_name_is_not_trusted(ann):
    ann.run("CREATE VIEW mine.totals AS SELECT count(*) FROM plain")
    assert ann.value("TABLE mine.totals") == ann.value("WITH totals AS (TABLE plain) SELECT count(*) FROM totals") == 5


def test_granting_and_withdrawing_trust_reach_a_prepared_statement(db):
    ann = set_up(db, sql=VIEWS).as_user(ANN)
    ann.run("PREPARE p AS SELECT docs FROM totals")
    assert ann.value("EXECUTE p") == 5
    db.amend(TRUSTED)
    assert ann.value("EXECUTE p") == 6
    db.amend({"trusted_views": []})
    assert ann.value("EXECUTE p") == 5


def test_a_trusted_view_covers_the_views_inside_it(db):
    ann = set_up(db, sql=VIEWS, overlay={"trusted_views": ["public.totals_of_plain"]}).as_user(ANN)
    assert ann.value("TABLE totals_of_plain") == 6
    assert ann.value("SELECT count(*) FROM plain") == 5


def test_a_view_of_a_partition_is_filtered(db):
    ann = set_up(db, "partitioned", "CREATE VIEW high AS TABLE doc_high; CREATE VIEW whole AS TABLE doc;").as_user(ANN)
    assert ann.rows("SELECT id, secret FROM high ORDER BY id") == ANN_SECRETS[1:]
    assert ann.rows("TABLE whole ORDER BY id") == ANN_SEES


@pytest.mark.parametrize("source", ["doc", "plain", "(SELECT (SELECT max(rate) FROM doc)) s"])
def test_creating_a_materialized_view_warns(office, source):
    with office.connect() as admin, admin.rolled_back():
        admin.run(f"CREATE MATERIALIZED VIEW stored AS SELECT * FROM {source}")
        (warning,) = admin.notices
        assert warning.severity == "WARNING" and "stored" in warning and warning.hint


def test_a_materialized_view_of_other_tables_does_not_warn(office):
    with office.connect() as admin, admin.rolled_back():
        admin.run("CREATE MATERIALIZED VIEW stored AS TABLE person; REFRESH MATERIALIZED VIEW stored")
        assert admin.notices == []


def test_a_materialized_view_is_reported(db):
    set_up(db, sql="CREATE MATERIALIZED VIEW stored AS TABLE doc;").grant_tables(db.app_role)
    assert any("stored" in name for name in db.admin.column("SELECT object FROM time_permissions.lint()"))


def test_a_refresh_without_an_identity_does_not_quietly_empty_the_view(db):
    session = set_up(db).as_user(BEN)
    session.run("CREATE MATERIALIZED VIEW mine.stored AS TABLE doc")
    for refresher in (session.become(None), db.admin):
        assert refresher.refused("REFRESH MATERIALIZED VIEW mine.stored").message_hint
    assert session.value("SELECT count(*) FROM mine.stored") == 5
    session.become(CY).run("REFRESH MATERIALIZED VIEW mine.stored")
    assert session.column("SELECT id FROM mine.stored") == [3]
