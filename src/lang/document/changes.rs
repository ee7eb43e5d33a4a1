//! Lists what differs between two policies.

use super::mapping::{Entry, EntryValue, Mapping};
use super::overlay::{self, Match};
use super::part::Part;
use super::text::Text;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// Is `added`, `changed` or `removed`.
    pub change: &'static str,
    /// Is `setting`, `set`, `function`, `entity`, `permission`, `action` or `role_permissions`.
    pub kind: &'static str,
    /// Names what changed, such as `time_zone`, `Timesheet`, `Timesheet.WriteOwn`, `maps.ROLE_USER`.
    pub object: String,
}

/// Holds an entry as it was and as it is.
#[derive(Clone, Copy)]
struct Versions<'a> {
    key: &'a str,
    old: Option<&'a Entry>,
    new: Option<&'a Entry>,
}

pub(super) fn between(old: &Mapping, new: &Mapping) -> Vec<Change> {
    let mut changes = Vec::new();
    for section in versions(Part::Policy, old, new) {
        match Part::Policy.child(section.key) {
            Part::Sets => section.note_each(Part::Sets, "set", "", &mut changes),
            Part::Functions => section.note_each(Part::Functions, "function", "", &mut changes),
            Part::Actions => section.note_each(Part::Actions, "action", "", &mut changes),
            Part::Entities => section.inside(Part::Entities).into_iter().for_each(|it| entity(it, &mut changes)),
            Part::AllEntities => {
                for field in section.inside(Part::AllEntities) {
                    match Part::AllEntities.child(field.key) {
                        Part::Permissions => {
                            field.note_each(Part::Permissions, "permission", "all_entities.", &mut changes)
                        }
                        _ => field.note(Part::AllEntities, "setting", "all_entities.", &mut changes),
                    }
                }
            }
            Part::RolePermissions => {
                for field in section.inside(Part::RolePermissions) {
                    match Part::RolePermissions.child(field.key) {
                        Part::Code => field.note(Part::RolePermissions, "role_permissions", "", &mut changes),
                        lists => field.note_each(lists, "role_permissions", &format!("{}.", field.key), &mut changes),
                    }
                }
            }
            _ => section.note(Part::Policy, "setting", "", &mut changes),
        }
    }
    changes
}

fn entity(entity: Versions<'_>, changes: &mut Vec<Change>) {
    let (rules, own): (Vec<_>, Vec<_>) =
        entity.inside(Part::Entity).into_iter().partition(|field| matches!(field.key, "permissions" | "actions"));
    if !entity.keeps_its_name() || own.iter().any(|field| field.differs(Part::Entity)) {
        changes.push(Change { change: entity.verb(), kind: "entity", object: entity.key.to_owned() });
    }
    for field in rules {
        let part = Part::Entity.child(field.key);
        let kind = if part == Part::Permissions { "permission" } else { "action" };
        field.note_each(part, kind, &format!("{}.", entity.key), changes);
    }
}

/// Returns the entries of `new` in order, then those that only `old` has.
fn versions<'a>(part: Part, old: &'a Mapping, new: &'a Mapping) -> Vec<Versions<'a>> {
    let keys: Vec<&str> = new.present().map(|entry| entry.key.as_str()).collect();
    let mut unmatched: Vec<Option<&Entry>> = old.0.iter().map(Some).collect();
    let mut all = Vec::new();
    for (entry, found) in new.present().zip(overlay::pair(part, old, &keys)) {
        let old = match found {
            Match::One(index) => unmatched.get_mut(index).and_then(Option::take),
            _ => None,
        };
        all.push(Versions { key: entry.key.as_str(), old, new: Some(entry) });
    }
    let removed = unmatched.into_iter().flatten().filter(|entry| !matches!(entry.value, EntryValue::Null));
    all.extend(removed.map(|entry| Versions { key: entry.key.as_str(), old: Some(entry), new: None }));
    all
}

impl<'a> Versions<'a> {
    fn inside(self, part: Part) -> Vec<Self> {
        static NOTHING: Mapping = Mapping(Vec::new());
        let mapping = |entry: Option<&'a Entry>| match entry {
            Some(Entry { value: EntryValue::Mapping(mapping), .. }) => mapping,
            _ => &NOTHING,
        };
        versions(part, mapping(self.old), mapping(self.new))
    }

    fn verb(self) -> &'static str {
        match (self.old, self.new) {
            (None, _) => "added",
            (_, None) => "removed",
            _ => "changed",
        }
    }

    fn keeps_its_name(self) -> bool {
        self.old.zip(self.new).is_some_and(|(old, new)| old.key.as_str() == new.key.as_str())
    }

    /// `part` is that of the mapping which holds the entry.
    fn differs(self, part: Part) -> bool {
        if part.named().is_some() && !self.keeps_its_name() {
            return true;
        }
        let part = part.child(self.key);
        let (old, new) = (scalars(self.old), scalars(self.new));
        let same = |(old, new): (&Text, &Text)| {
            let (old, new) = (old.as_str().trim(), new.as_str().trim());
            old == new || (part == Part::Keyword && old.eq_ignore_ascii_case(new))
        };
        // An empty list can say more than none: `properties_except: []`.
        (self.key == "properties_except" && self.old.is_some() != self.new.is_some())
            || old.len() != new.len()
            || !old.iter().zip(new).all(same)
            || self.inside(part).into_iter().any(|inner| inner.differs(part))
    }

    fn note(self, part: Part, kind: &'static str, prefix: &str, changes: &mut Vec<Change>) {
        if self.differs(part) {
            changes.push(Change { change: self.verb(), kind, object: format!("{prefix}{}", part.name(self.key)) });
        }
    }

    fn note_each(self, part: Part, kind: &'static str, prefix: &str, changes: &mut Vec<Change>) {
        for inner in self.inside(part) {
            inner.note(part, kind, prefix, changes);
        }
    }
}

/// A scalar says the same as a list of one.
fn scalars(entry: Option<&Entry>) -> &[Text] {
    match entry.map(|entry| &entry.value) {
        Some(EntryValue::Scalar(text)) => std::slice::from_ref(text),
        Some(EntryValue::List(items)) => items,
        _ => &[],
    }
}
