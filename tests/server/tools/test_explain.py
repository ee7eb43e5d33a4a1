"""`explain` names the cause, and tells an ordinary user nothing hidden."""

import pytest

from harness import Database

from .office import ANN, BOB, GONE, HAL, LEA, NEW, OLD, acting_as, administrator, explain, set_up, who_can


def told(session, user, *question, **more):
    with acting_as(session, user):
        return explain(session, *question, **more)


def line(story, text):
    """The result and the note of the last line with this condition."""
    found = [row for row in story if (row["condition"] or "").strip() == text][-1]
    return found["result"], found["note"]


def notes(story):
    return "\n".join(row["note"] or "" for row in story)


def test_the_whole_story(office):
    story = told(office.admin, LEA, "read", "Sheet", 3)
    assert [tuple(row.values()) for row in story] == [
        ("decision", "read", None, "Sheet 3", "false", "denied at the level row"),
        ("identity", None, None, "user 3", "true", "roles: Lead"),
        ("row", "read", None, "Sheet", "false", None),
        ("row", "read", "Own", "Current.Person = :Me()", "false", "2 = 3\nIt is not yours."),
        ("row", "read", "Led", "all of", "false", None),
        ("row", "read", None, "  :Is('Lead')", "true", None),
        ("row", "read", None, "  Current.Person.Team In Set('LedTeams')", "false", "2 is not in set LedTeams"),
        ("row", "read", "Staff", ":Is('HR')", "false", "role HR is not assigned"),
        ("row", "read", "Holiday", None, "disabled", "permission disabled by 'holiday' Not In Set('Flags')"),
    ]


@pytest.mark.parametrize(
    ("user", "question", "level"),
    [
        (GONE, ("read", "Sheet", 1), "identity"),
        (ANN, ("insert", "Memo"), "entity"),
        (ANN, ("read", "Sheet", 3), "row"),
        (ANN, ("delete", "Sheet", 2), "row"),
        (ANN, ("update", "Sheet", 1, None, {"closed": True}), "new row"),
        (ANN, ("insert", "Sheet", None, None, {"person_id": BOB}), "new row"),
        (ANN, ("read", "Sheet", 1, "Rate"), "property"),
        (ANN, ("update", "Sheet", 1, None, {"rate": 1}), "property"),
        (ANN, ("Approve", "Sheet", 1), "action"),
        (ANN, ("Impersonate",), "action"),
    ],
)
def test_the_level_that_decided(office, user, question, level):
    for session in (office.admin, office.app()):
        decision, *_, last = told(session, user, *question)
        assert (decision["result"], decision["note"], last["level"]) == ("false", f"denied at the level {level}", level)


@pytest.mark.parametrize(
    ("user", "cause", "for_the_user"),
    [
        (99, "no identity: user 99 is unknown", "user 99 is unknown or disabled"),
        (GONE, "no identity: user 7 is disabled", "user 7 is unknown or disabled"),
        (BOB, "role HR is not assigned", None),
        (OLD, "role HR has expired", None),
        (NEW, "role HR is not valid yet", None),
        (BOB, "permission disabled", None),
        (BOB, "set LedTeams is empty", "the user can see no row with this key"),
    ],
)
def test_the_usual_causes(office, user, cause, for_the_user):
    assert cause in notes(told(office.admin, user, "read", "Sheet", 1))
    assert (for_the_user or cause) in notes(told(office.app(), user, "read", "Sheet", 1))


def test_no_identity(office):
    assert "no identity: the session names no user" in notes(explain(office.app(), "read", "Sheet", 1))


def test_roles_from_the_setting(office):
    assert "role HR is not in time_permissions.roles" in notes(explain(office.as_user(HAL, []), "Impersonate"))


def test_null_is_unknown(office):
    story = told(office.admin, HAL, "update", "Sheet", 4)
    assert line(story, "Current.Person = :Me()") == ("unknown", "null = 4\nIt is not yours.")
    assert line(story, "Current.Closed = False") == ("unknown", "restrictive\nIt is closed.")


def test_open_and_closed_entities(office):
    assert "read is open" in notes(told(office.app(), ANN, "read", "Memo"))
    assert "no enabled permission grants delete" in notes(told(office.app(), ANN, "delete", "Memo"))


def test_a_missing_grant(office):
    role = office.role("reader")
    office.admin.run("SELECT time_permissions.map_login(%s, 1)", [role])
    reader = office.connect(role)
    assert line(explain(reader, "read", "Sheet", 1), "SELECT") == ("false", f"role {role} lacks this privilege")
    office.admin.run(f"GRANT SELECT (id) ON sheet TO {role}")
    assert explain(reader, "delete", "Sheet", 1)[0]["note"] == "denied at the level grant"
    assert line(explain(reader, "read", "Sheet", 1), "Current.Person = :Me()") == ("hidden", None)


def test_an_exempt_role_without_a_user(office):
    story = explain(office.admin, "delete", "Sheet", 2)
    assert story[0]["result"] == "true" and "bypasses the rules" in notes(story)


@pytest.mark.parametrize("question", [("read", "Sheet", 3), ("update", "Sheet", 3, "Rate"), ("Approve", "Sheet", 3)])
def test_a_hidden_row_is_as_a_missing_one(db, question):
    ann = set_up(db).as_user(ANN)
    hidden, whole = explain(ann, *question), told(db.admin, ANN, *question)
    db.admin.run("DELETE FROM sheet WHERE id = 3")
    assert explain(ann, *question) == hidden
    assert line(hidden, "Current.Person = :Me()")[0] == "depends"
    assert line(whole, "Current.Person = :Me()")[0] == "false"
    assert "there is no row with this key" in notes(told(db.admin, ANN, *question))


SECRETS = {
    "a masked value": ("Current.Rate > 7000", "UPDATE sheet SET rate = 1"),
    "a row that is hidden": ("Current.Person.Team.LeadId = 3", "UPDATE team SET lead_id = 2"),
    "a masked value of another row": ("Current.Person.Pay > 5", "UPDATE person SET pay = 1"),
    "a set over hidden rows": ("2 In (From S In Sheet Select S.PersonId)", "DELETE FROM sheet WHERE id = 3"),
    "a count of hidden rows": ("(From S In Sheet Select Count()) > 3", "DELETE FROM sheet WHERE id = 3"),
    "a SQL set": ("1 In Set('Secrets')", "DELETE FROM secret"),
    "a SQL function": (":HasSecret()", "DELETE FROM secret"),
    "a table without a grant": ("1 In (From S In Secret Select S.Id)", "DELETE FROM secret"),
    "a generated column": ("Current.Double > 7000", "UPDATE sheet SET rate = 1"),
}


@pytest.fixture(scope="module")
def secretive(cluster):
    with Database(cluster) as db:
        set_up(db).admin.run("""
            ALTER TABLE person ADD pay int DEFAULT 9;
            ALTER TABLE sheet ADD double int GENERATED ALWAYS AS (2 * rate) STORED""")
        ann = db.as_user(ANN)
        db.admin.run("""
            CREATE TABLE secret AS SELECT 1 AS id;
            CREATE FUNCTION has_secret() RETURNS bool STABLE RETURN EXISTS (TABLE secret)""")
        probes = {name: {"access": ["read", "update"], "when": when} for name, (when, _) in SECRETS.items()}
        probes = {
            f"Probe{n}": probe | {"when": f"({probe['when']}) And False"} for n, probe in enumerate(probes.values())
        }
        pay = {"Pay": {"access": ["read"], "properties": ["Pay"], "when": ":Is('HR')"}}
        db.amend(
            {
                "sets": {"Secrets": {"sql": "TABLE secret"}},
                "functions": {"HasSecret()": {"function": "has_secret"}},
                "entities": {"Sheet": {"permissions": probes}, "Person": {"permissions": pay}},
            }
        )
        yield db, ann


@pytest.mark.parametrize(("condition", "change"), SECRETS.values(), ids=SECRETS)
def test_nothing_told_to_a_user_depends_on_a_secret(secretive, condition, change):
    db, ann = secretive
    questions = [("read", "Sheet", 1), ("update", "Sheet", 1, None, {"hours": 1, "rate": None}), ("read", "Sheet")]

    def stories():
        return [explain(ann, *question) for question in questions], told(db.admin, ANN, *questions[0])

    before, whole_before = stories()
    db.admin.run(
        "CREATE SCHEMA saved;" + "".join(f"CREATE TABLE saved.{t} AS TABLE {t};" for t in ("sheet", "secret")) + change
    )
    try:
        after, whole_after = stories()
    finally:
        db.admin.run("""
            DELETE FROM sheet; INSERT INTO sheet SELECT id, person_id, hours, rate, closed FROM saved.sheet;
            DELETE FROM secret; INSERT INTO secret TABLE saved.secret; DROP SCHEMA saved CASCADE;
            UPDATE person SET pay = 9; UPDATE team SET lead_id = 3 WHERE id = 1""")
    assert after == before and "770" not in str(before)
    assert line(before[0], condition) == ("hidden", None)
    assert (line(whole_before, condition)[0], line(whole_after, condition)[0]) == ("true", "false")


def test_a_related_row_that_the_user_can_read_is_no_secret(db):
    condition = "Current.Person.Team.LeadId = :Me()"
    app = set_up(db, {"entities": {"Sheet": {"permissions": {"Led": {"when": condition}}}}}).app()
    assert line(told(app, LEA, "read", "Sheet", 1), condition) == ("true", "3 = 3")
    assert line(told(app, HAL, "read", "Sheet", 1), condition) == ("hidden", None)
    assert line(told(app, HAL, "read", "Sheet", 4), condition) == ("unknown", "null = 4")


def test_a_value_that_the_user_proposes_is_no_secret(db):
    rule = {"access": ["update"], "properties": ["Rate"], "when": "True", "check": "Current.Rate < 100"}
    ann = set_up(db, {"entities": {"Sheet": {"permissions": {"SetRate": rule}}}}).as_user(ANN)
    assert line(explain(ann, "update", "Sheet", 1, new_row={"rate": 200}), "Current.Rate < 100") == (
        "false",
        "200 < 100",
    )


def test_a_guess_at_a_column_without_a_grant_is_not_confirmed(db):
    role = set_up(db).role("clerk")
    db.admin.run(f"GRANT SELECT (id), UPDATE (rate) ON sheet TO {role}; SELECT time_permissions.map_login('{role}', 4)")
    right, wrong = (explain(db.connect(role), "update", "Sheet", 1, new_row={"rate": rate}) for rate in (7701, 1))
    assert right == wrong and right[0]["result"] == "true"


def test_a_definer_function_does_not_make_a_user_an_administrator(office):
    with office.admin.rolled_back():
        office.admin.run(f"""
            CREATE FUNCTION why() RETURNS SETOF time_permissions.explanation SECURITY DEFINER LANGUAGE sql
                AS $$SELECT * FROM time_permissions.explain('read', 'Sheet', 3)$$;
            GRANT SELECT ON ALL TABLES IN SCHEMA public TO {office.app_role};
            SET LOCAL ROLE {office.app_role}; SELECT time_permissions.act_as({ANN})""")
        assert office.admin.dicts("SELECT * FROM why()") == explain(office.admin, "read", "Sheet", 3)


@pytest.mark.parametrize(
    ("functions", "owns", "result"),
    [(["export"], True, "false"), (["export"], False, "depends"), ([], True, "depends")],
)
def test_an_administrator_owns_the_tables_and_may_read_the_policy(db, functions, owns, result):
    session = administrator(set_up(db), *functions, owns=owns)
    db.grant_tables(session.info.user)
    assert line(told(session, ANN, "read", "Sheet", 3), "Current.Person = :Me()")[0] == result


def test_a_part_that_fails_does_not_hide_the_rest(db):
    set_up(db).admin.run("CREATE FUNCTION broken(n int) RETURNS bool STABLE RETURN 1 / (n - n) = 1")
    own = {"when": "Current.Person = :Me() Or :Broken(Current.Hours)"}
    db.amend({"functions": {"Broken(N)": {"function": "broken"}}, "entities": {"Sheet": {"permissions": {"Own": own}}}})
    story = told(db.admin, ANN, "read", "Sheet", 1)
    assert (story[0]["result"], line(story, ":Broken(Current.Hours)")[0]) == ("true", "error")


def test_named_permissions(db):
    set_up(db).admin.run("CREATE TABLE exception (role text, permission text, allowed bool)")
    db.amend("""
        role_permissions:
          overrides: From E In Exception Select New With { E.Role, E.Permission, E.Allowed }
          sets: {BASICS: [view, print, edit]}
          maps: {HR: [BASICS]}
          roles: {HR: ['!print']}""")
    db.admin.run("INSERT INTO exception VALUES ('HR', 'edit', false), ('HR', 'sign', true)")
    hal = db.as_user(HAL)
    db.admin.run(f"REVOKE ALL ON exception FROM {db.app_role}")
    for name, result, for_all, for_administrators in [
        ("view", "true", "view is given to HR by set BASICS", ""),
        ("print", "false", "print is taken from HR by !print", ""),
        ("edit", "false", "edit is taken from HR by an overriding row of exception", ""),
        ("sign", "true", "by an overriding row of exception", "sign is given to HR"),
        ("fly", "false", "no role of the user has fly", ""),
    ]:
        own, whole = explain(hal, name), told(db.admin, HAL, name)
        assert own[0]["result"] == whole[0]["result"] == result
        assert for_all in notes(own) and for_all in notes(whole) and for_administrators in notes(whole)


@pytest.mark.parametrize("preset", ["time_cockpit", "kimai", "project_acl"])
def test_every_rule_of_a_preset_can_be_explained(db, preset):
    db.admin.run("SELECT time_permissions.install_preset(%s, sample_data => true)", [preset])
    app, results = db.app(), set()
    entities = "SELECT entity, relation::text, key[1] FROM time_permissions.entities WHERE cardinality(key) = 1"
    for entity, table, column in db.admin.rows(entities):
        for key in db.admin.column(f"SELECT {column} FROM {table} LIMIT 1"):
            for user in who_can(db.admin, "read", entity, key)[-1:]:
                own, whole = (told(session, user, "update", entity, key, new_row={}) for session in (app, db.admin))
                assert own[0] == whole[0]
                results |= {row["result"] for row in whole}
    assert {"true", "false"} <= results <= {"true", "false", "unknown", "disabled"}


def test_the_values_under_a_not_keep_it(db):
    condition = "Not (Current.PersonId = 7)"
    app = set_up(db, {"entities": {"Sheet": {"permissions": {"Led": {"when": condition}}}}}).app()
    assert line(told(app, ANN, "read", "Sheet", 1), condition) == ("true", f"Not ({ANN} = 7)")


@pytest.mark.parametrize(
    "barrier",
    ["CREATE POLICY later ON sheet AS RESTRICTIVE USING (id <> 1)", "REVOKE USAGE ON SCHEMA public FROM PUBLIC"],
)
def test_a_row_that_something_else_hides_is_as_a_missing_one(db, barrier):
    app = set_up(db).app()
    assert line(told(app, ANN, "read", "Sheet", 1), "Current.Person = :Me()") == ("true", "1 = 1")
    db.admin.run(barrier)
    hidden = told(app, ANN, "read", "Sheet", 1)
    assert hidden[0]["result"] == "false"
    assert app.become(ANN).value("SELECT time_permissions.can('read', 'Sheet', 2)") == ("POLICY" in barrier)
    db.admin.run("DELETE FROM sheet WHERE id = 1")
    assert told(app, ANN, "read", "Sheet", 1) == hidden
