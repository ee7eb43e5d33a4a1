//! Writes SQL without parameters, for rules whose inputs have been filled in and for people to read.

use std::rc::Rc;

use super::sql::{Substitutes, Writer};
use crate::lang::catalog::Type;
use crate::lang::ir::{Expr, Input, Kind, Select, Set};
use crate::lang::quote::{cast, identifier, operator, type_name};

/// Holds a statement in which an input that has not been filled in is null.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PlainSql {
    pub sql: String,
    /// Says whether it holds SQL sets or calls the policy's SQL functions.
    pub user_sql: bool,
}

impl PlainSql {
    pub fn select(select: &Select) -> Self {
        Self::write(|writer| writer.select(select))
    }

    /// Selects one row with this closed value.
    pub fn value(value: &Expr) -> Self {
        Self::write(|writer| format!("SELECT {}", writer.typed(value)))
    }

    pub fn members(set: &Set) -> Self {
        Self::write(|writer| writer.set_written_out(set))
    }

    fn write(write: impl FnOnce(&mut Writer) -> String) -> Self {
        let mut substitutes = NoSubstitutes { user_sql: false };
        let sql = write(&mut Writer::new(&mut substitutes));
        Self { sql, user_sql: substitutes.user_sql }
    }
}

struct NoSubstitutes {
    user_sql: bool,
}

impl Substitutes for NoSubstitutes {
    fn note_user_sql(&mut self) {
        self.user_sql = true;
    }
}

/// Writes a query with psql variables for the inputs, and for each named set that it uses.
pub fn shown_select(select: &Select) -> String {
    Writer::new(&mut PsqlVariables).select(select)
}

pub fn shown_value(value: &Expr) -> String {
    format!("SELECT {}", Writer::new(&mut PsqlVariables).expr(value))
}

pub fn shown_set(set: &Set) -> String {
    Writer::new(&mut PsqlVariables).set_written_out(set)
}

struct PsqlVariables;

impl Substitutes for PsqlVariables {
    fn value(&mut self, value: &Expr) -> Option<String> {
        let Kind::Input(input) = value.kind else { return None };
        let name = match input {
            Input::UserKey(0) | Input::ClaimedUser { element: None | Some(0) } => "user_id".into(),
            Input::UserKey(part) | Input::ClaimedUser { element: Some(part) } => format!("user_id_{}", part + 1),
            Input::Now => "now".into(),
            Input::Today => "today".into(),
            Input::SystemMode => "system_mode".into(),
            Input::ChecksOff => return None,
        };
        Some(cast(&format!(":'{name}'"), &value.ty))
    }

    fn array(&mut self, set: &Rc<Set>) -> Option<String> {
        let name = set.name.as_ref()?;
        let variable =
            if name.chars().all(|c| c.is_alphanumeric() || c == '_') { format!("'{name}'") } else { identifier(name) };
        Some(format!(":{variable}::{}[]", type_name(&set.ty)))
    }

    fn membership(&mut self, value: &str, ty: &Type, set: &Rc<Set>) -> Option<String> {
        Some(format!("({value} {} ANY ({}))", operator("=", ty), self.array(set)?))
    }
}
