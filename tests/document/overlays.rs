use time_permissions::lang::document::model::Access;

use crate::*;

#[test]
fn mappings_merge_and_the_rest_is_replaced() {
    let policy = document(&[
        EVERY_KEY,
        "
schemas: [crm]
entities:
  Timesheet: {permissions: {WriteOwn: {access: [update], message: Closed.}, Read: {access: read, when: True}}}
  Task: {}
",
    ]);
    assert_eq!(strings(&policy.schemas), ["crm"]);
    assert_eq!(names(&policy.entities), ["Balance", "Timesheet", "Task"]);
    let permissions = &policy.entities[1].value.permissions;
    assert_eq!(names(permissions), ["WriteOwn", "Read"]);
    let own = &permissions[0].value;
    assert_eq!((&*own.access, own.message.as_deref()), (&[Access::Update][..], Some("Closed.")));
    assert!(own.restrictive && own.when.as_str().starts_with("Current.Owner"));
}

#[test]
fn only_a_written_null_removes() {
    for null in ["null", "~", "NULL"] {
        let overlay = format!("settings: {null}\nentities: {{Balance: {null}, Absent: {null}}}");
        let policy = document(&[EVERY_KEY, &overlay]);
        assert!(policy.settings.is_none());
        assert_eq!(names(&policy.entities), ["Timesheet"]);
        assert!(!merge(&[EVERY_KEY, &overlay]).to_yaml().contains("Absent"));
    }
    assert_eq!(mistakes(&[EVERY_KEY, "entities:\n  Balance:\n"])[0].message, "\"Balance\" has no value");
    assert_eq!(merge(&[EVERY_KEY, "settings: 'null'"]).get(&["settings"]), Some("null"));
    for nothing in ["# a comment", "{}", "entities: {}", "---\n"] {
        assert_eq!(merge(&[EVERY_KEY, nothing]).to_yaml(), merge(&[EVERY_KEY]).to_yaml());
    }
}

#[test]
fn a_removed_entry_comes_back_without_its_old_keys() {
    let policy = document(&[EVERY_KEY, "entities: {Balance: null}", "entities: {Balance: {open: read}}"]);
    let balance = &policy.entities[1].value;
    assert!(balance.protected && balance.key.is_empty());
}

#[test]
fn a_later_document_hides_no_slip_of_an_earlier_one() {
    assert!(mistakes(&["users:", "users: U"])[0].message.contains("has no value"));
    assert!(mistakes(&["user: U", "user: null"])[0].message.contains("unknown key"));
    let overlay = "entities: {Timesheet: {permissions: {WriteOwn: {when: null}}}}";
    assert_eq!(mistakes(&[EVERY_KEY, overlay])[0].message, "\"when\" is missing");
}

#[test]
fn names_match_as_they_do_elsewhere() {
    let policy = document(&[EVERY_KEY, "entities: {APP_time_sheet: {permissions: {APP_WriteOwn: null}}}"]);
    assert_eq!(names(&policy.entities), ["Balance", "Timesheet"]);
    assert!(policy.entities[1].value.permissions.is_empty());

    let both = "entities: {APP_Task: {}, USR_Task: {}}";
    assert_eq!(names(&document(&[both, "entities: {usr_task: null}"]).entities), ["APP_Task"]);
    let ambiguous = mistakes(&[both, "entities: {Task: null}"]).remove(0);
    assert_eq!(ambiguous.message, "\"Task\" matches both \"APP_Task\" and \"USR_Task\"");
    assert!(mistakes(&["entities: {Task: {}}", both])[0].message.contains("the second key that matches \"Task\""));
}

#[test]
fn a_function_is_replaced_with_its_parameters() {
    let policy = document(&[EVERY_KEY, "functions:\n  Cutoff(A, B): A\n  LockdownEnd: null"]);
    assert_eq!(names(&policy.functions), ["Cutoff(A, B)"]);
}

#[test]
fn a_mistake_names_its_document() {
    let mut tree = Tree::read(EVERY_KEY, Some("document 1")).unwrap();
    tree.overlay(Tree::read("\nrefusals: never", Some("document 2")).unwrap());
    assert!(tree.document().unwrap_err()[0].headline().starts_with("line 2 of document 2: "));
}

#[test]
fn paths() {
    let mut tree = merge(&[EVERY_KEY, "settings: null"]);
    assert_eq!(tree.get(&["entities", "app_timesheet", "table"]), Some("public.time_entries"));
    assert!(tree.contains(&["entities", "Balance"]) && tree.get(&["entities", "Balance"]).is_none());
    assert!(!tree.contains(&["settings"]) && !tree.contains(&["users", "inner"]));
    tree.set(&["entities", "timesheet", "members", "Owner"], "owner_id");
    tree.set(&["entities", "Task", "table"], "\"odd: #name\"");
    let again = merge(&[&tree.to_yaml()]);
    assert_eq!(again.get(&["entities", "Timesheet", "members", "Owner"]), Some("owner_id"));
    assert_eq!(again.get(&["entities", "Task", "table"]), Some("\"odd: #name\""));
}
