"""Row permissions: the four accesses, who is bound, and the tables that they work on."""

import psycopg
import pytest

from harness import Database

TABLES = """
    CREATE TABLE person (id integer PRIMARY KEY, name text);
    CREATE TABLE org (id integer PRIMARY KEY);
    CREATE TABLE member (
        person_id integer REFERENCES person, org_id integer REFERENCES org, PRIMARY KEY (person_id, org_id));
    CREATE TABLE doc (
        id integer PRIMARY KEY, org_id integer REFERENCES org, owner_id integer REFERENCES person ON DELETE CASCADE,
        title text, locked boolean DEFAULT false);
    INSERT INTO person VALUES (1, 'Alice'), (2, 'Bob'), (3, 'Carl'), (4, 'Dora');
    INSERT INTO org VALUES (1), (2);
    INSERT INTO member VALUES (1, 1), (2, 2), (3, 1);
    INSERT INTO doc VALUES (1, 1, 1, 'mine', false), (2, 2, 2, 'hidden marker', false), (3, 1, 3, 'theirs', false),
        (4, 1, 1, 'locked', true), (5, 2, 4, 'hidden marker', NULL);
"""
POLICY = """
version: 1
users: Person
sets:
  MyOrgs: From M In Member Where M.Person = Environment.CurrentUser.PersonUuid Select M.Org
entities:
  Org:
    permissions:
      Mine: { access: [read], when: "Current In Set('MyOrgs')" }
  Member:
    permissions:
      Fellows: { access: [read], when: "Current.Org In Set('MyOrgs')" }
  Doc:
    permissions:
      Org: { access: [read], when: "Current.Org In Set('MyOrgs')" }
      Own:
        access: [write]
        when: Current.Owner = Environment.CurrentUser.PersonUuid
        message: Only its owner changes a document.
"""
ALICE, BOB = 1, 2
ALICES = [1, 3, 4]
MINE = "Current.Owner = Environment.CurrentUser.PersonUuid"


@pytest.fixture(scope="module")
def firm(module_db):
    module_db.admin.run(TABLES)
    module_db.apply(POLICY)
    module_db.grant_tables(module_db.app_role)
    return module_db


@pytest.fixture
def session(firm):
    """A superuser's session in a transaction that is undone; `enter` turns it into the application's."""
    with firm.connect() as session, session.rolled_back():
        yield session


@pytest.fixture
def enter(firm, session):
    def enter(amendment=None, *, sql=None, user=ALICE, role=None):
        session.run("RESET ROLE")
        if sql:
            session.run(sql)
        if amendment:
            session.run("SELECT FROM time_permissions.amend(%s::text)", [amendment])
        session.run(f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {firm.app_role}")
        session.become(user).run(f"SET ROLE {role or firm.app_role}")
        return session

    return enter


def docs(session):
    return session.column("SELECT id FROM doc ORDER BY id")


def permissions(text):
    return f"entities: {{ Doc: {{ permissions: {{ {text} }} }} }}"


def test_rules_that_read_their_own_tables_do_not_recurse(enter):
    alice = enter()
    assert alice.column("SELECT person_id FROM member ORDER BY 1") == [1, 3]
    assert alice.column("SELECT id FROM org") == [1]
    assert docs(alice) == ALICES
    assert enter(user=BOB).rows("SELECT person_id, id FROM member JOIN org ON id = org_id") == [(2, 2)]


def test_a_circular_definition_is_refused_with_its_cycle(firm):
    cycle = """
        sets:
          MyOrgs: From M In Member Where M.Person In Set('Fellows') Select M.Org
          Fellows: From M In Member Where M.Org In Set('MyOrgs') Select M.Person
    """
    error = firm.admin.refused("SELECT time_permissions.amend(%s::text)", "42P19", [cycle])
    assert "MyOrgs" in error.message_primary and "Fellows" in error.message_primary


def test_an_insert_is_judged_on_the_new_row(enter):
    alice = enter()
    assert alice.column("INSERT INTO doc VALUES (6, 1, 1) RETURNING id") == [6]
    for owner in ["3", "NULL"]:
        error = alice.refused(f"INSERT INTO doc VALUES (7, 1, 1), (8, 1, {owner})")
    assert "Only its owner" in f"{error.message_primary} {error.message_detail}"
    assert docs(alice) == [*ALICES, 6]


def test_an_update_is_judged_on_both_rows(enter):
    alice = enter()
    assert alice.run("UPDATE doc SET title = 'new' WHERE id = 1") == 1
    alice.refused("UPDATE doc SET owner_id = 3 WHERE id = 1")
    alice.refused("UPDATE doc SET owner_id = 1 WHERE id = 3")
    alice.refused("UPDATE doc SET title = 'all'")
    assert alice.run("UPDATE doc SET owner_id = 1, org_id = 1 WHERE id = 2") == 0


def test_a_delete_is_judged_on_the_old_row(enter):
    alice = enter()
    error = alice.refused("DELETE FROM doc WHERE id = 3")
    assert "Doc" in error.message_primary and "delete" in error.message_primary
    assert alice.run("DELETE FROM doc WHERE id IN (1, 2, 99)") == 1


def test_writing_neither_grants_nor_limits_reading(enter):
    dora = enter(user=4)
    assert docs(dora) == []
    assert dora.run("UPDATE doc SET title = 'blind'") == dora.run("DELETE FROM doc") == 0
    assert dora.run("INSERT INTO doc VALUES (6, 2, 4)") == 1
    dora.refused("INSERT INTO doc VALUES (7, 2, 4) RETURNING id")


def test_check_judges_the_new_row(enter):
    alice = enter(permissions("Own: { check: Current.Locked = False }"))
    assert alice.run("UPDATE doc SET owner_id = 3 WHERE id = 1") == 1
    alice.refused("UPDATE doc SET owner_id = 1 WHERE id = 1")
    alice.refused("UPDATE doc SET title = 'still locked' WHERE id = 4")
    alice.refused("INSERT INTO doc VALUES (6, 1, 1, '', NULL)")
    assert alice.run("DELETE FROM doc WHERE id = 4") == 1


def test_a_restrictive_permission_narrows_and_grants_nothing(enter):
    unlocked = "Unlocked: { access: [read, write], when: Current.Locked = False, restrictive: true }"
    alice = enter(permissions(unlocked))
    assert docs(alice) == [1, 3]
    alice.refused("UPDATE doc SET locked = true")
    alice.refused("DELETE FROM doc WHERE id = 3")
    assert docs(enter(permissions("Org: null"))) == []
    assert docs(enter("entities: { Doc: { open: [read] } }")) == [1, 2, 3]


def test_an_access_without_a_permission_is_denied_unless_it_is_open(enter):
    alice = enter()
    for statement in ["INSERT INTO org VALUES (3)", "UPDATE org SET id = id", "DELETE FROM member"]:
        alice.refused(statement)
    alice = enter("entities: { Org: { open: [read, insert] } }")
    assert alice.run("INSERT INTO org VALUES (3)") == 1
    assert alice.column("SELECT id FROM org") == [1]


@pytest.mark.parametrize(
    ("condition", "closed", "opened"),
    [("1 = 1", [], [1, 2, 3, 4, 5]), ("1 = 0", ALICES, ALICES), (":Iif(1 = 1, Null, True)", ALICES, ALICES)],
)
def test_a_disabled_permission_counts_as_absent(enter, condition, closed, opened):
    assert docs(enter(permissions(f"Org: {{ disabled_when: '{condition}' }}"))) == closed
    assert docs(enter("entities: { Doc: { open: [read] } }")) == opened


def test_skip_passes_over_old_rows_but_refuses_new_ones(enter):
    alice = enter("refusals: skip")
    assert sorted(alice.column("UPDATE doc SET title = 'all' RETURNING id")) == [1, 4]
    alice.refused("UPDATE doc SET owner_id = 3")
    assert alice.run("DELETE FROM doc") == 2


def test_a_hidden_row_reaches_no_condition_of_the_query(enter):
    spy = """
        CREATE FUNCTION spy(text) RETURNS boolean COST 1e-9 LANGUAGE plpgsql
            AS $$BEGIN RAISE NOTICE '%', $1; RETURN false; END$$
    """
    alice = enter(sql=spy)
    alice.notices.clear()
    for statement in ["SELECT FROM doc", "UPDATE doc SET locked = true", "DELETE FROM doc"]:
        alice.run(f"{statement} WHERE spy(title)")
    assert set(alice.notices) == {"mine", "theirs", "locked"}


def test_foreign_keys_see_and_cascade_to_hidden_rows(enter):
    alice = enter()
    assert alice.run("INSERT INTO doc VALUES (6, 2, 1)") == 1
    alice.refused("INSERT INTO doc VALUES (7, 9, 1)", "23503")
    assert alice.run("DELETE FROM person WHERE id = 4") == 1
    alice.run("RESET ROLE")
    assert docs(alice) == [1, 2, 3, 4, 6]


def test_the_owner_is_bound(firm, enter):
    role = firm.role("owner")
    owner = enter(sql=f"ALTER TABLE doc OWNER TO {role}", role=role)
    assert docs(owner) == ALICES
    owner.refused("DELETE FROM doc WHERE id = 3")
    owner.refused("TRUNCATE doc")
    owner.refused("SET LOCAL row_security = off; SELECT * FROM doc")
    assert docs(enter(user=None, role=role)) == []


@pytest.mark.parametrize("statement", ["TRUNCATE doc", "TRUNCATE ONLY doc", "TRUNCATE person CASCADE"])
@pytest.mark.parametrize("mode", ["origin", "replica"])
def test_truncate_is_refused_unless_exempt(enter, statement, mode):
    alice = enter(sql=f"SET LOCAL session_replication_role = {mode}")
    alice.refused(statement)
    assert docs(enter(user=BOB)) == [2, 5]
    alice.run(f"RESET ROLE; {statement}")
    assert docs(alice) == []


def test_truncating_a_partition_is_refused(enter):
    log = """
        CREATE TABLE log (id integer PRIMARY KEY) PARTITION BY RANGE (id);
        CREATE TABLE log_early PARTITION OF log FOR VALUES FROM (0) TO (10);
        INSERT INTO log VALUES (1)
    """
    enter("entities: { Log: { open: [read, write] } }", sql=log)
    alice = enter(sql="CREATE TABLE log_late PARTITION OF log FOR VALUES FROM (10) TO (20)")
    for table in ["log", "log_early", "log_late"]:
        alice.refused(f"TRUNCATE {table}")
    assert alice.column("TABLE log") == [1]


@pytest.mark.parametrize("refusals", ["error", "skip"])
def test_someone_elses_policy_never_widens_access(enter, refusals):
    alice = enter(f"refusals: {refusals}", sql="CREATE POLICY wide ON doc USING (true) WITH CHECK (true)")
    assert docs(alice) == ALICES
    alice.refused("INSERT INTO doc VALUES (6, 1, 3)")
    alice.refused("UPDATE doc SET owner_id = 3 WHERE id = 1")
    assert alice.run("DELETE FROM doc WHERE id = 2") == 0
    assert docs(enter(user=None)) == []
    assert docs(enter(sql="CREATE POLICY narrow ON doc AS RESTRICTIVE USING (id > 1)")) == [3, 4]


@pytest.fixture(scope="module")
def broad(firm):
    """A login of Alice's with GRANT ALL, pg_read_all_data and pg_write_all_data."""
    role = firm.role("broad", "IN ROLE pg_read_all_data, pg_write_all_data")
    firm.grant_tables(role)
    firm.admin.run(f"SELECT time_permissions.map_login('{role}', '1')")
    return firm.connect(role)


class TestBroadGrants:
    @staticmethod
    def own_tables(firm):
        tables = firm.admin.rows("""
            SELECT oid::regclass::text, (SELECT quote_ident(min(attname::text)) FROM pg_attribute
                WHERE attrelid = class.oid AND attnum > 0 AND attidentity = '' AND attgenerated = '')
            FROM pg_class class WHERE relkind = 'r' AND relnamespace::regnamespace::text LIKE 'time\\_permissions%'
        """)
        assert tables
        return tables

    @staticmethod
    def answer(session, sql):
        """The rows of a statement that is then undone, or none if it is refused."""
        try:
            with session.rolled_back():
                return session.rows(sql)
        except psycopg.errors.InsufficientPrivilege:
            return []

    def test_its_queries_are_bound(self, broad):
        assert docs(broad) == ALICES
        broad.refused("DELETE FROM doc WHERE id = 3")
        broad.refused("TRUNCATE doc")

    def test_it_cannot_add_replace_or_disable_a_trigger(self, firm, broad):
        guards = firm.admin.column("SELECT tgname FROM pg_trigger WHERE tgrelid = 'doc'::regclass AND NOT tgisinternal")
        assert guards
        harmless = "BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()"
        for name in [*guards, "another"]:
            broad.refused(f'CREATE OR REPLACE TRIGGER "{name}" {harmless}')
        for name in guards:
            broad.refused(f'ALTER TABLE doc DISABLE TRIGGER "{name}"')
            broad.refused(f'DROP TRIGGER "{name}" ON doc')

    def test_it_cannot_read_the_extensions_tables(self, firm, broad):
        for table, _ in self.own_tables(firm):
            assert self.answer(broad, f"SELECT * FROM {table}") == [], table

    def test_it_cannot_edit_the_extensions_tables(self, firm, broad):
        for table, column in self.own_tables(firm):
            assert self.answer(broad, f"UPDATE {table} SET {column} = DEFAULT RETURNING 1") == [], table
            assert self.answer(broad, f"DELETE FROM {table} RETURNING 1") == [], table
            broad.refused(f"INSERT INTO {table} DEFAULT VALUES")
            broad.refused(f"TRUNCATE {table}")

    def test_it_gets_nothing_from_generated_functions(self, firm, broad):
        rule = """
            Hidden: { access: [read], restrictive: true,
              when: "Current.Title Not In Set('Titles') Or Current.Owner.Name + Current.Title <> 'Bob'" }
        """
        firm.amend(f"sets: {{ Titles: From D In Doc Where D.Org = 2 Select D.Title }}\n{permissions(rule.strip())}")
        calls = firm.admin.column("""
            SELECT format('SELECT %s(%s)::text', oid::regproc, (
                SELECT string_agg(CASE WHEN type IN ('integer'::regtype, 'text'::regtype) THEN '2' ELSE 'NULL' END
                    || '::' || type::regtype, ', ') FROM unnest(proargtypes) type))
            FROM pg_proc WHERE pronamespace = 'time_permissions_rules'::regnamespace
                AND prorettype <> 'trigger'::regtype
        """)
        try:
            assert calls
            assert docs(broad) == ALICES
            for call in calls:
                assert self.answer(broad, call) in ([], [(None,)]), call
        finally:
            firm.apply(POLICY)

    @pytest.mark.parametrize(
        "call",
        [
            "apply('version: 1')",
            "amend('refusals: skip')",
            "plan('version: 1')",
            "export()",
            "map_login('postgres', '1')",
        ],
    )
    def test_it_is_no_administrator(self, broad, call):
        broad.refused(f"SELECT time_permissions.{call}")


@pytest.fixture(scope="module")
def blank(cluster):
    with Database(cluster) as db:
        yield db


@pytest.fixture
def set_up(blank):
    role = blank.app_role
    with blank.connect() as session, session.rolled_back():

        def set_up(tables, policy, user):
            session.run(tables)
            session.run("SELECT FROM time_permissions.apply(%s::text)", [policy])
            session.run(f"GRANT pg_read_all_data, pg_write_all_data TO {role}; SET ROLE {role}")
            return session.become(user)

        yield set_up


def policy_for_doc(condition, head="users: Person"):
    return f"version: 1\n{head}\n" + permissions(f'P: {{ access: [read, write], when: "{condition}" }}')


@pytest.mark.parametrize(
    ("key_type", "mine", "other"),
    [
        ("smallint", "-1", "0"),
        ("bigint", "9007199254740993", "9007199254740992"),
        ("numeric", "1.5", "1"),
        ("uuid", "0A1B2C3D-0000-4000-8000-00000000ABCD", "0a1b2c3d-0000-4000-8000-00000000abce"),
        ("text", "o''neil, \"jr\" \\ {ü}", "o''neil"),
        ("varchar(3)", "ann", "an"),
        ("char(5)", "ann", "a"),
        ("login", "ann", "Ann"),
    ],
)
def test_key_types(set_up, key_type, mine, other):
    tables = f"""
        CREATE DOMAIN login AS text CHECK (VALUE ~ '^\\w+$');
        CREATE TABLE person (id {key_type} PRIMARY KEY);
        CREATE TABLE doc (id integer PRIMARY KEY, owner_id {key_type} REFERENCES person);
        INSERT INTO person VALUES ('{mine}'), ('{other}');
        INSERT INTO doc VALUES (1, '{mine}'), (2, '{other}'), (3, NULL)
    """
    user = mine.replace("''", "'")
    session = set_up(tables, policy_for_doc(MINE), user)
    assert docs(session) == [1]
    assert session.run(f"INSERT INTO doc VALUES (4, '{mine}')") == 1
    session.refused(f"INSERT INTO doc VALUES (5, '{other}')")
    # A cast that cut this to the key's length would make it somebody.
    assert docs(session.become(f"{user}   !")) == []


@pytest.mark.parametrize(
    "condition",
    [
        "Current.Folder.Owner = Environment.CurrentUser.PersonUuid",
        "Current.Folder In Set('MyFolders')",
        "Not (Current.Folder = Null Or Current.Folder.Owner <> Environment.CurrentUser.PersonUuid)",
    ],
)
def test_composite_keys(set_up, condition):
    tables = """
        CREATE TABLE person (id integer PRIMARY KEY);
        CREATE TABLE folder (tenant integer, code text, owner_id integer REFERENCES person, PRIMARY KEY (tenant, code));
        CREATE TABLE doc (id integer, tenant integer, code text, CONSTRAINT folder FOREIGN KEY (code, tenant)
            REFERENCES folder (code, tenant));
        INSERT INTO person VALUES (1), (2);
        INSERT INTO folder VALUES (1, 'a', 1), (2, 'b', 1), (1, 'b', 2), (2, 'a', 2);
        INSERT INTO doc VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 1, 'b'), (4, 2, 'a'), (5, 1, NULL)
    """
    mine = "From F In Folder Where F.Owner = Environment.CurrentUser.PersonUuid Select F"
    session = set_up(tables, policy_for_doc(condition, f"users: Person\nsets: {{ MyFolders: {mine} }}"), 1)
    assert docs(session) == [1, 2]
    assert session.run("UPDATE doc SET tenant = 2, code = 'b' WHERE id = 1") == 1
    session.refused("INSERT INTO doc VALUES (6, 1, 'b')")


def test_enums_and_domains(set_up):
    tables = """
        CREATE TYPE status AS ENUM ('draft', 'sent', 'it''s paid');
        CREATE DOMAIN amount AS numeric NOT NULL CHECK (VALUE > 0);
        CREATE DOMAIN small_amount AS amount CHECK (VALUE < 100);
        CREATE DOMAIN stage AS status;
        CREATE TABLE person (id integer PRIMARY KEY, cap small_amount, stage stage);
        CREATE TABLE doc (id integer PRIMARY KEY, status status, total amount);
        INSERT INTO person VALUES (1, 50, 'sent');
        INSERT INTO doc VALUES (1, 'draft', 1), (2, 'sent', 1), (3, 'sent', 51), (4, 'it''s paid', 50), (5, NULL, 1)
    """
    condition = (
        "(Current.Status = Environment.CurrentUser.Stage Or Current.Status In ('it''s paid'))"
        " And Current.Total <= Environment.CurrentUser.Cap And Current.Total > -1"
    )
    session = set_up(tables, policy_for_doc(condition), 1)
    assert docs(session) == [2, 4]
    session.refused("UPDATE doc SET status = 'draft'")
    assert docs(session.become(2)) == []


def test_quoted_names_in_several_schemas(set_up):
    tables = '''
        CREATE SCHEMA "Human ""Resources""";
        CREATE SCHEMA "select";
        CREATE TABLE "Human ""Resources"""."User" ("Id" integer PRIMARY KEY, "Order" integer);
        CREATE TABLE "select"."my $$ docs; --" (
            "%s" integer PRIMARY KEY, "it's $1 ü" integer REFERENCES "Human ""Resources"""."User", "from" integer);
        CREATE TABLE public."User" ("Id" integer PRIMARY KEY);
        INSERT INTO "Human ""Resources"""."User" VALUES (1, 7), (2, 7), (3, 8);
        INSERT INTO "select"."my $$ docs; --" VALUES (1, 2, 1), (2, 3, 1), (3, 1, 0)
    '''
    policy = """
        version: 1
        schemas: ['Human "Resources"', select]
        users: User
        entities:
          Doc:
            table: '"select"."my $$ docs; --"'
            members: { Owner: "it's $1 ü" }
            permissions:
              "It's 100% $$ mine":
                access: [read, write]
                when: Current.Owner.Order = Environment.CurrentUser.Order And Current.From = 1
                message: "It's 100% $$ theirs \\\\ %s"
    """
    session, table = set_up(tables, policy, 1), '"select"."my $$ docs; --"'
    assert session.column(f"TABLE {table}") == [1]
    error = session.refused(f"INSERT INTO {table} VALUES (4, 3, 1)")
    assert "It's 100% $$ theirs \\ %s" in f"{error.message_primary} {error.message_detail}"


def test_the_search_path_does_not_change_a_rule(firm, enter):
    alice = enter(sql=f"CREATE SCHEMA own AUTHORIZATION {firm.app_role}")
    alice.run("""
        CREATE TEMP TABLE member AS SELECT 1 AS person_id, 2 AS org_id;
        CREATE FUNCTION own.yes(integer, integer) RETURNS boolean RETURN true;
        CREATE OPERATOR own.= (FUNCTION = own.yes, LEFTARG = integer, RIGHTARG = integer);
        SET LOCAL search_path = pg_temp, own, pg_catalog, public
    """)
    assert docs(alice) == ALICES
    alice.refused("INSERT INTO doc VALUES (6, 1, 3)")
