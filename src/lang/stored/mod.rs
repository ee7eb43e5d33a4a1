//! What the compiler leaves in the database for the server to interpret.
//!
//! These types are a stored format, as JSON: dumps carry them from one release to the next. Add variants and
//! defaulted fields; never rename or remove one.

mod fact;
mod rules;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use fact::*;
pub use rules::*;

use super::document::model::Access;

/// The schema of generated functions.
pub const RULES_SCHEMA: &str = "time_permissions_rules";

/// A constant of the SQL type `time_permissions.token`. Only `apply` and superusers can make one, so a function that
/// takes a token can be called by a policy and by nobody else.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Token {
    Fact(Fact),
    Rules(Box<Rules>),
    /// Says which clauses of the table's [`Rules`] a new row is held to.
    NewRow(Access),
    Gate(Gate),
}

impl Token {
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn from_json(text: &str) -> Option<Self> {
        let token: Self = serde_json::from_str(text).ok()?;
        Some(token).filter(|token| if let Self::Fact(fact) = token { fact.is_well_formed() } else { true })
    }
}

/// What must be in place on a table before its one permissive policy lets anything through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gate {
    pub masks: bool,
    pub guards_insert: bool,
    pub guards_update: bool,
    pub guards_delete: bool,
}

/// The part of a policy that belongs to no table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    pub schemas: Vec<String>,
    pub time_zone: String,
    /// The columns of the user's key; null without an identity.
    pub user_key: Vec<Fact>,
    pub roles: Option<Fact>,
    pub permissions: Option<Fact>,
    /// Every name that `role_permissions` mentions.
    pub permission_names: Vec<String>,
    pub actions: Vec<Action<Fact>>,
    /// The names of the actions that entities have.
    #[serde(default)]
    pub entity_actions: BTreeSet<String>,
}

/// Names of what is put on a protected table.
pub mod names {
    use super::Access;

    /// The only permissive policy. The rules are restrictive ones, which nobody else's policy can widen.
    pub const GATE: &str = "time_permissions";
    /// Makes a query fail unless the planner hook has masked it.
    pub const MASKS: &str = "time_permissions_masks";
    /// Applies to no query. It stores the conditions that triggers, masks and `can` evaluate, where they follow
    /// renames, are dumped with the table, and are already parsed in the relation cache.
    pub const CONDITIONS: &str = "time_permissions_conditions";
    /// Triggers fire in name order, and this one has to be first.
    pub const ROW_TRIGGER: &str = "!time_permissions";
    pub const TRUNCATE_TRIGGER: &str = "!time_permissions_truncate";
    /// A view is trusted while a generated function with this prefix depends on it.
    pub const TRUSTED_VIEW: &str = "trusted view ";

    pub fn policy(access: Access) -> &'static str {
        match access {
            Access::Read => "time_permissions_read",
            Access::Insert => "time_permissions_insert",
            Access::Update => "time_permissions_update",
            Access::Delete => "time_permissions_delete",
        }
    }

    pub fn policies() -> impl Iterator<Item = &'static str> {
        [GATE, MASKS, CONDITIONS].into_iter().chain(Access::ALL.map(policy))
    }
}
