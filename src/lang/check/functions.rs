//! Checks calls of the policy's own functions and of the built-in ones.

use std::collections::HashSet;
use std::rc::Rc;

use super::builtin::{self, not_a_row};
use super::callees::Callee;
use super::checker::{Checker, NOWHERE, Place, ScopedName, only_current};
use super::entities::EntityTable;
use super::fault::{Checked, Fault, Reported, fault};
use super::operand::{Operand, RowOperand, expect_same_entity};
use super::operators;
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::document::model::FunctionDefinition;
use crate::lang::ir::{Expr, Input, Kind};
use crate::lang::names::fold;
use crate::lang::tcql::syntax::{Name, Span, SyntaxNode};
use crate::lang::tcql::{SyntaxMistake, parse_signature};

/// Lists the members that `:DisplayValue` tries, in order.
const DISPLAY_MEMBERS: [&str; 6] = ["DisplayValue", "Name", "Title", "Username", "Code", "Description"];

impl Checker<'_> {
    pub fn call(&mut self, name: &Name, nodes: &[SyntaxNode], span: &Span) -> Checked<Operand> {
        // The arguments of a function that is not supported may be in any form.
        let callee = self.at(&name.span, self.functions.find(&name.text, nodes.len()))?;
        let mark = self.parts.len();
        let arguments = self.values(nodes)?;
        if !matches!(callee, Callee::Iif) {
            self.parts.truncate(mark);
        }
        match callee {
            Callee::Own(function) => self.call_own(function, arguments, span),
            Callee::Builtin(at) => self.at(span, builtin::FUNCTIONS[at].2(&self.types, &arguments).map(Operand::from)),
            Callee::Iif => self.iif(&arguments, &nodes[0].span, span),
            Callee::HasPermission => self.has_permission(&arguments[0], &arguments[1], span),
            Callee::DisplayValue => self.display_value(&arguments[0], span),
        }
    }

    fn iif(&mut self, arguments: &[Operand], condition_span: &Span, span: &Span) -> Checked<Operand> {
        let condition = self.at(condition_span, operators::condition(&arguments[0]))?;
        let chosen = self.at(span, self.types.choose(&condition, &arguments[1], &arguments[2]))?;
        if let Operand::Row(_) = chosen {
            self.check_size(&chosen.is_null().footprint)?;
        }
        Ok(chosen)
    }

    fn display_value(&mut self, row: &Operand, span: &Span) -> Checked<Operand> {
        let Operand::Row(row) = row else { return Err(self.report(span, not_a_row())) };
        let value = match DISPLAY_MEMBERS.iter().find(|name| self.entities.member(&row.target(), name).is_ok()) {
            Some(name) => self.member(row, &Name { text: (*name).into(), span: span.clone() })?,
            None => Operand::Row(row.clone()),
        };
        self.at(span, self.types.display(&value).map(Operand::from))
    }

    fn call_own(&mut self, function: usize, arguments: Vec<Operand>, span: &Span) -> Checked<Operand> {
        let names = self.bind_arguments(function, arguments, span)?;
        match &self.document.functions[function].value {
            FunctionDefinition::Tcql(body) => self.expand(body, self.function_place(function), span, names),
            FunctionDefinition::Sql(name) => self.call_external(name, &self.function_place(function), names, span),
        }
    }

    fn function_place(&self, function: usize) -> Place {
        Place { is_function: true, ..Place::new(&format!("function {}", self.functions.names[function])) }
    }

    /// A function's body sees its parameters, and the `Current` of its caller.
    fn bind_arguments(&mut self, function: usize, arguments: Vec<Operand>, span: &Span) -> Checked<Vec<ScopedName>> {
        let parameters = self.parameters_of(function)?;
        let mut names: Vec<ScopedName> = Vec::new();
        if let FunctionDefinition::Tcql(_) = self.document.functions[function].value {
            names.extend(self.lookup("Current").map(|current| ("Current".into(), current.clone())));
        }
        for ((name, entity), argument) in parameters.into_iter().zip(arguments) {
            let value = match entity {
                Some(target) => Operand::Row(self.at(span, self.as_row_of(&target, &argument))?),
                None => argument,
            };
            names.push((name, Some(value)));
        }
        Ok(names)
    }

    fn parameters_of(&mut self, function: usize) -> Checked<Vec<(String, Option<EntityTable>)>> {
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

    /// Takes an argument as a row of that entity, whether it is given as a row or by its key.
    fn as_row_of(&self, target: &EntityTable, argument: &Operand) -> Result<Rc<RowOperand>, Fault> {
        if let Operand::Row(row) = argument {
            if *row.row.table() == target.table {
                return Ok(row.as_entity(target.entity));
            }
            expect_same_entity(&row.target(), target)?;
        }
        let columns = self.entities.key(target)?;
        let values = match (argument, &columns[..]) {
            (Operand::Null, [_, ..]) => columns.iter().map(|_| Expr::null(Type::Text)).collect(),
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
        let signature =
            parse_signature(definition.name.as_str()).map_err(|SyntaxMistake { mut diagnostic, span }| {
                diagnostic.hint = Some("A function is declared as Name(), Name(A, B) or Name(U In UserDetail).".into());
                self.report_in(&definition.name, span, &place.context, diagnostic)
            })?;
        let mut seen = HashSet::new();
        if let Some((name, _)) = signature.parameters.iter().find(|(name, _)| !seen.insert(fold(&name.text))) {
            let repeated = fault(Problem::Invalid, format!("there are two parameters named {}", name.text));
            return Err(self.report_in(&definition.name, name.span.clone(), &place.context, repeated));
        }
        let mut names = only_current(None);
        for (name, entity) in self.parameters_of(function)? {
            let variable = self.new_variable();
            names.push((name, entity.and_then(|target| self.bound(variable, &target).ok()).map(Operand::Row)));
        }
        match &definition.value {
            FunctionDefinition::Tcql(body) => self.expand(body, place, NOWHERE, names).map(drop),
            FunctionDefinition::Sql(name) => self.overloads(name, &place, signature.parameters.len()).map(drop),
        }
    }
}
