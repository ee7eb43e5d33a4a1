//! Reads and writes keys as callers do: one value as it is, and several as a JSON array.

/// A composite key is a JSON array of strings, numbers and booleans.
pub fn key_parts(key: &str) -> Option<Vec<String>> {
    let part = |part: serde_json::Value| match part {
        serde_json::Value::String(text) => Some(text).filter(|text| !text.contains('\0')),
        serde_json::Value::Number(_) | serde_json::Value::Bool(_) => Some(part.to_string()),
        _ => None,
    };
    serde_json::from_str::<Vec<serde_json::Value>>(key).ok()?.into_iter().map(part).collect()
}

/// Writes a key: a single part as it is, and several as [`key_parts`] reads them. Each part comes with whether JSON
/// takes it without quotes.
pub fn key_text(mut parts: Vec<(String, bool)>) -> String {
    if let [(only, _)] = &mut parts[..] {
        return std::mem::take(only);
    }
    let json = |(text, is_bare)| if is_bare { text } else { serde_json::Value::String(text).to_string() };
    format!("[{}]", parts.into_iter().map(json).collect::<Vec<_>>().join(", "))
}
