//! Hears of each DDL command, and of the commit that follows it.

use std::ffi::c_void;

use crate::pg::admin::{events, reconcile};
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::command::{self, Command};
use crate::pg::ffi::snapshot;
use crate::pg::ffi::sys::{self, Node};

/// Whether [`watch`] has to run this statement.
///
/// # Safety
/// `statement` must be a live utility statement.
pub(super) unsafe fn is_watched(statement: *mut Node, context: sys::ProcessUtilityContext::Type) -> bool {
    // SAFETY: the statement is live.
    let is_ddl = unsafe { command::is_ddl(statement, context) };
    is_ddl && !snapshot::is_read_only() && events::are_watched()
}

/// # Safety
/// `statement` must be the live statement that `run` runs.
pub(super) unsafe fn watch(statement: *mut Node, run: impl FnOnce()) {
    // SAFETY: the statement is live.
    let command = unsafe { Command::read(statement) };
    let prepared = reconcile::before(&command);
    let touched = command::observe(run);
    // The command may have dropped the extension.
    if events::are_watched() {
        command::with_snapshot(|| reconcile::after(&command, prepared, &touched));
    }
}

/// # Safety
/// Only PostgreSQL may call this, as a transaction callback.
unsafe extern "C-unwind" fn on_transaction(event: sys::XactEvent::Type, _: *mut c_void) {
    use sys::XactEvent::*;
    if reconcile::take_commit_check() && matches!(event, XACT_EVENT_PRE_COMMIT | XACT_EVENT_PRE_PREPARE) {
        // SAFETY: this frame owns nothing, and an error before the commit aborts the transaction.
        unsafe { boundary(|| command::with_snapshot(reconcile::before_commit)) };
    }
}

pub(super) fn install() {
    command::install();
    // SAFETY: the callback lives as long as the library.
    unsafe { sys::RegisterXactCallback(Some(on_transaction), std::ptr::null_mut()) };
}
