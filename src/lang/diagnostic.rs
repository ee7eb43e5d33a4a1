//! Describes mistakes in a policy or query as data. The server turns them into one error.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    Syntax,
    Encoding,
    /// The document has a key or value that it may not have.
    Invalid,
    UnknownEntity,
    UnknownMember,
    UnknownFunction,
    /// Some other name is unknown, such as that of a set, an alias or a parameter.
    UnknownName,
    Ambiguous,
    Type,
    Cycle,
    TooLarge,
    TooComplex,
    Unsupported,
    Privilege,
    /// The compiler has failed, through no fault of its input.
    Internal,
}

impl Problem {
    pub fn sqlstate(self) -> &'static str {
        match self {
            Self::Syntax => "42601",
            Self::Encoding => "22021",
            Self::Invalid => "22023",
            Self::UnknownEntity => "42P01",
            Self::UnknownMember => "42703",
            Self::UnknownFunction => "42883",
            Self::UnknownName => "42704",
            Self::Ambiguous => "42702",
            Self::Type => "42804",
            Self::Cycle => "42P19",
            Self::TooLarge => "54000",
            Self::TooComplex => "54001",
            Self::Unsupported => "0A000",
            Self::Privilege => "42501",
            Self::Internal => "XX000",
        }
    }
}

/// Describes a place in the text that the user wrote. Numbers count from 1, columns in characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    /// Names the document, when there are several: "document 2", "the current policy".
    pub document: Option<String>,
    pub line: usize,
    pub column: usize,
    /// Holds the line, cut to the surroundings of the place when it is long.
    pub excerpt: String,
    /// Counts the characters of `excerpt` before the place.
    pub indent: usize,
    pub width: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub problem: Problem,
    /// Names the cause in one lower-case line.
    pub message: String,
    pub hint: Option<String>,
    /// Names the part of the policy: "entity Timesheet, permission WriteOwn".
    pub context: Option<String>,
    pub location: Option<Box<Location>>,
}

pub type Diagnostics = Vec<Diagnostic>;

/// Points at something that a document may say, but that probably does not do what its author meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// Names the kind of warning in the result of `lint`.
    pub code: &'static str,
    pub diagnostic: Diagnostic,
}

impl Diagnostic {
    pub fn new(problem: Problem, message: impl Into<String>) -> Self {
        Self { problem, message: message.into(), hint: None, context: None, location: None }
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    pub fn context(mut self, context: impl Into<String>) -> Self {
        self.context = Some(context.into());
        self
    }

    pub fn at(mut self, location: Location) -> Self {
        self.location = Some(Box::new(location));
        self
    }

    /// Says where the mistake is and what it is, on one line.
    pub fn headline(&self) -> String {
        let mut place: Vec<String> = self.context.iter().cloned().collect();
        if let Some(location) = &self.location {
            let of = location.document.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
            place.push(format!("line {}{of}", location.line));
        }
        if place.is_empty() { self.message.clone() } else { format!("{}: {}", place.join(", "), self.message) }
    }

    /// Returns the line with a caret under the place.
    pub fn excerpt(&self) -> Option<String> {
        let Location { excerpt, indent, width, .. } = self.location.as_deref()?;
        Some(format!("  {excerpt}\n  {}{}", " ".repeat(*indent), "^".repeat((*width).max(1))))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline())?;
        if let Some(excerpt) = self.excerpt() {
            write!(f, "\n{excerpt}")?;
        }
        if let Some(hint) = &self.hint {
            write!(f, "\n  {}", hint.replace('\n', "\n  "))?;
        }
        Ok(())
    }
}

/// Returns the candidate that `name` is most likely a misspelling of.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 128;
    let plain = |text: &str| -> String {
        text.chars().filter(|c| *c != '_').flat_map(char::to_lowercase).take(LONGEST_COMPARED).collect()
    };
    let name = plain(name);
    let tolerated = name.chars().count().div_ceil(3).max(1);
    candidates
        .into_iter()
        .map(|candidate| (strsim::osa_distance(&name, &plain(candidate)), candidate))
        .filter(|(distance, _)| *distance <= tolerated)
        .min()
        .map(|(_, candidate)| candidate)
}
