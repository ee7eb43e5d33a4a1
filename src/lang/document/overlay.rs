//! Lays one document over another.

use std::collections::{HashMap, HashSet};

use super::mapping::{Entry, EntryValue, Mapping};
use super::mistakes::{Mistakes, invalid, quoted, short};
use super::part::Part;
use super::text::Text;
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::names::differ_in_owner;

/// Says which entry of a mapping a key stands for.
#[derive(Clone, Copy)]
pub(super) enum Match {
    None,
    One(usize),
    Either(usize, usize),
    /// Another key has an equal claim to it.
    Contested(usize),
}

/// Matches keys with a mapping's entries: by spelling first, and what is left of both by likeness.
pub(super) fn pair(part: Part, mapping: &Mapping, keys: &[&str]) -> Vec<Match> {
    let present = || {
        let entries = mapping.0.iter().enumerate().filter(|(_, entry)| !matches!(entry.value, EntryValue::Null));
        entries.map(|(index, entry)| (index, entry.key.as_str()))
    };
    let by_identity: HashMap<String, usize> = present().map(|(index, key)| (part.identity(key), index)).collect();
    let exact: Vec<Option<usize>> = keys.iter().map(|key| by_identity.get(&part.identity(key)).copied()).collect();
    let mut taken: HashSet<usize> = exact.iter().flatten().copied().collect();
    let mut by_likeness: HashMap<String, Vec<usize>> = HashMap::new();
    for (index, key) in present().filter(|(index, _)| !taken.contains(index)) {
        by_likeness.entry(part.likeness(key)).or_default().push(index);
    }
    let mut alike = |key: &str| match by_likeness.get(&part.likeness(key)).map(Vec::as_slice) {
        Some(&[first, second, ..]) => Match::Either(first, second),
        Some(&[only]) if taken.insert(only) => Match::One(only),
        Some(&[only]) => Match::Contested(only),
        _ => Match::None,
    };
    keys.iter().zip(exact).map(|(key, exact)| exact.map_or_else(|| alike(key), Match::One)).collect()
}

pub(super) fn find(part: Part, mapping: &Mapping, key: &str) -> Option<usize> {
    match pair(part, mapping, &[key]).first() {
        Some(Match::One(index)) => Some(*index),
        _ => None,
    }
}

pub(super) fn merge(part: Part, base: &mut Mapping, later: Mapping, mistakes: &mut Mistakes) {
    let keys: Vec<&str> = later.0.iter().map(|entry| entry.key.as_str()).collect();
    let matches = pair(part, base, &keys);
    for (entry, found) in later.0.into_iter().zip(matches) {
        let name = |index: usize| base.0.get(index).map(|entry| quoted(&entry.key)).unwrap_or_default();
        let ambiguous = |meaning: String| {
            Diagnostic::new(Problem::Ambiguous, format!("{} {meaning}", quoted(&entry.key)))
                .hint("spell the name as the earlier document does")
                .at(entry.key.location())
        };
        match found {
            Match::Either(a, b) => mistakes.add(|| ambiguous(format!("matches both {} and {}", name(a), name(b)))),
            Match::Contested(a) => mistakes.add(|| ambiguous(format!("is the second key that matches {}", name(a)))),
            // A null stays too, so that a misspelt key is still reported.
            Match::None => base.0.push(entry),
            Match::One(index) => {
                if let Some(old) = base.0.get_mut(index) {
                    warn_of_other_owner(part, &old.key, &entry.key, mistakes);
                    replace(part, old, entry, mistakes);
                }
            }
        }
    }
}

/// In time cockpit, `APP_Read` and `USR_Read` stand side by side. Here the later one changes the earlier.
fn warn_of_other_owner(part: Part, old: &Text, new: &Text, mistakes: &mut Mistakes) {
    let Some((kind, _)) = part.named().filter(|_| differ_in_owner(old.as_str(), new.as_str())) else { return };
    mistakes.warn("replaced_by_prefix", || {
        let (old, both) = (short(old.as_str()), matches!(part, Part::Permissions | Part::Sets));
        let way = if both { format!("add \"{old}: {{}}\" beside it") } else { "give it another name".to_owned() };
        invalid(new, format!("{} changes the earlier {kind} \"{old}\", and does not add one", quoted(new)))
            .hint(format!("to have both, {way}; to change the earlier one, spell it \"{old}\""))
    });
}

fn replace(part: Part, old: &mut Entry, new: Entry, mistakes: &mut Mistakes) {
    // A function's new body goes with its new parameters.
    if old.key.as_str() == new.key.as_str() || (part == Part::Functions && new.key.as_str().contains('(')) {
        old.key = new.key;
    }
    match (&mut old.value, new.value) {
        (EntryValue::Mapping(base), EntryValue::Mapping(later)) => {
            mistakes.enter(part, &old.key);
            merge(part.child(old.key.as_str()), base, later, mistakes);
            mistakes.leave();
        }
        (EntryValue::List(base), EntryValue::List(mut later)) if part == Part::Roles => {
            // Order and repetition mean nothing in this list, so the same overlay twice changes nothing.
            let known: HashSet<&str> = base.iter().map(|item| item.as_str()).collect();
            later.retain(|item| !known.contains(item.as_str()));
            base.append(&mut later);
        }
        // So `Name: {}` leaves a set as it is, as it does a permission.
        (EntryValue::Scalar(_), EntryValue::Mapping(later)) if part == Part::Sets && later.0.is_empty() => {}
        (old, new) => *old = new,
    }
}
