//! Handles the little of JSON that the YAML parser does not take: tabs anywhere between tokens, and surrogate pairs.

use serde::de::IgnoredAny;

pub(super) const SURROGATE_PAIR_BYTES: usize = r"\ud83d\ude00".len();

/// Rewrites a JSON object as YAML, with every token beginning in its old line and column.
pub(super) fn as_yaml(text: &str) -> Option<String> {
    if !text.trim_start().starts_with('{') || serde_json::from_str::<IgnoredAny>(text).is_err() {
        return None;
    }
    let mut yaml = String::with_capacity(text.len());
    let mut rest = text;
    let mut saved = 0;
    while let Some(c) = rest.chars().next() {
        let mut length = c.len_utf8();
        if let Some(joined) = surrogate_pair(rest) {
            let escape = format!("\\U{:08X}", u32::from(joined));
            yaml.push_str(&escape);
            saved += SURROGATE_PAIR_BYTES - escape.len();
            length = SURROGATE_PAIR_BYTES;
        } else if c == '\\' {
            length = 2;
            yaml.push_str(rest.get(..length)?);
        } else {
            yaml.push(if c == '\t' { ' ' } else { c });
            if c == '"' {
                yaml.push_str(&" ".repeat(std::mem::take(&mut saved)));
            }
        }
        rest = rest.get(length..)?;
    }
    Some(yaml)
}

/// Returns the character that two `\u` escapes at the start of `text` spell together.
pub(super) fn surrogate_pair(text: &str) -> Option<char> {
    let unit = |at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    char::decode_utf16([unit(0)?, unit(6)?]).next()?.ok().filter(|c| c.len_utf16() == 2)
}
