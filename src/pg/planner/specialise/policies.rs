//! Folds the policies on a query's own tables before PostgreSQL sees them.
//!
//! The support function would come to the same, but PostgreSQL spends more on calling it than folding takes. And a
//! table left with no filter gets its statistics back for operators that are not leakproof.

use std::ptr::null_mut;

use super::fold::Folding;
use super::unchanged::Update;
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::nodes::{self, cast, cells, copy, item, items, list, shallow_copy, truth};
use crate::pg::ffi::sys::{self, BoolExprType, List, Node, Query, RangeTblEntry, WithCheckOption};

pub struct Policies {
    /// For each entry of the range table.
    filters: Vec<*mut List>,
    checks: *mut List,
}

impl Policies {
    unsafe fn take(query: *mut Query) -> Self {
        // SAFETY: the list is a range table.
        unsafe {
            let entries = items::<RangeTblEntry>((*query).rtable);
            let filters = entries.map(|entry| std::mem::take(&mut (*entry).securityQuals)).collect();
            Self { filters, checks: std::mem::take(&mut (*query).withCheckOptions) }
        }
    }

    unsafe fn put(&self, query: *mut Query) {
        // SAFETY: the list is a range table.
        unsafe {
            for (entry, filters) in items::<RangeTblEntry>((*query).rtable).zip(&self.filters) {
                (*entry).securityQuals = *filters;
            }
            (*query).withCheckOptions = self.checks;
        }
    }

    /// A copy that shares these policies with the query, which is safe as [`Self::fold`] replaces them there.
    pub unsafe fn copy_around(query: *mut Query) -> *mut Query {
        // SAFETY: the copy has the same range table.
        unsafe {
            let (policies, copy) = (Self::take(query), copy(query));
            policies.put(query);
            policies.put(copy);
            copy
        }
    }

    /// Gives the query new nodes, and changes none of the old ones.
    pub unsafe fn fold(query: *mut Query, folding: &Folding) {
        // SAFETY: filters are expressions, and so is each check's condition.
        unsafe {
            let update = Update::of(query);
            let is_open =
                |check: &*mut WithCheckOption| !update.as_ref().is_some_and(|update| update.settles(&**check));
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

/// The result may share nodes with the condition.
unsafe fn folded(query: *mut Query, condition: *mut Node, folding: &Folding) -> *mut Node {
    check_stack();
    // SAFETY: each node is read as its kind, and only copies are changed.
    unsafe {
        if let Some(junction) = cast::<sys::BoolExpr>(condition).filter(|test| test.boolop != BoolExprType::NOT_EXPR) {
            // As in PostgreSQL, the arms after one that decides are not looked at.
            let (decisive, mut open) = (junction.boolop == BoolExprType::OR_EXPR, null_mut::<List>());
            for arm in items(junction.args).map(|arm| folded(query, arm, folding)) {
                match truth(arm) {
                    Some(truth) if truth == decisive => return arm,
                    Some(_) => {}
                    None => open = sys::lappend(open, arm.cast()),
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
