//! Decides which set-returning SQL functions PostgreSQL's planner may inline.
//!
//! It inlines them after the planner hook has looked at the query, so their bodies would bring in tables that have no
//! masks, and views that are still open. The hook therefore inlines them first. It undoes that where it finds nothing to
//! protect, so that the next planner gets the query as it was written.

use std::rc::Rc;

use crate::pg::ffi::catalog::{self, EXTENDED_STATISTICS, STATISTICS};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::protection::Protection;

#[derive(Clone)]
pub(super) enum Inlinable {
    Any,
    None,
    /// These read nothing that needs protection, and nor does the rest of the query.
    Only(Rc<[Oid]>),
}

static INLINABLE: Scoped<Inlinable> = Scoped::new(Inlinable::Any);

impl Inlinable {
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        INLINABLE.with(self, work)
    }
}

pub(super) fn is_forbidden(function: Oid) -> bool {
    let is_allowed = match INLINABLE.get() {
        Inlinable::Any => true,
        Inlinable::None => false,
        Inlinable::Only(functions) => functions.contains(&function),
    };
    !is_allowed && catalog::is_sql_set(function)
}

pub(super) fn needs_protection(relation: Oid) -> bool {
    [STATISTICS, EXTENDED_STATISTICS].contains(&relation) || Protection::governing(relation).is_some()
}

/// Hears of each table that the planner meets. A body's names are looked up anew when the planner inlines it, and by then
/// one of the caller's functions may have changed the search path.
pub(super) fn check(relation: Oid) {
    if matches!(INLINABLE.get(), Inlinable::Only(_)) && needs_protection(relation) {
        let name = catalog::relation_name(relation).name;
        Error::new(code::PRIVILEGE, format!("permission denied for table {name}"))
            .detail("A function came to read it while the query was being planned.")
            .hint("Do not change search_path in a function that the planner runs.")
            .raise();
    }
}
