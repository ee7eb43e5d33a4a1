"""Named permissions: the configuration, the rows that override it, and what a user ends up with."""

import re
from collections import defaultdict

import pytest

RESOLVE = "SELECT role, permission FROM time_permissions.resolve_permissions(VARIADIC %s::text[])"
LOCAL_YAML = """
# A file as Kimai's administrators keep it.
kimai:
    user:
        registration: false
    ldap:
        connection:
            password: '%env(LDAP_PASSWORD)%'
    permissions:
        sets:
            CUSTOM_CLERK: ['@INVOICE', '!create_invoice']
        maps:
            ROLE_USER: ['ROLE_USER', 'TAGS']
            ROLE_CLERK: ['CUSTOM_CLERK']
        roles:
            ROLE_TEAMLEAD: [!view_invoice, 'create_project']
admin_lte:
    options: {collapsed_sidebar: true}
"""


def resolved(session, *documents):
    roles = defaultdict(set)
    for role, permission in session.rows(RESOLVE, [list(documents)]):
        roles[role].add(permission)
    return dict(roles)


def preset(session):
    return session.value("SELECT time_permissions.preset('kimai')")


def held(actor, permissions):
    rows = actor.rows("SELECT name FROM unnest(%s::text[]) name WHERE time_permissions.can(name)", [list(permissions)])
    return {name for (name,) in rows}


def test_sets_maps_and_roles_combine(firm):
    document = """
    sets: {READ: [a, b], MORE: ['@READ', c], LESS: ['@MORE', '!a'], AGAIN: [a]}
    maps: {ONE: [LESS], TWO: [LESS, AGAIN], THREE: [LESS]}
    roles: {TWO: ['!b'], THREE: [a], FOUR: [d]}
    """
    assert resolved(firm.session, document) == {"ONE": {*"bc"}, "TWO": {*"ac"}, "THREE": {*"abc"}, "FOUR": {"d"}}


def test_a_later_document_replaces_sets_and_maps_and_appends_to_roles(firm):
    first = "{sets: {S: [a, b], T: [c]}, maps: {ONE: [S], TWO: [S, T]}, roles: {ONE: [d]}}"
    later = "{sets: {S: [e]}, maps: {TWO: [T]}, roles: {ONE: [f]}}"
    assert resolved(firm.session, first, later) == {"ONE": {*"def"}, "TWO": {"c"}}


@pytest.mark.parametrize(
    ("document", "names"),
    [
        ("{sets: {EGG: ['@HEN'], HEN: ['@EGG']}, maps: {}}", ["EGG", "HEN"]),
        ("{sets: {EGG: ['@MISSING']}, maps: {}}", ["MISSING"]),
        ("{maps: {ROLE_USER: [MISSING]}}", ["MISSING"]),
    ],
)
def test_cycles_and_unknown_sets_are_named(firm, document, names):
    message = firm.session.refused(RESOLVE, "42", [[document]]).message_primary
    assert all(name in message for name in names)


@pytest.mark.parametrize("entry", [" ['!a']", " [!a]", " [!a, c]", " [c, !a ]", "\n    - !a", "\n    - !a\n    - c"])
def test_an_unquoted_negation_is_taken_as_meant(firm, entry):
    roles = resolved(firm.session, f"sets: {{S: [a, b, c]}}\nmaps: {{ONE: [S]}}\nroles:\n  ONE:{entry}\n")
    assert roles == {"ONE": {"b", "c"}}


def test_the_four_roles_have_their_default_permissions(firm):
    roles = resolved(firm.session, preset(firm.session))
    sizes = {"ROLE_USER": 19, "ROLE_TEAMLEAD": 57, "ROLE_ADMIN": 81, "ROLE_SUPER_ADMIN": 100}
    assert {role: len(permissions) for role, permissions in roles.items()} == sizes
    everything = set().union(*roles.values())
    for actor, role in zip((firm.ann, firm.lea, firm.ada, firm.sam), sizes, strict=True):
        assert held(actor, everything) == roles[role] | roles["ROLE_USER"]


def test_a_local_yaml_resolves_over_the_preset(firm):
    before, after = (resolved(firm.session, preset(firm.session), *more) for more in ([], [LOCAL_YAML]))
    assert after == before | {
        "ROLE_USER": before["ROLE_USER"] | {"view_tag", "manage_tag", "delete_tag"},
        "ROLE_TEAMLEAD": before["ROLE_TEAMLEAD"] - {"view_invoice"} | {"create_project"},
        "ROLE_CLERK": {"view_invoice"},
    }


@pytest.mark.parametrize("call", ["amend(%s::text)", "apply(time_permissions.preset('kimai'), %s::text)"])
def test_a_local_yaml_takes_effect_on_the_data(firm, call):
    invoice, tag = firm.add("invoices", customer_id=firm.customer), firm.add("tags", name="t")
    clerk = firm.actor(firm.user("clerk", "ROLE_CLERK"))
    assert (firm.lea.sees("invoices"), clerk.sees("invoices"), firm.ann.deletes("tags", tag)) == (
        {invoice},
        set(),
        False,
    )
    firm.session.run(f"SELECT FROM time_permissions.{call}", [LOCAL_YAML])
    assert (firm.lea.sees("invoices"), clerk.sees("invoices"), firm.ann.deletes("tags", tag)) == (
        set(),
        {invoice},
        True,
    )


def test_a_row_denies_only_for_its_own_role(firm):
    firm.deny("ROLE_TEAMLEAD", "create_tag", "view_tag")
    firm.allow("ROLE_TEAMLEAD", "plugins")
    assert held(firm.lea, ["create_tag", "view_tag", "plugins"]) == {"create_tag", "plugins"}
    assert held(firm.ada, ["create_tag", "view_tag", "plugins"]) == {"create_tag", "view_tag"}


def test_the_super_admin_always_holds_three_permissions(firm):
    always = {"view_all_data", "role_permissions", "view_user"}
    firm.deny("ROLE_SUPER_ADMIN", *always, "create_user")
    assert held(firm.sam, always | {"create_user"}) == always
    emptied = "{maps: {ROLE_SUPER_ADMIN: []}, roles: {ROLE_SUPER_ADMIN: null}}"
    taken = "roles: {ROLE_SUPER_ADMIN: ['!view_user']}"
    assert resolved(firm.session, preset(firm.session), emptied, taken)["ROLE_SUPER_ADMIN"] == always


def test_roles_come_from_the_serialised_list_and_include_role_user(firm):
    def roles(user):
        return set(firm.actor(user).rows("SELECT time_permissions.current_roles()")[0][0])

    assert roles(firm.user("two", "ROLE_ADMIN", "role_clerk")) == {"ROLE_USER", "ROLE_ADMIN", "ROLE_CLERK"}
    assert roles(firm.user("alike", "ROLE_ADMIN_ASSISTANT")) == {"ROLE_USER", "ROLE_ADMIN_ASSISTANT"}
    assert roles(firm.add("users", username="damaged", roles='a:1:{i:0;s:99:"ROLE_ADMIN";}')) == {"ROLE_USER"}


def test_deleting_a_role_strips_it_from_users(firm):
    clerk, only = firm.user("clerk", "ROLE_CLERK", "ROLE_ADMIN", "ROLE_CLERK_TWO"), firm.user("only", "ROLE_CLERK")
    assert firm.sam.run("DELETE FROM kimai2_roles WHERE id = %s", [firm.role_id("ROLE_CLERK")]) == 1
    assert firm.stored("users", clerk, "roles") == 'a:2:{i:0;s:10:"ROLE_ADMIN";i:1;s:14:"ROLE_CLERK_TWO";}'
    assert firm.stored("users", only, "roles") == "a:0:{}"
    assert not firm.sam.deletes("roles", firm.role_id("ROLE_ADMIN"))


@pytest.mark.parametrize("name", ["ROLE", "role_clerk", "_ROLE_A", "ROLE__A", "ROLE_A_", "ROLE_1"])
def test_a_custom_role_needs_a_well_formed_name(firm, name):
    firm.session.refused("INSERT INTO kimai2_roles (name) VALUES (%s)", "23514", [name])


@pytest.fixture
def kimai_page(shared):
    """Kimai's own page on permissions."""
    return next((shared / "spec").glob("*kimai-permissions.md")).read_text()


def examples(page):
    return re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)


def test_kimais_worked_example_gives_its_printed_result(firm, kimai_page):
    printed = dict(re.findall(r"- `(ROLE_\w+)` - (.*)", kimai_page)[-2:])
    expected = {role: set(permissions.split(", ")) for role, permissions in printed.items()}
    assert resolved(firm.session, examples(kimai_page)[0]) == expected


def test_kimais_local_yaml_examples_apply_as_printed(firm, kimai_page):
    _, single, remapped, custom_set, default_maps = examples(kimai_page)
    base = preset(firm.session)
    assert resolved(firm.session, base, default_maps) == resolved(firm.session, base)
    with_tags = resolved(firm.session, base, remapped)
    assert with_tags["ROLE_USER"] - resolved(firm.session, base)["ROLE_USER"] == {
        "view_tag",
        "manage_tag",
        "delete_tag",
    }
    assert resolved(firm.session, base, custom_set) == with_tags
    firm.session.run("SELECT FROM time_permissions.apply(%s::text, %s::text, %s::text)", [base, single, custom_set])
    assert firm.lea.can("delete_invoice_template") and firm.ann.can("delete_tag")


def test_every_permission_on_kimais_page_can_be_asked_for_and_granted(firm, kimai_page):
    names = set(re.findall(r"^\| ([a-z][\w-]+) +\|", kimai_page, re.MULTILINE))
    assert len(names) == 104
    assert held(firm.tom, names) == names & resolved(firm.session, preset(firm.session))["ROLE_USER"]
    firm.allow("ROLE_USER", *names)
    assert held(firm.tom, names) == names


def test_the_defaults_are_those_of_kimai(firm, shared):
    expected = defaultdict(set)
    table = re.findall(r"^\| (.) \| (.) \| (.) \| (.) \| (.*) \|$", (shared / "reference/kimai.md").read_text(), re.M)
    for *marks, names in table:
        for role, mark in zip(("ROLE_USER", "ROLE_TEAMLEAD", "ROLE_ADMIN", "ROLE_SUPER_ADMIN"), marks, strict=True):
            expected[role] |= set(names.split(", ")) if mark == "x" else set()
    assert resolved(firm.session, preset(firm.session)) == expected
