//! Refuses a plan in which another extension's code reads a protected table, or one that a rule query reads.
//!
//! This needs no extension's name, and so also finds those that the catalog does not give away.

use crate::pg::ffi::boundary::{check_stack, text};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::nodes::{cast, item, items};
use crate::pg::ffi::sys::{self, CustomScan, NodeTag, Plan, PlannedStmt, RTEKind, RangeTblEntry};
use crate::pg::installed::protection::Protection;
use crate::pg::installed::support;

/// # Safety
/// `statement` must be a finished plan, of a rule query or of a query with this extension's RLS policies.
pub(super) unsafe fn refuse_unknown(statement: &PlannedStmt) {
    // SAFETY: the list holds plans, and null for those that are not used.
    unsafe {
        for plan in items(statement.subplans).chain([statement.planTree]) {
            any_plan(plan, &|plan| {
                if let Some(scan) = cast::<CustomScan>(plan).filter(|scan| !is_harmless(scan, statement)) {
                    refuse(&text((*scan.methods).CustomName).unwrap_or_default());
                }
                false
            });
        }
    }
}

fn refuse(node: &str) -> ! {
    let what = if support::is_in_rule_query() { "a rule query" } else { "a query on a protected table" };
    Error::new(code::UNSUPPORTED, format!("{what} cannot be run by the custom scan \"{node}\""))
        .detail("Another extension would read the rows, and might not apply the rules.")
        .hint("Query that extension's tables in a statement of their own, or switch its planning off.")
        .raise()
}

/// Whether the node reads only tables that do not matter here, or leaves those to PostgreSQL's own scans below it.
///
/// # Safety
/// `scan` must be a node of `statement`.
unsafe fn is_harmless(scan: &CustomScan, statement: &PlannedStmt) -> bool {
    // SAFETY: the list is a range table, the set is null or live, and only nodes of those kinds are read as scans.
    unsafe {
        let plan = std::ptr::from_ref(scan).cast_mut().cast();
        let covers = |index: u32| index == scan.scan.scanrelid || sys::bms_is_member(index as i32, scan.custom_relids);
        let entry = |index: u32| &*item::<RangeTblEntry>(statement.rtable, index as usize - 1);
        let indexes = 1..=items::<RangeTblEntry>(statement.rtable).len() as u32;
        let tables: Vec<u32> =
            indexes.filter(|index| covers(*index) && entry(*index).rtekind == RTEKind::RTE_RELATION).collect();
        if tables.is_empty() {
            // A node that names no table and has no input may stand for any part of the query.
            return children(plan).any(|child| !child.is_null());
        }
        let matters = |index: &u32| support::is_in_rule_query() || Protection::governing(entry(*index).relid).is_some();
        let is_scanned_below = |index: u32| {
            any_plan(plan, &|node| {
                use NodeTag::{T_BitmapHeapScan, T_IndexOnlyScan, T_IndexScan, T_SeqScan};
                matches!((*node).type_, T_SeqScan | T_IndexScan | T_IndexOnlyScan | T_BitmapHeapScan)
                    && (*node.cast::<sys::Scan>()).scanrelid == index
            })
        };
        let has_conditions = !scan.scan.plan.qual.is_null() || !scan.custom_exprs.is_null();
        tables.into_iter().filter(matters).all(|index| !has_conditions && is_scanned_below(index))
    }
}

/// Whether the node or any below it passes the test.
///
/// # Safety
/// `plan` must be null or a node of a finished plan.
unsafe fn any_plan(plan: *mut Plan, test: &dyn Fn(*mut Plan) -> bool) -> bool {
    check_stack();
    // SAFETY: the children of a plan node are null or plan nodes.
    !plan.is_null() && (test(plan) || unsafe { children(plan).any(|child| any_plan(child, test)) })
}

/// The node's inputs, some of which may be null.
///
/// # Safety
/// `plan` must be a node of a finished plan.
unsafe fn children(plan: *mut Plan) -> impl Iterator<Item = *mut Plan> {
    // SAFETY: each node is read as its kind.
    unsafe {
        let parts = cast::<sys::Append>(plan)
            .map(|append| append.appendplans)
            .or_else(|| cast::<sys::MergeAppend>(plan).map(|merge| merge.mergeplans))
            .or_else(|| cast::<CustomScan>(plan).map(|scan| scan.custom_plans));
        let subquery = cast::<sys::SubqueryScan>(plan).map(|scan| scan.subplan);
        items(parts.unwrap_or_default()).chain(subquery).chain([(*plan).lefttree, (*plan).righttree])
    }
}
