//! Checks a plan's assumptions as it starts, and swaps in another plan where they do not hold.

use std::cell::RefCell;
use std::ffi::c_int;
use std::rc::Rc;

use super::request::Request;
use super::variants::{self, Variant};
use super::workers;
use crate::pg::facts::observe::Purity;
use crate::pg::facts::statement::{Facts, Findings};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, PlannedStmt, QueryDesc};
use crate::pg::installed::extension::Extension;
use crate::pg::planner::note::Note;

/// What was found while planning the last query, for its execution if that comes next.
static JUST_PLANNED: Global<RefCell<Option<(u64, Findings)>>> = Global::new(RefCell::new(None));

pub fn hand_over(serial: u64, facts: &Facts) {
    JUST_PLANNED.replace(facts.findings().map(|findings| (serial, findings)));
}

/// The result, if any, owns the plan that the query now has.
pub unsafe fn ensure_fitting_plan(
    query: &mut QueryDesc,
    flags: c_int,
    facts: &Rc<Facts>,
    extension: &Extension,
) -> Option<Rc<Variant>> {
    let just_planned = JUST_PLANNED.take();
    // SAFETY: the query has a plan, which is replaced only by one for the same statement.
    unsafe {
        let Some(note) = Note::of(query.plannedstmt) else {
            workers::receive(query.plannedstmt, facts, extension);
            if facts.unchecked && (*query.plannedstmt).parallelModeNeeded {
                query.plannedstmt = workers::send(query.plannedstmt, facts, extension);
            }
            return None;
        };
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
            query.plannedstmt = variant.insert(variants::find_or_plan(&note, request, facts, extension)).plan;
        }
        if (*query.plannedstmt).parallelModeNeeded {
            query.plannedstmt = workers::send(query.plannedstmt, facts, extension);
        }
        variant
    }
}

pub unsafe fn purity_of(plan: *mut PlannedStmt) -> Purity {
    // SAFETY: the plan is live.
    unsafe { Note::of(plan) }.and_then(|note| note.purity).unwrap_or(Purity::Impure)
}

pub unsafe fn is_filtered(plan: *mut PlannedStmt) -> bool {
    // SAFETY: the plan is live.
    unsafe { Note::of(plan) }.is_some_and(|note| !note.query.is_null())
}

pub unsafe fn has_shards(plan: *mut PlannedStmt) -> bool {
    // SAFETY: the plan is live.
    unsafe { Note::of(plan) }.is_some_and(|note| note.has_shards)
}
