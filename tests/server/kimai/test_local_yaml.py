"""A user's local.yaml means on the preset what it means on Kimai's own configuration, and drops nothing in silence."""

import hashlib
import json
import os
import random
from pathlib import Path

import pytest
import yaml

from .test_roles import preset, resolved

NOT_KIMAIS = {"ROLE_USER", "ROLE_TEAMLEAD", "ROLE_ADMIN", "ROLE_SUPER_ADMIN", "MANAGER", "ADMINISTRATOR", "SYSTEM"}
NOT_KIMAIS |= {"DELETE_TEAMLEAD", "EXPORT_SCREEN"}
# Kimai's file may not be kept here, so its digest stands in for it.
KIMAIS_CONFIGURATION = "f6fa31e17fd53170ef856f52332c586a4aa88f6a0e0da8244088438adc9f6afe"
NO_DELETING = "{roles: {ROLE_USER: ['!delete_own_timesheet']}}"


def digest(configuration):
    lists = {
        part: {name: sorted(entries) for name, entries in configuration[part].items()}
        for part in ("sets", "maps", "roles")
    }
    return hashlib.sha256(json.dumps(lists, sort_keys=True).encode()).hexdigest()


def test_the_digest_is_that_of_kimais_file():
    if not (source := os.environ.get("KIMAI_SOURCE")):
        pytest.skip("needs KIMAI_SOURCE, a checkout of Kimai 2.66")
    file = yaml.safe_load((Path(source) / "config/packages/kimai.yaml").read_text())
    assert digest(file["kimai"]["permissions"]) == KIMAIS_CONFIGURATION


def test_any_overlay_resolves_as_on_kimais_own_configuration(firm):
    ours = preset(firm.session)
    kimais = yaml.safe_load(ours)["role_permissions"]
    kimais["sets"] = {name: entries for name, entries in kimais["sets"].items() if name not in NOT_KIMAIS}
    assert digest(kimais) == KIMAIS_CONFIGURATION

    draw = random.Random(15)
    names = sorted({name for part in ("sets", "roles") for entries in kimais[part].values() for name in entries})
    roles = [*kimais["maps"], "ROLE_CLERK"]
    for _ in range(40):
        changed = draw.sample([*kimais["sets"], "OWN", *sorted(NOT_KIMAIS)], 4)
        sets = kimais["sets"] | {name: draw.sample(names, draw.randint(0, 5)) for name in changed}
        overlay = {
            "sets": {name: sets[name] for name in changed},
            "maps": {role: draw.sample(sorted(sets), draw.randint(0, 6)) for role in draw.sample(roles, 2)},
            "roles": {
                role: [draw.choice(["", "!"]) + name for name in draw.sample(names, 9)]
                for role in draw.sample(roles, 2)
            },
        }
        expected = {}
        for role in roles:
            listed = kimais["roles"].get(role, []) + overlay["roles"].get(role, [])
            given = {
                *listed,
                *(name for mapped in (kimais["maps"] | overlay["maps"]).get(role, []) for name in sets[mapped]),
            }
            held = {name for name in given if name[0] != "!" and f"!{name}" not in listed}
            expected[role] = held | set(kimais["always"].get(role, []))
        found = resolved(firm.session, ours, yaml.safe_dump({"kimai": {"permissions": overlay}}))
        assert found == {role: held for role, held in expected.items() if held}, overlay


def test_a_map_without_timesheet_takes_booking_away(firm):
    firm.amend("kimai: {permissions: {sets: {EVERYONE: [hours_own_profile, api_access]}}}")
    assert firm.ann.inserts("timesheet", **firm.entry(firm.ann))
    firm.amend("kimai: {permissions: {maps: {ROLE_USER: [PROFILE, EVERYONE]}}}")
    assert not firm.ann.inserts("timesheet", **firm.entry(firm.ann))


def warnings(firm, call, document):
    firm.session.notices.clear()
    firm.session.run(f"SELECT FROM time_permissions.{call}", [document])
    assert {notice.severity for notice in firm.session.notices} <= {"WARNING"}
    return list(firm.session.notices)


def test_the_production_block_takes_effect(firm):
    sheet = firm.book(firm.ann)
    document = f"kimai: {{timesheet: {{mode: default}}}}\nwhen@prod: {{kimai: {{permissions: {NO_DELETING}}}}}"
    assert warnings(firm, "amend(%s::text)", document) == []
    assert not firm.ann.deletes("timesheet", sheet)


@pytest.mark.parametrize(
    "document", [f"kimai: {{user: {{}}}}\npermissions: {NO_DELETING}", f"kimai: {{permission: {NO_DELETING}}}"]
)
def test_a_stray_permissions_section_is_an_error(firm, document):
    assert (
        "permissions"
        in firm.session.refused("SELECT time_permissions.amend(%s::text)", "22023", [document]).message_hint
    )


@pytest.mark.parametrize("function", ["amend", "apply", "plan", "resolve_permissions"])
def test_each_function_that_takes_the_file_warns(firm, function):
    call = "amend(%s::text)" if function == "amend" else f"{function}(time_permissions.preset('kimai'), %s::text)"
    document = """
        kimai:
            timesheet: {rules: {lockdown_period_start: '2020-01-01', lockdown_period_end: yesterday}}
            permissions: {roles: {ROLE_USER: ['!edit_own_timesheets']}}"""
    start, end, typo = warnings(firm, call, document)
    assert "lockdown_period_start" in start and "lockdown_period_end" in end and "kimai2_configuration" in end.hint
    assert "!edit_own_timesheets" in typo and '"!edit_own_timesheet"' in typo.hint


def test_lint_goes_on_naming_a_negation_that_removes_nothing(firm):
    firm.amend("kimai: {permissions: {roles: {ROLE_USER: ['!edit_own_timesheets']}}}")
    ((code, message),) = firm.session.rows(
        "SELECT code, message FROM time_permissions.lint() WHERE severity::text = 'warning'"
    )
    assert code == "idle_negation" and "!edit_own_timesheets" in message
