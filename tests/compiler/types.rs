use time_permissions::lang::ir::Kind;

use crate::firm::*;

#[test]
fn values_that_do_not_fit_are_refused() {
    for (written, words) in [
        ("Current.Hours", "expected a condition"),
        ("Current.Note And True", "expected a condition"),
        ("Current.Hours = 'a'", "a number does not go with text"),
        ("Current.Billed = 1", "a boolean does not go with an integer"),
        ("Current.Day In (#2030-01-01#, 1)", "a date does not go with an integer"),
        ("Current.Day < Current.At", "a time of day"),
        ("Current.Day + 1 > :Today()", ":AddDays"),
        ("Current.Day = #2030-02-30#", "is not a date"),
        ("Current.Day = #30-01-01#", "is not a date"),
        ("Current.Project.Customer = 'x'", "is not a uuid"),
        ("Current.Project.Customer = {0a-1b}", "is not a uuid"),
        ("Current.State = 'opne'", "Did you mean \"open\"?"),
        ("Current.Extra = Current.Extra", "cannot be compared"),
        ("Current.Hours Like '1%'", "expected text"),
        (":Iif(True, 1, 'a') = 1", "does not go with"),
        (":Year(Current.Note) = 1", "expected a date"),
        ("Current.Project = Environment.CurrentUser", "a row of project is never a row of user_detail"),
        ("Current.UserDetail In Set('MyProjects')", "never a row of project"),
        ("Set('MyProjects') = 1", "a set is not a value"),
    ] {
        refused(rule(written), "42804", words);
    }
}

#[test]
fn a_string_takes_the_type_beside_it() {
    let uuid = "0a1b2c3d-0000-4000-8000-00000000ABCD";
    same(&format!("Current.Project.Customer = '{uuid}'"), &format!("Current.Project.Customer = {{{uuid}}}"));
    same("Current.Day >= '2031-03-09'", "Current.Day >= #2031-03-09#");
    same("Current.Day = '2031-03-09T17:05:00'", "Current.Day = #2031-03-09 17:05#");
    passing(rule("Current.State In ('open', Null) And 'closed' In (Null, Current.State)"));
}

#[test]
fn equal_to_null_is_a_test_for_null() {
    for written in ["Current.Extra = Null", "Null = Current.Project", "Current.Project.Customer = (Null)"] {
        assert!(matches!(passing(rule(written)).expr.kind, Kind::IsNull(_)), "{written}");
    }
    same("Current.Note <> Null", "Not Current.Note = Null");
}

#[test]
fn a_row_is_its_key() {
    let meaning = "Current.UserDetailId = Environment.CurrentUser.Id";
    same("Current.UserDetail = Environment.CurrentUser", meaning);
    same("Current.UserDetail.UserDetailUuid = :ObjectUuid(Environment.CurrentUser)", meaning);
}

#[test]
fn the_value_is_converted_and_not_the_column() {
    for written in [
        "Current.Created > #2031-03-09#",
        "Current.Created > Environment.GlobalSettings.Cutoff",
        "Current.BeginTime > :Now()",
        "Current.BeginTime > :Today()",
        "Current.Day > :Now()",
        "Current.Weight > 1.5",
        "Current.Order = 5000000000",
        "Current.UserDetail.Login = 'Ann'",
    ] {
        let condition = passing(rule(written)).expr;
        assert!(matches!(condition.kind.operands()[0].kind, Kind::Column { .. }), "{written}");
    }
}
