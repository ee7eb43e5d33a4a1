//! Rewrites a statement that writes to a protected table.

use std::ptr::null_mut;

use super::columns::{change_columns, condition, fields, masked_column};
use crate::lang::document::model::Access;
use crate::lang::stored::{Slot, Subject, Token};
use crate::pg::ffi::catalog;
use crate::pg::ffi::nodes::{self, any_node, cast, cells, item, items, list, make, pointer};
use crate::pg::ffi::sys::{self, CmdType, List, MergeAction, Node, Oid, Query, RangeTblEntry, TargetEntry, Var};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::protection::Protection;
use crate::pg::installed::token::{Constant, Meaning};

/// The protected table that a query writes to.
pub(super) struct WriteTarget<'a> {
    query: *mut Query,
    extension: &'a Extension,
    /// Its position in the range table, from 1.
    index: i32,
    protection: &'a Protection,
    /// Whether this extension's RLS policies filter its rows.
    is_filtered: bool,
}

impl<'a> WriteTarget<'a> {
    /// # Safety
    /// `query` must be a rewritten query that may be changed, and must outlive the result. Its result relation must be
    /// locked, and must be the table that `protection` is for.
    pub unsafe fn new(
        query: *mut Query,
        extension: &'a Extension,
        protection: &'a Protection,
        is_filtered: bool,
    ) -> Self {
        // SAFETY: the query is live.
        Self { query, extension, index: unsafe { (*query).resultRelation }, protection, is_filtered }
    }

    /// A stored condition, on the row that is in the table.
    fn holds(&self, slot: Slot) -> *mut Node {
        // SAFETY: the row is one of this table's.
        unsafe {
            condition(self.protection, slot, &*sys::makeVar(self.index as _, 0, sys::RECORDOID, -1, Oid::INVALID, 0))
        }
    }

    /// The `WHEN` branches of a MERGE that run this command.
    fn branches(&self, command: CmdType::Type) -> impl Iterator<Item = *mut MergeAction> {
        // SAFETY: the list holds the actions of a MERGE.
        unsafe {
            items::<MergeAction>((*self.query).mergeActionList).filter(move |branch| (**branch).commandType == command)
        }
    }

    /// PostgreSQL tests an upsert's WHERE on the row that is in the way before it asks whether that row may be read,
    /// and lets a MERGE that names none of its target's columns match hidden rows.
    pub fn hide_unreadable_rows(&self) {
        // SAFETY: the target is the query's.
        unsafe {
            let readable = || self.holds(self.protection.rules.read);
            if let Some(upsert) = (*self.query).onConflict.as_mut().filter(|upsert| !upsert.onConflictWhere.is_null()) {
                upsert.onConflictWhere = nodes::case(readable(), upsert.onConflictWhere, nodes::boolean(true));
            }
            let entry = item::<RangeTblEntry>((*self.query).rtable, self.index as usize - 1);
            if (*self.query).commandType == CmdType::CMD_MERGE && !self.is_filtered {
                (*entry).securityQuals = sys::lcons(readable().cast(), (*entry).securityQuals);
            }
        }
    }

    /// The trigger is told which columns any branch of a MERGE assigns, and not which branch runs. So the other
    /// branches assign a masked column to itself. Where its value is hidden, that gives the NULL which keeps the value.
    pub fn assign_in_every_branch(&self) {
        // SAFETY: the masked columns are the table's own, and a branch's list holds target entries. Those of an update
        // may be in any order, as long as the junk comes last.
        unsafe {
            for (number, _) in &self.protection.masks {
                let assigns = |branch: *mut MergeAction| {
                    items::<TargetEntry>((*branch).targetList)
                        .any(|entry| (*entry).resno == *number && !(*entry).resjunk)
                };
                let attribute = &*sys::attribute(self.protection.descriptor, *number);
                if attribute.attgenerated != 0 || !self.branches(CmdType::CMD_UPDATE).any(assigns) {
                    continue;
                }
                for branch in self.branches(CmdType::CMD_UPDATE).filter(|branch| !assigns(*branch)) {
                    let (ty, modifier, collation) = (attribute.atttypid, attribute.atttypmod, attribute.attcollation);
                    let column = sys::makeVar(self.index as _, *number, ty, modifier, collation, 0);
                    let entry = sys::makeTargetEntry(column.cast(), *number, null_mut(), false);
                    (*branch).targetList = sys::lcons(entry.cast(), (*branch).targetList);
                }
            }
        }
    }

    /// On a partition, the trigger takes the deletion of the row that it has just seen updated for a move. A MERGE can
    /// do both to one row if another trigger drops the update, so its deletions are checked here as well.
    pub fn check_merged_deletes(&self) {
        if self.branches(CmdType::CMD_DELETE).next().is_none() || self.protection.skips_refusals() {
            return;
        }
        let relation = self.protection.relation;
        // SAFETY: this only reads the catalog.
        let is_partition = unsafe { sys::get_rel_relispartition(relation) };
        if !is_partition && !catalog::class(relation).is_some_and(|class| class.has_children) {
            return;
        }
        // SAFETY: the query may be changed, and the call has the arguments that `require` declares.
        unsafe {
            let outcomes = make::<sys::ArrayExpr>();
            (outcomes.array_typeid, outcomes.element_typeid, outcomes.location) = (sys::BOOLARRAYOID, sys::BOOLOID, -1);
            outcomes.elements = list(self.protection.rules.delete.iter().map(|clause| self.holds(clause.condition)));
            let token = Constant::new(&Token::NewRow(Access::Delete), self.extension);
            let table =
                sys::makeVar(self.index as _, sys::TableOidAttributeNumber as i16, sys::OIDOID, -1, Oid::INVALID, 0);
            let check = make::<sys::WithCheckOption>();
            (check.kind, check.relname) = (sys::WCOKind::WCO_RLS_MERGE_DELETE_CHECK, sys::get_rel_name(relation));
            check.qual =
                nodes::call(self.extension.require, sys::BOOLOID, &[token.node(), table.cast(), pointer(outcomes)]);
            (*self.query).withCheckOptions = sys::lappend((*self.query).withCheckOptions, pointer(check));
        }
    }

    /// `excluded` is what the client sent, unless a trigger has filled in a value. Then it is masked like a stored row.
    pub fn mask_proposed_row(&self, dependencies: &mut Vec<Oid>) {
        // SAFETY: the query may be changed, and its `SET` list holds target entries. Only columns of the proposed row
        // are masked. That row has the target's columns but no system columns, so a whole row is built by `fields`
        // alone.
        unsafe {
            let Some(upsert) = (*self.query).onConflict.as_mut().filter(|upsert| upsert.exclRelIndex > 0) else {
                return;
            };
            let (protection, proposed) = (self.protection, upsert.exclRelIndex);
            let family = if protection.masks.is_empty() { Vec::new() } else { catalog::family(protection.relation) };
            dependencies.extend(&family);
            if !family.into_iter().any(|table| Protection::is_edited_on(table, sys::TRIGGER_TYPE_INSERT)) {
                return;
            }
            let mut mask = |column: &mut Var| match column.varattno {
                _ if column.varno != proposed => pointer(column),
                0 => fields(protection, column),
                _ => masked_column(protection, column),
            };
            for entry in items::<TargetEntry>(upsert.onConflictSet).map(|entry| &mut *entry) {
                entry.expr = match cast::<Var>(entry.expr) {
                    Some(column) if (column.varno, column.varattno) == (proposed, entry.resno) => {
                        self.passed_on(column)
                    }
                    _ => change_columns(entry.expr.cast(), 0, &mut mask),
                }
                .cast();
            }
            upsert.onConflictWhere = change_columns(upsert.onConflictWhere, 0, &mut mask);
        }
    }

    /// `SET column = excluded.column` stores the real value, unless that would make a hidden value visible.
    ///
    /// # Safety
    /// `column` must refer to a single column of the proposed row.
    unsafe fn passed_on(&self, column: &mut Var) -> *mut Node {
        let slots =
            self.protection.masks.iter().filter(|(number, _)| *number == column.varattno).flat_map(|(_, slots)| slots);
        // SAFETY: the column is one of the proposed row's.
        unsafe {
            let allowed = |slot: &Slot| {
                let refusal = nodes::call(self.extension.withheld, sys::BOOLOID, &[]);
                let stays_hidden = nodes::case(self.holds(*slot), refusal, nodes::boolean(true));
                nodes::case(condition(self.protection, *slot, column), nodes::boolean(true), stays_hidden)
            };
            let tests: Vec<*mut Node> = slots.map(allowed).collect();
            tests.into_iter().fold(pointer(column), |value, test| nodes::case(test, value, null_mut()))
        }
    }

    /// A property that every inserted row leaves at its default needs no permission. The trigger finds that out by
    /// comparing values, which it cannot do for a default such as `nextval`.
    pub fn waive_defaults(&self) {
        let target = self.protection;
        // SAFETY: the table is locked already, and stays open while its defaults are read. The target lists are the
        // query's own. A call of `require` has a token, a table and an array, whose conditions are in the order of the
        // clauses; only the query's own copy of that array is changed.
        unsafe {
            let inserts: Vec<*mut List> = match (*self.query).commandType {
                CmdType::CMD_INSERT => vec![(*self.query).targetList],
                _ => self.branches(CmdType::CMD_INSERT).map(|branch| (*branch).targetList).collect(),
            };
            if !target.gate.guards_insert || inserts.is_empty() {
                return;
            }
            let table = sys::relation_open(target.relation, sys::NoLock as _);
            let is_default = |property: usize| {
                let number = target.column(target.rules.properties[property].column).number;
                let default = sys::build_column_default(table, number.into());
                let given = inserts.iter().filter_map(|entries| sys::get_tle_by_resno(*entries, number).as_ref());
                given
                    .flat_map(|entry| self.sources(entry.expr.cast()))
                    .all(|value| sys::equal(value.cast(), default.cast()))
            };
            any_node((*self.query).withCheckOptions.cast(), &mut |node| {
                if let Some(call) = cast::<sys::FuncExpr>(node).filter(|call| call.funcid == self.extension.require)
                    && let Some(Meaning::NewRow(Access::Insert)) =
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

    /// What each row of a VALUES list gives for an inserted value, or else the value itself.
    ///
    /// # Safety
    /// `value` must be a live expression at this query's own level.
    unsafe fn sources(&self, value: *mut Node) -> Vec<*mut Node> {
        // SAFETY: the value is an expression at the query's own level.
        unsafe {
            let Some(column) = cast::<Var>(value).filter(|column| column.varlevelsup == 0 && column.varattno > 0)
            else {
                return vec![value];
            };
            match &*item::<RangeTblEntry>((*self.query).rtable, column.varno as usize - 1) {
                entry if entry.rtekind == sys::RTEKind::RTE_VALUES => {
                    items::<List>(entry.values_lists).map(|row| item(row, column.varattno as usize - 1)).collect()
                }
                _ => vec![value],
            }
        }
    }
}
