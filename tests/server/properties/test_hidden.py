"""Hidden values and the routes that no twin table can stand in for."""

import psycopg
import pytest

from .office import ANN, ANN_SECRETS, ANN_SEES, BEN, CY, HAL, SHUFFLED, copied, fields_of, set_up, shows_hidden

SECRETS = "SELECT id, secret FROM doc ORDER BY id"


@pytest.fixture(scope="module")
def office(module_db):
    return set_up(module_db)


def test_each_user_sees_their_own_values(office):
    shown = "SELECT id FROM doc WHERE rate IS NOT NULL ORDER BY id"
    session = office.app()
    for user, ids in [(ANN, [1, 4]), (BEN, [2]), (CY, [3]), (HAL, [1, 2, 3, 4, 6]), (None, [])]:
        assert session.become(user).column(shown) == ids
    assert office.admin.column(shown) == [1, 2, 3, 4, 6]


@pytest.mark.parametrize("source", ["doc (id, secret)", "(SELECT id, secret FROM doc)"])
def test_copy_to_is_filtered_and_masked(office, source):
    assert copied(office.as_user(ANN), source) == [(str(id), secret) for id, secret in ANN_SECRETS]


def test_copy_of_a_write_is_masked(office):
    ann = office.as_user(ANN)
    with ann.rolled_back():
        assert copied(ann, "(DELETE FROM doc WHERE id < 3 RETURNING id, secret)") == [("1", "mine"), ("2", None)]


def test_copy_from_is_refused_and_a_staging_table_works(office):
    ann = office.as_user(ANN)
    with pytest.raises(psycopg.errors.FeatureNotSupported), ann.cursor().copy("COPY doc FROM STDIN"):
        pass
    with ann.rolled_back():
        ann.run("CREATE TEMP TABLE staging (LIKE doc)")
        with ann.cursor().copy("COPY staging FROM STDIN") as copy:
            copy.write_row((7, 1, ANN, "ours", None, None))
            copy.write_row((8, 2, ANN, "theirs", None, None))
        ann.refused("INSERT INTO doc TABLE staging")
        assert ann.run("INSERT INTO doc SELECT * FROM staging WHERE org_id = 1") == 1


@pytest.mark.parametrize("style", [[], ["--inserts"]])
def test_a_users_own_dump_is_masked(office, style):
    reader = office.role(f"dumper{len(style)}")
    office.grant_tables(reader)
    office.admin.run("SELECT time_permissions.map_login(%s, '1')", [reader])
    dump = office.run("pg_dump", "--table=doc", "--data-only", "--enable-row-security", *style, user=reader).stdout
    assert "mine" in dump and "budget" in dump and "HIDDEN" not in dump
    assert office.run("pg_dump", "--table=doc", user=reader, check=False).returncode != 0


def test_turning_row_security_off_gains_nothing(office):
    ann = office.as_user(ANN)
    ann.run("SET row_security = off")
    ann.refused(SECRETS)


def test_a_held_cursor_is_masked(office):
    ann = office.as_user(ANN)
    ann.run(f"DECLARE c CURSOR WITH HOLD FOR {SECRETS}")
    assert ann.become(HAL).rows("FETCH ALL c") == ANN_SECRETS


def test_a_result_column_still_names_its_table_and_type(office):
    def described(session):
        result = session.execute("SELECT * FROM doc").pgresult
        return [(result.ftable(i), result.ftablecol(i), result.ftype(i), result.fmod(i)) for i in range(6)]

    assert described(office.as_user(ANN)) == described(office.admin)


def test_a_cheap_function_is_not_shown_the_value(office):
    ann = office.as_user(ANN)
    ann.run("""CREATE FUNCTION pg_temp.peek(anyelement) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE '%', $1; RETURN true; END$$""")
    with ann.rolled_back():
        for statement in ["SELECT FROM doc", "UPDATE doc SET title = title", "DELETE FROM doc"]:
            ann.run(f"{statement} WHERE pg_temp.peek(secret) AND pg_temp.peek(doc)")
    assert "mine" in ann.notices and not shows_hidden(ann.notices)


def test_explain_analyze_counts_do_not_depend_on_a_guess(office):
    def counts(node):
        own = {name: value for name, value in node.items() if "Rows" in name or name == "Node Type"}
        return [own, *map(counts, node.get("Plans", []))]

    ann = office.as_user(ANN)
    ann.run("SET enable_seqscan = off")
    explain = "EXPLAIN (ANALYZE, FORMAT JSON) SELECT id FROM doc WHERE rate = {}"
    right, wrong = (counts(ann.value(explain.format(guess))[0]["Plan"]) for guess in (7702, 7705))
    assert right == wrong


def test_column_privileges_need_not_cover_what_the_mask_reads(office):
    reader = office.role("narrow")
    office.admin.run(
        f"GRANT SELECT (id, secret) ON doc TO {reader}; SELECT time_permissions.map_login('{reader}', '1')"
    )
    session = office.connect(reader)
    assert session.rows(SECRETS) == ANN_SECRETS
    session.refused("SELECT rate FROM doc")


def test_the_owner_and_readers_of_all_data_are_masked(db):
    set_up(db)
    owner, reader = db.role("owner"), db.role("reader", "IN ROLE pg_read_all_data")
    db.admin.run(f"ALTER TABLE doc OWNER TO {owner}")
    for role in (owner, reader):
        db.admin.run("SELECT time_permissions.map_login(%s, '1')", [role])
        assert db.connect(role).rows(SECRETS) == ANN_SECRETS


def test_another_policy_does_not_widen_a_mask(db):
    set_up(db).admin.run("CREATE POLICY everything ON doc USING (true)")
    assert db.as_user(ANN).rows(SECRETS) == ANN_SECRETS


def test_a_policy_on_a_users_own_table_reads_masked_values(office):
    ann = office.as_user(ANN)
    with ann.rolled_back():
        ann.run("""
            CREATE TABLE mine.guess AS SELECT * FROM (VALUES (10), (7702)) v (n);
            ALTER TABLE mine.guess ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
            CREATE POLICY p ON mine.guess USING (n IN (SELECT rate FROM doc))""")
        assert ann.column("TABLE mine.guess") == [10]
        assert ann.run("INSERT INTO mine.guess VALUES (40)") == 1
        ann.refused("INSERT INTO mine.guess VALUES (7702)")


def test_a_views_check_option_judges_the_masked_value(office):
    ann = office.as_user(ANN)
    with ann.rolled_back():
        ann.run("CREATE TEMP VIEW v AS SELECT * FROM doc WHERE title = 'budget' OR rate = 7702 WITH CHECK OPTION")
        assert not shows_hidden(fields_of(ann.refused("UPDATE v SET title = 'x'", "44000")))


@pytest.mark.parametrize("level", ["FOR EACH ROW", "REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT"])
def test_an_ordinary_role_cannot_put_a_trigger_on_the_table(office, level):
    ann = office.as_user(ANN)
    ann.run("CREATE FUNCTION pg_temp.f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'")
    ann.refused(f"CREATE TRIGGER t AFTER UPDATE ON doc {level} EXECUTE FUNCTION pg_temp.f()")


def test_a_trigger_on_a_users_own_table_reads_masked_values_during_a_cascade(office):
    ann = office.as_user(ANN)
    with ann.rolled_back():
        ann.run("""
            CREATE TABLE mine.child (doc_id int REFERENCES doc ON DELETE CASCADE);
            CREATE FUNCTION mine.look() RETURNS trigger LANGUAGE plpgsql
                AS $$BEGIN RAISE NOTICE '%', ARRAY(SELECT doc FROM doc); RETURN old; END$$;
            CREATE TRIGGER t BEFORE DELETE ON mine.child FOR EACH ROW EXECUTE FUNCTION mine.look();
            INSERT INTO mine.child VALUES (4);
            DELETE FROM doc WHERE id = 4""")
    assert "budget" in ann.notices[0] and not shows_hidden(ann.notices)


def test_constraints_rules_and_the_owners_triggers_see_real_values(db):
    sql = """
        ALTER TABLE doc ADD UNIQUE (rate), ADD CHECK (title <> 'free' OR rate IS NULL);
        CREATE TABLE invoice (rate int REFERENCES doc (rate));
        CREATE SCHEMA private; CREATE TABLE private.history (secret text);
        CREATE FUNCTION keep() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO private.history VALUES (new.secret); RETURN new; END';
        CREATE TRIGGER keep BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION keep();
    """
    cheap = {"access": ["delete"], "restrictive": True, "when": "Current.Rate = Null Or Current.Rate < 100"}
    ann = set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": {"Cheap": cheap}}}}).as_user(ANN)
    assert ann.run("INSERT INTO invoice VALUES (7702)") == 1
    ann.refused("INSERT INTO invoice VALUES (7705)", "23503")
    ann.refused("UPDATE doc SET title = 'free' WHERE id = 2", "23514")
    ann.refused("DELETE FROM doc WHERE id = 6")
    assert ann.run("DELETE FROM doc WHERE id = 5") == 1
    ann.run("UPDATE doc SET title = 'saved', secret = NULL WHERE id = 2")
    assert db.admin.column("TABLE private.history") == ["HIDDEN-ben"]


def test_a_mask_may_depend_on_a_hidden_value(db):
    small = {"access": ["read"], "properties": ["Secret"], "when": "Current.Rate = 7706"}
    ann = set_up(db, overlay={"entities": {"Doc": {"permissions": {"Small": small}}}}).as_user(ANN)
    assert ann.rows("SELECT secret, rate FROM doc WHERE id = 6") == [("HIDDEN-nobody", None)]


def test_constraints_do_not_make_the_planner_misjudge_a_hidden_value(db):
    sql = "DELETE FROM doc WHERE id = 5; ALTER TABLE doc ALTER rate SET NOT NULL, ADD UNIQUE (rate);"
    ann = set_up(db, sql=sql).as_user(ANN)
    ann.run("SET constraint_exclusion = on")
    assert ann.column("SELECT id FROM doc WHERE rate IS NULL ORDER BY id") == [2, 6]
    assert ann.value("SELECT count(*) FROM (SELECT DISTINCT rate FROM doc) d") == 3
    assert ann.run("UPDATE doc SET rate = NULL WHERE id = 2") == 1


@pytest.mark.parametrize(
    ("type", "value"),
    [
        ("numeric(8, 2)", "7702.50"),
        ('varchar(20) COLLATE "C"', "'HIDDEN'"),
        ("int[]", "'{7702}'"),
        ("jsonb", """'{"a": "HIDDEN"}'"""),
        ("json", """'{"a": "HIDDEN"}'"""),
        ("point", "'(7702, 1)'"),
        ("pair", "(7702, 1)"),
        ("required", "7702"),
    ],
)
def test_any_type_can_be_hidden_and_saved_back(office, type, value):
    hidden = {"access": ["read"], "properties": ["Extra"], "when": "Current.OwnerId = 1"}
    office.admin.run(f"""
        CREATE TYPE pair AS (a int, b int); CREATE DOMAIN required AS int NOT NULL;
        ALTER TABLE doc ADD extra {type} DEFAULT {value}""")
    office.amend({"entities": {"Doc": {"permissions": {"Extra": hidden}}}})
    try:
        ann, extras = office.as_user(ANN), "SELECT extra::text FROM doc WHERE id < 3 ORDER BY id"
        real = office.admin.column(extras)
        assert ann.column(extras) == [real[0], None]
        assert ann.value("SELECT to_jsonb(doc) -> 'extra' FROM doc WHERE id = 2") is None
        assert ann.run("UPDATE doc SET extra = extra") == 5
        assert office.admin.column(extras) == real
    finally:
        office.amend({"entities": {"Doc": {"permissions": {"Extra": None}}}})
        office.admin.run("ALTER TABLE doc DROP extra; DROP TYPE pair, required")


@pytest.mark.parametrize("added", ["before", "after"])
def test_a_generated_column_is_hidden_with_its_source(db, added):
    generate = """ALTER TABLE doc ADD loud text GENERATED ALWAYS AS (upper(secret)) STORED,
        ADD heading text GENERATED ALWAYS AS (upper(title)) STORED;"""
    set_up(db, sql=generate if added == "before" else "")
    if added == "after":
        db.admin.run(generate)
    ann = db.as_user(ANN)
    assert ann.rows("SELECT loud, heading FROM doc WHERE id < 3 ORDER BY id") == [("MINE", "PLAN"), (None, "BUDGET")]
    assert ann.rows("SELECT id FROM doc WHERE loud = 'HIDDEN-BEN'") == []
    assert not shows_hidden(ann.rows("UPDATE doc SET title = 'x', secret = NULL RETURNING loud, doc::text"))
    assert db.admin.value("SELECT loud FROM doc WHERE id = 2") == "HIDDEN-BEN"


def test_partitions_are_masked_when_named(db):
    set_up(db, "partitioned").admin.run("""
        CREATE TABLE doc_later PARTITION OF doc FOR VALUES FROM (10) TO (20);
        INSERT INTO doc VALUES (10, 1, 2, 'later', 'HIDDEN-later', 7701)""")
    ann = db.as_user(ANN)
    assert ann.rows("SELECT id, secret FROM doc_high ORDER BY id") == ANN_SECRETS[1:]
    assert ann.rows("SELECT title, secret, rate FROM doc_later") == [("later", None, None)]
    assert not shows_hidden(copied(ann, "doc_high"), ann.rows("UPDATE doc_high SET title = secret RETURNING *"))


def test_child_tables_are_masked_from_both_sides(db):
    sql = f"""
        CREATE TABLE old_doc (shelf text, {SHUFFLED}); ALTER TABLE old_doc INHERIT doc;
        INSERT INTO old_doc VALUES ('top', 7701, 'HIDDEN-old', 'old', 2, 1, 9);
    """
    ann = set_up(db, sql=sql).as_user(ANN)
    assert ann.rows("TABLE doc ORDER BY id") == [*ANN_SEES, (9, 1, 2, "old", None, None)]
    assert ann.rows("TABLE old_doc") == [("top", None, None, "old", 2, 1, 9)]
    assert ann.column("SELECT old_doc::doc::text FROM old_doc") == ["(9,1,2,old,,)"]
    assert not shows_hidden(ann.rows("UPDATE doc SET title = doc::text, secret = NULL RETURNING *"))
    assert db.admin.value("SELECT secret FROM old_doc") == "HIDDEN-old"


def test_masks_follow_renames_and_new_columns(db):
    set_up(db).admin.run("""
        ALTER TABLE doc RENAME secret TO memo; ALTER TABLE doc RENAME owner_id TO author_id;
        ALTER TABLE doc ADD secret text DEFAULT 'open'; ALTER TABLE doc RENAME TO paper""")
    assert db.as_user(ANN).rows("TABLE paper ORDER BY id") == [(*row, "open") for row in ANN_SEES]


def test_tcql_queries_and_decisions_show_no_hidden_value(office):
    ann = office.as_user(ANN)
    assert ann.rows("SELECT time_permissions.query('From D In Doc Where D.Rate > 7000 Select D')") == []
    rows = ann.rows("SELECT time_permissions.query('From D In Doc Select D')")
    assert len(rows) == 5 and not shows_hidden(rows)
    assert not shows_hidden(ann.rows("SELECT * FROM time_permissions.explain('read', 'Doc', '2', 'Secret')"))
    assert [ann.value("SELECT time_permissions.can('read', 'Doc', %s, 'Secret')", [key]) for key in "12"] == [
        True,
        False,
    ]


def test_grouping_sets_do_not_change_the_row_that_a_mask_judges(db):
    orphans = {"access": ["read"], "properties": ["Secret"], "when": "Current.OwnerId = Null"}
    ann = set_up(db, overlay={"entities": {"Doc": {"permissions": {"Orphans": orphans}}}}).as_user(ANN)
    for secret in ("secret", "(SELECT doc.secret)"):
        for groups in ("id, ROLLUP (owner_id)", "GROUPING SETS (owner_id, secret)"):
            assert set(ann.column(f"SELECT {secret} FROM doc GROUP BY {groups}")) == {"mine", "HIDDEN-nobody", None}


def test_the_owners_other_policies_see_real_values(db):
    sql = """CREATE POLICY zz ON doc AS RESTRICTIVE FOR SELECT USING (rate IS NULL OR rate < 7705);
        CREATE POLICY zzz ON doc AS RESTRICTIVE USING (rate IS NULL OR rate < (SELECT max(id) * 2000 FROM person))"""
    ann = set_up(db, sql=f"{sql};").as_user(ANN)
    assert ann.rows(SECRETS) == ANN_SECRETS[:-1]
    ann.run("CREATE TEMP VIEW unrated WITH (security_barrier) AS SELECT * FROM doc WHERE rate IS NULL")
    assert sorted(ann.column("UPDATE unrated SET title = 'x' RETURNING id")) == [2, 5]


def test_the_owners_rule_sees_masked_values(db):
    sql = """CREATE TABLE history (secret text);
        CREATE RULE keep AS ON UPDATE TO doc DO ALSO INSERT INTO history VALUES (old.secret);"""
    ann = set_up(db, sql=sql).as_user(ANN)
    ann.run("UPDATE doc SET title = 'x' WHERE id < 4")
    assert ann.column("TABLE history ORDER BY 1") == ["mine", None]
    ann.refused("CREATE RULE mine AS ON UPDATE TO doc DO ALSO NOTIFY changed")


def test_a_printed_plan_shows_no_hidden_parameter(db):
    sql = """ALTER TABLE doc ADD UNIQUE (secret); CREATE TABLE remark (secret text REFERENCES doc (secret));
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM FROM person WHERE name = old.secret; RETURN old; END';
        CREATE TRIGGER look BEFORE DELETE ON doc FOR EACH ROW EXECUTE FUNCTION look();"""
    set_up(db, sql=sql)

    def shows_bytes(session):
        with session.rolled_back():
            session.run("SET debug_print_plan = on; SET client_min_messages = log; DELETE FROM doc WHERE id = 2")
        printed = " ".join(" ".join(notice.detail or "" for notice in session.notices).split())
        return " ".join(map(str, b"HIDDEN")) in printed

    assert shows_bytes(db.connect()) and not shows_bytes(db.as_user(ANN))


def test_a_virtual_column_is_hidden_with_its_source_and_can_be_judged(db):
    if db.admin.info.server_version < 180000:
        pytest.skip("needs PostgreSQL 18")
    cheap = {"access": ["delete"], "restrictive": True, "when": "Current.Doubled = Null Or Current.Doubled < 100"}
    sql = "ALTER TABLE doc ADD doubled int GENERATED ALWAYS AS (2 * rate) VIRTUAL;"
    ann = set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": {"Cheap": cheap}}}}).as_user(ANN)
    assert ann.column("SELECT doubled FROM doc WHERE id < 3 ORDER BY id") == [20, None]
    assert ann.column("UPDATE doc SET title = doubled WHERE id = 2 RETURNING doc::text") == ["(2,1,2,,,,)"]
    ann.refused("DELETE FROM doc WHERE id = 2")
    assert ann.run("DELETE FROM doc WHERE id = 1") == 1
