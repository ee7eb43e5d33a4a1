//! Writes a row condition for an RLS policy, from the table's own columns and from calls that the server answers. It
//! holds no subquery, since one would run with the querying role's rights and under other tables' RLS policies.

use std::rc::Rc;

use super::facts::{FactWriter, StepId};
use super::label;
use super::sql::{Substitutes, Writer};
use crate::lang::catalog::Type;
use crate::lang::ir::{Expr, Kind, Row, Set};
use crate::lang::optimise::{self, Filter, GuardedKeys};
use crate::lang::quote::{cast, operator, type_name};
use crate::lang::stored::Token;

/// Writes SQL that is true exactly where the condition is.
pub fn write(facts: &mut FactWriter, condition: &Expr) -> String {
    ServerCalls(facts).filter(&optimise::filter(condition))
}

struct ServerCalls<'f, 'a>(&'f mut FactWriter<'a>);

impl ServerCalls<'_, '_> {
    fn filter(&mut self, filter: &Filter) -> String {
        match filter {
            Filter::Fact(condition) if let Some(truth) = condition.as_boolean() => truth.to_string(),
            Filter::Fact(condition) => {
                let step = self.0.condition(condition);
                format!("time_permissions.holds({})", self.token("a condition on the user".into(), step))
            }
            Filter::Row(condition) => Writer::new(self).expr(condition),
            Filter::Among { column, parts } => self.among(column, parts),
            Filter::NotAmong { column, keys } => {
                let parts = [GuardedKeys { guard: Expr::boolean(true), keys: keys.clone() }];
                format!("({} IS NOT TRUE)", self.among(column, &parts))
            }
            Filter::All(parts) => self.junction(parts, " AND "),
            Filter::Any(parts) => self.junction(parts, " OR "),
        }
    }

    fn junction(&mut self, parts: &[Filter], operator: &str) -> String {
        format!("({})", parts.iter().map(|part| self.filter(part)).collect::<Vec<_>>().join(operator))
    }

    fn among(&mut self, column: &Expr, parts: &[GuardedKeys]) -> String {
        let (column, step) = (Writer::new(self).typed(column), self.0.union(parts));
        format!("time_permissions.member({column}, {})", self.token(label::union(parts), step))
    }

    fn token(&mut self, label: String, step: StepId) -> String {
        let fact = self.0.fact(label, step);
        self.0.token(&Token::Fact(fact))
    }
}

impl Substitutes for ServerCalls<'_, '_> {
    fn value(&mut self, value: &Expr) -> Option<String> {
        let needs_lookup = match &value.kind {
            _ if value.is_closed() => !optimise::is_constant(value),
            Kind::Column { row, .. } => !matches!(row, Row::Bound { .. }),
            Kind::InSet { set, .. } => !set.footprint.variables.is_empty(),
            Kind::External { .. } | Kind::Scalar(_) => true,
            _ => false,
        };
        if !needs_lookup {
            return None;
        }
        let (step, columns) = if value.is_closed() { (self.0.value(value), Vec::new()) } else { self.0.per_row(value) };
        let mut arguments = vec![self.token(label::value(value), step), format!("NULL::{}", type_name(&value.ty))];
        arguments.extend(columns.iter().map(|column| Writer::new(self).typed(column)));
        let function = if value.is_closed() { "value" } else { "lookup" };
        Some(cast(&format!("time_permissions.{function}({})", arguments.join(", ")), &value.ty))
    }

    fn membership(&mut self, value: &str, ty: &Type, set: &Rc<Set>) -> Option<String> {
        let step = self.0.set(set);
        let token = self.token(label::set(set), step);
        Some(if optimise::is_bytewise(ty) {
            format!("time_permissions.member({value}, {token})")
        } else {
            let keys = format!("time_permissions.keys({token}, NULL::{}[])", type_name(&set.ty));
            format!("({value} {} ANY ({keys}))", operator("=", ty))
        })
    }
}
