//! Writes the copy of the policy that [`carried`] reads.

use super::{events, privileges};
use crate::lang::document::Tree;
use crate::lang::emit::{Compiled, function_name};
use crate::lang::quote::{identifier, literal};
use crate::lang::stored::names;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::carried::{self, CarriedPolicy};
use crate::pg::installed::own_sql;

/// An empty policy leaves nothing behind, so that the extension can then be dropped.
pub(super) fn write(tree: &Tree, compiled: &Compiled, owner: Oid) {
    let function = format!("{}()", function_name(names::CARRIED_POLICY));
    let run = |statement: String| drop(events::suspended(|| own_sql::sql(&statement, &[])));
    if compiled.functions.is_empty() && !compiled.manifest.closes_unlisted {
        if carried::function().is_some() {
            run(format!("DROP FUNCTION {function}"));
        }
        return;
    }
    let entities = compiled.tables.iter().map(|table| (table.entity.clone(), table.table.name.clone())).collect();
    let policy = CarriedPolicy { document: tree.to_yaml(), manifest: compiled.manifest.clone(), entities };
    let unwritable = |cause| Error::new(code::INTERNAL, format!("the policy cannot be stored: {cause}")).raise();
    let json = serde_json::to_string(&policy).unwrap_or_else(unwritable);
    if carried::json().as_ref() != Some(&json) {
        run(format!(
            "CREATE OR REPLACE FUNCTION {function} RETURNS text BEGIN ATOMIC SELECT {}::text; END",
            literal(&json)
        ));
    }
    if carried::function().is_some_and(|found| found.owner != owner) {
        run(format!("ALTER FUNCTION {function} OWNER TO {}", identifier(&role::label(owner))));
    }
    events::suspended(privileges::close_generated_functions);
}
