//! The claims of this moment.

use std::cell::RefCell;
use std::rc::Rc;

use super::fixed_clock::FixedClock;
use super::settings;
use crate::pg::ffi::datum::Scalar;
use crate::pg::ffi::global::{Global, Scoped};
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{guc, role};

/// What the settings and the session's role say, before any table is asked.
#[derive(Clone, Default, PartialEq)]
pub struct Claims {
    pub impersonated: Option<Rc<Scalar>>,
    /// The role whose mapping counts.
    pub role: Option<Oid>,
    pub user_id: Option<Rc<Scalar>>,
    pub roles: Option<Rc<KeySet>>,
    pub system_mode: bool,
    pub clock: Option<FixedClock>,
}

static CURRENT: Global<RefCell<Option<Rc<Claims>>>> = Global::new(RefCell::new(None));
/// SQL inside a look-up is for the user of the statement that needs it.
static INHERITED: Scoped<Option<Rc<Claims>>> = Scoped::new(None);

pub fn forget_claims() {
    CURRENT.take();
}

pub fn inheriting<T>(claims: &Rc<Claims>, work: impl FnOnce() -> T) -> T {
    INHERITED.with(Some(claims.clone()), work)
}

pub fn claims() -> Rc<Claims> {
    if let Some(inherited) = INHERITED.get() {
        return inherited;
    }
    let role = Some(role::of_session());
    if let Some(current) = CURRENT.borrow().as_ref().filter(|claims| claims.role == role) {
        return current.clone();
    }
    let text = |setting: &guc::Text| setting.get().map(|text| Rc::new(Scalar::text(&text)));
    let claims = Rc::new(Claims {
        impersonated: text(&settings::IMPERSONATED),
        role,
        user_id: text(&settings::USER_ID),
        roles: settings::ROLES.get().map(|list| Rc::new(role_codes(&list))),
        system_mode: settings::SYSTEM_MODE.get(),
        clock: settings::NOW.get().and_then(|text| FixedClock::parse(&text)),
    });
    CURRENT.replace(Some(claims.clone()));
    claims
}

impl Claims {
    /// Another user, at the same time.
    pub fn for_user(&self, user_id: &str) -> Self {
        Self {
            user_id: Some(Rc::new(Scalar::text(user_id))),
            system_mode: self.system_mode,
            clock: self.clock,
            ..Self::default()
        }
    }
}

fn role_codes(list: &str) -> KeySet {
    let list = list.trim();
    let list = list.strip_prefix('{').and_then(|list| list.strip_suffix('}')).unwrap_or(list);
    KeySet::new(list.split(',').map(str::trim).filter(|code| !code.is_empty()).map(Scalar::text))
}
