//! Checks a plan's assumptions as it starts, and swaps in another plan where they do not hold.

use std::cell::RefCell;
use std::ffi::c_int;
use std::rc::Rc;

use super::note::Note;
use super::{Purity, Request, Variant, variants, workers};
use crate::pg::facts::{Findings, Session};
use crate::pg::ffi::extension::Extension;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, PlannedStmt, QueryDesc};

/// What was found while planning the last query, for its execution if that comes next.
static JUST_PLANNED: Global<RefCell<Option<(u64, Findings)>>> = Global::new(RefCell::new(None));

pub(super) fn hand_over(serial: u64, session: &Session) {
    JUST_PLANNED.replace(session.findings().map(|findings| (serial, findings)));
}

/// The result, if any, owns the plan that the query now has.
pub unsafe fn fit(
    query: &mut QueryDesc,
    flags: c_int,
    session: &Rc<Session>,
    extension: &Extension,
) -> Option<Rc<Variant>> {
    let just_planned = JUST_PLANNED.take();
    // SAFETY: the query has a plan, which is replaced only by one for the same statement.
    unsafe {
        let Some(note) = Note::of(query.plannedstmt) else {
            workers::receive(query.plannedstmt, session, extension);
            if session.lifted && (*query.plannedstmt).parallelModeNeeded {
                query.plannedstmt = workers::send(query.plannedstmt, session, extension);
            }
            return None;
        };
        if let Some((_, findings)) = just_planned.filter(|(serial, _)| *serial == note.serial) {
            session.adopt(findings);
        }
        let mut variant = None;
        if !note.holds_for(session) {
            // A cursor is declared scrollable if its first plan happens to be.
            let scroll =
                if flags & sys::EXEC_FLAG_BACKWARD as c_int != 0 { sys::CURSOR_OPT_SCROLL as c_int } else { 0 };
            let parameters = if note.has_parameter_values { query.params } else { std::ptr::null_mut() };
            let request = Request { text: query.sourceText, options: note.options | scroll, parameters };
            query.plannedstmt = variant.insert(variants::find_or_plan(&note, request, session, extension)).plan;
        }
        if (*query.plannedstmt).parallelModeNeeded {
            query.plannedstmt = workers::send(query.plannedstmt, session, extension);
        }
        variant
    }
}

pub unsafe fn purity(plan: *mut PlannedStmt) -> Purity {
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
