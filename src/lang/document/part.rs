//! Defines the layout of a policy document: which keys stand where, and what they hold.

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
    AllEntities,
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
    /// Stands for a list under `role_permissions`.
    PermissionList,
    /// Stands for TCQL or SQL.
    Code,
    Prose,
    Name,
    /// Stands for a fixed word, in any letter case.
    Keyword,
    /// Stands for whatever stands under a key that has no meaning.
    Unknown,
}

impl Part {
    /// Returns the fixed keys of this part. There are none where the keys are names.
    pub fn keys(self) -> &'static [(&'static str, Self)] {
        match self {
            Self::Policy => &[
                ("version", Self::Keyword),
                ("schemas", Self::Name),
                ("unlisted", Self::Keyword),
                ("time_zone", Self::Name),
                ("users", Self::Name),
                ("user_enabled", Self::Code),
                ("settings", Self::Name),
                ("refusals", Self::Keyword),
                ("missing_user", Self::Keyword),
                ("trusted_views", Self::Name),
                ("sets", Self::Sets),
                ("functions", Self::Functions),
                ("all_entities", Self::AllEntities),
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
            Self::AllEntities => &[("except", Self::Name), ("permissions", Self::Permissions)],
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
                ("optional", Self::Keyword),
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

    /// Returns what each key names and what it holds, for a part whose keys are names.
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

    /// Tells whether a scalar here is TCQL or SQL.
    pub fn is_code(self) -> bool {
        matches!(self, Self::Code | Self::Set | Self::Function)
    }

    /// Returns a key without a function's parameters.
    pub fn name(self, key: &str) -> &str {
        match key.split_once('(') {
            Some((name, _)) if self == Self::Functions => name.trim(),
            _ => key,
        }
    }

    /// Returns the form that no two keys of one mapping may share.
    pub fn identity(self, key: &str) -> String {
        match self.named() {
            Some((_, Self::PermissionList)) => key.to_owned(),
            _ => self.name(key).to_lowercase(),
        }
    }

    /// Returns the looser form by which a key of an overlay may stand for an earlier key.
    pub fn likeness(self, key: &str) -> String {
        match self.named() {
            Some((_, Self::PermissionList)) | None => self.identity(key),
            Some(_) => names::fold(self.name(key)),
        }
    }
}
