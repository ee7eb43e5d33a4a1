//! Hears of the start and the end of function calls.

use std::cell::RefCell;

use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::sys::{self, Datum, Oid};
use crate::pg::planner::plans::request;
use crate::pg::privilege::calls::{self, WatchedCall};

/// The calls that have started and not ended, innermost last.
static UNDER_WAY: Global<RefCell<Vec<Option<WatchedCall>>>> = Global::new(RefCell::new(Vec::new()));
static NEEDS_HOOK: Hook<sys::needs_fmgr_hook_type> = Hook::new();
static CALL_HOOK: Hook<sys::fmgr_hook_type> = Hook::new();

/// Says which functions [`around_call`] must hear of. PostgreSQL does not inline those.
///
/// # Safety
/// Only PostgreSQL may call this, as `needs_fmgr_hook`.
unsafe extern "C-unwind" fn needs_hook(function: Oid) -> bool {
    // SAFETY: this frame owns nothing, and the previous hook gets the same argument.
    unsafe {
        boundary(|| {
            NEEDS_HOOK.call_previous(|previous| previous(function)) == Some(true)
                || calls::must_be_watched(function)
                || request::must_not_inline(function)
        })
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `fmgr_hook`.
unsafe extern "C-unwind" fn around_call(
    event: sys::FmgrHookEventType::Type,
    function: *mut sys::FmgrInfo,
    private: *mut Datum,
) {
    // SAFETY: PostgreSQL follows each start with one end or abort, and the previous hook gets the same arguments.
    unsafe {
        boundary(|| {
            if event == sys::FmgrHookEventType::FHET_START {
                CALL_HOOK.call_previous(|previous| previous(event, function, private));
                let call = WatchedCall::start(&mut *function);
                return UNDER_WAY.borrow_mut().push(call);
            }
            let call = UNDER_WAY.borrow_mut().pop().flatten();
            CALL_HOOK.call_previous(|previous| previous(event, function, private));
            match call {
                Some(call) if event == sys::FmgrHookEventType::FHET_END => call.end(),
                Some(call) => call.fail(),
                None => {}
            }
        });
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        NEEDS_HOOK.install(&raw mut sys::needs_fmgr_hook, needs_hook);
        CALL_HOOK.install(&raw mut sys::fmgr_hook, around_call);
    }
}
