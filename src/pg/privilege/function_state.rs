//! Keeps what a function has cached on one side of the boundary from being used on the other.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_void};

use super::trust;
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{self, FmgrInfo, MemoryContext, Oid};

/// The plans that a call of a SQL function has made on the side where it did not last run.
struct Parked {
    call: *mut FmgrInfo,
    is_unchecked: bool,
    other: *mut c_void,
}

static PARKED: Global<RefCell<Vec<Parked>>> = Global::new(RefCell::new(Vec::new()));

/// Lives in a call's memory.
struct Forget(*mut FmgrInfo);

impl Drop for Forget {
    fn drop(&mut self) {
        PARKED.borrow_mut().retain(|parked| parked.call != self.0);
    }
}

/// Whether calls that are set up in this memory outlive their statement. PL/pgSQL keeps those of its expressions for the
/// whole transaction, whoever evaluates them next.
///
/// # Safety
/// The context must be live.
pub unsafe fn outlives_statement(memory: MemoryContext) -> bool {
    // SAFETY: a live context has a name.
    unsafe { (*memory).parent == sys::TopTransactionContext && CStr::from_ptr((*memory).name) == c"ExecutorState" }
}

/// Gives a starting call of a SQL function the plans that it made on this side, if any.
///
/// # Safety
/// `call` must be that of a SQL function, and live in its own memory context.
pub unsafe fn take_own_plans(call: &mut FmgrInfo) {
    let (address, is_unchecked) = (&raw mut *call, trust::checks_are_off());
    if let Some(parked) = PARKED.borrow_mut().iter_mut().find(|parked| parked.call == address) {
        if std::mem::replace(&mut parked.is_unchecked, is_unchecked) != is_unchecked {
            std::mem::swap(&mut parked.other, &mut call.fn_extra);
        }
        return;
    }
    // SAFETY: the call's memory is live.
    unsafe { attach(call.fn_mcxt, Forget(address)) };
    PARKED.borrow_mut().push(Parked { call: address, is_unchecked, other: std::ptr::null_mut() });
}

/// A statement of a function that was analysed for the caller. PostgreSQL analyses it again when the search path differs,
/// but keeps what it made of a date under the caller's time zone or date style.
#[derive(PartialEq)]
struct Analysed {
    function: String,
    path: Vec<Oid>,
    time_zone: CString,
    has_other_meaning: bool,
    has_usual_strings: bool,
}

static ANALYSED: Global<RefCell<Vec<Analysed>>> = Global::new(RefCell::new(Vec::new()));

impl Analysed {
    fn now(function: String) -> Self {
        let (path, time_zone) = (catalog::search_path(), fixed::time_zone());
        Self {
            function,
            path,
            time_zone,
            has_usual_strings: fixed::has_usual_strings(),
            has_other_meaning: !fixed::is_in_force() && fixed::has_other_meaning(),
        }
    }
}

/// Hears that a statement of the function with this name has been analysed outside the fixed environment.
pub fn note_analysis(function: String) {
    let analysed = Analysed::now(function);
    if !ANALYSED.borrow().contains(&analysed) {
        ANALYSED.borrow_mut().push(analysed);
    }
}

/// Has a function that starts in the fixed environment analysed again, if the caller's settings have shaped it.
pub fn discard_callers_analysis(function: Oid) {
    let is_wanted = fixed::is_in_force() && !ANALYSED.borrow().is_empty();
    let Some(Procedure { name, language, .. }) = is_wanted.then(|| Procedure::with_oid(function)).flatten() else {
        return;
    };
    if ANALYSED.borrow().iter().all(|earlier| earlier.function != name) {
        return;
    }
    // PostgreSQL 18 keeps the text of a SQL function as it first read it, and nothing makes it read that again.
    let is_misread = |earlier: &Analysed| earlier.function == name && !earlier.has_usual_strings;
    if cfg!(feature = "pg18") && language.to_u32() == sys::SQL_LANGUAGE && ANALYSED.borrow().iter().any(is_misread) {
        Error::new(code::PRIVILEGE, format!("permission denied to run function {name} on hidden values"))
            .detail("This session has called it with standard_conforming_strings off.")
            .hint("Start a new session.")
            .raise();
    }
    let now = Analysed::now(name);
    let would_be_reused = |earlier: &Analysed| (&earlier.function, &earlier.path) == (&now.function, &now.path);
    if ANALYSED.borrow().iter().any(|earlier| would_be_reused(earlier) && *earlier != now) {
        ANALYSED.borrow_mut().retain(|earlier| cfg!(feature = "pg18") && !earlier.has_usual_strings);
        // SAFETY: this only sets flags.
        unsafe { sys::raw::ResetPlanCache() };
    }
}
