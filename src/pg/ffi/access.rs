//! Closes the relations that hold a protected table's values but can have no policies.

use std::cell::Cell;

use super::boundary::{boundary, protect};
use super::call::{Call, Reply};
use super::extension::Extension;
use super::global::Global;
use super::nodes::items;
use super::protection::Protection;
use super::sys::{self, List, Oid};
use super::{catalog, executor, role};
use crate::pg::error::{Error, code};

pub(super) const STATISTICS: Oid = sys::StatisticRelationId;
pub(super) const EXTENDED_STATISTICS: Oid = Oid::from_u32(3429);

static PREVIOUS: Global<Cell<sys::ExecutorCheckPerms_hook_type>> = Global::new(Cell::new(None));

/// `statistics_visible(object, extended)`: the planner hook adds this test to every read of the statistics catalogs.
pub(super) fn statistics_visible(call: &Call) -> Reply {
    let table = call.oid(0).and_then(|object| catalog::described_table(object, call.boolean(1) == Some(true)));
    let is_open = |table: Oid| match catalog::class(table) {
        Some(class) if class.kind == sys::RELKIND_FOREIGN_TABLE => Protection::governing(table).is_none(),
        Some(class) => !class.row_security || !role::is_bound(table, None),
        None => false,
    };
    Reply::Boolean(role::is_exempt(role::current()) || table.is_some_and(is_open))
}

/// The MAINTAIN privilege, which GRANT ALL includes, would let a role sort a table by a hidden column.
pub(super) fn check_cluster(index: Oid) {
    let protection = catalog::described_table(index, false).and_then(Protection::of);
    let Some(table) = protection.filter(|protection| protection.gate.masks).map(|own| own.relation) else { return };
    if !role::is_trusted(role::of_session()) {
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
        || [STATISTICS, EXTENDED_STATISTICS].contains(&relation) && !executor::is_starting();
    if !suspect || Extension::find().is_none() || role::is_exempt(role::current()) || role::is_lifted() {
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

unsafe fn allows(entries: *mut List, raise: bool) -> bool {
    // SAFETY: the list is a range table.
    for entry in unsafe { items::<sys::RangeTblEntry>(entries).map(|entry| &*entry) } {
        #[cfg(feature = "pg15")]
        let named = entry.requiredPerms != 0;
        #[cfg(not(feature = "pg15"))]
        let named = entry.perminfoindex != 0;
        if entry.rtekind == sys::RTEKind::RTE_RELATION
            && named
            && let Some((detail, hint)) = closed(entry.relid, entry.relkind as u8)
        {
            let message = format!("permission denied for table {}", catalog::relation_name(entry.relid).name);
            if raise {
                Error::new(code::PRIVILEGE, message).detail(detail).hint(hint).raise();
            }
            return false;
        }
    }
    true
}

#[cfg(feature = "pg15")]
unsafe extern "C-unwind" fn check(entries: *mut List, raise: bool) -> bool {
    // SAFETY: the earlier hook gets the same arguments.
    boundary(|| unsafe {
        PREVIOUS.get().is_none_or(|previous| protect(|| previous(entries, raise))) && allows(entries, raise)
    })
}

#[cfg(not(feature = "pg15"))]
unsafe extern "C-unwind" fn check(entries: *mut List, permissions: *mut List, raise: bool) -> bool {
    // SAFETY: the earlier hook gets the same arguments.
    boundary(|| unsafe {
        PREVIOUS.get().is_none_or(|previous| protect(|| previous(entries, permissions, raise)))
            && allows(entries, raise)
    })
}

pub(super) fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::ExecutorCheckPerms_hook).replace(Some(check)) });
}
