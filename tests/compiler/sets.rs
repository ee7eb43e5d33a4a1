use time_permissions::lang::catalog::Type;
use time_permissions::lang::ir::{Argument, Input, Kind, SetSource};

use crate::firm::*;

#[test]
fn every_form_of_select_defines_a_set() {
    for (select, reference) in [
        ("T.Project", "'S'"),
        ("Distinct T.Project", "'APP_S'"),
        ("New With { T.Project }", "'s', 'Project'"),
        ("New With { T.Note, .P = T.Project.ProjectUuid }", "'S', 'USR_P'"),
        ("New With { T.Project, .N = Count() }", "'S', \"Project\""),
    ] {
        let set = format!("  S: 'From T In Timesheet Where T.Project In Set(\"MyProjects\") Select {select}'");
        let condition = passing(rule_with(&set, &format!("Current.Project Not In Set({reference})"))).expr;
        let Kind::InSet { set, .. } = &condition.kind.operands()[0].kind else { panic!() };
        assert_eq!((&set.ty, set.footprint.mentions_user), (&Type::BigInt, true), "{select}");
    }
}

#[test]
fn a_wrong_set_is_refused() {
    let wide = "  S: From P In Project Select New With { P.Id, P.Name }";
    for (sets, when, sqlstate, words) in [
        ("", "1 In Set('MyProject')", "42704", "Did you mean \"MyProjects\"?"),
        (wide, "1 In Set('S')", "42702", "Its columns are Id, Name"),
        (wide, "1 In Set('S', 'Nme')", "42703", "Did you mean \"Name\"?"),
        (wide, "1 In Set('S', 'Name')", "42804", "does not go with"),
        ("", "1 In Set(Current.Note)", "42601", "write Set('Name')"),
        ("", "Current.Note Contains 'a'", "42804", "Like"),
        ("", "1 In (From P In Project Select New With { P.Id, P.Name })", "42804", "one column"),
        ("  S: From P In Project Where P = Current Select P", "True", "42704", "no Current row"),
        ("  S: From P In Project Where P.Id = @Id Select P", "True", "42704", "Parameters are for queries"),
        ("  S: From P In Project Where P In Set('S') Select P", "1 In Set('S')", "42P19", "set S -> set S"),
        ("  S: { sql: SELECT id FROM project, arguments: [Set('S')] }", "True", "42P19", "set S -> set S"),
        ("  S: { sql: SELECT nothing FROM project }", "True", "42703", "set S, line 9"),
        ("  CurrentUserPermissions: From P In Project Select P.Name", "True", "22023", "cannot be defined"),
    ] {
        refused(rule_with(sets, when), sqlstate, words);
    }
}

#[test]
fn an_inline_set_may_depend_on_the_row() {
    let closed = |when| {
        let Kind::InSet { set, .. } = &passing(rule(when)).expr.kind else { panic!() };
        set.footprint.variables.is_empty()
    };
    assert!(closed("(From P In Project Select P.Name) Contains Current.Note"));
    assert!(!closed("Current.Note In (From P In Project Where P = Current.Project Select P.Name)"));
}

#[test]
fn a_sql_set_takes_the_user_and_its_arguments() {
    let set = "  S: { sql: 'SELECT name, id FROM project', arguments: [':Today()', Set('CurrentUserRoles')] }";
    let condition = passing(rule_with(set, "Current.Project In Set('S', 'Id')")).expr;
    let Kind::InSet { set, .. } = &condition.kind else { panic!() };
    let SetSource::Sql { column: 1, arguments, .. } = &set.source else { panic!() };
    let [Argument::Value(user), Argument::Value(today), Argument::Array(roles)] = &arguments[..] else { panic!() };
    assert_eq!([&user.kind, &today.kind], [&Kind::Input(Input::UserKey(0)), &Kind::Input(Input::Today)]);
    assert!(matches!(roles.source, SetSource::Roles(Some(_))));
}

#[test]
fn the_roles_and_the_permissions_always_exist() {
    let when = "'a' In Set('CurrentUserRoles', 'Code') Or 'b' In Set('CurrentUserPermissions')";
    let policy = passing(compile(&firm(), &format!("version: 1\nusers: UserDetail\n{}", reading("Timesheet", when))));
    assert_eq!(policy.roles.source, SetSource::Roles(None));
    assert!(matches!(&policy.permissions.source, SetSource::Permissions { grants, .. } if grants.entries.is_empty()));
}

#[test]
fn no_column_of_the_roles_escapes_the_roles_setting() {
    let roles = "sets: { CurrentUserRoles: 'From R In UserDetailRole Select New With { R.ValidTo, R.UserRole.Code }' }";
    let check =
        |when| compile(&firm(), &format!("version: 1\nusers: UserDetail\n{roles}\n{}", reading("Timesheet", when)));
    passing(check("'a' In Set('CurrentUserRoles')"));
    refused(check("Current.Day In Set('CurrentUserRoles', 'ValidTo')"), "42703", "Its columns are Code");
}

#[test]
fn a_set_is_used_when_a_permission_needs_it_at_any_remove() {
    let sets = "  Through: From T In Timesheet Where T.Project In Set('MyProjects') Select T
  Idle: From P In Project Select P
functions: { Idle(P): \"P In Set('Idle')\", Used(): \"Current In Set('Through')\" }";
    let policy = passing(policy(&format!("{sets}\n{}", reading("Timesheet", ":Used()"))));
    let used: Vec<&str> = policy.sets.iter().filter(|set| set.used).map(|set| set.name.as_str()).collect();
    assert_eq!(used, ["MyProjects", "Through"]);
}
