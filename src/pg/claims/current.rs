//! Reads the claims of this moment from the settings.

use std::rc::Rc;

use super::fixed_clock::FixedClock;
use super::settings;
use crate::pg::ffi::datum::Scalar;
use crate::pg::ffi::global::{Latest, Scoped};
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{guc, role};

/// What the settings and the session's role say, before any table is asked.
#[derive(Clone, Default, PartialEq)]
pub struct Claims {
    pub impersonated: Option<Rc<Scalar>>,
    /// The database role whose mapping counts.
    pub role: Option<Oid>,
    pub user_id: Option<Rc<Scalar>>,
    pub roles: Option<Rc<KeySet>>,
    /// Whether the session has said that it acts for no user.
    pub is_visitor: bool,
    pub system_mode: bool,
    pub clock: Option<FixedClock>,
}

impl Claims {
    /// Whether they name a user or a visitor. If not, the role's mapping may still name a user.
    pub fn say_who(&self) -> bool {
        self.user_id.is_some() || self.impersonated.is_some() || self.is_visitor
    }

    /// Returns the claims of another user, with the same clock and mode.
    pub fn for_user(&self, user_id: &str) -> Self {
        Self {
            user_id: Some(Rc::new(Scalar::text(user_id))),
            system_mode: self.system_mode,
            clock: self.clock,
            ..Self::default()
        }
    }
}

/// The claims under one session role, until a setting changes.
static CURRENT: Latest<Oid, Rc<Claims>> = Latest::new();
/// SQL inside a rule query is for the user of the statement that needs it.
static INHERITED: Scoped<Option<Rc<Claims>>> = Scoped::new(None);
/// Those of a cursor that is being read after the settings have changed. The functions that it calls keep its user.
static RESUMED: Scoped<Option<Rc<Claims>>> = Scoped::new(None);

/// Makes the next statement read the settings again.
pub fn forget_claims() {
    CURRENT.take();
    stop_resuming();
}

/// A function that names a user means that user, even within another's cursor.
pub fn stop_resuming() {
    RESUMED.reset(None);
}

/// Runs `work` with the claims that its statement started with.
pub fn resuming<T>(claims: &Rc<Claims>, work: impl FnOnce() -> T) -> T {
    if are_in_force(claims) {
        return work();
    }
    let (result, is_unchanged) = RESUMED.with(Some(claims.clone()), || (work(), RESUMED.get().is_some()));
    if !is_unchanged {
        stop_resuming();
    }
    result
}

#[inline]
pub fn are_in_force(wanted: &Rc<Claims>) -> bool {
    let claims = claims();
    Rc::ptr_eq(&claims, wanted) || claims == *wanted
}

/// Runs `work` with these claims, whatever the settings say.
pub fn inheriting<T>(claims: &Rc<Claims>, work: impl FnOnce() -> T) -> T {
    INHERITED.with(Some(claims.clone()), work)
}

pub fn claims() -> Rc<Claims> {
    // After SET ROLE, PostgreSQL runs a cursor's functions as the new role, whose mapping then counts.
    let resumed = || RESUMED.get().filter(|claims| claims.role == Some(role::of_session()));
    INHERITED.get().or_else(resumed).unwrap_or_else(of_settings)
}

/// What the settings say now, which is all that a parallel worker learns.
pub fn of_settings() -> Rc<Claims> {
    let role = role::of_session();
    CURRENT.get_or_make(|known| *known == role, || (role, Rc::new(read_settings(role))))
}

fn read_settings(role: Oid) -> Claims {
    let text = |setting: &guc::TextSetting| setting.get().map(|text| Rc::new(Scalar::text(&text)));
    Claims {
        impersonated: text(&settings::IMPERSONATED),
        role: Some(role),
        user_id: text(&settings::USER_ID),
        roles: settings::ROLES.get().map(|list| Rc::new(role_codes(&list))),
        is_visitor: settings::VISITOR.get().is_some(),
        system_mode: settings::SYSTEM_MODE.get(),
        clock: settings::NOW.get().and_then(|text| FixedClock::parse(&text)),
    }
}

fn role_codes(list: &str) -> KeySet {
    let list = list.trim();
    let list = list.strip_prefix('{').and_then(|list| list.strip_suffix('}')).unwrap_or(list);
    KeySet::new(list.split(',').map(str::trim).filter(|code| !code.is_empty()).map(Scalar::text))
}
