//! Has PostgreSQL plan a query, and notes what the plan assumes.

use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::rc::Rc;

use super::validate;
use crate::pg::enforce::running;
use crate::pg::facts::counters::Counter;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::boundary::protect;
use crate::pg::ffi::catalog::is_sql_set;
use crate::pg::ffi::global::{Global, Scoped};
use crate::pg::ffi::role;
use crate::pg::ffi::snapshot::Snapshot;
use crate::pg::ffi::sys::{self, Oid, ParamListInfo, PlannedStmt, Query, raw};
use crate::pg::installed::extension::Extension;
use crate::pg::planner::note::{self, Note};
use crate::pg::planner::purity;
use crate::pg::planner::rewrite::prepare;
use crate::pg::planner::specialise::fold::{self, Folding};
use crate::pg::planner::specialise::policies::Policies;
use crate::pg::planner::specialise::{bitmaps, memoize, questions};

pub static PREVIOUS: Global<Cell<sys::planner_hook_type>> = Global::new(Cell::new(None));
/// Set once [`prepare`] has inlined the set-returning functions that can be.
static INLINING_IS_OVER: Scoped<bool> = Scoped::new(false);

/// A function inlined any later would bring in tables and views that [`prepare`] has not seen.
pub fn must_not_inline(function: Oid) -> bool {
    INLINING_IS_OVER.get() && is_sql_set(function)
}

#[derive(Clone, Copy)]
pub struct Request {
    pub text: *const c_char,
    pub options: c_int,
    pub parameters: ParamListInfo,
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
    pub(super) unsafe fn plan_for(
        mut self,
        query: *mut Query,
        facts: &Rc<Facts>,
        extension: &Extension,
        mut note: Note,
    ) -> *mut PlannedStmt {
        if facts.unchecked {
            // Workers would not be lifted.
            self.options &= !(sys::CURSOR_OPT_PARALLEL_OK as c_int);
        }
        let folding = Rc::new(Folding::new(facts.clone(), *extension, note.has_shards));
        // SAFETY: the query is prepared, and the note's nodes are in the plan's memory.
        unsafe {
            let plan = running::on_behalf_of(facts, || {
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

/// Plans a query that the rewriter has finished with.
pub unsafe fn plan(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
    unchecked: bool,
) -> *mut PlannedStmt {
    // SAFETY: the planner may change the query, and so may its hooks.
    unsafe {
        // Anyone can have plans sent to them, and a foreign key or a trigger passes hidden values as parameters.
        let is_shown =
            sys::Debug_print_plan && Extension::find().is_some() && !role::bypasses_rules(role::of_session());
        let parameters = if is_shown { std::ptr::null_mut() } else { parameters };
        let request = Request { text, options, parameters };
        let Some(extension) = (unchecked || prepare::may_matter(&*query)).then(Extension::find).flatten() else {
            return request.plan(query, None, false);
        };
        let found =
            fold::within(None, || INLINING_IS_OVER.with(false, || prepare::prepare(query, parameters, &extension)));
        let plan = if (found.is_filtered || unchecked) && Snapshot::active().exists() {
            Counter::Plans.count();
            let facts = Facts::begin(Snapshot::active());
            let note = Note {
                serial: note::next_serial(),
                options,
                has_parameter_values: !parameters.is_null(),
                has_shards: found.has_shards,
                purity: unchecked.then(|| purity::of(query, found.has_views, &extension)),
                query: if found.is_filtered { Policies::copy_around(query) } else { std::ptr::null_mut() },
                ..Note::default()
            };
            let serial = note.serial;
            let plan = request.plan_for(query, &facts, &extension, note);
            validate::hand_over(serial, &facts);
            plan
        } else {
            request.plan(query, None, true)
        };
        found.add_dependencies(&mut *plan);
        plan
    }
}
