//! Hears when the search path is set, so that privileged code never searches the caller's temporary schema first.

use std::ffi::{CStr, c_char, c_void};

use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::setting::Setting;
use crate::pg::ffi::sys::{self, GucSource};
use crate::pg::ffi::{fixed, guc};
use crate::pg::privilege::{censor, environment};

static HOOK: Hook<sys::GucStringCheckHook> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as the check of `search_path`.
unsafe extern "C-unwind" fn check(value: *mut *mut c_char, extra: *mut *mut c_void, source: GucSource::Type) -> bool {
    // SAFETY: this frame owns nothing, the value is null or a C string that a check may replace, and the previous check
    // gets the same arguments.
    unsafe {
        if source == GucSource::PGC_S_SESSION
            && (fixed::is_in_force() || censor::is_privileged())
            && !(*value).is_null()
        {
            boundary(|| {
                if let Some(path) = environment::with_temporary_schema_last(CStr::from_ptr(*value)) {
                    guc::replace_checked_value(value, &path);
                }
            });
        }
        HOOK.previous().is_none_or(|previous| previous(value, extra, source))
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    if let Some(place) =
        Setting::changeable().find(|setting| setting.name() == c"search_path").and_then(Setting::text_check)
    {
        // SAFETY: the library is loading, and our check calls the previous one.
        unsafe { HOOK.install(place, check) };
    }
}
