//! The server's table of settings, whoever defined them.

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::NonNull;

use super::boundary::c_string;
use super::datum::varlena;
use super::sys::{self, GucContext, GucSource, config_generic, config_group, config_type, config_var_val};

/// A setting that the server or a loaded library defines. PostgreSQL never frees one.
#[derive(Clone, Copy, PartialEq)]
pub struct Setting(NonNull<config_generic>);

/// Which of a setting's values is meant.
#[derive(Clone, Copy)]
enum Which {
    Current,
    AfterReset,
    BuiltIn,
    Saved(config_var_val),
}

/// Every entry of the table, with the placeholders of custom settings that no library has defined yet.
fn entries() -> Vec<Setting> {
    // SAFETY: the array has `count` entries, none of them null.
    unsafe {
        #[cfg(feature = "pg15")]
        let (all, count) = (sys::get_guc_variables(), sys::GetNumConfigOptions());
        #[cfg(not(feature = "pg15"))]
        let (all, count) = {
            let mut count = 0;
            (sys::get_guc_variables(&mut count), count)
        };
        std::slice::from_raw_parts(all, count as usize).iter().copied().filter_map(NonNull::new).map(Setting).collect()
    }
}

/// A value of the server's configuration.
pub struct Configured {
    pub name: CString,
    pub value: CString,
    pub source: GucSource::Type,
}

/// What the configuration files, the command line or the environment give, for placeholders too.
pub fn configured() -> Vec<Configured> {
    let read = |entry: Setting| {
        let source = Some(entry.record().reset_source).filter(|source| *source != GucSource::PGC_S_DEFAULT)?;
        Some(Configured { name: entry.name().to_owned(), value: entry.administrators_value()?, source })
    };
    entries().into_iter().filter_map(read).collect()
}

/// When the configuration files were last read.
pub fn reloaded_at() -> i64 {
    // SAFETY: this reads a variable.
    unsafe { sys::PgReloadTime }
}

/// The names and values that the configuration files hold now, the one that counts first.
pub fn in_files() -> Vec<(CString, CString)> {
    let (mut first, mut last) = (std::ptr::null_mut(), std::ptr::null_mut());
    // SAFETY: the parser appends to the list, and only logs a mistake. An entry for a mistake has no name or value.
    unsafe {
        for file in [sys::ConfigFileName.cast_const(), c"postgresql.auto.conf".as_ptr()] {
            sys::ParseConfigFile(file, false, std::ptr::null(), 0, 0, sys::DEBUG5 as _, &mut first, &mut last);
        }
        let entries = std::iter::successors(first.as_ref(), |entry| entry.next.as_ref());
        let whole = entries.filter(|entry| !entry.name.is_null() && !entry.value.is_null());
        let mut all: Vec<_> =
            whole.map(|entry| (CStr::from_ptr(entry.name).into(), CStr::from_ptr(entry.value).into())).collect();
        all.reverse();
        all
    }
}

/// Until this is dropped, RESET gives the value that a setting had when this was made.
pub struct ResetValue {
    setting: Setting,
    value: config_var_val,
    extra: *mut c_void,
}

impl ResetValue {
    pub fn keep_current(setting: Setting) -> Self {
        let mut other = Self { setting, value: config_var_val::default(), extra: setting.record().extra };
        other.exchange(true);
        other
    }

    /// PostgreSQL frees no value that is a setting's reset value, and nothing else refers to the one that is set aside.
    fn exchange(&mut self, takes_current: bool) {
        macro_rules! exchange {
            ($record:ty, $saved:ident) => {{
                let record = self.setting.0.cast::<$record>().as_mut();
                let new = if takes_current { *record.variable } else { self.value.$saved };
                self.value.$saved = std::mem::replace(&mut record.reset_val, new);
                std::mem::swap(&mut record.reset_extra, &mut self.extra);
            }};
        }
        // SAFETY: the entry and the saved value are used as their type.
        unsafe {
            match self.setting.record().vartype {
                config_type::PGC_BOOL => exchange!(sys::config_bool, boolval),
                config_type::PGC_INT => exchange!(sys::config_int, intval),
                config_type::PGC_REAL => exchange!(sys::config_real, realval),
                config_type::PGC_STRING => exchange!(sys::config_string, stringval),
                _ => exchange!(sys::config_enum, enumval),
            }
        }
    }
}

impl Drop for ResetValue {
    fn drop(&mut self) {
        self.exchange(false);
    }
}

/// Changes whenever a library is loaded, which is when settings get defined.
pub fn libraries_loaded() -> usize {
    // SAFETY: this only adds up the lengths of the libraries' names.
    unsafe { sys::raw::EstimateLibraryStateSpace() }
}

impl Setting {
    /// Those that a session can change, if only with a grant.
    pub fn changeable() -> impl Iterator<Item = Self> {
        entries().into_iter().filter(|entry| {
            let record = entry.record();
            record.context >= GucContext::PGC_SUSET && record.flags & sys::GUC_CUSTOM_PLACEHOLDER as i32 == 0
        })
    }

    /// The reference must not be held while a setting changes.
    fn record(&self) -> &config_generic {
        // SAFETY: the entry lives as long as the backend.
        unsafe { self.0.as_ref() }
    }

    pub fn name(&self) -> &CStr {
        // SAFETY: each entry has a name.
        unsafe { CStr::from_ptr(self.record().name) }
    }

    /// Whether it only steers the planner or sizes memory.
    pub fn is_for_tuning(self) -> bool {
        use config_group::*;
        [QUERY_TUNING_METHOD, QUERY_TUNING_COST, QUERY_TUNING_GEQO, QUERY_TUNING_OTHER, RESOURCES_MEM]
            .contains(&self.record().group)
    }

    /// Whether a role that is no superuser may have given it its value: with SET, on connecting, or with ALTER ROLE.
    #[inline]
    pub fn is_callers_choice(self) -> bool {
        self.record().source > GucSource::PGC_S_DATABASE
            && (self.record().context == GucContext::PGC_USERSET || self.is_granted_to_anyone())
    }

    /// The same for the value that RESET gives.
    #[inline]
    pub fn resets_to_callers_choice(self) -> bool {
        self.record().reset_source > GucSource::PGC_S_DATABASE
    }

    fn is_granted_to_anyone(self) -> bool {
        let (name, cache) =
            (varlena(&self.name().to_bytes().to_ascii_lowercase()), sys::SysCacheIdentifier::PARAMETERACLNAME);
        let none = sys::Datum::null();
        // SAFETY: the cache has one key, the setting's name in lower case.
        unsafe { sys::SearchSysCacheExists(cache as _, name, none, none, none) }
    }

    /// Where a text setting keeps the function that checks a new value.
    pub fn text_check(self) -> Option<*mut sys::GucStringCheckHook> {
        // SAFETY: the entry is of this type.
        let place = || unsafe { &raw mut (*self.0.cast::<sys::config_string>().as_ptr()).check_hook };
        (self.record().vartype == config_type::PGC_STRING).then(place)
    }

    pub fn value(self) -> CString {
        self.text(Which::Current)
    }

    /// What the server's or the database's configuration says, unless the role's or the client's has replaced that. A
    /// parallel worker forgets it for every setting that it takes over from its leader.
    pub fn administrators_value(self) -> Option<CString> {
        // SAFETY: this reads a variable.
        let is_worker = unsafe { sys::ParallelWorkerNumber } >= 0;
        (self.record().reset_source <= GucSource::PGC_S_DATABASE && !is_worker).then(|| self.text(Which::AfterReset))
    }

    pub fn built_in_value(self) -> CString {
        self.text(Which::BuiltIn)
    }

    /// The latest change that is still to be undone or kept, if it was made at this level of nesting or deeper.
    fn change_from(&self, level: i32) -> Option<&sys::GucStack> {
        // SAFETY: the stack is null or live.
        unsafe { self.record().stack.as_ref() }.filter(|change| change.nest_level >= level)
    }

    pub fn is_changed_from(self, level: i32) -> bool {
        self.change_from(level).is_some()
    }

    /// The value that it had before the innermost `level` began; `None` if that was not a session's choice.
    pub fn chosen_before(self, level: i32) -> Option<CString> {
        let (source, which) = match self.change_from(level) {
            Some(change) => (change.source, Which::Saved(change.prior.val)),
            None => (self.record().source, Which::Current),
        };
        (source > GucSource::PGC_S_DATABASE).then(|| self.text(which))
    }

    /// Has the latest change undone when the outer `level` ends, and not with the level that it was made at. No earlier
    /// change may have been made at that level or deeper, since the stack is ordered.
    pub fn postpone_undoing(self, level: i32) {
        // SAFETY: the stack is null or live.
        if let Some(change) = unsafe { self.record().stack.as_mut() }
            // SAFETY: as above.
            && unsafe { change.prev.as_ref() }.is_none_or(|earlier| earlier.nest_level < level)
        {
            change.nest_level = change.nest_level.min(level);
        }
    }

    /// As SET reads it.
    fn text(self, which: Which) -> CString {
        macro_rules! pick {
            ($record:ty, $saved:ident) => {{
                let record = self.0.cast::<$record>().as_ref();
                match which {
                    Which::Current => *record.variable as _,
                    Which::AfterReset => record.reset_val as _,
                    Which::BuiltIn => record.boot_val as _,
                    Which::Saved(value) => value.$saved as _,
                }
            }};
        }
        // SAFETY: the entry and its saved value are read as their type, and a text is null or a C string.
        unsafe {
            let copy = |text: *const c_char| if text.is_null() { c"" } else { CStr::from_ptr(text) }.to_owned();
            match self.record().vartype {
                config_type::PGC_BOOL => c_string(&bool::to_string(&pick!(sys::config_bool, boolval))),
                config_type::PGC_INT => c_string(&i32::to_string(&pick!(sys::config_int, intval))),
                config_type::PGC_REAL => c_string(&f64::to_string(&pick!(sys::config_real, realval))),
                config_type::PGC_STRING => copy(pick!(sys::config_string, stringval)),
                _ => copy(sys::config_enum_lookup_by_value(self.0.as_ptr().cast(), pick!(sys::config_enum, enumval))),
            }
        }
    }
}
