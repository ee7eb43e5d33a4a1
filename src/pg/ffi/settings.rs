//! The extension's settings.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
use std::ptr::{null, null_mut};

use super::boundary::{boundary, c_string, text};
use super::global::Global;
use super::role;
use super::sys::{self, GucAction, GucContext, GucSource};
use crate::pg::identity;

pub struct Text {
    name: &'static CStr,
    value: Global<Cell<*mut c_char>>,
}

pub static USER_ID: Text = Text::new(c"time_permissions.user_id");
pub static ROLES: Text = Text::new(c"time_permissions.roles");
pub static NOW: Text = Text::new(c"time_permissions.now");
pub static REASON: Text = Text::new(c"time_permissions.reason");
/// A setting, so that it ends with its transaction or savepoint and reaches parallel workers.
pub static IMPERSONATED: Text = Text::new(c"time_permissions.impersonated");
pub static SYSTEM_MODE: Global<Cell<bool>> = Global::new(Cell::new(false));
pub static SPECIALIZE: Global<Cell<bool>> = Global::new(Cell::new(true));

impl Text {
    const fn new(name: &'static CStr) -> Self {
        Self { name, value: Global::new(Cell::new(null_mut())) }
    }

    /// Empty is unset.
    pub fn get(&self) -> Option<String> {
        // SAFETY: PostgreSQL keeps the variable null or a C string.
        unsafe { text(self.value.get()) }.filter(|value| !value.is_empty())
    }

    /// Like SET LOCAL, with the caller's privileges.
    pub fn set_local(&self, value: &str) {
        let context = if role::is_superuser(role::current()) { GucContext::PGC_SUSET } else { GucContext::PGC_USERSET };
        set(self.name, value, context, GucAction::GUC_ACTION_LOCAL);
    }

    /// Like SET LOCAL, whatever the caller's privileges.
    pub fn force_local(&self, value: &str) {
        set(self.name, value, GucContext::PGC_SUSET, GucAction::GUC_ACTION_LOCAL);
    }

    unsafe fn define(
        &self,
        about: &'static CStr,
        context: GucContext::Type,
        flags: u32,
        check: sys::GucStringCheckHook,
    ) {
        let (name, about, variable, unset) = (self.name.as_ptr(), about.as_ptr(), self.value.as_ptr(), c"".as_ptr());
        // SAFETY: the texts and the variable are static.
        unsafe {
            sys::DefineCustomStringVariable(
                name,
                about,
                null(),
                variable,
                unset,
                context,
                flags as _,
                check,
                Some(on_text),
                None,
            );
        }
    }
}

pub(super) fn set(name: &CStr, value: &str, context: GucContext::Type, action: GucAction::Type) {
    let value = c_string(value);
    // SAFETY: the value is copied, and a refusal raises an error.
    unsafe {
        sys::set_config_option(name.as_ptr(), value.as_ptr(), context, GucSource::PGC_S_SESSION, action, true, 0, false)
    };
}

unsafe extern "C-unwind" fn on_text(_: *const c_char, _: *mut c_void) {
    identity::forget_claims();
}

unsafe extern "C-unwind" fn on_boolean(_: bool, _: *mut c_void) {
    identity::forget_claims();
}

unsafe extern "C-unwind" fn check_user(value: *mut *mut c_char, _: *mut *mut c_void, source: GucSource::Type) -> bool {
    // SAFETY: the value is null or a C string; roles are looked up only inside a transaction.
    boundary(|| unsafe {
        let by_command =
            source == GucSource::PGC_S_SESSION && sys::IsTransactionState() && sys::ParallelWorkerNumber < 0;
        if by_command && !(*value).is_null() && **value != 0 && role::is_exempt(role::of_session()) {
            identity::warn_exempt();
        }
        true
    })
}

unsafe extern "C-unwind" fn check_now(value: *mut *mut c_char, _: *mut *mut c_void, _: GucSource::Type) -> bool {
    // SAFETY: the value is null or a C string, and the hint is only read.
    boundary(|| unsafe {
        let readable = text(*value).is_none_or(|text| text.is_empty() || identity::FixedClock::parse(&text).is_some());
        if !readable {
            sys::GUC_check_errhint_string =
                c"Write it as 2026-03-31, 2026-03-31 17:00 or 2026-03-31 17:00:00+02.".as_ptr().cast_mut();
        }
        readable
    })
}

pub(super) fn define() {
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
        USER_ID.define(c"The primary key of the current user's row.", superuser, 0, Some(check_user));
        ROLES.define(c"The current user's role codes, separated by commas, or {} for none.", superuser, 0, None);
        NOW.define(c"A fixed clock, for trying rules out.", superuser, 0, Some(check_now));
        REASON.define(c"Text that the audit log keeps with a change.", anyone, 0, None);
        IMPERSONATED.define(c"The user that impersonate() switched to.", superuser, hidden, None);
        sys::MarkGUCPrefixReserved(c"time_permissions".as_ptr());
    }
}
