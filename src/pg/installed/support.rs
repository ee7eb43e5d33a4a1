//! Refuses to protect, or to let a rule read, a table of a kind that is not known to be safe.
//!
//! Another extension may answer a query on its tables without PostgreSQL's row security, or from rows that no local
//! snapshot covers. `apply` refuses such tables, but one can be converted later, so statements are checked as well.

use super::relation_cache::RelationCache;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::storage::{self, Obstacle};
use crate::pg::ffi::sys::{self, Oid};

static OBSTACLES: RelationCache<Option<Obstacle>> = RelationCache::new();
static IN_RULE_QUERY: Scoped<bool> = Scoped::new(false);

/// What the policy does with a table.
#[derive(Clone, Copy)]
pub enum Usage {
    Protected,
    ReadByRule,
}

/// A relation that is not supported, and the reason.
#[derive(Clone)]
pub struct Unsupported {
    pub relation: Oid,
    pub obstacle: Obstacle,
}

impl Unsupported {
    #[inline]
    pub fn of(relation: Oid) -> Option<Self> {
        if sys::is_built_in(relation) {
            return None;
        }
        let obstacle = OBSTACLES.get(relation, |_| storage::obstacle(relation));
        Option::clone(&obstacle).map(|obstacle| Self { relation, obstacle })
    }

    /// The first that is not supported among a table, its partitions and its children.
    pub fn in_family(relation: Oid) -> Option<Self> {
        catalog::family(relation).into_iter().find_map(Self::of)
    }

    pub fn error(&self, usage: Usage) -> Error {
        let (name, obstacle) = (catalog::relation_name(self.relation).name, &self.obstacle);
        let (what, hint) = match usage {
            Usage::Protected => ("protected", "Make it an ordinary table, or take it out of the policy."),
            Usage::ReadByRule => {
                ("read by a rule", "Make it an ordinary table, or let the rule read a materialized view of it.")
            }
        };
        Error::new(code::UNSUPPORTED, format!("table \"{name}\" cannot be {what}, as it {obstacle}")).hint(hint)
    }

    pub fn refuse(&self, usage: Usage) -> ! {
        self.error(usage).raise()
    }
}

/// Runs a rule query. Actions and foreign keys also run with permission checks off, but they may use any table.
pub fn as_rule_query<T>(work: impl FnOnce() -> T) -> T {
    IN_RULE_QUERY.with(true, work)
}

/// Whether a rule query, or a function that one has called, is running.
pub fn is_in_rule_query() -> bool {
    IN_RULE_QUERY.get()
}
