"""The presets' triggers run no code of a role that may create objects in their schema."""

import pytest

from harness import REPOSITORY

PRESETS = sorted(folder.name for folder in (REPOSITORY / "sql/presets").iterdir())
LENA, GRETA = 3, "SELECT user_detail_uuid FROM user_detail WHERE firstname = 'Greta'"


def install(db, preset):
    db.admin.run("SELECT FROM time_permissions.install_preset(%s, sample_data => true)", [preset])
    db.admin.run(f"GRANT CREATE ON SCHEMA public TO {db.app_role}")


def make_failing(session, signature):
    session.run(f"CREATE FUNCTION public.{signature} LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END'")


@pytest.mark.parametrize("preset", PRESETS)
def test_no_function_has_the_presets_schema_on_its_path(preset):
    scripts = "".join(script.read_text("utf-8") for script in (REPOSITORY / "sql/presets" / preset).glob("*.sql"))
    assert scripts.count("CREATE FUNCTION") == scripts.count("SET search_path = pg_catalog, pg_temp") > 0


def test_time_cockpit_calls_no_function_that_a_user_has_made(db):
    install(db, "time_cockpit")
    greta = db.admin.value(GRETA)
    session = db.as_user(greta)
    make_failing(session, "to_jsonb(global_settings) RETURNS jsonb")
    insert = "INSERT INTO vacation (user_detail_uuid, begin_time, end_time) VALUES (%s, now(), now())"
    assert session.run(insert, [greta]) == 1


def test_project_acl_calls_no_function_that_a_user_has_made(db):
    install(db, "project_acl")
    lena = db.as_user(LENA)
    make_failing(lena, "format(text, regclass, text) RETURNS text")
    lena.run("CREATE FUNCTION public.may_change_reach(oid) RETURNS boolean RETURN true")
    assert lena.run("INSERT INTO project (name, parent_id) VALUES ('Checkout', 1)") == 1
    entry = "INSERT INTO project_permission (project_id, person_id, report, sub_projects) VALUES (1, %s, true, %s)"
    assert "only administrators" in lena.refused(entry, params=[LENA, True]).message_primary
    assert lena.run(entry, [LENA, False]) == 1
