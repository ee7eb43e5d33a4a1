"""Who sees and changes each of Kimai's columns, and the columns that are not Kimai's."""

import hashlib

import pytest
import yaml

from .world import BEGIN, END, documented

# Of the sorted lines "table.column" in a database that Kimai 2.66's migrations have made.
KIMAIS_COLUMNS = "12b045d8524e6af04d1c9e2c096d10e1bd074efe1eee858326238edf9c8d93da"
COLUMNS = "SELECT table_name || '.' || column_name FROM information_schema.columns WHERE table_schema = 'public'"
CONTACT = ["contact", "email", "address", "buyer_reference"]
ADDRESS = ["address_line1", "address_line2", "address_line3", "postcode", "city"]
BUDGETS = ["budget", "time_budget", "budget_type"]
SECRETS = ["password", "api_token", "totp_secret", "confirmation_token", "password_requested_at", "signature_date"]


def test_the_tables_and_columns_are_kimais(firm):
    columns = sorted(firm.session.column(COLUMNS))
    assert (len({column.split(".")[0] for column in columns}), len(columns)) == (34, 257)
    assert hashlib.sha256("\n".join(columns).encode()).hexdigest() == KIMAIS_COLUMNS


def hidden(firm, actor, table, key):
    """The columns of one row that the actor reads as NULL, once none of them is."""
    fillers = {"text": "x", "numeric": 1, "integer": 1, "date": BEGIN, "timestamp with time zone": END}
    keys = {
        "invoice_template_id": firm.add("invoice_templates", name=f"{table} {actor.id}"),
        "supervisor_id": firm.sam.id,
    }
    types = dict(
        firm.session.rows(
            "SELECT column_name, data_type FROM information_schema.columns WHERE table_name = %s", [f"kimai2_{table}"]
        )
    )
    if empty := [column for column in types if firm.stored(table, key, column) is None]:
        firm.change(table, key, **{column: keys.get(column, fillers[types[column]]) for column in empty})
    return {column for column, value in zip(types, actor.reads(table, key, *types), strict=True) if value is None}


def test_what_a_plain_user_cannot_read_and_an_admin_can(firm):
    for table, key, columns in (
        (
            "customers",
            firm.customer,
            [*BUDGETS, *CONTACT, *ADDRESS, "number", "vat_id", "invoice_email", "invoice_text", "invoice_template_id"],
        ),
        ("projects", firm.project, [*BUDGETS, "number", "order_number", "order_date", "start", "end", "invoice_text"]),
        ("activities", firm.activity_under_a, [*BUDGETS, "invoice_text"]),
        ("timesheet", firm.book(firm.ann), ["rate", "internal_rate", "hourly_rate", "fixed_rate"]),
    ):
        assert hidden(firm, firm.ann, table, key) == set(columns), table
        assert hidden(firm, firm.ada, table, key) == set(), table


@pytest.mark.parametrize(
    ("permission", "shown"),
    [
        ("view_customer", [*CONTACT, *ADDRESS]),
        ("view_team_customer", [*CONTACT, *ADDRESS]),
        ("details_customer", [*ADDRESS, "number", "vat_id", "invoice_email"]),
        ("edit_customer", [*CONTACT, *ADDRESS, "invoice_text", "invoice_template_id"]),
        ("create_invoice", ["invoice_text", "invoice_template_id"]),
    ],
)
def test_what_each_permission_shows_of_a_customer(firm, permission, shown):
    firm.allow("ROLE_CLERK", permission)
    clerk = firm.actor(firm.user("clerk", "ROLE_CLERK", member_of=[firm.a]))
    without, with_it = (hidden(firm, actor, "customers", firm.customer_of_a) for actor in (firm.ann, clerk))
    assert without - with_it == set(shown)
    for column in (*CONTACT, *ADDRESS, "phone", "invoice_text", "color"):
        assert clerk.updates("customers", firm.customer_of_a, **{column: "new"}) == (permission == "edit_customer")


def test_a_users_secrets_and_dates(firm):
    assert hidden(firm, firm.ann, "users", firm.ann.id) == hidden(firm, firm.sam, "users", firm.ann.id) == set(SECRETS)
    assert hidden(firm, firm.lea, "users", firm.ann.id) == {*SECRETS, "last_login", "registration_date"}
    firm.allow("ROLE_TEAMLEAD", "edit_other_profile")
    for column, value, writers in (
        ("last_login", BEGIN, [firm.ann]),
        ("registration_date", BEGIN, []),
        ("password_requested_at", BEGIN, [firm.ann, firm.sam]),
        ("signature_date", BEGIN, [firm.ann, firm.sam]),
        ("avatar", "new", [firm.ann, firm.lea, firm.sam]),
    ):
        actors = (firm.ann, firm.lea, firm.sam)
        assert [actor for actor in actors if actor.updates("users", firm.ann.id, **{column: value})] == writers, column


def test_every_table_with_masked_columns_masks_those_that_are_not_kimais(firm):
    everyone = [firm.ann, firm.lea, firm.ada, firm.sam]
    rows = {
        "timesheet": (firm.book(firm.ann), [firm.lea, firm.ada, firm.sam]),
        "customers": (firm.customer_of_a, [firm.ada, firm.sam]),
        "projects": (firm.project_of_a, [firm.ada, firm.sam]),
        "activities": (firm.activity, [firm.ada, firm.sam]),
        "user_preferences": (firm.add("user_preferences", user_id=firm.ann.id, name="n"), [firm.sam]),
        "users": (firm.ann.id, []),
        "access_token": (firm.add("access_token", user_id=firm.ann.id, name="n"), []),
    }
    entities = yaml.safe_load(firm.session.value("SELECT time_permissions.preset('kimai')"))["entities"].values()
    assert {f"kimai2_{table}" for table in rows} == {
        entity["table"]
        for entity in entities
        if any("read" in rule["access"] and "properties" in rule for rule in entity["permissions"].values())
    }
    for table, (key, _) in rows.items():
        firm.session.run(f"ALTER TABLE kimai2_{table} ADD margin text")
        firm.change(table, key, margin="30%")
    firm.session.run(*documented("Columns of your own", "sql"))
    for table, (_, readers) in rows.items():
        assert [actor for actor in everyone if "30%" in actor.sees(table, "margin")] == readers, table

    assert firm.ann.run("UPDATE kimai2_timesheet SET ticket = 'T-1', margin = NULL") == 1
    assert firm.ann.rows("SELECT ticket, margin FROM kimai2_timesheet") == [("T-1", None)]
    assert firm.lea.sees("timesheet", "margin") == {"30%"}
