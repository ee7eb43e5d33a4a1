"""Write permissions on properties, and writes over hidden values."""

import pytest

from harness import Database

from .office import ANN, BEN, HAL, LAYOUTS, fields_of, set_up, shows_hidden

SQL = """
    ALTER TABLE doc ADD number text, ADD state text NOT NULL DEFAULT 'draft', ADD password text DEFAULT 'HIDDEN-old',
        ADD tags text[] DEFAULT '{HIDDEN-tag}', ADD price numeric DEFAULT 1.0;
    UPDATE doc SET number = 'N-1' WHERE id = 1;
"""
OVERLAY = """
entities:
  Doc:
    permissions:
      Confidential: { properties: [Secret, Rate, Tags] }
      NumberOnce:
        access: [update]
        properties: [Number]
        when: Current.Number = Null
        check: Current.Number Like 'N-%'
        message: A number is final.
      HrDecides: { access: [write], properties: [State, Price], when: "'Hr' In Set('CurrentUserRoles')" }
      NobodyReadsPasswords: { access: [read], properties: [Password], when: 1 = 0 }
      OwnPassword:
        access: [update]
        properties: [Password]
        when: Current.OwnerId = Environment.CurrentUser.PersonUuid
"""


@pytest.fixture(scope="module", params=LAYOUTS)
def office(cluster, request):
    with Database(cluster) as db:
        yield set_up(db, request.param, SQL, OVERLAY)


@pytest.fixture(scope="module")
def connection(office):
    office.grant_tables(office.app_role)
    return office.connect()


@pytest.fixture
def ann(office, connection):
    """A superuser's connection that acts as the application, so that `stored` can look at uncommitted rows."""
    with connection.rolled_back():
        connection.run(f"SET LOCAL ROLE {office.app_role}")
        yield connection.become(ANN)


def stored(session, columns, id):
    with session.rolled_back():
        return session.rows(f"RESET ROLE; SELECT {columns} FROM doc WHERE id = {id}")[0]


def update(assignment, id):
    return f"UPDATE doc SET {assignment} WHERE id = {id}"


def upsert(assignment, id):
    return f"INSERT INTO doc (id, org_id) VALUES ({id}, 1) ON CONFLICT (id) DO UPDATE SET {assignment}"


def merge(assignment, id):
    return f"MERGE INTO doc USING (SELECT {id} AS n) s ON id = n WHEN MATCHED THEN UPDATE SET {assignment}"


every_update = pytest.mark.parametrize("write", [update, upsert, merge])


@every_update
def test_a_number_is_locked_once_set(ann, write):
    assert ann.run(write("number = 'N-4'", 4)) == 1
    for assignment in ["number = 'N-5'", "number = NULL"]:
        error = ann.refused(write(assignment, 4))
        assert error.column_name == "number" and "A number is final." in repr(fields_of(error))
    assert ann.run(write("number = 'N-4', title = 'saved'", 4)) == 1
    assert stored(ann, "number, title", 4) == ("N-4", "saved")


@every_update
def test_check_judges_the_new_value(ann, write):
    assert ann.refused(write("number = 'four'", 4)).column_name == "number"


def test_a_protected_property_needs_its_permission(ann):
    assert ann.refused(update("state = 'final'", 1)).column_name == "state"
    assert ann.become(HAL).run(update("state = 'final'", 1)) == 1
    assert ann.become(ANN).refused(update("state = DEFAULT", 1)).column_name == "state"


def test_a_property_permission_does_not_grant_the_row(ann):
    assert ann.run(update("number = 'N-3'", 3)) == 0


@pytest.mark.parametrize("state", ["DEFAULT", "'draft'"])
def test_the_default_may_be_inserted(ann, state):
    assert ann.run(f"INSERT INTO doc (id, org_id, state) VALUES (7, 1, {state}), (8, 1, DEFAULT)") == 2
    assert ann.run("INSERT INTO doc (id, org_id) VALUES (9, 1)") == 1


@pytest.mark.parametrize(
    "sql",
    [
        "INSERT INTO doc (id, org_id, state) VALUES (7, 1, 'final')",
        "INSERT INTO doc (id, org_id, state) VALUES (7, 1, DEFAULT), (8, 1, 'final')",
        "INSERT INTO doc (id, org_id, state) SELECT 7, 1, 'final'",
        "INSERT INTO doc (id, org_id, price) VALUES (7, 1, NULL)",
        "INSERT INTO doc (id, org_id, state) VALUES (7, 1, 'final') ON CONFLICT DO NOTHING",
        "MERGE INTO doc USING (SELECT 7 AS n) s ON id = n WHEN NOT MATCHED THEN INSERT (id, org_id, state)"
        " VALUES (n, 1, 'final')",
        "WITH new AS (INSERT INTO doc (id, org_id, state) VALUES (7, 1, 'final')) SELECT",
    ],
)
def test_inserting_another_value_needs_the_permission(ann, sql):
    assert ann.refused(sql).column_name in ("state", "price")
    ann.become(HAL).run(sql)
    assert stored(ann, "org_id", 7) == (1,)


@pytest.mark.parametrize("id", [1, 2, 5, 6])
def test_saving_every_column_loses_nothing(ann, id):
    before = stored(ann, "*", id)
    (row,) = ann.dicts("SELECT * FROM doc WHERE id = %s", [id])
    assignments = ", ".join(f"{name} = %({name})s" for name in row)
    assert ann.run(f"UPDATE doc SET {assignments} WHERE id = %(id)s", row) == 1
    assert stored(ann, "*", id) == before


def test_an_upsert_of_every_column_loses_nothing(ann):
    before = stored(ann, "*", 2)
    (row,) = ann.dicts("SELECT * FROM doc WHERE id = 2")
    values, assignments = ", ".join(f"%({n})s" for n in row), ", ".join(f"{n} = excluded.{n}" for n in row)
    assert ann.run(f"INSERT INTO doc VALUES ({values}) ON CONFLICT (id) DO UPDATE SET {assignments}", row) == 1
    assert stored(ann, "*", 2) == before


@every_update
def test_null_keeps_a_hidden_value_and_clears_a_visible_one(ann, write):
    for id in (1, 2):
        assert ann.run(write("secret = NULL, title = 'saved'", id)) == 1
    assert [stored(ann, "secret, title", id) for id in (1, 2)] == [(None, "saved"), ("HIDDEN-ben", "saved")]


@every_update
def test_a_right_guess_is_refused_like_a_wrong_one(ann, write):
    guesses = [("'HIDDEN-ben'", 2), ("'wrong'", 2), ("'wrong'", 5)]
    errors = [fields_of(ann.refused(write(f"secret = {guess}", id))) for guess, id in guesses]
    assert errors[0] == errors[1] == errors[2] and errors[0]["column_name"] == "secret"


def test_one_arm_of_a_merge_does_not_count_for_another(ann):
    sql = """MERGE INTO doc USING (VALUES (1), (2)) s (n) ON id = n
        WHEN MATCHED AND owner_id = 1 THEN UPDATE SET secret = 'new' WHEN MATCHED THEN UPDATE SET title = 'saved'"""
    assert ann.run(sql) == 2
    assert [stored(ann, "secret", id) for id in (1, 2)] == [("new",), ("HIDDEN-ben",)]


def test_a_guess_in_one_arm_of_a_merge_is_refused(ann):
    sql = """MERGE INTO doc USING (VALUES (1), (2)) s (n) ON id = n
        WHEN MATCHED AND owner_id = 1 THEN UPDATE SET title = 'saved' WHEN MATCHED THEN UPDATE SET secret = '{}'"""
    assert fields_of(ann.refused(sql.format("HIDDEN-ben"))) == fields_of(ann.refused(sql.format("wrong")))


def test_part_of_a_hidden_value_cannot_be_written(ann):
    assert ann.refused(update("tags[2] = 'x'", 2)).column_name == "tags"
    assert ann.run(update("tags[2] = 'x'", 1)) == 1
    assert stored(ann, "tags", 1) == (["HIDDEN-tag", "x"],)


@every_update
def test_a_password_can_be_set_but_not_read(ann, write):
    assert ann.run(write("password = 'new'", 1)) == 1
    assert ann.value("SELECT password FROM doc WHERE id = 1") is None
    assert ann.run(write("password = NULL", 1)) == 1
    assert stored(ann, "password", 1) == ("new",)
    for guess in ("HIDDEN-old", "wrong"):
        assert ann.refused(write(f"password = '{guess}'", 2)).column_name == "password"


@every_update
@pytest.mark.parametrize("assignment", ["owner_id = 1", "owner_id = 1, secret = NULL, rate = NULL, tags = NULL"])
def test_taking_a_row_over_is_refused(ann, write, assignment):
    errors = [fields_of(ann.refused(write(assignment, id))) for id in (2, 5, 6)]
    assert errors[0] == errors[1] == errors[2] and not shows_hidden(errors)


def test_taking_a_row_over_while_moving_it_is_refused(ann):
    ann.refused(update("owner_id = 1, id = -2", 2) + " RETURNING secret")


def test_moving_a_row_keeps_hidden_and_protected_values(ann):
    ann.become(HAL).run(update("state = 'final'", 2))
    assert ann.become(ANN).run(update("id = -2, secret = NULL", 2)) == 1
    assert stored(ann, "secret, state", -2) == ("HIDDEN-ben", "final")
    assert ann.refused(update("id = -4, number = 'four'", 4)).column_name == "number"


def test_a_row_can_be_given_away(ann):
    assert ann.rows(update("owner_id = 2", 1) + " RETURNING secret") == [(None,)]
    assert ann.become(BEN).value("SELECT secret FROM doc WHERE id = 1") == "mine"


def test_a_value_may_be_inserted_where_it_is_then_hidden(ann):
    assert ann.rows("INSERT INTO doc VALUES (7, 1, 2, 'gift', 'for Ben') RETURNING secret") == [(None,)]
    assert stored(ann, "secret", 7) == ("for Ben",)


def test_the_proposed_row_of_an_upsert_is_not_masked(ann):
    ann.run("INSERT INTO doc VALUES (1, 1, 2, 'x', 'proposed') ON CONFLICT (id) DO UPDATE SET title = excluded.secret")
    assert stored(ann, "title", 1) == ("proposed",)


def test_a_write_permission_on_the_old_row_allows_taking_it_over(db):
    orphans = {"access": ["update"], "properties": ["Secret", "Rate"], "when": "Current.OwnerId = Null"}
    ann = set_up(db, overlay={"entities": {"Doc": {"permissions": {"Orphans": orphans}}}}).as_user(ANN)
    ann.refused(update("owner_id = 1", 2))
    assert ann.value(update("owner_id = 1", 6) + " RETURNING rate") == 7706


def test_a_disabled_property_permission_counts_as_absent(db):
    set_up(db, sql=SQL, overlay=OVERLAY)
    disabled = {"disabled_when": "1 = 1"}
    db.amend({"entities": {"Doc": {"permissions": {"Confidential": disabled, "HrDecides": disabled}}}})
    ann = db.as_user(ANN)
    assert ann.value(update("state = 'final', rate = rate + 1", 2) + " RETURNING rate") == 7703


def test_a_computed_default_may_be_inserted(db):
    sql = "ALTER TABLE doc ADD serial serial, ADD made timestamptz DEFAULT clock_timestamp(), ADD n int;"
    sql += "UPDATE doc SET n = id; ALTER TABLE doc ALTER n SET NOT NULL, ALTER n ADD GENERATED BY DEFAULT AS IDENTITY;"
    fixed = {"access": ["write"], "properties": ["Serial", "Made", "N"], "when": "1 = 0"}
    ann = set_up(db, sql=sql, overlay={"entities": {"Doc": {"permissions": {"Fixed": fixed}}}}).as_user(ANN)
    assert ann.value("INSERT INTO doc (id, org_id) VALUES (7, 1) RETURNING serial") == 7
    assert ann.value("INSERT INTO doc (id, org_id, serial) VALUES (8, 1, DEFAULT) RETURNING serial") == 8
    assert ann.run("INSERT INTO doc (id, org_id, serial) VALUES (9, 1, DEFAULT), (10, 1, DEFAULT)") == 2
    for column, value in [("serial", "99"), ("made", "'2000-01-01'"), ("n", "99")]:
        assert ann.refused(f"INSERT INTO doc (id, org_id, {column}) VALUES (11, 1, {value})").column_name == column


def test_the_owners_trigger_may_set_a_protected_property(db):
    sql = f"""{SQL}
        CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN new.state := 'edited'; RETURN new; END$$;
        CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION stamp();"""
    ann = set_up(db, sql=sql, overlay=OVERLAY).as_user(ANN)
    assert ann.value(update("title = 'x'", 1) + " RETURNING state") == "edited"
    assert ann.value("INSERT INTO doc (id, org_id) VALUES (7, 1) RETURNING state") == "edited"
    ann.refused(update("state = 'final'", 1))


def test_the_proposed_row_hides_what_a_trigger_filled_in(db):
    sql = """CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN IF new.owner_id = 2 THEN new.rate := coalesce(new.rate, 7702); END IF; RETURN new; END';"""
    setter = {"access": ["update"], "properties": ["Secret"], "when": "1 = 1"}
    ann = set_up(db, "partitioned", sql, {"entities": {"Doc": {"permissions": {"Setter": setter}}}}).as_user(ANN)
    upsert = "INSERT INTO doc VALUES ({}, 1, {}, 'x', 'sent') ON CONFLICT (id) DO UPDATE SET {} RETURNING title, secret"
    ann.run(f"PREPARE p AS {upsert.format(4, 2, 'title = excluded.rate')}; EXECUTE p")
    db.admin.run("CREATE TRIGGER fill BEFORE INSERT ON doc_high FOR EACH ROW EXECUTE FUNCTION fill()")
    assert ann.rows("EXECUTE p") == [(None, None)]
    assert ann.rows(upsert.format(4, 2, "title = excluded::text")) == [("(4,1,2,x,,)", None)]
    assert ann.rows(upsert.format(4, 2, "title = 'y' WHERE (SELECT excluded.rate) > 7000")) == []
    assert not shows_hidden(fields_of(ann.refused(upsert.format(4, 2, "rate = excluded.rate"))))
    assert ann.rows(upsert.format(4, 1, "secret = excluded.secret, title = excluded.secret")) == [("sent", "sent")]
    assert ann.rows(upsert.format(2, 2, "secret = excluded.secret")) == [("budget", None)]
    assert db.admin.value("SELECT secret FROM doc WHERE id = 2") == "sent"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_dropped_update_does_not_let_a_merge_delete_the_row(db, layout):
    sql = "CREATE TRIGGER same BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();"
    keep = {"access": ["delete"], "restrictive": True, "when": "Current.Id = 5", "message": "It is kept."}
    ann = set_up(db, layout, sql, {"entities": {"Doc": {"permissions": {"Keep": keep}}}}).as_user(ANN)
    merge = """MERGE INTO doc USING (VALUES ({0}, true), ({0}, false)) s (n, first) ON id = n
        WHEN MATCHED AND first THEN UPDATE SET title = title WHEN MATCHED THEN DELETE"""
    ann.run("SET enable_hashjoin = off; SET enable_mergejoin = off")
    assert "It is kept." in ann.refused(merge.format(4)).message_primary
    assert ann.run(merge.format(5)) == 1
    move = "MERGE INTO doc USING (SELECT) s ON id = 4 WHEN MATCHED AND false THEN DELETE WHEN MATCHED THEN UPDATE"
    assert ann.run(f"{move} SET id = -4") == 1


def test_skipping_refusals_changes_nothing_for_properties(db):
    ann = set_up(db, "partitioned", SQL, OVERLAY).as_user(ANN)
    db.amend("refusals: skip")
    assert ann.run(update("id = 10", 1)) == ann.run(update("id = -2, secret = NULL", 2)) == 1
    assert db.admin.rows("SELECT number, secret FROM doc WHERE id IN (-2, 10) ORDER BY id") == [
        (None, "HIDDEN-ben"),
        ("N-1", "mine"),
    ]
    assert ann.refused(update("id = -4, number = 'four'", 4)).column_name == "number"
    assert ann.refused(update("secret = 'x'", 6)).column_name == "secret"


def test_null_keeps_a_value_that_anyone_may_set_and_nobody_may_read(db):
    permissions = {
        "Confidential": {"when": "1 = 0"},
        "Set": {"access": ["update"], "properties": ["Secret", "Rate"], "when": "1 = 1"},
    }
    ann = set_up(db, overlay={"refusals": "skip", "entities": {"Doc": {"permissions": permissions}}}).as_user(ANN)
    assert ann.run(update("secret = NULL, rate = 5", 2)) == 1
    assert db.admin.rows("SELECT secret, rate FROM doc WHERE id = 2") == [("HIDDEN-ben", 5)]
