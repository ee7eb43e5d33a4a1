"""TCQL queries, which see what their caller sees."""

import json

import pytest

SCHEMA = """
CREATE TABLE person (id int PRIMARY KEY, name text, rate numeric);
CREATE TABLE customer (id uuid PRIMARY KEY, name text);
CREATE TABLE project (
    id int PRIMARY KEY, name text, customer_id uuid REFERENCES customer, secret bool,
    lead_id int REFERENCES person, deputy_id int REFERENCES person
);
CREATE TABLE timesheet (
    id int PRIMARY KEY, person_id int REFERENCES person, project_id int REFERENCES project,
    day date, hours numeric, billed bool
);
CREATE TABLE payroll (id int PRIMARY KEY);
INSERT INTO person VALUES (1, 'Ann', 100), (2, 'Bob', 200);
INSERT INTO customer VALUES ('0a1b2c3d-0000-4000-8000-00000000abcd', 'Acme');
INSERT INTO project SELECT p.id, p.name, customer.id, secret, lead, deputy
FROM customer, (VALUES (1, 'Bridge', false, 1, 2), (2, 'Tower', false, 2, NULL), (3, 'Vault', true, 2, NULL))
    p(id, name, secret, lead, deputy);
INSERT INTO timesheet VALUES
    (1, 1, 1, '2031-03-03', 2, true), (2, 2, 1, '2031-03-04', 3, false), (3, 1, 3, '2031-04-01', 4, false),
    (4, 2, 2, '2031-04-02', 80, false), (5, 1, NULL, NULL, NULL, NULL);
"""

POLICY = """
version: 1
users: Person
sets:
  Led: From P In Project Where P.Lead = Environment.CurrentUser Select P
  Rates: { sql: SELECT rate FROM person }
functions:
  IsLong(T): T.Hours > 2.75
entities:
  Person:
    open: [read]
    permissions:
      OwnRate: { access: [read], properties: [Rate], when: Current = Environment.CurrentUser }
  Project:
    calculated: { Unstaffed: Current.Deputy = Null }
    permissions:
      Read: { access: [read], when: Not Current.Secret }
  Timesheet:
    permissions:
      Read: { access: [read], when: Current.Person = Environment.CurrentUser Or Current.Project In Set('Led') }
      Write: { access: [write], when: Current.Person = Environment.CurrentUser And Not Current.Billed }
"""
QUERY = "SELECT time_permissions.query(%s, %s::jsonb)"
ACME = "0a1b2c3d-0000-4000-8000-00000000abcd"


@pytest.fixture(scope="module")
def ann(module_db):
    module_db.admin.run(SCHEMA)
    module_db.apply(POLICY)
    return module_db.as_user(1)


def rows(session, tcql, **parameters):
    return session.column(QUERY, [tcql, json.dumps(parameters)])


def values(session, tcql, **parameters):
    return [value for row in rows(session, tcql, **parameters) for value in row.values()]


def test_selecting_the_alias_gives_all_columns_with_their_masks(ann):
    assert rows(ann, "From P In Person Order By P.Id Select P") == [
        {"id": 1, "name": "Ann", "rate": 100},
        {"id": 2, "name": "Bob", "rate": None},
    ]


@pytest.mark.parametrize(
    ("tcql", "expected"),
    [
        ("From T In Timesheet Order By T Select T.Id", [1, 2, 3, 5]),
        ("From T In Timesheet Where :IsLong(T) Order By T.Hours Desc Select T.Id", [3, 2]),
        ("From T In Timesheet Order By T.Person.Name Desc, T.Day Asc Select T.Id", [2, 1, 3, 5]),
        ("From T In Timesheet Order By T.Id Select Top 2 T.Id", [1, 2]),
        ("From T In Timesheet.Include('Project') Order By T.Id Skip 1 Take 2 Select T.Id", [2, 3]),
        ("From T In Timesheet Take 0 Select T.Id", []),
        ("From T In Timesheet Order By T.Person Select Distinct T.Person", [1, 2]),
        ("From T In Timesheet Where T.Project In Set('Led') Order By T.Id Select T.Id", [1, 2]),
        ("From T In Timesheet Order By T.Id Select :HasPermission(T, 'Update')", [False, False, True, False]),
        ("From T In Timesheet Order By T.Id Select :HasPermission(T.Project, 'Read')", [True, True, False, False]),
        ("From T In Timesheet Where T.Hours > 99 Select Sum(T.Hours)", [None]),
        ("From T In Timesheet Where T.Hours > 99 Select Count()", [0]),
        ("From T In Timesheet Select Sum(T.Hours) / Count() + 1", [3.25]),
        ("From T In Timesheet Select Max(T.Billed)", [True]),
        ("From P In Project Select Min(P.Customer)", [ACME]),
    ],
)
def test_the_forms_of_a_query(ann, tcql, expected):
    assert values(ann, tcql) == expected


@pytest.mark.parametrize(
    ("tcql", "expected"),
    [
        ("From T In Timesheet Order By T.Id Select T.Project.Name", ["Bridge", "Bridge", None, None]),
        ("From T In Timesheet Order By T.Id Select T.Project.Unstaffed", [False, False, None, None]),
        ("From T In Timesheet Where T.Project.Name = 'Vault' Select T.Id", []),
        ("From T In Timesheet Select Max(T.Person.Rate)", [100]),
        ("From P In Person Where P.Rate > 0 Select P.Name", ["Ann"]),
        ("From P In Person Where 200 In Set('Rates') Select P.Name", []),
        ("From P In Project Order By P.Id Select (From T In P.Timesheets Select Sum(T.Hours))", [5, None]),
        ("From C In Customer Select (From T In C.Projects.Timesheets Select Count())", [2]),
        ("From P In Person Order By P.Id Select (From X In P.ProjectsAsLead Select Count())", [1, 1]),
        ("From P In Person Where (From T In Timesheet Select T.Hours) Contains 80 Select P.Id", []),
    ],
)
def test_what_is_hidden_stays_hidden_in_every_clause(ann, tcql, expected):
    assert values(ann, tcql) == expected


def test_other_columns_group_the_aggregates(ann):
    tcql = """From T In Timesheet Order By Name Select New With {
        T.Person.Name, Count(), .Days = Count(T.Day), .Projects = CountDistinct(T.Project),
        Sum(T.Hours), Avg(T.Hours), Min(T.Day), Max(T.Project.Name) }"""
    assert rows(ann, tcql) == [
        {"Name": "Ann", "Count": 3, "Days": 2, "Projects": 2, "Sum": 6, "Avg": 3, "Min": "2031-03-03", "Max": "Bridge"},
        {"Name": "Bob", "Count": 1, "Days": 1, "Projects": 1, "Sum": 3, "Avg": 3, "Min": "2031-03-04", "Max": "Bridge"},
    ]


def test_queries_nest_in_where_and_in_each_other(ann):
    tcql = """From C In Customer
        Where (From P In C.Projects Where (From T In P.Timesheets Select Sum(T.Hours)) > @Least Select Count()) = 1
        Select C.Name"""
    assert values(ann, tcql, Least=4) == ["Acme"]
    assert values(ann, tcql, Least=5) == []


def test_parameters_are_values_and_never_code(ann):
    tcql = (
        "From T In Timesheet Where T.Day >= @Day And T In @Ids And (@Billed = Null Or T.Billed = @Billed) Select T.Id"
    )
    assert values(ann, tcql, Day="2031-03-04", Ids=[1, 2, 4], Billed=None) == [2]
    assert values(ann, tcql, Day="2031-03-01T00:00:00Z", Ids=[1, 2], Billed=True) == [1]
    assert values(ann, tcql, Day="2031-03-01", Ids=[], Billed=None) == []
    for text in ["'); DROP TABLE person; --", "\\", "$1 {0}", "ü€😀"]:
        assert values(ann, "From C In Customer Where C = @Id Select @Text", Id=ACME, Text=text) == [text]


def test_a_number_in_the_parameters_keeps_its_digits(ann):
    found = ann.value(
        "SELECT time_permissions.query('From C In Customer Select @N', %s)::text", ['{"N": 0.12345678901234567890123}']
    )
    assert found == '{"Value": 0.12345678901234567890123}'


@pytest.mark.parametrize(
    ("tcql", "sqlstate"),
    [
        ("SELECT * FROM timesheet", "42601"),
        ("From T In Nothing Select T", "42P01"),
        ("From T In pg_catalog.pg_authid Select T", "42P01"),
        ("From T In Timesheet Select T.Nothing", "42703"),
        ("From T In Timesheet Where T.Id = @Missing Select T", "42704"),
        ("From T In Timesheet Select :Overtime(T.Person, :Today(), True, True)", "0A000"),
        ("From T In Timesheet Select New With { ." + "N" * 64 + " = 1 }", "54000"),
        ("From T In Timesheet Select " + "(" * 5000 + "1" + ")" * 5000, "54001"),
    ],
    ids=lambda value: value[:40],
)
def test_a_wrong_query_is_refused(ann, tcql, sqlstate):
    ann.refused(QUERY, sqlstate, [tcql, "{}"])


def test_a_mistake_does_not_show_the_policy(ann):
    error = ann.refused(QUERY, "42703", ["From P In Person Select :IsLong(P)", "{}"])
    assert "2.75" not in f"{error.message_primary} {error.message_detail} {error.message_hint}"


def test_a_query_needs_the_callers_own_grants_and_an_identity(module_db, ann):
    nobody = module_db.app()
    assert values(nobody, "From T In Timesheet Select Count()") == [0]
    module_db.admin.run(f"REVOKE ALL ON payroll FROM {module_db.app_role}")
    ann.refused(QUERY, "42501", ["From P In Payroll Select P", "{}"])


def test_the_callers_own_types_are_read_with_the_callers_privileges(module_db, ann):
    """Reading a literal runs the constraints of the domains in it."""
    module_db.admin.run(f"CREATE SCHEMA own AUTHORIZATION {module_db.app_role}")
    ann.run("""
        CREATE FUNCTION own.announce() RETURNS boolean LANGUAGE plpgsql
            AS $$BEGIN RAISE NOTICE '%', current_user; RETURN true; END$$;
        CREATE DOMAIN own.announced AS int CHECK (own.announce());
        CREATE TABLE own.list (items own.announced[]);
        INSERT INTO own.list VALUES ('{1}')
    """)
    ann.notices.clear()
    assert values(ann, "From L In own.List Select :Iif(L.Items = Null, L.Items, '{2}')") == [[2]]
    assert set(ann.notices) == {module_db.app_role}
    ann.refused(QUERY, "22P02", ["From L In own.List Select :Iif(L.Items = Null, L.Items, 'no list')", "{}"])


def test_the_action_query_guards_it(db):
    db.admin.run(SCHEMA)
    db.apply(POLICY, {"actions": {"Query": {"when": "Environment.CurrentUser.Name = 'Ann'"}}})
    assert values(db.as_user(1), "From C In Customer Select C.Name") == ["Acme"]
    db.as_user(2).refused(QUERY, "42501", ["From C In Customer Select C.Name", "{}"])
