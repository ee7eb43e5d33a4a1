"""Keys that are out of the ordinary: a reference to a second key, loose spelling, and keys that promise less."""

import json

import pytest

PEOPLE = """
    CREATE TABLE person (id int PRIMARY KEY, badge int UNIQUE, left_on date);
    INSERT INTO person VALUES (1, 2), (2, 1);
"""
BY_BADGE = """
    CREATE TABLE doc (id int PRIMARY KEY, owner int REFERENCES person (badge));
    INSERT INTO doc VALUES (10, 2), (20, 1)
"""


def policy(when, **further):
    doc = {"permissions": {"Rule": {"access": ["read"], "when": when}}} | further.pop("doc", {})
    return {"version": 1, "users": "Person", "entities": {"Doc": doc}} | further


def seen(db):
    return db.as_user(1).column("SELECT id FROM doc ORDER BY id")


@pytest.mark.parametrize(
    "when",
    [
        "Current.Owner = Environment.CurrentUser",
        "Current.Owner.Id = Environment.CurrentUser.PersonUuid",
        "Current.Owner.Badge = Environment.CurrentUser.Badge",
        "(From P In Person Where P.Id = 1 Select P) Contains Current.Owner",
    ],
)
def test_a_reference_to_a_second_key_leads_to_its_row(db, when):
    db.admin.run(PEOPLE + BY_BADGE)
    db.apply(policy(when))
    assert seen(db) == [10]


@pytest.mark.parametrize(
    "when",
    [
        "Current.Owner = Environment.CurrentUser.PersonUuid",
        "Current.Owner In (1, 3)",
        ":Iif(Current.Id > 0, Current.Owner, 0) = 1",
        "(From D In Doc Where D.Id = Current.Id Select D.Owner) Contains Environment.CurrentUser",
    ],
)
def test_it_is_no_number_while_either_key_could_be_meant(db, when):
    db.admin.run(PEOPLE + BY_BADGE)
    error = db.admin.refused("SELECT time_permissions.apply(%s::text)", "42", [json.dumps(policy(when))])
    assert ".Badge or .Id" in f"{error.message_detail} {error.message_hint}"


@pytest.mark.parametrize(
    ("own", "foreign", "spelled"), [("text COLLATE loose",) * 2 + ("AB",), ("char(5)", "char(3)", "ab")]
)
def test_a_composite_key_is_in_a_set_however_a_reference_spells_it(db, own, foreign, spelled):
    if "loose" in own:
        if not db.cluster.is_built_with("icu"):
            pytest.skip("needs a build with ICU")
        db.admin.run("CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
    db.admin.run(f"""{PEOPLE}
        CREATE TABLE site (region {own}, number int, closed bool, PRIMARY KEY (region, number));
        CREATE TABLE doc (id int PRIMARY KEY, region {foreign}, number int,
                          FOREIGN KEY (region, number) REFERENCES site);
        INSERT INTO site VALUES ('ab', 1, true), ('ab', 2, false);
        INSERT INTO doc VALUES (10, '{spelled}', 1), (20, '{spelled}', 2)""")
    for test, rows in [("In", [10]), ("Not In", [20])]:
        db.apply(
            policy(f"Current.Site {test} Set('Closed')", sets={"Closed": "From S In Site Where S.Closed Select S"})
        )
        assert seen(db) == rows


def employed(db, members):
    entities = {"Person": {"open": ["read"], "calculated": {"Employed": "Current.LeftOn = Null"}}}
    db.apply(policy("Current.Owner.Employed", doc={"members": members}), {"entities": entities})


DECLARED = {"Owner": {"column": "owner_id", "entity": "Person"}}


@pytest.mark.parametrize("members", [{}, DECLARED])
def test_a_key_that_is_not_valid_may_lead_nowhere(db, members):
    db.admin.run(f"""{PEOPLE}
        CREATE TABLE doc (id int PRIMARY KEY, owner_id int); INSERT INTO doc VALUES (10, 1), (20, 99);
        ALTER TABLE doc ADD FOREIGN KEY (owner_id) REFERENCES person NOT VALID""")
    employed(db, members)
    assert seen(db) == [10]


def test_dropping_a_key_that_the_compiled_rules_rely_on_compiles_them_again(db):
    db.admin.run(f"""{PEOPLE}
        CREATE TABLE doc (id int PRIMARY KEY, owner_id int REFERENCES person, editor_id int REFERENCES person)""")
    employed(db, DECLARED)
    db.admin.notices.clear()
    db.admin.run("ALTER TABLE doc DROP CONSTRAINT doc_editor_id_fkey")
    assert not db.admin.notices
    db.admin.run("ALTER TABLE doc DROP CONSTRAINT doc_owner_id_fkey; INSERT INTO doc VALUES (10, 1), (20, 99)")
    assert seen(db) == [10]


def test_the_type_of_a_key_may_be_renamed(db):
    db.admin.run(f"""{PEOPLE} CREATE TYPE colour AS ENUM ('red', 'blue');
        CREATE TABLE doc (id colour PRIMARY KEY, owner_id int); INSERT INTO doc VALUES ('red', 1), ('blue', 2)""")
    db.apply(policy("Current.OwnerId = Environment.CurrentUser.Id"))
    session, question = (
        db.as_user(1),
        "SELECT time_permissions.can('read', 'Doc', k) FROM unnest('{red,blue}'::text[]) k",
    )
    assert session.column(question) == [True, False]
    db.admin.run("ALTER TYPE colour RENAME TO shade; ANALYZE person")
    session.run("DISCARD PLANS")
    assert session.column(question) == [True, False]


def test_an_action_gets_a_composite_key_as_json(db):
    db.admin.run(f"""{PEOPLE}
        CREATE TABLE doc (id int, flag bool, amount numeric, note text, PRIMARY KEY (id, flag, amount, note));
        INSERT INTO doc VALUES (1, true, 2.5, 't'), (1, false, 'NaN', '2');
        CREATE FUNCTION echo(key text, jsonb) RETURNS jsonb RETURN key::jsonb""")
    db.apply(policy("True", doc={"actions": {"Echo": {"when": "True", "function": "echo"}}}))
    for key in [[1, True, 2.5, "t"], [1, False, "NaN", "2"]]:
        assert db.as_user(1).value("SELECT time_permissions.execute('Echo', 'Doc', %s::text)", [json.dumps(key)]) == key


def test_a_policy_of_other_origin_may_ask_about_its_own_table(db):
    db.admin.run(PEOPLE + BY_BADGE + "; INSERT INTO doc VALUES (30, 2)")
    db.apply(policy("Current.Owner = Environment.CurrentUser"))
    db.admin.run("""CREATE POLICY own ON doc AS RESTRICTIVE
        USING (id < 30 AND time_permissions.can('read', 'Doc', id::text))""")
    assert seen(db) == [10]
    question = "SELECT time_permissions.can('read', 'Doc', n) FROM generate_series(10, 30, 10) n"
    assert db.as_user(1).column(question) == [True, False, False]


def test_a_policy_of_other_origin_hides_all_below_a_row_that_it_hides(db):
    db.admin.run(f"""{PEOPLE} CREATE TABLE doc (id int PRIMARY KEY, parent int);
        INSERT INTO doc VALUES (1, NULL), (2, 1), (3, 2), (4, NULL), (5, 4), (6, 5)""")
    db.apply(policy("True"))
    db.admin.run("""CREATE POLICY own ON doc AS RESTRICTIVE
        USING (id <> 1 AND (parent IS NULL OR time_permissions.can('read', 'Doc', parent::text)))""")
    assert seen(db) == [4, 5, 6]
    question = "SELECT n FROM generate_series(1, 6) n WHERE time_permissions.can('read', 'Doc', n)"
    session = db.as_user(1)
    assert session.column(question) == [4, 5, 6]
    db.admin.run("INSERT INTO doc SELECT n, n - 1 FROM generate_series(7, 20000) n")
    session.refused("SELECT time_permissions.can('read', 'Doc', 20000)", "54001")
    db.admin.run("UPDATE doc SET parent = 1 WHERE id = 20000")
    assert not session.value("SELECT time_permissions.can('read', 'Doc', 20000)")


@pytest.mark.parametrize(
    "query",
    [
        "From P In Person Order By P.Id Desc Select Distinct Top 1 P.Id",
        "From P In Person Order By P.Id Desc Select Top 1 New With { P.Id, .N = Count() }",
    ],
)
def test_a_set_of_merged_rows_keeps_its_order_as_another_type(db, query):
    db.admin.run(f"{PEOPLE} CREATE TABLE doc (id numeric PRIMARY KEY); INSERT INTO doc VALUES (1), (2)")
    db.apply(policy("Current.Id In Set('Last', 'Id')", sets={"Last": query}))
    assert seen(db) == [2]


@pytest.mark.parametrize(
    "function",
    [{"F(N)": "(From D In Doc Select Top 1 N)"}, {"F(N In Person)": "N.Badge"}],
)
def test_an_aggregate_is_not_passed_into_another_query(db, function):
    db.admin.run(PEOPLE + BY_BADGE)
    document = policy("(From P In Person Select :F(Count())) = 2", functions=function)
    error = db.admin.refused("SELECT time_permissions.apply(%s::text)", "22023", [json.dumps(document)])
    assert "aggregate" in error.message_primary
    db.apply(document | {"functions": {"F(N)": "N + 0"}})
    assert seen(db) == [10, 20]
