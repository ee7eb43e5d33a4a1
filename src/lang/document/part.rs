//! The layout of a policy document: which keys stand where, and what they hold.

use crate::lang::names;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Policy,
    Sets,
    Set,
    Functions,
    Function,
    Entities,
    Entity,
    Members,
    Member,
    Calculated,
    Permissions,
    Permission,
    Actions,
    Action,
    RolePermissions,
    PermissionSets,
    Maps,
    Roles,
    Always,
    /// A list under `role_permissions`.
    PermissionList,
    /// TCQL or SQL.
    Code,
    Prose,
    Name,
    /// A fixed word, in any letter case.
    Keyword,
    /// Whatever stands under a key that has no meaning.
    Unknown,
}

impl Part {
    /// The fixed keys of this part. There are none where the keys are names.
    pub fn keys(self) -> &'static [(&'static str, Self)] {
        match self {
            Self::Policy => &[
                ("version", Self::Keyword),
                ("schemas", Self::Name),
                ("time_zone", Self::Name),
                ("users", Self::Name),
                ("user_enabled", Self::Code),
                ("settings", Self::Name),
                ("refusals", Self::Keyword),
                ("trusted_views", Self::Name),
                ("sets", Self::Sets),
                ("functions", Self::Functions),
                ("entities", Self::Entities),
                ("actions", Self::Actions),
                ("role_permissions", Self::RolePermissions),
            ],
            Self::Set => &[("sql", Self::Code), ("arguments", Self::Code)],
            Self::Function => &[("function", Self::Name)],
            Self::Entity => &[
                ("table", Self::Name),
                ("protected", Self::Keyword),
                ("optional", Self::Keyword),
                ("key", Self::Name),
                ("members", Self::Members),
                ("calculated", Self::Calculated),
                ("open", Self::Keyword),
                ("permissions", Self::Permissions),
                ("actions", Self::Actions),
            ],
            Self::Member => &[("column", Self::Name), ("entity", Self::Name)],
            Self::Permission => &[
                ("access", Self::Keyword),
                ("when", Self::Code),
                ("check", Self::Code),
                ("message", Self::Prose),
                ("description", Self::Prose),
                ("disabled_when", Self::Code),
                ("restrictive", Self::Keyword),
                ("properties", Self::Name),
                ("properties_except", Self::Name),
            ],
            Self::Action => &[
                ("when", Self::Code),
                ("function", Self::Name),
                ("message", Self::Prose),
                ("description", Self::Prose),
            ],
            Self::RolePermissions => &[
                ("sets", Self::PermissionSets),
                ("maps", Self::Maps),
                ("roles", Self::Roles),
                ("always", Self::Always),
                ("overrides", Self::Code),
            ],
            _ => &[],
        }
    }

    /// Where the keys are names: what each names, and what it holds.
    pub fn named(self) -> Option<(&'static str, Self)> {
        Some(match self {
            Self::Sets => ("set", Self::Set),
            Self::Functions => ("function", Self::Function),
            Self::Entities => ("entity", Self::Entity),
            Self::Members => ("member", Self::Member),
            Self::Calculated => ("calculated property", Self::Code),
            Self::Permissions => ("permission", Self::Permission),
            Self::Actions => ("action", Self::Action),
            Self::PermissionSets => ("permission set", Self::PermissionList),
            Self::Maps => ("map of", Self::PermissionList),
            Self::Roles | Self::Always => ("role", Self::PermissionList),
            _ => return None,
        })
    }

    pub fn fixed_key(self, key: &str) -> Option<(&'static str, Self)> {
        self.keys().iter().copied().find(|(fixed, _)| fixed.eq_ignore_ascii_case(key))
    }

    pub fn child(self, key: &str) -> Self {
        self.named().or_else(|| self.fixed_key(key)).map_or(Self::Unknown, |(_, part)| part)
    }

    /// Whether a scalar here is TCQL or SQL.
    pub fn is_code(self) -> bool {
        matches!(self, Self::Code | Self::Set | Self::Function)
    }

    /// A key less a function's parameters.
    pub fn name(self, key: &str) -> &str {
        match key.split_once('(') {
            Some((name, _)) if self == Self::Functions => name.trim(),
            _ => key,
        }
    }

    /// Two keys of one mapping may not share this.
    pub fn identity(self, key: &str) -> String {
        match self.named() {
            Some((_, Self::PermissionList)) => key.to_owned(),
            _ => self.name(key).to_lowercase(),
        }
    }

    /// A key of an overlay may stand for a key that shares this.
    pub fn likeness(self, key: &str) -> String {
        match self.named() {
            Some((_, Self::PermissionList)) | None => self.identity(key),
            Some(_) => names::fold(self.name(key)),
        }
    }
}
