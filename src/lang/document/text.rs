//! A string that remembers where it was written.

use std::ops::Range;
use std::sync::Arc;

use saphyr_parser::ScalarStyle;

use super::json;
use super::source::Source;
use crate::lang::diagnostic::Location;

#[derive(Clone, Debug)]
pub struct Text {
    value: Arc<str>,
    origin: Option<Origin>,
}

/// A scalar as it was written, with its quotes or its block header.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    pub source: Arc<Source>,
    pub range: Range<usize>,
    pub style: ScalarStyle,
}

impl Text {
    /// Text that stands alone, such as a TCQL query.
    pub fn standalone(value: impl Into<String>) -> Self {
        Self { value: value.into().into(), origin: None }
    }

    pub(super) fn written(value: &str, origin: Origin) -> Self {
        Self { value: value.into(), origin: Some(origin) }
    }

    /// Another spelling, at the same place.
    pub(super) fn respelled(&self, value: &str) -> Self {
        Self { value: value.into(), origin: self.origin.clone() }
    }

    pub fn as_str(&self) -> &str {
        &self.value
    }

    /// With the line breaks put back that YAML folded away after a comment, which would take in the next lines.
    pub(super) fn with_comments_ended(&self) -> Self {
        let Some(origin) = self.origin.as_ref().filter(|_| may_hold_comment(&self.value)) else { return self.clone() };
        let mut marks = origin.characters().filter(|(c, _)| is_mark(*c)).map(|(_, range)| range);
        let (mut text, mut line_start, mut previous_end) = (String::new(), 0, origin.range.start);
        for c in self.value.chars() {
            if let Some(mark) = is_mark(c).then(|| marks.next()).flatten() {
                if origin.source.slice(previous_end..mark.start).contains('\n') {
                    let line = text.get(line_start..).unwrap_or_default();
                    if line.ends_with(' ') && line.rsplit('\n').next().is_some_and(may_hold_comment) {
                        text.pop();
                        text.push('\n');
                    }
                    line_start = text.len();
                }
                previous_end = mark.end;
            }
            text.push(c);
        }
        self.respelled(&text)
    }

    /// Where these bytes of the value stand in its document. An alias leads to its anchor, where the text is.
    pub fn locate(&self, span: Range<usize>) -> Location {
        let Some(origin) = &self.origin else { return Source::new(self.value.to_string(), None).locate(span) };
        // Folding and indentation only ever touch white space, so the other characters pair up one to one.
        let marks_before =
            |end| self.value.char_indices().take_while(move |(at, _)| *at < end).filter(|(_, c)| is_mark(*c));
        let (skipped, through) = (marks_before(span.start).count(), marks_before(span.end).count());
        let mut marks = origin.characters().filter(|(c, _)| is_mark(*c)).map(|(_, range)| range);
        let previous = marks.by_ref().take(skipped).last();
        let on_mark = self.value.get(span.start..).and_then(|rest| rest.chars().next()).is_some_and(is_mark);
        let range = match previous {
            Some(previous) if !on_mark && through <= skipped => previous.end..previous.end,
            _ => marks
                .take(through.saturating_sub(skipped).max(1))
                .reduce(|first, last| first.start..last.end)
                .unwrap_or_else(|| origin.range.clone()),
        };
        origin.source.locate(range)
    }

    pub fn location(&self) -> Location {
        self.locate(0..self.value.len())
    }
}

/// Whether TCQL or SQL has what begins a comment that runs to the end of its line.
pub(super) fn may_hold_comment(code: &str) -> bool {
    code.contains("--") || code.contains("//")
}

fn is_mark(c: char) -> bool {
    !matches!(c, ' ' | '\t' | '\n' | '\r')
}

impl Origin {
    /// Each character of the content, with the bytes that spell it.
    fn characters(&self) -> impl Iterator<Item = (char, Range<usize>)> {
        let written = self.source.slice(self.range.clone());
        let opening = match self.style {
            ScalarStyle::Plain => 0,
            ScalarStyle::SingleQuoted | ScalarStyle::DoubleQuoted => 1,
            ScalarStyle::Literal | ScalarStyle::Folded => written.find('\n').unwrap_or(written.len()),
        };
        let mut at = self.range.start + opening;
        std::iter::from_fn(move || {
            let rest = self.source.slice(at..self.range.end);
            let (c, length) = match (self.style, rest.chars().next()?) {
                (ScalarStyle::SingleQuoted, '\'') => rest.starts_with("''").then_some(('\'', 2))?,
                (ScalarStyle::DoubleQuoted, '"') => return None,
                (ScalarStyle::DoubleQuoted, '\\') => escape(rest)?,
                (_, c) => (c, c.len_utf8()),
            };
            at += length;
            Some((c, at - length..at))
        })
    }
}

/// The length of the escape that `text` begins with, and a character that is white space if the escaped one is.
fn escape(text: &str) -> Option<(char, usize)> {
    let code = |digits: usize| {
        let c = u32::from_str_radix(text.get(2..2 + digits)?, 16).ok().and_then(char::from_u32)?;
        Some((c, 2 + digits))
    };
    match text.chars().nth(1)? {
        'x' => code(2),
        'u' => json::surrogate_pair(text).map(|c| (c, json::SURROGATE_PAIR_BYTES)).or_else(|| code(4)),
        'U' => code(8),
        'n' | 'r' | 't' => Some((' ', 2)),
        c => Some((c, 1 + c.len_utf8())),
    }
}
