//! Has PostgreSQL plan a query, and notes what the plan assumes.

use std::ffi::{c_char, c_int};
use std::rc::Rc;

use super::custom_scans;
use crate::pg::enforce::running;
use crate::pg::facts::counters::Counter;
use crate::pg::facts::statement::{Facts, Findings};
use crate::pg::ffi::boundary::protect;
use crate::pg::ffi::global::Latest;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::replaced;
use crate::pg::ffi::role;
use crate::pg::ffi::snapshot::Snapshot;
use crate::pg::ffi::sys::{self, Oid, ParamListInfo, PlannedStmt, Query, raw};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::support;
use crate::pg::planner::inlining::{self, Inlinable};
use crate::pg::planner::note::{self, Note};
use crate::pg::planner::purity;
use crate::pg::planner::rewrite::prepare;
use crate::pg::planner::specialise::fold::{self, Folding};
use crate::pg::planner::specialise::policies::RlsPolicies;
use crate::pg::planner::specialise::{bitmaps, memoize, questions};
use crate::pg::privilege::restraint;

pub static HOOK: Hook<sys::planner_hook_type> = Hook::new();
/// The serial number of the last query that was planned, and the facts that planning it evaluated.
static JUST_PLANNED: Latest<u64, Findings> = Latest::new();

/// Hands those facts to the statement that starts next, which can use them if it runs that same query.
pub(super) fn take_just_planned() -> Option<(u64, Findings)> {
    JUST_PLANNED.take()
}

/// A function inlined any later would bring in tables and views that [`prepare`] has not seen.
pub fn must_not_inline(function: Oid) -> bool {
    inlining::is_forbidden(function)
}

/// The arguments of PostgreSQL's planner, apart from the query.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub text: *const c_char,
    pub options: c_int,
    pub parameters: ParamListInfo,
}

impl Request {
    /// Calls the next planner. An outer query's folding must not reach this query, whose plan would not note it.
    ///
    /// # Safety
    /// `query` must be a rewritten query that the planner may destroy. The text and the parameters must be null or
    /// live.
    unsafe fn plan(self, query: *mut Query, folding: Option<Rc<Folding>>, inlinable: Inlinable) -> *mut PlannedStmt {
        let next = HOOK.previous().unwrap_or(raw::standard_planner);
        // SAFETY: these are the arguments that the hook was given, or copies of them.
        let plan = || unsafe { protect(|| next(query, self.text, self.options, self.parameters)) };
        fold::within(folding, || inlinable.during(plan))
    }

    /// Plans a query for the user of `facts`, and notes what the plan assumes.
    ///
    /// # Safety
    /// `query` must have been through `prepare`, with its tables locked, and is destroyed. The note's query must be
    /// null or in the current memory context, and the request's text and parameters null or live.
    pub(super) unsafe fn plan_for(
        mut self,
        query: *mut Query,
        facts: &Rc<Facts>,
        extension: &Extension,
        mut note: Note,
    ) -> *mut PlannedStmt {
        if facts.unchecked {
            // Parallel workers would have their permission checks on.
            self.options &= !(sys::CURSOR_OPT_PARALLEL_OK as c_int);
        }
        let folding = Rc::new(Folding::new(facts.clone(), *extension, note.has_shards));
        // SAFETY: the query is prepared, and the note's nodes are in the plan's memory.
        unsafe {
            let plan = running::on_behalf_of(facts, || {
                questions::answer(query, &folding);
                RlsPolicies::fold(query, &folding);
                memoize::scoped(|| self.plan(query, Some(folding.clone()), Inlinable::None))
            });
            if note.purity.is_some() {
                // Compiling a rule query with JIT costs more than it can save.
                (*plan).jitFlags = 0;
            }
            let is_detaching = |table: *mut sys::RangeTblEntry| {
                (*table).relkind as u8 == sys::RELKIND_PARTITIONED_TABLE
                    && (*table).inh
                    && replaced::is_detaching((*table).relid)
            };
            (*plan).transientPlan |= items((*plan).rtable).any(is_detaching);
            if !note.query.is_null() || support::is_in_rule_query() {
                custom_scans::refuse_unknown(&*plan);
            }
            bitmaps::drop_answered_filters(&*plan, extension);
            folding.finish(&mut note);
            note.attach_to(plan);
            plan
        }
    }
}

/// Plans a query that the rewriter has finished with. `unchecked` says that permission checks are off.
///
/// # Safety
/// The first four arguments must be those that PostgreSQL passed to the planner hook.
pub unsafe fn plan(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
    unchecked: bool,
) -> *mut PlannedStmt {
    // SAFETY: a planner hook gets a rewritten query with its tables locked, and may change it. The query is prepared
    // before it is copied for the note, and is not used again once it has been planned. The planner returns a live
    // plan.
    unsafe {
        // Anyone can have plans sent to them, and a foreign key or a trigger passes hidden values as parameters.
        let is_shown = sys::Debug_print_plan && Extension::find().is_some() && !role::session_bypasses_rules();
        let parameters = if is_shown { std::ptr::null_mut() } else { parameters };
        let request = Request { text, options, parameters };
        let Some(extension) = (unchecked || prepare::may_matter(&*query)).then(Extension::find).flatten() else {
            return request.plan(query, None, Inlinable::Any);
        };
        let survey = fold::within(None, || Inlinable::Any.during(|| prepare::prepare(query, parameters, &extension)));
        if unchecked {
            restraint::check_temporary(survey.relations.iter().copied());
        }
        let plan = if (survey.is_filtered || unchecked) && Snapshot::active().exists() {
            Counter::Plans.count();
            let facts = Facts::begin(Snapshot::active());
            let note = Note {
                serial: note::next_serial(),
                options,
                has_parameter_values: !parameters.is_null(),
                has_shards: survey.has_shards,
                purity: unchecked.then(|| purity::of(query, survey.has_views, &extension)),
                unchecked_role: if unchecked && survey.has_row_security { role::current() } else { Oid::INVALID },
                query: if survey.is_filtered { RlsPolicies::copy_around(query) } else { std::ptr::null_mut() },
                ..Note::default()
            };
            let serial = note.serial;
            let plan = request.plan_for(query, &facts, &extension, note);
            match facts.findings() {
                Some(findings) => JUST_PLANNED.set(serial, findings),
                None => drop(JUST_PLANNED.take()),
            }
            plan
        } else {
            request.plan(query, None, survey.undo_needless_inlining())
        };
        survey.add_dependencies(&mut *plan);
        plan
    }
}
