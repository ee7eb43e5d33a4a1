//! The settings under which rule queries and actions run: the policy's search path and time zone, and for all others
//! the values that the administrator configured.

use std::cell::OnceCell;
use std::ffi::{CStr, CString};
use std::rc::Rc;

use crate::lang::quote::search_path;
use crate::lang::stored;
use crate::pg::ffi::boundary::c_string;
use crate::pg::ffi::fixed::{self, Extent, Fixed, SettingLevel};
use crate::pg::ffi::global::{Latest, Scoped};
use crate::pg::ffi::sys;

pub struct Environment {
    search_path: CString,
    time_zone: CString,
}

static CURRENT: Scoped<Option<Rc<Environment>>> = Scoped::new(None);
static POSTPONED: Scoped<Option<Rc<Postponed>>> = Scoped::new(None);

struct Postponed {
    environment: Rc<Environment>,
    entered: OnceCell<Fixed>,
}

/// Every query is planned through here.
#[inline]
pub fn enter_postponed() {
    if let Some(postponed) = POSTPONED.get() {
        POSTPONED.reset(None);
        postponed.entered.get_or_init(|| Fixed::begin(Extent::All, &postponed.environment.given()));
    }
}

impl Environment {
    pub fn of(policy: &stored::Environment) -> Rc<Self> {
        static LATEST: Latest<stored::Environment, Rc<Environment>> = Latest::new();
        let new =
            || Self { search_path: c_string(&search_path(&policy.schemas)), time_zone: c_string(&policy.time_zone) };
        LATEST.get_or_make(|known| known == policy, || (policy.clone(), Rc::new(new())))
    }

    /// For the extension's own SQL, in which every name is qualified.
    pub fn without_policy() -> Rc<Self> {
        static ONLY: Latest<(), Rc<Environment>> = Latest::new();
        let new = || Self { search_path: c_string(&search_path(&[])), time_zone: c"UTC".into() };
        ONLY.get_or_make(|()| true, || ((), Rc::new(new())))
    }

    pub fn around<T>(self: &Rc<Self>, extent: Extent, work: impl FnOnce() -> T) -> T {
        fixed::with(extent, &self.given(), || POSTPONED.with(None, || CURRENT.with(Some(self.clone()), work)))
    }

    fn given(&self) -> [(&CStr, &CStr); 2] {
        [(c"search_path", &self.search_path), (c"TimeZone", &self.time_zone)]
    }

    /// The same for a query whose cached plan is sealed: it reads only tables and calls only what the compiler wrote, so
    /// that no setting but the formats bears on it. Fixing the settings would cost a tenth of its time, and is put off
    /// until [`enter_postponed`] hears that the query is planned, and so may turn out to be anything.
    pub(super) fn around_sealed<T>(self: &Rc<Self>, work: impl FnOnce() -> T) -> T {
        if !fixed::has_usual_formats() {
            return self.around(Extent::All, work);
        }
        let postponed = Rc::new(Postponed { environment: self.clone(), entered: OnceCell::new() });
        let result = POSTPONED.with(Some(postponed.clone()), work);
        Rc::into_inner(postponed).and_then(|postponed| postponed.entered.into_inner()).into_iter().for_each(Fixed::end);
        result
    }

    /// For a deferred trigger, whose call does not end where it starts.
    pub(super) fn enter(&self, keeps_own_path: bool) -> SettingLevel {
        let path = if keeps_own_path { &current_path() } else { &self.search_path };
        SettingLevel::fixing(Extent::All, &[(c"search_path", path), (c"TimeZone", &self.time_zone)])
    }
}

pub(super) fn current() -> Option<Rc<Environment>> {
    CURRENT.get()
}

fn current_path() -> CString {
    // SAFETY: the setting is a C string.
    unsafe { CStr::from_ptr(sys::namespace_search_path) }.to_owned()
}

/// A search path puts the caller's temporary schema first, unless it names that schema. This is the path with that schema
/// at its end, if it lacks it there. Named twice, the schema keeps its earlier place.
pub fn with_temporary_schema_last(path: &CStr) -> Option<CString> {
    let path = path.to_string_lossy();
    match path.rsplit(',').next().map(str::trim) {
        Some("pg_temp") => None,
        _ if path.trim().is_empty() => Some(c"pg_temp".into()),
        _ => Some(c_string(&format!("{path}, pg_temp"))),
    }
}

/// For a starting function that has a `SET search_path`.
pub(super) fn search_temporary_schema_last() {
    if let Some(path) = with_temporary_schema_last(&current_path()) {
        fixed::set_for_level(c"search_path", &path);
    }
}
