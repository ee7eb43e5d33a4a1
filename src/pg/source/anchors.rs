//! Makes anchors for the schemas, SQL functions and SQL sets that a policy names. The compiler makes those for tables.
//!
//! An anchor is a function that is never called. PostgreSQL keeps its body up to date through renames and dumps, and
//! names it when something in it is dropped. These return `SETOF void`, and start by selecting their kind and a name.

use std::collections::BTreeMap;

use super::database::Database;
use crate::lang::catalog::{Catalog, SqlFunction};
use crate::lang::check;
use crate::lang::document::model::{self, Document};
use crate::lang::emit::GeneratedFunction;
use crate::lang::ir::{Expr, Kind, Policy};
use crate::lang::quote::{identifier, literal};

pub(super) const SCHEMA: &str = "schema";
pub(super) const FUNCTION: &str = "function";
pub(super) const SET: &str = "set";
const RULE: &str = "rule";

/// The anchors of a policy. `database` must be the one that `policy` was checked against.
pub fn of(document: &Document, policy: &Policy, database: &Database) -> Vec<GeneratedFunction> {
    let mut anchors = BTreeMap::new();
    let mut add = |label: String, (kind, name): (&str, &str), parameters: &[String], query: String| {
        let body = format!("SELECT {}::text, {}::text; {query}\n", literal(kind), literal(name));
        let mut anchor = GeneratedFunction::lookup(&label, parameters, "void", &body, kind == SET);
        anchor.is_lookup = false;
        anchors.insert(anchor.name.clone(), anchor);
    };
    let procedure = |function: &SqlFunction| format!("SELECT {}::regprocedure", literal(&database.signature(function)));

    // An empty policy leaves nothing behind.
    for schema in policy.schemas.iter().filter(|schema| policy.users.is_some() && database.schema_exists(schema)) {
        let query = format!("SELECT {}::regnamespace", literal(&identifier(schema)));
        add(format!("schema {schema}"), (SCHEMA, schema), &[], query);
    }
    for set in &document.sets {
        if let model::SetDefinition::Sql { sql, .. } = &set.value
            && let Some((statement, parameters)) = database.described(sql.as_str())
        {
            add(format!("set {}", set.name.as_str()), (SET, set.name.as_str()), &parameters, statement);
        }
    }
    let named = function_names(document);
    let called = if named.is_empty() { Vec::new() } else { calls(policy) };
    for (path, name) in named {
        let overloads = check::sql_functions(document, database, name);
        let in_use = overloads.iter().find(|overload| called.iter().any(|(_, function)| function == overload));
        if let Some(function) = in_use.or(overloads.first()) {
            add(label(&path), (FUNCTION, name), &[], procedure(function));
        }
    }
    for (rule, function) in called {
        add(rule.clone(), (RULE, &rule), &[], procedure(function));
    }
    anchors.into_values().collect()
}

/// Each `function:` of the document, after the path to the mapping that holds it.
pub(super) fn function_names(document: &Document) -> Vec<(Vec<&str>, &str)> {
    let functions = document.functions.iter().filter_map(|function| match &function.value {
        model::FunctionDefinition::Sql(name) => Some((vec!["functions", function.name.as_str()], name.as_str())),
        model::FunctionDefinition::Tcql(_) => None,
    });
    let owners = document.entities.iter().map(|entity| (vec!["entities", entity.name.as_str()], &entity.value.actions));
    let actions = owners.chain([(Vec::new(), &document.actions)]).flat_map(|(owner, actions)| {
        actions.iter().filter_map(move |action| {
            let path = [&owner[..], &["actions", action.name.as_str()]].concat();
            Some((path, action.value.function.as_ref()?.as_str()))
        })
    });
    functions.chain(actions).collect()
}

fn label(path: &[&str]) -> String {
    match path {
        ["functions", name] => format!("function {name}"),
        [_, entity, _, name] => format!("action {entity}.{name}"),
        _ => format!("action {}", path.last().unwrap_or(&"")),
    }
}

/// The SQL functions that each permission and action calls.
fn calls(policy: &Policy) -> Vec<(String, &SqlFunction)> {
    let mut found = Vec::new();
    let mut actions: Vec<_> = policy.actions.iter().map(|action| (action.name.clone(), action)).collect();
    for entity in &policy.entities {
        actions.extend(entity.actions.iter().map(|action| (format!("{}.{}", entity.name, action.name), action)));
        for permission in &entity.permissions {
            let conditions = [&permission.when].into_iter().chain(&permission.check).chain(&permission.disabled_when);
            let rule = format!("permission {}.{}", entity.name, permission.name);
            found.extend(conditions.flat_map(|it| sql_functions_in(&it.expr)).map(|function| (rule.clone(), function)));
        }
    }
    for (name, action) in actions {
        let functions = sql_functions_in(&action.when.expr).into_iter().chain(action.function.as_deref());
        found.extend(functions.map(|function| (format!("action {name}"), function)));
    }
    found
}

fn sql_functions_in(expression: &Expr) -> Vec<&SqlFunction> {
    let (mut pending, mut found) = (vec![expression], Vec::new());
    while let Some(next) = pending.pop() {
        if let Kind::External { function, .. } = &next.kind
            && !found.contains(&&**function)
        {
            found.push(&**function);
        }
        pending.extend(next.kind.operands());
    }
    found
}
