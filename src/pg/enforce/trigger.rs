//! Implements `time_permissions.guard()`, the function behind the triggers of a protected table.

use std::rc::Rc;

use super::row::TableRow;
use super::running;
use super::writes::{self, Write};
use crate::lang::document::model::Access;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::nodes::cast;
use crate::pg::ffi::sys::{self, Datum, TriggerData};
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::protection::{self, Protection, TableColumn, columns};
use crate::pg::privilege::trust;

/// What the row trigger caches during one statement on one table.
struct Guard {
    /// This is `None` where the current role bypasses the rules.
    protection: Option<Rc<Protection>>,
    facts: Rc<Facts>,
    /// Where the latest updated row is stored. PostgreSQL moves a row to another partition by deleting and inserting
    /// it, so a deletion of that same row is a part of the update.
    last_updated: Option<(u16, u16, u16)>,
}

/// Checks the row that is about to be written, or refuses a `TRUNCATE`.
pub fn guard(call: &Call) -> Reply {
    let misused = || Error::new("39P01", "time_permissions.guard() must be fired before a write").raise();
    // SAFETY: the context of a call is null or a node.
    let Some(trigger) = (unsafe { cast::<TriggerData>((*call.info()).context) }) else { misused() };
    // SAFETY: a trigger's table is open.
    let relation = unsafe { (*trigger.tg_relation).rd_id };
    let access = match trigger.tg_event & sys::TRIGGER_EVENT_OPMASK {
        sys::TRIGGER_EVENT_INSERT => Access::Insert,
        sys::TRIGGER_EVENT_UPDATE => Access::Update,
        sys::TRIGGER_EVENT_DELETE => Access::Delete,
        _ => return refuse_truncate(relation),
    };
    let before_row = sys::TRIGGER_EVENT_ROW | sys::TRIGGER_EVENT_BEFORE;
    if trigger.tg_event & before_row != before_row {
        misused();
    }
    // SAFETY: only this function sets `fn_extra`, and PostgreSQL has one for each table that a statement writes to.
    // The event has just been checked.
    unsafe {
        let info = (*call.info()).flinfo;
        if (*info).fn_extra.is_null() {
            let facts = running::facts_for((*info).fn_mcxt).0;
            let protection = rules_to_enforce(relation).filter(|_| !facts.unchecked);
            (*info).fn_extra = attach((*info).fn_mcxt, Guard { protection, facts, last_updated: None }).cast();
        }
        Reply::raw((*(*info).fn_extra.cast::<Guard>()).check_row(trigger, access).into())
    }
}

/// The rules that the current role is subject to on this table.
///
/// A foreign key's action is subject to none: it runs as the table's owner, either without forced row security or with
/// permission checks off.
fn rules_to_enforce(relation: sys::Oid) -> Option<Rc<Protection>> {
    if role::bypasses_rules(role::current()) {
        return None;
    }
    let protection = Protection::governing(relation);
    if protection.is_none()
        && (role::is_subject_to_rls(relation, None) || catalog::class(relation)?.kind == sys::RELKIND_FOREIGN_TABLE)
    {
        protection::incomplete(relation);
    }
    protection.filter(|protection| role::is_subject_to_rls(protection.relation, None))
}

/// Raises an error if the current role is subject to the rules, since `TRUNCATE` would remove hidden rows too.
pub fn refuse_truncate(relation: sys::Oid) -> Reply {
    if !role::bypasses_rules(role::current()) && !trust::checks_are_off() {
        let name = catalog::relation_name(relation);
        let error =
            Error::new(code::PRIVILEGE, format!("permission denied to truncate protected table \"{}\"", name.name))
                .hint("Use DELETE, which removes the rows that the user may delete.");
        Error { schema: Some(name.schema), table: Some(name.name), ..error }.raise();
    }
    Reply::Void
}

impl Guard {
    /// Returns the row to go on with, or null to skip it.
    ///
    /// # Safety
    /// `trigger` must be that of a running BEFORE ROW trigger for `access`, on the table that this guard was made for.
    unsafe fn check_row(&mut self, trigger: &TriggerData, access: Access) -> sys::HeapTuple {
        let proposed = if access == Access::Update { trigger.tg_newtuple } else { trigger.tg_trigtuple };
        let Some(protection) = &self.protection else { return proposed };
        // SAFETY: a row trigger has an open table and a row.
        let (table, stored_at) = unsafe { (&*trigger.tg_relation, (*trigger.tg_trigtuple).t_self) };
        let place = (stored_at.ip_blkid.bi_hi, stored_at.ip_blkid.bi_lo, stored_at.ip_posid);
        let (descriptor, own) = (table.rd_att, table.rd_id == protection.relation);
        // SAFETY: an open table has its row of `pg_class`.
        let may_move = access == Access::Update && own && unsafe { (*table.rd_rel).relispartition };
        let updated = std::mem::replace(&mut self.last_updated, may_move.then_some(place));
        if access == Access::Delete && updated == Some(place) {
            writes::start_move(&self.facts);
            return proposed;
        }

        // SAFETY: the descriptor is that of the open table.
        let theirs = if own { Vec::new() } else { unsafe { columns(descriptor) } };
        let number =
            |column: &TableColumn| theirs.iter().find(|their| their.name == column.name).unwrap_or(column).number;
        let assigned = |column: &TableColumn| {
            let member = i32::from(number(column)) - sys::FirstLowInvalidHeapAttributeNumber;
            // SAFETY: the set is null or live.
            unsafe { sys::bms_is_member(member, trigger.tg_updatedcols) }
        };
        // SAFETY: below, only the slots that the event has are passed. They hold rows of the trigger's table.
        let row = |slot| unsafe { TableRow::from_slot(protection, slot, own) };
        let mut write = match access {
            Access::Insert => Write::Insert { new: row(trigger.tg_trigslot) },
            Access::Update => {
                Write::Update { old: row(trigger.tg_trigslot), new: row(trigger.tg_newslot), assigned: &assigned }
            }
            _ => Write::Delete { old: row(trigger.tg_trigslot) },
        };
        let Some(kept) = writes::guard(&self.facts, &mut write, !own) else { return std::ptr::null_mut() };

        // The hidden values that NULL was written over go back into the new row.
        let (Write::Update { old, .. }, false) = (&write, kept.is_empty()) else { return proposed };
        let mut numbers: Vec<i32> = kept.iter().map(|column| number(column).into()).collect();
        let mut values: Vec<Datum> = kept.iter().map(|column| old.get(column).unwrap_or(Datum::null())).collect();
        let mut nulls: Vec<bool> = kept.iter().map(|column| old.is_null(column)).collect();
        let (numbers, values, nulls) = (numbers.as_mut_ptr(), values.as_mut_ptr(), nulls.as_mut_ptr());
        // SAFETY: each array has an entry for every kept column, and the values are those of the same table's old row.
        unsafe { sys::heap_modify_tuple_by_cols(proposed, descriptor, kept.len() as i32, numbers, values, nulls) }
    }
}
