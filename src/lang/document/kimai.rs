//! Recognises documents that hold only named permissions: Kimai's `local.yaml`, and excerpts of it.

use super::node::{YamlKind, YamlNode, YamlPair};
use super::part::Part;

/// Under this key stand the settings that Kimai adds when it runs in production.
pub(super) const PRODUCTION: &str = "when@prod";

/// Says which excerpts count as a document.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Excerpts {
    Refused,
    /// A top-level `permissions` is accepted, and so are bare `sets`, `maps` and `roles`.
    Accepted,
}

pub(super) enum Form<'a> {
    Policy,
    /// Holds the `permissions` of a Kimai file, and those under `when@prod`. More than one of either is a repeated key.
    Kimai {
        general: Vec<&'a YamlPair>,
        production: Vec<&'a YamlPair>,
    },
    /// It is a policy that calls `role_permissions` by Kimai's name.
    Permissions,
    /// It is the inside of `role_permissions`.
    Bare,
}

pub(super) fn form(root: &YamlNode, excerpts: Excerpts) -> Form<'_> {
    let has = |key| under(root, key).next().is_some();
    if has("kimai") || has(PRODUCTION) {
        let production = under(root, PRODUCTION).flat_map(|(_, block)| sections(block));
        return Form::Kimai { general: sections(root).collect(), production: production.collect() };
    }
    // A policy has `sets` too, but none of them is a list.
    let is_query = |set: &YamlNode| !set.is_null() && !matches!(set.kind, YamlKind::List(_));
    let has_query = under(root, "sets").flat_map(|(_, sets)| sets.pairs()).any(|(_, set)| is_query(set));
    let is_ours =
        |key: &YamlNode| key.text().is_some_and(|key| Part::RolePermissions.fixed_key(key.as_str()).is_some());
    let only_ours = !root.pairs().is_empty() && root.pairs().iter().all(|(key, _)| is_ours(key));
    match excerpts {
        Excerpts::Accepted if has("permissions") => Form::Permissions,
        Excerpts::Accepted if has("maps") || has("roles") || (only_ours && !has_query) => Form::Bare,
        _ => Form::Policy,
    }
}

fn sections(block: &YamlNode) -> impl Iterator<Item = &YamlPair> {
    // To Kimai an empty section changes nothing.
    under(block, "kimai").flat_map(|(_, kimai)| under(kimai, "permissions")).filter(|(_, section)| !section.is_blank())
}

/// Returns the pairs with this key, or else those that a `<<` brings in.
fn under<'a>(node: &'a YamlNode, key: &str) -> impl Iterator<Item = &'a YamlPair> + use<'a> {
    let mut found: Vec<&YamlPair> = node.pairs().iter().filter(|(name, _)| name.is_key(key)).collect();
    for (_, merged) in node.pairs().iter().filter(|(name, _)| name.plain() == Some("<<")) {
        for mapping in merged.merged() {
            if found.is_empty() {
                found.extend(under(mapping, key));
            }
        }
    }
    found.into_iter()
}

/// Returns a Kimai file with each `%` outside its `permissions` replaced, since an unquoted `%env(NAME)%` is not YAML.
pub(super) fn without_placeholders(text: &str) -> Option<String> {
    if !text.contains('%') || !text.lines().any(|line| line.starts_with("kimai:") || line.starts_with(PRODUCTION)) {
        return None;
    }
    let mut section = None;
    let lines = text.split_inclusive('\n').map(|line| {
        let content = line.trim_start();
        let indent = line.len() - content.len();
        if !content.is_empty() && !content.starts_with('#') && section.is_none_or(|section| indent <= section) {
            section = content.contains("permissions").then_some(indent);
        }
        if section.is_some() || line.starts_with('%') { line.to_owned() } else { line.replace('%', "_") }
    });
    Some(lines.collect())
}
