//! Folds the RLS policies on a query's own tables before PostgreSQL sees them.
//!
//! The support function would come to the same, but PostgreSQL spends more on calling it than folding takes. And a
//! table left with no filter gets its statistics back for operators that are not leakproof.

use std::ptr::null_mut;

use super::fold::Folding;
use super::unchanged::PlainUpdate;
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::nodes::{self, cast, cells, copy, item, items, list, shallow_copy, truth};
use crate::pg::ffi::sys::{self, BoolExprType, List, Node, Query, RangeTblEntry, WithCheckOption};

/// The filters and checks of one query level, while they are taken out of it.
pub(in crate::pg::planner) struct RlsPolicies {
    /// There is one list for each entry of the range table.
    filters: Vec<*mut List>,
    checks: *mut List,
}

impl RlsPolicies {
    /// # Safety
    /// `query` must be live, and must not be used until filters and checks have been put back.
    unsafe fn take(query: *mut Query) -> Self {
        // SAFETY: the list is a range table.
        unsafe {
            let entries = items::<RangeTblEntry>((*query).rtable);
            let filters = entries.map(|entry| std::mem::take(&mut (*entry).securityQuals)).collect();
            Self { filters, checks: std::mem::take(&mut (*query).withCheckOptions) }
        }
    }

    /// # Safety
    /// `query` must be the query that these were taken from, or a copy of it.
    unsafe fn put(&self, query: *mut Query) {
        // SAFETY: the list is a range table.
        unsafe {
            for (entry, filters) in items::<RangeTblEntry>((*query).rtable).zip(&self.filters) {
                (*entry).securityQuals = *filters;
            }
            (*query).withCheckOptions = self.checks;
        }
    }

    /// A copy of the query that shares these RLS policies with it.
    ///
    /// # Safety
    /// `query` must be live. It must go through [`Self::fold`], which replaces the shared nodes, before it is planned.
    pub unsafe fn copy_around(query: *mut Query) -> *mut Query {
        // SAFETY: the copy has the same range table.
        unsafe {
            let (policies, copy) = (Self::take(query), copy(query));
            policies.put(query);
            policies.put(copy);
            copy
        }
    }

    /// Gives the query new, folded filters and checks, and changes none of the old nodes.
    ///
    /// # Safety
    /// `query` must be a prepared query that may be changed, with its tables locked.
    pub unsafe fn fold(query: *mut Query, folding: &Folding) {
        // SAFETY: filters are expressions, and so is each check's condition.
        unsafe {
            let update = PlainUpdate::of(query);
            let is_open =
                |check: &*mut WithCheckOption| !update.as_ref().is_some_and(|update| update.makes_redundant(&**check));
            let Self { filters, checks } = Self::take(query);
            let rest = |node| {
                Some(folded(query, node, folding)).filter(|rest| truth(*rest) != Some(true)).map(|rest| copy(rest))
            };
            let filters = filters.into_iter().map(|filters| list(items(filters).filter_map(rest))).collect();
            let checks = list(items(checks).filter(is_open).filter_map(|check| {
                let (condition, check) = (rest((*check).qual)?, shallow_copy(check));
                (*check).qual = condition;
                Some(check)
            }));
            Self { filters, checks }.put(query);
        }
    }
}

/// The condition with its facts folded. The result may share nodes with it.
///
/// # Safety
/// `condition` must be a live filter or check of `query`, or a part of one.
unsafe fn folded(query: *mut Query, condition: *mut Node, folding: &Folding) -> *mut Node {
    check_stack();
    // SAFETY: each node is read as the kind that its tag says. The operands of AND and OR are conditions, and so are
    // the elements of the third argument of `require`. Only copies and new lists are changed.
    unsafe {
        if let Some(junction) = cast::<sys::BoolExpr>(condition).filter(|test| test.boolop != BoolExprType::NOT_EXPR) {
            // As in PostgreSQL, the branches after one that decides are not looked at.
            let (decisive, mut open) = (junction.boolop == BoolExprType::OR_EXPR, null_mut::<List>());
            for branch in items(junction.args).map(|branch| folded(query, branch, folding)) {
                match truth(branch) {
                    Some(truth) if truth == decisive => return branch,
                    Some(_) => {}
                    None => open = sys::lappend(open, branch.cast()),
                }
            }
            return match cells(open).len() {
                0 => nodes::boolean(!decisive),
                1 => item(open, 0),
                _ => sys::makeBoolExpr(junction.boolop, open, -1).cast(),
            };
        }
        let Some(call) = cast::<sys::FuncExpr>(condition) else { return condition };
        if call.funcid == folding.extension.require
            && let Some(clauses) = cast::<sys::ArrayExpr>(item::<Node>(call.args, 2))
        {
            let clauses = shallow_copy(clauses);
            (*clauses).elements = list(items((*clauses).elements).map(|clause| folded(query, clause, folding)));
            if items((*clauses).elements).all(|clause| truth(clause) == Some(true)) {
                return nodes::boolean(true);
            }
            let call = shallow_copy(call);
            (*call).args = list([item::<Node>((*call).args, 0), item((*call).args, 1), clauses.cast()]);
            return call.cast();
        }
        folding.ahead_of_planner(query, call).unwrap_or(condition)
    }
}
