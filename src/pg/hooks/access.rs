//! Hears which relations a statement is about to use.

use crate::pg::enforce::closed::allows;
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::sys::{self, List};

static HOOK: Hook<sys::ExecutorCheckPerms_hook_type> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorCheckPerms_hook`.
#[cfg(feature = "pg15")]
unsafe extern "C-unwind" fn check(entries: *mut List, raise: bool) -> bool {
    // SAFETY: the previous hook gets the same arguments.
    unsafe {
        boundary(|| HOOK.call_previous(|previous| previous(entries, raise)) != Some(false) && allows(entries, raise))
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorCheckPerms_hook`.
#[cfg(not(feature = "pg15"))]
unsafe extern "C-unwind" fn check(entries: *mut List, permissions: *mut List, raise: bool) -> bool {
    // SAFETY: the previous hook gets the same arguments.
    unsafe {
        boundary(|| {
            HOOK.call_previous(|previous| previous(entries, permissions, raise)) != Some(false)
                && allows(entries, raise)
        })
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe { HOOK.install(&raw mut sys::ExecutorCheckPerms_hook, check) };
}
