//! Hears which relations a statement is about to use.

use std::cell::Cell;

use crate::pg::enforce::closed::allows;
use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, List};

static PREVIOUS: Global<Cell<sys::ExecutorCheckPerms_hook_type>> = Global::new(Cell::new(None));

#[cfg(feature = "pg15")]
unsafe extern "C-unwind" fn check(entries: *mut List, raise: bool) -> bool {
    // SAFETY: the earlier hook gets the same arguments.
    boundary(|| unsafe {
        PREVIOUS.get().is_none_or(|previous| protect(|| previous(entries, raise))) && allows(entries, raise)
    })
}

#[cfg(not(feature = "pg15"))]
unsafe extern "C-unwind" fn check(entries: *mut List, permissions: *mut List, raise: bool) -> bool {
    // SAFETY: the earlier hook gets the same arguments.
    boundary(|| unsafe {
        PREVIOUS.get().is_none_or(|previous| protect(|| previous(entries, permissions, raise)))
            && allows(entries, raise)
    })
}

pub fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::ExecutorCheckPerms_hook).replace(Some(check)) });
}
