//! `time_permissions.guard()`: the triggers of a protected table.

use std::rc::Rc;

use super::row::Row;
use super::running;
use super::writes::{self, Write};
use crate::lang::document::model::Access;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::call::{Call, Raw, Reply};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::nodes::cast;
use crate::pg::ffi::sys::{self, Datum, TriggerData};
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::protection::{self, Column, Protection, columns};
use crate::pg::privilege::trust;

/// What one statement keeps for one table.
struct Guard {
    /// `None` where the rules do not bind the current role.
    protection: Option<Rc<Protection>>,
    facts: Rc<Facts>,
    /// PostgreSQL moves an updated row to another partition by deleting and inserting it.
    last_updated: Option<(u16, u16, u16)>,
}

pub fn guard(call: &Call) -> Reply {
    // SAFETY: the context is checked to be a trigger's, whose rows are live for the call.
    unsafe {
        let misused = || Error::new("39P01", "time_permissions.guard() must be fired before a write").raise();
        let Some(trigger) = cast::<TriggerData>((*call.0).context) else { misused() };
        let relation = (*trigger.tg_relation).rd_id;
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
        let info = (*call.0).flinfo;
        if (*info).fn_extra.is_null() {
            let facts = running::facts_for((*info).fn_mcxt).0;
            let protection = binding_rules(relation).filter(|_| !facts.unchecked);
            (*info).fn_extra = attach((*info).fn_mcxt, Guard { protection, facts, last_updated: None }).cast();
        }
        Reply::Raw(Raw((*(*info).fn_extra.cast::<Guard>()).row(trigger, access).into()))
    }
}

/// Foreign-key actions run as the owner with forcing off or the rules lifted, and so are not bound.
fn binding_rules(relation: sys::Oid) -> Option<Rc<Protection>> {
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
    /// The row to go on with, or null to pass over it.
    unsafe fn row(&mut self, trigger: &TriggerData, access: Access) -> sys::HeapTuple {
        let proposed = if access == Access::Update { trigger.tg_newtuple } else { trigger.tg_trigtuple };
        let Some(protection) = &self.protection else { return proposed };
        // SAFETY: a row trigger has the rows of its event, in the layout of its table.
        unsafe {
            let sys::ItemPointerData { ip_blkid, ip_posid } = (*trigger.tg_trigtuple).t_self;
            let (place, descriptor) = ((ip_blkid.bi_hi, ip_blkid.bi_lo, ip_posid), (*trigger.tg_relation).rd_att);
            let own = (*trigger.tg_relation).rd_id == protection.relation;
            let may_move = access == Access::Update && own && (*(*trigger.tg_relation).rd_rel).relispartition;
            let updated = std::mem::replace(&mut self.last_updated, may_move.then_some(place));
            if access == Access::Delete && updated == Some(place) {
                writes::start_move(&self.facts);
                return proposed;
            }
            let theirs = if own { Vec::new() } else { columns(descriptor) };
            let number =
                |column: &Column| theirs.iter().find(|their| their.name == column.name).unwrap_or(column).number;
            let assigned = |column: &Column| {
                sys::bms_is_member(
                    i32::from(number(column)) - sys::FirstLowInvalidHeapAttributeNumber,
                    trigger.tg_updatedcols,
                )
            };
            let row = |slot| Row::from_slot(protection, slot, own);
            let mut write = match access {
                Access::Insert => Write::Insert { new: row(trigger.tg_trigslot) },
                Access::Update => {
                    Write::Update { old: row(trigger.tg_trigslot), new: row(trigger.tg_newslot), assigned: &assigned }
                }
                _ => Write::Delete { old: row(trigger.tg_trigslot) },
            };
            let Some(kept) = writes::guard(&self.facts, &mut write, !own) else { return std::ptr::null_mut() };
            let (Write::Update { old, .. }, false) = (&write, kept.is_empty()) else { return proposed };
            let mut numbers: Vec<i32> = kept.iter().map(|column| number(column).into()).collect();
            let mut values: Vec<Datum> = kept.iter().map(|column| old.get(column).unwrap_or(Datum::null())).collect();
            let mut nulls: Vec<bool> = kept.iter().map(|column| old.is_null(column)).collect();
            let count = kept.len() as i32;
            sys::heap_modify_tuple_by_cols(
                proposed,
                descriptor,
                count,
                numbers.as_mut_ptr(),
                values.as_mut_ptr(),
                nulls.as_mut_ptr(),
            )
        }
    }
}
