//! Plans each query for its user.
//!
//! 1. [`prepare`] masks columns and closes views. It depends on the role, and not on the user.
//! 2. While PostgreSQL plans, [`fold`] replaces the facts in policies by what they are for this user.
//! 3. A [`note`] on the plan lists what was assumed. No plan starts until [`fit`] has checked that.

mod bitmaps;
mod fold;
mod grouping;
mod guard;
mod indexes;
mod keys;
mod masks;
mod memoize;
mod note;
mod policies;
mod prepare;
mod purity;
mod questions;
mod targets;
mod totals;
mod unchanged;
mod variants;
mod views;
mod workers;

use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::rc::Rc;

pub use fold::specialise;
pub(super) use fold::support;
pub(super) use guard::{fit, has_shards, is_filtered, purity};
pub use purity::Purity;
pub(super) use variants::Variant;
pub(super) use workers::without_workers;

use self::fold::Folding;
use self::note::Note;
use self::policies::Policies;
use super::boundary::{boundary, protect};
use super::catalog::Procedure;
use super::extension::Extension;
use super::global::{Global, Scoped};
use super::snapshot::Snapshot;
use super::sys::{self, Oid, ParamListInfo, PlannedStmt, Query, raw};
use super::{executor, role};
use crate::pg::facts::{Counter, Session};

static PREVIOUS: Global<Cell<sys::planner_hook_type>> = Global::new(Cell::new(None));
/// Set once [`prepare`] has inlined the set-returning functions that can be.
static INLINING_IS_OVER: Scoped<bool> = Scoped::new(false);

/// A function inlined any later would bring in tables and views that [`prepare`] has not seen.
pub(super) fn must_not_inline(function: Oid) -> bool {
    INLINING_IS_OVER.get() && is_sql_set(function)
}

fn is_sql_set(function: Oid) -> bool {
    // SAFETY: an unknown function raises an error.
    let returns_set = unsafe { sys::get_func_retset(function) };
    returns_set && Procedure::is_sql(function)
}

#[derive(Clone, Copy)]
struct Request {
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
}

impl Request {
    /// An outer query's folding must not reach this one, whose plan would not note it.
    unsafe fn plan(self, query: *mut Query, folding: Option<Rc<Folding>>, prepared: bool) -> *mut PlannedStmt {
        let next = PREVIOUS.get().unwrap_or(raw::standard_planner);
        // SAFETY: these are the arguments that the hook was given, or copies of them.
        let plan = || unsafe { protect(|| next(query, self.text, self.options, self.parameters)) };
        fold::within(folding, || INLINING_IS_OVER.with(prepared, plan))
    }

    /// Plans a prepared query, which this destroys, and notes what the plan assumes.
    unsafe fn plan_for(
        mut self,
        query: *mut Query,
        session: &Rc<Session>,
        extension: &Extension,
        mut note: Note,
    ) -> *mut PlannedStmt {
        if session.lifted {
            // Workers would not be lifted.
            self.options &= !(sys::CURSOR_OPT_PARALLEL_OK as c_int);
        }
        let folding = Rc::new(Folding::new(session.clone(), *extension, note.has_shards));
        // SAFETY: the query is prepared, and the note's nodes are in the plan's memory.
        unsafe {
            let plan = executor::on_behalf_of(session, || {
                questions::answer(query, &folding);
                Policies::fold(query, &folding);
                memoize::scoped(|| self.plan(query, Some(folding.clone()), true))
            });
            if note.purity.is_some() {
                // Compiling a look-up costs more than it can save.
                (*plan).jitFlags = 0;
            }
            bitmaps::drop_answered_filters(&*plan, extension);
            folding.finish(&mut note);
            note.attach_to(plan);
            plan
        }
    }
}

unsafe extern "C-unwind" fn plan(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
) -> *mut PlannedStmt {
    let lifted = role::is_lifted();
    // SAFETY: the planner may change the query, and so may its hooks.
    let work = || unsafe {
        // Anyone can have plans sent to them, and a foreign key or a trigger passes hidden values as parameters.
        let is_shown = sys::Debug_print_plan && Extension::find().is_some() && !role::is_exempt(role::of_session());
        let parameters = if is_shown { std::ptr::null_mut() } else { parameters };
        let request = Request { text, options, parameters };
        let Some(extension) = (lifted || prepare::may_matter(&*query)).then(Extension::find).flatten() else {
            return request.plan(query, None, false);
        };
        let found =
            fold::within(None, || INLINING_IS_OVER.with(false, || prepare::prepare(query, parameters, &extension)));
        let plan = if (found.is_filtered || lifted) && Snapshot::active().exists() {
            Counter::Plans.count();
            let session = Session::begin(Snapshot::active());
            let note = Note {
                serial: note::next_serial(),
                options,
                has_parameter_values: !parameters.is_null(),
                has_shards: found.has_shards,
                purity: lifted.then(|| purity::of(query, found.has_views, &extension)),
                query: if found.is_filtered { Policies::copy_around(query) } else { std::ptr::null_mut() },
                ..Note::default()
            };
            let serial = note.serial;
            let plan = request.plan_for(query, &session, &extension, note);
            guard::hand_over(serial, &session);
            plan
        } else {
            request.plan(query, None, true)
        };
        found.add_dependencies(&mut *plan);
        plan
    };
    boundary(|| role::confining_keys(work))
}

pub(super) fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::planner_hook).replace(Some(plan)) });
    indexes::install();
    memoize::install();
}
