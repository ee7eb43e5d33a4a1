//! Finds the facts of the statement that an expression belongs to.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::CStr;
use std::rc::Rc;

use crate::pg::facts::statement::Facts;
use crate::pg::ffi::call::Call;
use crate::pg::ffi::global::{Global, Scoped};
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::snapshot::Snapshot;
use crate::pg::ffi::sys;
use crate::pg::ffi::sys::{MemoryContext, QueryDesc};

/// The memory context of a statement's executor, and the statement's facts.
type Started = (MemoryContext, Rc<Facts>);

/// The statements that have started and not ended. Because of cursors, they may end in any order.
static RUNNING: Global<RefCell<Vec<Started>>> = Global::new(RefCell::new(Vec::new()));
/// The facts for expressions that belong to no running statement.
static ON_BEHALF_OF: Scoped<Option<Rc<Facts>>> = Scoped::new(None);
static STARTING: Scoped<bool> = Scoped::new(false);
static REFRESHING: Scoped<bool> = Scoped::new(false);

/// Lives in an executor's memory, and takes the statement off the list when that memory is freed.
struct Registration {
    context: MemoryContext,
    _plan: Option<Rc<dyn Any>>,
}

impl Drop for Registration {
    fn drop(&mut self) {
        let position = RUNNING.borrow().iter().rposition(|(context, _)| *context == self.context);
        let _ended = position.map(|position| RUNNING.borrow_mut().remove(position));
    }
}

/// Runs `work`, in which the expressions that belong to no running statement use these facts.
pub fn on_behalf_of<T>(facts: &Rc<Facts>, work: impl FnOnce() -> T) -> T {
    ON_BEHALF_OF.with(Some(facts.clone()), work)
}

pub(super) fn is_on_behalf_of(facts: &Rc<Facts>) -> bool {
    ON_BEHALF_OF.get().is_some_and(|current| Rc::ptr_eq(&current, facts))
}

/// Whether privileges are being checked for a plan, rather than for COPY.
pub(super) fn is_starting() -> bool {
    STARTING.get()
}

/// The facts for a function that keeps its state in `context`, and whether they will always be the same ones.
///
/// # Safety
/// `context` must be null or a live memory context.
pub(super) unsafe fn facts_for(mut context: MemoryContext) -> (Rc<Facts>, bool) {
    let stand_in = ON_BEHALF_OF.get();
    // SAFETY: a live context has a name, and a live parent or none.
    unsafe {
        while !context.is_null() {
            if let Some((_, facts)) = RUNNING.borrow().iter().rev().find(|(running, _)| *running == context) {
                return (facts.clone(), true);
            }
            // An executor that has not started yet may have its memory inside an outer statement's.
            if stand_in.is_some() && CStr::from_ptr((*context).name) == c"ExecutorState" {
                break;
            }
            context = (*context).parent;
        }
    }
    // SAFETY: facts that belong to no statement are used only during the current call.
    (stand_in.unwrap_or_else(|| Facts::begin(unsafe { Snapshot::active() })), false)
}

/// The facts that a statement was started with.
///
/// # Safety
/// The executor of `query` must have started, and not yet ended.
pub unsafe fn facts_of(query: &QueryDesc) -> Option<Rc<Facts>> {
    // SAFETY: the statement has started.
    let context = unsafe { (*query.estate).es_query_cxt };
    RUNNING.borrow().iter().rev().find(|(running, _)| *running == context).map(|(_, facts)| facts.clone())
}

/// The facts of the statement that a call belongs to.
pub fn facts_of_call(call: &Call) -> Rc<Facts> {
    // SAFETY: a function's own memory outlives its call.
    unsafe { facts_for(call.memory()).0 }
}

/// Runs `start`, and keeps `facts` and `plan` until the statement's executor ends.
///
/// # Safety
/// `query` must be live, and `start` must either start its executor or raise an error.
pub unsafe fn register(query: *mut QueryDesc, facts: Rc<Facts>, plan: Option<Rc<dyn Any>>, start: impl FnOnce()) {
    on_behalf_of(&facts, || STARTING.with(true, start));
    // SAFETY: the statement has started, and so has its own memory.
    let context = unsafe {
        let context = (*(*query).estate).es_query_cxt;
        attach(context, Registration { context, _plan: plan });
        context
    };
    RUNNING.borrow_mut().push((context, facts));
}

/// Whether the statement fills a materialized view.
///
/// # Safety
/// The query's destination must be null or live.
pub unsafe fn is_refresh(query: &QueryDesc) -> bool {
    // SAFETY: the caller vouches for the destination.
    unsafe { query.dest.as_ref() }.is_some_and(|to| to.mydest == sys::CommandDest::DestTransientRel)
}

/// Whether a materialized view is being filled, perhaps through the function that is running.
pub fn is_refreshing() -> bool {
    REFRESHING.get()
}

pub fn refreshing_if<T>(is_refresh: bool, work: impl FnOnce() -> T) -> T {
    REFRESHING.with(is_refresh || REFRESHING.get(), work)
}
