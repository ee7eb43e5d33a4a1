//! Hears which relations a statement is about to use.

use crate::pg::enforce::closed::allows;
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::items;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::sys::{self, List};
use crate::pg::privilege::restraint;

static HOOK: Hook<sys::ExecutorCheckPerms_hook_type> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorCheckPerms_hook`.
#[cfg(feature = "pg15")]
unsafe extern "C-unwind" fn check(entries: *mut List, raise: bool) -> bool {
    // SAFETY: the previous hook gets the same arguments.
    unsafe {
        boundary(|| {
            let own = items::<sys::RangeTblEntry>(entries).map(|entry| &*entry);
            let own = own.filter(|entry| entry.requiredPerms != 0 && entry.checkAsUser == Oid::INVALID);
            own.for_each(|entry| restraint::check_catalog(entry.relid));
            HOOK.call_previous(|previous| previous(entries, raise)) != Some(false) && allows(entries, raise)
        })
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `ExecutorCheckPerms_hook`.
#[cfg(not(feature = "pg15"))]
unsafe extern "C-unwind" fn check(entries: *mut List, permissions: *mut List, raise: bool) -> bool {
    // SAFETY: the previous hook gets the same arguments.
    unsafe {
        boundary(|| {
            let own = items::<sys::RTEPermissionInfo>(permissions).map(|entry| &*entry);
            own.filter(|entry| entry.checkAsUser == Oid::INVALID)
                .for_each(|entry| restraint::check_catalog(entry.relid));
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
