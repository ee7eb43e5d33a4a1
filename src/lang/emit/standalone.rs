//! SQL that needs nothing installed: TCQL queries, and conditions that are to be examined rather than enforced.

use std::rc::Rc;

use super::facts::position_of;
use super::quote::cast;
use super::sql::{Outside, Standin, Writer};
use crate::lang::ir::{Expr, Input, Kind, Policy, Select, Set, SetSource};

/// A statement whose columns are `c1` onward, and whose parameters are all text.
#[derive(Debug)]
pub struct Standalone {
    pub sql: String,
    /// `$1` onward.
    pub bindings: Vec<Binding>,
    /// Whether it holds SQL sets or calls the policy's SQL functions, and so needs the policy's search path.
    pub foreign: bool,
}

/// Arrays are bound as array literals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Input(Input),
    /// Null where the setting does not count.
    RolesSetting,
    Roles,
    Permissions,
}

impl Standalone {
    /// To be run as the caller, who may not be able to read what defines their own key, roles and permissions.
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

impl Outside for Bound<'_> {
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

    fn uses_foreign_code(&mut self) {
        self.foreign = true;
    }
}
