//! Defines how the checker fails, and words the messages that several of its parts share.

use crate::lang::catalog::{QualifiedName, Type};
use crate::lang::diagnostic::{Diagnostic, Problem, closest};

/// Holds a mistake that has no place yet. It is boxed to keep the frames of the recursive functions small.
pub type Fault = Box<Diagnostic>;

/// Marks a failure that is already among the diagnostics, or that needs none.
#[derive(Clone, Copy, Debug)]
pub struct Reported;

pub type Checked<T> = Result<T, Reported>;

pub fn fault(problem: Problem, message: impl Into<String>) -> Fault {
    Box::new(Diagnostic::new(problem, message))
}

pub fn hinted(problem: Problem, message: impl Into<String>, hint: impl Into<String>) -> Fault {
    Box::new(Diagnostic::new(problem, message).hint(hint))
}

/// Suggests the closest candidate, or else gives the other hint.
pub fn unknown<'a>(
    problem: Problem,
    message: String,
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
    otherwise: &str,
) -> Fault {
    let suggestion = closest(name, candidates).map(|candidate| format!("Did you mean \"{candidate}\"?"));
    hinted(problem, message, suggestion.unwrap_or_else(|| otherwise.to_owned()))
}

pub fn ambiguous(what: &str, name: &str, matches: impl IntoIterator<Item = String>, hint: &str) -> Fault {
    let matches = matches.into_iter().collect::<Vec<_>>().join(" and ");
    hinted(Problem::Ambiguous, format!("{what} \"{name}\" is ambiguous: it matches {matches}"), hint)
}

pub fn expected(what: &str, found: &Type) -> Fault {
    fault(Problem::Type, format!("expected {what}, found {}", type_name(found)))
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn qualified(name: &QualifiedName) -> String {
    format!("{}.{}", name.schema, name.name)
}

pub fn type_name(ty: &Type) -> String {
    match ty {
        Type::Boolean => "a boolean".into(),
        Type::SmallInt | Type::Integer | Type::BigInt => "an integer".into(),
        Type::Decimal | Type::Float => "a number".into(),
        Type::Text => "text".into(),
        Type::Uuid => "a uuid".into(),
        Type::Date => "a date".into(),
        Type::Time => "a time of day".into(),
        Type::Timestamp | Type::Instant => "a date and time".into(),
        Type::Enum(definition) => format!("the enum {}", definition.name.name),
        Type::Other(definition) => format!("the type {}", definition.name.name),
    }
}
