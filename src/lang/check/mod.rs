//! Resolves names and checks types: from a document or a query to the typed tree.
//!
//! Functions and calculated properties are expanded where they are used; a set is checked once.

mod actions;
mod builtin;
mod checker;
mod dates;
mod entities;
mod expression;
mod external;
mod functions;
mod has_permission;
mod members;
mod numbers;
mod operators;
mod path;
mod policy;
mod query;
mod renames;
mod sets;
mod source;
mod strings;
mod types;
mod users;
mod uses;
mod value;
mod wording;

use std::rc::Rc;

use serde_json::{Map, Value};

pub use renames::{pin_names, property, sql_functions, written};

use self::checker::Checker;
use self::entities::Entities;
use super::catalog::{Catalog, Table};
use super::diagnostic::{Diagnostic, Diagnostics};
use super::document::Text;
use super::document::model::Document;
use super::ir;

/// A mistake that has no place yet. It is boxed to keep the frames of the recursive functions small.
type Fault = Box<Diagnostic>;

/// The checked policy, or all of its mistakes.
pub fn policy(document: &Document, catalog: &dyn Catalog) -> Result<ir::Policy, Diagnostics> {
    let mut checker = Checker::new(document, catalog, None);
    let policy = checker.policy();
    checker.finish(policy)
}

/// A TCQL query that may use the policy's entities, sets and functions. Parameters become literals.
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

/// The table that an entity's name means, protected or not.
pub fn entity(document: &Document, catalog: &dyn Catalog, name: &str) -> Result<Rc<Table>, Diagnostic> {
    Entities::new(document, catalog).named(name).map(|entity| entity.table).map_err(|fault| *fault)
}

/// The one column that the name of a property or relation means. Names under `members` are not known here.
pub fn column(table: &Table, name: &str) -> Result<String, Diagnostic> {
    members::column(table, name).map_err(|fault| *fault)
}
