//! Finds conditions that see the row only through one relation, and what they give when it is empty.

use crate::lang::ir::{Expr, Kind, Outcomes, Row};

/// Says how an expression depends on the row.
#[derive(Clone, Copy, PartialEq)]
enum Route<'a> {
    None,
    Through(&'a Row),
    Other,
}

/// Returns the one parent row through which `condition` depends on the current row, if that is the only way it does.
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
        Kind::InSet { set, .. } if !set.footprint.variables.is_empty() => Route::Other,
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

/// Returns what a condition with an [`only_parent`] is when that parent does not exist: `Some(true)` for true,
/// `Some(false)` for false or null, and `None` when it depends on something else.
pub fn holds_without_parent(condition: &Expr) -> Option<bool> {
    outcomes(condition).holds()
}

fn outcomes(condition: &Expr) -> Outcomes {
    match &condition.kind {
        Kind::Literal(_) => Outcomes::only(condition.as_boolean()),
        Kind::And(parts) => Outcomes::junction(parts, false, outcomes),
        Kind::Or(parts) => Outcomes::junction(parts, true, outcomes),
        Kind::Not(inner) => outcomes(inner).negated(),
        Kind::IsNull(value) if is_null(value) => Outcomes::only(Some(true)),
        Kind::InSet { value, .. } if is_null(value) => Outcomes::from_iter([Some(false), None]),
        Kind::Case { condition, then, otherwise } => match holds_without_parent(condition) {
            Some(true) => outcomes(then),
            Some(false) => outcomes(otherwise),
            None => Outcomes::ANY,
        },
        _ if is_null(condition) => Outcomes::only(None),
        _ => Outcomes::ANY,
    }
}

/// Tells whether the value is certainly null without the parent.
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
