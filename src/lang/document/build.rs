//! Turns YAML nodes into a tree. Whatever is wrong with how a value was written is reported here, and the value is left
//! out, because a later overlay could hide it.

use std::collections::{HashMap, HashSet};

use super::kimai::{self, Excerpts, Form};
use super::mapping::{Entry, EntryValue, Mapping};
use super::mistakes::{Mistakes, invalid, quoted, short};
use super::node::{YamlKind, YamlNode, YamlPair};
use super::part::Part;
use super::source::Source;
use super::text::Text;
use super::traps::{self, WrittenEntry};
use super::{comments, overlay, unread, yaml};
use crate::lang::diagnostic::{Diagnostic, Problem};

pub(super) fn build(source: &Source, root: &YamlNode, excerpts: Excerpts, mistakes: &mut Mistakes) -> Mapping {
    let mut builder = Builder { source, mistakes };
    if !matches!(root.kind, YamlKind::Mapping(_)) {
        builder.mistakes.add(|| {
            traps::pasted_in(source, root.range.clone()).unwrap_or_else(|| {
                Diagnostic::new(Problem::Invalid, "a document is a mapping of keys, such as \"version: 1\"")
                    .hint("pass the contents of the policy file, not its name")
                    .at(source.locate(root.range.clone()))
            })
        });
        return Mapping::default();
    }
    match kimai::form(root, excerpts) {
        Form::Policy => builder.mapping(Part::Policy, root.pairs(), false),
        Form::Permissions => builder.mapping(Part::Policy, root.pairs(), true),
        Form::Kimai { general, production } => {
            unread::report(root, general.iter().chain(&production).copied(), builder.mistakes);
            let mut merged = builder.mapping(Part::Policy, general, true);
            let later = builder.mapping(Part::Policy, production, true);
            overlay::merge(Part::Policy, &mut merged, later, builder.mistakes);
            merged
        }
        Form::Bare => {
            let value = EntryValue::Mapping(builder.mapping(Part::RolePermissions, root.pairs(), false));
            Mapping(vec![Entry { key: Text::standalone("role_permissions"), value }])
        }
    }
}

struct Builder<'a> {
    source: &'a Source,
    mistakes: &'a mut Mistakes,
}

impl Builder<'_> {
    /// With `kimai`, the key `permissions` stands for `role_permissions`.
    fn mapping<'n>(&mut self, part: Part, pairs: impl IntoIterator<Item = &'n YamlPair>, kimai: bool) -> Mapping {
        let mut seen: HashMap<String, usize> = HashMap::new();
        let mut entries = Vec::new();
        for (key_node, node) in pairs {
            let Some(mut key) = self.key(key_node) else { continue };
            // It points an editor at the JSON Schema, and is no part of the policy.
            if matches!(part, Part::Policy | Part::RolePermissions) && key_node.is_key("$schema") {
                continue;
            }
            if kimai && key_node.is_key("permissions") {
                key = key.respelled("role_permissions");
            } else if let Some((fixed, _)) = part.fixed_key(key.as_str()) {
                key = key.respelled(fixed);
            }
            if let Some(first) = seen.insert(part.identity(key.as_str()), key_node.range.start) {
                self.mistakes.add(|| {
                    let line = self.source.line_of(first) + 1;
                    invalid(key_node.text().unwrap_or(&key), format!("the key {} is repeated", quoted(&key)))
                        .hint(format!("it is also on line {line}; merge the two, or rename one"))
                });
            } else if key_node.plain() == Some("<<") {
                entries.extend(self.merged(part, &key, node).into_iter().map(|entry| (entry, true)));
            } else {
                self.mistakes.enter(part, &key);
                let value = self.value(part.child(key.as_str()), key_node, &key, node);
                self.mistakes.leave();
                entries.push((Entry { key, value: value.unwrap_or(EntryValue::Null) }, false));
            }
        }
        // A mapping's own keys beat merged ones, and an earlier merged key beats a later one.
        let mut taken: HashSet<String> = seen.into_keys().collect();
        entries.retain(|(entry, merged)| !merged || taken.insert(part.identity(entry.key.as_str())));
        Mapping(entries.into_iter().map(|(entry, _)| entry).collect())
    }

    fn merged(&mut self, part: Part, key: &Text, node: &std::rc::Rc<YamlNode>) -> Vec<Entry> {
        let mappings = node.merged();
        if !mappings.iter().all(|mapping| matches!(mapping.kind, YamlKind::Mapping(_))) {
            self.mistakes.add(|| invalid(key, "\"<<\" takes a mapping, or a list of mappings"));
        }
        mappings.iter().flat_map(|mapping| self.mapping(part, mapping.pairs(), false).0).collect()
    }

    fn key(&mut self, node: &YamlNode) -> Option<Text> {
        if node.tag.is_none() && node.text().is_some_and(|text| !text.as_str().trim().is_empty()) {
            return self.characters(Part::Name, node);
        }
        self.report(
            node,
            "a key must be a name",
            "put the name before the colon, in quotes if it begins with a symbol",
        );
        None
    }

    fn value(&mut self, part: Part, key_node: &YamlNode, key: &Text, node: &YamlNode) -> Option<EntryValue> {
        let source = self.source;
        let written = WrittenEntry::with_key(key_node.range.clone());
        if let Some(tag) = &node.tag {
            self.mistakes.add(|| {
                let hint = match part {
                    Part::PermissionList => format!("write a list, with the name in quotes: ['{}']", short(tag)),
                    _ => written.block_form(source),
                };
                Diagnostic::new(Problem::Syntax, format!("YAML reads \"{}\" as a tag, not as text", short(tag)))
                    .hint(hint)
                    .at(source.locate(node.range.clone()))
            });
            return None;
        }
        match &node.kind {
            YamlKind::Mapping(pairs) if is_misread_code(part, pairs) => {
                let braced = source.rest(node.range.start).starts_with('{');
                let cause = if braced { traps::BRACE } else { traps::COLON };
                self.mistakes.add(|| {
                    Diagnostic::new(Problem::Syntax, cause)
                        .hint(written.block_form(source))
                        .at(source.locate(node.range.clone()))
                });
                None
            }
            YamlKind::Mapping(pairs) => Some(EntryValue::Mapping(self.mapping(part, pairs, false))),
            YamlKind::List(items) => {
                let texts: Vec<Text> = items.iter().filter_map(|item| self.item(part, item)).collect();
                (texts.len() == items.len()).then_some(EntryValue::List(texts))
            }
            YamlKind::Scalar { .. } => {
                if self.is_cut(part, &written, node) || node.is_null() {
                    return None;
                }
                if node.plain() == Some("") {
                    self.mistakes
                        .add(|| traps::pasted_below(source, key_node.range.start).unwrap_or_else(|| no_value(key)));
                    return None;
                }
                self.characters(part, node).map(EntryValue::Scalar)
            }
        }
    }

    fn item(&mut self, part: Part, node: &YamlNode) -> Option<Text> {
        match (&node.tag, node.text()) {
            // `!name` is a tag on nothing to YAML, and a negation to whoever wrote it.
            (Some(tag), Some(text)) if part == Part::PermissionList && text.as_str().is_empty() => {
                return Some(text.respelled(tag));
            }
            (Some(tag), _) => {
                let message = format!("YAML reads \"{}\" as a tag, not as text", short(tag));
                self.report(node, &message, "put each entry in quotes, with commas between them");
            }
            (None, None) if part.named().is_some() || !part.keys().is_empty() => {
                self.report(
                    node,
                    "a list stands where a mapping of keys belongs",
                    "write each key with no dash before it",
                );
            }
            (None, None) => self.report(node, "an entry of a list must be text", "put it in quotes"),
            _ if node.is_null() || node.plain() == Some("") => {
                self.report(node, "an entry of a list is empty", "remove it, or put it in quotes if it is text");
            }
            _ if part.is_code() && self.is_cut(part, &WrittenEntry::with_key(node.range.clone()), node) => {}
            _ => return self.characters(part, node),
        }
        None
    }

    fn is_cut(&mut self, part: Part, written: &WrittenEntry, node: &YamlNode) -> bool {
        let cut = node.plain().filter(|_| !self.mistakes.is_full());
        let Some(cut) = cut.and_then(|kept| written.cut(self.source, node.range.clone(), kept, part.is_code())) else {
            return false;
        };
        self.mistakes.add(|| cut);
        true
    }

    /// Returns a scalar's text, unless it has a character that it should not have.
    fn characters(&mut self, part: Part, node: &YamlNode) -> Option<Text> {
        let text = node.text()?;
        if let Some((at, c)) = text.as_str().char_indices().find(|(_, c)| yaml::is_forbidden(*c)) {
            self.mistakes.add(|| yaml::forbidden(c).at(text.locate(at..at + c.len_utf8())));
            return None;
        }
        let is_word = !part.is_code() && part != Part::Prose;
        if is_word && node.plain().is_some_and(|word| word.chars().any(|c| traps::pasted(c).is_some())) {
            let range = node.range.clone();
            self.mistakes.add(|| traps::pasted_in(self.source, range).unwrap_or_else(|| invalid(text, "not a name")));
            return None;
        }
        Some(if part.is_code() { comments::ended(text) } else { text.clone() })
    }

    fn report(&mut self, node: &YamlNode, message: &str, hint: &str) {
        self.mistakes
            .add(|| Diagnostic::new(Problem::Invalid, message).hint(hint).at(self.source.locate(node.range.clone())));
    }
}

/// Tells whether a mapping is really a condition that holds `: ` or begins with `{`.
fn is_misread_code(part: Part, pairs: &[YamlPair]) -> bool {
    let is_phrase = |key: &YamlNode| key.text().is_none_or(|key| key.as_str().contains([' ', '.', '\'']));
    part == Part::Code || (part.is_code() && pairs.first().is_some_and(|(key, _)| is_phrase(key)))
}

fn no_value(key: &Text) -> Diagnostic {
    let hint = if key.as_str().contains([')', '\'', ' ']) && !key.as_str().contains('(') {
        "inside { }, a comma ends a value: put the whole value in double quotes"
    } else {
        "indent what belongs to it; write null to remove the key, or {} or [] to leave it empty"
    };
    invalid(key, format!("{} has no value", quoted(key))).hint(hint)
}
