//! Gives each statement its [`Session`], and a plan that is right for it.

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_int};
use std::rc::Rc;

use super::boundary::{boundary, protect};
use super::extension::Extension;
use super::global::{Global, Scoped};
use super::memory::attach;
use super::nodes::oids;
use super::planner::{self, Purity, Variant};
use super::role;
use super::snapshot::Snapshot;
use super::sys::{self, MemoryContext, QueryDesc, raw};
use super::watch::Watch;
use crate::pg::facts::Session;
use crate::pg::identity;

/// Its executor's memory, and its session.
type Statement = (MemoryContext, Rc<Session>);

/// Statements that have started and not ended. Cursors make this no stack.
static RUNNING: Global<RefCell<Vec<Statement>>> = Global::new(RefCell::new(Vec::new()));
/// The session of expressions that belong to no running statement.
static ON_BEHALF_OF: Scoped<Option<Rc<Session>>> = Scoped::new(None);
static STARTING: Scoped<bool> = Scoped::new(false);
static OBSERVER: Scoped<Option<Rc<RefCell<Observation>>>> = Scoped::new(None);
static PREVIOUS: Global<Cell<sys::ExecutorStart_hook_type>> = Global::new(Cell::new(None));

struct Registration {
    context: MemoryContext,
    _plan: Option<Rc<Variant>>,
}

impl Drop for Registration {
    fn drop(&mut self) {
        let position = RUNNING.borrow().iter().rposition(|(context, _)| *context == self.context);
        let _ended = position.map(|position| RUNNING.borrow_mut().remove(position));
    }
}

pub(super) fn on_behalf_of<T>(session: &Rc<Session>, work: impl FnOnce() -> T) -> T {
    ON_BEHALF_OF.with(Some(session.clone()), work)
}

pub(super) fn is_on_behalf_of(session: &Rc<Session>) -> bool {
    ON_BEHALF_OF.get().is_some_and(|current| Rc::ptr_eq(&current, session))
}

/// Whether permissions are being checked for a plan, rather than for COPY.
pub(super) fn is_starting() -> bool {
    STARTING.get()
}

/// The session of a function that keeps its state in `context`, and whether that will always be the same one.
pub(super) unsafe fn session_for(mut context: MemoryContext) -> (Rc<Session>, bool) {
    let stand_in = ON_BEHALF_OF.get();
    // SAFETY: a live context has a name, and a live parent or none.
    unsafe {
        while !context.is_null() {
            if let Some((_, session)) = RUNNING.borrow().iter().rev().find(|(running, _)| *running == context) {
                return (session.clone(), true);
            }
            // An executor that has not started yet may have its memory inside an outer statement's.
            if stand_in.is_some() && CStr::from_ptr((*context).name) == c"ExecutorState" {
                break;
            }
            context = (*context).parent;
        }
    }
    (stand_in.unwrap_or_else(|| Session::begin(Snapshot::active())), false)
}

/// What a look-up read while it ran.
pub struct Observation {
    sql: String,
    pub watch: Watch,
    pub purity: Purity,
    pub estimated_rows: f64,
}

/// `work` runs `sql`.
pub fn observing<T>(sql: &str, work: impl FnOnce() -> T) -> (T, Option<Observation>) {
    let observation =
        Observation { sql: sql.into(), watch: Watch::start([]), purity: Purity::Impure, estimated_rows: 0.0 };
    let observation = Rc::new(RefCell::new(observation));
    let result = OBSERVER.with(Some(observation.clone()), work);
    (result, Rc::into_inner(observation).map(RefCell::into_inner))
}

unsafe fn observe(query: &QueryDesc) {
    let Some(observer) = OBSERVER.get() else { return };
    let mut observation = observer.borrow_mut();
    // SAFETY: the query has a plan, and a text or null.
    unsafe {
        let plan = query.plannedstmt;
        observation.watch.extend(oids((*plan).relationOids));
        if !query.sourceText.is_null() && CStr::from_ptr(query.sourceText).to_bytes() == observation.sql.as_bytes() {
            observation.purity = planner::purity(plan);
            observation.estimated_rows = (*(*plan).planTree).plan_rows;
        }
    }
}

unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: c_int) {
    // SAFETY: PostgreSQL passes a query with a plan, and a snapshot that stays registered until the executor ends.
    let work = || unsafe {
        let next = PREVIOUS.get().unwrap_or(raw::standard_ExecutorStart);
        let Some(extension) = Extension::find() else { return protect(|| next(query, flags)) };
        let session = Session::begin(Snapshot::new((*query).snapshot));
        let variant = planner::fit(&mut *query, flags, &session, &extension);
        observe(&*query);
        let refreshes = (*query).dest.as_ref().is_some_and(|to| to.mydest == sys::CommandDest::DestTransientRel);
        if refreshes && planner::is_filtered((*query).plannedstmt) {
            identity::require_for_refresh(&session);
        }
        on_behalf_of(&session, || STARTING.with(true, || protect(|| next(query, flags))));
        let context = (*(*query).estate).es_query_cxt;
        attach(context, Registration { context, _plan: variant });
        RUNNING.borrow_mut().push((context, session));
    };
    boundary(|| role::confining_keys(work));
}

/// The session that a statement which is about to run was started with.
pub(super) unsafe fn session_of(query: &QueryDesc) -> Option<Rc<Session>> {
    // SAFETY: the statement has started.
    let context = unsafe { (*query.estate).es_query_cxt };
    RUNNING.borrow().iter().rev().find(|(running, _)| *running == context).map(|(_, session)| session.clone())
}

pub(super) fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::ExecutorStart_hook).replace(Some(start)) });
}
