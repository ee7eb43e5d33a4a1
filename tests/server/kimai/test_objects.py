"""Customers, projects and activities, what hangs on them, and invoices and tags."""

import pytest

from .world import PLURAL

kinds = pytest.mark.parametrize("kind", PLURAL)
DETAILS = {
    "customer": {"number": "1", "vat_id": "2", "invoice_email": "3"},
    "project": dict.fromkeys(["order_date", "start", "end"], "2026-01-01") | {"number": "1", "order_number": "2"},
}


def public_ours_theirs(firm, kind):
    return getattr(firm, kind), getattr(firm, f"{kind}_of_a"), getattr(firm, f"{kind}_of_b")


def test_everyone_sees_what_has_no_team_or_one_of_theirs_at_every_level(firm):
    firm.thing("project", firm.a, customer_id=firm.customer_of_b)
    firm.thing("project", firm.b, customer_id=firm.customer_of_a)
    firm.thing("activity", firm.a, project_id=firm.project_of_b)
    shared = firm.thing("project", firm.a, firm.b, customer_id=firm.customer)
    for actor in (firm.ann, firm.lea):
        assert actor.sees("customers") == {firm.customer, firm.customer_of_a}
        assert actor.sees("projects") == {firm.project, firm.project_of_a, firm.project_under_a, shared}
        assert actor.sees("activities") == {firm.activity, firm.activity_of_a, firm.activity_under_a}
    assert firm.tom.sees("projects") == {firm.project}
    assert len(firm.ada.sees("projects")) == 8


@kinds
@pytest.mark.parametrize("verb", ["view", "edit", "budget", "time"])
@pytest.mark.parametrize(
    ("variant", "for_member", "for_lead"),
    [("", [True, True, False], [True, True, False])]
    + [("_teamlead", [False, False, False], [False, True, False])]
    + [("_team", [False, True, False], [False, True, False])],
)
def test_each_variant_of_a_verb(firm, kind, verb, variant, for_member, for_lead):
    def may(actor, key):
        if verb == "view":
            return actor.can("View", kind, key)
        if verb == "edit":
            return actor.updates(PLURAL[kind], key, name="x")
        column = "budget" if verb == "budget" else "time_budget"
        return bool(actor.rows(f"SELECT FROM kimai2_{PLURAL[kind]} WHERE id = %s AND {column} > 0", [key]))

    firm.deny("ROLE_USER", "time_team_project")
    leader, keys = firm.actor(firm.user("leader", leads=[firm.a])), public_ours_theirs(firm, kind)
    assert not any(may(leader, key) for key in keys)
    firm.allow("ROLE_USER", f"{verb}{variant}_{kind}")
    assert [may(firm.ann, key) for key in keys] == for_member
    assert [may(leader, key) for key in keys] == for_lead


def test_a_team_above_counts_and_one_below_does_not(firm):
    assert firm.lea.reads("projects", firm.project_under_a, "budget") == 1000
    assert firm.lea.reads("activities", firm.activity_under_a, "budget") == 1000
    assert firm.lea.reads("customers", firm.customer, "budget") is None


def test_the_budget_type_shows_with_either_budget(firm):
    columns = ("budget", "time_budget", "budget_type")
    assert firm.ann.reads("projects", firm.project_of_a, *columns) == (None, 3600, "month")
    assert firm.ann.reads("projects", firm.project, *columns) == (None, None, None)


@kinds
def test_writing_a_budget_needs_its_permission_and_the_right_to_edit(firm, kind):
    key = getattr(firm, kind)
    firm.allow("ROLE_USER", f"budget_{kind}")
    assert not firm.ann.updates(PLURAL[kind], key, budget=1)
    firm.allow("ROLE_USER", f"edit_{kind}")
    assert firm.ann.updates(PLURAL[kind], key, budget=1)
    assert not firm.ann.updates(PLURAL[kind], key, time_budget=1)
    assert not firm.ann.updates(PLURAL[kind], key, time_budget=0)


@pytest.mark.parametrize("kind", DETAILS)
def test_details_are_masked_per_row(firm, kind):
    public, ours, _ = public_ours_theirs(firm, kind)
    for key in (public, ours):
        firm.change(PLURAL[kind], key, **DETAILS[kind])
    assert None not in firm.lea.reads(PLURAL[kind], ours, *DETAILS[kind])
    assert None not in firm.ada.reads(PLURAL[kind], public, *DETAILS[kind])
    assert set(firm.lea.reads(PLURAL[kind], public, *DETAILS[kind])) == {None}
    assert set(firm.ann.reads(PLURAL[kind], ours, *DETAILS[kind])) == {None}
    assert firm.ada.updates(PLURAL[kind], ours, number="9")
    assert not firm.lea.updates(PLURAL[kind], ours, number="9")


@kinds
def test_creating(firm, kind):
    row = {"name": "new"} | ({"customer_id": firm.customer} if kind == "project" else {})
    assert not firm.ann.inserts(PLURAL[kind], **row)
    firm.allow("ROLE_USER", f"create_{kind}")
    assert firm.ann.inserts(PLURAL[kind], **row)
    assert not firm.ann.inserts(PLURAL[kind], **row, budget=5)
    assert firm.ada.inserts(PLURAL[kind], **row, budget=5)


def test_a_new_parent_must_be_in_reach(firm):
    firm.allow("ROLE_TEAMLEAD", "create_project", "edit_project")
    assert firm.lea.inserts("projects", name="new", customer_id=firm.customer_of_a, budget=5)
    assert firm.lea.inserts("activities", name="new", project_id=firm.project_of_a, budget=5)
    assert not firm.lea.inserts("projects", name="new", customer_id=firm.customer_of_b)
    assert not firm.lea.inserts("activities", name="new", project_id=firm.project_under_b)
    assert not firm.lea.updates("projects", firm.project_of_a, customer_id=firm.customer_of_b)
    assert not firm.lea.updates("activities", firm.activity_under_a, project_id=firm.project_of_b)


@kinds
def test_deleting(firm, kind):
    def deletable(actor):
        return [actor.deletes(PLURAL[kind], key) for key in public_ours_theirs(firm, kind)]

    assert (deletable(firm.lea), deletable(firm.ada)) == ([False] * 3, [True] * 3)
    firm.allow("ROLE_USER", f"delete_teamlead_{kind}")
    assert (deletable(firm.ann), deletable(firm.lea)) == ([False] * 3, [False, True, False])
    firm.allow("ROLE_USER", f"delete_{kind}")
    assert deletable(firm.ann) == [True, True, False]


@kinds
def test_rate_rows_need_the_right_to_edit(firm, kind):
    table, parent = f"{PLURAL[kind]}_rates", f"{kind}_id"
    keys = public_ours_theirs(firm, kind)
    rates = [firm.add(table, rate=50, **{parent: key}) for key in keys]
    assert firm.ann.sees(table) == set()
    firm.allow("ROLE_USER", f"edit_team_{kind}")
    assert firm.ann.sees(table) == {rates[1]}
    assert [firm.ann.inserts(table, rate=1, **{parent: key}) for key in keys] == [False, True, False]
    assert [firm.ann.updates(table, rate, rate=1) for rate in rates] == [False, True, False]
    assert not firm.ann.updates(table, rates[1], **{parent: keys[0]})
    firm.allow("ROLE_USER", f"edit_{kind}")
    assert firm.ann.sees(table) == set(rates[:2])


@pytest.mark.parametrize("kind", DETAILS)
def test_comments(firm, kind):
    table, parent = f"{PLURAL[kind]}_comments", f"{kind}_id"
    keys = public_ours_theirs(firm, kind)
    comments = [firm.add(table, message="m", created_by_id=firm.ada.id, **{parent: key}) for key in keys]
    assert (firm.ann.sees(table), firm.lea.sees(table), firm.ada.sees(table)) == (set(), {comments[1]}, set(comments))

    mine = {"message": "m", "created_by_id": firm.lea.id}
    assert [firm.lea.inserts(table, **mine, **{parent: key}) for key in keys] == [False, True, False]
    assert not firm.lea.inserts(table, **mine | {"created_by_id": firm.ada.id, parent: keys[1]})
    assert not firm.lea.inserts(table, **mine, pinned=True, **{parent: keys[1]})
    assert not firm.lea.updates(table, comments[1], pinned=True)
    assert not firm.lea.deletes(table, comments[1])

    firm.allow("ROLE_TEAMLEAD", f"edit_teamlead_{kind}")
    assert firm.lea.updates(table, comments[1], pinned=True)
    assert firm.lea.deletes(table, comments[1])
    assert not firm.lea.updates(table, comments[1], message="forged")
    assert firm.ada.updates(table, comments[1], message="reworded")


@kinds
def test_an_objects_teams_show_with_details_permissions_or_view_team(firm, kind):
    table = f"{PLURAL[kind]}_teams"
    assert firm.ann.sees(table, "team_id") == set()
    assert firm.lea.sees(table, "team_id") == (set() if kind == "activity" else {firm.a})
    assert firm.ada.sees(table, "team_id") == {firm.a, firm.b}
    firm.allow("ROLE_USER", "view_team")
    assert firm.ann.sees(table, "team_id") == {firm.a}


@kinds
def test_assigning_teams(firm, kind):
    table, parent = f"{PLURAL[kind]}_teams", f"{kind}_id"
    public, ours, theirs = public_ours_theirs(firm, kind)
    second = firm.add("teams", name="C")
    firm.add("users_teams", user_id=firm.lea.id, team_id=second, teamlead=True)
    assert firm.ada.inserts(table, team_id=firm.b, **{parent: public})
    assert not firm.lea.inserts(table, team_id=second, **{parent: ours})
    assert not firm.lea.deletes(table, {parent: ours})

    firm.allow("ROLE_TEAMLEAD", f"permissions_teamlead_{kind}")
    assert [firm.lea.inserts(table, team_id=second, **{parent: key}) for key in (public, ours, theirs)] == [0, 1, 0]
    assert not firm.lea.inserts(table, team_id=firm.b, **{parent: ours})
    assert firm.lea.deletes(table, {parent: ours})


def test_invoices_follow_their_customer(firm):
    customers = public_ours_theirs(firm, "customer")
    invoices = [firm.add("invoices", customer_id=customer, user_id=firm.max.id) for customer in customers]
    assert (firm.ann.sees("invoices"), firm.lea.sees("invoices")) == (set(), set(invoices[:2]))
    assert [firm.lea.inserts("invoices", customer_id=customer) for customer in customers] == [True, True, False]
    assert [firm.lea.updates("invoices", invoice, status="paid") for invoice in invoices] == [True, True, False]
    assert not firm.lea.updates("invoices", invoices[0], customer_id=firm.customer_of_b)
    assert not firm.sam.deletes("invoices", invoices[0])
    firm.allow("ROLE_TEAMLEAD", "delete_invoice")
    firm.deny("ROLE_TEAMLEAD", "create_invoice")
    assert [firm.lea.deletes("invoices", invoice) for invoice in invoices] == [True, True, False]
    assert not firm.lea.updates("invoices", invoices[0], status="paid")


def test_invoice_templates(firm):
    template = firm.add("invoice_templates", name="t")
    assert (firm.lea.sees("invoice_templates"), firm.ada.sees("invoice_templates")) == (set(), {template})
    assert [actor.inserts("invoice_templates", name="u") for actor in (firm.lea, firm.ada)] == [False, True]


def test_tags(firm):
    tag = firm.add("tags", name="t")
    assert (firm.tom.sees("tags"), firm.actor(None).sees("tags")) == ({tag}, set())
    assert firm.tom.inserts("tags", name="u")
    assert [actor.updates("tags", tag, name="u") for actor in (firm.tom, firm.lea)] == [False, True]
    assert [actor.deletes("tags", tag) for actor in (firm.tom, firm.lea)] == [False, True]
    firm.deny("ROLE_USER", "create_tag")
    firm.deny("ROLE_TEAMLEAD", "create_tag")
    assert [actor.inserts("tags", name="u") for actor in (firm.tom, firm.lea)] == [False, True]
