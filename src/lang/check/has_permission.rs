//! Checks `:HasPermission(row, kind)`, which gives what `time_permissions.can` would answer for a row. It is never
//! null.

use std::rc::Rc;

use super::builtin::not_a_row;
use super::checker::{Checker, Place, only_current};
use super::fault::{Checked, Fault, unknown};
use super::operand::{Operand, RowOperand};
use super::types::{non_strict_template, text_literal};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::model::Access;
use crate::lang::ir::{Expr, Kind, Permission, Stage, requirements};
use crate::lang::names::{EXECUTE, action_position};
use crate::lang::tcql::syntax::Span;

const KINDS: [&str; 5] = ["Read", "Insert", "Update", "Delete", "Write"];

/// Says what `:HasPermission` asks about: accesses, one of the entity's actions, or any of them.
enum AskedRight {
    Accesses(Vec<Access>),
    Action(usize),
    Execute,
}

impl Checker<'_> {
    pub fn has_permission(&mut self, row: &Operand, kind: &Operand, span: &Span) -> Checked<Operand> {
        let row = match row {
            Operand::Row(row) => row,
            Operand::Null => return Ok(Expr::boolean(false).into()),
            Operand::Scalar(_) => return Err(self.report(span, not_a_row())),
        };
        let entity = self.entities.protecting(row.row.table().id);
        let question = self.at(span, self.question(entity, kind))?;
        let Some(entity) = entity else { return Ok(row.exists().into()) };
        let row = row.as_entity(Some(entity));
        if self.parameters.is_some() {
            return self.at(span, self.ask_the_server(&row, entity, &question).map(Operand::from));
        }
        let mut required = match question {
            AskedRight::Accesses(accesses) => self.decisions(&row, entity, &accesses, span)?,
            AskedRight::Action(action) => self.action_decision(&row, entity, Some(action), span)?,
            AskedRight::Execute => self.action_decision(&row, entity, None, span)?,
        };
        required.insert(0, row.exists_by_key());
        let (condition, then, otherwise) =
            (Expr::condition(Kind::And(required)), Expr::boolean(true), Expr::boolean(false));
        Ok(Expr::condition(Kind::Case { condition, then, otherwise }).into())
    }

    fn question(&self, entity: Option<usize>, kind: &Operand) -> Result<AskedRight, Fault> {
        let kind = kind.scalar(&Type::Text)?;
        let kind = text_literal(&kind).unwrap_or_default();
        let actions =
            || entity.iter().flat_map(|entity| &self.document.entities[*entity].value.actions).map(|a| a.name.as_str());
        let action = || action_position(actions(), kind).map(AskedRight::Action);
        let execute = || entity.filter(|_| kind.eq_ignore_ascii_case(EXECUTE)).map(|_| AskedRight::Execute);
        Access::parse(kind).map(AskedRight::Accesses).or_else(action).or_else(execute).ok_or_else(|| {
            let message =
                "the second argument of :HasPermission must name an access or an action, in quotes".to_owned();
            let hint = "Write 'Read', 'Insert', 'Update', 'Delete' or 'Write'.";
            unknown(Problem::Invalid, message, kind, KINDS.into_iter().chain(actions()), hint)
        })
    }

    /// Calls `can`, because a query sees only its caller's rows and values, while the rules must see all of them.
    fn ask_the_server(&self, row: &RowOperand, entity: usize, question: &AskedRight) -> Result<Expr, Fault> {
        const SQL: &str = "CASE WHEN {2} IS NULL THEN false ELSE time_permissions.can({0}, {1}, {2}) END";
        // Without a new row, `check` would not be asked.
        const UPDATE: &str =
            "CASE WHEN {2} IS NULL THEN false ELSE time_permissions.can({0}, {1}, {2}, NULL, '{}') END";
        let entity = &self.document.entities[entity];
        let key = self.types.display(&row.key_value()?.into())?;
        let can = |kind: &str| {
            let sql = if kind == Access::Update.name() { UPDATE } else { SQL };
            let [kind, entity] = [kind, entity.name.as_str()].map(|name| Expr::literal(name, Type::Text));
            non_strict_template(sql, [kind, entity, key.clone()], Type::Boolean)
        };
        Ok(match question {
            AskedRight::Accesses(accesses) => {
                Expr::condition(Kind::And(accesses.iter().map(|access| can(access.name())).collect()))
            }
            AskedRight::Action(action) => can(entity.value.actions[*action].name.as_str()),
            AskedRight::Execute => can(EXECUTE),
        })
    }

    /// Returns the conditions that the accesses require. A row that cannot be read cannot be changed either.
    fn decisions(&mut self, row: &Rc<RowOperand>, entity: usize, asked: &[Access], span: &Span) -> Checked<Vec<Expr>> {
        let mut accesses = asked.to_vec();
        if asked.iter().any(|access| matches!(access, Access::Update | Access::Delete)) {
            accesses.insert(0, Access::Read);
        }
        let definition = &self.document.entities[entity];
        let relevant = definition.value.permissions.iter().filter(|permission| {
            permission.value.properties.is_empty()
                && permission.value.properties_except.is_none()
                && permission.value.access.iter().any(|access| accesses.contains(access))
        });
        let permissions = self.deeper(|checker| {
            checker.each(relevant, |checker, permission| checker.permission(definition, permission, row, span))
        })?;
        let permissions: Vec<Permission> = permissions.into_iter().flatten().collect();
        Ok(combined(&permissions, &accesses, &definition.value.open))
    }

    /// Returns the conditions that an action requires. Without one, any of the entity's actions will do.
    fn action_decision(
        &mut self,
        row: &Rc<RowOperand>,
        entity: usize,
        asked: Option<usize>,
        span: &Span,
    ) -> Checked<Vec<Expr>> {
        let definition = &self.document.entities[entity];
        let actions = &definition.value.actions[..];
        let mut required = self.decisions(row, entity, &[Access::Read], span)?;
        let conditions = self.each(asked.map_or(actions, |action| &actions[action..=action]), |checker, action| {
            let place = Place::within(definition.name.as_str(), "action", action.name.as_str());
            let current = only_current(Some(row));
            Ok(checker.deeper(|checker| checker.condition(&action.value.when, place, span, current))?.expr)
        })?;
        let execution = self.deeper(|checker| checker.execution(definition, row, span))?;
        match <[Expr; 1]>::try_from(conditions) {
            Ok([only]) => required.push(only),
            Err(none) if none.is_empty() && execution.is_some() => {}
            Err(any) => required.push(Expr::condition(Kind::Or(any))),
        }
        required.extend(execution.map(|execution| execution.expr));
        Ok(required)
    }
}

fn combined(permissions: &[Permission], accesses: &[Access], open: &[Access]) -> Vec<Expr> {
    let mut required = Vec::new();
    for access in accesses {
        let covering: Vec<&Permission> = permissions.iter().filter(|p| p.access.contains(access)).collect();
        for stage in Stage::of(*access) {
            for requirement in requirements(&covering, *stage, open.contains(access)) {
                if !required.contains(&requirement.condition) {
                    required.push(requirement.condition);
                }
            }
        }
    }
    required
}
