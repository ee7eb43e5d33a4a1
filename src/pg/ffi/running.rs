//! Guards a statement while it runs, where its errors or its functions could show more than its caller may see.

use std::cell::Cell;

use super::boundary::{boundary, censored, protect};
use super::global::Global;
use super::sys::{self, CmdType, QueryDesc, ScanDirection, raw};
use super::{executor, planner, role};
use crate::pg::error::{Error, code};
use crate::pg::writes;

static PREVIOUS: Global<Cell<sys::ExecutorRun_hook_type>> = Global::new(Cell::new(None));

#[inline]
unsafe fn guarded(query: *mut QueryDesc, run: impl FnOnce()) {
    // SAFETY: the statement has started, and `run` owns nothing that an error would have to drop.
    unsafe {
        let plan = (*query).plannedstmt;
        let writes = (*plan).commandType != CmdType::CMD_SELECT || (*plan).hasModifyingCTE;
        let (for_key, on_shards) = (role::is_enforcing_key(), writes && planner::has_shards(plan));
        if !(for_key || on_shards || role::is_lifted()) {
            return run();
        }
        let confined = || {
            if role::is_lifted() && executor::started_bound(&*query) {
                Error::new(code::PRIVILEGE, "permission denied to read the caller's cursor while the rules are lifted")
                    .hint("Read the cursor first, and pass its rows as arguments.")
                    .raise();
            }
            if on_shards {
                censored(writes::without_row, || protect(run));
            } else if for_key && role::is_lifted() && !role::is_exempt(role::of_session()) {
                censored(writes::without_row_of_table, || protect(run));
            } else {
                protect(run);
            }
        };
        boundary(|| role::confining_keys(confined));
    }
}

#[cfg(not(feature = "pg18"))]
unsafe extern "C-unwind" fn run(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64, once: bool) {
    let next = PREVIOUS.get().unwrap_or(raw::standard_ExecutorRun);
    // SAFETY: the next hook gets the same arguments.
    unsafe { guarded(query, || next(query, direction, count, once)) }
}

#[cfg(feature = "pg18")]
unsafe extern "C-unwind" fn run(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64) {
    let next = PREVIOUS.get().unwrap_or(raw::standard_ExecutorRun);
    // SAFETY: the next hook gets the same arguments.
    unsafe { guarded(query, || next(query, direction, count)) }
}

pub(super) fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::ExecutorRun_hook).replace(Some(run)) });
}
