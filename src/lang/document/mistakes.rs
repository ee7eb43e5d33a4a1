//! Gathers a document's mistakes and warnings, each with the part of the policy that it is in.

use super::part::Part;
use super::text::Text;
use crate::lang::diagnostic::{Diagnostic, Diagnostics, Problem, Warning};

const MOST: usize = 100;

#[derive(Default)]
pub(super) struct Mistakes {
    found: Diagnostics,
    warnings: Vec<Warning>,
    /// Lists the keys that lead to where the reader is, each with the part that it stands in.
    path: Vec<(Part, Text)>,
}

impl Mistakes {
    pub fn enter(&mut self, part: Part, key: &Text) {
        self.path.push((part, key.clone()));
    }

    pub fn leave(&mut self) {
        self.path.pop();
    }

    /// Takes a closure because finding a place or a suggestion is only affordable for the first few mistakes.
    pub fn add(&mut self, mistake: impl FnOnce() -> Diagnostic) {
        if !self.is_full() {
            self.found.push(self.in_context(mistake()));
        }
    }

    /// Notes something that does not keep the document from being applied.
    pub fn warn(&mut self, code: &'static str, warning: impl FnOnce() -> Diagnostic) {
        if self.warnings.len() < MOST {
            self.warnings.push(Warning { code, diagnostic: self.in_context(warning()) });
        }
    }

    pub fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.warnings)
    }

    fn in_context(&self, diagnostic: Diagnostic) -> Diagnostic {
        let named =
            |(part, key): &(Part, Text)| Some(format!("{} {}", part.named()?.0, short(part.name(key.as_str()))));
        let context: Vec<String> = self.path.iter().filter_map(named).collect();
        if context.is_empty() { diagnostic } else { diagnostic.context(context.join(", ")) }
    }

    pub fn is_full(&self) -> bool {
        self.found.len() >= MOST
    }

    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    pub fn into_list(mut self) -> Diagnostics {
        self.found.sort_by_cached_key(|mistake| mistake.location.as_ref().map(|at| (at.document.clone(), at.line)));
        self.found.dedup_by(|a, b| a.message == b.message && a.location == b.location);
        self.found
    }

    pub fn or<T>(self, value: T) -> Result<T, Diagnostics> {
        if self.is_empty() { Ok(value) } else { Err(self.into_list()) }
    }
}

pub(super) fn invalid(at: &Text, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(Problem::Invalid, message).at(at.location())
}

/// Makes the user's text fit for a one-line message.
pub(super) fn short(text: &str) -> String {
    const LONGEST: usize = 80;
    let mut shown: String = text.chars().take(LONGEST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(LONGEST).is_some() {
        shown.push_str("...");
    }
    shown
}

pub(super) fn quoted(text: &Text) -> String {
    format!("\"{}\"", short(text.as_str()))
}
