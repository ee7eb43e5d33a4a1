//! Brings values to a common type. No conversion can raise an error, whatever the data.

use super::fault::{Fault, expected, fault, type_name, unknown};
use super::types::{Types, are_comparable, cast, is_moment, is_number, is_textual, mismatch, text_literal, uuid};
use super::{dates, numbers, strings};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Kind};
use crate::lang::quote;

impl Types<'_> {
    /// Converts the values to one type.
    pub fn unify(&self, values: Vec<Expr>) -> Result<Vec<Expr>, Fault> {
        let (values, ty) = self.common(values)?;
        values.into_iter().map(|value| self.convert(value, &ty)).collect()
    }

    /// Returns the type for all of the values, and the values with their string literals read as the others' type.
    pub fn common(&self, values: Vec<Expr>) -> Result<(Vec<Expr>, Type), Fault> {
        let typed: Vec<&Expr> = values.iter().filter(|value| text_literal(value).is_none()).collect();
        let ty = common_type(&typed)?;
        let values = values.into_iter().map(|value| self.read_literal_as(value, &ty)).collect::<Result<Vec<_>, _>>()?;
        let ty = common_type(&values.iter().collect::<Vec<_>>())?;
        Ok((values, ty))
    }

    /// Reads a string literal as a value of this type, if that type's values are written as strings.
    pub fn read_literal_as(&self, value: Expr, ty: &Type) -> Result<Expr, Fault> {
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

    /// Converts a value to a type. A value that the type cannot hold gives null.
    pub fn convert(&self, value: Expr, ty: &Type) -> Result<Expr, Fault> {
        let value = self.read_literal_as(value, ty)?;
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
    if let Some(odd) = values.iter().find(|value| !are_comparable(first, &value.ty)) {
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
