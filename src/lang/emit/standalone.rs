//! Writes a caller's TCQL query as SQL that needs nothing installed.

use std::rc::Rc;

use super::quote::cast;
use super::sql::{Standin, Substitutes, Writer};
use crate::lang::ir::{Expr, Input, Kind, Policy, Select, Set, SetSource};
use crate::lang::lists::position_of;

/// Holds a statement whose columns are `c1` onward, and whose parameters are all text.
#[derive(Debug)]
pub struct Standalone {
    pub sql: String,
    /// Says what `$1` onward stand for.
    pub bindings: Vec<Binding>,
    /// Says whether it holds SQL sets or calls the policy's SQL functions, and so needs the policy's search path.
    pub foreign: bool,
}

/// Says what a parameter stands for. Arrays are bound as array literals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Input(Input),
    /// Null where the setting does not count.
    RolesSetting,
    Roles,
    Permissions,
}

impl Standalone {
    /// Writes the query for its caller to run, who may not be able to read what defines their own key, roles and
    /// permissions.
    pub fn for_caller(select: &Select) -> Self {
        Self::write(None, select)
    }

    /// To be run with the rules lifted. It derives the user's key, roles and permissions from `policy`.
    pub fn for_author(policy: &Policy, select: &Select) -> Self {
        Self::write(Some(policy), select)
    }

    /// One row of closed values, to be run with the rules lifted.
    pub fn values(policy: &Policy, values: &[Expr]) -> Self {
        let mut bound = Bound { policy: Some(policy), bindings: Vec::new(), foreign: false };
        let mut writer = Writer::new(&mut bound);
        let columns: Vec<String> =
            values.iter().zip(1..).map(|(value, n)| format!("{} AS c{n}", writer.typed(value))).collect();
        Self { sql: format!("SELECT {}", columns.join(", ")), bindings: bound.bindings, foreign: bound.foreign }
    }

    fn write(policy: Option<&Policy>, select: &Select) -> Self {
        let mut bound = Bound { policy, bindings: Vec::new(), foreign: false };
        let sql = Writer::new(&mut bound).select(select);
        Self { sql, bindings: bound.bindings, foreign: bound.foreign }
    }
}

struct Bound<'a> {
    policy: Option<&'a Policy>,
    bindings: Vec<Binding>,
    foreign: bool,
}

impl Bound<'_> {
    fn parameter(&mut self, binding: Binding) -> String {
        format!("${}", position_of(&mut self.bindings, binding) + 1)
    }
}

impl Substitutes for Bound<'_> {
    fn value(&mut self, value: &Expr) -> Option<Standin> {
        let Kind::Input(input) = value.kind else { return None };
        Some(match (input, self.policy) {
            (Input::UserKey(part), Some(policy)) => Standin::Expr(policy.user_key(part)?.clone()),
            // As a subquery, the text is converted once rather than for each row.
            _ => Standin::Sql(format!("(SELECT {})", cast(&self.parameter(Binding::Input(input)), &value.ty))),
        })
    }

    fn array(&mut self, set: &Rc<Set>) -> Option<String> {
        let binding = match set.source {
            SetSource::Roles(_) if self.policy.is_none() => Binding::Roles,
            SetSource::Permissions { .. } if self.policy.is_none() => Binding::Permissions,
            _ => return None,
        };
        Some(format!("{}::text[]::{}[]", self.parameter(binding), super::quote::type_name(&set.ty)))
    }

    fn roles_setting(&mut self) -> String {
        format!("{}::text[]", self.parameter(Binding::RolesSetting))
    }

    fn note_user_sql(&mut self) {
        self.foreign = true;
    }
}
