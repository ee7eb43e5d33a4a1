"""Each operator and function of TCQL, as a permission and in a query, on a real server."""

import json
from decimal import Decimal
from random import Random

import pytest

from reference.sampler import sample
from reference.trial import seeds

SCHEMA = """
CREATE TYPE stage AS ENUM ('draft', 'approved');
CREATE TYPE pair AS (a int, b int);
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE DOMAIN any_stage AS stage;
CREATE TABLE person (id int PRIMARY KEY, name text, boss_id int REFERENCES person, left_on date);
CREATE TABLE site (region text, number int, name text, PRIMARY KEY (region, number));
CREATE TABLE country (id int PRIMARY KEY, code text UNIQUE, name text);
CREATE TABLE settings (cutoff date NOT NULL);
CREATE TABLE item (
    id int PRIMARY KEY, person_id int REFERENCES person, author int, country_code text REFERENCES country (code),
    region text, site_id int, FOREIGN KEY (region, site_id) REFERENCES site,
    small smallint, big bigint, amount numeric, weight float8, count positive, flag bool, token uuid,
    note varchar(40), pattern text COLLATE "C", label text COLLATE "POSIX", login citext, code char(4),
    nick text COLLATE any_case, stage stage, next any_stage, address inet, extra json,
    day date, at time, wall timestamp, instant timestamptz, area real, pair pair
);
INSERT INTO person VALUES (1, 'Ann', NULL, NULL), (2, 'Bob', 1, NULL), (3, 'Cy', 2, '2030-01-01');
INSERT INTO site VALUES ('north', 1, 'Mill'), ('north', 2, 'Dock');
INSERT INTO country VALUES (7, 'AT', 'Austria');
INSERT INTO settings VALUES ('2031-03-01');
INSERT INTO item VALUES
    (1, 2, 1, 'AT', 'north', 1, 7, 5000000000, 2.25, 0.1, 3, true, '0a1b2c3d-0000-4000-8000-00000000abcd',
     '50% of a\\b', '50[%]%\\b', 'b', 'Ann', 'ab', 'Bee', 'approved', 'draft', '10.0.0.1', '{}',
     '2031-01-31', '17:05', '2031-03-09 17:07:30', '2031-03-29 23:30+00'),
    (3, 3, 99, NULL, 'north', NULL, -32768, -9223372036854775808, 9e131071, 'NaN', 1, false, NULL,
     '\\', '\\', '', '', '', '', 'draft', 'draft', NULL, NULL,
     '5874897-12-31', '24:00', '294276-12-31 23:59:59', '294276-12-31 23:59:59+00'),
    (4, 1, NULL, NULL, 'north', 2, 0, 0, 1e-16383, '-Infinity', 1, false, NULL, '', '[', '', '', '', '',
     NULL, NULL, NULL, NULL,
     '4714-11-24 BC', '00:00', '-infinity', '4714-11-24 00:00+00 BC');
INSERT INTO item (id) VALUES (2);
UPDATE item SET area = 1234567, pair = (NULL, NULL) WHERE id = 1;
CREATE FUNCTION twice(n int) RETURNS bigint STABLE LANGUAGE sql RETURN n::bigint * 2;
"""
ORDINARY, EMPTY = 1, 2

POLICY = """
version: 1
time_zone: Europe/Vienna
users: Person
settings: Settings
sets:
  Staff: From P In Person Where P.Boss = Environment.CurrentUser Select P
  Bosses: From P In Person Select New With { P.Boss, P.Name }
  Mills: From S In Site Where S.Name = 'Mill' Select S
  Below:
    sql: >
      WITH RECURSIVE below AS (SELECT id FROM person WHERE boss_id = $1
      UNION SELECT p.id FROM person p JOIN below b ON p.boss_id = b.id) SELECT id FROM below
  Given: { sql: "SELECT unnest($2) + $3", arguments: ["Set('Staff')", "10"] }
  Words: { sql: "SELECT 'b'::text COLLATE \\"C\\" AS word, date '2031-01-31' AS day" }
functions:
  NameOf(P In Person): P.Name
  Twice(N): { function: twice }
entities:
  Person:
    calculated: { Stays: Current.LeftOn = Null, Title: "'Dr. ' + Current.Name" }
    permissions:
      Read: { access: [read], when: 1 = 1 }
      WriteStaff: { access: [update], when: Current In Set('Staff') }
      HandOver: { access: [update], when: Current = Environment.CurrentUser, check: Current.Boss <> Null }
      Hire: { access: [insert], check: Current.Boss <> Null }
    actions:
      Promote: { when: Current.Stays }
  Item:
    members: { Writer: { column: author, entity: Person } }
    open: [read]
"""

# Each is true of the ordinary row, and not of the row of nulls.
CONDITIONS = [
    "Current.Small + 1 * 2 - 3 = 6",
    "Current.Small / 2 = 3.5",
    "Current.Small % 4 = 3",
    "-Current.Small = -7",
    "-Current.Big * Current.Big = -25000000000000000000",
    "Current.Amount * Current.Weight = 0.225",
    "Current.Weight = 0.1",
    "Current.Weight < Current.Amount",
    "Current.Area + 1 = 1234568 And '' + Current.Area = '1234567'",
    "Current.Pair <> Null",
    "Current.Count In (3, 5000000000)",
    "Current.Small In (7.0, Null)",
    "Current.Small Not In (1, 2)",
    "Current.Small <> Null And Current.Small / 0 = Null And Current.Small % 0 = Null",
    ":Round(Current.Amount, 1) = 2.3 And :Round(-Current.Amount * 2) = -5",
    ":Round(Current.Amount, Current.Small) = 2.25",
    "Current.Flag",
    "Current.Flag <> False",
    "Not (Current.Flag = False)",
    ":Iif(Current.Flag, 1, 2.5) = 1",
    "Current.Token = {0A1B2C3D-0000-4000-8000-00000000ABCD}",
    "Current.Address = '10.0.0.1' And Current.Extra <> Null",
    "Current.Stage = 'approved' And Current.Stage > Current.Next And Current.Next In ('draft')",
    "Current.Stage = 'appr' + :Substring(Current.Note, 5, 1) + 'ved' And Current.Stage Like 'a%'",
    "Current.Login = 'ANN' And Current.Login In ('aNN') And Current.Login Like 'a%'",
    "Current.Code = 'ab' And :Len(Current.Code) = 2",
    "Current.Nick = 'BEE' And Current.Nick Like 'B%' And :Replace(Current.Nick, 'e', '') = 'B'",
    "Current.Label <> Current.Pattern And Current.Pattern < Current.Label",
    "Current.Label In (Current.Pattern, Current.Label) And Current.Label + Current.Pattern Like 'b5%'",
    r"Current.Note Like '50[%] _f a\\b' And Current.Note Not Like '5[%]%' And Current.Note Not Like '%A%'",
    "Current.Note Like Current.Pattern",
    "'#' + Current.Small + Current.Flag + Current.Weight + Current.Stage = '#7True0.1approved'",
    "Current.Day + ' ' + Current.At + ' ' + Current.Instant = '2031-01-31 17:05:00 2031-03-30 00:30:00'",
    "'' + Current.Token = '0a1b2c3d-0000-4000-8000-00000000abcd'",
    ":Len(Current.Note) = 10 And :Substring(Current.Note, 2, 2) = '0%'",
    ":Substring(Current.Note, Current.Small, Current.Count) = ' a\\\\'",
    ":Replace(Current.Note, '%', ' percent') Like '50 percent of%'",
    "Not :IsNullOrEmpty(Current.Note) And :IsNullOrEmpty('') And :IsNullOrEmpty(Null)",
    ":Soundex(Current.Person.Name) = 'B100'",
    ":FormatNumber(Current.Amount * 1000, 'N1') = '2,250.0'",
    ":FormatDate(Current.Wall, 'dd.MM.yyyy HH:mm') = '09.03.2031 17:07'",
    ":FormatDateAsPeriod(Current.Day) = '2031/01'",
    ":FormatDateCanonical(Current.Wall) = '2031-03-09'",
    ":FormatDateCanonical(Current.Wall, Current.Flag) = '2031-03-09 17:07:30'",
    "Current.Day = #2031-01-31 00:00:00# And Current.Day < Current.Wall And Current.Day < Current.Instant",
    "Current.At > #17:00:00# And (Current.At - #05:05:00#) = 0.5",
    "Current.Instant = #2031-03-30 00:30:00# And :Date(Current.Instant) = #2031-03-30#",
    "Current.Day In (#2031-01-31 00:00:00#, Current.Wall)",
    ":Date(Current.Wall) = :Today() And Current.Wall > :Now() And Current.Instant > :Now() And Current.Day < :Now()",
    "Current.Wall > Environment.GlobalSettings.Cutoff",
    "#2031-02-01 12:00:00# - Current.Day = 1.5",
    ":AddHours(Current.Instant, 12) - Current.Instant = 0.5",
    ":Year(Current.Wall) = 2031 And :Quarter(Current.Wall) = 1 And :Month(Current.Wall) = 3",
    ":Day(Current.Instant) = 30 And :DayOfWeek(Current.Wall) = 0 And :IsoWeek(Current.Wall) = 10",
    ":NewDate(2031, Current.Count, Current.Small) = #2031-03-07#",
    ":NewDate(Current.Big, Current.Amount, Current.Weight) = Null And :NewDate(2031, 2, 29) = Null And Current.Flag",
    ":AddYears(Current.Day, -1) = #2030-01-31# And :AddMonths(Current.Day, 1.9) = #2031-02-28#",
    ":AddDays(Current.Day, Current.Amount) = #2031-02-02 06:00:00#",
    ":AddMinutes(:AddSeconds(Current.Wall, 30), Current.Small) = #2031-03-09 17:15:00#",
    # The clocks go forward in that night.
    ":AddHours(Current.Instant, 3) = #2031-03-30 04:30:00# And :AddDays(Current.Instant, 1) = #2031-03-31 00:30:00#",
    ":AddDays(Current.Wall, Current.Big) = Null And :AddYears(Current.Day, Current.Big) = Null And Current.Flag",
    ":FirstOfMonth(Current.Wall) = #2031-03-01# And :LastOfMonth(:AddDays(Current.Day, 1)) = #2031-02-28#",
    ":LastOfInterval(Current.Day, 'Quarter') = #2031-03-31 23:59:59.999999#",
    ":Date(:LastOfInterval(Current.Wall, 'Day')) = #2031-03-09# And :Day(:LastOfInterval(Current.Wall, 'Month')) = 31",
    ":Month(:LastOfInterval(Current.Instant, 'Year')) = 12",
    ":RoundDateTime(Current.Wall, 15) = #2031-03-09 17:15:00#",
    ":RoundDateTime(Current.Wall, Current.Small) = #2031-03-09 17:09:00#",
    "Current.Person.Boss = Environment.CurrentUser And Current.Person.Boss.Name = Environment.CurrentUser.Name",
    "Current.Writer.Name = 'Ann' And :NameOf(Current.Author) = 'Ann'",
    "Current.CountryCode = 'AT' And Current.CountryCode.Name = 'Austria' And :ObjectUuid(Current.CountryCode) = 7",
    ":Iif(Current.Flag, Current.Person, Current.Writer).Name = 'Bob'",
    "Current.Person.Stays",
    "Current.Writer.Stays",
    "Current.Person.Title = 'Dr. Bob' And :DisplayValue(Current.Person) = 'Bob'",
    "Current.Site.Name = 'Mill' And Current.Site In Set('Mills') And :ObjectUuid(Current.Site) = '[\"north\", 1]'",
    "(From S In Site Where S <> Current.Site Select Count()) = 1",
    "Current.Person In Set('Staff') And Current.Person.Name In Set('Bosses', 'Name')",
    "Current.Small Not In Set('Bosses', 'Boss')",
    "Current.Amount - 0.25 In Set('Staff')",
    "Current.Small - 4 In Set('Below') And Current.Small + 5 In Set('Given')",
    "Current.Label In Set('Words', 'word') And :AddHours(Current.Day, 0) In Set('Words', 'day')",
    "(From P In Person Where P.Boss = Current.Person Select P.Name) Contains 'Cy'",
    "(From P In Current.Person.People Select Max(P.Name)) = 'Cy'",
    "(From P In Person Where P.Id <= Current.Small Select Avg(P.Id)) = 2",
    "(From P In Person Order By P.Name Desc Select Top 1 P.Id) = Current.Count",
    "(From P In Person Select Count() In Set('Below')) And (From P In Person Select :Twice(Count())) < Current.Small",
    ":Twice(Current.Small) = 14 And :Twice(Current.Big) = Null",
    ":HasPermission(Current.Person, 'Read') And :HasPermission(Current.Person, 'Promote')",
    ":HasPermission(Current.Person, 'Update') And Not :HasPermission(Current.Writer, 'Update')",
    ":HasPermission(Current.Person, 'Insert') And Not :HasPermission(Current.Writer, 'Insert')",
    ":HasPermission(Current.Site, 'Delete') And Not :HasPermission(Current.Person, 'Write')",
    "Current.Flag And Not :GetIsInSystemMode()",
]


@pytest.fixture(scope="module")
def lacking(module_db):
    """The properties that would ignore letter case, if this build of PostgreSQL had the means."""
    has_citext, has_icu = module_db.cluster.has_extension("citext"), module_db.cluster.is_built_with("icu")
    module_db.admin.run("CREATE EXTENSION citext" if has_citext else "CREATE DOMAIN citext AS text")
    any_case = "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)" if has_icu else 'FROM "C"'
    module_db.admin.run(f"CREATE COLLATION any_case {any_case}")
    return [name for name, works in [("Current.Login", has_citext), ("Current.Nick", has_icu)] if not works]


@pytest.fixture(scope="module")
def ann(module_db, lacking):
    module_db.admin.run(SCHEMA)
    module_db.apply(POLICY)
    session = module_db.app(options="-c jit=off").become(1)
    # None of these may change a result.
    session.run("SET time_permissions.now = '2031-03-09 12:00+00'; SET TimeZone = 'Pacific/Auckland'")
    session.run("SET DateStyle = 'German, DMY'; SET extra_float_digits = -10; SET standard_conforming_strings = off")
    return session


def allow(db, condition):
    db.apply(POLICY, {"entities": {"Item": {"permissions": {"Read": {"access": ["read"], "when": condition}}}}})


def selected(session, tcql):
    rows = session.column("SELECT time_permissions.query(%s)::text", [tcql])
    return [json.loads(row, parse_float=Decimal) for row in rows]


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition_means_the_same_in_a_query_and_in_a_permission(module_db, ann, lacking, condition):
    """The other two rows hold the extremes of each type, on which nothing may raise an error."""
    if any(name in condition for name in lacking):
        pytest.skip("this build of PostgreSQL lacks citext or ICU")
    module_db.apply(POLICY)
    found = [
        row["Id"] for row in selected(ann, f"From Current In Item Where {condition} Order By Id Select Current.Id")
    ]
    assert ORDINARY in found
    assert EMPTY not in found
    allow(module_db, condition)
    assert ann.column("SELECT id FROM item ORDER BY id") == found


@pytest.mark.parametrize("seed", seeds(quick=1, slow=10))
def test_no_condition_fails_on_the_extremes_of_a_type(module_db, ann, seed):
    random = Random(seed)
    conditions = [sample(random, "truth", random.randint(2, 5)) for _ in range(20)]
    module_db.apply(POLICY)
    queries = [f"From Current In Item Where {condition} Order By Id Select Current.Id" for condition in conditions]
    answers = [[row["Id"] for row in selected(ann, query)] for query in queries]
    for condition, found in zip(conditions, answers, strict=True):
        allow(module_db, condition)
        assert ann.column("SELECT id FROM item ORDER BY id") == found, condition


@pytest.mark.parametrize(
    ("condition", "visible"),
    [
        ("Current.Flag <> True", [3, 4]),
        ("Not Current.Flag", [3, 4]),
        (":Iif(Current.Flag, False, True)", [2, 3, 4]),
        ("Current.Small Not In (7, Null)", []),
        ("Current.Person.LeftOn = Null", [1, 2, 4]),
        ("Current.Person.Stays", [1, 4]),
        ("Not Current.Person.Stays", [3]),
        ("Current.Writer = Null", [2, 4]),
        ("Current.Writer.PersonUuid = Null", [2, 3, 4]),
        ("Current.Site = Null", [2, 3]),
        ("Current.Site Not In Set('Mills')", [4]),
        ("Not :HasPermission(Current.Writer, 'Read')", [2, 3, 4]),
    ],
)
def test_null_is_not_true(module_db, ann, condition, visible):
    allow(module_db, condition)
    assert ann.column("SELECT id FROM item ORDER BY id") == visible


@pytest.mark.parametrize(
    ("key_type", "stored", "claims", "malformed"),
    [
        ("smallint", "7", ["7", "+7"], ["70000", "7.0", "9" * 19, "9" * 500, "x"]),
        ("bigint", "-9223372036854775808", ["-9223372036854775808"], ["-9223372036854775809"]),
        ("numeric", "1.5", ["1.50"], ["NaN", "1e999999"]),
        (
            "uuid",
            "0a1b2c3d-0000-4000-8000-00000000abcd",
            ["{0A1B2C3D00004000800000000000ABCD}"],
            ["", "0a1b", "{" * 36],
        ),
        ("varchar(3)", "ann", ["ann"], ["Ann", "anne"]),
        ("char(4)", "ann", ["ann"], ["a"]),
        ("date", "2031-03-09", ["2031-03-09"], ["2031-02-30"]),
    ],
)
def test_a_malformed_user_key_is_nobody(db, key_type, stored, claims, malformed):
    db.admin.run(f"CREATE TABLE person (id {key_type} PRIMARY KEY); INSERT INTO person VALUES ('{stored}')")
    db.apply("version: 1\nusers: Person\nentities: { Person: { open: [read] } }")
    session = db.app()
    for claim in claims + malformed:
        assert session.become(claim).value("SELECT count(*) FROM person") == (claim in claims), claim


@pytest.mark.parametrize("argument", ["Current.Amount", "Current.Weight", "Current.Amount * 2 / 2"])
def test_a_fraction_is_not_cut_to_fit_an_integer_parameter(db, argument):
    db.admin.run("""
        CREATE TABLE person (id int PRIMARY KEY, amount numeric, weight float8);
        INSERT INTO person SELECT id, x::numeric, x::float8
            FROM unnest('{1, 1.00, 1.4, 0.6, -1, NaN, Infinity, 1e200}'::text[]) WITH ORDINALITY given (x, id);
        CREATE FUNCTION is_one(int) RETURNS bool IMMUTABLE RETURN abs($1) = 1""")
    people = {"Person": {"permissions": {"One": {"access": ["read"], "when": f":IsOne({argument})"}}}}
    db.apply({"version": 1, "users": "Person", "functions": {"IsOne(X)": {"function": "is_one"}}, "entities": people})
    assert db.as_user(1).column("SELECT id FROM person ORDER BY id") == [1, 2, 5]
