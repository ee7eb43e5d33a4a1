//! Names what `apply` puts on a protected table.

use crate::lang::document::model::Access;

/// This is the only permissive RLS policy. The rules are restrictive ones, which nobody else's RLS policy can widen.
pub const GATE: &str = "time_permissions";
/// Makes a query fail unless the planner hook has masked it.
pub const MASKS: &str = "time_permissions_masks";
/// Applies to no query. It stores the conditions that triggers, masks and `can` evaluate, where they follow
/// renames, are dumped with the table, and are already parsed in the relation cache.
pub const CONDITIONS: &str = "time_permissions_conditions";
/// Triggers fire in name order, and this one has to be first.
pub const ROW_TRIGGER: &str = "!time_permissions";
pub const TRUNCATE_TRIGGER: &str = "!time_permissions_truncate";
/// Names the function that holds a copy of the policy, for dumps without data.
pub const CARRIED_POLICY: &str = "policy";
/// Stands for the entity of a table that `unlisted: closed` covers.
pub const UNLISTED: &str = "an unlisted table";
/// Stands for the entity of a table that has taken a name which its owner may not have, and for the digest of any table
/// that is closed until the policy fits it.
pub const CLOSED: &str = "a closed table";
/// A view is trusted while a generated function with this prefix depends on it.
pub const TRUSTED_VIEW: &str = "trusted view ";
/// Names the generated function whose body is the JSON of [`super::Messages`]. It exists only if there are any.
pub const MESSAGES: &str = "messages";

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
