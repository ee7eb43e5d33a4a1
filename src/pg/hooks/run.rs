//! Guards a statement while it runs, where its errors or its functions could show more than its caller may see.

use std::cell::Cell;

use scopeguard::guard;

use crate::pg::claims::current;
use crate::pg::enforce::running;
use crate::pg::ffi::boundary::{boundary, censored, protect};
use crate::pg::ffi::error::{Error, code, without_row, without_row_of_table};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, CmdType, QueryDesc, RangeTblEntry, ScanDirection, raw};
use crate::pg::planner::plans::{validate, workers};
use crate::pg::privilege::{demotion, trust, unchecked};

static RUN_HOOK: Hook<sys::ExecutorRun_hook_type> = Hook::new();
static FINISH_HOOK: Hook<sys::ExecutorFinish_hook_type> = Hook::new();
/// Counts the foreign-key actions that have run with permission checks off for a role that is subject to the rules.
static CASCADES: Global<Cell<u64>> = Global::new(Cell::new(0));

/// Calls `run` for a statement, directly if it needs no guard.
///
/// # Safety
/// `query` must have started. Neither `run` nor the caller may own anything that needs dropping, as an error jumps over
/// them.
#[inline]
unsafe fn guarded(query: *mut QueryDesc, run: impl FnOnce()) {
    // SAFETY: a statement that has started has a plan.
    let (plan, writes, is_parallel) = unsafe {
        let plan = (*query).plannedstmt;
        (plan, (*plan).commandType != CmdType::CMD_SELECT || (*plan).hasModifyingCTE, (*plan).parallelModeNeeded)
    };
    // SAFETY: the plan is live.
    let (for_key, on_shards) = (unchecked::is_enforcing_key(), writes && unsafe { validate::has_shards(plan) });
    if !(for_key || on_shards || is_parallel || trust::checks_are_off()) {
        return run();
    }
    // SAFETY: the statement has started.
    let facts = || unsafe { running::facts_of(&*query) };
    // SAFETY: `run` owns nothing that needs dropping.
    let run = || unsafe { protect(run) };
    let confined = || {
        if trust::checks_are_off() && facts().is_some_and(|facts| !facts.unchecked) {
            Error::new(
                code::PRIVILEGE,
                "permission denied to read the caller's cursor while permission checks are off",
            )
            .hint("Read the cursor first, and pass its rows as arguments.")
            .raise();
        }
        if on_shards {
            censored(without_row, run);
        } else if for_key && trust::checks_are_off() && !role::bypasses_rules(role::of_session()) {
            CASCADES.set(CASCADES.get() + u64::from(writes));
            censored(without_row_of_table, run);
        } else {
            run();
        }
    };
    // SAFETY: the statement gets its own plan back however it ends, and the caller owns nothing that needs dropping.
    unsafe {
        boundary(|| {
            let _restore = guard(plan, |plan| (*query).plannedstmt = plan);
            // Workers take the settings of this moment, and a client can change those between Bind and Execute.
            if is_parallel && facts().is_some_and(|facts| facts.claims != current::claims()) {
                (*query).plannedstmt = workers::without_workers(plan);
            }
            if for_key && writes {
                let written = items::<RangeTblEntry>((*plan).rtable).map(|entry| &*entry).filter(|entry| {
                    entry.rtekind == sys::RTEKind::RTE_RELATION && entry.rellockmode == sys::RowExclusiveLock as i32
                });
                written.for_each(|entry| demotion::check_later_triggers(entry.relid));
            }
            unchecked::confining_keys(confined);
        });
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorRun_hook`.
#[cfg(not(feature = "pg18"))]
unsafe extern "C-unwind" fn run(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64, once: bool) {
    let next = RUN_HOOK.previous().unwrap_or(raw::standard_ExecutorRun);
    // SAFETY: the next hook gets the same arguments.
    unsafe { guarded(query, || next(query, direction, count, once)) }
}

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorRun_hook`.
#[cfg(feature = "pg18")]
unsafe extern "C-unwind" fn run(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64) {
    let next = RUN_HOOK.previous().unwrap_or(raw::standard_ExecutorRun);
    // SAFETY: the next hook gets the same arguments.
    unsafe { guarded(query, || next(query, direction, count)) }
}

/// The checks that follow from a cascade run after it, but as the owner all the same.
///
/// # Safety
/// Only PostgreSQL may call this, as `ExecutorFinish_hook`.
unsafe extern "C-unwind" fn finish(query: *mut QueryDesc) {
    let (next, before) = (FINISH_HOOK.previous().unwrap_or(raw::standard_ExecutorFinish), CASCADES.get());
    let censor = |error: &Error| without_row_of_table(error).filter(|_| CASCADES.get() != before);
    // SAFETY: the next hook gets the same argument.
    unsafe { boundary(|| censored(censor, || protect(|| next(query)))) };
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        RUN_HOOK.install(&raw mut sys::ExecutorRun_hook, run);
        if demotion::TRIGGERS_KEEP_ROLE {
            FINISH_HOOK.install(&raw mut sys::ExecutorFinish_hook, finish);
        }
    }
}
