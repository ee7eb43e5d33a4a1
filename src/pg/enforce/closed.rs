//! Closes the relations that hold a protected table's values but can have no RLS policies: the statistics catalogs,
//! TOAST tables and foreign partitions. It also keeps other roles from reordering a table.

use super::{keys, running};
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::catalog::{self, EXTENDED_STATISTICS, STATISTICS};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, List, Oid};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::protection::Protection;
use crate::pg::installed::support::{self, Unsupported, Usage};
use crate::pg::privilege::trust;

/// `statistics_visible(object, extended)`: the planner hook adds this test to every read of the statistics catalogs.
pub fn statistics_visible(call: &Call) -> Reply {
    let table = call.oid(0).and_then(|object| catalog::described_table(object, call.boolean(1) == Some(true)));
    let is_open = |table: Oid| match catalog::class(table) {
        Some(class) if class.kind == sys::RELKIND_FOREIGN_TABLE => Protection::governing(table).is_none(),
        Some(class) => !class.row_security || !role::is_subject_to_rls(table, None),
        None => false,
    };
    Reply::Boolean(role::bypasses_rules(role::current()) || table.is_some_and(is_open))
}

/// The MAINTAIN privilege, which GRANT ALL includes, would let a role sort a table by a masked column.
pub fn check_cluster(index: Oid) {
    let protection = catalog::described_table(index, false).and_then(Protection::of);
    let Some(table) = protection.filter(|protection| protection.gate.masks).map(|own| own.relation) else { return };
    if !trust::is_trusted(role::of_session()) {
        let name = catalog::relation_name(table).name;
        Error::new(code::PRIVILEGE, format!("permission denied to change the order of protected table \"{name}\""))
            .hint("The order of rows could show hidden values, so only the table's owner may choose it.")
            .raise();
    }
}

/// Why the current role may not name this relation, and what to do instead.
fn closed(relation: Oid, kind: u8) -> Option<(&'static str, &'static str)> {
    let suspect = kind == sys::RELKIND_TOASTVALUE
        || kind == sys::RELKIND_FOREIGN_TABLE
        || [STATISTICS, EXTENDED_STATISTICS].contains(&relation) && !running::is_starting();
    if !suspect || Extension::find().is_none() || role::bypasses_rules(role::current()) || trust::checks_are_off() {
        return None;
    }
    match kind {
        sys::RELKIND_TOASTVALUE => {
            Some(("A TOAST table may hold values of protected rows.", "Read the table that it belongs to."))
        }
        sys::RELKIND_FOREIGN_TABLE => Protection::governing(relation)
            .map(|_| ("It is a foreign partition of a protected table.", "Use the parent table, which is filtered.")),
        _ => Some(("It may hold values of protected rows.", "Use COPY (SELECT ...) TO, which is filtered.")),
    }
}

/// The relations that a statement or its views name, without the partitions that the planner has added.
///
/// # Safety
/// `entries` must be null or a range table that outlives the result.
pub(super) unsafe fn named_relations<'a>(entries: *mut List) -> impl Iterator<Item = &'a sys::RangeTblEntry> {
    // SAFETY: the list is a range table.
    unsafe { items::<sys::RangeTblEntry>(entries).map(|entry| &*entry) }.filter(|entry| {
        #[cfg(feature = "pg15")]
        let named = entry.requiredPerms != 0;
        #[cfg(not(feature = "pg15"))]
        let named = entry.perminfoindex != 0;
        entry.rtekind == sys::RTEKind::RTE_RELATION && named
    })
}

/// Why the statement cannot use a relation that is not supported. The chunks of a table that was converted after `apply`
/// have no RLS policies, so the planner hook does not look at them.
fn unsupported(relation: Oid) -> Option<Error> {
    let table = Extension::find().and_then(|_| Unsupported::of(relation))?;
    if support::is_in_rule_query() {
        return Some(table.error(Usage::ReadByRule));
    }
    let is_protected = !role::bypasses_rules(role::current()) && Protection::governing(relation).is_some();
    is_protected.then(|| table.error(Usage::Protected))
}

/// Refuses to copy to or from a protected table that is not supported.
///
/// # Safety
/// `copy` must be a live statement.
pub unsafe fn check_copy(copy: &sys::CopyStmt) {
    if copy.relation.is_null() || Extension::find().is_none() || role::bypasses_rules(role::current()) {
        return;
    }
    let lock = if copy.is_from { sys::RowExclusiveLock } else { sys::AccessShareLock };
    // SAFETY: this finds and locks the table as the statement will, or raises the error that it would.
    let table = unsafe { sys::RangeVarGetRelidExtended(copy.relation, lock as _, 0, None, std::ptr::null_mut()) };
    if let Some(error) = unsupported(table) {
        error.raise();
    }
}

/// Whether the current role may use all relations that a statement names. If not, and `raise` is set, this is an error.
///
/// # Safety
/// `entries` must be null or a live range table.
pub unsafe fn allows(entries: *mut List, raise: bool) -> bool {
    // SAFETY: the list is a range table.
    let relations = unsafe { items::<sys::RangeTblEntry>(entries).map(|entry| &*entry) };
    let mut relations = relations.filter(|entry| entry.rtekind == sys::RTEKind::RTE_RELATION);
    if let Some(error) = relations.find_map(|entry| unsupported(entry.relid)) {
        return if raise { error.raise() } else { false };
    }
    // SAFETY: as above.
    for entry in unsafe { named_relations(entries) } {
        if let Some((detail, hint)) = closed(entry.relid, entry.relkind as u8) {
            let message = format!("permission denied for table {}", catalog::relation_name(entry.relid).name);
            if raise {
                Error::new(code::PRIVILEGE, message).detail(detail).hint(hint).raise();
            }
            return false;
        }
    }
    // SAFETY: as above.
    raise || unsafe { keys::can_be_joined(entries) }
}
