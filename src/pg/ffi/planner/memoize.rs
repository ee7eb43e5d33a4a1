//! Keeps hidden values out of the keys of a Memoize node.
//!
//! It caches a lateral subquery by the real columns under a mask, so its hits would tell which hidden values are equal.

use std::cell::Cell;

use super::fold;
use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::global::{Global, finally};
use crate::pg::ffi::protection::{Protection, mentioned_columns};
use crate::pg::ffi::sys::{self, PlannerInfo, RTEKind, RangeTblEntry, RelOptInfo};

static PREVIOUS: Global<Cell<sys::set_rel_pathlist_hook_type>> = Global::new(Cell::new(None));

/// Wraps the planning of a query, for the rest of which the hook may turn Memoize off.
pub(super) fn scoped<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: this reads a setting.
    let enabled = unsafe { sys::enable_memoize };
    // SAFETY: this puts it back.
    let _restore = finally(|| unsafe { sys::enable_memoize = enabled });
    work()
}

unsafe extern "C-unwind" fn scanned(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    index: sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the earlier hook gets the same arguments, and a scan's target lists the columns that are needed above it.
    boundary(|| unsafe {
        if let Some(previous) = PREVIOUS.get() {
            protect(|| previous(root, table, index, entry));
        }
        if (*root).hasLateralRTEs
            && (*entry).rtekind == RTEKind::RTE_RELATION
            && let Some(protection) = fold::current().and_then(|_| Protection::of((*entry).relid))
        {
            let needed = mentioned_columns((*(*table).reltarget).exprs.cast());
            if protection.masks.iter().any(|(number, _)| needed.contains(number)) {
                sys::enable_memoize = false;
            }
        }
    });
}

pub(super) fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::set_rel_pathlist_hook).replace(Some(scanned)) });
}
