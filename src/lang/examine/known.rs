//! Puts what is known of a user, a moment and a row into a rule, as literals.

use std::collections::HashMap;
use std::rc::Rc;

use crate::lang::catalog::Type;
use crate::lang::ir::{Argument, CURRENT, Expr, Input, Kind, Ordering, Row, Select, Set, SetSource};

/// Values are as PostgreSQL prints them. What is not listed stays in the rule.
#[derive(Clone, Debug, Default)]
pub struct KnownValues {
    pub inputs: Vec<(Input, Option<String>)>,
    pub roles: Option<Vec<String>>,
    pub permissions: Option<Vec<String>>,
    /// Holds columns of `Current`.
    pub row: HashMap<String, Option<String>>,
}

impl KnownValues {
    pub fn fill(&self, value: &Expr) -> Expr {
        let each = |parts: &[Expr]| parts.iter().map(|part| self.fill(part)).collect();
        let kind = match &value.kind {
            Kind::Literal(_) => return value.clone(),
            Kind::Input(input) => {
                let known = self.inputs.iter().find(|(known, _)| known == input);
                return known.map_or_else(|| value.clone(), |(_, text)| literal(text.as_deref(), &value.ty));
            }
            Kind::Column { row: Row::Bound { variable: CURRENT, .. }, name } if let Some(text) = self.row.get(name) => {
                return literal(text.as_deref(), &value.ty);
            }
            Kind::Column { row: Row::Keyed { table, key }, name } => {
                let key = key.iter().map(|(column, part)| (column.clone(), self.fill(part))).collect();
                Kind::Column { row: Row::Keyed { table: table.clone(), key }, name: name.clone() }
            }
            Kind::Column { .. } => return value.clone(),
            Kind::And(parts) => Kind::And(each(parts)),
            Kind::Or(parts) => Kind::Or(each(parts)),
            Kind::Not(inner) => Kind::Not(self.fill(inner)),
            Kind::IsNull(inner) => {
                let inner = self.fill(inner);
                if let Kind::Literal(text) = &inner.kind {
                    return Expr::boolean(text.is_none());
                }
                Kind::IsNull(inner)
            }
            Kind::Compare { operator, left, right } => {
                Kind::Compare { operator: *operator, left: self.fill(left), right: self.fill(right) }
            }
            Kind::InList { value, items } => Kind::InList { value: self.fill(value), items: each(items) },
            Kind::InSet { value, set } => return self.membership(self.fill(value), set),
            Kind::Case { condition, then, otherwise } => {
                Kind::Case { condition: self.fill(condition), then: self.fill(then), otherwise: self.fill(otherwise) }
            }
            Kind::Cast(inner) => Kind::Cast(self.fill(inner)),
            Kind::Template { sql, arguments, strict } => {
                Kind::Template { sql, arguments: each(arguments), strict: *strict }
            }
            Kind::External { function, arguments } => {
                Kind::External { function: function.clone(), arguments: each(arguments) }
            }
            Kind::Scalar(select) => Kind::Scalar(Rc::new(self.fill_select(select))),
            Kind::Aggregate { function, argument } => {
                Kind::Aggregate { function: *function, argument: argument.as_ref().map(|argument| self.fill(argument)) }
            }
        };
        Expr::new(kind, value.ty.clone())
    }

    pub fn fill_select(&self, select: &Select) -> Select {
        let ordering = |ordering: &Ordering| Ordering { value: self.fill(&ordering.value), ..*ordering };
        Select {
            table: select.table.clone(),
            joins: select.joins.iter().map(|(row, condition)| (row.clone(), self.fill(condition))).collect(),
            filter: select.filter.as_ref().map(|filter| self.fill(filter)),
            columns: select.columns.iter().map(|(name, value)| (name.clone(), self.fill(value))).collect(),
            order: select.order.iter().map(ordering).collect(),
            ..*select
        }
    }

    pub fn fill_set(&self, set: &Set) -> Rc<Set> {
        let argument = |argument: &Argument| match argument {
            Argument::Value(value) => Argument::Value(self.fill(value)),
            Argument::Array(set) => Argument::Array(self.fill_set(set)),
        };
        let source = match &set.source {
            _ if let Some(members) = self.members(set) => SetSource::Sql {
                sql: LISTED.into(),
                column: 0,
                arguments: vec![Argument::Value(Expr::literal(serde_json::json!(members).to_string(), Type::Text))],
            },
            SetSource::Query { select, column } => {
                SetSource::Query { select: Rc::new(self.fill_select(select)), column: *column }
            }
            SetSource::Sql { sql, column, arguments } => SetSource::Sql {
                sql: sql.clone(),
                column: *column,
                arguments: arguments.iter().map(argument).collect(),
            },
            SetSource::Roles(query) => SetSource::Roles(query.as_ref().map(|query| self.fill_set(query))),
            SetSource::Permissions { roles, grants, overrides } => SetSource::Permissions {
                roles: self.fill_set(roles),
                grants: grants.clone(),
                overrides: overrides.as_ref().map(|select| Rc::new(self.fill_select(select))),
            },
        };
        Set::new(set.name.clone(), set.ty.clone(), source)
    }

    fn members(&self, set: &Set) -> Option<&[String]> {
        match set.source {
            SetSource::Roles(_) => self.roles.as_deref(),
            SetSource::Permissions { .. } => self.permissions.as_deref(),
            _ => None,
        }
    }

    fn membership(&self, value: Expr, set: &Set) -> Expr {
        match (self.members(set), &value.kind) {
            (None, _) => Expr::condition(Kind::InSet { value, set: self.fill_set(set) }),
            (Some([]), _) => Expr::boolean(false),
            (Some(members), Kind::Literal(Some(text))) => Expr::boolean(members.contains(text)),
            (Some(members), _) => {
                let items = members.iter().map(|member| Expr::literal(member, set.ty.clone())).collect();
                Expr::condition(Kind::InList { value, items })
            }
        }
    }
}

/// The SQL of a set whose members are known. It reads no table, and no search path changes its meaning.
pub(super) const LISTED: &str = "SELECT pg_catalog.json_array_elements_text($1::pg_catalog.json)";

fn literal(text: Option<&str>, ty: &Type) -> Expr {
    match text {
        None => Expr::null(ty.clone()),
        Some(text) if *ty == Type::Boolean => Expr::boolean(text.starts_with('t')),
        Some(text) => Expr::literal(text, ty.clone()),
    }
}
