//! Writes a tree as YAML. The form of a scalar depends on its text alone, so writing is a fixed point.

use super::comments::may_hold_comment;
use super::mapping::{EntryValue, Mapping};
use super::part::Part;
use super::text::Text;
use super::{node, traps};

/// This many bytes of a value fit on a line.
const WIDTH: usize = 100;
/// YAML looks no further than 1024 characters for a key's colon.
const LONGEST_SIMPLE_KEY: usize = 1000;

pub(super) fn document(root: &Mapping) -> String {
    let mut out = String::new();
    mapping(&mut out, Part::Policy, root, "");
    if out.is_empty() { "{}\n".into() } else { out }
}

fn mapping(out: &mut String, part: Part, entries: &Mapping, indent: &str) {
    let deeper = format!("{indent}  ");
    for entry in entries.present() {
        let is_section = part == Part::Policy && matches!(entry.value, EntryValue::Mapping(_));
        if is_section && !out.is_empty() {
            out.push('\n');
        }
        let key = inline(entry.key.as_str(), false);
        if key.len() > LONGEST_SIMPLE_KEY {
            out.push_str(&format!("{indent}? {key}\n{indent}:"));
        } else {
            out.push_str(&format!("{indent}{key}:"));
        }
        let part = part.child(entry.key.as_str());
        match &entry.value {
            EntryValue::Scalar(text) => scalar(out, part, text.as_str(), &deeper),
            EntryValue::List(items) => list(out, items, &deeper),
            EntryValue::Mapping(inner) if inner.present().next().is_some() => {
                out.push('\n');
                mapping(out, part, inner, &deeper);
            }
            EntryValue::Mapping(_) | EntryValue::Null => out.push_str(" {}\n"),
        }
    }
}

fn list(out: &mut String, items: &[Text], indent: &str) {
    let items: Vec<String> = items.iter().map(|item| inline(item.as_str(), true)).collect();
    if items.iter().map(|item| item.len() + 2).sum::<usize>() <= WIDTH {
        out.push_str(&format!(" [{}]\n", items.join(", ")));
    } else {
        out.push('\n');
        out.extend(items.iter().map(|item| format!("{indent}- {item}\n")));
    }
}

fn scalar(out: &mut String, part: Part, text: &str, indent: &str) {
    let body = text.strip_suffix('\n').unwrap_or(text);
    let wants_block = text.contains('\n') || text.len() > WIDTH || (part.is_code() && !is_plain(text, false));
    if !wants_block || !fits_block(body) {
        out.push_str(&format!(" {}\n", inline(text, false)));
        return;
    }
    let keeps_lines = body.contains('\n') || part.is_code() && may_hold_comment(body);
    let (style, lines) = if keeps_lines { ('|', body.split('\n').collect()) } else { ('>', wrap(body)) };
    out.push_str(&format!(" {style}{}\n", if body.len() == text.len() { "-" } else { "" }));
    out.extend(lines.into_iter().map(|line| if line.is_empty() { "\n".into() } else { format!("{indent}{line}\n") }));
}

/// Breaks a line at single spaces, which folding restores, and before `And` or `Or` where it can.
fn wrap(mut rest: &str) -> Vec<&str> {
    let mut lines = Vec::new();
    while rest.len() > WIDTH {
        let is_word = |byte: &u8| !byte.is_ascii_whitespace();
        let gaps = || {
            let windows = rest.as_bytes().windows(3).enumerate();
            windows.filter(|(_, three)| matches!(three, [a, b' ', b] if is_word(a) && is_word(b))).map(|(at, _)| at + 1)
        };
        let fitting = || gaps().take_while(|at| *at <= WIDTH);
        let before_clause = |at: &usize| {
            let after = rest.get(*at..).unwrap_or_default();
            [" And ", " Or ", " Where ", " Select "].iter().any(|word| after.starts_with(word))
        };
        let gap = fitting().filter(before_clause).last().or_else(|| fitting().last()).or_else(|| gaps().next());
        let Some((line, more)) = gap.and_then(|at| rest.get(..at).zip(rest.get(at + 1..))) else { break };
        lines.push(line);
        rest = more;
    }
    lines.push(rest);
    lines
}

fn fits_block(body: &str) -> bool {
    !body.is_empty()
        && body.trim() == body
        && !body.chars().any(|c| needs_escape(c) && !matches!(c, '\n' | '\t'))
        && body.split('\n').all(|line| line.is_empty() || !line.trim().is_empty())
}

fn needs_escape(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}')
}

fn is_plain(text: &str, in_list: bool) -> bool {
    let is_special = |c: char| needs_escape(c) || traps::pasted(c).is_some() || (in_list && ",[]{}".contains(c));
    let is_cut = text.ends_with([' ', ':']) || text.contains(": ") || text.contains(" #");
    let begins_well = text.starts_with(|c: char| c.is_alphanumeric() || matches!(c, '_' | '('));
    begins_well && !is_cut && !text.contains(is_special) && !node::spells_null(text)
}

fn inline(text: &str, in_list: bool) -> String {
    if is_plain(text, in_list) {
        return text.to_owned();
    }
    if !text.chars().any(|c| c == '\'' || needs_escape(c)) {
        return format!("'{text}'");
    }
    let mut quoted = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' | '\n' | '\t' | '\r' => quoted.extend(c.escape_default()),
            c if needs_escape(c) => quoted.push_str(&format!("\\u{:04X}", u32::from(c))),
            c => quoted.push(c),
        }
    }
    quoted + "\""
}
