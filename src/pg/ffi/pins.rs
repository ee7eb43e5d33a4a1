//! Pins those of PostgreSQL's settings by which a caller could change what a look-up or an action finds.

use std::cell::OnceCell;
use std::ffi::CStr;
use std::rc::Rc;

use super::boundary::text;
use super::global::Global;
use super::guc::set;
use super::sys::{self, GucAction, GucContext, raw};
use super::writers;

/// Settings that only SQL written by hand depends on, with their values in a server that has no configuration.
const REGIONAL: [(&CStr, &str); 8] = [
    (c"default_text_search_config", "pg_catalog.simple"),
    (c"timezone_abbreviations", "Default"),
    (c"lc_monetary", "C"),
    (c"lc_numeric", "C"),
    (c"lc_time", "C"),
    (c"xmloption", "content"),
    (c"xmlbinary", "base64"),
    (c"quote_all_identifiers", "off"),
];

/// As the server started with them. What RESET gives would not do, since a client chooses that when it connects.
static SERVERS_OWN: Global<OnceCell<[String; REGIONAL.len()]>> = Global::new(OnceCell::new());

/// Valid until the next setting is read or changed.
unsafe fn shown<'a>(name: &CStr) -> &'a CStr {
    // SAFETY: each of these settings exists, and has a value.
    unsafe { CStr::from_ptr(sys::GetConfigOption(name.as_ptr(), false, false)) }
}

pub fn install() {
    // SAFETY: the text is copied at once.
    let configured = |name| unsafe { shown(name) }.to_string_lossy().into_owned();
    let own = |(name, built_in): (_, &str)| if writers::is_preloaded() { configured(name) } else { built_in.into() };
    SERVERS_OWN.get_or_init(|| REGIONAL.map(own));
}

/// The server's own regional settings, where the session's differ.
pub fn regional() -> impl Iterator<Item = (&'static CStr, &'static str)> {
    let own = REGIONAL.iter().zip(SERVERS_OWN.get().into_iter().flatten());
    // SAFETY: the text is compared at once.
    let differs = |(name, own): &(&CStr, &str)| unsafe { shown(name) }.to_bytes() != own.as_bytes();
    own.map(|((name, _), own)| (*name, own.as_str())).filter(differs)
}

/// Adds to the SET clause of the function that is starting, which must have one.
pub fn set_for_call(name: &CStr, value: &str) {
    set(name, value, GucContext::PGC_USERSET, GucAction::GUC_ACTION_SAVE);
}

/// Runs `work` with these settings, and undoes what it sets itself, as a function's SET clause does.
pub fn pinned<T>(settings: &[(&CStr, &str)], work: impl FnOnce() -> T) -> T {
    // SAFETY: after an error, the end of the (sub)transaction leaves the level.
    let level = unsafe { sys::NewGUCNestLevel() };
    for (name, value) in settings {
        set(name, value, GucContext::PGC_USERSET, GucAction::GUC_ACTION_SAVE);
    }
    let result = work();
    // SAFETY: the level is the one entered above.
    unsafe { sys::AtEOXact_GUC(false, level) };
    result
}

/// The settings that change how values are read, written as text or found, where they differ from the defaults.
pub fn neutral_formats() -> Vec<(&'static CStr, &'static str)> {
    // SAFETY: this reads settings.
    let differences = unsafe {
        [
            (
                sys::DateStyle != sys::USE_ISO_DATES as i32 || sys::DateOrder != sys::DATEORDER_MDY as i32,
                c"DateStyle",
                "ISO, MDY",
            ),
            (sys::IntervalStyle != sys::INTSTYLE_POSTGRES as i32, c"IntervalStyle", "postgres"),
            (sys::extra_float_digits < 1, c"extra_float_digits", "1"),
            (raw::bytea_output != sys::BYTEA_AS_HEX, c"bytea_output", "hex"),
            (!sys::standard_conforming_strings, c"standard_conforming_strings", "on"),
            (sys::Transform_null_equals, c"transform_null_equals", "off"),
            (!sys::Array_nulls, c"array_nulls", "on"),
            (raw::GinFuzzySearchLimit != 0, c"gin_fuzzy_search_limit", "0"),
        ]
    };
    differences.into_iter().filter(|(differs, ..)| *differs).map(|(_, name, value)| (name, value)).collect()
}

/// What the settings that a look-up or an action pins are at some moment.
#[derive(Clone)]
pub struct Pins {
    path: Option<Rc<str>>,
    others: [(&'static str, isize); 17],
}

impl Pins {
    pub fn now() -> Self {
        // SAFETY: this reads settings, of which the path is a C string. A zone is loaded once and never freed,
        // and a text lives as long as the setting can go back to it.
        unsafe {
            let others = [
                ("TimeZone", sys::session_timezone as isize),
                ("DateStyle", (sys::DateStyle << 8 | sys::DateOrder) as isize),
                ("IntervalStyle", sys::IntervalStyle as isize),
                ("extra_float_digits", sys::extra_float_digits as isize),
                ("bytea_output", raw::bytea_output as isize),
                ("standard_conforming_strings", sys::standard_conforming_strings.into()),
                ("transform_null_equals", sys::Transform_null_equals.into()),
                ("array_nulls", sys::Array_nulls.into()),
                ("gin_fuzzy_search_limit", raw::GinFuzzySearchLimit as isize),
                ("default_text_search_config", raw::TSCurrentConfig as isize),
                ("timezone_abbreviations", shown(c"timezone_abbreviations").as_ptr() as isize),
                ("lc_monetary", raw::locale_monetary as isize),
                ("lc_numeric", raw::locale_numeric as isize),
                ("lc_time", raw::locale_time as isize),
                ("xmloption", raw::xmloption as isize),
                ("xmlbinary", raw::xmlbinary as isize),
                ("quote_all_identifiers", sys::quote_all_identifiers.into()),
            ];
            Self { path: text(sys::namespace_search_path).map(Rc::from), others }
        }
    }

    /// These, but with the chosen settings as they are in `other`.
    pub fn taking(mut self, other: &Self, is_chosen: impl Fn(&str) -> bool) -> Self {
        if is_chosen("search_path") {
            self.path = other.path.clone();
        }
        for (own, other) in self.others.iter_mut().zip(other.others).filter(|(own, other)| **own != *other) {
            if is_chosen(own.0) {
                *own = other;
            }
        }
        self
    }

    /// The name of one that is no longer so.
    pub fn changed(&self) -> Option<&'static str> {
        let now = Self::now();
        let other = || self.others.iter().zip(now.others).find(|(own, now)| **own != *now).map(|(own, _)| own.0);
        (self.path != now.path).then_some("search_path").or_else(other)
    }
}
