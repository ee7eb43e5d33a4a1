//! Rewrites one level of a query for its protected tables: a masked column becomes `CASE WHEN visible THEN column END`.

use std::ptr::null_mut;
use std::rc::Rc;

use super::columns::{change_columns, masked};
use super::targets::WriteTarget;
use super::{grouping, views};
use crate::pg::ffi::nodes::{cast, cells, change_children, item, items, list, pointer};
use crate::pg::ffi::sys::{self, Node, Oid, Query, RangeTblEntry, Var, WithCheckOption};
use crate::pg::ffi::writers;
use crate::pg::installed::extension::Extension;
use crate::pg::installed::protection::{self, Protection};
use crate::pg::installed::token::Constant;

/// One query or subquery, and the protected tables in its own range table.
pub(super) struct QueryLevel<'a> {
    query: *mut Query,
    extension: &'a Extension,
    /// The tables on which the reader is subject to the rules, by their index in the range table.
    tables: Vec<(i32, Rc<Protection>)>,
    /// For each of them, how many of its first filters come from RLS policies. The rest are those of security-barrier
    /// views that are written to.
    policy_filters: Vec<usize>,
}

impl<'a> QueryLevel<'a> {
    /// # Safety
    /// `query` must be a rewritten query that may be changed, with its tables locked, and must outlive the result.
    pub unsafe fn new(query: *mut Query, extension: &'a Extension) -> Self {
        Self { query, extension, tables: Vec::new(), policy_filters: Vec::new() }
    }

    /// Whether this extension's RLS policies have been applied to a relation.
    ///
    /// # Safety
    /// `entry` must be the relation at `index` (from 1) in this query's range table.
    pub unsafe fn has_policies(&self, entry: *mut RangeTblEntry, index: i32) -> bool {
        // SAFETY: the entry is the query's relation at this index.
        unsafe {
            self.is_ours((*entry).securityQuals.cast())
                || index == (*self.query).resultRelation && self.is_ours((*self.query).withCheckOptions.cast())
        }
    }

    /// Registers a relation that has this extension's RLS policies. `added` counts their filters, unless the rewriter
    /// added them.
    ///
    /// # Safety
    /// `entry` must be the relation at `index` (from 1) in this query's range table.
    pub unsafe fn add(&mut self, entry: *mut RangeTblEntry, index: i32, added: Option<usize>) -> Rc<Protection> {
        // SAFETY: the entry is the query's relation at this index.
        unsafe {
            let protection = Protection::of((*entry).relid).inspect(|protection| protection.require_support());
            // The gate is not asked where another permissive RLS policy is plainly true.
            let protection = protection.filter(|protection| protection.is_complete);
            let protection = protection.unwrap_or_else(|| protection::incomplete((*entry).relid));
            let filters = (*entry).securityQuals;
            self.policy_filters.push(added.unwrap_or_else(|| match items(filters).last() {
                Some(last) if protection.gate.masks && !self.is_ours(last) => {
                    cells(views::policies(self.query, entry, index).0).len()
                }
                _ => cells(filters).len(),
            }));
            self.tables.push((index, protection.clone()));
            protection
        }
    }

    /// Whether the node comes from this extension's RLS policies.
    ///
    /// # Safety
    /// `node` must be null or live.
    unsafe fn is_ours(&self, node: *mut Node) -> bool {
        // SAFETY: the node is null or part of the query.
        unsafe { Constant::occurs_in(node, self.extension) }
    }

    /// Whether the node is the call that fails a query which has not been masked.
    ///
    /// # Safety
    /// `node` must be null or live.
    unsafe fn is_marker(&self, node: *mut Node) -> bool {
        // SAFETY: the node is null or part of the query.
        unsafe { cast::<sys::FuncExpr>(node) }.is_some_and(|call| call.funcid == self.extension.unmasked)
    }

    /// Rewrites the query for the registered tables. Any other relation that the result depends on is added to
    /// `dependencies`.
    pub fn apply(&self, dependencies: &mut Vec<Oid>) {
        let query = self.query;
        // SAFETY: the query is live and may be changed, and each table was registered with its index in it.
        let target = unsafe {
            self.tables.iter().find(|(index, _)| *index == (*query).resultRelation).map(|(index, protection)| {
                let filters = (*item::<RangeTblEntry>((*query).rtable, *index as usize - 1)).securityQuals;
                WriteTarget::new(query, self.extension, protection, self.is_ours(filters.cast()))
            })
        };
        if self.tables.iter().any(|(_, protection)| protection.gate.masks) && writers::is_preloaded() {
            // SAFETY: the query is live and may be changed, and only a SELECT has grouping sets.
            unsafe {
                if !(*query).groupingSets.is_null() {
                    grouping::isolate(query, &|column| self.is_masked(column));
                }
            }
            if let Some(target) = &target {
                target.assign_in_every_branch();
            }
            self.mask();
            self.remove_markers();
            if let Some(target) = &target {
                target.mask_proposed_row(dependencies);
            }
        }
        if let Some(target) = &target {
            target.hide_unreadable_rows();
            target.check_merged_deletes();
            target.waive_defaults();
        }
    }

    fn is_masked(&self, column: &Var) -> bool {
        let tables = self.tables.iter().filter(|(index, _)| *index == column.varno);
        tables.flat_map(|(_, protection)| &protection.masks).any(|(number, _)| [0, *number].contains(&column.varattno))
    }

    fn remove_markers(&self) {
        // SAFETY: the lists hold expressions and check options.
        unsafe {
            for (index, _) in &self.tables {
                let entry = item::<RangeTblEntry>((*self.query).rtable, *index as usize - 1);
                (*entry).securityQuals = list(items((*entry).securityQuals).filter(|filter| !self.is_marker(*filter)));
                if *index == (*self.query).resultRelation {
                    let checks = items::<WithCheckOption>((*self.query).withCheckOptions);
                    (*self.query).withCheckOptions = list(checks.filter(|check| !self.is_marker((**check).qual)));
                }
            }
        }
    }

    /// Masks the columns everywhere but in RLS policies and in the choice of an upsert's index, which need real values.
    fn mask(&self) {
        // SAFETY: the query is changed in place. That copies its lists but keeps their order and length, so `policies`
        // finds the same places before and after, and all that was taken out is put back. The walk passes only columns
        // of this level.
        unsafe {
            let query = self.query;
            let policies = || -> Vec<*mut *mut Node> {
                let filters = self.tables.iter().zip(&self.policy_filters).flat_map(|((index, _), count)| {
                    let entry = item::<RangeTblEntry>((*query).rtable, *index as usize - 1);
                    cells((*entry).securityQuals).iter_mut().take(*count).map(|cell| (&raw mut cell.ptr_value).cast())
                });
                let checks = items::<WithCheckOption>((*query).withCheckOptions)
                    .filter(|check| (**check).kind != sys::WCOKind::WCO_VIEW_CHECK);
                filters.chain(checks.map(|check| &raw mut (*check).qual)).collect()
            };
            let spared: Vec<*mut Node> = policies().into_iter().map(|place| place.replace(null_mut())).collect();
            let arbiter = (*query)
                .onConflict
                .as_mut()
                .map(|upsert| (std::mem::take(&mut upsert.arbiterElems), std::mem::take(&mut upsert.arbiterWhere)));

            change_children(query.cast(), &mut |node| change_columns(node, 0, &mut |column| self.masked(column)));

            for (place, filter) in policies().into_iter().zip(spared) {
                *place = filter;
            }
            if let (Some(upsert), Some(arbiter)) = ((*query).onConflict.as_mut(), arbiter) {
                (upsert.arbiterElems, upsert.arbiterWhere) = arbiter;
            }
        }
    }

    /// # Safety
    /// `column` must refer to this query's range table.
    unsafe fn masked(&self, column: &mut Var) -> *mut Node {
        match self.tables.iter().find(|(index, _)| *index == column.varno) {
            // SAFETY: the column is one of this table's.
            Some((_, protection)) => unsafe { masked(protection, column) },
            None => pointer(column),
        }
    }
}
