//! Resolves names and checks types, and so turns a document or a query into the typed tree of [`ir`].
//!
//! One `Checker` walks the whole document. It parses each text when it first meets it. A function, a calculated property
//! or a permission that `:HasPermission` asks about is expanded where it is used, with a frame on the checker's stack
//! for each text on the way; a text that meets itself there is a cycle. A set is checked once and shared by its uses.
//! Expansion can multiply a short text, so all work is counted against the limits as it is done.
//!
//! The checker goes on after a mistake, to list as many as it can in one round. A `Fault` is a mistake that has no place
//! yet. Reporting it gives it one and leaves only `Reported`, which callers pass up without a second message.
//!
//! An operator or built-in function becomes SQL that raises no error on any data: where PostgreSQL would overflow or
//! divide by zero, it gives null. An error could otherwise tell a user something about a hidden row.
//!
//! The files fall into three groups. `entities`, `members` and `callees` find what a name means. `types`, `conversion`,
//! `operators`, `numbers`, `strings`, `dates` and `builtin` build expressions from operands that are already checked.
//! Most of the others add methods to the `Checker` for one construct each, starting from `policy` and `expression`.

mod actions;
mod builtin;
mod callees;
mod checked_sets;
mod checker;
mod conversion;
mod dates;
mod entities;
mod expression;
mod fault;
mod functions;
mod has_permission;
mod masked;
mod members;
mod numbers;
mod operand;
mod operators;
mod path;
mod policy;
mod query;
mod renames;
mod sets;
mod source;
mod sql_functions;
mod strings;
mod types;
mod users;
mod uses;

use std::rc::Rc;

use serde_json::{Map, Value};

pub use renames::{policy_spelling, preserve_names, restore_lost_names};
pub use sql_functions::sql_functions;

use self::checker::Checker;
use self::entities::{Entities, EntityTable};
use super::catalog::{Catalog, Table};
use super::diagnostic::{Diagnostic, Diagnostics};
use super::document::Text;
use super::document::model::Document;
use super::ir;

/// Checks a document, and returns the policy or all of its mistakes.
pub fn policy(document: &Document, catalog: &dyn Catalog) -> Result<ir::Policy, Diagnostics> {
    let mut checker = Checker::new(document, catalog, None);
    let policy = checker.policy();
    checker.finish(policy)
}

/// Checks a TCQL query that may use the policy's entities, sets and functions. Parameters become literals.
pub fn query(
    document: &Document,
    catalog: &dyn Catalog,
    text: &str,
    parameters: &Map<String, Value>,
) -> Result<ir::Select, Diagnostics> {
    let text = Text::standalone(text);
    let mut checker = Checker::new(document, catalog, Some(parameters));
    let select = checker.statement(&text);
    checker.finish(select)
}

/// Returns the table that an entity's name means, protected or not.
pub fn entity(document: &Document, catalog: &dyn Catalog, name: &str) -> Result<Rc<Table>, Diagnostic> {
    Entities::new(document, catalog).named(name).map(|entity| entity.table).map_err(|fault| *fault)
}

/// Returns the one column that a property's name means, be it the table's own or one under `members`.
pub fn property(
    document: &Document,
    catalog: &dyn Catalog,
    table: Rc<Table>,
    name: &str,
) -> Result<String, Diagnostic> {
    let member = Entities::new(document, catalog).member(&EntityTable { table, entity: None }, name);
    member.and_then(|member| member.only_column(name)).map_err(|fault| *fault)
}
