//! Holds the text of one document, and finds places in it.

use std::fmt;
use std::ops::Range;

use crate::lang::diagnostic::Location;

/// An excerpt of a long line shows this many characters before the place, and this many from the place on.
const SHOWN_BEFORE: usize = 100;
const SHOWN_AFTER: usize = 80;

pub(super) struct Source {
    name: Option<String>,
    text: String,
    line_starts: Vec<usize>,
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name.as_deref().unwrap_or("document"))
    }
}

impl Source {
    pub fn new(text: String, name: Option<&str>) -> Self {
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { name: name.map(str::to_owned), text, line_starts }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn slice(&self, range: Range<usize>) -> &str {
        self.text.get(range).unwrap_or_default()
    }

    pub fn rest(&self, offset: usize) -> &str {
        self.text.get(offset..).unwrap_or_default()
    }

    /// Returns the line, counted from 0, that a byte is on.
    pub fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= offset).saturating_sub(1)
    }

    /// Returns the bytes of a line, without its break. Lines past the end are empty.
    pub fn line_range(&self, line: usize) -> Range<usize> {
        let start = self.line_starts.get(line).copied().unwrap_or(self.text.len());
        start..self.line_starts.get(line + 1).map_or(self.text.len(), |next| next - 1)
    }

    pub fn line(&self, line: usize) -> &str {
        self.slice(self.line_range(line))
    }

    pub fn locate(&self, span: Range<usize>) -> Location {
        let start = self.text.floor_char_boundary(span.start);
        let line = self.line_of(start);
        let bounds = self.line_range(line);
        let (before, after) = (self.slice(bounds.start..start), self.slice(start..bounds.end));
        let column = before.chars().count();
        let hidden = column.saturating_sub(SHOWN_BEFORE);
        let mut excerpt = String::from(if hidden > 0 { "..." } else { "" });
        let shown_from = before.char_indices().rev().nth(SHOWN_BEFORE - 1).map_or(0, |(at, _)| at);
        excerpt.extend(before.get(shown_from..).unwrap_or_default().chars().map(visible));
        let indent = excerpt.chars().count();
        excerpt.extend(after.chars().take(SHOWN_AFTER).map(visible));
        if after.chars().nth(SHOWN_AFTER).is_some() {
            excerpt.push_str("...");
        }
        let length = span.end.saturating_sub(start);
        let width = after.char_indices().take(SHOWN_AFTER).take_while(|(at, _)| *at < length).count().max(1);
        Location { document: self.name.clone(), line: line + 1, column: column + 1, excerpt, indent, width }
    }
}

/// Gives each character one column, so that a caret lines up, and replaces what a message cannot carry.
fn visible(c: char) -> char {
    match c {
        '\t' | '\r' => ' ',
        c if c.is_control() => '?',
        c => c,
    }
}
