//! Keeps a shard from running the caller's expressions on hidden rows.
//!
//! PostgreSQL runs a condition that is not leakproof after the RLS policies. A foreign data wrapper knows nothing of that
//! order: it sends what it can, and the shard runs it in any order, also on its statistics. So the wrapper's planning
//! functions are replaced by ones that offer it only leakproof conditions, join conditions and sort keys.
//!
//! Aggregates, limits and result columns need no such care. They are sent only with all filters, and run after them.
//! `HAVING` does need it: the shard moves a condition to `WHERE` if it has no aggregate, or none once it is simplified.

use std::ffi::c_void;
use std::ptr::null_mut;

use scopeguard::guard;

use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::nodes::{cast, items, make, pointer, shallow_copy};
use crate::pg::ffi::sys::{self, FdwRoutine, List, Node, Oid, PlannerInfo, RelOptInfo, RestrictInfo};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::protection::Protection;

/// Puts this module between the planner and the wrapper, if the table is a foreign one in a query with RLS policies.
/// A join takes the functions of either side, so those of unprotected tables are replaced too.
///
/// # Safety
/// `table` must be a description that the planner has just filled in under `root`.
pub(super) unsafe fn supervise(root: &PlannerInfo, table: &mut RelOptInfo) {
    if table.fdwroutine.is_null() || root.qual_security_level == 0 || Extension::find().is_none() {
        return;
    }
    // SAFETY: only the copy is changed.
    let routines = unsafe { &mut *shallow_copy(table.fdwroutine) };
    routines.GetForeignRelSize = Some(estimate_size);
    routines.GetForeignPaths = Some(add_scans);
    routines.GetForeignJoinPaths = routines.GetForeignJoinPaths.and(Some(add_joins));
    routines.GetForeignUpperPaths = routines.GetForeignUpperPaths.and(Some(add_later_steps));
    table.fdwroutine = routines;
}

/// The wrapper's own functions.
///
/// # Safety
/// `table` must describe a foreign table, or a join of such tables on one server, or a later step over either.
unsafe fn wrapper<'a>(table: *mut RelOptInfo) -> &'a FdwRoutine {
    // SAFETY: the result is a new node, or else an error is raised.
    unsafe { &*sys::GetFdwRoutineByServerId((*table).serverid) }
}

/// Whether one of the scanned or joined tables belongs to a protected table whose rows are filtered.
///
/// # Safety
/// `tables` must be a description under `root`, whose inheritance has been expanded.
unsafe fn has_hidden_rows(root: &PlannerInfo, tables: *mut RelOptInfo) -> bool {
    // SAFETY: both arrays have a place for each index of the range table. By now each filter is a list of conditions.
    unsafe {
        let parent = |index: &usize| {
            let link = root.append_rel_array.as_ref().and_then(|_| root.append_rel_array.add(*index).read().as_ref());
            link.map(|link| link.parent_relid as usize)
        };
        let is_filtered = |index: usize| {
            let entry = &**root.simple_rte_array.add(index);
            items::<List>(entry.securityQuals).any(|filter| !filter.is_null()) && Protection::of(entry.relid).is_some()
        };
        (1..root.simple_rel_array_size as usize)
            .filter(|index| sys::bms_is_member(*index as i32, (*tables).relids))
            .any(|index| std::iter::successors(Some(index), parent).any(is_filtered))
    }
}

/// The lowest level is that of an RLS policy. PostgreSQL derives equalities only from that level and leakproof ones.
fn must_wait(condition: &RestrictInfo) -> bool {
    condition.security_level > 0 && !condition.leakproof && !condition.pseudoconstant
}

/// Turns the condition into `condition IS TRUE`, which means the same in a filter and which `postgres_fdw` never sends.
fn keep_local(condition: &mut RestrictInfo) {
    // SAFETY: the node is made in the planner's memory, where the condition is.
    let test = unsafe { make::<sys::BooleanTest>() };
    (test.arg, test.booltesttype, test.location) = (condition.clause, sys::BoolTestType::IS_TRUE, -1);
    (condition.clause, condition.orclause, condition.can_join) = (pointer(test), null_mut(), false);
    (condition.mergeopfamilies, condition.hashjoinoperator) = (null_mut(), Oid::INVALID);
}

/// # Safety
/// Only PostgreSQL may call this, as `GetForeignRelSize`.
unsafe extern "C-unwind" fn estimate_size(root: *mut PlannerInfo, table: *mut RelOptInfo, relation: Oid) {
    // SAFETY: the wrapper gets the same arguments. A foreign table has hidden rows only as a child, and a child has its
    // own copies of its parent's conditions.
    unsafe {
        boundary(|| {
            if has_hidden_rows(&*root, table) {
                let conditions = items::<RestrictInfo>((*table).baserestrictinfo).chain(items((*table).joininfo));
                conditions
                    .map(|condition| &mut *condition)
                    .filter(|condition| must_wait(condition))
                    .for_each(keep_local);
            }
            if let Some(estimate) = wrapper(table).GetForeignRelSize {
                protect(|| estimate(root, table, relation));
            }
        });
    }
}

/// A shard also sorts the rows that the coordinator is yet to filter.
///
/// # Safety
/// Only PostgreSQL may call this, as `GetForeignPaths`.
unsafe extern "C-unwind" fn add_scans(root: *mut PlannerInfo, table: *mut RelOptInfo, relation: Oid) {
    // SAFETY: the wrapper gets the same arguments, and the list holds sort keys, each with a class of expressions.
    unsafe {
        boundary(|| {
            let order = (*root).query_pathkeys;
            let _restore = guard((), |()| (*root).query_pathkeys = order);
            let mut keys = items::<sys::PathKey>(order)
                .flat_map(|key| items::<sys::EquivalenceMember>((*(*key).pk_eclass).ec_members));
            if has_hidden_rows(&*root, table) && keys.any(|key| sys::contain_leaked_vars((*key).em_expr.cast())) {
                (*root).query_pathkeys = null_mut();
            }
            if let Some(add) = wrapper(table).GetForeignPaths {
                protect(|| add(root, table, relation));
            }
        });
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `GetForeignJoinPaths`.
unsafe extern "C-unwind" fn add_joins(
    root: *mut PlannerInfo,
    join: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: sys::JoinType::Type,
    extra: *mut sys::JoinPathExtraData,
) {
    // SAFETY: the wrapper gets the same arguments, and the list holds the join's conditions.
    unsafe {
        boundary(|| {
            let is_unsafe = items::<RestrictInfo>((*extra).restrictlist).any(|condition| must_wait(&*condition));
            if let Some(add) =
                wrapper(join).GetForeignJoinPaths.filter(|_| !(is_unsafe && has_hidden_rows(&*root, join)))
            {
                protect(|| add(root, join, outer, inner, kind, extra));
            }
        });
    }
}

/// Whether the condition uses a column other than through an aggregate.
///
/// # Safety
/// `condition` must be null, or a live expression or list of them.
unsafe fn has_bare_column(condition: *mut Node) -> bool {
    let whole = sys::PVC_INCLUDE_AGGREGATES | sys::PVC_INCLUDE_WINDOWFUNCS | sys::PVC_INCLUDE_PLACEHOLDERS;
    // SAFETY: the result is a list of the condition's nodes.
    unsafe {
        items::<Node>(sys::pull_var_clause(condition, whole as _)).any(|part| cast::<sys::Aggref>(part).is_none())
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `GetForeignUpperPaths`.
unsafe extern "C-unwind" fn add_later_steps(
    root: *mut PlannerInfo,
    step: sys::UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    // SAFETY: the wrapper gets the same arguments, and the last one of a grouping step is of that type.
    unsafe {
        boundary(|| {
            let is_unsafe = step == sys::UpperRelationKind::UPPERREL_GROUP_AGG
                && has_bare_column((*extra.cast::<sys::GroupPathExtraData>()).havingQual)
                && has_hidden_rows(&*root, input);
            if let Some(add) = wrapper(output).GetForeignUpperPaths.filter(|_| !is_unsafe) {
                protect(|| add(root, step, input, output, extra));
            }
        });
    }
}
