"""Property permissions, and the ways in which people might try to widen their own access."""

import pytest

from .firm import ABSENCES, APPROVED, FIRST_OPEN, PEOPLE, key, period

# Column: a new value, and who may give it to another user.
TERMS = {
    "department_uuid": ("sales", {"hr", "account"}),
    "is_absence_approval_required": (False, {"hr", "account"}),
    "hourly_rate": (99, {"hr"}),
    "deviating_booking_completion_date": ("2020-01-01", {"hr"}),
    "allow_deviating_booking_completion_date_until": ("2040-01-01", {"hr"}),
    "is_enabled": (False, {"hr", "account"}),
    "is_tenant_admin": (True, {"hr", "account"}),
}


def test_who_sees_an_hourly_rate(firm):
    def rates(user):
        return user.sql.column("SELECT hourly_rate FROM user_detail WHERE username = 'ann'")

    assert firm.who(lambda user: rates(user) == [50]) == {"ann", "hr", "billing"}
    assert firm.who(lambda user: rates(user) == [None]) == {"lead", "account", "base", "controller"}
    assert firm("lead").sql.column("SELECT username FROM user_detail WHERE hourly_rate > 0") == ["lead"]


def test_saving_a_record_keeps_its_hidden_rate(firm):
    assert firm("account").update("user_detail", "ann", lastname="New", hourly_rate=None) == 1
    assert firm.dba.get("user_detail", "ann", "hourly_rate") == 50


def test_a_billing_admin_sets_rates_where_they_can_write_the_record(firm):
    assert firm("billing", ["BillingAdmin", "AccountAdmin"]).may_update("user_detail", "ann", hourly_rate=99)


@pytest.mark.parametrize("column", TERMS)
def test_who_changes_the_terms_of_a_user(firm, column):
    value, writers = TERMS[column]
    assert firm.who(lambda user: user.may_update("user_detail", "ann", **{column: value})) == writers
    assert firm.who(lambda user: user.may_insert("user_detail", username="new", **{column: value})) == writers


@pytest.mark.parametrize("column", TERMS)
@pytest.mark.parametrize("name", ["ann", "hr", "account", "billing"])
@pytest.mark.parametrize("earlier_model", [False, True])
def test_nobody_changes_their_own_terms(firm, column, name, earlier_model):
    if earlier_model:
        firm.use_earlier_model()
    assert not firm(name).may_update("user_detail", name, **{column: TERMS[column][0]})


def test_a_user_can_always_save_their_own_record(firm):
    columns = ", ".join(TERMS)
    for name in PEOPLE:
        assert firm(name).update("user_detail", name, culture_info_uuid="english") == 1
        save_all = f"UPDATE user_detail SET ({columns}) = ({columns}) WHERE username = %s"
        assert firm(name).sql.run(save_all, [name]) == 1


@pytest.mark.parametrize("name", ["ann", "hr"])
@pytest.mark.parametrize(
    "statement",
    [
        """WITH gone AS (DELETE FROM user_detail WHERE user_detail_uuid = %(me)s RETURNING user_detail_uuid)
           INSERT INTO user_detail (user_detail_uuid, username) SELECT user_detail_uuid, 'again' FROM gone""",
        """WITH moved AS (UPDATE user_detail SET user_detail_uuid = gen_random_uuid()
                          WHERE user_detail_uuid = %(me)s RETURNING 1)
           INSERT INTO user_detail (user_detail_uuid, username) SELECT %(me)s, 'again' FROM moved""",
        """INSERT INTO user_detail (user_detail_uuid, username) VALUES (%(me)s, 'again')
           ON CONFLICT (user_detail_uuid) DO UPDATE SET is_absence_approval_required = false""",
        """MERGE INTO user_detail USING (SELECT 1) one ON user_detail_uuid = %(me)s
           WHEN MATCHED THEN UPDATE SET is_absence_approval_required = false""",
    ],
    ids=["replace", "rekey", "upsert", "merge"],
)
def test_nobody_gets_other_terms_by_a_detour(firm, name, statement):
    firm(name).sql.refused(statement, params={"me": key(name)})


def test_an_invoice_keeps_its_number(firm):
    billing = firm("billing")
    assert billing.may_update("invoice", "shop", invoice_number="S-1", invoice_is_sent=True)
    for number in ["S-2", "", None]:
        assert not billing.may_update("invoice", "shop", invoice_number=number)

    assert billing.update("invoice", "yard", invoice_number="") == 1
    assert billing.update("invoice", "yard", invoice_number="Y-1") == 1
    assert not billing.may_update("invoice", "yard", invoice_number="Y-2")


@pytest.mark.parametrize("table", ABSENCES)
@pytest.mark.parametrize("name", ["ann", "lead", "hr"])
def test_nobody_writes_their_own_approval(firm, table, name):
    for stamp in [{"approved_timestamp_utc": APPROVED}, {"approver_uuid": "peer"}, {"rejection_reason": "No"}]:
        assert not firm(name).may_update(table, name, **stamp)
        assert not firm(name).may_insert(table, **period(name, **stamp))


@pytest.mark.parametrize("table", ABSENCES)
def test_an_approval_holds_for_one_person_and_period(firm, table):
    assert not firm("ann").may_update(table, "ann approved", approved_timestamp_utc=None)
    hr = firm("hr")
    assert hr.may_update(table, "ann approved", end_time="2031-07-31")
    assert not hr.may_update(table, "ann approved", user_detail_uuid="hr")
    assert not hr.may_update(table, "hr approved", end_time="2031-07-31")
    assert not hr.may_update(table, "hr approved", begin_time=FIRST_OPEN)
    assert not hr.may_update(table, "ann", user_detail_uuid="hr", approved_timestamp_utc=APPROVED)
    assert hr.may_delete(table, "hr approved")


def test_an_approval_holds_for_one_kind_of_leave(firm):
    assert not firm("hr").may_update("vacation", "hr approved", special_leave=True)
    for user, name in [("hr", "hr"), ("hr", "ann approved"), ("free", "free approved")]:
        assert firm(user).may_update("vacation", name, special_leave=True)
    firm.use_earlier_model()
    assert not firm("ann").may_update("vacation", "ann approved", special_leave=True)


@pytest.mark.parametrize("table", ABSENCES)
def test_a_user_who_needs_no_approval_keeps_writing(firm, table):
    assert firm("free").may_update(table, "free approved", end_time="2031-07-31")
    assert firm("free").may_delete(table, "free approved")


@pytest.mark.parametrize("table", ["timesheet", *ABSENCES, "timesheet_template", "formatting_profile"])
def test_a_user_cannot_give_a_row_away(firm, table):
    assert not firm("ann").may_update(table, "ann", user_detail_uuid="bob")


def test_only_an_account_admin_gives_themselves_a_role(firm):
    def promotes_self(name):
        user, promotion = firm(name), {"user_detail_uuid": name, "user_role_uuid": "BillingAdmin"}
        inserts = user.may_insert("user_detail_role", **promotion)
        return inserts or user.may_update("user_detail_role", f"{name} as user", **promotion)

    assert set(filter(promotes_self, PEOPLE)) == {"account"}
    assert firm.who(lambda user: user.may_update("user_role", "DepartmentLead", code="Other")) == {"account"}
    assert firm.who(lambda user: user.may_delete("user_role", "BillingAdmin")) == {"account"}


def test_a_lead_cannot_appoint_themselves(firm):
    firm.grant("lead", "BaseDataAdmin")
    lead = firm("lead")
    assert not lead.may_insert("department_lead", user_detail_uuid="lead", department_uuid="sales")
    assert not lead.may_update("department_lead", "lead", department_uuid="sales")
    assert not lead.may_update("department_lead", "peer", user_detail_uuid="lead")
    assert not lead.may_update("user_detail", "sue", department_uuid="dev")
    assert lead.may_insert("department_lead", user_detail_uuid="bob", department_uuid="sales")
    assert lead.may_update("department_lead", "lead", user_detail_uuid="bob")


def test_a_manager_cannot_appoint_themselves(firm):
    firm.grant("manager", "BaseDataAdmin")
    manager = firm("manager")
    assert not manager.may_update("project", "yard", manager1_uuid="manager")
    assert not manager.may_update("project", "yard", manager2_uuid="manager")
    assert manager.may_update("project", "yard", manager1_uuid="bob")
    assert manager.may_update("project", "shop", manager1_uuid="deputy", manager2_uuid="manager")
    assert manager.may_insert("project", code="NEW", manager1_uuid="manager")
    manager.sql.refused(
        """WITH gone AS (DELETE FROM project WHERE code = 'YARD' RETURNING project_uuid)
           INSERT INTO project (project_uuid, code, manager1_uuid) SELECT project_uuid, 'MINE', %s FROM gone""",
        "23",
        [key("manager")],
    )


def test_a_temporary_table_does_not_stand_in_for_a_real_one(firm):
    firm("hr").sql.run(
        "CREATE TEMP TABLE user_role AS SELECT user_role_uuid, 'User' AS code FROM user_role WHERE code = 'Admin'"
    )
    firm("hr").insert("user_detail", "puppet", username="puppet")
    assert firm("puppet").sql.value("SELECT time_permissions.current_roles()") == ["User"]


def test_nobody_borrows_the_trigger_that_assigns_roles(firm):
    session = firm("ann").sql
    session.run("CREATE TEMP TABLE bait (user_detail_uuid uuid)")
    session.refused("CREATE TRIGGER t AFTER INSERT ON bait FOR EACH ROW EXECUTE FUNCTION public.assign_user_role()")


@pytest.fixture
def lax_keys(firm):
    """Existing tables: without the preset's trigger, and with NO ACTION in place of RESTRICT."""
    firm.dba.sql.run("DROP TRIGGER keep_in_use ON project")
    for table, name, definition in firm.dba.sql.rows(
        "SELECT conrelid::regclass::text, conname, pg_get_constraintdef(oid) FROM pg_constraint WHERE confdeltype = 'r'"
    ):
        firm.dba.sql.run(
            f"ALTER TABLE {table} DROP CONSTRAINT {name}, ADD {definition.replace('RESTRICT', 'NO ACTION')}"
        )
    return firm


FREEING_YARD = [
    "DELETE FROM project WHERE code = 'YARD'",
    "UPDATE project SET project_uuid = gen_random_uuid() WHERE code = 'YARD'",
]
TAKE_YARD = (
    f"INSERT INTO project (project_uuid, code, manager2_uuid) SELECT '{key('yard')}', 'MINE', '{key('manager')}'"
)
RENEW_ANN = f"INSERT INTO user_detail (user_detail_uuid, username) SELECT '{key('ann')}', 'ann'"


def test_a_manager_does_not_gain_a_project_by_taking_its_key(lax_keys):
    lax_keys.grant("manager", "BaseDataAdmin")
    manager = lax_keys("manager")
    assert manager.insert("project", "own", code="OWN", manager1_uuid="manager") == 1
    rekey = f"UPDATE project SET project_uuid = '{key('yard')}' FROM freed WHERE code = 'OWN'"
    for free in FREEING_YARD:
        for take in (f"{TAKE_YARD} FROM freed", rekey):
            manager.sql.refused(f"WITH freed AS ({free} RETURNING 1) {take}")
    assert manager.sees("invoice") == {"shop"}
    assert manager.may_run("INSERT INTO project (code, manager1_uuid) VALUES ('NEW', %s) RETURNING *", [key("manager")])
    assert manager.may_run("INSERT INTO project TABLE project ON CONFLICT (project_uuid) DO UPDATE SET closed = true")


def test_an_account_admin_does_not_clear_terms_by_replacing_a_user(lax_keys):
    account = lax_keys("account")
    account.sql.refused(
        f"WITH gone AS (DELETE FROM user_detail WHERE username = 'ann' RETURNING 1) {RENEW_ANN} FROM gone"
    )
    assert lax_keys.dba.get("user_detail", "ann", "hourly_rate") == 50
    assert account.may_insert("user_detail", username="new")
    assert lax_keys("hr").may_run(f"{RENEW_ANN} ON CONFLICT (user_detail_uuid) DO UPDATE SET lastname = 'New'")


@pytest.mark.parametrize(
    ("name", "free", "take"),
    [
        *(("manager", free, f"{TAKE_YARD}; RAISE 'saw %', (SELECT count(*) FROM invoice)") for free in FREEING_YARD),
        ("account", "DELETE FROM user_detail WHERE username = 'ann'", RENEW_ANN),
    ],
    ids=["deleted project", "rekeyed project", "user"],
)
def test_a_function_does_not_replace_a_row_in_mid_statement(firm, name, free, take):
    firm.grant("manager", "BaseDataAdmin")
    session = firm(name).sql
    session.run(f"CREATE FUNCTION pg_temp.take() RETURNS int LANGUAGE plpgsql AS $$ BEGIN {take}; RETURN 1; END $$")
    session.refused(f"WITH freed AS ({free} RETURNING 1) SELECT pg_temp.take() FROM freed", "23")


def test_an_unused_project_can_be_given_another_key_and_deleted(firm):
    base = firm("base")
    base.insert("project", "unused", code="UNUSED")
    assert base.update("project", "unused", project_uuid="other") == 1
    assert base.delete("project", "other") == 1
