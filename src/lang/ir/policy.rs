//! Defines a whole policy, checked against the catalog.

use std::rc::Rc;

use super::expr::{Expr, Input, Kind, Set};
use crate::lang::catalog::{SqlFunction, Table, TableId};
use crate::lang::document::model::{Access, MissingUser, Refusals};

/// Names the set of the user's application roles, which the policy may define.
pub const ROLES_SET: &str = "CurrentUserRoles";
/// Names the set of the user's named permissions, which follows from `role_permissions`.
pub const PERMISSIONS_SET: &str = "CurrentUserPermissions";

#[derive(Debug)]
pub struct Policy {
    pub schemas: Vec<String>,
    /// Says whether the tables in `schemas` that are not under `entities` have no rows.
    pub closes_unlisted: bool,
    pub time_zone: String,
    pub refusals: Refusals,
    pub missing_user: MissingUser,
    /// Is present whenever there is a protected entity, a set or an action.
    pub users: Option<Users>,
    /// Holds `Set('CurrentUserRoles')`, as text.
    pub roles: Rc<Set>,
    /// Holds `Set('CurrentUserPermissions')`.
    pub permissions: Rc<Set>,
    pub sets: Vec<NamedSet>,
    /// Lists the protected entities only.
    pub entities: Vec<Entity>,
    /// Lists the actions that have no row.
    pub actions: Vec<Action>,
    pub trusted_views: Vec<Rc<Table>>,
    pub uses: Vec<Uses>,
}

#[derive(Debug)]
pub struct Users {
    pub entity: String,
    pub table: Rc<Table>,
    /// Holds each key column, and the [`super::Kind::Scalar`] that gives its value for the claimed user. That is null,
    /// and no error, for a malformed, unknown or disabled one.
    pub key: Vec<(String, Expr)>,
}

#[derive(Debug)]
pub struct NamedSet {
    pub name: String,
    pub source: String,
    pub columns: Vec<(String, Rc<Set>)>,
    /// Says whether a permission or an action needs it, directly or indirectly.
    pub used: bool,
}

#[derive(Debug)]
pub struct Entity {
    pub name: String,
    pub table: Rc<Table>,
    /// Is empty when rows cannot be named.
    pub key: Vec<String>,
    /// Lists the names under `members` that stand for one column.
    pub aliases: Vec<Property>,
    pub open: Vec<Access>,
    pub permissions: Vec<Permission>,
    pub actions: Vec<Action>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Property {
    /// Is spelled as in the policy.
    pub name: String,
    pub column: String,
}

#[derive(Clone, Debug)]
pub struct Permission {
    pub name: String,
    pub access: Vec<Access>,
    pub when: Condition,
    pub check: Option<Condition>,
    pub disabled_when: Option<Condition>,
    pub restrictive: bool,
    /// Is empty for a row permission.
    pub properties: Vec<Property>,
    pub message: Option<String>,
    pub description: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Action {
    pub name: String,
    pub when: Condition,
    pub function: Option<Rc<SqlFunction>>,
    pub message: Option<String>,
    pub description: Option<String>,
}

/// Holds a boolean expression with the words it was written in.
#[derive(Clone, Debug)]
pub struct Condition {
    /// Holds the text on one line, without comments.
    pub source: String,
    pub expr: Expr,
    /// Lists the conditions that it is made of: operands of And, Or, Not and `= True`, the boolean arguments of `:Iif`,
    /// the body of a function or calculated property.
    pub parts: Vec<Condition>,
}

/// Holds the names that one part of the policy spells out, and what they resolved to. They keep a needed column from
/// being dropped, and lead back to it after a rename.
#[derive(Clone, Debug)]
pub struct Uses {
    /// Names the part: "permission Timesheet.WriteOwn", "set MyUnits", "function Cutoff", "entity Timesheet" or
    /// "users".
    pub owner: String,
    pub tables: Vec<TableUse>,
}

#[derive(Clone, Debug)]
pub struct TableUse {
    /// Holds the entity's name where the text names the table, and `None` where a relation leads to it.
    pub entity: Option<String>,
    pub table: Rc<Table>,
    pub members: Vec<Property>,
}

impl Policy {
    /// Returns the tables that stand under `entities`, protected or not.
    pub fn listed_tables(&self) -> Vec<TableId> {
        let own = |uses: &Uses| {
            let name = uses.owner.strip_prefix("entity ")?;
            uses.tables.iter().find(|used| used.entity.as_deref() == Some(name)).map(|used| used.table.id)
        };
        self.uses.iter().filter_map(own).collect()
    }

    /// Returns the rule query behind [`Input::UserKey`].
    pub fn user_key(&self, part: usize) -> Option<&Expr> {
        self.users.as_ref()?.key.get(part).map(|(_, lookup)| lookup)
    }

    /// Returns a condition that tells whether the session has a known, enabled user.
    pub fn has_identity(&self) -> Expr {
        let Some(lookup) = self.user_key(0) else { return Expr::boolean(false) };
        let key = Expr::new(Kind::Input(Input::UserKey(0)), lookup.ty.clone());
        Expr::condition(Kind::Not(Expr::condition(Kind::IsNull(key))))
    }
}
