//! Reduces a condition to And and Or over simple tests.
//!
//! Only whether the result is true is kept: false and null are alike to a permission. That is sound because negation
//! is pushed down to the tests first, and And and Or treat false and null alike when asked "is it true?".

use crate::lang::catalog::Type;
use crate::lang::ir::{Comparison, Expr, Kind};

/// Returns a condition that is true exactly when `condition` is.
pub fn simplify(condition: &Expr) -> Expr {
    test(condition, Want::Is(true))
}

#[derive(Clone, Copy)]
enum Want {
    Is(bool),
    /// Wants the other value, or null.
    IsNot(bool),
}

impl Want {
    fn of_negation(self) -> Self {
        match self {
            Self::Is(value) => Self::Is(!value),
            Self::IsNot(value) => Self::IsNot(!value),
        }
    }

    fn accepts(self, outcome: Option<bool>) -> bool {
        match self {
            Self::Is(value) => outcome == Some(value),
            Self::IsNot(value) => outcome != Some(value),
        }
    }
}

/// Returns a condition that is true exactly when `condition` has the wanted outcome.
fn test(condition: &Expr, want: Want) -> Expr {
    // And is true, or not false, when all of its parts are; it is false, or not true, when any is. Or is the dual.
    let each = |parts: &[Expr]| parts.iter().map(|part| test(part, want)).collect::<Vec<_>>();
    match &condition.kind {
        Kind::Literal(_) => Expr::boolean(want.accepts(condition.as_boolean())),
        Kind::And(parts) if want.accepts(Some(true)) => all(each(parts)),
        Kind::And(parts) => any(each(parts)),
        Kind::Or(parts) if want.accepts(Some(true)) => any(each(parts)),
        Kind::Or(parts) => all(each(parts)),
        Kind::Not(inner) => test(inner, want.of_negation()),
        Kind::Case { condition: choice, then, otherwise } => {
            case(choice, test(then, want), test(otherwise, want)).unwrap_or_else(|| leaf(condition, want))
        }
        Kind::Compare { operator: operator @ (Comparison::Equal | Comparison::NotEqual), left, right } => {
            let equal = *operator == Comparison::Equal;
            // `x = True` is x and `x = False` is Not x, for a null x too.
            match (left, left.as_boolean(), right, right.as_boolean()) {
                (_, Some(value), other, _) | (other, _, _, Some(value)) => {
                    test(other, if value == equal { want } else { want.of_negation() })
                }
                _ => match equality(left, right).or_else(|| equality(right, left)) {
                    Some(same) => test(&same, if equal { want } else { want.of_negation() }),
                    None => leaf(condition, want),
                },
            }
        }
        _ => leaf(condition, want),
    }
}

/// Rewrites `value = literal` without the comparison, for the idioms `1 = 1`, `0 = 1` and `:Iif(x, 1, 0) = 1`. It has
/// the same three outcomes, since a choice of values is compared by comparing the one that is chosen.
fn equality(value: &Expr, literal: &Expr) -> Option<Expr> {
    let Kind::Literal(Some(wanted)) = &literal.kind else { return None };
    match &value.kind {
        Kind::Literal(None) => Some(Expr::null(Type::Boolean)),
        Kind::Literal(Some(text)) if value.ty.is_integer() && literal.ty.is_integer() => {
            Some(Expr::boolean(text.parse::<i64>().ok()? == wanted.parse::<i64>().ok()?))
        }
        // A database's own collation is deterministic: only the same bytes are equal.
        Kind::Literal(Some(text)) if value.ty == Type::Text => Some(Expr::boolean(text == wanted)),
        Kind::Case { condition, then, otherwise } => {
            let (then, otherwise) = (equality(then, literal)?, equality(otherwise, literal)?);
            Some(Expr::condition(Kind::Case { condition: condition.clone(), then, otherwise }))
        }
        _ => None,
    }
}

/// `:Iif` takes `then` when the choice is true and `otherwise` when it is false or null.
fn case(choice: &Expr, then: Expr, otherwise: Expr) -> Option<Expr> {
    let (taken, passed) = (|| test(choice, Want::Is(true)), || test(choice, Want::IsNot(true)));
    Some(match (then.as_boolean(), otherwise.as_boolean()) {
        // Where the choice is true the result is true anyway, so `otherwise` needs no guard; likewise below.
        (Some(true), _) => any(vec![taken(), otherwise]),
        (_, Some(true)) => any(vec![passed(), then]),
        (Some(false), _) => all(vec![passed(), otherwise]),
        (_, Some(false)) => all(vec![taken(), then]),
        // The general form has the choice twice, which would double at each level of choices within choices.
        _ if holds_case(choice) => return None,
        _ => any(vec![all(vec![taken(), then]), all(vec![passed(), otherwise])]),
    })
}

fn holds_case(condition: &Expr) -> bool {
    matches!(condition.kind, Kind::Case { .. })
        || condition.ty == Type::Boolean && condition.kind.operands().into_iter().any(holds_case)
}

fn leaf(condition: &Expr, want: Want) -> Expr {
    let negation = || Expr::condition(Kind::Not(condition.clone()));
    let never_null = match &condition.kind {
        Kind::IsNull(_) => true,
        Kind::InSet { value, .. } => matches!(value.kind, Kind::Literal(Some(_))),
        _ => false,
    };
    match want {
        Want::Is(true) => condition.clone(),
        Want::Is(false) => negation(),
        Want::IsNot(false) if never_null => condition.clone(),
        Want::IsNot(true) if never_null => negation(),
        Want::IsNot(false) => negation().is_not_true(),
        Want::IsNot(true) => condition.is_not_true(),
    }
}

pub fn all(parts: Vec<Expr>) -> Expr {
    junction(parts, true)
}

pub fn any(parts: Vec<Expr>) -> Expr {
    junction(parts, false)
}

/// Flattens, drops the `neutral` constant, and lets the other constant decide.
fn junction(parts: Vec<Expr>, neutral: bool) -> Expr {
    let mut flat = Vec::with_capacity(parts.len());
    for part in parts {
        match (&part.kind, part.as_boolean()) {
            (_, Some(value)) if value == neutral => {}
            (_, Some(_)) => return part,
            (Kind::And(inner), _) if neutral => flat.extend(inner.iter().cloned()),
            (Kind::Or(inner), _) if !neutral => flat.extend(inner.iter().cloned()),
            _ => flat.push(part),
        }
    }
    if flat.len() > 1 {
        return Expr::condition(if neutral { Kind::And(flat) } else { Kind::Or(flat) });
    }
    flat.pop().unwrap_or_else(|| Expr::boolean(neutral))
}
