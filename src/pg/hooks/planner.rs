//! Hears of each query that is to be planned.

use std::ffi::{c_char, c_int};

use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::sys::{self, ParamListInfo, PlannedStmt, Query};
use crate::pg::planner::plans::request;
use crate::pg::planner::specialise::{indexes, memoize};
use crate::pg::privilege::{trust, unchecked};

unsafe extern "C-unwind" fn plan(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    parameters: ParamListInfo,
) -> *mut PlannedStmt {
    let unchecked = trust::checks_are_off();
    // SAFETY: these are the arguments of a planner hook.
    boundary(|| unchecked::confining_keys(|| unsafe { request::plan(query, text, options, parameters, unchecked) }))
}

pub(super) fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    request::PREVIOUS.set(unsafe { (&raw mut sys::planner_hook).replace(Some(plan)) });
    indexes::install();
    memoize::install();
}
