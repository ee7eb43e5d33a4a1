//! Checks arithmetic. It is done in `numeric`, on operands small enough that nothing overflows.

use super::fault::{Fault, expected, fault};
use super::operand::Operand;
use super::types::{cast, is_number, template};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Kind};
use crate::lang::limits::NUMBER_DIGITS;
use crate::lang::tcql::syntax::Arithmetic;

/// Gives `{0}` if it lies strictly between `{1}` and `{2}`, and null otherwise. Unlike CASE it holds `{0}` once, so
/// nesting does not multiply the SQL. Null and NaN end up as a bound, and so as null.
pub const STRICTLY_BETWEEN: &str = "nullif(nullif(least(greatest({0}, {1}), {2}), {1}), {2})";
const ADD: &str = "{0} + {1}";
const SUBTRACT: &str = "{0} - {1}";

pub fn literal(text: &str) -> Result<Expr, Fault> {
    if text.bytes().filter(u8::is_ascii_digit).count() > NUMBER_DIGITS {
        return Err(too_many_digits());
    }
    Ok(match text.parse::<i64>() {
        Ok(value) if i32::try_from(value).is_ok() => Expr::literal(value.to_string(), Type::Integer),
        Ok(value) => Expr::literal(value.to_string(), Type::BigInt),
        Err(_) => Expr::literal(text, Type::Decimal),
    })
}

pub fn too_many_digits() -> Fault {
    fault(Problem::TooLarge, format!("a number may have at most {NUMBER_DIGITS} digits"))
}

pub fn integer_literal(value: &Expr) -> Option<i64> {
    match &value.kind {
        Kind::Literal(Some(text)) if value.ty.is_integer() => text.parse().ok(),
        _ => None,
    }
}

pub fn number(value: &Operand) -> Result<Expr, Fault> {
    let value = value.scalar(&Type::Integer)?;
    if is_number(&value.ty) { Ok(value) } else { Err(expected("a number", &value.ty)) }
}

pub fn decimal(value: Expr) -> Expr {
    match &value.kind {
        Kind::Literal(text) => Expr::new(Kind::Literal(text.clone()), Type::Decimal),
        _ => cast(value, Type::Decimal),
    }
}

fn strictly_between(value: Expr, low: impl ToString, high: impl ToString) -> Expr {
    let [low, high] = [low.to_string(), high.to_string()].map(|bound| Expr::literal(bound, Type::Decimal));
    template(STRICTLY_BETWEEN, [decimal(value), low, high], Type::Decimal)
}

/// Converts a number to `numeric`. It becomes null if its magnitude is 1e100 or more.
pub fn bounded(value: Expr) -> Expr {
    let small = matches!(value.kind, Kind::Literal(_) | Kind::Template { sql: ADD | SUBTRACT, .. });
    if small || value.ty.is_integer() { decimal(value) } else { strictly_between(value, "-1e100", "1e100") }
}

/// Converts a number to `float8`. It becomes null if its magnitude is beyond `limit`.
pub fn amount(value: Expr, limit: i64) -> Expr {
    match integer_literal(&value) {
        Some(amount) if (-limit..=limit).contains(&amount) => Expr::literal(amount.to_string(), Type::Float),
        _ => template("round({0}, 15)::float8", [strictly_between(value, -limit - 1, limit + 1)], Type::Float),
    }
}

/// Converts the whole part of a number to `ty`. It becomes null outside `low..=high`.
pub fn whole(value: Expr, low: i64, high: i64, ty: Type) -> Expr {
    if let Some(value) = integer_literal(&value).filter(|value| (low..=high).contains(value)) {
        return Expr::literal(value.to_string(), ty);
    }
    let value = if value.ty.is_integer() { value } else { template("trunc({0})", [decimal(value)], Type::Decimal) };
    cast(strictly_between(value, i128::from(low) - 1, i128::from(high) + 1), ty)
}

pub fn convert(value: Expr, ty: &Type) -> Expr {
    let literal = if let Kind::Literal(text) = &value.kind { Some(text.clone()) } else { None };
    match (&value.ty, ty, literal) {
        (.., Some(text)) if !ty.is_integer() => Expr::new(Kind::Literal(text), ty.clone()),
        (Type::Decimal, Type::Float, _) => template("round({0}, 300)::float8", [bounded(value)], Type::Float),
        (_, Type::Decimal | Type::Float, _) | (Type::SmallInt, _, None) | (Type::Integer, Type::BigInt, None) => {
            cast(value, ty.clone())
        }
        (_, Type::SmallInt, _) => whole(unless_fraction(value), i16::MIN.into(), i16::MAX.into(), Type::SmallInt),
        (_, Type::Integer, _) => whole(unless_fraction(value), i32::MIN.into(), i32::MAX.into(), Type::Integer),
        _ => whole(unless_fraction(value), i64::MIN, i64::MAX, Type::BigInt),
    }
}

/// Makes a number null if it has a fraction. Going through text mentions the value once, as [`STRICTLY_BETWEEN`] does.
fn unless_fraction(value: Expr) -> Expr {
    const SQL: &str = "substring(trim_scale({0})::text, '^-?[0-9]+$')::numeric";
    if value.ty.is_integer() { value } else { template(SQL, [bounded(value)], Type::Decimal) }
}

pub fn arithmetic(operator: Arithmetic, left: &Operand, right: &Operand) -> Result<Expr, Fault> {
    let sql = match operator {
        Arithmetic::Add => ADD,
        Arithmetic::Subtract => SUBTRACT,
        Arithmetic::Multiply => "{0} * {1}",
        Arithmetic::Divide => "trim_scale({0} / nullif({1}, 0))",
        Arithmetic::Remainder => "{0} % nullif({1}, 0)",
    };
    Ok(template(sql, [bounded(number(left)?), bounded(number(right)?)], Type::Decimal))
}

pub fn negative(value: &Operand) -> Result<Expr, Fault> {
    let value = number(value)?;
    match (&value.kind, &value.ty) {
        (Kind::Literal(Some(text)), _) => literal(&text.strip_prefix('-').map_or(format!("-{text}"), str::to_owned)),
        (_, Type::SmallInt | Type::Integer) => Ok(template("- {0}::bigint", [value], Type::BigInt)),
        _ => Ok(template("- {0}", [decimal(value)], Type::Decimal)),
    }
}

pub fn round(value: &Operand, digits: Option<&Operand>) -> Result<Expr, Fault> {
    let digits = digits.map_or_else(|| literal("0"), number)?;
    Ok(template("round({0}, {1})", [bounded(number(value)?), whole(digits, -100, 100, Type::Integer)], Type::Decimal))
}
