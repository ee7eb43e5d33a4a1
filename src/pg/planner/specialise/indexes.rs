//! Keeps an index from returning rows in the order of a masked column.
//!
//! A scan of `(org_id, rate)` for one organisation would rank its rates, and rows of the user's own between them would
//! then give the values. A bitmap scan finds the same rows, in the table's order.

use super::fold;
use crate::lang::stored::Slot;
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::{items, truth};
use crate::pg::ffi::sys::{self, IndexOptInfo, Oid, PlannerInfo, RelOptInfo};
use crate::pg::installed::protection::{Protection, mentioned_columns};
use crate::pg::planner::{inlining, shards};

static HOOK: Hook<sys::get_relation_info_hook_type> = Hook::new();

/// The columns that order an index, where 0 stands for the whole row.
///
/// # Safety
/// `index` must be a description that the planner has filled in.
unsafe fn ordering_columns(index: &IndexOptInfo) -> Vec<i16> {
    // SAFETY: the index has `nkeycolumns` keys, with 0 for each of its expressions.
    unsafe {
        let keys = std::slice::from_raw_parts(index.indexkeys, index.nkeycolumns as usize);
        let plain = keys.iter().filter(|number| **number != 0).map(|number| *number as i16);
        plain.chain(mentioned_columns(index.indexprs.cast())).collect()
    }
}

/// Leaves only bitmap scans to each index that is ordered by a column of which the user may not see every value.
///
/// # Safety
/// `table` must be the planner's description, under `root`, of the table that `protection` is for.
unsafe fn restrict(root: *mut PlannerInfo, protection: &Protection, table: &RelOptInfo) {
    // SAFETY: the indexes are described for this planning alone, whose note takes in what is folded here.
    unsafe {
        let shows_all =
            |slot: &Slot| truth(sys::eval_const_expressions(root, protection.condition(*slot))) == Some(true);
        for index in items::<IndexOptInfo>(table.indexlist).map(|index| &mut *index) {
            let columns = ordering_columns(index);
            let masks = protection.masks.iter().filter(|(number, _)| columns.contains(number) || columns.contains(&0));
            if !masks.flat_map(|(_, slots)| slots).all(shows_all) {
                (index.amhasgettuple, index.amcanparallel) = (false, false);
            }
        }
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `get_relation_info_hook`.
unsafe extern "C-unwind" fn described(root: *mut PlannerInfo, relation: Oid, is_parent: bool, table: *mut RelOptInfo) {
    // SAFETY: the earlier hook gets the same arguments.
    unsafe {
        boundary(|| {
            HOOK.call_previous(|previous| previous(root, relation, is_parent, table));
            inlining::check(relation);
            shards::supervise(&*root, &mut *table);
            if let Some(protection) =
                fold::current().and_then(|_| Protection::of(relation)).filter(|own| own.gate.masks)
            {
                restrict(root, &protection, &*table);
            }
        });
    }
}

/// # Safety
/// Call this once, while the library loads.
pub unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe { HOOK.install(&raw mut sys::get_relation_info_hook, described) };
}
