"""Nobody widens their own access through a table that the rules read."""

import pytest

from .world import LOCKDOWN_SETTINGS, PLURAL, serialized

LADDER = ["ROLE_TEAMLEAD", "ROLE_ADMIN", "ROLE_SUPER_ADMIN"]
kinds = pytest.mark.parametrize("kind", PLURAL)


def test_by_default_only_the_super_admin_changes_roles_permissions_or_settings(firm):
    role = firm.role_id("ROLE_USER")
    for actor in (firm.ann, firm.lea, firm.ada, firm.sam):
        outcomes = {
            actor.updates("users", actor.id, roles=serialized("ROLE_SUPER_ADMIN", "ROLE_OTHER")),
            actor.inserts("roles", name="ROLE_OTHER"),
            actor.inserts("roles_permissions", role_id=role, permission="delete_invoice", allowed=True),
            actor.inserts("configuration", name="theme"),
            bool(actor.sees("roles")),
        }
        assert outcomes == {actor is firm.sam}


@pytest.mark.parametrize("change", [{"system_account": True}, {"auth": "ldap"}, {"id": 9999}])
def test_editing_ones_profile_does_not_change_ones_standing(firm, change):
    assert not firm.tom.updates("users", firm.tom.id, **change)


def test_own_roles_can_be_given_up_but_not_added_to(firm):
    firm.allow("ROLE_ADMIN", "roles_own_profile")
    for more in ("ROLE_SUPER_ADMIN", "role_super_admin", "ROLE_TEAMLEAD", "ROLE_CUSTOM"):
        assert not firm.ada.updates("users", firm.ada.id, roles=serialized("ROLE_ADMIN", more))
    assert firm.ada.updates("users", firm.ada.id, roles=serialized())


@pytest.mark.parametrize("rank", range(4))
def test_a_role_is_given_or_taken_only_by_one_at_least_as_high(firm, rank):
    firm.allow("ROLE_HUMAN_RESOURCES", "roles_other_profile", "create_user", "view_all_data")
    actor = firm.actor(firm.user("hr", "ROLE_HUMAN_RESOURCES", *LADDER[max(rank - 1, 0) : rank]))
    expected = [index < rank for index in range(3)]
    for spell in (str.upper, str.lower):
        lists = [serialized(spell(role)) for role in LADDER]
        assert [actor.updates("users", firm.tom.id, roles=roles) for roles in lists] == expected
        assert [actor.inserts("users", username="new", roles=roles) for roles in lists] == expected
    assert [actor.updates("users", u.id, roles=serialized()) for u in (firm.lea, firm.ada, firm.sam)] == expected
    assert actor.updates("users", firm.tom.id, roles=serialized("ROLE_CUSTOM"))


def test_creating_users_does_not_include_giving_roles(firm):
    firm.allow("ROLE_ADMIN", "create_user")
    assert firm.ada.inserts("users", username="new", roles=serialized("ROLE_USER"))
    assert not firm.ada.inserts("users", username="new", roles=serialized("ROLE_CUSTOM"))


@pytest.mark.parametrize("column", ["password", "api_token", "confirmation_token", "email", "username", "auth"])
def test_the_login_of_a_user_with_more_roles_cannot_be_taken_over(firm, column):
    firm.allow("ROLE_ADMIN", "edit_other_profile", "password_other_profile", "api-token_other_profile")
    users = (firm.ann.id, firm.lea.id, firm.sam.id, firm.user("clerk", "ROLE_CUSTOM"))
    assert [firm.ada.updates("users", user, **{column: "saml"}) for user in users] == [True, True, False, False]
    assert [firm.ada.inserts("access_token", user_id=user, name="t") for user in users] == [True, True, False, False]


def test_managing_permissions_does_not_add_to_ones_own(firm):
    firm.allow("ROLE_TEAMLEAD", "role_permissions")
    firm.deny("ROLE_TEAMLEAD", "view_invoice")
    user, lead, other = (firm.role_id(role) for role in ("ROLE_USER", "ROLE_TEAMLEAD", "ROLE_OTHER"))
    grant = {"permission": "view_all_data", "allowed": True}
    assert [firm.lea.inserts("roles_permissions", role_id=role, **grant) for role in (user, lead, other)] == [0, 0, 1]
    assert firm.lea.inserts("roles_permissions", role_id=user, permission="view_tag", allowed=True)
    assert firm.lea.inserts("roles_permissions", role_id=user, permission="plugins", allowed=False)

    denial = {"role_id": lead, "allowed": "false"}
    assert not firm.lea.deletes("roles_permissions", denial)
    for change in ({"allowed": True}, {"permission": "plugins"}, {"role_id": other}):
        assert not firm.lea.updates("roles_permissions", denial, **change)
    assert not firm.lea.updates(
        "roles_permissions", firm.add("roles_permissions", role_id=other, **grant), role_id=lead
    )
    assert not firm.lea.deletes("roles", lead)
    assert not firm.lea.updates("roles", other, name="ROLE_MINE")


def test_a_role_of_ones_own_cannot_be_made_and_filled_in_one_statement(firm):
    firm.allow("ROLE_USER", "role_permissions")
    assert not firm.lea.gets_through(
        "WITH role AS (INSERT INTO kimai2_roles (name) VALUES ('ROLE_TEAMLEAD') RETURNING id)"
        " INSERT INTO kimai2_roles_permissions (role_id, permission, allowed) SELECT id, 'plugins', true FROM role"
    )


def test_a_role_of_ones_own_cannot_be_deleted_with_its_denials(firm):
    firm.allow("ROLE_CLERK", "role_permissions")
    clerk = firm.actor(firm.user("clerk", "ROLE_CLERK"))
    assert [clerk.deletes("roles", firm.role_id(role)) for role in ("ROLE_CLERK", "ROLE_OTHER")] == [False, True]


def test_the_lockdown_is_not_lifted_by_one_it_binds(firm):
    firm.lockdown(start="2026-01-01", end="2026-01-31")
    firm.allow("ROLE_TEAMLEAD", "system_configuration")
    setting = firm.session.value("SELECT id FROM kimai2_configuration WHERE name = %s", [LOCKDOWN_SETTINGS["end"]])
    assert firm.lea.inserts("configuration", name="theme", value="dark")
    assert not firm.lea.deletes("configuration", setting)
    assert not firm.lea.updates("configuration", setting, name="theme")
    assert not firm.lea.inserts("configuration", name=LOCKDOWN_SETTINGS["grace"], value="+9 years")
    assert firm.sam.deletes("configuration", setting)


def test_no_team_permission_lets_one_join_or_take_over_a_team(firm):
    firm.allow("ROLE_USER", "view_team", "create_team", "edit_team", "delete_team")
    firm.allow("ROLE_USER", "teams_own_profile", "teams_other_profile")
    firm.deny("ROLE_ADMIN", "view_all_data")
    firm.add("users_teams", user_id=firm.ada.id, team_id=firm.a)
    abandoned = firm.add("teams", name="no members")
    firm.thing("customer", abandoned)
    for actor in (firm.ann, firm.lea, firm.ada):
        own = firm.membership(actor.id, firm.a)
        for team in (firm.b, abandoned):
            assert not actor.inserts("users_teams", user_id=actor.id, team_id=team)
            assert not actor.updates("users_teams", own, team_id=team)
            assert not actor.deletes("teams", team)
        assert not actor.inserts("users_teams", user_id=firm.bob.id, team_id=firm.a)
        assert not actor.inserts("users_teams", user_id=firm.tom.id, team_id=firm.a)
        assert not actor.updates("users_teams", firm.membership(firm.amy.id, firm.a), user_id=firm.bob.id)
        assert actor.updates("users_teams", own, teamlead=True) == (actor is firm.lea)


def test_seeing_all_data_is_not_enough_to_join_a_team_that_would_give_rights(firm):
    joining = {"user_id": firm.ada.id, "team_id": firm.b}
    assert firm.ada.inserts("users_teams", **joining)
    firm.deny("ROLE_ADMIN", "time_project")
    assert not firm.ada.inserts("users_teams", **joining)
    assert firm.ada.inserts("users_teams", user_id=firm.tom.id, team_id=firm.b)


@kinds
def test_linking_ones_own_team_gives_no_rights(firm, kind):
    table, parent = f"{PLURAL[kind]}_teams", f"{kind}_id"
    public, ours, theirs = (getattr(firm, kind + suffix) for suffix in ("", "_of_a", "_of_b"))
    firm.allow("ROLE_TEAMLEAD", f"permissions_{kind}")
    assert not firm.lea.inserts(table, team_id=firm.a, **{parent: theirs})
    assert not firm.lea.deletes(table, {parent: theirs})
    assert not firm.lea.inserts(table, team_id=firm.a, **{parent: public})
    assert "more rights" in firm.lea.refusal
    assert not firm.lea.updates(table, {parent: ours}, **{parent: public})

    firm.allow("ROLE_TEAMLEAD", "create_team")
    assert not firm.lea.gets_through(
        "WITH joined AS (INSERT INTO kimai2_users_teams (user_id, team_id, teamlead) VALUES (%(me)s, %(team)s, true))"
        f" INSERT INTO kimai2_{table} ({parent}, team_id) VALUES (%(key)s, %(team)s)",
        {"me": firm.lea.id, "team": firm.lea.add("teams", name="C"), "key": public},
    )

    # Ann holds nothing that a team would add.
    firm.deny("ROLE_USER", "time_team_project")
    firm.allow("ROLE_USER", f"permissions_{kind}")
    assert firm.ann.inserts(table, team_id=firm.a, **{parent: public})


def test_moving_an_object_under_ones_team_gives_no_rights(firm):
    firm.allow("ROLE_TEAMLEAD", "edit_project", "edit_activity")
    firm.allow("ROLE_TEAMLEAD", "budget_project", "time_project", "details_project", "budget_activity", "time_activity")
    assert not firm.lea.updates("projects", firm.project, customer_id=firm.customer_of_a)
    assert not firm.lea.updates("activities", firm.activity, project_id=firm.project_of_a)
    assert "more rights" in firm.lea.refusal
    assert firm.lea.updates("projects", firm.project_of_a, customer_id=firm.customer_of_a)
    assert firm.lea.updates("activities", firm.activity_under_a, project_id=None)
    assert firm.ada.updates("projects", firm.project, customer_id=firm.customer_of_a)


def test_moving_an_activity_under_a_project_of_the_same_statement_gives_no_rights(firm):
    firm.allow("ROLE_TEAMLEAD", "view_all_data", "edit_activity", "create_project")
    move = (
        "WITH new AS (INSERT INTO kimai2_projects (customer_id, name) VALUES (%s, 'new') RETURNING id)"
        " UPDATE kimai2_activities SET project_id = (TABLE new) WHERE id = %s"
    )
    assert not firm.lea.gets_through(move, [firm.customer_of_a, firm.activity_under_b])
    assert "more rights" in firm.lea.refusal
    assert firm.lea.gets_through(move, [firm.customer_of_a, firm.activity_under_a])
    assert firm.lea.updates("activities", firm.activity_under_b, project_id=firm.project)
    assert firm.ada.gets_through(move, [firm.customer_of_a, firm.activity_under_b])


def test_moving_a_project_under_a_customer_of_the_same_statement_gives_no_rights(firm):
    firm.allow("ROLE_TEAMLEAD", "view_all_data", "edit_project", "create_customer", "permissions_customer")
    new = "WITH new AS (INSERT INTO kimai2_customers (name) VALUES ('new') RETURNING id)"
    link = f"INSERT INTO kimai2_customers_teams (customer_id, team_id) SELECT id, {firm.a} FROM new"
    move = f"UPDATE kimai2_projects SET customer_id = (TABLE new) WHERE id = {firm.project_under_b}"
    assert not firm.lea.gets_through(f"{new}, linked AS ({link}) {move}")
    assert "more rights" in firm.lea.refusal
    assert firm.lea.run(f"{new} {move}") == 1
    assert firm.lea.reads("projects", firm.project_under_b, "budget") is None


def test_linking_ones_own_team_can_be_switched_on(firm):
    firm.allow("ROLE_TEAMLEAD", "permissions_project")
    firm.switch_on("OwnTeamLinksMayGiveRights")
    assert firm.lea.inserts("projects_teams", project_id=firm.project, team_id=firm.a)
    assert not firm.lea.inserts("projects_teams", project_id=firm.project_of_b, team_id=firm.a)


def test_keys_that_teams_refer_to_do_not_change(firm):
    for table, key in (("customers", firm.customer), ("projects", firm.project), ("activities", firm.activity)):
        assert not firm.sam.updates(table, key, id=9999)
    assert not firm.sam.updates("teams", firm.add("teams", name="C"), id=9999)


@kinds
def test_nothing_is_attached_to_an_object_that_does_not_exist_yet(firm, kind):
    """A foreign key would let it through once somebody else creates the object while the statement waits."""
    firm.deny("ROLE_USER", "time_team_project")
    firm.allow("ROLE_USER", f"permissions_{kind}", f"edit_{kind}", "create_project", "view_invoice", "create_invoice")
    rows = {f"{PLURAL[kind]}_teams": {"team_id": firm.a}, f"{PLURAL[kind]}_rates": {}}
    if kind == "customer":
        rows |= {"projects": {"name": "new"}, "invoices": {}}
    for table, row in rows.items():
        outcomes = [firm.ann.inserts(table, **row, **{f"{kind}_id": key}) for key in (getattr(firm, kind), 999_999)]
        assert outcomes == [True, False], table


def test_a_team_that_does_not_exist_yet_cannot_be_joined(firm):
    firm.allow("ROLE_TEAMLEAD", "create_team", "edit_team", "teams_own_profile")
    for team, joins in ((firm.add("teams", name="C"), True), (999_999, False)):
        for user in (firm.lea, firm.ann):
            assert firm.lea.inserts("users_teams", user_id=user.id, team_id=team, teamlead=True) == joins
