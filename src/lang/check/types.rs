//! Sorts types into those that can be compared with each other, and builds the simplest typed expressions.

use super::fault::{Fault, fault, hinted, type_name};
use crate::lang::catalog::{Catalog, Type};
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Kind};

/// Wraps SQL that is null whenever an argument is.
pub fn template(sql: &'static str, arguments: impl IntoIterator<Item = Expr>, ty: Type) -> Expr {
    Expr::new(Kind::Template { sql, arguments: arguments.into_iter().collect(), strict: true }, ty)
}

/// Wraps SQL that may have a value although an argument is null.
pub fn non_strict_template(sql: &'static str, arguments: impl IntoIterator<Item = Expr>, ty: Type) -> Expr {
    Expr::new(Kind::Template { sql, arguments: arguments.into_iter().collect(), strict: false }, ty)
}

pub fn cast(value: Expr, ty: Type) -> Expr {
    if value.ty == ty { value } else { Expr::new(Kind::Cast(value), ty) }
}

pub fn text_literal(value: &Expr) -> Option<&str> {
    match &value.kind {
        Kind::Literal(Some(text)) if value.ty == Type::Text => Some(text),
        _ => None,
    }
}

pub fn is_number(ty: &Type) -> bool {
    ty.is_integer() || matches!(ty, Type::Decimal | Type::Float)
}

pub fn is_moment(ty: &Type) -> bool {
    matches!(ty, Type::Date | Type::Timestamp | Type::Instant)
}

pub fn is_textual(ty: &Type) -> bool {
    matches!(ty, Type::Text | Type::Enum(_)) || matches!(ty, Type::Other(other) if other.textual)
}

/// Tells whether values of the two types can be compared.
pub fn are_comparable(left: &Type, right: &Type) -> bool {
    let different_enums = matches!((left, right), (Type::Enum(_), Type::Enum(_)));
    left == right || !different_enums && [is_number, is_moment, is_textual].iter().any(|kind| kind(left) && kind(right))
}

pub fn expect_comparable(ty: &Type) -> Result<(), Fault> {
    match ty {
        Type::Other(other) if other.operator_schema.is_none() => {
            let message = format!("values of {} cannot be compared", type_name(ty));
            Err(hinted(Problem::Type, message, "Test it for Null, or pass it to a SQL function named under functions."))
        }
        _ => Ok(()),
    }
}

pub fn mismatch(left: &Type, right: &Type) -> Fault {
    let message = format!("{} does not go with {}", type_name(left), type_name(right));
    if [left, right].contains(&&Type::Text) {
        return hinted(
            Problem::Type,
            message,
            "Write a number or boolean without quotes. '' + x gives a value as text.",
        );
    }
    fault(Problem::Type, message)
}

pub fn uuid(text: &str) -> Result<Expr, Fault> {
    match uuid::Uuid::try_parse(text) {
        Ok(uuid) => Ok(Expr::literal(uuid.to_string(), Type::Uuid)),
        Err(_) => {
            let hint = "A uuid is written {0a1b2c3d-0000-4000-8000-00000000abcd}.";
            Err(hinted(Problem::Type, format!("\"{text}\" is not a uuid"), hint))
        }
    }
}

pub struct Types<'a> {
    pub catalog: &'a dyn Catalog,
    pub time_zone: String,
    /// Says whether the server may be asked to read a literal. That runs the constraints of domains as the policy
    /// owner, so a caller's query leaves it until it runs.
    pub tries_literals: bool,
}

impl Types<'_> {
    pub fn zone(&self) -> Expr {
        Expr::literal(self.time_zone.clone(), Type::Text)
    }
}
