//! Spares an UPDATE the checks of its new row that the old row has passed already, on columns that it leaves alone.

use std::ffi::CStr;
use std::rc::Rc;

use crate::lang::document::model::Access;
use crate::lang::stored::{Clause, Slot, names};
use crate::pg::ffi::catalog;
use crate::pg::ffi::nodes::{item, items};
use crate::pg::ffi::sys::{self, Query, RangeTblEntry, WithCheckOption};
use crate::pg::installed::protection::{Protection, mentioned_columns};

/// An UPDATE in which the statement alone decides what is stored.
pub(super) struct PlainUpdate {
    protection: Rc<Protection>,
    /// The columns that may differ in the new row.
    changed: Vec<i16>,
}

impl PlainUpdate {
    /// This is `None` for any other statement, and for a table with partitions, children or a trigger that could change
    /// the row.
    ///
    /// # Safety
    /// `query` must be a live, rewritten query.
    pub unsafe fn of(query: *mut Query) -> Option<Self> {
        // SAFETY: an UPDATE has a result relation, and targets.
        unsafe {
            let Query { commandType, withCheckOptions, resultRelation, rtable, targetList, .. } = *query;
            if commandType != sys::CmdType::CMD_UPDATE || withCheckOptions.is_null() {
                return None;
            }
            let relation = item::<RangeTblEntry>(rtable, resultRelation as usize - 1).as_ref()?.relid;
            let protection = Protection::of(relation).filter(|found| found.is_complete && found.guards(relation))?;
            let is_plain = catalog::class(relation).is_some_and(|class| class.is_leaf())
                && !Protection::is_guarded_on_origin_only(relation)
                && !Protection::is_edited_on(relation, sys::TRIGGER_TYPE_UPDATE);

            let assigned =
                items::<sys::TargetEntry>(targetList).filter(|entry| !(**entry).resjunk).map(|entry| (*entry).resno);
            let generated = protection.columns.iter().filter(|column| column.generated).map(|column| column.number);
            let changed = assigned.chain(generated).collect();
            is_plain.then_some(Self { protection, changed })
        }
    }

    /// Whether a check can be left out. PostgreSQL wants the new row readable only where it has filtered the old one.
    ///
    /// # Safety
    /// `check` must be one of the checks of the query that this was made from.
    pub unsafe fn makes_redundant(&self, check: &WithCheckOption) -> bool {
        if check.kind != sys::WCOKind::WCO_RLS_UPDATE_CHECK || check.polname.is_null() {
            return false;
        }
        // SAFETY: the name is a C string.
        let (policy, rules) = (unsafe { CStr::from_ptr(check.polname) }.to_bytes(), &self.protection.rules);
        let is_checked_by_trigger = |clause: &Clause| {
            self.protection.gate.guards_update
                && rules.update_old.iter().any(|old| old.condition == clause.condition && old.is_about_row())
        };
        if policy == names::policy(Access::Read).as_bytes() {
            return self.leaves_alone(rules.read);
        }
        policy == names::policy(Access::Update).as_bytes()
            && rules
                .update_new
                .iter()
                .all(|clause| is_checked_by_trigger(clause) && self.leaves_alone(clause.condition))
    }

    fn leaves_alone(&self, condition: Slot) -> bool {
        // SAFETY: the condition lives as long as the protection.
        let columns = unsafe { mentioned_columns(self.protection.condition(condition)) };
        columns.iter().all(|column| *column > 0 && !self.changed.contains(column))
    }
}
