use serde_json::json;

use crate::firm::*;

fn names(text: &str) -> Vec<String> {
    passing(query(text)).columns.into_iter().map(|(name, _)| name).collect()
}

#[test]
fn columns_are_named_as_written() {
    assert_eq!(names("From R In UserRole.Include('*') Select R"), ["id", "code"]);
    assert_eq!(names("From T In Timesheet Select T.Project.Name"), ["Name"]);
    assert_eq!(names("From T In Timesheet Select 1 + 1"), ["Value"]);
    assert_eq!(
        names("From T In Timesheet Select New Timesheet With { T.Order, .N = Count(), Sum(T.Hours) }"),
        ["Order", "N", "Sum"]
    );
}

#[test]
fn paging_takes_the_smaller_count() {
    let select = passing(query_with("", "From T In Timesheet Skip @s Take 5 Select Top (3) T", json!({ "S": 2 })));
    assert_eq!((select.skip, select.take), (Some(2), Some(3)));
}

#[test]
fn a_nested_query_breaks_ties_by_the_key() {
    let select =
        passing(query("From P In Project Select (From T In P.Timesheets Order By T.Day Desc Select Top 1 T.Note)"));
    assert!(sql(&select).contains("ORDER BY t2.day::date DESC, t2.id::integer LIMIT 1"), "{}", sql(&select));
}

#[test]
fn back_references_lead_to_the_outer_row() {
    let count = |source: &str| query(&format!("From U In UserDetail Select (From X In {source} Select Count())"));
    for (source, tie) in [
        ("U.Timesheets", "t2.user_detail_id = t1.id"),
        ("U.ProjectsAsManager2", "t2.manager2 = t1.id"),
        ("U.project_manager1_fkey.Timesheets", "t3.manager1 = t1.id"),
        ("U.Department.UserDetails", "t2.department_id = t1.department_id"),
    ] {
        let sql = sql(&passing(count(source)));
        assert!(sql.contains(tie), "{sql}");
    }
    refused(count("U.Projects"), "42702", "ProjectsAsManager1 and ProjectsAsManager2");
    refused(count("U.Timeshets"), "42703", "Did you mean \"Timesheets\"?");
}

#[test]
fn a_back_reference_goes_by_each_name_of_its_relation() {
    let members =
        "entities: { Project: { members: { Deputy: manager2, Second: { column: manager2, entity: UserDetail } } } }";
    for relation in ["Manager2", "Deputy", "Second"] {
        let text = format!("From U In UserDetail Select (From X In U.ProjectsAs{relation} Select Count())");
        let sql = sql(&passing(query_with(members, &text, json!({}))));
        assert!(sql.contains("t2.manager2 = t1.id"), "{sql}");
    }
}

#[test]
fn parameters_become_literals() {
    let parameters = json!({ "Day": "2031-03-09", "@ids": [1, 2], "None": null, "Note": "'; --", "Big": 1e21 });
    let filter = "T.Day = @Day And T In @Ids And T.Hours <> @None And T.Note = @Note And T.Hours < @Big";
    let meant = "T.Day = #2031-03-09# And T In (1, 2) And T.Hours <> Null And T.Note = '''; --' And T.Hours < 1000000000000000000000";
    let text = |filter| format!("From T In Timesheet Where {filter} Select T");
    assert_eq!(passing(query_with("", &text(filter), parameters.clone())), passing(query(&text(meant))));
    refused(query_with("", &text("T.Day = @Dey"), parameters.clone()), "42704", "Did you mean \"Day\"?");
    refused(query_with("", &text("T.Id = @Ids"), parameters), "42804", "x In @List");
}

#[test]
fn what_postgresql_would_reject_is_refused_first() {
    for (rest, sqlstate, words) in [
        ("Where Count() > 1 Select T", "22023", "not allowed here"),
        ("Select Sum(Max(T.Hours))", "22023", "not allowed here"),
        ("Select Sum(T.Note)", "42804", "expected a number"),
        ("Select Sum()", "42883", "takes 1 argument"),
        ("Select Sum(T.Hours) + T.Order", "42804", "mixes an aggregate"),
        ("Select (From P In Project Select Max(T.Hours))", "22023", "its own query"),
        ("Order By T.Day Select Count()", "22023", "only by its own columns"),
        ("Order By T.Day Select Distinct T.Note", "22023", "only by its own columns"),
        ("Order By T.Extra Select T", "42804", "cannot be compared"),
        ("Select Distinct T", "42804", "cannot be compared"),
        ("Select (From P In Project Select P.Name)", "42804", "at most one row"),
        ("Select New With { T.Project.Name, T.UserDetail.Name }", "42702", "two columns"),
        ("Select New With { T.Hours + 1 }", "42601", "needs a name"),
        ("Take 1.5 Select T", "22023", "whole number"),
        ("Group By T.Day Select T", "42601", "There is no Group By"),
    ] {
        refused(query(&format!("From T In Timesheet {rest}")), sqlstate, words);
    }
}

#[test]
fn a_mistake_in_a_query_does_not_quote_the_policy() {
    let mistakes = query_with("functions: { F(X): X > 424242 }", "From T In Timesheet Select :F(T.Note)", json!({}));
    let text = shown(&mistakes.unwrap_err());
    assert!(text.contains(":F(T.Note)") && !text.contains("424242"), "{text}");
}

#[test]
fn only_a_calculation_that_could_hide_a_hidden_value_asks_about_it() {
    let entities = "entities: {Timesheet: {
        calculated: {Twice: Current.Hours * 2, Fallback: ':Iif(Current.Hours = Null, 8, Current.Hours)',
                     Nested: Current.Fallback + Current.Fallback, Unmasked: Current.Note = Null},
        permissions: {Mask: {access: read, properties: [Hours], when: False}}}}";
    for (member, questions) in [("Hours", 0), ("Twice", 0), ("Unmasked", 0), ("Fallback", 1), ("Nested", 1)] {
        let select = passing(query_with(entities, &format!("From T In Timesheet Select T.{member}"), json!({})));
        assert_eq!(sql(&select).matches("can(").count(), questions, "{member}");
    }
    let in_rule = entities.replace("when: False", "when: Current.Nested > 1");
    assert!(!written(&passing(policy(&in_rule)).entities[0].permissions[0].when.expr).contains("can("));
}

#[test]
fn an_include_with_a_condition_belongs_to_a_callers_outermost_query() {
    let included = "From U In UserDetail.Include(T, Timesheets, U.T.Billed)";
    assert!(sql(&passing(query(&format!("{included} Select U.T.Hours")))).contains("LEFT JOIN public.timesheet"));
    refused(rule(&format!("({included} Select Count()) > 0")), "0A000", "nested query");
    refused(query(&format!("From P In Project Select ({included} Select Count())")), "0A000", "nested query");
    refused(query(&format!("{included}.Include(t, Timesheets, True) Select U")), "42702", "two includes");
    refused(query("From U In UserDetail.Include(T, Timeshets, True) Select U.T.Hours"), "42703", "Timesheets");
    refused(query(&format!("{included} Select Count() + U.T.Hours")), "42804", "mixes an aggregate");
    let nested = (0..40).fold("True".to_owned(), |inner, _| format!("(From U In A.Include(T, B, {inner}) Select U)"));
    assert!(rule(&nested).is_err());
}
