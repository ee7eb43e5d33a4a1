//! Finds the user that the claims come down to, with their application roles and named permissions.

use std::cell::OnceCell;
use std::rc::Rc;

use super::rule_query::RuleQuery;
use super::statement::Facts;
use super::value::Value;
use crate::lang::stored::Step;
use crate::pg::claims::key::{key_parts, key_text};
use crate::pg::ffi::datum::{DatumType, Scalar};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::key_set::KeySet;
use crate::pg::installed::graph::FactId;
use crate::pg::installed::manifest::{Installed, carried, parse};

/// The user that the claims come down to. The user may still be unknown or disabled.
pub struct Claimed {
    pub user: Option<Rc<Scalar>>,
    /// The `roles` setting, where it counts.
    pub roles: Option<Rc<KeySet>>,
}

impl Claimed {
    /// Returns the user's key, or one element of a composite key.
    pub fn part(&self, element: Option<usize>) -> Value {
        match (&self.user, element) {
            (None, _) => Value::Null,
            (Some(user), None) => Value::One(user.clone()),
            (Some(user), Some(index)) => {
                key_parts(&user.print()).and_then(|parts| parts.get(index).map(|part| Scalar::text(part))).into()
            }
        }
    }
}

/// The hint of an error about a missing user.
pub const HOW_TO_SET: &str = "Call time_permissions.act_as(), set time_permissions.user_id, or have the login mapped with \
                              time_permissions.map_login(). The user must exist and be enabled.";

static MAPPED_USER: Global<OnceCell<&RuleQuery>> = Global::new(OnceCell::new());
static INSTALLED_POLICY: Global<OnceCell<&RuleQuery>> = Global::new(OnceCell::new());

/// The user that `map_login` gave the session's database role.
pub fn mapped_user(facts: &Facts) -> Option<Rc<Scalar>> {
    let role = Scalar::word(DatumType::OID, (facts.claims.role?.to_u32() as i32).into());
    facts.call(MAPPED_USER.get_or_init(|| RuleQuery::built_in("mapped_user")), vec![Some(role).into()]).only()
}

/// An impersonated user comes first, then a mapped one, and then the one in the settings.
pub fn claimed(facts: &Facts) -> &Claimed {
    if let Some(claimed) = facts.claimed.get() {
        return claimed;
    }
    let claims = &facts.claims;
    let claimed = match claims.impersonated.clone().or_else(|| mapped_user(facts)) {
        Some(user) => Claimed { user: Some(user), roles: None },
        None => Claimed { user: claims.user_id.clone(), roles: claims.user_id.as_ref().and(claims.roles.clone()) },
    };
    facts.claimed.get_or_init(|| claimed)
}

/// Whether nobody has said who the statement is for, not even that it is for a visitor.
#[inline]
pub fn is_missing(facts: &Facts) -> bool {
    !facts.claims.say_who() && matches!(facts.value(FactId::of_step(Step::ClaimedUser(None))), Value::Null)
}

/// The key of the known, enabled user.
pub fn user_id(facts: &Facts) -> Option<String> {
    let installed = facts.installed();
    let parts: Vec<Rc<Scalar>> =
        installed.user_key.iter().map(|part| facts.value(*part).only()).collect::<Option<_>>()?;
    (!parts.is_empty()).then(|| key_text(parts.iter().map(|part| (part.print(), part.ty().is_integer())).collect()))
}

/// Whether the claims name a known, enabled user.
pub fn exists(facts: &Facts) -> bool {
    facts.installed().user_key.first().is_some_and(|key| !matches!(facts.value(*key), Value::Null))
}

/// Evaluates `Set('CurrentUserRoles')`, which is empty without a user.
pub fn roles(facts: &Facts) -> Rc<KeySet> {
    facts.installed().roles.filter(|_| exists(facts)).map(|roles| facts.keys(roles)).unwrap_or_default()
}

/// Evaluates `Set('CurrentUserPermissions')`, which is empty without a user.
pub fn permissions(facts: &Facts) -> Rc<KeySet> {
    facts.installed().permissions.filter(|_| exists(facts)).map(|names| facts.keys(names)).unwrap_or_default()
}

/// Refuses to refresh a materialized view without a user, since a scheduled refresh would quietly empty it.
pub fn require_for_refresh(facts: &Facts) {
    if !facts.unchecked && !exists(facts) {
        Error::new(code::PRIVILEGE, "cannot refresh a materialized view over protected tables without a user")
            .detail("It would come out empty.")
            .hint(
                "To store all rows, give the view an owner that bypasses the rules, such as a role with BYPASSRLS. \
                 To store one user's rows, call time_permissions.act_as() first.",
            )
            .raise();
    }
}

impl Facts {
    /// The policy in force when this statement first asked. It is empty if none has been applied.
    pub fn installed(&self) -> &Installed {
        if let Some(installed) = self.installed.get() {
            return installed;
        }
        let installed = self.latest_policy().unwrap_or_else(carried);
        self.installed.get_or_init(|| installed)
    }

    /// Whether `apply` has replaced what [`Self::installed`] gave.
    pub(super) fn has_earlier_policy(&self) -> bool {
        self.installed.get().is_some_and(|own| self.latest_policy().is_some_and(|latest| !Rc::ptr_eq(own, &latest)))
    }

    /// The tables' rules and the generated functions are always the latest, so an older snapshot's would not fit them.
    fn latest_policy(&self) -> Option<Rc<Installed>> {
        let query = INSTALLED_POLICY.get_or_init(|| RuleQuery::built_in("installed_policy"));
        let read = |snapshot| self.apart(snapshot).call(query, Vec::new()).only();
        self.snapshot.latest(read).unwrap_or_else(|| read(self.snapshot)).map(parse)
    }
}
