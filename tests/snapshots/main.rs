//! The SQL that the compiler emits for a corpus of policies, conditions and queries.
//!
//! A change that is not meant to alter the SQL leaves `expected/` as it is. After one that is, run these tests with
//! `INSTA_UPDATE=always` and read the difference. tests/server/test_snapshots.py does the same for the presets.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../compiler/database.rs"]
mod database;

use std::fmt::Write;
use std::path::Path;

use serde_json::json;
use time_permissions::lang::check;
use time_permissions::lang::diagnostic::Diagnostics;
use time_permissions::lang::document::Tree;
use time_permissions::lang::document::model::{Access, Document};
use time_permissions::lang::emit::shown_select;
use time_permissions::lang::emit::{self, CallerSql, Compiled};
use time_permissions::lang::stored::names;

use self::database::Database;

fn database() -> Database {
    Database::new(
        "department: *id int, name text, parent_id int>department
         user_detail: *id int, name text, department_id int>department, is_enabled bool, cutoff date, login citext
         user_role: *id int, user_detail_id int>user_detail, code text, valid_to date
         role_override: *id int, role text, permission text, allowed bool
         customer: *id uuid, name text
         project: *id int8, name text, customer_id uuid>customer, manager_id int>user_detail, closed_at date
         timesheet: *id int, user_detail_id int>user_detail, project_id int8>project, begin_time timestamp, \
            created timestamptz, day date, hours numeric, weight float, billed bool, note text, rank int2, state state, \
            extra json, tags jsonb, at time, author int, computed_cost numeric
         global_settings: *id int, cutoff date, read_only bool
         hr.account: *tenant int2, *login text, active bool
         hr.shift: *id int, tenant int2, login text, tenant+login>hr.account, wage numeric
         balance: year int, owner int, hours numeric
         foreign remote: id int, owner int
         view totals: project_id int8, hours numeric",
    )
    .function("lockdown_end(int) date")
    .function("approve(int, jsonb) jsonb volatile")
    .function("report(jsonb) jsonb volatile")
}

#[test]
fn policies() {
    for name in ["permissions", "properties", "identity", "composite_keys"] {
        let compiled = compile(&[&corpus(&format!("{name}.yaml"))]);
        let mut statements: Vec<String> = compiled.functions.iter().map(|function| function.create()).collect();
        for protected in &compiled.tables {
            statements.extend(protected.protection.install(&protected.table.name, protected.table.kind));
        }
        let manifest = serde_json::to_string(&compiled.manifest).unwrap();
        compare(name, &format!("{};\n\n-- manifest\n{manifest}\n", statements.join(";\n\n")));
    }
}

/// Each condition is shown with its RLS policy for reading, and with the functions that no earlier one needed.
#[test]
fn conditions() {
    let (definitions, mut sql) = (corpus("definitions.yaml"), String::new());
    let mut known = compile(&[&definitions]).functions;
    for when in examples(&corpus("conditions.tcql")) {
        let rule = json!({"entities": {"Timesheet": {"permissions": {"Read": {"access": "read", "when": when}}}}});
        let compiled = compile(&[&definitions, &rule.to_string()]);
        let policies = &compiled.tables.last().unwrap().protection.policies;
        let read = policies.iter().find(|policy| policy.name == names::policy(Access::Read)).unwrap();
        writeln!(sql, "-- {when}\n{}", read.definition).unwrap();
        // The function that only ties names to columns is shown by `policies`.
        for function in compiled.functions.into_iter().filter(|function| !function.name.starts_with("permission ")) {
            if !known.contains(&function) {
                writeln!(sql, "{}", function.create()).unwrap();
                known.push(function);
            }
        }
        sql.push('\n');
    }
    compare("conditions", &sql);
}

/// Each query is shown as it is run, and as it is listed for people to read.
#[test]
fn queries() {
    let (document, mut sql) = (document(&[&corpus("definitions.yaml")]), String::new());
    let parameters = json!({"Id": 7, "Note": "it's \\", "Day": "2031-03-09", "Ids": [1, 2], "Nothing": null});
    for text in examples(&corpus("queries.tcql")) {
        let select = passing(check::query(&document, &database(), text, parameters.as_object().unwrap()));
        let statement = CallerSql::new(&select);
        writeln!(sql, "-- {text}\n{}", statement.sql).unwrap();
        if !statement.bindings.is_empty() {
            writeln!(sql, "-- with {:?}\n{}", statement.bindings, shown_select(&select)).unwrap();
        }
        sql.push('\n');
    }
    compare("queries", &sql);
}

fn corpus(file: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/snapshots/corpus").join(file)).unwrap()
}

fn examples(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter(|line| !line.is_empty() && !line.starts_with("--"))
}

fn passing<T>(result: Result<T, Diagnostics>) -> T {
    result.unwrap_or_else(|mistakes| panic!("{}", mistakes.iter().map(|m| format!("{m}\n")).collect::<String>()))
}

fn document(texts: &[&str]) -> Document {
    let mut tree = Tree::empty();
    texts.iter().for_each(|text| tree.overlay(passing(Tree::read(text, None))));
    passing(tree.document())
}

fn compile(texts: &[&str]) -> Compiled {
    passing(emit::compile(&passing(check::policy(&document(texts), &database())), &|| {}))
}

/// Tokens are long and come up again and again, so each gets a number and is written once, at the end.
fn with_numbered_tokens(sql: &str) -> String {
    let mut pieces: Vec<&str> = sql.split("::time_permissions.token").collect();
    let rest = pieces.pop().unwrap();
    let (mut text, mut tokens) = (String::new(), Vec::new());
    for piece in pieces {
        let (before, token) = piece.split_at(piece.rfind("'{\"").unwrap());
        if !tokens.contains(&token) {
            tokens.push(token);
        }
        write!(text, "{before}<token {}>", tokens.iter().position(|known| *known == token).unwrap()).unwrap();
    }
    text.push_str(rest);
    text.extend(tokens.iter().enumerate().map(|(number, token)| format!("\n<token {number}> {token}")));
    text
}

fn compare(name: &str, sql: &str) {
    insta::with_settings!({snapshot_path => "expected", prepend_module_to_snapshot => false, omit_expression => true}, {
        insta::assert_snapshot!(name, with_numbered_tokens(sql));
    });
}
