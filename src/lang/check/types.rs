//! Brings values to a common type. No conversion can raise an error, whatever the data.

use super::wording::{expected, fault, hinted, type_name, unknown};
use super::{Fault, dates, numbers, strings};
use crate::lang::catalog::{Catalog, Type};
use crate::lang::diagnostic::Problem;
use crate::lang::emit::quote;
use crate::lang::ir::{Expr, Kind};

/// SQL that is null whenever an argument is.
pub fn template(sql: &'static str, arguments: impl IntoIterator<Item = Expr>, ty: Type) -> Expr {
    Expr::new(Kind::Template { sql, arguments: arguments.into_iter().collect(), strict: true }, ty)
}

/// SQL that may have a value although an argument is null.
pub fn lenient(sql: &'static str, arguments: impl IntoIterator<Item = Expr>, ty: Type) -> Expr {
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

/// Whether values of the two types can be compared.
pub fn akin(left: &Type, right: &Type) -> bool {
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
    /// Whether the server may be asked to read a literal. That runs the constraints of domains, as the policy's author,
    /// so a caller's query leaves it until it runs.
    pub tries_literals: bool,
}

impl Types<'_> {
    pub fn zone(&self) -> Expr {
        Expr::literal(self.time_zone.clone(), Type::Text)
    }

    /// The values in one type.
    pub fn unify(&self, values: Vec<Expr>) -> Result<Vec<Expr>, Fault> {
        let (values, ty) = self.common(values)?;
        values.into_iter().map(|value| self.convert(value, &ty)).collect()
    }

    /// The type for all of the values, and the values with their string literals read as the others' type.
    pub fn common(&self, values: Vec<Expr>) -> Result<(Vec<Expr>, Type), Fault> {
        let typed: Vec<&Expr> = values.iter().filter(|value| text_literal(value).is_none()).collect();
        let ty = common_type(&typed)?;
        let values = values.into_iter().map(|value| self.adopt(value, &ty)).collect::<Result<Vec<_>, _>>()?;
        let ty = common_type(&values.iter().collect::<Vec<_>>())?;
        Ok((values, ty))
    }

    /// Reads a string literal as a value of this type, if that type's values are written as strings.
    pub fn adopt(&self, value: Expr, ty: &Type) -> Result<Expr, Fault> {
        let Some(text) = text_literal(&value) else { return Ok(value) };
        match ty {
            Type::Uuid => uuid(text),
            Type::Date | Type::Time | Type::Timestamp | Type::Instant => dates::literal(text),
            Type::Enum(definition) if !definition.labels.iter().any(|label| label == text) => {
                let message = format!("{} has no value \"{text}\"", type_name(ty));
                let hint = format!("Its values are {}.", definition.labels.join(", "));
                Err(unknown(Problem::Type, message, text, definition.labels.iter().map(String::as_str), &hint))
            }
            Type::Other(other) if !other.textual && self.tries_literals => {
                let probe = format!("SELECT {}", quote::cast(&quote::literal(text), ty));
                self.catalog
                    .describe(&probe, &[], &[])
                    .map_err(|mistake| fault(Problem::Type, mistake.diagnostic.message))?;
                Ok(Expr::literal(text, ty.clone()))
            }
            Type::Enum(_) | Type::Other(_) => Ok(Expr::literal(text, ty.clone())),
            _ => Ok(value),
        }
    }

    /// A value that the type cannot hold gives null.
    pub fn convert(&self, value: Expr, ty: &Type) -> Result<Expr, Fault> {
        let value = self.adopt(value, ty)?;
        match (&value.ty, ty) {
            (Type::Text, Type::Text) => Ok(strings::uncollated(value)),
            (from, to) if from == to => Ok(value),
            _ if value.kind == Kind::Literal(None) => Ok(Expr::null(ty.clone())),
            (from, to) if is_number(from) && is_number(to) => Ok(numbers::convert(value, to)),
            (from, to) if is_moment(from) && is_moment(to) => Ok(dates::convert(value, to, self.zone())),
            (from, Type::Text) if is_textual(from) => Ok(strings::of_textual(value)),
            (from, Type::Other(other)) if is_textual(from) && other.textual => {
                Ok(cast(strings::of_textual(value), ty.clone()))
            }
            (from, to) => Err(expected(&type_name(to), from)),
        }
    }
}

fn common_type(values: &[&Expr]) -> Result<Type, Fault> {
    let Some(first) = values.first().map(|value| &value.ty) else { return Ok(Type::Text) };
    if let Some(odd) = values.iter().find(|value| !akin(first, &value.ty)) {
        return Err(mismatch(first, &odd.ty));
    }
    if values.iter().all(|value| value.ty == *first) {
        return Ok(first.clone());
    }
    let any = |test: &dyn Fn(&Expr) -> bool| values.iter().any(|value| test(value));
    let widest = |types: &[Type]| types.iter().find(|ty| any(&|value| value.ty == **ty)).unwrap_or(first).clone();
    Ok(if is_number(first) {
        // Not every numeric fits a float, but every literal does.
        let exact = any(&|value| value.ty == Type::Decimal && !matches!(value.kind, Kind::Literal(_)));
        if exact { Type::Decimal } else { widest(&[Type::Float, Type::Decimal, Type::BigInt, Type::Integer]) }
    } else if is_moment(first) {
        // What is the same for all rows is converted, so that a column keeps the use of its index.
        let varies = |instant: bool| any(&|value| (value.ty == Type::Instant) == instant && !value.is_closed());
        if varies(false) && !varies(true) { Type::Timestamp } else { widest(&[Type::Instant, Type::Timestamp]) }
    } else {
        Type::Text
    })
}
