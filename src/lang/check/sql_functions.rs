//! Finds and calls the SQL functions that the policy names.

use std::rc::Rc;

use super::checker::{Checker, Place, ScopedName};
use super::fault::{Checked, Fault, counted, fault, hinted, qualified};
use super::operand::Operand;
use crate::lang::catalog::{Catalog, QualifiedName, SqlFunction};
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::document::model::Document;
use crate::lang::ir::{Expr, Kind};
use crate::lang::names::{best, split_qualified};
use crate::lang::tcql::syntax::Span;

/// Returns every overload of the name, and none if there is no such function. A name without a schema is looked for in
/// the policy's schemas, and then in PostgreSQL's.
pub fn sql_functions(document: &Document, catalog: &dyn Catalog, name: &str) -> Vec<SqlFunction> {
    let (name, schemas) = (without_parentheses(name), document.searched_schemas());
    let searched = schemas.iter().map(String::as_str).chain(["pg_catalog"]);
    let spellings = [split_qualified(name), split_qualified(&name.to_ascii_lowercase())];
    let mut names = Vec::new();
    for path in &spellings[..if name.contains('"') { 1 } else { 2 }] {
        let qualify = |schema: &str, name: &String| QualifiedName { schema: schema.into(), name: name.clone() };
        match &path[..] {
            [name] => names.extend(searched.clone().map(|schema| qualify(schema, name))),
            [schema, name] => names.push(qualify(schema, name)),
            _ => {}
        }
    }
    names.iter().map(|name| catalog.functions(name)).find(|found| !found.is_empty()).into_iter().flatten().collect()
}

fn without_parentheses(name: &str) -> &str {
    name.trim_end().trim_end_matches("()")
}

impl Checker<'_> {
    /// Returns every overload of a function that has to exist.
    pub fn sql_functions(&self, name: &str) -> Result<Vec<SqlFunction>, Fault> {
        let found = sql_functions(self.document, self.catalog, name);
        if found.is_empty() {
            let message = format!("SQL function {} does not exist", without_parentheses(name));
            let hint = "Create it first, and write its name as schema.name, without arguments.";
            return Err(hinted(Problem::UnknownFunction, message, hint));
        }
        Ok(found)
    }

    /// Returns the overloads that an expression can call with so many arguments.
    pub fn overloads(&mut self, name: &Text, place: &Place, arity: usize) -> Checked<Vec<SqlFunction>> {
        let found = self.sql_functions(name.as_str()).and_then(|mut found| {
            let name = name.as_str();
            found.retain(|function| function.parameters.len() == arity);
            if found.is_empty() {
                return Err(fault(
                    Problem::UnknownFunction,
                    format!("SQL function {name} does not take {}", counted(arity, "argument")),
                ));
            }
            found.retain(|function| !function.returns_set);
            if found.is_empty() {
                return Err(hinted(
                    Problem::Type,
                    format!("SQL function {name} returns a set"),
                    "Call it in a SQL set, under sets.",
                ));
            }
            found.retain(|function| !function.volatile);
            if found.is_empty() {
                let hint = "If it changes nothing, declare it so: ALTER FUNCTION ... STABLE.";
                return Err(hinted(
                    Problem::Invalid,
                    format!("SQL function {name} is volatile, and must be STABLE or IMMUTABLE"),
                    hint,
                ));
            }
            Ok(found)
        });
        self.about(name, place, found)
    }

    pub fn call_external(
        &mut self,
        name: &Text,
        place: &Place,
        arguments: Vec<ScopedName>,
        span: &Span,
    ) -> Checked<Operand> {
        let arguments: Vec<Operand> = arguments.into_iter().filter_map(|(_, value)| value).collect();
        let (mut calls, mut refusal) = (Vec::new(), None);
        for function in self.overloads(name, place, arguments.len())? {
            match self.external_call(function, &arguments) {
                Ok(call) => calls.push(call),
                Err(fault) => refusal = refusal.or(Some(fault)),
            }
        }
        let call = match (<[Expr; 1]>::try_from(best(calls)), refusal) {
            (Ok([call]), _) => Ok(call.into()),
            (Err(none), Some(refusal)) if none.is_empty() => Err(refusal),
            _ => Err(fault(
                Problem::Ambiguous,
                format!("several SQL functions named {} fit these arguments", name.as_str()),
            )),
        };
        self.at(span, call)
    }

    /// Returns the call, and how many arguments it has to convert.
    fn external_call(&self, function: SqlFunction, given: &[Operand]) -> Result<(usize, Expr), Fault> {
        let (mut arguments, mut conversions) = (Vec::new(), 0);
        for ((value, ty), position) in given.iter().zip(&function.parameters).zip(1..) {
            let value = value.scalar_beside(ty)?;
            conversions += usize::from(value.ty != *ty);
            arguments.push(self.types.convert(value, ty).map_err(|mut fault| {
                fault.message = format!("argument {position} of {}: {}", qualified(&function.name), fault.message);
                fault
            })?);
        }
        let ty = function.result.clone();
        Ok((conversions, Expr::new(Kind::External { function: Rc::new(function), arguments }, ty)))
    }
}
