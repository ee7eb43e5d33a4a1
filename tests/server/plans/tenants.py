"""Many organisations with documents. Members read those of their own, and an admin reads them all."""

import zlib

ALICE, BOB, ADA, CAROL = 1, 2, 3, 4
ORGS, DOCS_EACH = 200, 50

TABLES = f"""
    CREATE TYPE status AS ENUM ('draft', 'final');
    CREATE TABLE person (id int PRIMARY KEY, org_id int, enabled boolean NOT NULL DEFAULT true);
    CREATE TABLE person_role (person_id int REFERENCES person, code text, valid_to date);
    CREATE TABLE org (id int PRIMARY KEY, manager_id int);
    CREATE TABLE share (person_id int REFERENCES person, org_id int);
    CREATE TABLE doc (
        id int PRIMARY KEY, org_id int REFERENCES org, owner_id int, title text, status status, meta jsonb, secret text
    );
    INSERT INTO person VALUES (1, 1), (2, 2), (3, 3), (4, 1);
    INSERT INTO person_role VALUES (3, 'Admin');
    INSERT INTO org SELECT generate_series(1, {ORGS});
    INSERT INTO doc
        SELECT n, org, org, 'title ' || n, (enum_range(NULL::status))[n % 2 + 1], jsonb_build_object('n', n), 's' || n
        FROM generate_series(1, {ORGS * DOCS_EACH}) n, LATERAL (SELECT (n - 1) / {DOCS_EACH} + 1) o (org);
    CREATE INDEX doc_org ON doc (org_id, status);
    CREATE INDEX doc_owner ON doc (owner_id);

    CREATE FUNCTION counted(label text) RETURNS boolean STABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE LOG 'counted %', label; RETURN true; END$$;
"""

ME = "Environment.CurrentUser.PersonUuid"
IS_ADMIN = "'Admin' In Set('CurrentUserRoles')"
MY_ORG = "Current.OrgId = Environment.CurrentUser.OrgId"
SHARED = "Current.OrgId In Set('Shared')"

POLICY = f"""
version: 1
time_zone: Europe/Vienna
users: Person
user_enabled: Current.Enabled = True
sets:
  CurrentUserRoles: >
    From R In PersonRole Where R.Person = {ME} And (R.ValidTo = Null Or R.ValidTo >= :Today())
    Select New With {{ R.Code }}
  Shared: From S In Share Where S.Person = {ME} Select New With {{ S.OrgId }}
entities:
  Doc:
    permissions:
      Read: {{ access: [read, write], when: "{IS_ADMIN} Or {MY_ORG} Or {SHARED}" }}
      Secret: {{ access: [read], properties: [Secret], when: "{IS_ADMIN} Or Current.OwnerId = {ME}" }}
"""

# The numbers of rows and of visible secrets, and the first row.
SUMMARY = "SELECT ARRAY[count(*), count(secret), min(id)] FROM doc"
EVERYTHING = [ORGS * DOCS_EACH, ORGS * DOCS_EACH, 1]
NOTHING = [0, 0, None]
SEES = {ADA: EVERYTHING, ALICE: [50, 50, 1], BOB: [50, 50, 51], CAROL: [50, 0, 1], None: NOTHING, 99: NOTHING}

GRANT = "INSERT INTO person_role VALUES (1, 'Admin')"
REVOKE = "DELETE FROM person_role WHERE person_id = 1"


def set_up(db, sql=""):
    db.admin.run(f"{TABLES} {sql}; ANALYZE")
    db.apply(POLICY)
    return db


def read_rule(condition, **sets):
    return {"sets": sets, "entities": {"Doc": {"permissions": {"Read": {"when": condition}}}}}


def prepared(session, sql):
    """The answer of a statement that stays prepared: psycopg forgets its own at each rollback."""
    name = f"p{zlib.crc32(sql.encode())}"
    if not session.rows("SELECT FROM pg_prepared_statements WHERE name = %s", [name]):
        session.run(f"PREPARE {name} AS {sql}")
    return session.value(f"EXECUTE {name}")


def counter(session, name):
    return session.value("SELECT value FROM time_permissions.statistics() WHERE name = %s", [name])


def explained(session, sql, options="COSTS OFF"):
    return "\n".join(session.column(f"EXPLAIN ({options}) {sql}"))


def nodes(session, sql):
    """The plan's nodes after running it, as one list."""
    found = [session.value(f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {sql}")[0]["Plan"]]
    for node in found:
        found.extend(node.get("Plans", []))
    return found


def rows_examined(session, sql):
    scans = [node for node in nodes(session, sql) if node.get("Relation Name") == "doc"]
    return sum((scan["Actual Rows"] + scan.get("Rows Removed by Filter", 0)) * scan["Actual Loops"] for scan in scans)
