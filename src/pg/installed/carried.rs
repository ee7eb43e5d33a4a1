//! Reads the copy of the policy in force that is kept in the catalog.
//!
//! `pg_dump --schema-only` leaves the extension's tables empty, but it carries functions. So one function holds the
//! policy's text and its manifest as a constant, and stands in for those tables until they are filled again.

use serde::{Deserialize, Serialize};

use super::extension::Extension;
use crate::lang::catalog::QualifiedName;
use crate::lang::stored::{Manifest, names};
use crate::pg::ffi::body::{self, SelectItem};
use crate::pg::ffi::catalog::Procedure;
use crate::pg::ffi::error::Error;

/// This is a stored format, as JSON, so it may only grow.
#[derive(Serialize, Deserialize)]
pub struct CarriedPolicy {
    pub document: String,
    pub manifest: Manifest,
    pub entities: Vec<(String, QualifiedName)>,
}

pub fn function() -> Option<Procedure> {
    Procedure::named(Extension::get().rules_schema, names::CARRIED_POLICY)
}

pub fn json() -> Option<String> {
    match body::statements(function()?.oid).pop()?.items.pop()? {
        SelectItem::Text(json) => Some(json),
        _ => None,
    }
}

pub fn read() -> Option<CarriedPolicy> {
    let unreadable = |mistake| Error::damaged(format!("the stored policy cannot be read: {mistake}")).raise();
    json().map(|json| serde_json::from_str(&json).unwrap_or_else(unreadable))
}
