//! Remembers what privileged code has left for the end of the transaction: deferred triggers, and writes on shards.
//!
//! That work runs long after the boundary was left, and sees the same rows. So its triggers are treated as privileged
//! when they fire, and the errors of its constraints are censored on their way to the client.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::environment::{self, Environment};
use super::{censor, trust};
use crate::pg::ffi::catalog::{self, Traits, Trigger};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::ffi::{clock, role};
use crate::pg::installed::protection::triggers;

#[derive(Default)]
struct Left {
    /// The functions of deferrable triggers, each with the environment of the action that may have queued one.
    triggers: Vec<(Oid, Option<Rc<Environment>>)>,
    /// When the client's message began during which the transaction failed. A procedure's COMMIT rolls back first, and
    /// reports its error afterwards.
    failed_during: Option<i64>,
}

static LEFT: Global<RefCell<Option<Left>>> = Global::new(RefCell::new(None));
static CASCADES: Global<Cell<u64>> = Global::new(Cell::new(0));

/// How many actions of foreign keys have written with permission checks off in this transaction. The triggers and checks
/// that follow from one run after it, with the caller's own.
pub fn cascades() -> u64 {
    CASCADES.get()
}

pub fn is_pending() -> bool {
    let is_current = |left: &Left| left.failed_during.is_none_or(|start| start == clock::message_start());
    LEFT.try_borrow().is_ok_and(|left| left.as_ref().is_some_and(is_current))
}

/// `Some` if privileged code may have queued a trigger with this function.
pub fn environment_of(function: Oid) -> Option<Option<Rc<Environment>>> {
    let left = LEFT.borrow();
    left.as_ref()?.triggers.iter().find(|(known, _)| *known == function).map(|(_, environment)| environment.clone())
}

/// Notes that privileged code has written to this table.
///
/// # Safety
/// The table must be open.
unsafe fn note_table(table: sys::Relation) {
    // SAFETY: the table is open.
    let (kind, triggers) = unsafe { ((*(*table).rd_rel).relkind as u8, triggers(table)) };
    let deferrable: Vec<Oid> = triggers.iter().filter(|own| own.tgdeferrable).map(|own| own.tgfoid).collect();
    if deferrable.is_empty() && kind != sys::RELKIND_FOREIGN_TABLE {
        return;
    }
    censor::hear_errors(true);
    let mut left = LEFT.borrow_mut();
    let left = left.get_or_insert_default();
    left.failed_during = None;
    for function in deferrable {
        match left.triggers.iter_mut().find(|(known, _)| *known == function) {
            Some((_, known)) => *known = known.take().or_else(environment::current),
            None => left.triggers.push((function, environment::current())),
        }
    }
}

/// Notes the tables that a privileged statement has written to.
///
/// # Safety
/// The statement must have run, and not yet ended.
pub unsafe fn note_writes(state: &sys::EState, is_cascade: bool) {
    CASCADES.update(|count| count + u64::from(is_cascade));
    for list in [state.es_opened_result_relations, state.es_tuple_routing_result_relations] {
        // SAFETY: the lists hold result relations, which are open.
        unsafe { items::<sys::ResultRelInfo>(list).for_each(|target| note_table((*target).ri_RelationDesc)) }
    }
}

/// The same for a COPY, which needs no executor.
pub fn note_copy(table: Oid) {
    for member in catalog::family(table) {
        // SAFETY: the table is open while it is read.
        unsafe {
            let open = sys::relation_open(member, sys::AccessShareLock as _);
            note_table(open);
            sys::relation_close(open, sys::NoLock as _);
        }
    }
}

pub fn transaction_ended(has_failed: bool) {
    CASCADES.set(0);
    let mut left = LEFT.borrow_mut();
    let is_reported_later = |left: &Left| has_failed && left.failed_during.is_none();
    *left = left
        .take()
        .filter(is_reported_later)
        .map(|_| Left { failed_during: Some(clock::message_start()), ..Left::default() });
    censor::hear_errors(left.is_some());
}

/// SET CONSTRAINTS with permission checks off also fires what the caller has queued. On an untrusted role's table, a
/// trusted role's function would run the checks of whatever types that role gave the columns.
pub fn check_callers_triggers() {
    for Trigger { table, function, .. } in catalog::triggers().into_iter().filter(|trigger| trigger.is_deferrable) {
        // SAFETY: this only reads the queue.
        let owner = catalog::class(table).filter(|_| unsafe { sys::AfterTriggerPendingOnRel(table) });
        if let Some(owner) = owner.map(|class| class.owner).filter(|owner| !trust::is_trusted(*owner))
            && owner != role::current()
            && Traits::of(function).is_some_and(|function| function.is_borrowed_by(owner))
        {
            let name = catalog::relation_name(table).name;
            Error::new(
                code::PRIVILEGE,
                format!("permission denied to fire the triggers of table \"{name}\" with permission checks off"),
            )
            .detail("Its owner is not trusted, and it has a deferred trigger with another role's function.")
            .hint("Run SET CONSTRAINTS ALL IMMEDIATE before the action.")
            .raise();
        }
    }
}
