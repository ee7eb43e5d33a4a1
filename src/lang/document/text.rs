//! A string that remembers where it was written.

use std::ops::Range;

use crate::lang::diagnostic::Location;

#[derive(Clone, Debug)]
pub struct Text {
    value: String,
}

impl Text {
    /// Text that stands alone, such as a TCQL query.
    pub fn standalone(value: impl Into<String>) -> Self {
        Self { value: value.into() }
    }

    pub fn as_str(&self) -> &str {
        &self.value
    }

    /// Where these bytes of the value stand in its document.
    pub fn locate(&self, span: Range<usize>) -> Location {
        let before = self.value.get(..span.start).unwrap_or(&self.value);
        let line = before.matches('\n').count();
        let indent = before.rsplit('\n').next().unwrap_or_default().chars().count();
        Location {
            document: None,
            line: line + 1,
            column: indent + 1,
            excerpt: self.value.lines().nth(line).unwrap_or_default().to_owned(),
            indent,
            width: self.value.get(span).map_or(1, |text| text.lines().next().unwrap_or_default().chars().count()),
        }
    }

    pub fn location(&self) -> Location {
        self.locate(0..self.value.len())
    }
}
