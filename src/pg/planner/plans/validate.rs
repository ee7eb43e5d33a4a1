//! Checks a plan's assumptions as it starts, and swaps in another plan where they do not hold.

use std::ffi::c_int;
use std::rc::Rc;

use super::request::{self, Request};
use super::variants::{self, Variant};
use super::workers;
use crate::pg::facts::observe::Purity;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::sys::{self, PlannedStmt, QueryDesc};
use crate::pg::installed::extension::Extension;
use crate::pg::planner::note::Note;
use crate::pg::privilege::side;

/// Gives the statement a plan whose assumptions hold for `facts`. If that is another plan than it had, the result owns
/// it.
///
/// # Safety
/// `query` must be about to start, with a valid plan whose tables are locked. The result must be kept until the
/// statement's executor has ended.
pub unsafe fn ensure_fitting_plan(
    query: &mut QueryDesc,
    flags: c_int,
    facts: &Rc<Facts>,
    extension: &Extension,
) -> Option<Rc<Variant>> {
    let just_planned = request::take_just_planned();
    // SAFETY: the statement's plan is live throughout. It is replaced only by a plan of the same query: a variant,
    // which the result keeps alive, or a copy for this one execution. The note's query is in the first plan's memory.
    unsafe {
        let Some(note) = Note::of(query.plannedstmt) else {
            workers::receive(query.plannedstmt, facts, extension);
            if (*query.plannedstmt).parallelModeNeeded {
                query.plannedstmt = workers::send(query.plannedstmt, facts, extension);
            }
            return None;
        };
        side::check_plan(note.unchecked_role);
        if let Some((_, findings)) = just_planned.filter(|(serial, _)| *serial == note.serial) {
            facts.adopt(findings);
        }
        let mut variant = None;
        if !note.holds_for(facts) {
            // A cursor is declared scrollable if its first plan happens to be.
            let scroll =
                if flags & sys::EXEC_FLAG_BACKWARD as c_int != 0 { sys::CURSOR_OPT_SCROLL as c_int } else { 0 };
            let parameters = if note.has_parameter_values { query.params } else { std::ptr::null_mut() };
            let request = Request { text: query.sourceText, options: note.options | scroll, parameters };
            query.plannedstmt = variant.insert(variants::find_or_plan(&note, request, facts, extension)).plan();
        }
        if (*query.plannedstmt).parallelModeNeeded {
            query.plannedstmt = workers::send(query.plannedstmt, facts, extension);
        }
        variant
    }
}

/// How far the result of a rule query with this plan can be cached.
///
/// # Safety
/// `plan` must be live.
pub unsafe fn purity_of(plan: *mut PlannedStmt) -> Purity {
    // SAFETY: the plan is live.
    unsafe { Note::head_of(plan) }.and_then(|note| note.purity).unwrap_or(Purity::Impure)
}

/// Whether any of this extension's RLS policies applies to the plan's query.
///
/// # Safety
/// `plan` must be live.
pub unsafe fn is_filtered(plan: *mut PlannedStmt) -> bool {
    // SAFETY: the plan is live.
    unsafe { Note::head_of(plan) }.is_some_and(|note| !note.query.is_null())
}

/// Whether a protected table of the plan's query has foreign partitions.
///
/// # Safety
/// `plan` must be live.
pub unsafe fn has_shards(plan: *mut PlannedStmt) -> bool {
    // SAFETY: the plan is live.
    unsafe { Note::head_of(plan) }.is_some_and(|note| note.has_shards)
}
