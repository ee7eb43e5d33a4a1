//! Defines a string that remembers where it was written.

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

/// Holds a scalar as it was written, with its quotes or its block header.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    pub source: Arc<Source>,
    pub range: Range<usize>,
    pub style: ScalarStyle,
}

impl Text {
    /// Makes text that stands alone, such as a TCQL query.
    pub fn standalone(value: impl Into<String>) -> Self {
        Self { value: value.into().into(), origin: None }
    }

    pub(super) fn written(value: &str, origin: Origin) -> Self {
        Self { value: value.into(), origin: Some(origin) }
    }

    /// Returns another spelling, at the same place.
    pub(super) fn respelled(&self, value: &str) -> Self {
        Self { value: value.into(), origin: self.origin.clone() }
    }

    pub fn as_str(&self) -> &str {
        &self.value
    }

    /// Returns the value cut before each character that begins a line in its document.
    pub(super) fn written_lines(&self) -> Vec<&str> {
        let Some(origin) = &self.origin else { return vec![&self.value] };
        let written = origin.characters().filter(|(c, _)| is_mark(*c)).map(|(_, range)| range);
        let (mut starts, mut previous_end) = (vec![0], origin.range.start);
        for ((at, _), mark) in self.value.char_indices().filter(|(_, c)| is_mark(*c)).zip(written) {
            starts.extend(origin.source.slice(previous_end..mark.start).contains('\n').then_some(at));
            previous_end = mark.end;
        }
        starts.push(self.value.len());
        starts.windows(2).filter_map(|bounds| self.value.get(bounds[0]..bounds[1])).collect()
    }

    /// Returns where these bytes of the value stand in its document. An alias leads to its anchor, where the text is.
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

fn is_mark(c: char) -> bool {
    !matches!(c, ' ' | '\t' | '\n' | '\r')
}

impl Origin {
    /// Returns each character of the content, with the bytes that spell it.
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

/// Returns the length of the escape that `text` begins with, and a character that is white space if the escaped one is.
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
