//! Gives facts short names, for EXPLAIN and for generated functions.

use crate::lang::ir::{Expr, Input, Kind, Set};
use crate::lang::lists::position_of;
use crate::lang::optimise::{GuardedKeys, Keys, reaches_outside};

pub fn value(expr: &Expr) -> String {
    match &expr.kind {
        Kind::Input(Input::UserKey(_) | Input::ClaimedUser { .. }) => "the user".into(),
        Kind::Input(Input::Now) => "now".into(),
        Kind::Input(Input::Today) => "today".into(),
        Kind::Input(Input::SystemMode) => "system mode".into(),
        Kind::Column { row, name } => format!("{}.{name}", row.table().name.name),
        Kind::External { function, .. } => format!("{}()", function.name.name),
        Kind::Scalar(select) => format!("one of {}", select.table.name.name),
        Kind::InSet { set: tested, .. } => format!("test of {}", set(tested)),
        _ => first_source(expr).map_or("constant".into(), |source| format!("from {}", value(source))),
    }
}

fn first_source(expr: &Expr) -> Option<&Expr> {
    if reaches_outside(expr) { Some(expr) } else { expr.kind.operands().into_iter().find_map(first_source) }
}

pub fn set(set: &Set) -> String {
    set.name.clone().unwrap_or_else(|| "inline set".into())
}

pub fn keys(keys: &Keys) -> String {
    match keys {
        Keys::One(one) => value(one),
        Keys::Set(members) => set(members),
        Keys::Parents { row, .. } => format!("keys of {}", row.table().name.name),
    }
}

pub fn union(parts: &[GuardedKeys]) -> String {
    let mut labels: Vec<String> = Vec::new();
    for label in parts.iter().map(|part| keys(&part.keys)) {
        position_of(&mut labels, label);
    }
    labels.join(" or ")
}
