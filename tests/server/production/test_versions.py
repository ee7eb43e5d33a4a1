"""What later versions of PostgreSQL have added or changed. Each test runs where the server has the feature."""

import pytest

from .firm import ANN, BOB, CEM, DAN, PARTITIONED, PLAIN, RATES, SEEN, install

OTHERS = "CREATE TABLE timesheet_others PARTITION OF timesheet DEFAULT"
SOURCE = "(VALUES (1, 110), (2, 120), (3, 130)) s (id, rate)"


@pytest.fixture(scope="module", params=[PLAIN, f"{PARTITIONED} {OTHERS}"], ids=["plain", "partitioned"])
def shared_firm(request, module_db):
    install(module_db, request.param)
    module_db.admin.run("""
        CREATE VIEW sheet AS SELECT *, rate + 1 AS more FROM timesheet;
        CREATE VIEW fenced WITH (security_barrier) AS SELECT *, rate + 1 AS more FROM timesheet WHERE hours > 0;
    """)
    module_db.grant_tables(module_db.app_role)
    yield module_db
    module_db.apply("version: 1")
    module_db.admin.run("DROP TABLE timesheet, project, person_role, person CASCADE")


@pytest.fixture
def bob(shared_firm):
    """Bob reads rows 1 and 4 with their rates, and writes row 3, whose rate is hidden. His changes are undone."""
    with shared_firm.connect(shared_firm.app_role) as session, session.become(BOB).rolled_back():
        yield session


def since(major):
    def skip_before(cluster):
        if cluster.major < major:
            pytest.skip(f"needs PostgreSQL {major}")

    return pytest.fixture(scope="session", name=f"since_{major}")(skip_before)


_since_17, _since_18 = since(17), since(18)
needs_17, needs_18 = pytest.mark.usefixtures("since_17"), pytest.mark.usefixtures("since_18")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT p.id, t.rate FROM person p LEFT JOIN {0} t ON t.person_id = p.id AND t.rate > 0",
        "SELECT p.id, t::text, t IS NULL FROM {0} t RIGHT JOIN person p ON t.person_id = p.id",
        "SELECT rate, a.id, b.id FROM {0} a FULL JOIN {0} b USING (rate)",
        "SELECT p.id, rate FROM person p LEFT JOIN ({0} a FULL JOIN {0} b USING (rate)) ON a.person_id = p.id",
        "SELECT j::text FROM (person p LEFT JOIN {0} t USING (id)) j",
        "SELECT x.* FROM person p LEFT JOIN ({0} a JOIN {0} b USING (id, rate)) x USING (id)",
        "SELECT l.* FROM person p LEFT JOIN {0} t USING (id), LATERAL (SELECT t.rate OFFSET 0) l",
        "SELECT a.rate, b.rate FROM {0} a JOIN {0} b ON a.id = b.id WHERE b.rate IS NULL OR a.rate = 110",
        "SELECT rate, count(*) FROM {0} GROUP BY rate HAVING rate IS DISTINCT FROM 110",
        "SELECT rate, id, grouping(rate), sum(rate) FROM {0} GROUP BY CUBE (rate, id)",
        "SELECT (SELECT t.rate), count(*) FROM {0} t GROUP BY t.rate",
        "SELECT (SELECT sum(rate) FROM {0} t WHERE t.person_id = p.id) FROM person p GROUP BY 1",
        "SELECT t::text FROM {0} t GROUP BY t",
    ],
)
def test_outer_joins_and_groups_see_what_a_masked_copy_would(bob, query):
    bob.run("CREATE TEMPORARY TABLE seen AS TABLE timesheet")
    assert bob.rows("SELECT id, rate FROM seen ORDER BY id") == SEEN[BOB]
    expected = sorted(bob.rows(query.format("seen")), key=str)
    assert sorted(bob.rows(query.format("timesheet")), key=str) == expected


def test_one_cached_plan_prunes_and_filters_for_each_user(bob):
    bob.run("SET LOCAL plan_cache_mode = force_generic_plan")
    bob.run("PREPARE one(int) AS SELECT id, rate FROM timesheet WHERE id = $1")
    bob.run("""
        CREATE FUNCTION pg_temp.one(n int) RETURNS TABLE (id int, rate int) VOLATILE LANGUAGE sql
        AS 'SELECT id, rate FROM timesheet WHERE id = n'
    """)
    for user in (None, CEM, ANN, BOB, DAN, CEM, None):
        for number in (1, 3):
            expected = [row for row in SEEN[user] if row[0] == number]
            assert bob.become(user).rows(f"EXECUTE one({number})") == expected
            assert bob.rows(f"SELECT * FROM pg_temp.one({number})") == expected


@needs_17
@pytest.mark.parametrize("target", ["timesheet", "sheet", "fenced"])
def test_merge_is_masked_in_its_join_and_its_result(bob, target):
    merge = f"MERGE INTO {target} t USING {SOURCE} ON"
    assert bob.run(f"{merge} t.rate = s.rate AND s.id > 1 WHEN MATCHED THEN UPDATE SET hours = 1") == 0
    change = "WHEN MATCHED AND t.person_id = 2 THEN UPDATE SET hours = 1 RETURNING merge_action(), t.id, t.rate"
    assert bob.rows(f"{merge} t.id = s.id {change}") == [("UPDATE", 3, None)]
    add = "INSERT (id, person_id, hours, rate) VALUES (9, 2, 1, 5) RETURNING t.id, t.rate"
    assert bob.rows(f"{merge} t.id = s.id WHEN NOT MATCHED THEN {add}") == [(9, None)]
    bob.refused(f"{merge} t.id = s.id WHEN MATCHED THEN DELETE")
    assert bob.rows(f"{merge} t.id = s.id WHEN MATCHED AND s.id = 3 THEN DELETE RETURNING t.rate") == [(None,)]


@needs_17
@pytest.mark.parametrize("target", ["timesheet", "sheet", "fenced"])
def test_merge_finds_no_hidden_row_unmatched(bob, target):
    merge = f"MERGE INTO {target} t USING {SOURCE} ON"
    unmatched = "WHEN NOT MATCHED BY SOURCE AND t.id = 3 THEN UPDATE SET hours = 1 RETURNING t.id, t.rate, s.id"
    assert bob.rows(f"{merge} t.rate = s.rate {unmatched}") == [(3, None, None)]
    assert bob.rows(f"{merge} t.rate = s.rate WHEN MATCHED THEN DO NOTHING {unmatched}") == [(3, None, None)]
    assert bob.run(f"{merge} false WHEN NOT MATCHED BY SOURCE AND t.rate = 130 THEN DELETE") == 0
    bob.refused(f"{merge} false WHEN NOT MATCHED BY SOURCE THEN DELETE")
    assert bob.become(ANN).run(f"{merge} false WHEN NOT MATCHED BY SOURCE THEN DELETE") == 2
    assert bob.become(CEM).rows(RATES) == SEEN[CEM][2:]


@needs_17
def test_maintenance_by_a_bound_role_loses_and_shows_nothing(bob):
    bob.run("ANALYZE timesheet")
    assert bob.rows("SELECT FROM pg_stats WHERE tablename LIKE 'timesheet%'") == []
    bob.run("CLUSTER project USING project_pkey")
    assert bob.become(CEM).rows(RATES) == SEEN[CEM]


@needs_18
@pytest.mark.parametrize("target", ["timesheet", "sheet", "fenced"])
def test_old_and_new_rows_are_each_masked(bob, target):
    both = "RETURNING old.rate, new.rate, (SELECT old.rate), to_jsonb(old) -> 'rate', old IS NULL, new IS NULL"
    hidden = (None,) * 4
    assert bob.rows(f"UPDATE {target} SET id = 0, rate = NULL WHERE id = 3 {both}") == [(*hidden, False, False)]
    assert bob.rows(f"DELETE FROM {target} WHERE id = 0 {both}") == [(*hidden, False, True)]
    insert = f"INSERT INTO {target} (id, person_id, project_id, hours, rate) VALUES"
    assert bob.rows(f"{insert} (9, 2, 1, 1, 5) {both}") == [(None, 5, None, None, True, False)]
    assert bob.rows(f"UPDATE {target} SET project_id = 2 WHERE id = 9 {both}") == [(5, None, 5, 5, False, False)]
    upsert = "ON CONFLICT (id) DO UPDATE SET hours = 2"
    assert bob.rows(f"{insert} (9, 2, 1, 1, 6) {upsert} {both}") == [(*hidden, False, False)]
    bob.refused(f"{insert} (2, 2, 1, 1, 6) {upsert} {both}")


@needs_18
def test_a_views_own_columns_are_masked_in_the_old_row(bob):
    assert bob.rows("DELETE FROM sheet WHERE id = 3 RETURNING old.more, more") == [(None, None)]


@needs_18
def test_a_virtual_column_is_hidden_with_what_it_is_computed_from(firm):
    firm.admin.run("ALTER TABLE timesheet ADD cost int GENERATED ALWAYS AS (hours * rate) VIRTUAL")
    bob = firm.as_user(BOB)
    costs = [(1, 880), (3, None), (4, 280)]
    assert bob.rows("SELECT id, cost FROM timesheet ORDER BY id") == costs
    assert bob.rows("SELECT id, to_jsonb(t) -> 'cost' FROM person LEFT JOIN timesheet t USING (id) ORDER BY id") == [
        costs[0],
        (2, None),
        *costs[1:],
    ]
    assert bob.rows("SELECT FROM timesheet WHERE cost = 780") == []
    assert bob.rows("UPDATE timesheet SET hours = 1 WHERE id = 3 RETURNING old.cost, cost") == [(None, None)]


@needs_18
def test_a_question_computes_no_virtual_column_from_a_hidden_value(firm):
    firm.admin.run("ALTER TABLE timesheet ADD ratio int GENERATED ALWAYS AS (1 / (rate - 130)) VIRTUAL")
    assert firm.admin.rows("UPDATE timesheet SET rate = 130 WHERE id IN (2, 3) RETURNING id") == [(2,), (3,)]
    bob = firm.as_user(BOB)
    assert bob.column("SELECT time_permissions.can('read', 'Timesheet', n) FROM generate_series(2, 3) n") == [
        False,
        True,
    ]
    assert bob.value("""SELECT time_permissions.can('update', 'Timesheet', 3, new_row => '{"hours": 1}')""")
    assert bob.column("SELECT result FROM time_permissions.explain('read', 'Timesheet', 3)")[0] == "true"


@needs_18
def test_a_rule_can_use_a_virtual_column(firm):
    firm.admin.run("ALTER TABLE timesheet ADD overtime int GENERATED ALWAYS AS (nullif(greatest(hours - 4, 0), 0))")
    firm.amend("""
        entities:
          Timesheet:
            permissions:
              Short: {access: [write], restrictive: true, when: Current.Overtime = Null}
              Rates: {when: Current.Overtime = Null}
    """)
    ann = firm.as_user(ANN)
    assert ann.rows(RATES) == [(1, None), (2, 120)]
    assert ann.column("SELECT time_permissions.can('delete', 'Timesheet', n) FROM generate_series(1, 2) n") == [
        False,
        True,
    ]
    story = ann.rows("SELECT permission, result FROM time_permissions.explain('delete', 'Timesheet', 1)")
    assert ("Short", "false") in story
    ann.refused("DELETE FROM timesheet WHERE id = 1")
    ann.refused("UPDATE timesheet SET hours = 1 WHERE id = 1")
    ann.refused("UPDATE timesheet SET hours = 9 WHERE id = 2")
    ann.refused("INSERT INTO timesheet VALUES (9, 1, 1, 9)")
    assert ann.run("UPDATE timesheet SET hours = 3 WHERE id = 2") == 1


@needs_18
def test_constraints_that_promise_nothing_are_not_relied_on(firm):
    firm.admin.run("""
        ALTER TABLE timesheet ADD reviewer_id int REFERENCES person NOT ENFORCED;
        UPDATE timesheet SET reviewer_id = 99 WHERE id > 2;
        ALTER TABLE timesheet ADD NOT NULL reviewer_id NOT VALID;
    """)
    rule = "entities: {Timesheet: {permissions: {Open: {access: [read], when: Current.Reviewer.Id = Null}}}}"
    assert "foreign key" in firm.admin.refused("SELECT time_permissions.amend(%s)", "42703", [rule]).message_hint
    firm.amend(rule.replace("Reviewer.Id", "ReviewerId"))
    assert firm.as_user(DAN).column("SELECT id FROM timesheet ORDER BY id") == [1, 2, 4]


@needs_18
def test_a_materialized_view_is_copied_as_its_owner_filled_it(firm):
    bob = firm.as_user(BOB)
    firm.admin.run(f"GRANT CREATE ON SCHEMA public TO {firm.app_role}")
    bob.run(f"CREATE MATERIALIZED VIEW mine AS {RATES}")
    with bob.cursor().copy("COPY mine TO STDOUT") as copy:
        copy.set_types(["int4", "int4"])
        assert list(copy.rows()) == SEEN[BOB]
    firm.connect(firm.role("stranger")).refused("COPY mine TO STDOUT")
