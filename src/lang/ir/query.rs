//! Queries, and the sets that they define.

use std::rc::Rc;

use super::{Expr, Traits, Variable};
use crate::lang::catalog::{Table, Type};
use crate::lang::document::model::Grants;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Select {
    pub variable: Variable,
    pub table: Rc<Table>,
    /// For a back-reference, this includes the link to the outer row.
    pub filter: Option<Expr>,
    /// If some hold an aggregate, the others group the rows.
    pub columns: Vec<(String, Expr)>,
    pub distinct: bool,
    pub order: Vec<Ordering>,
    pub skip: Option<u64>,
    pub take: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ordering {
    pub value: Expr,
    pub descending: bool,
}

impl Select {
    pub fn new(variable: Variable, table: Rc<Table>, filter: Option<Expr>, columns: Vec<(String, Expr)>) -> Self {
        Self { variable, table, filter, columns, distinct: false, order: Vec::new(), skip: None, take: None }
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let columns = self.columns.iter().map(|(_, value)| value);
        self.filter.iter().chain(columns).chain(self.order.iter().map(|ordering| &ordering.value))
    }

    pub fn has_aggregates(&self) -> bool {
        self.columns.iter().any(|(_, value)| value.holds_aggregate())
    }

    pub fn traits(&self) -> Traits {
        let mut traits = Traits::leaf();
        self.expressions().for_each(|part| traits.include(&part.traits));
        traits.variables.remove(&self.variable);
        traits
    }
}

/// One column of a named or inline set, without its nulls.
#[derive(Debug, PartialEq, Eq)]
pub struct Set {
    /// As the policy spells it; `None` for an inline set.
    pub name: Option<String>,
    /// The source's column is cast to this. It is the type of the value tested, unless both are integers.
    pub ty: Type,
    pub traits: Traits,
    pub source: SetSource,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SetSource {
    Query {
        select: Rc<Select>,
        column: usize,
    },
    /// `arguments` are `$1` onward.
    Sql {
        sql: String,
        column: usize,
        arguments: Vec<Argument>,
    },
    /// The `roles` setting where it counts, otherwise this set of text, otherwise nothing.
    Roles(Option<Rc<Set>>),
    /// The named permissions of `roles`. `overrides` has the columns role (text), permission (text), allowed.
    Permissions {
        roles: Rc<Set>,
        grants: Rc<Grants>,
        overrides: Option<Rc<Select>>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Argument {
    Value(Expr),
    Array(Rc<Set>),
}

impl Set {
    pub fn new(name: Option<String>, ty: Type, source: SetSource) -> Rc<Self> {
        let mut traits = Traits::leaf();
        match &source {
            SetSource::Query { select, .. } => traits.include(&select.traits()),
            SetSource::Sql { arguments, .. } => arguments.iter().for_each(|argument| match argument {
                Argument::Value(value) => traits.include(&value.traits),
                Argument::Array(set) => traits.include_set(set),
            }),
            SetSource::Roles(query) => {
                query.iter().for_each(|set| traits.include_set(set));
                traits.mentions_user = true;
            }
            SetSource::Permissions { roles, overrides, .. } => {
                traits.include_set(roles);
                overrides.iter().for_each(|select| traits.include(&select.traits()));
            }
        }
        Rc::new(Self { name, ty, traits, source })
    }
}
