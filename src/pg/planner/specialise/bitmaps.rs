//! Spares a bitmap scan the test of a rule that its indexes have answered.
//!
//! PostgreSQL keeps `member(value, token)` as a filter, as it cannot tell that `value = ANY (keys(token))` is the same.
//! Such a rule moves to the recheck, which still runs for lossy pages, lossy indexes and rows that were just updated.

use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::nodes::{any_node, cast, item, items, list};
use crate::pg::ffi::sys::{self, BoolExprType, FuncExpr, List, Node, Plan, PlannedStmt};
use crate::pg::installed::extension::Extension;
use crate::pg::planner::keys;

/// # Safety
/// `statement` must be a plan that has just been made, and that nothing else uses yet.
pub unsafe fn drop_answered_filters(statement: &PlannedStmt, extension: &Extension) {
    // SAFETY: the list holds plans, and null for those that are not used.
    unsafe { items(statement.subplans).chain([statement.planTree]).for_each(|plan| visit(plan, extension)) }
}

/// Finds the bitmap scans. One under a kind of node that this skips merely keeps its filter.
///
/// # Safety
/// `plan` must be null or a node of a plan that may be changed.
unsafe fn visit(plan: *mut Plan, extension: &Extension) {
    // SAFETY: each node is read as its kind.
    unsafe {
        let Some(&Plan { lefttree, righttree, .. }) = plan.as_ref() else { return };
        check_stack();
        if let Some(scan) = cast::<sys::BitmapHeapScan>(plan) {
            return move_to_recheck(scan, extension);
        }
        let parts = cast::<sys::Append>(plan).map(|append| append.appendplans).unwrap_or_default();
        let subquery = cast::<sys::SubqueryScan>(plan).map(|scan| scan.subplan);
        items(parts).chain(subquery).chain([lefttree, righttree]).for_each(|child| visit(child, extension));
    }
}

/// # Safety
/// `scan` must be a node of a finished plan, with its child.
unsafe fn move_to_recheck(scan: &mut sys::BitmapHeapScan, extension: &Extension) {
    let plan = &mut scan.scan.plan;
    // SAFETY: the lists hold conditions, and the scan's child makes its bitmap.
    unsafe {
        let mut is_member = |node| cast::<FuncExpr>(node).is_some_and(|call| call.funcid == extension.member);
        let (answered, open): (Vec<_>, Vec<_>) = items(plan.qual)
            .partition(|filter| any_node(*filter, &mut is_member) && answers(plan.lefttree, *filter, extension));
        if !answered.is_empty() {
            scan.bitmapqualorig = sys::list_union(list(answered), scan.bitmapqualorig);
            plan.qual = list(open);
        }
    }
}

/// Whether the filter is true of every row that the bitmap holds without asking for a recheck.
///
/// # Safety
/// `bitmap` must be a live plan node, and `filter` a live expression.
unsafe fn answers(bitmap: *mut Plan, filter: *mut Node, extension: &Extension) -> bool {
    check_stack();
    // SAFETY: each node is read as its kind.
    unsafe {
        if let Some(union) = cast::<sys::BitmapOr>(bitmap) {
            items(union.bitmapplans).all(|part| answers(part, filter, extension))
        } else if let Some(intersection) = cast::<sys::BitmapAnd>(bitmap) {
            items(intersection.bitmapplans).any(|part| answers(part, filter, extension))
        } else {
            cast::<sys::BitmapIndexScan>(bitmap).is_some_and(|scan| imply(scan.indexqualorig, filter, extension))
        }
    }
}

/// Whether the filter is true wherever all of an index scan's conditions are.
///
/// # Safety
/// `conditions` must be a list of live expressions, and `filter` a live expression.
unsafe fn imply(conditions: *mut List, filter: *mut Node, extension: &Extension) -> bool {
    check_stack();
    // SAFETY: the nodes are conditions.
    unsafe {
        let implied = |branch| imply(conditions, branch, extension);
        match cast::<sys::BoolExpr>(filter).map(|junction| (junction.boolop, junction.args)) {
            Some((BoolExprType::OR_EXPR, branches)) => items(branches).any(implied),
            Some((BoolExprType::AND_EXPR, branches)) => items(branches).all(implied),
            _ => items::<Node>(conditions).any(|condition| {
                sys::equal(condition.cast(), filter.cast()) || stands_for(condition, filter, extension)
            }),
        }
    }
}

/// Whether the index condition is the one that [`super::estimates::index_condition`] makes of this call of `member`.
///
/// # Safety
/// Both nodes must be live expressions.
unsafe fn stands_for(condition: *mut Node, filter: *mut Node, extension: &Extension) -> bool {
    // SAFETY: each node is read as its kind, and `member` has a value and a token.
    unsafe {
        let member = cast::<FuncExpr>(filter).filter(|call| call.funcid == extension.member);
        let Some((member, test)) = member.zip(cast::<sys::ScalarArrayOpExpr>(condition)) else { return false };
        let tested = item::<Node>(member.args, 0);
        let keys = cast::<FuncExpr>(item::<Node>(test.args, 1)).filter(|call| call.funcid == extension.keys);
        keys.is_some_and(|keys| sys::equal(item(keys.args, 0), item(member.args, 1)))
            && sys::equal(item(test.args, 0), tested.cast())
            && (test.useOr, test.opno, test.inputcollid) == (true, keys::equality(tested).0, member.inputcollid)
    }
}
