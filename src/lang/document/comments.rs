//! Keeps a comment in TCQL or SQL from taking in the lines that YAML joins to its own.

use super::text::Text;

/// Tells whether the code has what begins a comment that runs to the end of its line.
pub(super) fn may_hold_comment(code: &str) -> bool {
    code.contains("--") || code.contains("//")
}

/// Returns the code with a line break put back after each line that may hold such a comment.
pub(super) fn ended(code: &Text) -> Text {
    if !may_hold_comment(code.as_str()) {
        return code.clone();
    }
    // TCQL and SQL differ in what these do to a quote. A line break too many is the lesser evil.
    let has_plain_quotes = !code.as_str().contains(['\\', '[', '‘', '‚', '“', '„']) && !has_dollar_quote(code.as_str());
    let (lines, mut text, mut closer) = (code.written_lines(), String::new(), None);
    for (line, number) in lines.iter().zip(1..) {
        closer = awaited_after(line, closer);
        let ends_in_literal = has_plain_quotes && matches!(closer, Some("'" | "\""));
        if number < lines.len() && !ends_in_literal && line.rsplit('\n').next().is_some_and(may_hold_comment) {
            text.push_str(line.strip_suffix(' ').unwrap_or(line));
            text.push('\n');
            closer = closer.filter(|closer| *closer != "\n");
        } else {
            text.push_str(line);
        }
    }
    code.respelled(&text)
}

fn has_dollar_quote(code: &str) -> bool {
    code.split('$').skip(1).any(|after| !after.starts_with(|c: char| c.is_ascii_digit()))
}

/// Returns what would close the literal or comment that is open at the end of the line, given that of its start.
fn awaited_after(mut rest: &str, mut closer: Option<&'static str>) -> Option<&'static str> {
    const PAIRS: [(&str, &str); 5] = [("'", "'"), ("\"", "\""), ("/*", "*/"), ("--", "\n"), ("//", "\n")];
    loop {
        if let Some(awaited) = closer {
            let Some((_, after)) = rest.split_once(awaited) else { return closer };
            rest = after;
        }
        let opening = |(at, _): (usize, char)| {
            PAIRS.into_iter().find_map(|(open, close)| Some((rest.get(at..)?.strip_prefix(open)?, close)))
        };
        let (after, close) = rest.char_indices().find_map(opening)?;
        (rest, closer) = (after, Some(close));
    }
}
