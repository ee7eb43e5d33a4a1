//! Warns of what is valid in a policy, but is probably a slip.

use std::collections::{HashMap, HashSet};

use super::mapping::{EntryValue, Mapping};
use super::mistakes::{Mistakes, invalid, quoted};
use super::model::Access;
use super::part::Part;
use super::text::Text;
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::names::{EXECUTE, action_stems, fold};

/// This many bytes after a colon are looked at.
const VALUE_BYTES: usize = 200;

/// Finds the keys of a mapping that were indented too far, and so became a part of its message or description. In a
/// condition or a name, such a key is a mistake by itself.
pub(super) fn swallowed_keys(part: Part, fields: &Mapping, mistakes: &mut Mistakes) {
    for entry in fields.present().filter(|entry| part.child(entry.key.as_str()) == Part::Prose) {
        let EntryValue::Scalar(text) = &entry.value else { continue };
        for (key, at) in keys_in(part, text) {
            mistakes.warn("swallowed_key", || {
                let owner = quoted(&entry.key);
                Diagnostic::new(
                    Problem::Invalid,
                    format!("\"{key}:\" is part of the text of {owner}, and has no effect"),
                )
                .hint(format!("indent it exactly as far as {owner}; if it is meant as text, leave out the colon"))
                .at(text.locate(at..at + key.len()))
            });
        }
    }
}

/// Returns each key that the text seems to hold, with its position. One that begins a line always does. A stored or
/// exported policy has lost its line breaks, so elsewhere it depends on what follows.
fn keys_in(part: Part, text: &Text) -> Vec<(&'static str, usize)> {
    let (value, mut found, mut line_starts) = (text.as_str(), Vec::new(), None);
    for (colon, _) in value.match_indices(':') {
        let before = value[..colon].trim_end_matches([' ', '"', '\'']);
        let start = before.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '_').len();
        let Some((key, holds)) = part.fixed_key(&before[start..]) else { continue };
        let after = &value[colon + 1..value.floor_char_boundary(colon + 1 + VALUE_BYTES)];
        let begins_line = line_starts.get_or_insert_with(|| later_line_starts(text)).contains(&start);
        if (begins_line || is_value(holds, &value[..start], after)) && found.iter().all(|(known, _)| *known != key) {
            found.push((key, start));
        }
    }
    found
}

fn later_line_starts(text: &Text) -> HashSet<usize> {
    let ends = text.written_lines().into_iter().scan(0, |end, line| {
        *end += line.len();
        Some(*end)
    });
    ends.filter(|end| *end > 0).collect()
}

/// Tells whether what comes `after` a colon reads more like a value of this kind than like the rest of a sentence.
fn is_value(holds: Part, before: &str, after: &str) -> bool {
    let mut words = after.split_whitespace();
    let first = words.next().unwrap_or_default().trim_matches(['"', '\'', ',', '}']);
    let is_last = words.next().is_none_or(|next| next.ends_with(':') || next.starts_with('#'));
    let is_one_of = |choices: &[&str]| choices.iter().any(|choice| choice.eq_ignore_ascii_case(first));
    if first.starts_with(['[', '{']) || is_one_of(&["-", ">", ">-", "|", "|-", "true", "false", "null", "~"]) {
        return true;
    }
    match holds {
        Part::Keyword => is_last && (Access::parse(first).is_some() || is_one_of(&[EXECUTE, "yes", "no"])),
        Part::Name => is_last && first.ends_with(char::is_alphanumeric),
        Part::Prose => !first.is_empty() && before.trim_end().ends_with(['.', '!', '?']),
        _ => {
            let code = after.to_ascii_lowercase();
            ["current.", "environment.", "set(", " = ", " <> "].iter().any(|sign| code.contains(sign))
                || after.split_whitespace().any(|word| word.trim_start_matches(['"', '\'', '(']).starts_with(':'))
        }
    }
}

/// Finds an action that has time cockpit's name for another, and so was probably meant to change that one.
pub(super) fn twin_actions(actions: &Mapping, mistakes: &mut Mistakes) {
    let names: HashMap<String, &Text> = actions.present().map(|entry| (fold(entry.key.as_str()), &entry.key)).collect();
    for entry in actions.present() {
        if let Some(other) = action_stems(&fold(entry.key.as_str())).find_map(|stem| names.get(stem)) {
            mistakes.warn("twin_action", || {
                let (name, other) = (quoted(&entry.key), quoted(other));
                invalid(&entry.key, format!("{name} is a second action, and its condition does not apply to {other}"))
                    .hint(format!("to change that action, write {other}; callers can then use either name"))
            });
        }
    }
}
