//! Rewrites one level of a query for its protected tables: hidden columns become `CASE WHEN visible THEN column END`.

use std::ptr::null_mut;
use std::rc::Rc;

use crate::lang::stored::{Slot, Subject};
use crate::pg::ffi::extension::Extension;
use crate::pg::ffi::nodes::{self, any_node, cast, cells, change_children, copy, item, items, list, make, pointer};
use crate::pg::ffi::protection::Protection;
use crate::pg::ffi::sys::{self, CmdType, List, Node, Query, RangeTblEntry, Var, WithCheckOption};
use crate::pg::ffi::token::{Constant, Meaning};
use crate::pg::ffi::writers;

pub struct Level<'a> {
    query: *mut Query,
    extension: &'a Extension,
    /// The tables that the rules bind, by their index in the range table.
    tables: Vec<(i32, Rc<Protection>)>,
}

impl<'a> Level<'a> {
    pub fn new(query: *mut Query, extension: &'a Extension) -> Self {
        Self { query, extension, tables: Vec::new() }
    }

    /// Takes note of a relation, if this extension's policies have been applied to it.
    pub unsafe fn add(&mut self, entry: *mut RangeTblEntry, index: i32) -> Option<Rc<Protection>> {
        // SAFETY: the entry is the query's relation at this index.
        unsafe {
            let checks =
                if index == (*self.query).resultRelation { (*self.query).withCheckOptions } else { null_mut() };
            if !self.is_ours((*entry).securityQuals.cast()) && !self.is_ours(checks.cast()) {
                return None;
            }
            let protection =
                Protection::of((*entry).relid).unwrap_or_else(|| crate::pg::writes::incomplete((*entry).relid));
            self.tables.push((index, protection.clone()));
            Some(protection)
        }
    }

    unsafe fn is_ours(&self, node: *mut Node) -> bool {
        // SAFETY: the node is null or part of the query.
        unsafe { Constant::occurs_in(node, self.extension) }
    }

    pub unsafe fn apply(&self) {
        // SAFETY: the tables were added from this query.
        unsafe {
            if self.tables.iter().any(|(_, protection)| protection.gate.masks) && writers::is_preloaded() {
                self.remove_markers();
                self.mask();
            }
            if let Some((index, target)) = self.tables.iter().find(|(index, _)| *index == (*self.query).resultRelation)
            {
                self.hide_unreadable_targets(*index, target);
                self.waive_defaults(target);
            }
        }
    }

    unsafe fn remove_markers(&self) {
        // SAFETY: the lists hold expressions and check options.
        unsafe {
            let is_marker = |node: *mut Node| {
                cast::<sys::FuncExpr>(node).is_some_and(|call| call.funcid == self.extension.unmasked)
            };
            for (index, _) in &self.tables {
                let entry = item::<RangeTblEntry>((*self.query).rtable, *index as usize - 1);
                (*entry).securityQuals = list(items((*entry).securityQuals).filter(|filter| !is_marker(*filter)));
                if *index == (*self.query).resultRelation {
                    let checks = items::<WithCheckOption>((*self.query).withCheckOptions);
                    (*self.query).withCheckOptions = list(checks.filter(|check| !is_marker((**check).qual)));
                }
            }
        }
    }

    /// The rules and the choice of an upsert's index see real values; everything else is masked. That includes the
    /// filters of a security-barrier view, which stand among the policies' when the view is written to.
    unsafe fn mask(&self) {
        // SAFETY: the query is changed in place, and keeps the order and the length of its lists.
        unsafe {
            let query = self.query;
            let filters = || -> Vec<*mut *mut Node> {
                let entries = items::<RangeTblEntry>((*query).rtable);
                let filters = entries
                    .flat_map(|entry| cells((*entry).securityQuals))
                    .map(|cell| (&raw mut cell.ptr_value).cast());
                filters
                    .chain(items::<WithCheckOption>((*query).withCheckOptions).map(|check| &raw mut (*check).qual))
                    .collect()
            };
            let ours: Vec<Option<*mut Node>> =
                filters().into_iter().map(|place| self.is_ours(*place).then(|| place.replace(null_mut()))).collect();
            let arbiter = (*query)
                .onConflict
                .as_mut()
                .map(|upsert| (std::mem::take(&mut upsert.arbiterElems), std::mem::take(&mut upsert.arbiterWhere)));

            change_children(query.cast(), &mut |node| self.masked(node, 0));

            for (place, filter) in filters().into_iter().zip(ours) {
                *place = filter.unwrap_or(*place);
            }
            if let (Some(upsert), Some(arbiter)) = ((*query).onConflict.as_mut(), arbiter) {
                (upsert.arbiterElems, upsert.arbiterWhere) = arbiter;
            }
        }
    }

    /// `depth` counts the subqueries between this level and the node.
    unsafe fn masked(&self, node: *mut Node, depth: u32) -> *mut Node {
        // SAFETY: the node is part of the query.
        unsafe {
            let Some(column) = cast::<Var>(node) else {
                let depth = depth + u32::from(cast::<Query>(node).is_some());
                return change_children(node, &mut |child| self.masked(child, depth));
            };
            match self.tables.iter().find(|(index, _)| *index == column.varno && column.varlevelsup == depth) {
                Some((_, protection)) if column.varattno == 0 && !protection.masks.is_empty() => {
                    masked_row(protection, column)
                }
                Some((_, protection)) => masked_column(protection, column),
                None => node,
            }
        }
    }

    /// PostgreSQL tests an upsert's WHERE on the row that is in the way before it asks whether that row may be read,
    /// and lets a MERGE that names none of its target's columns match hidden rows.
    unsafe fn hide_unreadable_targets(&self, index: i32, target: &Protection) {
        // SAFETY: the target is the query's result relation at this index.
        unsafe {
            let readable = || {
                condition(
                    target,
                    target.rules.read,
                    &*sys::makeVar(index as _, 0, sys::RECORDOID, -1, sys::Oid::INVALID, 0),
                )
            };
            if let Some(upsert) = (*self.query).onConflict.as_mut().filter(|upsert| !upsert.onConflictWhere.is_null()) {
                upsert.onConflictWhere = nodes::case(readable(), upsert.onConflictWhere, nodes::boolean(true));
            }
            let entry = item::<RangeTblEntry>((*self.query).rtable, index as usize - 1);
            if (*self.query).commandType == CmdType::CMD_MERGE && !self.is_ours((*entry).securityQuals.cast()) {
                (*entry).securityQuals = sys::lcons(readable().cast(), (*entry).securityQuals);
            }
        }
    }

    /// A property that every inserted row leaves at its default needs no permission. The trigger finds that out by
    /// comparing values, which it cannot do for a default such as `nextval`.
    unsafe fn waive_defaults(&self, target: &Protection) {
        // SAFETY: the target is locked, and the conditions in its insert policy are in the order of its clauses.
        unsafe {
            let inserts: Vec<*mut List> = match (*self.query).commandType {
                CmdType::CMD_INSERT => vec![(*self.query).targetList],
                _ => items::<sys::MergeAction>((*self.query).mergeActionList)
                    .filter(|action| (**action).commandType == CmdType::CMD_INSERT)
                    .map(|action| (*action).targetList)
                    .collect(),
            };
            if !target.gate.guards_insert || inserts.is_empty() {
                return;
            }
            let table = sys::relation_open(target.relation, sys::NoLock as _);
            let is_default = |property: usize| {
                let number = target.column(target.rules.properties[property].column).number;
                let default = sys::build_column_default(table, number.into());
                let given = |entries: &*mut List| sys::get_tle_by_resno(*entries, number).as_ref();
                inserts.iter().filter_map(given).all(|entry| sys::equal(entry.expr.cast(), default.cast()))
            };
            any_node((*self.query).withCheckOptions.cast(), &mut |node| {
                if let Some(call) = cast::<sys::FuncExpr>(node).filter(|call| call.funcid == self.extension.require)
                    && let Some(Meaning::NewRow(crate::lang::document::model::Access::Insert)) =
                        Constant::of(item(call.args, 0), self.extension).map(Constant::meaning)
                    && let Some(conditions) = cast::<sys::ArrayExpr>(item::<Node>(call.args, 2))
                {
                    for (cell, clause) in cells(conditions.elements).iter_mut().zip(&target.rules.insert) {
                        if matches!(clause.about, Subject::Property(property) if is_default(property)) {
                            cell.ptr_value = nodes::boolean(true).cast();
                        }
                    }
                }
                false
            });
            sys::relation_close(table, sys::NoLock as _);
        }
    }
}

/// Another column of the same row, so with the same table, query level and outer joins.
unsafe fn sibling(of: &Var, number: i16, ty: sys::Oid, modifier: i32, collation: sys::Oid) -> *mut Var {
    // SAFETY: the copy is a new node.
    unsafe {
        let column = copy(of);
        ((*column).varattno, (*column).vartype, (*column).vartypmod, (*column).varcollid) =
            (number, ty, modifier, collation);
        ((*column).varnosyn, (*column).varattnosyn, (*column).location) = (of.varno as _, number, -1);
        column
    }
}

/// A stored condition, on the row that `of` is a column of.
unsafe fn condition(protection: &Protection, slot: Slot, of: &Var) -> *mut Node {
    unsafe fn moved(node: *mut Node, of: &Var) -> *mut Node {
        // SAFETY: stored conditions hold no subqueries.
        unsafe {
            match cast::<Var>(node) {
                Some(own) => sibling(of, own.varattno, own.vartype, own.vartypmod, own.varcollid).cast(),
                None => change_children(node, &mut |child| moved(child, of)),
            }
        }
    }
    // SAFETY: the copy takes the constants out of the protection's memory.
    unsafe { moved(copy(protection.condition(slot)), of) }
}

unsafe fn masked_column(protection: &Protection, column: &mut Var) -> *mut Node {
    let Some((_, slots)) = protection.masks.iter().find(|(number, _)| *number == column.varattno) else {
        return pointer(column);
    };
    // SAFETY: the column is one of this table's.
    slots.iter().fold(pointer(column), |value, slot| unsafe {
        nodes::case(condition(protection, *slot, column), value, null_mut())
    })
}

unsafe fn masked_row(protection: &Protection, whole: &Var) -> *mut Node {
    // SAFETY: the fields follow the table's descriptor, with a null for each dropped column as PostgreSQL expects.
    unsafe {
        let field = |number| match &*sys::attribute(protection.descriptor, number) {
            attribute if attribute.attisdropped => nodes::null(sys::INT4OID),
            attribute => masked_column(
                protection,
                &mut *sibling(whole, number, attribute.atttypid, attribute.atttypmod, attribute.attcollation),
            ),
        };
        let row = make::<sys::RowExpr>();
        row.args = list((1..=(*protection.descriptor).natts as i16).map(field));
        (row.row_typeid, row.row_format, row.location) = (whole.vartype, sys::CoercionForm::COERCE_IMPLICIT_CAST, -1);
        // On the empty side of an outer join the row is null, which is not the same as a row of nulls.
        let exists = make::<sys::NullTest>();
        exists.arg = sibling(whole, sys::TableOidAttributeNumber as i16, sys::OIDOID, -1, sys::Oid::INVALID).cast();
        (exists.nulltesttype, exists.location) = (sys::NullTestType::IS_NOT_NULL, -1);
        nodes::case(pointer(exists), pointer(row), null_mut())
    }
}
