//! Looks through the parts of a Kimai file that are not read, so that no restriction in them is dropped in silence.

use std::collections::HashSet;
use std::ptr;

use super::kimai::PRODUCTION;
use super::mistakes::{Mistakes, invalid, quoted, short};
use super::node::{YamlKind, YamlNode, YamlPair};
use super::part::Part;
use super::text::Text;
use crate::lang::diagnostic::closest;

const CODE: &str = "unread_setting";

/// `sections` are the `permissions` that are read.
pub(super) fn report<'a>(root: &'a YamlNode, sections: impl Iterator<Item = &'a YamlPair>, mistakes: &mut Mistakes) {
    // An alias shares its anchor's node, so a section counts as read wherever in the file it is written.
    let mut read = HashSet::new();
    let mut waiting: Vec<&YamlNode> = sections.map(|(_, section)| &**section).collect();
    while let Some(node) = waiting.pop() {
        read.insert(ptr::from_ref(node));
        waiting.extend(node.pairs().iter().map(|(_, value)| &**value).chain(items(node)));
    }
    Search { read, path: Vec::new(), mistakes }.visit(root);
}

struct Search<'a> {
    read: HashSet<*const YamlNode>,
    /// Lists the keys that lead to where the search is.
    path: Vec<&'a str>,
    mistakes: &'a mut Mistakes,
}

impl<'a> Search<'a> {
    fn visit(&mut self, node: &'a YamlNode) {
        items(node).for_each(|item| self.visit(item));
        for (key, value) in node.pairs() {
            let Some(key) = key.text().filter(|_| !value.is_blank() && !self.read.contains(&ptr::from_ref(&**value)))
            else {
                continue;
            };
            if key.as_str() == "<<" {
                self.visit(value);
            } else if !self.report(key, value) {
                self.path.push(key.as_str());
                self.visit(value);
                self.path.pop();
            }
        }
    }

    /// Returns whether the entry restricts something, and has been reported.
    fn report(&mut self, key: &Text, value: &YamlNode) -> bool {
        let (environment, path) = match self.path.split_first() {
            Some((first, rest)) if first.starts_with("when@") => (Some(*first), rest),
            _ => (None, self.path.as_slice()),
        };
        let is_at =
            |keys: &[&str]| path.len() == keys.len() && path.iter().zip(keys).all(|(a, b)| a.eq_ignore_ascii_case(b));
        let name = key.as_str().to_ascii_lowercase();
        let said = |what: &str, hint: &str| invalid(key, format!("{} {what}", quoted(key))).hint(hint);

        if is_about_permissions(&name, value, is_at(&[]) || is_at(&["kimai"])) {
            match environment.filter(|environment| !environment.eq_ignore_ascii_case(PRODUCTION)) {
                Some(other) => self.mistakes.warn(CODE, || {
                    said(
                        &format!("under {} is not applied", short(other)),
                        "move it under when@prod, or directly under kimai",
                    )
                }),
                None => self.mistakes.add(|| {
                    let hint = "\"permissions\" belongs directly under \"kimai\", with sets, maps and roles under it";
                    said("is misspelt or in the wrong place, so it would have no effect", hint)
                }),
            }
            return true;
        }
        let setting = value.text().map(|text| text.as_str().to_ascii_lowercase()).unwrap_or_default();
        let hint = if matches!(environment, Some("when@dev" | "when@test")) {
            return false;
        } else if name.starts_with("lockdown") {
            format!("store it in kimai2_configuration, under the name timesheet.rules.{}", short(&name))
        } else if is_at(&["kimai", "timesheet", "rules"]) && is_switched_on(&name, &setting)
            || is_at(&["kimai", "timesheet"])
                && matches!(name.as_str(), "active_entries" | "rates" | "mode")
                && setting != "default"
        {
            "the database does not enforce this setting, so the application must".to_owned()
        } else if is_at(&[]) && name == "imports" {
            "pass the imported files as documents too, before this one".to_owned()
        } else if is_at(&[]) && name != "version" && Part::Policy.fixed_key(&name).is_some() {
            "a Kimai file gives only its permissions; put this key in a document of its own".to_owned()
        } else {
            return false;
        };
        self.mistakes.warn(CODE, || said("is not applied", &hint));
        true
    }
}

/// Deeper in the file the name alone is no evidence, since other parts of Kimai have `roles` and `permissions` too.
fn is_about_permissions(name: &str, value: &YamlNode, is_near_top: bool) -> bool {
    let is_list = |node: &YamlNode| matches!(node.kind, YamlKind::List(_));
    let is_part = |name: &str| ["sets", "maps", "roles"].iter().any(|part| part.eq_ignore_ascii_case(name));
    let mut entries = value.pairs().iter().filter_map(|(key, value)| Some((key.text()?.as_str(), value)));
    if is_part(name) {
        return entries.any(|(key, list)| is_list(list) && !key.contains(char::is_lowercase));
    }
    let could_be_meant = || closest(name, ["permissions", "role_permissions"]).is_some();
    if is_near_top {
        could_be_meant() || name.starts_with("role_") && is_list(value)
    } else {
        entries.any(|(key, _)| is_part(key)) && could_be_meant()
    }
}

/// Tells whether one of Kimai's `timesheet.rules` restricts anything with this value.
fn is_switched_on(rule: &str, setting: &str) -> bool {
    if rule.starts_with("allow_") { setting != "true" } else { !matches!(setting, "false" | "0") }
}

fn items(node: &YamlNode) -> impl Iterator<Item = &YamlNode> {
    let items = if let YamlKind::List(items) = &node.kind { items.as_slice() } else { &[] };
    items.iter().map(|item| &**item)
}
