//! Defines what the compiler leaves in the database for the server to interpret.
//!
//! A [`Token`] is a constant inside an RLS policy. It holds a [`Fact`] to evaluate, or the [`Rules`] that tell triggers,
//! masks and `can` which of the table's conditions applies when. The conditions themselves stay SQL, and tokens refer
//! to them and to columns by position, so that PostgreSQL keeps them right through renames. What belongs to no table
//! is in the [`Manifest`], and what a refusal says is in [`Messages`].
//!
//! These types are a stored format, as JSON: dumps carry them from one release to the next. Add variants and fields with
//! a default, and never change or remove a name that the JSON holds.

mod fact;
mod messages;
pub mod names;
mod rules;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use fact::*;
pub use messages::*;
pub use rules::*;

use super::diagnostic::{Diagnostic, Problem};
use super::document::model::Access;

/// Names the schema of generated functions.
pub const RULES_SCHEMA: &str = "time_permissions_rules";

/// A token is a constant of the SQL type `time_permissions.token`. Only `apply` and superusers can make one, so a
/// function that takes a token can be called by an RLS policy and by nobody else.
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
    pub fn to_json(&self) -> Result<String, Diagnostic> {
        let failure = |error| Diagnostic::new(Problem::Internal, format!("a token cannot be written as JSON: {error}"));
        serde_json::to_string(self).map_err(failure)
    }

    pub fn from_json(text: &str) -> Option<Self> {
        let token: Self = serde_json::from_str(text).ok()?;
        Some(token).filter(|token| if let Self::Fact(fact) = token { fact.is_well_formed() } else { true })
    }
}

/// Says what must be in place on a table before its one permissive RLS policy lets anything through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gate {
    pub masks: bool,
    pub guards_insert: bool,
    pub guards_update: bool,
    pub guards_delete: bool,
    /// Says whether a statement fails if nobody has said who it is for.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub needs_user: bool,
}

/// Holds the part of a policy that belongs to no table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    pub schemas: Vec<String>,
    pub time_zone: String,
    /// Holds the columns of the user's key, which are null without an identity.
    pub user_key: Vec<Fact>,
    pub roles: Option<Fact>,
    pub permissions: Option<Fact>,
    /// Lists every name that `role_permissions` mentions.
    pub permission_names: Vec<String>,
    pub actions: Vec<StoredAction<Fact>>,
    /// Lists the names of the actions that entities have.
    #[serde(default)]
    pub entity_actions: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub closes_unlisted: bool,
}
