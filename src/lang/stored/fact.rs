//! Defines facts, which are the parts of a rule that do not depend on the row.

use serde::{Deserialize, Serialize};

/// A fact is a small program. Each step refers to earlier ones by position, and the last one is the result. Steps are
/// evaluated only when needed, and at most once a statement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fact {
    /// Says what EXPLAIN shows. It comes from the policy, never from data.
    pub label: String,
    pub steps: Vec<Step<usize>>,
}

/// Conditions here are true or false, never null.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step<R> {
    /// Says whether permission checks are off, as they are inside a rule query or an action.
    #[serde(rename = "lifted")]
    ChecksOff,
    SystemMode,
    /// Gives the text that names the session's user, or one element of that JSON array.
    ClaimedUser(Option<usize>),
    /// Reads the clock. The time zone places a `now` setting that has none.
    Now(String),
    Today(String),
    /// Gives the `roles` setting where it counts, otherwise this set.
    Roles(Option<R>),
    Lookup(Lookup<R>),
    All(Vec<R>),
    Any(Vec<R>),
    Not(R),
    IsTrue(R),
    IsNull(R),
    /// Says whether a set of text holds this string.
    Has(R, String),
    /// Gives the second step's value if the first is true, and otherwise the third's.
    Choose(R, R, R),
    /// Gives the keys of each part whose condition holds. A part is a set or one value.
    Union(Vec<(R, R)>),
}

/// Calls the generated function of a rule query. It reads tables and its arguments and nothing else, unless it holds
/// user SQL, so its result can be cached until one of those changes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Lookup<R> {
    pub function: String,
    pub returns: Returns,
    pub with: Vec<R>,
    #[serde(rename = "foreign", default, skip_serializing_if = "Option::is_none")]
    pub user_sql: Option<Environment>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Returns {
    Value,
    Set,
    /// It returns keys of parent rows. That set may be huge, and can be asked about one key through an index.
    Parents,
}

/// Holds the settings under which user SQL is run.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Environment {
    pub schemas: Vec<String>,
    pub time_zone: String,
}

impl<R> Step<R> {
    pub fn map<S>(&self, mut f: impl FnMut(&R) -> S) -> Step<S> {
        match self {
            Self::ChecksOff => Step::ChecksOff,
            Self::SystemMode => Step::SystemMode,
            Self::ClaimedUser(element) => Step::ClaimedUser(*element),
            Self::Now(zone) => Step::Now(zone.clone()),
            Self::Today(zone) => Step::Today(zone.clone()),
            Self::Roles(query) => Step::Roles(query.as_ref().map(f)),
            Self::Lookup(lookup) => Step::Lookup(Lookup {
                function: lookup.function.clone(),
                returns: lookup.returns,
                with: lookup.with.iter().map(f).collect(),
                user_sql: lookup.user_sql.clone(),
            }),
            Self::All(parts) => Step::All(parts.iter().map(f).collect()),
            Self::Any(parts) => Step::Any(parts.iter().map(f).collect()),
            Self::Not(condition) => Step::Not(f(condition)),
            Self::IsTrue(value) => Step::IsTrue(f(value)),
            Self::IsNull(value) => Step::IsNull(f(value)),
            Self::Has(set, text) => Step::Has(f(set), text.clone()),
            Self::Choose(condition, then, otherwise) => Step::Choose(f(condition), f(then), f(otherwise)),
            Self::Union(parts) => Step::Union(parts.iter().map(|(condition, keys)| (f(condition), f(keys))).collect()),
        }
    }
}

impl Fact {
    pub fn is_well_formed(&self) -> bool {
        let mut backward = !self.steps.is_empty();
        for (position, step) in self.steps.iter().enumerate() {
            step.map(|earlier| backward &= *earlier < position);
        }
        backward
    }
}
