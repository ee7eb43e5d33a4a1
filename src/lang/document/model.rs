//! Holds what a policy document says, with its shape checked and its names not yet resolved.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use super::text::Text;
use crate::lang::diagnostic::Warning;

#[derive(Clone, Debug, Default)]
pub struct Document {
    /// Is empty for the default; see [`Self::searched_schemas`].
    pub schemas: Vec<Text>,
    pub time_zone: Option<Text>,
    pub users: Option<Text>,
    pub user_enabled: Option<Text>,
    pub settings: Option<Text>,
    pub refusals: Refusals,
    pub missing_user: MissingUser,
    /// Says whether the tables in `schemas` that are not under `entities` have no rows.
    pub closes_unlisted: bool,
    pub trusted_views: Vec<Text>,
    pub sets: Vec<Named<SetDefinition>>,
    /// Each name is a signature: `Cutoff(U In UserDetail)`.
    pub functions: Vec<Named<FunctionDefinition>>,
    /// Each has the permissions of `all_entities` after its own.
    pub entities: Vec<Named<EntityDefinition>>,
    pub actions: Vec<Named<ActionDefinition>>,
    pub role_permissions: Option<RolePermissions>,
    /// Holds the warnings that the policy itself gives cause for, however it was written.
    pub warnings: Vec<Warning>,
}

impl Document {
    /// Returns the schemas in which the policy's names are looked for.
    pub fn searched_schemas(&self) -> Vec<String> {
        if self.schemas.is_empty() {
            return vec!["public".into()];
        }
        self.schemas.iter().map(|schema| schema.as_str().to_owned()).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Named<T> {
    pub name: Text,
    pub value: T,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Refusals {
    #[default]
    Error,
    Skip,
}

/// Says what a statement on a protected table gets if nobody has said who it is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MissingUser {
    #[default]
    Empty,
    Error,
}

#[derive(Clone, Debug)]
pub enum SetDefinition {
    Tcql(Text),
    /// `$1` is the user's key. `arguments` are `$2` onward: TCQL values, or `Set('Name')` as an array.
    Sql {
        sql: Text,
        arguments: Vec<Text>,
    },
}

#[derive(Clone, Debug)]
pub enum FunctionDefinition {
    Tcql(Text),
    /// Holds the name of a SQL function.
    Sql(Text),
}

#[derive(Clone, Debug)]
pub struct EntityDefinition {
    pub table: Option<Text>,
    pub protected: bool,
    /// Says whether the entity is skipped when its table does not exist.
    pub optional: bool,
    /// Lists the members that identify a row, for a table or view with no primary key.
    pub key: Vec<Text>,
    pub members: Vec<Named<MemberDefinition>>,
    pub calculated: Vec<Named<Text>>,
    pub open: Vec<Access>,
    pub permissions: Vec<Named<PermissionDefinition>>,
    pub actions: Vec<Named<ActionDefinition>>,
}

#[derive(Clone, Debug)]
pub enum MemberDefinition {
    /// Holds a column, or the name of a foreign key.
    Name(Text),
    /// Holds a relation that no foreign key backs: `{ column: owner_id, entity: UserDetail }`.
    Relation { column: Text, entity: Text },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Insert,
    Update,
    Delete,
}

impl Access {
    pub const ALL: [Self; 4] = [Self::Read, Self::Insert, Self::Update, Self::Delete];
    pub const WRITE: [Self; 3] = [Self::Insert, Self::Update, Self::Delete];

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Insert => "insert",
            Self::Update => "update",
            Self::Delete => "delete",
        }
    }

    /// Returns the accesses that a word stands for, in any letter case.
    pub fn parse(word: &str) -> Option<Vec<Self>> {
        if word.eq_ignore_ascii_case("write") {
            return Some(Self::WRITE.to_vec());
        }
        Self::ALL.into_iter().find(|access| word.eq_ignore_ascii_case(access.name())).map(|access| vec![access])
    }
}

#[derive(Clone, Debug)]
pub struct PermissionDefinition {
    /// Is sorted, with `write` spelled out.
    pub access: Vec<Access>,
    /// Says whether `execute` is among the accesses, which may then be the only one.
    pub executes: bool,
    /// An insert permission that has only `check` has it here too.
    pub when: Text,
    pub check: Option<Text>,
    pub message: Option<String>,
    pub description: Option<String>,
    pub disabled_when: Option<Text>,
    pub restrictive: bool,
    pub properties: Vec<Text>,
    /// Makes it a permission on every property but these, which may be none. It never stands beside `properties`.
    pub properties_except: Option<Vec<Text>>,
    /// If set, listed properties that the table lacks are skipped, and so is the permission if that leaves it none.
    pub optional: bool,
}

#[derive(Clone, Debug)]
pub struct ActionDefinition {
    pub when: Text,
    pub function: Option<Text>,
    pub message: Option<String>,
    pub description: Option<String>,
}

/// Holds the named permissions of each application role, resolved from `sets`, `maps` and `roles`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Grants {
    /// Is sorted by role and permission.
    pub entries: Vec<Grant>,
    /// Holds each permission that a list gives, whether or not a role ends up with it.
    pub listed: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub role: String,
    pub permission: String,
    /// Is false for a permission that a `!` took away. The entry is kept so that the loss can be explained.
    pub held: bool,
    /// Says whether it is listed under `always`, which no override takes away.
    pub always: bool,
    /// Says what gave or took it: "set TAGS, through set ROLE_ADMIN in the map of ROLE_ADMIN".
    pub origin: String,
}

#[derive(Clone, Debug)]
pub struct RolePermissions {
    pub grants: Grants,
    /// Names the sets that are in some role's map, or included by one that is.
    pub mapped_sets: HashSet<String>,
    /// Holds a TCQL query for (role, permission, allowed) rows, each of which beats the configuration.
    pub overrides: Option<Text>,
}
