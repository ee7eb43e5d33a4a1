//! Gives each statement its [`Facts`], and a plan that is right for it.

use std::ffi::{CStr, c_int};

use crate::pg::enforce::{matviews, nobody, running};
use crate::pg::facts::observe;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::oids;
use crate::pg::ffi::replaced;
use crate::pg::ffi::snapshot::Snapshot;
use crate::pg::ffi::sys::{self, QueryDesc, raw};
use crate::pg::installed::extension::Extension;
use crate::pg::planner::plans::validate;
use crate::pg::privilege::{restraint, unchecked};

static HOOK: Hook<sys::ExecutorStart_hook_type> = Hook::new();

/// Adds what the statement reads to the observation of a rule query, if one is running.
///
/// # Safety
/// `query` must have a live plan.
unsafe fn observe(query: &QueryDesc) {
    observe::update(|observation| {
        // SAFETY: the query has a plan, and a text or null.
        unsafe {
            let plan = query.plannedstmt;
            observation.watch.follow(&*plan);
            let snapshot = Snapshot::new(query.snapshot);
            let unseen = || oids((*plan).relationOids).find(|table| replaced::is_newer_than(*table, snapshot));
            observation.unseen_table = observation.unseen_table.or_else(unseen);
            observation.is_plan_transient |= (*plan).transientPlan;
            if !query.sourceText.is_null() && observation.is_of(CStr::from_ptr(query.sourceText).to_bytes()) {
                observation.purity = validate::purity_of(plan);
                observation.estimated_rows = (*(*plan).planTree).plan_rows;
            }
        }
    });
}

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorStart_hook`.
unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: c_int) {
    // SAFETY: PostgreSQL passes a query with a plan, and a snapshot that stays registered until the executor ends.
    let work = || unsafe {
        let next = HOOK.previous().unwrap_or(raw::standard_ExecutorStart);
        let Some(extension) = Extension::find() else { return protect(|| next(query, flags)) };
        let facts = Facts::begin(Snapshot::new((*query).snapshot));
        let variant = validate::ensure_fitting_plan(&mut *query, flags, &facts, &extension);
        observe(&*query);
        if facts.unchecked {
            restraint::check_temporary(oids((*(*query).plannedstmt).relationOids));
        }
        if !facts.unchecked {
            matviews::note(&*(*query).plannedstmt);
        }
        if validate::is_filtered((*query).plannedstmt) {
            if running::is_refresh(&*query) || running::is_refreshing() {
                nobody::check_refresh(&*(*query).plannedstmt, &facts);
            }
            nobody::check_start(&*(*query).plannedstmt, &facts, flags & sys::EXEC_FLAG_EXPLAIN_ONLY as c_int == 0);
        }
        running::register(query, facts, variant.map(|plan| plan as _), || protect(|| next(query, flags)));
    };
    // SAFETY: PostgreSQL is the caller, and this frame owns nothing.
    unsafe { boundary(|| unchecked::confining_keys(work)) };
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe { HOOK.install(&raw mut sys::ExecutorStart_hook, start) };
}
