//! Keeps hidden values out of the keys of a Memoize node.
//!
//! It caches a lateral subquery by the real columns under a mask, so its hits would tell which hidden values are equal.

use scopeguard::guard;

use super::fold;
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::{cast, items};
use crate::pg::ffi::sys::{self, NodeTag, PlannerInfo, RTEKind, RangeTblEntry, RelOptInfo};
use crate::pg::installed::protection::{Protection, mentioned_columns};

static SCAN_HOOK: Hook<sys::set_rel_pathlist_hook_type> = Hook::new();
static JOIN_HOOK: Hook<sys::set_join_pathlist_hook_type> = Hook::new();

/// Wraps the planning of a query, for the rest of which the hook may turn Memoize off.
pub fn scoped<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: this reads a setting.
    let enabled = unsafe { sys::enable_memoize };
    // SAFETY: this puts it back.
    let _restore = guard((), |()| unsafe { sys::enable_memoize = enabled });
    work()
}

/// # Safety
/// Only PostgreSQL may call this, as `set_rel_pathlist_hook`.
unsafe extern "C-unwind" fn scanned(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    index: sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the earlier hook gets the same arguments, and a scan's target lists the columns that are needed above it.
    unsafe {
        boundary(|| {
            SCAN_HOOK.call_previous(|previous| previous(root, table, index, entry));
            if (*root).hasLateralRTEs
                && (*entry).rtekind == RTEKind::RTE_RELATION
                && let Some(folding) = fold::current()
                && let Some(protection) = Protection::of((*entry).relid)
            {
                let needed = mentioned_columns((*(*table).reltarget).exprs.cast());
                if protection.masks.iter().any(|(number, _)| needed.contains(number)) {
                    sys::enable_memoize = false;
                    folding.forbids_memoize.set(true);
                }
            }
        });
    }
}

/// The planner runs the caller's functions to estimate rows, and one of them can turn Memoize on again.
///
/// # Safety
/// Only PostgreSQL may call this, as `set_join_pathlist_hook`.
unsafe extern "C-unwind" fn joined(
    root: *mut PlannerInfo,
    join: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: sys::JoinType::Type,
    extra: *mut sys::JoinPathExtraData,
) {
    // SAFETY: the earlier hook gets the same arguments, and the lists hold the join's paths.
    unsafe {
        boundary(|| {
            JOIN_HOOK.call_previous(|previous| previous(root, join, outer, inner, kind, extra));
            let is_memoized = |path: *mut sys::Path| {
                cast::<sys::NestPath>(path)
                    .is_some_and(|nest| (*nest.jpath.innerjoinpath).type_ == NodeTag::T_MemoizePath)
            };
            if fold::current().is_some_and(|folding| folding.forbids_memoize.get())
                && items((*join).pathlist).chain(items((*join).partial_pathlist)).any(is_memoized)
            {
                Error::new(code::PRIVILEGE, "permission denied to use Memoize in a lateral query on masked columns")
                    .hint("Do not change enable_memoize in a function that the planner runs.")
                    .raise();
            }
        });
    }
}

/// # Safety
/// Call this once, while the library loads.
pub unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        SCAN_HOOK.install(&raw mut sys::set_rel_pathlist_hook, scanned);
        JOIN_HOOK.install(&raw mut sys::set_join_pathlist_hook, joined);
    }
}
