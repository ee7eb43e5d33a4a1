//! Calls: of the policy's own functions, which come first, and of the built-in ones.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::rc::Rc;

use super::builtin::{self, not_a_row};
use super::checker::{Binding, Checked, Checker, Place, Reported};
use super::entities::Target;
use super::value::{RowValue, Value, expect_same_entity};
use super::wording::{ambiguous, counted, fault, unknown};
use super::{Fault, operators};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::document::model::{Document, Function};
use crate::lang::ir::{Expr, Input, Kind};
use crate::lang::names::{Index, fold};
use crate::lang::tcql::syntax::{Name, Node, Signature, Span};
use crate::lang::tcql::{Mistake, parse_signature};

/// The built-in functions that need more than their arguments' values.
const SPECIAL: [(&str, usize, Callee); 3] =
    [("Iif", 3, Callee::Iif), ("HasPermission", 2, Callee::HasPermission), ("DisplayValue", 1, Callee::DisplayValue)];
/// The members that `:DisplayValue` tries, in order.
const DISPLAY_MEMBERS: [&str; 6] = ["DisplayValue", "Name", "Title", "Username", "Code", "Description"];

#[derive(Clone, Copy)]
enum Callee {
    Own(usize),
    Builtin(usize),
    Iif,
    HasPermission,
    DisplayValue,
}

pub struct Functions {
    names: Vec<String>,
    index: Index,
    /// `None` for one that does not parse.
    signatures: Vec<Option<Rc<Signature>>>,
    builtin: Index,
}

impl Functions {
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

    fn find(&self, name: &str, arguments: usize) -> Result<Callee, Fault> {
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

impl Checker<'_> {
    pub fn call(&mut self, name: &Name, nodes: &[Node], span: &Span) -> Checked<Value> {
        // The arguments of a function that is not supported may be in any form.
        let callee = self.at(&name.span, self.functions.find(&name.text, nodes.len()))?;
        let mark = self.parts.len();
        let arguments = self.values(nodes)?;
        if !matches!(callee, Callee::Iif) {
            self.parts.truncate(mark);
        }
        match callee {
            Callee::Own(function) => self.call_own(function, arguments, span),
            Callee::Builtin(at) => self.at(span, builtin::FUNCTIONS[at].2(&self.types, &arguments).map(Value::from)),
            Callee::Iif => self.iif(&arguments, &nodes[0].span, span),
            Callee::HasPermission => self.has_permission(&arguments[0], &arguments[1], span),
            Callee::DisplayValue => self.display_value(&arguments[0], span),
        }
    }

    fn iif(&mut self, arguments: &[Value], condition_span: &Span, span: &Span) -> Checked<Value> {
        let condition = self.at(condition_span, operators::condition(&arguments[0]))?;
        let chosen = self.at(span, self.types.choose(&condition, &arguments[1], &arguments[2]))?;
        if let Value::Row(_) = chosen {
            self.admit(&chosen.is_null().traits)?;
        }
        Ok(chosen)
    }

    fn display_value(&mut self, row: &Value, span: &Span) -> Checked<Value> {
        let Value::Row(row) = row else { return Err(self.report(span, not_a_row())) };
        let value = match DISPLAY_MEMBERS.iter().find(|name| self.entities.member(&row.target(), name).is_ok()) {
            Some(name) => self.member(row, &Name { text: (*name).into(), span: span.clone() })?,
            None => Value::Row(row.clone()),
        };
        self.at(span, self.types.display(&value).map(Value::from))
    }

    fn call_own(&mut self, function: usize, arguments: Vec<Value>, span: &Span) -> Checked<Value> {
        let names = self.bind_arguments(function, arguments, span)?;
        match &self.document.functions[function].value {
            Function::Tcql(body) => self.expand(body, self.function_place(function), span, names),
            Function::Sql(name) => self.call_external(name, &self.function_place(function), names, span),
        }
    }

    fn function_place(&self, function: usize) -> Place {
        Place { is_function: true, ..Place::new(&format!("function {}", self.functions.names[function])) }
    }

    /// A function's body sees its parameters, and the `Current` of its caller.
    fn bind_arguments(&mut self, function: usize, arguments: Vec<Value>, span: &Span) -> Checked<Vec<Binding>> {
        let parameters = self.parameters_of(function)?;
        let mut names: Vec<Binding> = Vec::new();
        if let Function::Tcql(_) = self.document.functions[function].value {
            names.extend(self.lookup("Current").map(|current| ("Current".into(), current.clone())));
        }
        for ((name, entity), argument) in parameters.into_iter().zip(arguments) {
            let value = match entity {
                Some(target) => Value::Row(self.at(span, self.as_row_of(&target, &argument))?),
                None => argument,
            };
            names.push((name, Some(value)));
        }
        Ok(names)
    }

    fn parameters_of(&mut self, function: usize) -> Checked<Vec<(String, Option<Target>)>> {
        let (text, place) = (&self.document.functions[function].name, self.function_place(function));
        let signature = self.functions.signatures[function].clone().ok_or(Reported)?;
        self.each(&signature.parameters, |checker, (name, entity)| {
            let (Some(first), Some(last)) = (entity.first(), entity.last()) else {
                return Ok((name.text.clone(), None));
            };
            let path: Vec<String> = entity.iter().map(|part| part.text.clone()).collect();
            let target = checker.entities.at_path(&path);
            let target = target
                .map_err(|fault| checker.report_in(text, first.span.start..last.span.end, &place.context, fault))?;
            checker.uses.entity(&place.owner, &path.join("."), &target.table);
            Ok((name.text.clone(), Some(target)))
        })
    }

    /// A row of that entity, given as one or by its key.
    fn as_row_of(&self, target: &Target, argument: &Value) -> Result<Rc<RowValue>, Fault> {
        if let Value::Row(row) = argument {
            if *row.row.table() == target.table {
                return Ok(Rc::new(RowValue { entity: target.entity, written_column: None, ..RowValue::clone(row) }));
            }
            expect_same_entity(&row.target(), target)?;
        }
        let columns = self.entities.key(target)?;
        let values = match (argument, &columns[..]) {
            (Value::Null, [_, ..]) => columns.iter().map(|_| Expr::null(Type::Text)).collect(),
            (_, [_]) => vec![argument.scalar(&Type::Text)?],
            _ => return Err(fault(Problem::Type, format!("expected a row of {}", self.entities.title(target)))),
        };
        if values[0].holds_aggregate() {
            return Err(fault(Problem::Invalid, "an aggregate cannot stand for a row"));
        }
        let is_users =
            |users: &Text| self.entities.named(users.as_str()).is_ok_and(|users| users.table == target.table);
        let is_the_user =
            values[0].kind == Kind::Input(Input::UserKey(0)) && self.document.users.as_ref().is_some_and(is_users);
        self.row(self.keyed(target, &columns, values)?, target, is_the_user)
    }

    /// Finds what is wrong with a function however it is called, so that one that is never called is checked too.
    pub fn check_function(&mut self, function: usize) -> Checked<()> {
        let (definition, place) = (&self.document.functions[function], self.function_place(function));
        let signature = parse_signature(definition.name.as_str()).map_err(|Mistake { mut diagnostic, span }| {
            diagnostic.hint = Some("A function is declared as Name(), Name(A, B) or Name(U In UserDetail).".into());
            self.report_in(&definition.name, span, &place.context, diagnostic)
        })?;
        let mut seen = HashSet::new();
        if let Some((name, _)) = signature.parameters.iter().find(|(name, _)| !seen.insert(fold(&name.text))) {
            let repeated = fault(Problem::Invalid, format!("there are two parameters named {}", name.text));
            return Err(self.report_in(&definition.name, name.span.clone(), &place.context, repeated));
        }
        let mut names: Vec<Binding> = vec![("Current".into(), None)];
        for (name, entity) in self.parameters_of(function)? {
            let variable = self.new_variable();
            names.push((name, entity.and_then(|target| self.bound(variable, &target).ok()).map(Value::Row)));
        }
        match &definition.value {
            Function::Tcql(body) => self.expand(body, place, &(0..0), names).map(drop),
            Function::Sql(name) => self.overloads(name, &place, signature.parameters.len()).map(drop),
        }
    }
}
