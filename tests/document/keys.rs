use time_permissions::lang::document::model::{Access, FunctionDefinition, MemberDefinition, Refusals, SetDefinition};

use crate::*;

fn text(text: &Option<Text>) -> &str {
    text.as_ref().unwrap().as_str()
}

#[test]
fn every_key_reaches_the_model() {
    let policy = document(&[EVERY_KEY]);
    assert_eq!(strings(&policy.schemas), ["public", "hr"]);
    assert_eq!(text(&policy.time_zone), "Europe/Vienna");
    assert_eq!(text(&policy.users), "UserDetail");
    assert_eq!(text(&policy.user_enabled), "Current.IsEnabled = True");
    assert_eq!(text(&policy.settings), "GlobalSettings");
    assert_eq!(policy.refusals, Refusals::Skip);
    assert_eq!(strings(&policy.trusted_views), ["reports.totals"]);

    assert_eq!(names(&policy.sets), ["CurrentUserRoles", "MyUnits"]);
    assert!(
        matches!(&policy.sets[0].value, SetDefinition::Tcql(it) if it.as_str().ends_with("Uuid Select A.UserRole.Code\n"))
    );
    let SetDefinition::Sql { sql, arguments } = &policy.sets[1].value else { panic!() };
    assert!(sql.as_str().starts_with("SELECT unit_id"));
    assert_eq!(strings(arguments), [":Today()"]);

    assert_eq!(names(&policy.functions), ["Cutoff(U In UserDetail)", "LockdownEnd()"]);
    assert!(matches!(&policy.functions[0].value, FunctionDefinition::Tcql(it) if it.as_str() == "U.CompletionDate"));
    assert!(matches!(&policy.functions[1].value, FunctionDefinition::Sql(it) if it.as_str() == "public.lockdown_end"));

    let (balance, timesheet) = (&policy.entities[0].value, &policy.entities[1].value);
    assert!(!balance.protected && timesheet.protected);
    assert!(balance.optional && !timesheet.optional);
    assert_eq!(strings(&balance.key), ["Year", "Owner"]);
    assert_eq!(text(&timesheet.table), "public.time_entries");
    assert!(matches!(&timesheet.members[0].value, MemberDefinition::Name(it) if it.as_str() == "created_by"));
    let MemberDefinition::Relation { column, entity } = &timesheet.members[1].value else { panic!() };
    assert_eq!((column.as_str(), entity.as_str()), ("approver_id", "UserDetail"));
    assert_eq!(timesheet.calculated[0].value.as_str(), ":Date(Current.BeginTime)");
    assert_eq!(timesheet.open, [Access::Read]);

    let own = &timesheet.permissions[0].value;
    assert_eq!(own.access, Access::WRITE);
    assert!(own.when.as_str().starts_with("Current.Owner = "));
    assert_eq!(text(&own.check), "Current.Day >= #2031-01-01#");
    assert_eq!(own.message.as_deref(), Some("Die Periode ist für Änderungen geschlossen."));
    assert_eq!(own.description.as_deref(), Some("People keep their own times."));
    assert_eq!(text(&own.disabled_when), "Environment.GlobalSettings.ReadOnly");
    assert!(own.restrictive);
    assert_eq!(strings(&own.properties), ["HourlyRate"]);

    let approve = &timesheet.actions[0].value;
    assert!(approve.when.as_str().starts_with("Current.Approver = "));
    assert_eq!(text(&approve.function), "public.approve_timesheet");
    assert_eq!(approve.message.as_deref(), Some("Only the approver may approve."));
    assert_eq!(approve.description.as_deref(), Some("Closes a timesheet."));
    assert_eq!(names(&policy.actions), ["Impersonate"]);

    let named = policy.role_permissions.unwrap();
    let grants: Vec<_> =
        named.grants.entries.iter().map(|it| (&*it.role, &*it.permission, it.held, it.always)).collect();
    let expected = [
        ("ROLE_OWNER", "grant", true, true),
        ("ROLE_USER", "book", true, false),
        ("ROLE_USER", "cancel", false, false),
    ];
    assert_eq!(grants, expected);
    assert!(text(&named.overrides).starts_with("From O In RoleOverride"));
}

#[test]
fn defaults() {
    let policy = document(&[&condition("True")]);
    assert_eq!(policy.refusals, Refusals::Error);
    assert!(policy.role_permissions.is_none() && policy.schemas.is_empty());
    let entity = &policy.entities[0].value;
    assert!(entity.protected && entity.open.is_empty() && !entity.permissions[0].value.restrictive);
    assert!(document(&["entities: {Secret: {}}"]).entities[0].value.protected);
}

#[test]
fn fixed_words_in_any_case_and_one_value_for_a_list() {
    let policy =
        document(&[&permission("Access: [Delete, WRITE, read]\nWHEN: True\nrestrictive: TRUE\nproperties: A")]);
    let own = &policy.entities[0].value.permissions[0].value;
    assert_eq!(own.access, Access::ALL);
    assert!(own.restrictive);
    assert_eq!(strings(&own.properties), ["A"]);
}

#[test]
fn an_insert_may_have_only_a_check() {
    assert_eq!(when(&permission("access: insert\ncheck: Current.Mine")).as_str(), "Current.Mine");
    refused(&permission("access: write\ncheck: Current.Mine"), &["\"when\" is missing"]);
}

#[test]
fn all_properties_but_some() {
    let except =
        |lines: &str| document(&[&condition(lines)]).entities[0].value.permissions[0].value.properties_except.clone();
    assert!(except("True").is_none());
    assert!(except("True\nproperties_except: []").unwrap().is_empty());
    assert_eq!(strings(&except("True\nproperties_except: [A, B]").unwrap()), ["A", "B"]);
    refused(&condition("True\nproperties: A\nproperties_except: B"), &["cannot stand beside"]);
    refused(&condition("True\noptional: true"), &["the list of them is missing"]);
    refused(&permission("access: delete\nwhen: True\nproperties_except: []"), &["a property cannot be deleted"]);
}

#[test]
fn a_policy_states_its_version() {
    for text in ["users: U", "# nothing\n", "kimai: {permissions: {}}"] {
        let mistakes = Tree::read(text, None).unwrap().document().unwrap_err();
        assert_eq!(mistakes[0].message, "the policy has no \"version\"");
    }
    refused("version: 2", &["no version \"2\""]);
}

#[test]
fn unknown_keys() {
    refused("entites: {}", &["unknown key \"entites\"", "did you mean \"entities\"?"]);
    refused("entites: null", &["unknown key \"entites\""]);
    refused("sets: {S: {sql: x, args: [a]}}", &["set S", "unknown key \"args\""]);
    refused("functions: {F(): {function: f, colour: red}}", &["function F", "the keys here are function"]);
    refused("entities: {T: {members: {M: {column: c, entity: E, via: x}}}}", &["entity T, member M", "\"via\""]);
    refused("actions: {Go: {when: True, access: read}}", &["action Go", "unknown key \"access\""]);
    refused("role_permissions: {map: {}}", &["did you mean \"maps\"?"]);
    let text = condition("True\nrestrictiv: true");
    let mistake = refused(&text, &["entity Timesheet, permission Own, line 7", "did you mean \"restrictive\"?"]);
    assert_eq!(mistake.problem.sqlstate(), "22023");
}

#[test]
fn repeated_keys() {
    refused("users: A\nusers: B", &["line 2", "\"users\" is repeated", "also on line 1"]);
    refused("users: A\n'Users': B", &["is repeated"]);
    refused(&condition("False\nwhen: True"), &["permission Own", "\"when\" is repeated"]);
    refused("entities: {Task: {}, TASK: {}}", &["\"TASK\" is repeated"]);
    refused("functions:\n  F(A): A\n  F(A, B): B", &["is repeated"]);
    refused(r#"{"users": "A", "users": "B"}"#, &["is repeated"]);
    refused("users: null\nusers: B", &["is repeated"]);
}

#[test]
fn empty_values() {
    refused("users:\nsettings: S", &["line 1", "\"users\" has no value", "write null"]);
    refused("entities:\n  Timesheet:\n  permissions: {}", &["line 2", "\"Timesheet\" has no value"]);
    refused(&condition(""), &["\"when\" has no value"]);
    refused(&condition("# to be decided"), &["\"when\" has no value"]);
    refused(&condition("''"), &["\"when\" has an empty value"]);
    refused(&condition(">\nmessage: No"), &["\"when\" has an empty value"]);
    refused(&condition("null"), &["\"when\" is missing"]);
    refused(&condition("True\nproperties: []"), &["\"properties\" is an empty list"]);
    refused(&permission("access: []\nwhen: True"), &["\"access\" is an empty list"]);
    refused("schemas: [a, null]", &["an entry of a list is empty"]);
    refused("schemas:\n  - a\n  -\n", &["an entry of a list is empty"]);
}

#[test]
fn values_of_the_wrong_form() {
    refused("policy.yaml", &["a document is a mapping", "not its name"]);
    refused("refusals: ignore", &["the values are error, skip"]);
    refused("users: [A]", &["takes one value"]);
    refused("entities:\n  - Timesheet", &["must be a mapping", "no dash"]);
    refused("entities:\n  - Timesheet: {}", &["line 2", "no dash"]);
    refused("entities: {T: {protected: no}}", &["cannot be \"no\""]);
    refused("entities: {T: {protected: false, open: read}}", &["has no effect"]);
    refused("sets: {S: {arguments: [a]}}", &["\"sql\" is missing"]);
    refused("entities: {T: {members: {M: {column: c}}}}", &["\"entity\" is missing"]);
    refused(&permission("when: True"), &["\"access\" is missing"]);
    refused(&permission("access: [raed]\nwhen: True"), &["did you mean \"read\"?"]);
    refused(&condition("True\ncheck: True"), &["neither inserts nor updates"]);
    refused(&permission("access: delete\nwhen: True\nproperties: A"), &["a property cannot be deleted"]);
    refused("users: A\n---\nusers: B", &["line 3", "more than one YAML document"]);
}

#[test]
fn all_mistakes_are_listed_in_order() {
    let found = mistakes(&["refusals: never\nusers:\nentities:\n  T: {tabel: t}\n  T: {}\nschema: a"]);
    let lines: Vec<_> = found.iter().map(|mistake| mistake.location.as_ref().unwrap().line).collect();
    assert_eq!(lines, [1, 2, 4, 5, 6]);
}

#[test]
fn aliases_and_merge_keys() {
    let policy = document(&["
entities:
  A:
    permissions:
      Own: &own {access: read, when: Current.Mine}
  B:
    permissions:
      Own: *own
      Edit: {access: update, <<: [*own, {when: 'False', message: No}]}
"]);
    let permissions = &policy.entities[1].value.permissions;
    assert_eq!(permissions[0].value.when.as_str(), "Current.Mine");
    let edit = &permissions[1].value;
    assert_eq!((&*edit.access, edit.when.as_str()), (&[Access::Update][..], "Current.Mine"));
    assert_eq!(edit.message.as_deref(), Some("No"));
    refused("<<: a", &["\"<<\" takes a mapping"]);
    refused("entities: &all {A: *all}", &["inside the value that it repeats"]);
}
