//! Plans of a cached query for other kinds of user than the one it was first planned for.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::request::Request;
use crate::pg::facts::counters::Counter;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::{OwnedContext, scratch};
use crate::pg::ffi::nodes::{self, copy, items, oids};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, Oid, PlannedStmt, RTEKind, RangeTblEntry};
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::extension::Extension;
use crate::pg::planner::note::Note;

const MOST_KEPT: usize = 256;

pub struct Variant {
    pub plan: *mut PlannedStmt,
    note: Note,
    role: Oid,
    watch: Watch,
    _memory: OwnedContext,
}

/// The most recently used comes first.
static KEPT: Global<RefCell<VecDeque<Rc<Variant>>>> = Global::new(RefCell::new(VecDeque::new()));

pub unsafe fn find_or_plan(first: &Note, request: Request, facts: &Rc<Facts>, extension: &Extension) -> Rc<Variant> {
    let role = role::current();
    let same_query =
        |kept: &&Rc<Variant>| (kept.note.serial, kept.note.options, kept.role) == (first.serial, request.options, role);
    let candidates: Vec<Rc<Variant>> = KEPT.borrow().iter().filter(same_query).cloned().collect();
    // SAFETY: the first plan is valid, and so is the query in its note.
    let (variant, reusable) = unsafe {
        match candidates.into_iter().find(|kept| kept.watch.is_current() && kept.note.holds_for(facts) && kept.lock()) {
            Some(kept) => (kept, true),
            None => {
                let variant = Rc::new(plan(first, request, facts, extension));
                let reusable = !first.has_parameter_values && !(*variant.plan).transientPlan;
                (variant, reusable)
            }
        }
    };
    let mut kept = KEPT.borrow_mut();
    if reusable && !kept.front().is_some_and(|front| Rc::ptr_eq(front, &variant)) {
        kept.retain(|other| !Rc::ptr_eq(other, &variant) && other.watch.is_current());
        kept.truncate(MOST_KEPT - 1);
        kept.push_front(variant.clone());
    }
    variant
}

unsafe fn plan(first: &Note, request: Request, facts: &Rc<Facts>, extension: &Extension) -> Variant {
    Counter::Replans.count();
    let memory = OwnedContext::new();
    // SAFETY: the planner gets a copy of the query with its tables locked, and the plan is copied out of its memory.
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
        watch.extend(oids((*plan).relationOids));
        Variant { plan, note: Note::of(plan).unwrap_or_default(), role: role::current(), watch, _memory: memory }
    }
}

impl Variant {
    /// Takes the locks that the plan cache would, as this plan may read partitions that the first one does not.
    /// False if the plan turns out to be stale.
    unsafe fn lock(&self) -> bool {
        // SAFETY: the plan is live.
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
