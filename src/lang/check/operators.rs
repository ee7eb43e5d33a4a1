//! Applies the operators to values that are already checked.

use std::rc::Rc;

use super::fault::{Fault, expected, hinted};
use super::operand::{Operand, RowOperand, any_null, expect_same_entity};
use super::types::{Types, expect_comparable, is_moment, is_textual, template};
use super::{numbers, strings};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Comparison, Expr, Kind, Row};
use crate::lang::tcql::syntax::Arithmetic;

pub fn condition(value: &Operand) -> Result<Expr, Fault> {
    let value = value.scalar(&Type::Boolean)?;
    if value.ty == Type::Boolean {
        return Ok(value);
    }
    let mut fault = expected("a condition", &value.ty);
    fault.hint = Some("Compare it with something, as in x = 1 or x <> Null.".into());
    Err(fault)
}

pub fn not(condition: Expr) -> Expr {
    Expr::condition(Kind::Not(condition))
}

/// Turns operands that are to be compared or combined into one expression each.
fn scalars(values: &[&Operand]) -> Result<Vec<Expr>, Fault> {
    let plain = values.iter().find_map(|value| if let Operand::Scalar(value) = value { Some(value) } else { None });
    let rows: Vec<&Rc<RowOperand>> =
        values.iter().filter_map(|v| if let Operand::Row(row) = v { Some(row) } else { None }).collect();
    rows.windows(2).try_for_each(|pair| expect_same_entity(&pair[0].target(), &pair[1].target()))?;
    let ty = match (plain, rows.first()) {
        (Some(plain), _) => plain.ty.clone(),
        (None, Some(row)) => row.key_value()?.ty.clone(),
        (None, None) => Type::Text,
    };
    let scalar = |value: &&Operand| match value {
        Operand::Row(row) if plain.is_none() => row.key_value(),
        _ => value.scalar_beside(&ty),
    };
    let mut scalars = values.iter().map(scalar).collect::<Result<Vec<_>, _>>()?;
    // A string literal may yet turn out to be a uuid or a date, and `Null` must not fix its type as text.
    let typed =
        scalars.iter().find(|value| !matches!(value.kind, Kind::Literal(_))).map_or(ty, |value| value.ty.clone());
    for (scalar, _) in scalars.iter_mut().zip(values).filter(|(_, value)| matches!(value, Operand::Null)) {
        *scalar = Expr::null(typed.clone());
    }
    Ok(scalars)
}

impl Types<'_> {
    pub fn compare(&self, operator: Comparison, left: &Operand, right: &Operand) -> Result<Expr, Fault> {
        let equality = matches!(operator, Comparison::Equal | Comparison::NotEqual);
        let equal = match (left, right) {
            (Operand::Null, other) | (other, Operand::Null) if equality => other.is_null(),
            (Operand::Row(left), Operand::Row(right)) if equality && left.key_columns.len() > 1 => {
                self.same_row(left, right)?
            }
            _ => return self.compare_scalars(operator, scalars(&[left, right])?),
        };
        Ok(if operator == Comparison::Equal { equal } else { not(equal) })
    }

    /// Compares two rows by their keys. The result is null when a part of either key is null, as for a key of one
    /// column.
    fn same_row(&self, left: &RowOperand, right: &RowOperand) -> Result<Expr, Fault> {
        expect_same_entity(&left.target(), &right.target())?;
        if left.key_columns.len() != right.key_columns.len() {
            return self.compare_scalars(Comparison::Equal, vec![left.key_value()?, right.key_value()?]);
        }
        let (left, right) = (left.key()?, right.key()?);
        let equal = self.all_equal(&left, &right)?;
        let unknown =
            Expr::condition(Kind::And(vec![any_null(left.into_iter().chain(right)), Expr::null(Type::Boolean)]));
        Ok(Expr::condition(Kind::Or(vec![equal, unknown])))
    }

    pub fn all_equal(&self, left: &[Expr], right: &[Expr]) -> Result<Expr, Fault> {
        let equal =
            |(left, right): (&Expr, &Expr)| self.compare_scalars(Comparison::Equal, vec![left.clone(), right.clone()]);
        Ok(Expr::condition(Kind::And(left.iter().zip(right).map(equal).collect::<Result<_, _>>()?)))
    }

    fn compare_scalars(&self, operator: Comparison, sides: Vec<Expr>) -> Result<Expr, Fault> {
        let (sides, ty) = self.common(sides)?;
        expect_comparable(&ty)?;
        let equality = matches!(operator, Comparison::Equal | Comparison::NotEqual);
        let collations_matter = !equality || sides.iter().all(strings::is_collated);
        // PostgreSQL compares these as they are, and can then use an index.
        let as_it_is = |side: &Expr| match (&side.ty, &ty) {
            (Type::Text, Type::Text) => !collations_matter,
            (Type::Date, Type::Timestamp) => !side.is_closed(),
            _ => ty.is_integer(),
        };
        let convert = |side: &Expr| if as_it_is(side) { Ok(side.clone()) } else { self.convert(side.clone(), &ty) };
        let (left, right) = (convert(&sides[0])?, convert(&sides[1])?);
        if left.ty == right.ty || ty.is_integer() {
            return Ok(Expr::condition(Kind::Compare { operator, left, right }));
        }
        let sql = match operator {
            Comparison::Equal => "{0} = {1}",
            Comparison::NotEqual => "{0} <> {1}",
            Comparison::Less => "{0} < {1}",
            Comparison::LessOrEqual => "{0} <= {1}",
            Comparison::Greater => "{0} > {1}",
            Comparison::GreaterOrEqual => "{0} >= {1}",
        };
        Ok(template(sql, [left, right], Type::Boolean))
    }

    pub fn in_list(&self, value: &Operand, items: &[Operand]) -> Result<Expr, Fault> {
        let (mut items, ty) = self.common(scalars(&std::iter::once(value).chain(items).collect::<Vec<_>>())?)?;
        expect_comparable(&ty)?;
        let value = items.remove(0);
        let value = if ty.is_integer() || value.ty == ty { value } else { self.convert(value, &ty)? };
        let items = items.into_iter().map(|item| self.convert(item, &ty)).collect::<Result<_, _>>()?;
        Ok(Expr::condition(Kind::InList { value, items }))
    }

    pub fn arithmetic(&self, operator: Arithmetic, left: &Operand, right: &Operand) -> Result<Expr, Fault> {
        let sides = [left.scalar(&Type::Integer)?, right.scalar(&Type::Integer)?];
        let temporal = |side: &Expr| is_moment(&side.ty) || side.ty == Type::Time;
        if operator == Arithmetic::Add && sides.iter().any(|side| is_textual(&side.ty)) {
            return self.concatenate(left, right);
        }
        if !sides.iter().any(temporal) {
            return numbers::arithmetic(operator, left, right);
        }
        if operator == Arithmetic::Subtract
            && let Ok((sides, _)) = self.common(scalars(&[left, right])?)
        {
            return self.difference(sides[0].clone(), sides[1].clone());
        }
        let hint = "Shift a date with :AddDays(date, n) and its like.";
        Err(hinted(Problem::Type, "the only arithmetic on dates is one date minus another", hint))
    }

    /// Builds `:Iif`. Rows of one table stay rows, so that members can follow.
    pub fn choose(&self, condition: &Expr, then: &Operand, otherwise: &Operand) -> Result<Operand, Fault> {
        let case = |branches: Vec<Expr>| -> Result<Expr, Fault> {
            let branches = self.unify(branches)?;
            let (condition, then, otherwise) = (condition.clone(), branches[0].clone(), branches[1].clone());
            Ok(Expr::new(Kind::Case { condition, then, otherwise }, branches[0].ty.clone()))
        };
        let row = match (then, otherwise) {
            (Operand::Null, Operand::Null) => return Ok(Operand::Null),
            (Operand::Row(row), Operand::Null) | (Operand::Null, Operand::Row(row)) => row,
            (Operand::Row(row), Operand::Row(other))
                if row.row.table() == other.row.table() && row.key_columns == other.key_columns =>
            {
                row
            }
            _ => return case(scalars(&[then, otherwise])?).map(Operand::from),
        };
        let nulls: Vec<Expr> = row.key()?.iter().map(|part| Expr::null(part.ty.clone())).collect();
        let key_of = |value: &Operand| if let Operand::Row(row) = value { row.key() } else { Ok(nulls.clone()) };
        let parts =
            key_of(then)?.into_iter().zip(key_of(otherwise)?).map(|(then, otherwise)| case(vec![then, otherwise]));
        let key = row.key_columns.iter().cloned().zip(parts.collect::<Result<Vec<_>, _>>()?).collect();
        let backed = [then, otherwise].iter().all(|value| !matches!(value, Operand::Row(row) if !row.backed));
        let chosen = Row::Keyed { table: row.row.table().clone(), key };
        Ok(Operand::Row(Rc::new(RowOperand { row: chosen, backed, written_column: None, ..RowOperand::clone(row) })))
    }
}
