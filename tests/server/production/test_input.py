"""Files as people save them, and names and literals that look like SQL."""

import pytest
from psycopg.sql import SQL, Identifier, Literal

from harness import Database

from .firm import ANN, BOB, POLICY, SEEN, export, install, reapply, seen_by_each

APPLY_FILE = "SELECT * FROM time_permissions.apply(%s::bytea)"
FILE = POLICY.lstrip().replace("Only your own.", "Nur für Sie – 5 €.")


@pytest.fixture(scope="module")
def saved(module_db):
    install(module_db).apply(FILE)
    return module_db


@pytest.mark.parametrize(
    "content",
    [
        FILE.encode(),
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-le"),
        ("\ufeff" + FILE).encode("utf-16-be"),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace("\n", "\r\n").encode("utf-16"),
        FILE.replace("\n", "\r").encode(),
        FILE.rstrip().encode(),
        f"---\n{FILE}\n\n...\n".encode(),
    ],
    ids=["UTF-8", "BOM", "UTF-16", "no BOM", "big-endian", "CRLF", "PowerShell", "CR", "no last newline", "markers"],
)
def test_a_file_means_the_same_however_it_was_saved(saved, content):
    before = export(saved.admin)
    assert saved.admin.rows(APPLY_FILE, [content]) == []
    assert export(saved.admin) == before
    assert "Nur für Sie – 5 €." in explanation(saved.as_user(BOB).refused("DELETE FROM timesheet WHERE id = 1"))


def explanation(error):
    return f"{error.message_primary}\n{error.message_detail}\n{error.message_hint}"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FILE.encode("cp1252"), "windows-1252"),
        (FILE.encode("utf-16")[:-1], "utf-16"),
        (FILE.replace("\n  Project", "\n\tProject").encode(), "tab"),
        (FILE.replace("\n  Project", "\n\u00a0\u00a0Project").encode(), "space"),
        (FILE.replace("users: Person", "users:\u00a0Person").encode(), "space"),
        (FILE.replace("Nur", "\0").encode(), "line 18"),
        (b"", "empty"),
    ],
    ids=["Windows-1252", "cut short", "tab", "pasted indentation", "pasted space", "NUL", "empty"],
)
def test_a_file_applies_unchanged_or_the_cause_is_named(saved, content, cause):
    before = export(saved.admin)
    assert cause in explanation(saved.admin.refused(APPLY_FILE, "", [content])).lower()
    assert export(saved.admin) == before


def test_curly_quotes_are_read_as_straight_ones(saved):
    with saved.admin.rolled_back():
        saved.admin.run(APPLY_FILE, [FILE.replace("'Billing'", "‘Billing’").encode()])
        saved.admin.run(f"SET LOCAL ROLE {saved.app_role}")
        assert seen_by_each(saved.admin) == SEEN


AWKWARD = [
    "o'brien",
    'say "hi"',
    "back\\slash\\",
    "$$ $1 $a$",
    "; --",
    "%s %I",
    "a.b",
    "x" * 63,
    "é" * 31 + "x",
    "select",
]


@pytest.mark.parametrize("text", AWKWARD)
@pytest.mark.parametrize("conforming", ["on", "off"])
def test_names_and_literals_stay_text(module_db, saved, text, conforming):
    session, name = module_db.admin, Identifier(text)
    table = Identifier(text, text)
    quoted = '"' + text.replace('"', '""') + '"'
    literal = "'" + text.replace("'", "''").replace("\\", "\\\\") + "'"
    amendment = {
        "entities": {
            "Odd": {
                "table": f"{quoted}.{quoted}",
                "members": {"Word": text},
                "permissions": {
                    "Match": {"access": ["read"], "when": f"Current.Word = {literal}"},
                    "Never": {"access": ["delete"], "when": "Current.Id < 0", "message": text},
                    "Hide": {"access": ["read"], "properties": ["Secret"], "when": f"Current.Word <> {literal}"},
                },
            }
        }
    }
    with session.rolled_back():
        setup = """
            CREATE SCHEMA {name}; GRANT USAGE ON SCHEMA {name} TO PUBLIC;
            CREATE TABLE {table} (id int PRIMARY KEY, {name} text, secret int); GRANT ALL ON {table} TO PUBLIC;
            INSERT INTO {table} VALUES (1, {value}, 7), (2, 'other', 7);
        """
        session.run(SQL(setup).format(name=name, table=table, value=Literal(text)))
        session.run(f"SET LOCAL standard_conforming_strings = {conforming}")
        module_db.amend(amendment)
        session.run(SQL("CREATE TABLE heir () INHERITS ({})").format(table))
        assert reapply(session) == []
        session.run(f"SET LOCAL ROLE {module_db.app_role}")
        assert session.become(ANN).rows(SQL("TABLE {}").format(table)) == [(1, text, None)]
        assert text in explanation(session.refused(SQL("DELETE FROM {}").format(table)))


@pytest.mark.parametrize("text", AWKWARD[:4])
def test_an_awkward_login_can_be_mapped(saved, text):
    role = saved.role(text)
    saved.admin.run("SELECT time_permissions.map_login(%s, '2')", [role])
    assert saved.connect(role).value("SELECT time_permissions.current_user_id()") == "2"


def test_a_client_in_another_encoding_gets_the_same_text(saved):
    session = saved.connect(client_encoding="WIN1252")
    assert session.rows("SELECT * FROM time_permissions.apply(%s::text)", [FILE]) == []
    assert session.rows(APPLY_FILE, [FILE.encode()]) == []


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_is_refused_at_install(cluster, encoding):
    with Database(cluster, extension=False, options=f"ENCODING {encoding} LOCALE 'C'") as db:
        assert "UTF" in db.admin.refused("CREATE EXTENSION time_permissions", "0A000").message_primary
        # The preloaded library must leave such a database alone.
        db.admin.run('CREATE TABLE "größe" AS SELECT 1 AS "länge"; CREATE VIEW "übersicht" AS TABLE "größe"')
        assert db.app().dicts('TABLE "übersicht"') == [{"länge": 1}]
