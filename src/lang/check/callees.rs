//! Finds the function that a call names. The policy's own functions come before the built-in ones.

use std::ops::RangeInclusive;
use std::rc::Rc;

use super::builtin;
use super::fault::{Fault, ambiguous, counted, fault, unknown};
use crate::lang::diagnostic::Problem;
use crate::lang::document::model::Document;
use crate::lang::names::Index;
use crate::lang::tcql::parse_signature;
use crate::lang::tcql::syntax::Signature;

/// Lists the built-in functions that need more than their arguments' values.
const SPECIAL: [(&str, usize, Callee); 3] =
    [("Iif", 3, Callee::Iif), ("HasPermission", 2, Callee::HasPermission), ("DisplayValue", 1, Callee::DisplayValue)];

#[derive(Clone, Copy)]
pub enum Callee {
    Own(usize),
    Builtin(usize),
    Iif,
    HasPermission,
    DisplayValue,
}

pub struct Callees {
    pub names: Vec<String>,
    index: Index,
    /// Holds `None` for a signature that does not parse.
    pub signatures: Vec<Option<Rc<Signature>>>,
    builtin: Index,
}

impl Callees {
    pub fn new(document: &Document) -> Self {
        let written = || document.functions.iter().map(|function| function.name.as_str());
        let signatures: Vec<_> = written().map(|text| parse_signature(text).ok().map(Rc::new)).collect();
        let name = |(text, signature): (&str, &Option<Rc<Signature>>)| match signature {
            Some(signature) => signature.name.clone(),
            None => text.split('(').next().unwrap_or(text).trim().to_owned(),
        };
        let names: Vec<String> = written().zip(&signatures).map(name).collect();
        Self {
            index: Index::new(names.iter().map(String::as_str)),
            names,
            signatures,
            builtin: Index::new(builtin_names()),
        }
    }

    pub fn find(&self, name: &str, arguments: usize) -> Result<Callee, Fault> {
        let arity = |at: usize| self.signatures[at].as_ref().map_or(arguments, |signature| signature.parameters.len());
        let (takes, callee) = match &self.index.find(name)[..] {
            [only] => (arity(*only)..=arity(*only), Callee::Own(*only)),
            [] => self.find_builtin(name)?,
            several => {
                let names = several.iter().map(|at| format!(":{}", self.names[*at]));
                return Err(ambiguous("function", name, names, "Write the name exactly as it is defined."));
            }
        };
        if takes.contains(&arguments) {
            return Ok(callee);
        }
        let least = if takes.start() == takes.end() { String::new() } else { format!("{} or ", takes.start()) };
        Err(fault(
            Problem::UnknownFunction,
            format!(":{name} takes {least}{}, not {arguments}", counted(*takes.end(), "argument")),
        ))
    }

    fn find_builtin(&self, name: &str) -> Result<(RangeInclusive<usize>, Callee), Fault> {
        let Some(at) = self.builtin.find(name).pop() else {
            return Err(builtin::absent(name).unwrap_or_else(|| {
                let candidates = self.names.iter().map(String::as_str).chain(builtin_names());
                unknown(
                    Problem::UnknownFunction,
                    format!("unknown function :{name}"),
                    name,
                    candidates,
                    "Define it under functions.",
                )
            }));
        };
        Ok(match at.checked_sub(SPECIAL.len()) {
            Some(at) => (builtin::FUNCTIONS[at].1.clone(), Callee::Builtin(at)),
            None => (SPECIAL[at].1..=SPECIAL[at].1, SPECIAL[at].2),
        })
    }
}

fn builtin_names<'a>() -> impl Iterator<Item = &'a str> {
    SPECIAL.iter().map(|(name, ..)| *name).chain(builtin::FUNCTIONS.iter().map(|(name, ..)| *name))
}
