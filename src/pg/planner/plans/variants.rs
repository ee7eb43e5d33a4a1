//! Caches the plans of a query for other kinds of user than the one that it was first planned for.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::request::Request;
use crate::pg::facts::counters::Counter;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::{OwnedContext, scratch};
use crate::pg::ffi::nodes::{self, copy, items};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, Oid, PlannedStmt, RTEKind, RangeTblEntry};
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::extension::Extension;
use crate::pg::planner::note::Note;
use crate::pg::privilege::environment;

const MOST_CACHED: usize = 256;

/// A plan for one kind of user, with the memory that it lives in.
pub struct Variant {
    plan: *mut PlannedStmt,
    note: Note,
    role: Oid,
    watch: Watch,
    _memory: OwnedContext,
}

/// The most recently used comes first.
static CACHED: Global<RefCell<VecDeque<Rc<Variant>>>> = Global::new(RefCell::new(VecDeque::new()));

/// A plan of the same query whose assumptions hold for `facts`.
///
/// # Safety
/// `first` must be the note of a plan that is still valid, and its query must not be null. The request's text and
/// parameters must be null or live.
pub(super) unsafe fn find_or_plan(
    first: &Note,
    request: Request,
    facts: &Rc<Facts>,
    extension: &Extension,
) -> Rc<Variant> {
    let role = role::current();
    let same_query = |cached: &&Rc<Variant>| {
        (cached.note.serial, cached.note.options, cached.role) == (first.serial, request.options, role)
    };
    let candidates: Vec<Rc<Variant>> = CACHED.borrow().iter().filter(same_query).cloned().collect();
    // SAFETY: the first plan is valid, and so is the query in its note.
    let (variant, reusable) = unsafe {
        match candidates
            .into_iter()
            .find(|cached| cached.watch.is_current() && cached.note.holds_for(facts) && cached.lock())
        {
            Some(cached) => (cached, true),
            None => {
                let variant = Rc::new(plan(first, request, facts, extension));
                let reusable = !first.has_parameter_values && !(*variant.plan).transientPlan;
                (variant, reusable)
            }
        }
    };
    let mut cached = CACHED.borrow_mut();
    if reusable && !cached.front().is_some_and(|front| Rc::ptr_eq(front, &variant)) {
        cached.retain(|other| !Rc::ptr_eq(other, &variant) && other.watch.is_current());
        cached.truncate(MOST_CACHED - 1);
        cached.push_front(variant.clone());
    }
    variant
}

/// Plans the note's query anew.
///
/// # Safety
/// The arguments must be as [`find_or_plan`] needs them.
unsafe fn plan(first: &Note, request: Request, facts: &Rc<Facts>, extension: &Extension) -> Variant {
    Counter::Replans.count();
    environment::enter_postponed();
    let memory = OwnedContext::new();
    // SAFETY: the note's query is live and prepared. The planner destroys only a copy of it, whose tables are locked
    // first. The plan is copied into the variant's memory before the scratch memory goes, and only that copy is read.
    unsafe {
        let mut watch = Watch::start([]);
        let plan = scratch(|| {
            let query = copy(first.query);
            sys::AcquireRewriteLocks(query, true, false);
            // The variant's note keeps no query; it only has to say that there is one.
            let note = Note {
                options: request.options,
                assumptions: Vec::new(),
                query: nodes::make::<sys::Query>(),
                ..*first
            };
            let plan = request.plan_for(query, facts, extension, note);
            memory.hold(|| copy(plan))
        });
        watch.follow(&*plan);
        let note =
            Note::of(plan).unwrap_or_else(|| Error::new(code::INTERNAL, "a plan has lost what it assumes").raise());
        Variant { plan, note, role: role::current(), watch, _memory: memory }
    }
}

impl Variant {
    /// The plan, which lives as long as this variant.
    pub(super) fn plan(&self) -> *mut PlannedStmt {
        self.plan
    }

    /// Takes the locks that the plan cache would, as this plan may read partitions that the first one does not.
    /// Returns false if the plan turns out to be stale.
    fn lock(&self) -> bool {
        // SAFETY: the plan is in this variant's own memory.
        unsafe {
            for entry in
                items::<RangeTblEntry>((*self.plan).rtable).filter(|entry| (**entry).rtekind == RTEKind::RTE_RELATION)
            {
                sys::LockRelationOid((*entry).relid, (*entry).rellockmode);
            }
        }
        self.watch.is_current()
    }
}
