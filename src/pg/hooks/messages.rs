//! Hears of each message that is about to be sent, and of the end of each transaction.

use std::ffi::c_void;

use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::sys::{self, XactEvent};
use crate::pg::privilege::{censor, deferred};

static HOOK: Hook<sys::emit_log_hook_type> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as `emit_log_hook`.
unsafe extern "C-unwind" fn emit(message: *mut sys::ErrorData) {
    // SAFETY: this frame owns nothing, and the previous hook gets the same argument.
    unsafe {
        boundary(|| {
            let follows_cascade = (*message).elevel > sys::PGERROR as i32 && deferred::cascades() > 0;
            censor::filter(&mut *message, follows_cascade || deferred::is_pending());
            if (*message).output_to_server {
                HOOK.call_previous(|previous| previous(message));
            }
        });
    }
}

extern "C-unwind" fn on_transaction(event: XactEvent::Type, _: *mut c_void) {
    match event {
        XactEvent::XACT_EVENT_COMMIT | XactEvent::XACT_EVENT_PREPARE => deferred::transaction_ended(false),
        XactEvent::XACT_EVENT_ABORT => deferred::transaction_ended(true),
        _ => {}
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        HOOK.install(&raw mut sys::emit_log_hook, emit);
        sys::RegisterXactCallback(Some(on_transaction), std::ptr::null_mut());
    }
}
