//! Guards a statement while it runs, where its errors or its functions could show more than its caller may see.

use std::cell::Cell;
use std::rc::Rc;

use crate::pg::claims::current;
use crate::pg::enforce::running;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::boundary::{boundary, censored, protect};
use crate::pg::ffi::error::{Error, code, without_row, without_row_of_table};
use crate::pg::ffi::global::{Global, finally};
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, CmdType, QueryDesc, RangeTblEntry, ScanDirection, raw};
use crate::pg::planner::plans::{validate, workers};
use crate::pg::privilege::{demotion, trust, unchecked};

static PREVIOUS: Global<Cell<sys::ExecutorRun_hook_type>> = Global::new(Cell::new(None));
static PREVIOUS_FINISH: Global<Cell<sys::ExecutorFinish_hook_type>> = Global::new(Cell::new(None));
/// Counts the foreign-key actions that have run with the rules lifted for a role that is bound.
static CASCADES: Global<Cell<u64>> = Global::new(Cell::new(0));

#[inline]
unsafe fn guarded(query: *mut QueryDesc, run: impl FnOnce()) {
    // SAFETY: the statement has started, and `run` owns nothing that an error would have to drop.
    unsafe {
        let plan = (*query).plannedstmt;
        let writes = (*plan).commandType != CmdType::CMD_SELECT || (*plan).hasModifyingCTE;
        let (for_key, on_shards) = (unchecked::is_enforcing_key(), writes && validate::has_shards(plan));
        if !(for_key || on_shards || (*plan).parallelModeNeeded || trust::checks_are_off()) {
            return run();
        }
        let confined = || {
            if trust::checks_are_off() && running::facts_of(&*query).is_some_and(|facts| !facts.unchecked) {
                Error::new(code::PRIVILEGE, "permission denied to read the caller's cursor while the rules are lifted")
                    .hint("Read the cursor first, and pass its rows as arguments.")
                    .raise();
            }
            if on_shards {
                censored(without_row, || protect(run));
            } else if for_key && trust::checks_are_off() && !role::bypasses_rules(role::of_session()) {
                CASCADES.set(CASCADES.get() + u64::from(writes));
                censored(without_row_of_table, || protect(run));
            } else {
                protect(run);
            }
        };
        boundary(|| {
            let _restore = finally(|| (*query).plannedstmt = plan);
            // Workers take the settings of this moment, and a client can change those between Bind and Execute.
            let is_for_another = |facts: Rc<Facts>| facts.claims != current::claims();
            if (*plan).parallelModeNeeded && running::facts_of(&*query).is_some_and(is_for_another) {
                (*query).plannedstmt = workers::without_workers(plan);
            }
            let written = items::<RangeTblEntry>((*plan).rtable).map(|entry| &*entry).filter(|entry| {
                entry.rtekind == sys::RTEKind::RTE_RELATION && entry.rellockmode == sys::RowExclusiveLock as i32
            });
            if for_key && writes {
                written.for_each(|entry| demotion::check_later_triggers(entry.relid));
            }
            unchecked::confining_keys(confined);
        });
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

/// The checks that follow from a cascade run after it, but as the owner all the same.
unsafe extern "C-unwind" fn finish(query: *mut QueryDesc) {
    let (next, before) = (PREVIOUS_FINISH.get().unwrap_or(raw::standard_ExecutorFinish), CASCADES.get());
    let censor = |error: &Error| without_row_of_table(error).filter(|_| CASCADES.get() != before);
    // SAFETY: the next hook gets the same argument.
    boundary(|| censored(censor, || unsafe { protect(|| next(query)) }));
}

pub fn install() {
    // SAFETY: the hooks are installed while the library loads, and each calls the one before it.
    unsafe {
        PREVIOUS.set((&raw mut sys::ExecutorRun_hook).replace(Some(run)));
        if demotion::TRIGGERS_KEEP_ROLE {
            PREVIOUS_FINISH.set((&raw mut sys::ExecutorFinish_hook).replace(Some(finish)));
        }
    }
}
