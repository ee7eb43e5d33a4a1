"""Users, their preferences and secrets, and teams."""

import pytest

from .world import serialized

SECRETS = ("password", "api_token", "totp_secret", "confirmation_token")


def test_who_sees_which_users(firm):
    assert firm.ann.sees("users", "username") == {"ann"}
    assert firm.lea.sees("users", "username") == {"lea", "ann", "amy"}
    assert len(firm.ada.sees("users")) == 8


def test_members_see_each_other_when_switched_on(firm):
    firm.switch_on("MembersSeeEachOther")
    firm.allow("ROLE_USER", "edit_other_profile", "delete_user")
    assert firm.ann.sees("users", "username") == {"lea", "ann", "amy"}
    assert not firm.ann.updates("users", firm.amy.id, alias="x")
    assert not firm.ann.deletes("users", firm.amy.id)
    firm.deny("ROLE_USER", "view_team_member")
    assert firm.ann.sees("users", "username") == {"ann"}


def test_a_disabled_user_has_nothing_and_stays_in_sight(firm):
    sheet = firm.book(firm.ann)
    for user in (firm.ann, firm.sam):
        firm.change("users", user.id, enabled=False)
        assert [user.sees(table) for table in ("timesheet", "users", "projects")] == [set()] * 3
        assert not user.inserts("timesheet", **firm.entry(user))
        assert not user.updates("users", user.id, enabled=True)
        assert not user.can("view_own_timesheet")
    assert firm.lea.sees("timesheet") == {sheet}


def test_secrets_are_hidden_from_everyone(firm):
    for user in (firm.ann, firm.sam):
        firm.change("users", user.id, **dict.fromkeys(SECRETS, "hush"))
        firm.add("access_token", user_id=user.id, name="t", token="hush")
    for actor in (firm.ann, firm.lea, firm.ada, firm.sam):
        assert actor.reads("users", firm.ann.id, *SECRETS) == (None,) * 4
        for table in ("users", "access_token"):
            assert "hush" not in str(actor.rows(f"SELECT t::text, to_jsonb(t) FROM kimai2_{table} t"))
        assert actor.rows("SELECT FROM kimai2_users WHERE password = 'hush'") == []
    assert firm.sam.rows("UPDATE kimai2_users SET password = 'new' RETURNING password") == [(None,)] * 8
    assert firm.stored("users", firm.ann.id, "password") == "new"


@pytest.mark.parametrize(
    ("verb", "change"),
    [("edit", {"alias": "x"}), ("edit", {"email": "x"}), ("password", {"password": "x"})]
    + [("api-token", {"api_token": "x"})],
)
def test_each_profile_verb_guards_its_columns(firm, verb, change):
    def changeable(actor):
        return [actor.updates("users", user.id, **change) for user in (firm.lea, firm.ann, firm.bob)]

    assert changeable(firm.lea) == [True, False, False]
    for role in ("ROLE_USER", "ROLE_TEAMLEAD"):
        firm.deny(role, f"{verb}_own_profile")
    firm.allow("ROLE_TEAMLEAD", f"{verb}_other_profile")
    assert changeable(firm.lea) == [False, True, False]
    assert (changeable(firm.ada), changeable(firm.sam)) == ([False] * 3, [True] * 3)


def test_a_password_needs_a_local_account_but_no_right_to_edit(firm):
    firm.deny("ROLE_USER", "edit_own_profile")
    assert firm.ann.updates("users", firm.ann.id, password="x")
    assert not firm.ann.updates("users", firm.ann.id, password="x", title="x")
    firm.change("users", firm.ann.id, auth="ldap")
    assert not firm.ann.updates("users", firm.ann.id, password="x")
    assert not firm.sam.updates("users", firm.ann.id, password="x")


def test_a_system_account_is_beyond_a_leads_profile_rights(firm):
    firm.allow("ROLE_TEAMLEAD", "view_other_profile")
    firm.change("users", firm.amy.id, system_account=True)
    assert [firm.lea.can("View", "User", user.id) for user in (firm.ann, firm.amy)] == [True, False]


def test_supervisor_and_second_factor(firm):
    firm.allow("ROLE_USER", "supervisor_own_profile")
    firm.allow("ROLE_TEAMLEAD", "supervisor_other_profile", "edit_other_profile")
    actors = (firm.ann, firm.lea, firm.sam)
    assert [actor.updates("users", firm.ann.id, supervisor_id=firm.lea.id) for actor in actors] == [False, True, True]
    assert [actor.updates("users", firm.ann.id, totp_secret="x") for actor in actors] == [True, False, True]
    assert [actor.updates("users", firm.ann.id, totp_enabled=True) for actor in actors] == [True, False, True]


def test_ones_own_second_factor_needs_no_profile_right(firm):
    firm.deny("ROLE_USER", *(f"{verb}_own_profile" for verb in ("edit", "password", "api-token", "supervisor")))
    assert firm.ann.updates("users", firm.ann.id, totp_secret="x", totp_enabled=True)
    for column in ("alias", "title", "email", "password", "api_token"):
        assert not firm.ann.updates("users", firm.ann.id, **{column: "x"})


def test_creating_and_deleting_users(firm):
    assert [actor.inserts("users", username="new", password="x") for actor in (firm.ada, firm.sam)] == [False, True]
    assert [firm.sam.deletes("users", user.id) for user in (firm.ada, firm.sam)] == [True, False]
    assert not firm.ada.deletes("users", firm.ann.id)
    firm.allow("ROLE_TEAMLEAD", "create_user")
    new = firm.lea.add("users", username="new")
    assert firm.stored("users", new, "username") == "new"
    assert firm.lea.sees("users", "username") == {"lea", "ann", "amy"}


def test_roles_must_be_a_readable_list(firm):
    assert firm.sam.updates("users", firm.ann.id, roles=serialized("ROLE_ADMIN"))
    assert not firm.sam.updates("users", firm.ann.id, roles="ROLE_ADMIN")
    assert "PHP-serialised" in firm.sam.refusal


def test_preferences(firm):
    language = firm.add("user_preferences", user_id=firm.ann.id, name="language", value="pl")
    assert [actor.sees("user_preferences") for actor in (firm.ann, firm.lea, firm.ada)] == [{language}, set(), set()]
    assert [a.updates("user_preferences", language, value="de") for a in (firm.ann, firm.ada, firm.sam)] == [1, 0, 1]
    assert not firm.ann.inserts("user_preferences", user_id=firm.amy.id, name="language")
    firm.deny("ROLE_USER", "preferences_own_profile")
    assert not firm.ann.updates("user_preferences", language, value="de")


@pytest.mark.parametrize("name", ["hourly_rate", "internal_rate"])
def test_a_users_rate_is_masked_and_guarded(firm, name):
    anns, leas = (firm.add("user_preferences", user_id=u.id, name=name, value="90") for u in (firm.ann, firm.lea))
    assert firm.ann.reads("user_preferences", anns, "value") is None
    assert (
        firm.lea.reads("user_preferences", leas, "value") == firm.sam.reads("user_preferences", anns, "value") == "90"
    )
    assert firm.lea.updates("user_preferences", leas, value="99")
    assert firm.sam.updates("user_preferences", anns, value="99")
    assert not firm.ann.updates("user_preferences", anns, value="99")
    assert not firm.ann.updates("user_preferences", anns, name="nickname")
    assert not firm.ann.deletes("user_preferences", anns)
    other = firm.add("user_preferences", user_id=firm.amy.id, name="nickname", value="999")
    assert not firm.amy.updates("user_preferences", other, name=name)


def test_a_contract_needs_its_permission_even_for_oneself(firm):
    for name in ("work_monday", "holidays"):
        assert not firm.ann.inserts("user_preferences", user_id=firm.ann.id, name=name)
        assert firm.ada.inserts("user_preferences", user_id=firm.ann.id, name=name)


def test_access_tokens(firm):
    token = firm.ann.add("access_token", user_id=firm.ann.id, name="cli", token="hush")
    assert [actor.sees("access_token") for actor in (firm.ann, firm.ada, firm.sam)] == [{token}, set(), {token}]
    assert not firm.ann.inserts("access_token", user_id=firm.sam.id, name="cli", token="x")
    assert not firm.ann.updates("access_token", token, user_id=firm.sam.id)
    assert firm.ann.deletes("access_token", token)


def test_who_sees_which_teams(firm):
    firm.deny("ROLE_USER", "view_team_member")
    firm.allow("ROLE_USER", "view_team")
    for table, column in (("teams", "id"), ("users_teams", "team_id")):
        assert [a.sees(table, column) for a in (firm.ann, firm.lea, firm.ada)] == [set(), {firm.a}, {firm.a, firm.b}]


def test_editing_a_team_needs_leading_it_or_being_an_admin(firm):
    def managed(actor):
        return [(actor.updates("teams", team, name="x"), actor.deletes("teams", team)) for team in (firm.a, firm.b)]

    yes, no = (True, True), (False, False)
    assert (managed(firm.lea), managed(firm.ada)) == ([no, no], [yes, yes])
    firm.allow("ROLE_USER", "edit_team", "delete_team", "view_all_data")
    assert (managed(firm.lea), managed(firm.ann)) == ([yes, no], [no, no])


def test_an_admin_staffs_any_team(firm):
    assert firm.ada.inserts("users_teams", user_id=firm.tom.id, team_id=firm.a)
    assert firm.ada.inserts("users_teams", user_id=firm.ada.id, team_id=firm.a, teamlead=True)
    assert firm.ada.updates("users_teams", firm.membership(firm.ann.id, firm.a), teamlead=True)
    assert firm.ada.deletes("users_teams", firm.membership(firm.ann.id, firm.a))


def test_a_lead_founds_a_team_with_those_she_leads(firm):
    assert not firm.lea.inserts("teams", name="C")
    firm.allow("ROLE_TEAMLEAD", "create_team")
    team = firm.lea.add("teams", name="C")
    assert not firm.lea.inserts("users_teams", user_id=firm.bob.id, team_id=team)
    staff = "INSERT INTO kimai2_users_teams (user_id, team_id, teamlead) VALUES (%s, %s, true), (%s, %s, false)"
    assert len(firm.lea.rows(staff + " RETURNING id", [firm.lea.id, team, firm.ann.id, team])) == 2
    assert not firm.lea.inserts("users_teams", user_id=firm.amy.id, team_id=team)
    assert firm.max.sees("teams") == {firm.b}


def test_team_assignments_in_a_profile(firm):
    own = firm.membership(firm.ann.id, firm.a)
    assert not firm.ann.deletes("users_teams", own)
    assert not firm.lea.deletes("users_teams", own)
    firm.allow("ROLE_USER", "teams_own_profile", "teams_other_profile")
    assert firm.ann.deletes("users_teams", own)
    assert firm.lea.deletes("users_teams", own)
    assert not firm.amy.deletes("users_teams", own)
