//! Reads what refusals say, from the generated function that holds it.

use super::extension::Extension;
use crate::lang::stored::{EntityMessages, Messages, names};
use crate::pg::ffi::body::{self, SelectItem};
use crate::pg::ffi::catalog::Procedure;

/// A refusal stands without its message, so whatever cannot be read counts as none.
pub fn of(entity: &str) -> EntityMessages {
    all().and_then(|mut all| all.remove(entity)).unwrap_or_default()
}

fn all() -> Option<Messages> {
    let function = Procedure::named(Extension::get().rules_schema, names::MESSAGES)?;
    let SelectItem::Text(json) = body::statements(function.oid).pop()?.items.pop()? else { return None };
    serde_json::from_str(&json).ok()
}
