use crate::*;

fn changes(old: &[&str], new: &[&str]) -> Vec<String> {
    let changes = merge(new).changes_from(&merge(old));
    changes.iter().map(|it| format!("{} {} {}", it.change, it.kind, it.object)).collect()
}

#[test]
fn each_kind_of_change() {
    let overlay = "
time_zone: UTC
settings: null
sets: {MyUnits: {arguments: [':Now()']}}
functions: {Cutoff(V In UserDetail): U.CompletionDate}
entities:
  Balance: {key: Year}
  Timesheet: {permissions: {WriteOwn: {restrictive: false}}, actions: {Approve: null}}
  Task: {permissions: {Read: {access: read, when: True}}}
actions: {Close: {when: False}}
role_permissions: {roles: {ROLE_USER: [print]}, overrides: null}
";
    let expected = [
        "changed setting time_zone",
        "changed set MyUnits",
        "changed function Cutoff",
        "changed entity Balance",
        "changed permission Timesheet.WriteOwn",
        "removed action Timesheet.Approve",
        "added entity Task",
        "added permission Task.Read",
        "added action Close",
        "changed role_permissions roles.ROLE_USER",
        "removed role_permissions overrides",
        "removed setting settings",
    ];
    assert_eq!(changes(&[EVERY_KEY], &[EVERY_KEY, overlay]), expected);
}

#[test]
fn layout_is_no_change() {
    let relaid = permission("when: >\n  Current.A\n  Or Current.B\nACCESS: Read  # why not");
    assert_eq!(changes(&[&condition("Current.A Or Current.B")], &[&relaid]), [""; 0]);
    assert_eq!(changes(&[EVERY_KEY], &[EVERY_KEY, EVERY_KEY]), [""; 0]);
}

#[test]
fn the_inside_of_a_literal_is_a_change() {
    for new in ["Current.A = 'a  b'", "Current.A = 'A b'"] {
        let found = changes(&[&condition("Current.A = 'a b'")], &[&condition(new)]);
        assert_eq!(found, ["changed permission Timesheet.Own"]);
    }
}

#[test]
fn an_empty_list_of_exceptions_is_a_change() {
    let found = changes(&[&condition("True")], &[&condition("True\nproperties_except: []")]);
    assert_eq!(found, ["changed permission Timesheet.Own"]);
}
