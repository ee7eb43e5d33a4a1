use time_permissions::lang::ir::Kind;

use crate::firm::*;

fn expanded(functions: &str, when: &str) -> String {
    written(&passing(rule_with(&format!("functions: {{ {functions} }}"), when)).expr)
}

#[test]
fn a_function_is_its_body() {
    for (functions, call, meaning) in [
        ("'Over(A, B)': A > B", ":Over(Current.Hours, 8)", "Current.Hours > 8"),
        ("Billed(): Current.Billed", ":app_billed()", "Current.Billed"),
        ("Owner(T): T.UserDetail", ":Owner(Current).IsEnabled", "Current.UserDetail.IsEnabled"),
        ("Has(Name): \"'a' In Set(Name)\"", ":Has('CurrentUserRoles')", "'a' In Set('CurrentUserRoles')"),
        ("One(): 1, F(X): X + :One()", ":F(:F(2)) = 4", "2 + 1 + 1 = 4"),
        ("Today(): '#2030-01-01#'", "Current.Day = :Today()", "Current.Day = #2030-01-01#"),
        ("On(U In UserDetail): U.IsEnabled", ":On(Current.UserDetail)", "Current.UserDetail.IsEnabled"),
        (
            "On(U In UserDetail): U.IsEnabled",
            ":On(Environment.CurrentUser.UserDetailUuid)",
            "Environment.CurrentUser.IsEnabled",
        ),
    ] {
        assert_eq!(expanded(functions, call), written(&passing(rule(meaning)).expr), "{call}");
    }
}

#[test]
fn a_wrong_call_or_definition_is_refused() {
    for (functions, call, sqlstate, words) in [
        ("F(X): X", ":F()", "42883", "takes 1 argument, not 0"),
        ("F(): True", ":Round(1, 2, 3) = 1", "42883", "takes 1 or 2 arguments"),
        ("F(U In UserDetail): U.IsEnabled", ":F(Current.Project)", "42804", "never a row of user_detail"),
        ("F(U In UserDetail): U.IsEnabled", ":F(Current.Note)", "42804", "expected an integer"),
        ("F(X): X > 1", ":F('a')", "42804", "permission Read, in function F"),
        ("F(U In Nothing): U.Id", "True", "42P01", "function F"),
        ("F(U In UserDetail): U.Nmae", "True", "42703", "function F"),
        ("F(X): \"X + :Todey()\"", ":F(1) = :F(2)", "42883", "function F"),
        ("F(): T.Billed", "(From T In Timesheet Where :F() Select T) Contains Current", "42704", "unknown name \"T\""),
        ("'F(X, x)': X", "True", "22023", "two parameters"),
        ("F(1): True", "True", "42601", "is declared as"),
        ("F(): \":G()\", G(): \":F() Or :F()\"", ":G()", "42P19", "function F -> function G -> function F"),
        ("F(): True", ":Overtime(1, 2, 3, 4) > 0", "0A000", "Define it under functions"),
        ("F(): True", ":FriendlyName(Timesheet.Note) = ''", "0A000", "Define it under functions"),
        ("F(): True", ":IsFeatureFlagEnabled('a')", "42883", "Define it under functions"),
    ] {
        refused(rule_with(&format!("functions: {{ {functions} }}"), call), sqlstate, words);
    }
}

#[test]
fn a_sql_function_must_be_stable_and_fit() {
    let database = firm()
        .function("even(int) bool")
        .function("even(numeric) bool")
        .function("dice() bool volatile")
        .function("many() bool setof");
    let check = |function: &str, when: &str| {
        compile(
            &database,
            &format!("version: 1\nusers: UserDetail\nfunctions: {{ {function} }}\n{}", reading("Timesheet", when)),
        )
    };
    for argument in ["Current.Order", "Current.Hours"] {
        let policy = passing(check("Even(N): { function: public.even }", &format!(":Even({argument})")));
        let Kind::External { arguments, .. } = &policy.entities[0].permissions[0].when.expr.kind else { panic!() };
        assert!(matches!(arguments[0].kind, Kind::Column { .. }));
    }
    refused(check("F(N): { function: even }", ":F(Current.Day)"), "42804", "argument 1 of public.even");
    refused(check("F(): { function: even }", "True"), "42883", "does not take 0 arguments");
    refused(check("F(): { function: dice }", ":F()"), "22023", "is volatile");
    refused(check("F(): { function: many }", "True"), "42804", "returns a set");
    refused(check("F(): { function: nothing }", "True"), "42883", "does not exist");
}

fn with_projects(project: &str, when: &str) -> String {
    format!(
        "entities:\n  Timesheet: {{ permissions: {{ Read: {{ access: [read], when: \"{when}\" }} }} }}\n  Project: {project}"
    )
}

#[test]
fn calculated_properties_expand_on_any_row() {
    let project = "{ calculated: { Lead: Current.Manager1, LeadName: Current.Lead.Name } }";
    let policy = passing(policy(&with_projects(project, "Current.Project.LeadName = 'a'")));
    let meaning = passing(rule("Current.Project.Manager1.Name = 'a'"));
    assert_eq!(written(&policy.entities[0].permissions[0].when.expr), written(&meaning.expr));
    let circle = with_projects("{ calculated: { A: Current.B, B: Current.A } }", "True");
    refused(crate::firm::policy(&circle), "42P19", "calculated Project.A -> calculated Project.B");
}

#[test]
fn permissions_that_ask_each_other_in_a_circle_are_refused() {
    let project = |access: &str| {
        format!(
            "{{ permissions: {{ P: {{ access: [{access}], when: \"(From T In Current.Timesheets Where :HasPermission(T, 'Read') Select Count()) > 0\" }} }} }}"
        )
    };
    let asks = ":HasPermission(Current.Project, 'Read')";
    passing(policy(&with_projects(&project("update"), asks)));
    refused(
        policy(&with_projects(&project("read"), asks)),
        "42P19",
        "permission Timesheet.Read -> permission Project.P",
    );
    refused(rule(":HasPermission(Current, 'Update')"), "42P19", "depends on itself");
    refused(rule(":HasPermission(Current.Project, 'Raed')"), "22023", "Did you mean \"Read\"?");
    refused(rule(":HasPermission(1, 'Read')"), "42804", "expected a row");
}

#[test]
fn a_function_met_again_through_a_permission_is_no_cycle() {
    let project = "{ permissions: { P: { access: [read], when: \":Sees(Current.Customer)\" } } }";
    let functions = "functions: { Sees(Row): \":HasPermission(Row, 'Read')\" }";
    passing(policy(&format!("{functions}\n{}", with_projects(project, ":Sees(Current.Project)"))));
}
