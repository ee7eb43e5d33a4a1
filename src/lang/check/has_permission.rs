//! `:HasPermission(row, kind)`: what `time_permissions.can` would answer for a row. It is never null.

use std::rc::Rc;

use super::Fault;
use super::builtin::not_a_row;
use super::checker::{Checked, Checker, Place};
use super::types::{lenient, text_literal};
use super::value::{RowValue, Value};
use super::wording::unknown;
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::model::Access;
use crate::lang::ir::{Expr, Kind, Permission, Stage, requirements};
use crate::lang::names::Index;
use crate::lang::tcql::syntax::Span;

const KINDS: [&str; 5] = ["Read", "Insert", "Update", "Delete", "Write"];

/// What is asked about: accesses, or one of the entity's actions.
enum Question {
    Accesses(Vec<Access>),
    Action(usize),
}

impl Checker<'_> {
    pub fn has_permission(&mut self, row: &Value, kind: &Value, span: &Span) -> Checked<Value> {
        let row = match row {
            Value::Row(row) => row,
            Value::Null => return Ok(Expr::boolean(false).into()),
            Value::Scalar(_) => return Err(self.report(span, not_a_row())),
        };
        let entity = self.entities.protecting(row.row.table().id);
        let question = self.at(span, self.question(entity, kind))?;
        let Some(entity) = entity else { return Ok(row.exists().into()) };
        let row = Rc::new(RowValue { entity: Some(entity), written_column: None, ..RowValue::clone(row) });
        if self.parameters.is_some() {
            return self.at(span, self.ask_the_server(&row, entity, &question).map(Value::from));
        }
        let mut required = match question {
            Question::Accesses(accesses) => self.decisions(&row, entity, &accesses, span)?,
            Question::Action(action) => self.action_decision(&row, entity, action, span)?,
        };
        required.insert(0, row.exists_by_key());
        let (condition, then, otherwise) =
            (Expr::condition(Kind::And(required)), Expr::boolean(true), Expr::boolean(false));
        Ok(Expr::condition(Kind::Case { condition, then, otherwise }).into())
    }

    fn question(&self, entity: Option<usize>, kind: &Value) -> Result<Question, Fault> {
        let kind = kind.scalar(&Type::Text)?;
        let kind = text_literal(&kind).unwrap_or_default();
        let actions =
            || entity.iter().flat_map(|entity| &self.document.entities[*entity].value.actions).map(|a| a.name.as_str());
        let action = || Index::new(actions()).find(kind).pop().map(Question::Action);
        Access::parse(kind).map(Question::Accesses).or_else(action).ok_or_else(|| {
            let message =
                "the second argument of :HasPermission must name an access or an action, in quotes".to_owned();
            let hint = "Write 'Read', 'Insert', 'Update', 'Delete' or 'Write'.";
            unknown(Problem::Invalid, message, kind, KINDS.into_iter().chain(actions()), hint)
        })
    }

    /// A query runs with its caller's rows and masks, and the rules must see all rows.
    fn ask_the_server(&self, row: &RowValue, entity: usize, question: &Question) -> Result<Expr, Fault> {
        const SQL: &str = "CASE WHEN {2} IS NULL THEN false ELSE time_permissions.can({0}, {1}, {2}) END";
        // Without a new row, `check` would not be asked.
        const UPDATE: &str =
            "CASE WHEN {2} IS NULL THEN false ELSE time_permissions.can({0}, {1}, {2}, NULL, '{}') END";
        let entity = &self.document.entities[entity];
        let key = self.types.display(&row.key_value()?.into())?;
        let can = |kind: &str| {
            let sql = if kind == Access::Update.name() { UPDATE } else { SQL };
            let [kind, entity] = [kind, entity.name.as_str()].map(|name| Expr::literal(name, Type::Text));
            lenient(sql, [kind, entity, key.clone()], Type::Boolean)
        };
        Ok(match question {
            Question::Accesses(accesses) => {
                Expr::condition(Kind::And(accesses.iter().map(|access| can(access.name())).collect()))
            }
            Question::Action(action) => can(entity.value.actions[*action].name.as_str()),
        })
    }

    /// A row that cannot be read cannot be changed either.
    fn decisions(&mut self, row: &Rc<RowValue>, entity: usize, asked: &[Access], span: &Span) -> Checked<Vec<Expr>> {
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
        Ok(combined(&permissions, &accesses, &definition.value.open))
    }

    fn action_decision(&mut self, row: &Rc<RowValue>, entity: usize, action: usize, span: &Span) -> Checked<Vec<Expr>> {
        let definition = &self.document.entities[entity];
        let action = &definition.value.actions[action];
        let place = Place::within(definition.name.as_str(), "action", action.name.as_str());
        let mut required = self.decisions(row, entity, &[Access::Read], span)?;
        let current = vec![("Current".into(), Some(Value::Row(row.clone())))];
        required.push(self.deeper(|checker| checker.condition(&action.value.when, place, span, current))?.expr);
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
