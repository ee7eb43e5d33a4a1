"""An error that leaves privileged code shows no hidden value, in whichever phase it is raised."""

import pytest

from .world import MARK, action, ask, set_up

TITLED = "CREATE VIEW titled AS SELECT * FROM doc WHERE title <> '' WITH CHECK OPTION"
BLANK = "UPDATE titled SET title = arguments ->> 'title' WHERE id = key"
RETITLE = "UPDATE doc SET title = arguments ->> 'title' WHERE id = key"
# Each is the SQL that it needs, a statement that fails for an empty title only, and the SQLSTATE.
FAILURES = {
    "check option": (TITLED, BLANK, "44000"),
    "check option of a view below": (
        f"{TITLED}; CREATE VIEW above AS TABLE titled",
        BLANK.replace("titled", "above"),
        "44000",
    ),
    "check option in an unread WITH": (TITLED, f"WITH u AS ({BLANK}) INSERT INTO person SELECT 3 WHERE false", "44000"),
    "check constraint": ("ALTER TABLE doc ADD CHECK (title <> '')", RETITLE, "23514"),
    "constraint of an unprotected copy": (
        "CREATE TABLE archive (title text CHECK (title <> ''), secret text)",
        "INSERT INTO archive SELECT arguments ->> 'title', secret FROM doc WHERE id = key",
        "23514",
    ),
    "deferred unique constraint": (
        """INSERT INTO doc VALUES (4, 2, 2, '', 'HIDDEN-value');
           ALTER TABLE doc ADD UNIQUE (title, secret) INITIALLY DEFERRED""",
        RETITLE,
        "23505",
    ),
    "deferred constraint of an unprotected copy": (
        """CREATE TABLE archive (title text, secret text, UNIQUE (title, secret) INITIALLY DEFERRED);
           INSERT INTO archive VALUES ('', 'HIDDEN-value')""",
        "INSERT INTO archive SELECT arguments ->> 'title', secret FROM doc WHERE id = key",
        "23505",
    ),
    "cast": ("", f"{RETITLE} AND CASE arguments ->> 'title' WHEN '' THEN secret::int > 0 ELSE true END", "22P02"),
    "json input": (
        "",
        f"{RETITLE} AND CASE arguments ->> 'title' WHEN '' THEN secret::jsonb IS NULL ELSE true END",
        "22P02",
    ),
}
BODIES = {"sql": "{}; SELECT 'true'::jsonb", "plpgsql": "BEGIN {}; RETURN 'true'; END"}
EXECUTE = """SELECT time_permissions.execute('Retitle', 'Doc', 2, '{"title": "%s"}')"""


def with_action(db, sql, language, body):
    function = f"CREATE FUNCTION retitle(key int, arguments jsonb) RETURNS jsonb LANGUAGE {language} AS $${body}$$"
    return db.connect(set_up(db, f"{sql}; {function}", action("Retitle", "retitle")))


@pytest.mark.parametrize("language", BODIES)
@pytest.mark.parametrize("failure", FAILURES)
def test_an_action_that_fails_shows_no_hidden_value(db, failure, language):
    sql, statement, sqlstate = FAILURES[failure]
    ann = with_action(db, sql, language, BODIES[language].format(statement))
    answer = ask(ann, EXECUTE % "")
    assert answer.sqlstate == sqlstate and not answer.leaks, answer
    assert ann.value(EXECUTE % "c") is True


def test_a_caught_error_shows_no_more(db):
    ann = with_action(db, TITLED, "sql", BODIES["sql"].format(BLANK))
    answer = ask(
        ann,
        f"""
        DO $$DECLARE detail text; context text;
        BEGIN
            PERFORM ({EXECUTE % ""});
        EXCEPTION WHEN with_check_option_violation THEN
            GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, context = PG_EXCEPTION_CONTEXT;
            RAISE NOTICE '% % %', SQLERRM, detail, context;
        END$$
        """,
    )
    assert len(answer.notices) == 1 and not answer.leaks, answer


def test_a_check_option_shows_no_masked_value_to_the_caller_but_all_to_a_superuser(db):
    ann = db.connect(set_up(db, TITLED))
    blank = "UPDATE titled SET title = '' WHERE id = 2"
    answer = ask(ann, blank)
    assert answer.sqlstate == "44000" and not answer.leaks, answer
    assert MARK in db.admin.refused(blank, "44000").message_detail


def test_what_an_action_raises_itself_reaches_the_caller(db):
    body = """
        BEGIN
            RAISE NOTICE 'checking %', key USING DETAIL = 'first';
            RAISE 'too short' USING ERRCODE = '22023', DETAIL = 'second', HINT = 'third';
        END
    """
    answer = ask(with_action(db, "", "plpgsql", body), EXECUTE % "")
    told = [(said["message_primary"], said["message_detail"]) for said in [*answer.notices, answer.error]]
    assert told == [("checking 2", "first"), ("too short", "second")]
    assert (answer.sqlstate, answer.error["message_hint"]) == ("22023", "third")
