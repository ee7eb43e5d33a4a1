//! Defines, reads and changes settings.

use std::cell::Cell;
use std::ffi::{CStr, c_char};
use std::ptr::{null, null_mut};

use super::boundary::{c_string, text};
use super::global::Global;
use super::role;
use super::sys::{self, GucAction, GucContext, GucSource};

/// A setting of the extension whose value is text.
pub struct TextSetting {
    name: &'static CStr,
    value: Global<Cell<*mut c_char>>,
}

impl TextSetting {
    pub const fn new(name: &'static CStr) -> Self {
        Self { name, value: Global::new(Cell::new(null_mut())) }
    }

    /// An empty value counts as unset.
    pub fn get(&self) -> Option<String> {
        // SAFETY: PostgreSQL keeps the variable null or a C string.
        unsafe { text(self.value.get()) }.filter(|value| !value.is_empty())
    }

    /// Acts like SET LOCAL, with the caller's privileges.
    pub fn set_local(&self, value: &str) {
        let context = if role::is_superuser(role::current()) { GucContext::PGC_SUSET } else { GucContext::PGC_USERSET };
        set(self.name, value, context, GucAction::GUC_ACTION_LOCAL);
    }

    /// Acts like SET LOCAL, whatever the caller's privileges.
    pub fn force_local(&self, value: &str) {
        set(self.name, value, GucContext::PGC_SUSET, GucAction::GUC_ACTION_LOCAL);
    }

    /// Makes the setting known to PostgreSQL.
    ///
    /// # Safety
    /// Call this once, while the library loads. `check` and `on_change` must do what PostgreSQL requires of such hooks.
    pub unsafe fn define(
        &'static self,
        about: &'static CStr,
        context: GucContext::Type,
        flags: u32,
        check: sys::GucStringCheckHook,
        on_change: sys::GucStringAssignHook,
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
                on_change,
                None,
            );
        }
    }
}

fn set(name: &CStr, value: &str, context: GucContext::Type, action: GucAction::Type) {
    let value = c_string(value);
    // SAFETY: the value is copied, and a refusal raises an error.
    unsafe {
        sys::set_config_option(name.as_ptr(), value.as_ptr(), context, GucSource::PGC_S_SESSION, action, true, 0, false)
    };
}

/// # Safety
/// `value` must be what PostgreSQL has passed to the check of a text setting.
pub unsafe fn replace_checked_value(value: *mut *mut c_char, new: &CStr) {
    unsafe extern "C-unwind" {
        #[cfg_attr(not(feature = "pg15"), link_name = "guc_free")]
        fn free(old: *mut std::ffi::c_void);
        #[cfg(feature = "pg15")]
        fn strdup(text: *const c_char) -> *mut c_char;
    }
    // SAFETY: the copy comes from the allocator that PostgreSQL uses for settings, as the old value did.
    unsafe {
        #[cfg(feature = "pg15")]
        let copy = strdup(new.as_ptr());
        #[cfg(not(feature = "pg15"))]
        let copy = sys::guc_strdup(sys::LOG as _, new.as_ptr());
        if copy.is_null() {
            super::error::Error::new("53200", "out of memory").raise();
        }
        free(value.replace(copy).cast());
    }
}
