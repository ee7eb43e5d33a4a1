//! Guards a statement while it runs and finishes, where its errors or its functions could show more than its caller may
//! see. Both phases get the same guard, since a WITH query that nothing reads does its writing in the second.

use std::rc::Rc;

use scopeguard::guard;

use crate::pg::claims::current;
use crate::pg::enforce::{nobody, running};
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::boundary::{boundary, censored, protect};
use crate::pg::ffi::error::Error;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::sys::{self, CmdType, PlannedStmt, QueryDesc, RangeTblEntry, ScanDirection, raw};
use crate::pg::planner::plans::{validate, workers};
use crate::pg::privilege::censor::{self, Speaker};
use crate::pg::privilege::{calls, deferred, restraint, side, trust, unchecked};

static RUN_HOOK: Hook<sys::ExecutorRun_hook_type> = Hook::new();
static FINISH_HOOK: Hook<sys::ExecutorFinish_hook_type> = Hook::new();

fn writes(plan: &PlannedStmt) -> bool {
    plan.commandType != CmdType::CMD_SELECT || plan.hasModifyingCTE
}

/// Runs one phase of a statement, directly if nothing about it needs a guard.
///
/// # Safety
/// `query` must have started. Neither `phase` nor the caller may own anything that needs dropping, as an error jumps over
/// them.
#[inline]
unsafe fn guarded(query: *mut QueryDesc, phase: impl FnOnce()) {
    // SAFETY: the statement has started, and so has a plan. Its facts are dropped before `phase` is called directly.
    unsafe {
        let is_plain = |facts: Rc<Facts>| {
            let plan = (*query).plannedstmt;
            !(facts.unchecked || trust::checks_are_off() || unchecked::is_enforcing_key() || censor::is_active())
                && !((*plan).parallelModeNeeded || validate::has_shards(plan) || running::is_refresh(&*query))
                && (facts.claims.say_who() || !nobody::may_copy(&*query, || validate::is_filtered(plan)))
                && current::are_in_force(&facts.claims)
        };
        if running::facts_of(&*query).is_none_or(is_plain) {
            return phase();
        }
        boundary(|| running::facts_of(&*query).map(|facts| confined(query, &facts, || protect(phase))));
    }
}

/// # Safety
/// `query` must have started, with these facts.
unsafe fn confined(query: *mut QueryDesc, facts: &Facts, phase: impl FnOnce()) {
    // SAFETY: the statement has started, and gets its own plan back however the phase ends.
    unsafe {
        let plan = (*query).plannedstmt;
        let _restore = guard(query, |query| (*query).plannedstmt = plan);
        // Workers take the settings of this moment, and a client can change those between Bind and Execute.
        if (*plan).parallelModeNeeded && facts.claims != current::of_settings() {
            (*query).plannedstmt = workers::without_workers(plan);
        }
        let (writes, has_shards) = (writes(&*plan), validate::has_shards(plan));
        let cascades = writes && unchecked::is_enforcing_key();
        if cascades {
            written_tables(&*plan).for_each(calls::check_later_triggers);
        }
        let checked = || {
            side::check_statement(facts.unchecked);
            if writes {
                restraint::check_temporary_targets(written_tables(&*plan));
            }
            let phase = || nobody::checking_copy(&*query, facts, validate::is_filtered(plan), phase);
            current::resuming(&facts.claims, || running::refreshing_if(running::is_refresh(&*query), phase));
            if writes && censor::is_active() {
                deferred::note_writes(&*(*query).estate, cascades);
            }
        };
        unchecked::confining_keys(|| if has_shards { Speaker::Statement.speaking(checked) } else { checked() });
    }
}

/// # Safety
/// The plan must be live.
unsafe fn written_tables(plan: &PlannedStmt) -> impl Iterator<Item = sys::Oid> {
    let is_written = |entry: &&RangeTblEntry| {
        entry.rtekind == sys::RTEKind::RTE_RELATION && entry.rellockmode == sys::RowExclusiveLock as i32
    };
    // SAFETY: the list is a range table.
    unsafe { items::<RangeTblEntry>(plan.rtable).map(|entry| &*entry) }.filter(is_written).map(|entry| entry.relid)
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

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorFinish_hook`.
unsafe extern "C-unwind" fn finish(query: *mut QueryDesc) {
    let (next, before) = (FINISH_HOOK.previous().unwrap_or(raw::standard_ExecutorFinish), deferred::cascades());
    // SAFETY: the next hook gets the same argument, and this frame owns nothing.
    unsafe {
        // A query has nothing left to do, and a cursor may be closed on either side of the boundary.
        if !writes(&*(*query).plannedstmt) {
            return next(query);
        }
        if !calls::TRIGGERS_KEEP_ROLE {
            return guarded(query, || next(query));
        }
        // The checks that follow from a cascade run after it, but as the owner all the same.
        let censor = |error: &Error| Speaker::Statement.permitted(error).filter(|_| deferred::cascades() != before);
        boundary(|| censored(censor, || protect(|| guarded(query, || next(query)))));
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hooks call the previous ones.
    unsafe {
        RUN_HOOK.install(&raw mut sys::ExecutorRun_hook, run);
        FINISH_HOOK.install(&raw mut sys::ExecutorFinish_hook, finish);
    }
}
