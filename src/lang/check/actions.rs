//! Checks actions, and finds the SQL functions that do their work.

use std::collections::HashSet;
use std::rc::Rc;

use super::checker::{Checker, NOWHERE, Place, only_current};
use super::fault::{Checked, Fault, fault, hinted, qualified};
use super::operand::RowOperand;
use crate::lang::catalog::{SqlFunction, Type};
use crate::lang::diagnostic::Problem;
use crate::lang::document::model::{self, Access, Named};
use crate::lang::ir::{Action, Condition, Expr, Kind, Permission, Stage, decision};
use crate::lang::names::{EXECUTE, best, fold};
use crate::lang::quote::type_name;
use crate::lang::tcql::syntax::Span;

impl<'a> Checker<'a> {
    /// `entity` is the name and row of the entity that they belong to.
    pub fn actions(
        &mut self,
        actions: &'a [Named<model::ActionDefinition>],
        entity: Option<(&str, &Rc<RowOperand>)>,
    ) -> Checked<Vec<Action>> {
        let mut names = HashSet::new();
        self.each(actions, |checker, Named { name, value }| {
            let place = match entity {
                Some((entity, _)) => Place::within(entity, "action", name.as_str()),
                None => Place::new(&format!("action {}", name.as_str())),
            };
            let row = entity.map(|(_, row)| row);
            let named = checker.about(name, &place, check_name(name.as_str(), &mut names));
            let when = checker.condition(
                &value.when,
                place.clone(),
                NOWHERE,
                row.map_or_else(Vec::new, |row| only_current(Some(row))),
            );
            let function = value
                .function
                .as_ref()
                .map(|text| checker.about(text, &place, checker.action_function(text.as_str(), row)));
            named?;
            Ok(Action {
                name: name.as_str().to_owned(),
                when: when?,
                function: function.transpose()?,
                message: value.message.clone(),
                description: value.description.clone(),
            })
        })
    }

    /// Checks an entity's actions, each of which also needs the access `execute`. If it has permissions for that but no
    /// action, it gets one of that name, so that they can be asked about.
    pub fn entity_actions(
        &mut self,
        entity: &'a Named<model::EntityDefinition>,
        row: &Rc<RowOperand>,
    ) -> Checked<Vec<Action>> {
        let mut actions = self.actions(&entity.value.actions, Some((entity.name.as_str(), row)))?;
        let Some(execution) = self.execution(entity, row, NOWHERE)? else { return Ok(actions) };
        for Action { when, .. } in &mut actions {
            let source = format!("({}) And {}", when.source, execution.source);
            let expr = Expr::condition(Kind::And(vec![when.expr.clone(), execution.expr.clone()]));
            *when = Condition { source, expr, parts: vec![when.clone(), execution.clone()] };
            self.charge_policy(execution.expr.footprint.size)?;
        }
        if actions.is_empty() {
            let name = EXECUTE.to_owned();
            actions.push(Action { name, when: execution, function: None, message: None, description: None });
        }
        Ok(actions)
    }

    /// Returns what the entity's permissions for `execute` require, if it has any. They combine as a property's do.
    pub fn execution(
        &mut self,
        entity: &'a Named<model::EntityDefinition>,
        row: &Rc<RowOperand>,
        call: &Span,
    ) -> Checked<Option<Condition>> {
        let relevant = entity.value.permissions.iter().filter(|permission| permission.value.executes);
        let permissions =
            self.each(relevant, |checker, permission| checker.permission(entity, permission, row, call))?;
        let permissions: Vec<&Permission> = permissions.iter().flatten().collect();
        let names: Vec<&str> = permissions.iter().map(|permission| permission.name.as_str()).collect();
        Ok((!permissions.is_empty()).then(|| Condition {
            source: format!("/* the permissions to execute: {} */", names.join(", ")),
            expr: decision(&permissions, Stage::Old, true),
            parts: permissions.iter().map(|permission| permission.when.clone()).collect(),
        }))
    }

    fn action_function(&self, name: &str, row: Option<&Rc<RowOperand>>) -> Result<Rc<SqlFunction>, Fault> {
        let key = row.map(|row| row.key_value()).transpose()?.map(|key| key.ty.clone());
        let composite = row.is_some_and(|row| row.key_columns.len() > 1);
        let rank = |function: &SqlFunction| match (&function.parameters[..], &key) {
            _ if function.returns_set || !is_jsonb(&function.result) => None,
            ([arguments], None) => is_jsonb(arguments).then_some(0),
            ([_, arguments], _) if !is_jsonb(arguments) => None,
            ([taken, _], Some(key)) if taken == key => Some(0),
            ([taken, _], Some(key)) if taken.is_integer() && key.is_integer() || composite && is_jsonb(taken) => {
                Some(1)
            }
            ([Type::Text, _], Some(_)) => Some(2),
            _ => None,
        };
        let fitting = self.sql_functions(name)?.into_iter().filter_map(|function| Some((rank(&function)?, function)));
        let Some(function) =
            best(fitting).into_iter().min_by_key(|function| function.parameters.first().map(type_name))
        else {
            let key = key.map(|key| format!("key {}, ", type_name(&key))).unwrap_or_default();
            let hint = format!("Declare it as {name}({key}arguments jsonb) RETURNS jsonb.");
            return Err(hinted(
                Problem::Type,
                format!("SQL function {name} does not have the signature of an action"),
                hint,
            ));
        };
        if function.open_definer {
            let name = qualified(&function.name);
            let message =
                format!("{name} is SECURITY DEFINER and others may call it, which would bypass the action's condition");
            let hint = format!(
                "Make it SECURITY INVOKER, as an action runs with the policy owner's rights anyway; or REVOKE EXECUTE ON FUNCTION {name} from PUBLIC and other roles."
            );
            return Err(hinted(Problem::Privilege, message, hint));
        }
        Ok(Rc::new(function))
    }
}

fn check_name(name: &str, taken: &mut HashSet<String>) -> Result<(), Fault> {
    if Access::parse(&fold(name)).is_some() {
        return Err(hinted(
            Problem::Invalid,
            format!("\"{name}\" is an access, and cannot name an action"),
            "Give the action another name.",
        ));
    }
    if taken.insert(fold(name)) {
        Ok(())
    } else {
        Err(fault(Problem::Ambiguous, format!("another action also goes by the name \"{name}\"")))
    }
}

fn is_jsonb(ty: &Type) -> bool {
    matches!(ty, Type::Other(other) if other.name.schema == "pg_catalog" && other.name.name == "jsonb")
}
