//! Finds conditions that see the row only through one relation, and what they give when it is empty.

use crate::lang::ir::{Expr, Kind, Row};

/// How an expression depends on the row.
#[derive(Clone, Copy, PartialEq)]
enum Route<'a> {
    None,
    Through(&'a Row),
    Other,
}

/// The one parent row through which `condition` depends on the current row, if that is the only way it does.
pub fn only_parent(condition: &Expr) -> Option<&Row> {
    match route(condition) {
        Route::Through(row) => Some(row),
        Route::None | Route::Other => None,
    }
}

fn route(value: &Expr) -> Route<'_> {
    if value.is_closed() {
        return Route::None;
    }
    match &value.kind {
        Kind::Column { row: row @ Row::Keyed { key, .. }, .. } if key.iter().all(|(_, part)| is_own_column(part)) => {
            Route::Through(row)
        }
        Kind::Column { row: Row::Bound { .. }, .. } | Kind::Scalar(_) => Route::Other,
        Kind::InSet { set, .. } if !set.traits.variables.is_empty() => Route::Other,
        kind => kind.operands().into_iter().map(route).fold(Route::None, |seen, next| match (seen, next) {
            (Route::None, other) | (other, Route::None) => other,
            _ if seen == next => seen,
            _ => Route::Other,
        }),
    }
}

pub fn is_own_column(value: &Expr) -> bool {
    matches!(value.kind, Kind::Column { row: Row::Bound { .. }, .. })
}

/// What a condition with an [`only_parent`] is when that parent does not exist: `Some(true)` for true,
/// `Some(false)` for false or null, and `None` when it depends on something else.
pub fn holds_without_parent(condition: &Expr) -> Option<bool> {
    let outcomes = outcomes(condition);
    if !outcomes.contains(&Some(true)) {
        Some(false)
    } else if outcomes.iter().all(|outcome| *outcome == Some(true)) {
        Some(true)
    } else {
        None
    }
}

type Outcome = Option<bool>;
const ANY_OUTCOME: [Outcome; 3] = [Some(true), Some(false), None];

fn outcomes(condition: &Expr) -> Vec<Outcome> {
    match &condition.kind {
        Kind::Literal(_) => vec![condition.as_boolean()],
        Kind::And(parts) => junction(parts, false),
        Kind::Or(parts) => junction(parts, true),
        Kind::Not(inner) => outcomes(inner).into_iter().map(|outcome| outcome.map(|value| !value)).collect(),
        Kind::IsNull(value) if is_null(value) => vec![Some(true)],
        Kind::InSet { value, .. } if is_null(value) => vec![Some(false), None],
        Kind::Case { condition, then, otherwise } => match holds_without_parent(condition) {
            Some(true) => outcomes(then),
            Some(false) => outcomes(otherwise),
            None => ANY_OUTCOME.to_vec(),
        },
        _ if is_null(condition) => vec![None],
        _ => ANY_OUTCOME.to_vec(),
    }
}

/// `decisive` is the value that settles the junction: false for And, true for Or.
fn junction(parts: &[Expr], decisive: bool) -> Vec<Outcome> {
    let join = |left: Outcome, right: Outcome| {
        if left == Some(decisive) || right == Some(decisive) { Some(decisive) } else { left.and(right) }
    };
    parts.iter().map(outcomes).fold(vec![Some(!decisive)], |so_far, next| {
        let possible = |outcome: &Outcome| so_far.iter().any(|l| next.iter().any(|r| join(*l, *r) == *outcome));
        ANY_OUTCOME.into_iter().filter(possible).collect()
    })
}

/// Whether the value is certainly null without the parent.
fn is_null(value: &Expr) -> bool {
    if value.is_closed() {
        return false;
    }
    match &value.kind {
        Kind::Column { row: Row::Keyed { key, .. }, .. } => {
            key.iter().any(|(_, part)| is_own_column(part) || is_null(part))
        }
        Kind::Cast(inner) | Kind::InList { value: inner, .. } => is_null(inner),
        Kind::Compare { .. } | Kind::Template { strict: true, .. } => value.kind.operands().into_iter().any(is_null),
        _ => false,
    }
}
