//! Hears of each query that is to be planned.

use std::ffi::{c_char, c_int};

use crate::pg::enforce::keys;
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::sys::{self, ParamListInfo, PlannedStmt, Query};
use crate::pg::planner::plans::request;
use crate::pg::planner::specialise::{indexes, memoize};
use crate::pg::privilege::environment;
use crate::pg::privilege::{trust, unchecked};

/// # Safety
/// Only PostgreSQL may call this, as `planner_hook`.
unsafe extern "C-unwind" fn plan(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
) -> *mut PlannedStmt {
    let unchecked = trust::checks_are_off();
    // SAFETY: these are the arguments of a planner hook.
    unsafe {
        boundary(|| {
            keys::open_check_of_detach(query, text);
            environment::enter_postponed();
            unchecked::confining_keys(|| request::plan(query, text, options, parameters, unchecked))
        })
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        request::HOOK.install(&raw mut sys::planner_hook, plan);
        indexes::install();
        memoize::install();
    }
}
