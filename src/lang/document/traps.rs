//! Finds where YAML reads a text otherwise than its writer meant, names the cause and shows the way out.

use std::ops::Range;

use super::mistakes::short;
use super::source::Source;
use crate::lang::diagnostic::{Diagnostic, Problem};

/// This many lines of a value are searched and shown.
const LINES: usize = 40;
const LINE_CHARS: usize = 400;
/// A `#` is looked for this far from a value. Each alias of the value looks again.
const GAP_BYTES: usize = 1000;

/// Explains why the parser stopped at a byte.
pub(super) fn explain(source: &Source, at: usize, complaint: &str) -> Diagnostic {
    let syntax = |message: &str| Diagnostic::new(Problem::Syntax, message).at(source.locate(at..at));
    if let Some(mistake) = bad_space(source, at, complaint) {
        return mistake;
    }
    let found = source.rest(at).chars().next();
    if source.line(source.line_of(at)).trim_start().starts_with("```") {
        return syntax("a Markdown code fence is not YAML").hint("remove the lines that begin with ```");
    }
    if found == Some('@') && source.slice(0..at).trim_end().ends_with(['[', ',', '-']) {
        let name = source.rest(at).split([',', ']', ' ', '\n']).next().unwrap_or_default();
        return syntax("YAML does not allow an unquoted name to begin with @")
            .hint(format!("put it in quotes: '{}'", short(name)));
    }
    if let Some(mistake) = pasted_after_colon(source, at).filter(|_| complaint.contains("mapping values")) {
        return mistake;
    }
    if let Some(entry) = WrittenEntry::around(source, at)
        && let Some(cause) = entry.cause(source, at, complaint)
    {
        return syntax(&cause).hint(entry.block_form(source));
    }
    let line = source.line_of(at);
    if let Some(mistake) =
        pasted_in(source, source.line_range(line.saturating_sub(1)).start..source.line_range(line).end)
    {
        return mistake;
    }
    let hint = if complaint.contains("unknown anchor") {
        "a word that begins with * repeats an earlier &anchor; put it in quotes if it is text"
    } else if complaint.contains("escape") || complaint.contains("hexadecimal") {
        "inside double quotes, write a backslash as \\\\"
    } else if complaint.contains("flow") || complaint.contains("quoted") {
        "close every bracket and quote; inside { } and [ ], put a condition in double quotes"
    } else {
        "keys of one mapping begin in the same column, and each is followed by a colon and a space"
    };
    syntax(&format!("this is not valid YAML: {}", short(complaint))).hint(hint)
}

/// Finds a tab or a pasted space in the indentation, at or just after the line where the parser stopped.
fn bad_space(source: &Source, at: usize, complaint: &str) -> Option<Diagnostic> {
    let line = source.line_of(at);
    let about_tabs = complaint.contains("tab ") || complaint.contains("tabs") || complaint.ends_with(" tab");
    (line..line + if about_tabs { LINES } else { 1 }).find_map(|line| {
        let start = source.line_range(line).start;
        let text = source.line(line);
        let indentation = start..start + text.len() - text.trim_start().len();
        let tab = source.slice(indentation.clone()).find('\t').filter(|_| about_tabs || at <= indentation.end);
        let tab = tab.map(|tab| {
            Diagnostic::new(Problem::Syntax, "YAML does not allow a tab as indentation")
                .hint("indent with spaces")
                .at(source.locate(start + tab..start + tab))
        });
        tab.or_else(|| pasted_in(source, indentation))
    })
}

/// A pasted space after a key's colon makes the line a value, which runs on until the parser stops further down.
fn pasted_after_colon(source: &Source, at: usize) -> Option<Diagnostic> {
    let last = source.line_of(at);
    (last.saturating_sub(LINES)..=last).find_map(|line| {
        let (key, value) = source.line(line).split_once(':')?;
        let space = value.chars().next().filter(|c| c.is_whitespace() && !key.contains(['#', '\'', '"']))?;
        let start = source.line_range(line).start + key.len() + 1;
        pasted_in(source, start..start + space.len_utf8())
    })
}

/// Returns what a character that word processors and web pages bring along is called, and what to type instead.
pub(super) fn pasted(c: char) -> Option<(&'static str, &'static str)> {
    match c {
        '\u{2018}'..='\u{201F}' => Some(("a curly quote", "replace it with a straight quote, ' or \"")),
        '\u{A0}' | '\u{2007}' | '\u{202F}' => Some(("a non-breaking space", "replace it with an ordinary space")),
        '\u{200B}' | '\u{2060}' | '\u{FEFF}' => Some(("an invisible character", "remove it")),
        c if c.is_whitespace() && !c.is_ascii() => Some(("a special space", "replace it with an ordinary space")),
        _ => None,
    }
}

/// Finds a pasted space in the indentation of the line below a key, which keeps that line from belonging to it.
pub(super) fn pasted_below(source: &Source, key: usize) -> Option<Diagnostic> {
    let line = source.line_of(key) + 1;
    let bounds = source.line_range(line);
    pasted_in(source, bounds.start..bounds.end - source.line(line).trim_start().len())
}

pub(super) fn pasted_in(source: &Source, range: Range<usize>) -> Option<Diagnostic> {
    source.slice(range.clone()).char_indices().find_map(|(at, c)| {
        let (what, hint) = pasted(c)?;
        let message = format!("{what} (U+{:04X}) is read by YAML as part of a word", u32::from(c));
        let at = range.start + at;
        Some(Diagnostic::new(Problem::Syntax, message).hint(hint).at(source.locate(at..at)))
    })
}

/// Stands for a `key: value` as its writer sees it: the rest of the line, and the lines indented below it.
pub(super) struct WrittenEntry {
    key: Range<usize>,
    /// Says whether it stands inside `{ }`.
    inline: bool,
}

impl WrittenEntry {
    pub fn with_key(key: Range<usize>) -> Self {
        Self { key, inline: false }
    }

    fn around(source: &Source, at: usize) -> Option<Self> {
        let line = source.line_of(at);
        let entry = (line.saturating_sub(LINES)..=line).rev().find_map(|line| {
            let bounds = source.line_range(line);
            let text = source.line(line).trim_start();
            let key = text.split_once(": ").map(|(key, _)| key).or_else(|| text.strip_suffix(':'))?;
            let start = bounds.end - text.len();
            let is_name = key.chars().all(|c| c.is_alphanumeric() || "_-(), ".contains(c));
            is_name.then(|| Self::with_key(start..start + key.len()))
        })?;
        let before = source.slice(entry.key.end..at);
        if !entry.first_line(source).starts_with('{') {
            return Some(entry);
        }
        let inner = ["when: ", "check: ", "sql: "].into_iter().filter_map(|key| {
            let start = entry.key.end + before.rfind(key)?;
            Some(start..start + key.len() - 2)
        });
        Some(inner.max_by_key(|key| key.start).map_or(entry, |key| Self { key, inline: true }))
    }

    fn first_line<'a>(&self, source: &'a Source) -> &'a str {
        let rest = source.slice(self.key.end..source.line_range(source.line_of(self.key.end)).end);
        let rest = rest.trim_start().trim_start_matches(':').trim();
        if self.inline { rest.trim_end_matches('}').trim_end() } else { rest }
    }

    /// Tells whether a later line is indented enough to continue the value.
    fn continues_on(&self, source: &Source, line: usize) -> bool {
        let column = self.key.start - source.line_range(source.line_of(self.key.start)).start;
        let text = source.line(line);
        text.len() - text.trim_start_matches(' ').len() > column
    }

    fn lines<'a>(&self, source: &'a Source) -> Vec<&'a str> {
        let first = source.line_of(self.key.start);
        let more = (first + 1..first + LINES).take_while(|line| !self.inline && self.continues_on(source, *line));
        let lines = std::iter::once(self.first_line(source)).chain(more.map(|line| source.line(line).trim()));
        lines.filter(|line| !line.is_empty()).collect()
    }

    /// Says which trap made the parser stop at a byte of this entry.
    fn cause(&self, source: &Source, at: usize, complaint: &str) -> Option<String> {
        let lines = self.lines(source);
        let first = lines.first()?;
        let opening = first.chars().next()?;
        let line = source.line_of(at);
        let inside = line == source.line_of(self.key.start) || self.continues_on(source, line);
        let quote_ended = complaint.contains("trailing content") || complaint.contains("did not find expected key");
        Some(match opening {
            '\'' | '"' if inside && quote_ended && at > self.key.end => {
                "YAML ends a value that begins with a quote at the closing quote".into()
            }
            '{' if inside && at > self.key.end && !first.contains(':') => BRACE.into(),
            '@' | '%' | '`' if inside => format!("YAML does not allow a value to begin with {opening}"),
            '\'' | '"' | '{' | '[' | '>' | '|' => return None,
            _ if inside && complaint.contains("mapping values") && at > self.key.end => COLON.into(),
            _ if inside && lines.iter().rev().skip(1).any(|line| line.starts_with('#') || line.contains(" #")) => {
                HASH.into()
            }
            _ => return None,
        })
    }

    /// Returns a hint that shows the entry's own lines in the form that YAML leaves alone.
    pub fn block_form(&self, source: &Source) -> String {
        let mut hint = format!("write it in block form:\n  {}: >", short(source.slice(self.key.clone())));
        for line in self.lines(source) {
            hint.push_str("\n    ");
            hint.extend(line.chars().take(LINE_CHARS));
            if line.chars().nth(LINE_CHARS).is_some() {
                hint.push_str("...");
            }
        }
        hint
    }

    /// Finds the `#` that took a piece of an unquoted value for a comment, if one seems to have.
    pub fn cut(&self, source: &Source, value: Range<usize>, kept: &str, code: bool) -> Option<Diagnostic> {
        let is_tight = |at: usize| source.rest(at + 1).chars().next().is_some_and(|c| !c.is_whitespace());
        let comment_after = |from: usize| {
            let at = from + source.rest(from).bytes().take(GAP_BYTES).position(|byte| !byte.is_ascii_whitespace())?;
            let line = source.line_of(at);
            let adjoins = || line == source.line_of(from) || (code && self.continues_on(source, line));
            (source.rest(at).starts_with('#') && adjoins()).then_some(at)
        };
        let head = || {
            let at = comment_after(self.key.end + 1)?;
            // Above a value, only the like of a date is taken for a piece of it: a line may be commented out there.
            let is_date = source.rest(at + 1).starts_with(|c: char| c.is_ascii_digit());
            (is_date || (kept.is_empty() && is_tight(at) && source.line_of(at) == source.line_of(self.key.end)))
                .then_some(at)
        };
        let tail = || comment_after(value.end).filter(|at| is_tight(*at) || (code && has_open_quote(kept)));
        let at = if kept.is_empty() { head() } else { tail().or_else(|| head().filter(|_| code)) }?;
        let hint = format!("{}\nif it is a comment, put a space after the #", self.block_form(source));
        let rest_of_line = at..source.line_range(source.line_of(at)).end;
        Some(Diagnostic::new(Problem::Syntax, HASH).hint(hint).at(source.locate(rest_of_line)))
    }
}

pub(super) const BRACE: &str = "YAML reads a value that begins with { as a mapping";
pub(super) const COLON: &str = "YAML reads \": \" inside an unquoted value as the end of a key";
const HASH: &str = "YAML reads \" #\" as the start of a comment, and drops the rest of the line";

fn has_open_quote(code: &str) -> bool {
    let open = code.chars().fold(None, |open, c| match open {
        None if matches!(c, '\'' | '"') => Some(c),
        Some(quote) if quote == c => None,
        open => open,
    });
    open.is_some()
}
