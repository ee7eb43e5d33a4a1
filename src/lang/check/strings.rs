//! Joins, matches and cuts text, and writes other values as text.

use super::fault::{Fault, expected, fault};
use super::numbers::{decimal, number, whole};
use super::operand::Operand;
use super::types::{Types, cast, is_textual, template, text_literal};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Kind};
use crate::lang::limits::FORMAT_BYTES;

pub const DATE: &str = "to_char({0}, 'YYYY-MM-DD')";
pub const DATE_AND_TIME: &str = "to_char({0}, 'YYYY-MM-DD HH24:MI:SS')";
const IN_DEFAULT_COLLATION: &str = "{0}::text COLLATE \"default\"";

pub fn is_collated(value: &Expr) -> bool {
    let Kind::Column { row, name } = &value.kind else { return false };
    value.ty == Type::Text && row.table().column(name).is_some_and(|column| column.collated)
}

/// Two columns with different collations cannot meet in one operation, so all text is handled in the database's.
pub fn uncollated(value: Expr) -> Expr {
    if is_collated(&value) { template(IN_DEFAULT_COLLATION, [value], Type::Text) } else { value }
}

pub fn of_textual(value: Expr) -> Expr {
    match (&value.kind, &value.ty) {
        (Kind::Literal(text), _) => Expr::new(Kind::Literal(text.clone()), Type::Text),
        (_, Type::Other(_)) => template(IN_DEFAULT_COLLATION, [value], Type::Text),
        _ => cast(uncollated(value), Type::Text),
    }
}

pub fn text(value: &Operand) -> Result<Expr, Fault> {
    let value = value.scalar(&Type::Text)?;
    if is_textual(&value.ty) { Ok(of_textual(value)) } else { Err(expected("text", &value.ty)) }
}

pub fn format(value: &Operand) -> Result<Expr, Fault> {
    let format = text(value)?;
    if text_literal(&format).is_some_and(|format| format.len() > FORMAT_BYTES) {
        return Err(fault(Problem::TooLarge, format!("a format may have at most {FORMAT_BYTES} bytes")));
    }
    Ok(format)
}

impl Types<'_> {
    /// Writes any value as text, in a form that no setting changes.
    pub fn display(&self, value: &Operand) -> Result<Expr, Fault> {
        let value = value.scalar(&Type::Text)?;
        Ok(match &value.ty {
            ty if is_textual(ty) => of_textual(value),
            Type::Boolean => template("initcap({0}::text)", [value], Type::Text),
            Type::Float => cast(decimal(value), Type::Text),
            Type::Date => self.of_calendar(DATE, &value.into(), Type::Text)?,
            Type::Timestamp | Type::Instant => self.of_calendar(DATE_AND_TIME, &value.into(), Type::Text)?,
            Type::Other(_) => return Err(expected("a value that can be written as text", &value.ty)),
            _ => cast(value, Type::Text),
        })
    }

    pub fn concatenate(&self, left: &Operand, right: &Operand) -> Result<Expr, Fault> {
        let sides = [self.display(left)?, self.display(right)?];
        Ok(match sides.each_ref().map(text_literal) {
            [Some(left), Some(right)] if left.len() + right.len() <= FORMAT_BYTES => {
                Expr::literal(format!("{left}{right}"), Type::Text)
            }
            _ => template("{0} || {1}", sides, Type::Text),
        })
    }
}

/// `%` and `_` are wildcards. `[%]`, `[_]` and `[[]` are those characters, and a backslash is itself.
pub fn like(value: &Operand, pattern: &Operand) -> Result<Expr, Fault> {
    const ESCAPED: &str =
        r"replace(replace(replace(replace({0}, E'\\', E'\\\\'), '[%]', E'\\%'), '[_]', E'\\_'), '[[]', '[')";
    let pattern = text(pattern)?;
    let pattern = match text_literal(&pattern) {
        Some(text) => {
            let escaped = text.replace('\\', r"\\").replace("[%]", r"\%").replace("[_]", r"\_").replace("[[]", "[");
            Expr::literal(escaped, Type::Text)
        }
        None => template(ESCAPED, [pattern], Type::Text),
    };
    let any_case = matches!(&value.scalar(&Type::Text)?.ty, Type::Other(other) if other.name.name == "citext");
    Ok(template(if any_case { "{0} ILIKE {1}" } else { "{0} LIKE {1}" }, [text(value)?, pattern], Type::Boolean))
}

/// Builds `:Replace`, which gives null where the result might exceed PostgreSQL's limit for one value.
pub fn replace(value: &Operand, old: &Operand, new: &Operand) -> Result<Expr, Fault> {
    const GUARDED: &str =
        "CASE WHEN octet_length({0})::bigint * octet_length({2}) < 500000000 THEN replace({0}, {1}, {2}) END";
    let arguments = [text(value)?, text(old)?, text(new)?];
    let grows =
        text_literal(&arguments[1]).zip(text_literal(&arguments[2])).is_none_or(|(old, new)| new.len() > old.len());
    Ok(template(if grows { GUARDED } else { "replace({0}, {1}, {2})" }, arguments, Type::Text))
}

pub fn substring(value: &Operand, start: &Operand, length: &Operand) -> Result<Expr, Fault> {
    let most = i64::from(i32::MAX);
    let (start, length) =
        (whole(number(start)?, -most, most, Type::Integer), whole(number(length)?, 0, most, Type::Integer));
    Ok(template("substr({0}, {1}, {2})", [text(value)?, start, length], Type::Text))
}
