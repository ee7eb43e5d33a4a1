//! The tables that most tests use, and short ways to check text against them.

use serde_json::{Value, json};
use time_permissions::lang::diagnostic::{Diagnostic, Diagnostics};
use time_permissions::lang::document::Tree;
use time_permissions::lang::document::model::Document;
use time_permissions::lang::emit::{self, CallerSql};
use time_permissions::lang::{check, ir};

use crate::database::Database;

pub fn firm() -> Database {
    Database::new(
        "department: *id int, name text, parent_id int>department
         user_detail: *id int, name text, department_id int>department, is_enabled bool, cutoff date, login citext
         user_role: *id int, code text
         user_detail_role: *id int, user_detail_id int>user_detail, user_role_id int>user_role, valid_to date
         customer: *id uuid, name text
         project: *id int8, name text, customer_id uuid>customer, manager1 int>user_detail, manager2 int>user_detail, closed_at date
         timesheet: *id int, user_detail_id int>user_detail, project_id int8>project, begin_time timestamp, created timestamptz, \
            day date, hours numeric, weight float, billed bool, note text, order int, state state, extra json, at time, author int
         global_settings: *id int, cutoff date",
    )
}

const POLICY: &str = "
version: 1
time_zone: Europe/Vienna
users: UserDetail
settings: GlobalSettings
sets:
  CurrentUserRoles: From R In UserDetailRole Where R.UserDetail = Environment.CurrentUser Select R.UserRole.Code
  MyProjects: From P In Project Where P.Manager1 = Environment.CurrentUser.UserDetailUuid Select P
";

pub fn document(text: &str) -> Document {
    Tree::read(text, None).and_then(|tree| tree.document()).unwrap_or_else(|mistakes| panic!("{mistakes:?}"))
}

/// A policy that passes must also be emitted without a mistake.
pub fn compile(database: &Database, text: &str) -> Result<ir::Policy, Diagnostics> {
    let policy = check::policy(&document(text), database)?;
    emit::compile(&policy, &|| {})?;
    Ok(policy)
}

pub fn shown(mistakes: &[Diagnostic]) -> String {
    mistakes.iter().map(|mistake| format!("{mistake}\n")).collect()
}

pub fn passing<T>(result: Result<T, Diagnostics>) -> T {
    result.unwrap_or_else(|mistakes| panic!("{}", shown(&mistakes)))
}

/// Asserts that there is one mistake, with this SQLSTATE and these words in its message or hint.
#[track_caller]
pub fn refused<T>(result: Result<T, Diagnostics>, sqlstate: &str, words: &str) {
    let Err(mistakes) = result else { panic!("it passed, and should have said: {words}") };
    let text: String =
        mistakes.iter().map(|m| format!("{} {}", m.headline(), m.hint.as_deref().unwrap_or_default())).collect();
    assert!(
        mistakes.len() == 1 && mistakes[0].problem.sqlstate() == sqlstate && text.contains(words),
        "{:?} {}",
        mistakes[0].problem,
        shown(&mistakes)
    );
}

/// The firm's policy with more lines. Indented ones continue `sets`.
pub fn policy(more: &str) -> Result<ir::Policy, Diagnostics> {
    compile(&firm(), &format!("{POLICY}{more}"))
}

/// A line of YAML that gives the entity one read permission.
pub fn reading(entity: &str, when: &str) -> String {
    format!("entities: {}\n", json!({ entity: { "permissions": { "Read": { "access": ["read"], "when": when } } } }))
}

pub fn rule_with(more: &str, when: &str) -> Result<ir::Condition, Diagnostics> {
    Ok(policy(&format!("{more}\n{}", reading("Timesheet", when)))?.entities.remove(0).permissions.remove(0).when)
}

/// A condition on a timesheet.
pub fn rule(when: &str) -> Result<ir::Condition, Diagnostics> {
    rule_with("", when)
}

#[track_caller]
pub fn same(text: &str, meaning: &str) {
    assert_eq!(written(&passing(rule(text)).expr), written(&passing(rule(meaning)).expr), "{text}");
}

/// A condition on a timesheet as SQL, which is shorter to read than its tree.
pub fn written(condition: &ir::Expr) -> String {
    let table = check::entity(&Document::default(), &firm(), "Timesheet").unwrap();
    let statement = CallerSql::new(&ir::Select::new(ir::CURRENT, table, Some(condition.clone()), Vec::new()));
    format!("{} {:?}", statement.sql, statement.bindings)
}

pub fn query_with(more: &str, text: &str, parameters: Value) -> Result<ir::Select, Diagnostics> {
    check::query(&document(&format!("{POLICY}{more}")), &firm(), text, parameters.as_object().unwrap())
}

pub fn query(text: &str) -> Result<ir::Select, Diagnostics> {
    query_with("", text, json!({}))
}

pub fn sql(select: &ir::Select) -> String {
    CallerSql::new(select).sql.replace('"', "")
}
