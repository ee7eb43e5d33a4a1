//! Writes a caller's TCQL query as SQL that needs nothing installed.

use std::rc::Rc;

use super::sql::{Substitutes, Writer};
use crate::lang::ir::{Expr, Input, Kind, Select, Set, SetSource};
use crate::lang::lists::position_of;
use crate::lang::quote::{cast, type_name};

/// Holds a statement whose columns are `c1` onward, and whose parameters are all text.
#[derive(Debug)]
pub struct CallerSql {
    pub sql: String,
    /// Says what `$1` onward stand for.
    pub bindings: Vec<Binding>,
    /// Says whether it holds SQL sets or calls the policy's SQL functions, and so needs the policy's search path.
    pub user_sql: bool,
}

/// Says what a parameter stands for. Arrays are bound as array literals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Input(Input),
    Roles,
    Permissions,
}

impl CallerSql {
    /// Writes the query for its caller to run, who may not be able to read what defines their own key, roles and
    /// permissions.
    pub fn new(select: &Select) -> Self {
        let mut bound = BoundParameters::default();
        let sql = Writer::new(&mut bound).select(select);
        Self { sql, bindings: bound.bindings, user_sql: bound.user_sql }
    }
}

#[derive(Default)]
struct BoundParameters {
    bindings: Vec<Binding>,
    user_sql: bool,
}

impl BoundParameters {
    fn parameter(&mut self, binding: Binding) -> String {
        format!("${}", position_of(&mut self.bindings, binding) + 1)
    }
}

impl Substitutes for BoundParameters {
    fn value(&mut self, value: &Expr) -> Option<String> {
        let Kind::Input(input) = value.kind else { return None };
        // As a subquery, the text is converted once rather than for each row.
        Some(format!("(SELECT {})", cast(&self.parameter(Binding::Input(input)), &value.ty)))
    }

    fn array(&mut self, set: &Rc<Set>) -> Option<String> {
        let binding = match set.source {
            SetSource::Roles(_) => Binding::Roles,
            SetSource::Permissions { .. } => Binding::Permissions,
            _ => return None,
        };
        Some(format!("{}::text[]::{}[]", self.parameter(binding), type_name(&set.ty)))
    }

    fn note_user_sql(&mut self) {
        self.user_sql = true;
    }
}
