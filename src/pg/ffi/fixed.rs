//! Runs code under settings that its caller has had no say in.
//!
//! No list names the settings that could do harm. Every setting that a session can change, whichever library defines
//! it, is put back to what the administrator configured for the database or the server. Only [`LEFT_TO_CALLER`] is not.

use std::cell::{Cell, OnceCell};
use std::ffi::{CStr, CString};
use std::rc::Rc;

use super::catalog;
use super::global::{Global, Latest, Restore, Scoped};
use super::setting::{self, Configured, ResetValue, Setting};
use super::sys::{self, GucAction, GucContext, GucSource, Oid, raw};

/// Names, or with a `*` their beginnings and ends. Apart from our own settings and the timeouts, they describe the
/// connection or the transaction, and PostgreSQL does not let a function change most of them.
const LEFT_TO_CALLER: [&str; 13] = [
    "time_permissions.*",
    "*_timeout",
    "client_connection_check_interval",
    "tcp_keepalives_*",
    "client_encoding",
    // Notices are filtered in any case, and a client that wants none should get none.
    "client_min_messages",
    "transaction_*",
    "default_transaction_*",
    "role",
    "session_authorization",
    "seed",
    "temp_buffers",
    "synchronous_commit",
];

/// A setting whose value the compiler's SQL is written for, whatever the configuration says.
struct Constant {
    name: &'static CStr,
    value: &'static CStr,
    is_in_force: fn() -> bool,
}

macro_rules! constants {
    ($($name:literal = $value:literal if $test:expr,)*) => {
        // SAFETY: each test reads the variables of its setting.
        [$(Constant { name: $name, value: $value, is_in_force: || unsafe { $test } },)*]
    };
}

const CONSTANTS: [Constant; 9] = constants! {
    c"DateStyle" = c"ISO, MDY" if sys::DateStyle == sys::USE_ISO_DATES as i32 && sys::DateOrder == sys::DATEORDER_MDY as i32,
    c"IntervalStyle" = c"postgres" if sys::IntervalStyle == sys::INTSTYLE_POSTGRES as i32,
    c"extra_float_digits" = c"1" if sys::extra_float_digits >= 1,
    c"bytea_output" = c"hex" if raw::bytea_output == sys::BYTEA_AS_HEX,
    c"standard_conforming_strings" = c"on" if sys::standard_conforming_strings,
    c"transform_null_equals" = c"off" if !sys::Transform_null_equals,
    c"array_nulls" = c"on" if sys::Array_nulls,
    c"gin_fuzzy_search_limit" = c"0" if raw::GinFuzzySearchLimit == 0,
    c"row_security" = c"on" if sys::row_security,
};

/// Which settings are fixed.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    All,
    /// For a query that runs as its caller, who may still tune it.
    AllButTuning,
    /// Those by which values are written as text and read from it.
    Formats,
    /// Those of PL/pgSQL, for a trigger, which is written for its caller's other settings.
    Language,
}

struct Entry {
    setting: Setting,
    /// Filled in once the role's or the client's settings have replaced the configured value.
    replaced: OnceCell<CString>,
}

static ENTRIES: Latest<(usize, i64), Rc<[Entry]>> = Latest::new();
/// The configuration when the library was loaded, and when its files had been read.
static AT_START: Global<OnceCell<(Vec<Configured>, i64)>> = Global::new(OnceCell::new());
/// The search path and the time zone, which are the policy's and not the configuration's.
static OF_POLICY: Global<OnceCell<Vec<Setting>>> = Global::new(OnceCell::new());
/// The level of the outermost call that fixes all settings.
static OUTERMOST: Scoped<Option<i32>> = Scoped::new(None);
/// False again while the caller's own code runs within that call, since it may set what it likes.
static IS_IN_FORCE: Scoped<bool> = Scoped::new(false);
/// The libraries whose settings that call has fixed.
static LIBRARIES_FIXED: Global<Cell<usize>> = Global::new(Cell::new(0));

/// Notes the configuration while the library loads. If it is preloaded, no client has had a say yet.
pub fn install() {
    AT_START.get_or_init(|| (setting::configured(), setting::reloaded_at()));
    OF_POLICY.get_or_init(|| {
        Setting::changeable().filter(|own| [c"search_path", c"TimeZone"].contains(&own.name())).collect()
    });
}

fn entries() -> Rc<[Entry]> {
    let is_listed = |name: &CStr| {
        let name = name.to_string_lossy();
        LEFT_TO_CALLER.iter().any(|pattern| match pattern.split_once('*') {
            Some((start, end)) => name.starts_with(start) && name.ends_with(end),
            None => name == *pattern,
        })
    };
    let (state, entry) =
        ((setting::libraries_loaded(), setting::reloaded_at()), |setting| Entry { setting, replaced: OnceCell::new() });
    let all = || Setting::changeable().filter(|setting| !is_listed(setting.name())).map(entry).collect();
    ENTRIES.get_or_make(|known| *known == state, || (state, all()))
}

impl Entry {
    fn configured(&self) -> CString {
        let is_own = |name: &CStr| name.to_bytes().eq_ignore_ascii_case(self.setting.name().to_bytes());
        let find =
            |all: Vec<(CString, CString)>| all.into_iter().find(|(name, _)| is_own(name)).map(|(_, value)| value);
        let of_server = || {
            let (at_start, read_at) = AT_START.get()?;
            let first = at_start.iter().find(|known| is_own(&known.name));
            if *read_at == setting::reloaded_at() || first.is_some_and(|first| first.source > GucSource::PGC_S_FILE) {
                return first.map(|first| first.value.clone());
            }
            let beneath_files = first.filter(|first| first.source < GucSource::PGC_S_FILE);
            find(setting::in_files()).or_else(|| beneath_files.map(|first| first.value.clone()))
        };
        let look_up =
            || find(catalog::database_settings()).or_else(of_server).unwrap_or_else(|| self.setting.built_in_value());
        self.setting.administrators_value().unwrap_or_else(|| self.replaced.get_or_init(look_up).clone())
    }
}

/// What has to be set, other than the `given` settings.
fn corrections(extent: Extent, given: &[(&CStr, &CStr)]) -> Vec<(Setting, CString)> {
    let is_within = |setting: Setting| match extent {
        Extent::All => true,
        Extent::AllButTuning => !setting.is_for_tuning(),
        Extent::Formats => false,
        Extent::Language => setting.name().to_bytes().starts_with(b"plpgsql."),
    };
    let is_wanted = |setting: Setting| {
        setting.is_callers_choice() && is_within(setting) && given.iter().all(|(name, _)| *name != setting.name())
    };
    let entries = entries();
    let wanted =
        entries.iter().filter(|entry| is_wanted(entry.setting)).map(|entry| (entry.setting, entry.configured()));
    wanted.filter(|(setting, value)| setting.value() != *value).collect()
}

/// Sets a value until the current level ends, as a function's SET clause does.
pub fn set_for_level(name: &CStr, value: &CStr) {
    let (context, source, action) = (GucContext::PGC_SUSET, GucSource::PGC_S_SESSION, GucAction::GUC_ACTION_SAVE);
    // SAFETY: the value is copied, and a refusal raises an error.
    unsafe { sys::set_config_option(name.as_ptr(), value.as_ptr(), context, source, action, true, 0, false) };
}

/// A level of nesting of settings. After an error, the end of the (sub)transaction leaves it.
pub struct SettingLevel(i32);

impl SettingLevel {
    pub fn enter() -> Self {
        // SAFETY: this only counts.
        Self(unsafe { raw::NewGUCNestLevel() })
    }

    /// Enters a level at which these settings are fixed.
    pub fn fixing(extent: Extent, given: &[(&CStr, &CStr)]) -> Self {
        let level = Self::enter();
        fix(extent, given);
        level
    }

    /// Undoes every change that was made at this level, even by a plain SET.
    pub fn undo(self) {
        // SAFETY: the level was entered, and this is the only way to leave it.
        unsafe { sys::AtEOXact_GUC(false, self.0) }
    }

    /// Undoes only what was set for this level.
    pub fn leave(self) {
        // SAFETY: as above.
        unsafe { sys::AtEOXact_GUC(true, self.0) }
    }
}

/// Fixes settings until the current level ends.
fn fix(extent: Extent, given: &[(&CStr, &CStr)]) {
    if extent != Extent::Formats {
        corrections(extent, given).iter().for_each(|(setting, value)| set_for_level(setting.name(), value));
    }
    if extent != Extent::Language {
        let differing = CONSTANTS.iter().filter(|constant| !(constant.is_in_force)());
        differing.for_each(|constant| set_for_level(constant.name, constant.value));
    }
    // A zone's name is looked up and checked, which is worth sparing.
    let is_in_force = |name: &CStr, value: &CStr| name == c"TimeZone" && *time_zone() == *value;
    given.iter().filter(|(name, value)| !is_in_force(name, value)).for_each(|(name, value)| set_for_level(name, value));
}

/// Runs `work` with settings fixed and others `given`, and undoes whatever it sets itself.
pub fn with<T>(extent: Extent, given: &[(&CStr, &CStr)], work: impl FnOnce() -> T) -> T {
    let fixed = Fixed::begin(extent, given);
    let result = work();
    fixed.end();
    result
}

/// The same as [`with`], for a stretch that does not begin where it ends. An error may simply drop it.
pub struct Fixed {
    level: SettingLevel,
    reset_values: Vec<ResetValue>,
    _outermost: Restore<Option<i32>>,
    _is_in_force: Restore<bool>,
}

impl Fixed {
    pub fn begin(extent: Extent, given: &[(&CStr, &CStr)]) -> Self {
        let level = SettingLevel::fixing(extent, given);
        let is_outermost = extent == Extent::All && OUTERMOST.get().is_none();
        if is_outermost {
            LIBRARIES_FIXED.set(setting::libraries_loaded());
        }
        let _outermost = OUTERMOST.enter(if is_outermost { Some(level.0) } else { OUTERMOST.get() });
        let is_given = |setting: &Setting| OF_POLICY.get().is_some_and(|placed| placed.contains(setting));
        let entries = if is_outermost { entries() } else { Rc::default() };
        let settings = entries.iter().map(|entry| entry.setting);
        let reset_values = settings
            .filter(|own| own.resets_to_callers_choice() || is_given(own))
            .map(ResetValue::keep_current)
            .collect();
        Self {
            level,
            reset_values,
            _outermost,
            _is_in_force: IS_IN_FORCE.enter(extent == Extent::All || is_in_force()),
        }
    }

    pub fn end(self) {
        drop(self.reset_values);
        self.level.undo();
    }
}

pub fn has_usual_strings() -> bool {
    // SAFETY: this reads a setting.
    unsafe { sys::standard_conforming_strings }
}

/// Whether values are written and read as the compiler's SQL expects.
pub fn has_usual_formats() -> bool {
    CONSTANTS.iter().all(|constant| (constant.is_in_force)())
}

/// Runs `work`, which prints or reads values, with the formats that the compiler's SQL uses.
pub fn with_formats<T>(work: impl FnOnce() -> T) -> T {
    with(Extent::Formats, &[], work)
}

/// Whether all settings have been fixed for the code that is running.
#[inline]
pub fn is_in_force() -> bool {
    IS_IN_FORCE.get()
}

/// Until the result is dropped, the running code is the caller's own.
pub fn suspend() -> Restore<bool> {
    IS_IN_FORCE.enter(false)
}

/// A library takes up the values that the caller left for its settings as it loads. So within fixed settings, a
/// function's library is loaded before the function can run, and its settings are fixed with the others.
pub fn include_library_of(function: Oid) {
    static LOADING: Scoped<bool> = Scoped::new(false);
    let Some(level) = OUTERMOST.get().filter(|_| !LOADING.get()) else { return };
    // SAFETY: the result is not used, and owns nothing.
    LOADING.with(true, || unsafe { sys::fmgr_info(function, &mut sys::FmgrInfo::default()) });
    if !is_in_force() || LIBRARIES_FIXED.replace(setting::libraries_loaded()) == setting::libraries_loaded() {
        return;
    }
    for (setting, value) in corrections(Extent::All, &[(c"TimeZone", c"")]) {
        if !setting.is_changed_from(level) {
            set_for_level(setting.name(), &value);
            setting.postpone_undoing(level);
        }
    }
}

/// Whether the caller has chosen another value for any of these settings.
pub fn differs(extent: Extent) -> bool {
    !corrections(extent, &[]).is_empty()
}

/// Whether the session has chosen a value that could change what SQL means, apart from the path and the time zone.
pub fn has_other_meaning() -> bool {
    let apart = [c"search_path", c"TimeZone", c"application_name"].map(|name| (name, c""));
    !has_usual_formats() || !corrections(Extent::AllButTuning, &apart).is_empty()
}

pub fn time_zone() -> CString {
    // SAFETY: the session always has a zone, whose name is a C string.
    unsafe { CStr::from_ptr(raw::pg_get_timezone_name(sys::session_timezone)) }.to_owned()
}

/// The values that sessions and functions have given to settings, at some moment.
#[derive(PartialEq)]
pub struct Chosen(Vec<(Setting, CString)>);

impl Chosen {
    /// As they were before the SET clause of the function that is starting.
    pub fn before_clause() -> Self {
        let inner = SettingLevel::enter();
        let level = inner.0 - 1;
        inner.leave();
        Self::before(level)
    }

    fn before(level: i32) -> Self {
        Self(Setting::changeable().filter_map(|setting| Some((setting, setting.chosen_before(level)?))).collect())
    }

    /// The name of a setting that is no longer so.
    pub fn changed(&self) -> Option<String> {
        let now = Self::before(i32::MAX).0;
        let lost = self.0.iter().find(|earlier| !now.contains(earlier));
        let (setting, _) = lost.or_else(|| now.iter().find(|later| !self.0.contains(later)))?;
        Some(setting.name().to_string_lossy().into_owned())
    }
}
