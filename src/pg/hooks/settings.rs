//! Defines the extension's settings, and hears when they change.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
use std::ptr::null;

use crate::pg::claims::current;
use crate::pg::claims::fixed_clock::FixedClock;
use crate::pg::claims::settings::{IMPERSONATED, NOW, REASON, ROLES, SPECIALIZE, SYSTEM_MODE, USER_ID, VISITOR};
use crate::pg::ffi::boundary::{LogLevel, boundary, report, text};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, GucContext, GucSource};

extern "C-unwind" fn on_text(_: *const c_char, _: *mut c_void) {
    current::forget_claims();
}

extern "C-unwind" fn on_boolean(_: bool, _: *mut c_void) {
    current::forget_claims();
}

/// Warns a role that bypasses the rules when it names a user.
///
/// # Safety
/// Only PostgreSQL may call this, as the check hook of a text setting.
unsafe extern "C-unwind" fn check_user(value: *mut *mut c_char, _: *mut *mut c_void, source: GucSource::Type) -> bool {
    // SAFETY: the value is null or a C string; roles are looked up only inside a transaction.
    unsafe {
        boundary(|| {
            let by_command =
                source == GucSource::PGC_S_SESSION && sys::IsTransactionState() && sys::ParallelWorkerNumber < 0;
            if by_command && !(*value).is_null() && **value != 0 && role::bypasses_rules(role::of_session()) {
                warn_of_bypass();
            }
            true
        })
    }
}

/// # Safety
/// Only PostgreSQL may call this, as the check hook of a text setting.
unsafe extern "C-unwind" fn check_now(value: *mut *mut c_char, _: *mut *mut c_void, _: GucSource::Type) -> bool {
    // SAFETY: the value is null or a C string, and the hint is only read.
    unsafe {
        boundary(|| {
            let readable = text(*value).is_none_or(|text| text.is_empty() || FixedClock::parse(&text).is_some());
            if !readable {
                sys::GUC_check_errhint_string =
                    c"Write it as 2026-03-31, 2026-03-31 17:00 or 2026-03-31 17:00:00+02.".as_ptr().cast_mut();
            }
            readable
        })
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn define() {
    let (superuser, anyone) = (GucContext::PGC_SUSET, GucContext::PGC_USERSET);
    let hidden = sys::GUC_NO_SHOW_ALL | sys::GUC_NO_RESET_ALL | sys::GUC_DISALLOW_IN_FILE | sys::GUC_NOT_IN_SAMPLE;
    let switch = |name: &'static CStr, about: &'static CStr, value: &'static Cell<bool>, context| {
        let (name, about) = (name.as_ptr(), about.as_ptr());
        // SAFETY: the texts and the variable are static.
        unsafe {
            sys::DefineCustomBoolVariable(
                name,
                about,
                null(),
                value.as_ptr(),
                value.get(),
                context,
                0,
                None,
                Some(on_boolean),
                None,
            );
        }
    };
    switch(c"time_permissions.system_mode", c"What :GetIsInSystemMode() returns.", &SYSTEM_MODE, superuser);
    switch(c"time_permissions.specialize", c"Plans each query for its user.", &SPECIALIZE, anyone);
    // SAFETY: the library is loading.
    unsafe {
        USER_ID.define(c"The primary key of the current user's row.", superuser, 0, Some(check_user), Some(on_text));
        ROLES.define(
            c"The current user's role codes, separated by commas, or {} for none.",
            superuser,
            0,
            None,
            Some(on_text),
        );
        NOW.define(c"A fixed clock, for trying rules out.", superuser, 0, Some(check_now), Some(on_text));
        REASON.define(c"Text that the audit log keeps with a change.", anyone, 0, None, Some(on_text));
        IMPERSONATED.define(c"The user that impersonate() switched to.", superuser, hidden, None, Some(on_text));
        VISITOR.define(c"Whether act_as() was told that there is no user.", superuser, hidden, None, Some(on_text));
        sys::MarkGUCPrefixReserved(c"time_permissions".as_ptr());
    }
}

fn warn_of_bypass() {
    let role = role::label(role::of_session());
    let warning = Error::new(
        code::WARNING,
        format!("role \"{role}\" bypasses the rules, so its queries are not filtered for this user"),
    )
    .hint("Connect as, or SET ROLE to, a role that is neither a superuser nor BYPASSRLS.");
    report(LogLevel::Warning, warning);
}
