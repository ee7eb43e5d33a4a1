//! Keeps the totals of grouping sets in their place.
//!
//! Before version 18, PostgreSQL does not sort by a column that a filter equates to one value, although grouping sets
//! make it null in their totals. It draws no such conclusion from `= ANY`, which an index answers just as well.

use super::keys::any_with;
use crate::pg::ffi::nodes::{any_node, cast, change_children, item, list, make, pointer};
use crate::pg::ffi::sys::{self, Node, Oid, Query};

/// Whether the query has totals that this version of PostgreSQL can sort into the wrong place.
///
/// # Safety
/// `query` must be live.
pub(super) unsafe fn can_be_misplaced(query: *mut Query) -> bool {
    // SAFETY: the query is live.
    sys::PG_VERSION_NUM < 180_000 && unsafe { !(*query).groupingSets.is_null() }
}

/// Whether that is true of the query, or of any query below it into which one of its WITH queries could be merged.
///
/// # Safety
/// `query` must be live.
pub(super) unsafe fn can_be_misplaced_within(query: *mut Query) -> bool {
    // SAFETY: the query is live.
    unsafe {
        let mut has_totals = |node| cast::<Query>(node).is_some_and(|query| can_be_misplaced(query));
        can_be_misplaced(query) || !(*query).cteList.is_null() && any_node(query.cast(), &mut has_totals)
    }
}

/// A copy of an RLS policy's filter with each `a = b` as `a = ANY (ARRAY[b])`.
///
/// # Safety
/// `filter` must be a live expression.
pub(super) unsafe fn without_equalities(filter: *mut Node) -> *mut Node {
    // SAFETY: the filter is an expression.
    unsafe {
        let filter = change_children(filter, &mut |child| without_equalities(child));
        cast::<sys::OpExpr>(filter).and_then(|test| as_list(test)).unwrap_or(filter)
    }
}

/// The equality as a test against an array of one value, or `None` for any other operator.
///
/// # Safety
/// The arguments of `test` must be live expressions.
unsafe fn as_list(test: &sys::OpExpr) -> Option<*mut Node> {
    // SAFETY: an operator that can be merged on has two arguments.
    unsafe {
        let (left, right) = (item::<Node>(test.args, 0), item::<Node>(test.args, 1));
        sys::op_mergejoinable(test.opno, sys::exprType(left)).then_some(())?;
        let (operator, tested, value) = match sys::contain_var_clause(left) {
            true => (test.opno, left, right),
            false => (sys::get_commutator(test.opno), right, left),
        };
        let array = make::<sys::ArrayExpr>();
        (array.element_typeid, array.array_collid) = (sys::exprType(value), sys::exprCollation(value));
        (array.array_typeid, array.location) = (sys::get_array_type(array.element_typeid), -1);
        array.elements = list([value]);
        (operator != Oid::INVALID && array.array_typeid != Oid::INVALID)
            .then(|| any_with(operator, tested, pointer(array), test.inputcollid))
    }
}
