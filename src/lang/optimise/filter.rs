//! Sorts the tests of a condition into facts, tests of a column against keys, and the rest.

use std::rc::Rc;

use super::parent;
use super::truth::{all, any, simplify};
use crate::lang::catalog::Type;
use crate::lang::ir::{Comparison, Expr, Kind, Row, Set};

#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    /// Holds a condition that does not depend on the row.
    Fact(Expr),
    /// Holds a condition left as it is.
    Row(Expr),
    /// A column of the row is among the keys of the parts whose guards hold.
    Among {
        column: Expr,
        parts: Vec<GuardedKeys>,
    },
    /// A column of the row is null, or not among these keys.
    NotAmong {
        column: Expr,
        keys: Keys,
    },
    All(Vec<Filter>),
    Any(Vec<Filter>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct GuardedKeys {
    pub guard: Expr,
    pub keys: Keys,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Keys {
    One(Expr),
    Set(Rc<Set>),
    /// Stands for the keys of the parent rows for which the condition is true.
    Parents {
        row: Row,
        key: Expr,
        condition: Expr,
    },
}

/// Returns a filter that is true exactly when `condition` is. Facts come first in each junction, in their written
/// order, so that they can spare the rest.
pub fn filter(condition: &Expr) -> Filter {
    shape(&simplify(condition))
}

/// Tells whether equal values have equal bytes, so that the server can test membership by hashing them.
pub fn is_bytewise(ty: &Type) -> bool {
    !matches!(ty, Type::Decimal | Type::Float | Type::Other(_))
}

fn shape(condition: &Expr) -> Filter {
    if condition.is_closed() {
        return Filter::Fact(condition.clone());
    }
    match &condition.kind {
        Kind::And(parts) => conjunction(shape_parts(parts, all)),
        Kind::Or(parts) => disjunction(shape_parts(parts, any)),
        _ => through_parent(condition).or_else(|| on_own_column(condition)).unwrap_or(Filter::Row(condition.clone())),
    }
}

/// Tests on the same parent are joined, and so share one key set. Guards that hold facts stay outside it: the set is
/// then the same for more users, and is not looked up for those whose guard fails.
fn shape_parts(parts: &[Expr], join: fn(Vec<Expr>) -> Expr) -> Vec<Filter> {
    let mut groups: Vec<(Option<&Row>, Vec<Expr>)> = Vec::new();
    for part in parts {
        let parent = parent::only_parent(part).filter(|_| !holds_fact(part));
        match parent.and_then(|_| groups.iter_mut().find(|(row, _)| *row == parent)) {
            Some((_, group)) => group.push(part.clone()),
            None => groups.push((parent, vec![part.clone()])),
        }
    }
    let shape_group = |(parent, group): (Option<&Row>, Vec<Expr>)| {
        let together = parent.and_then(|_| through_parent(&join(group.clone())));
        together.map_or_else(|| group.iter().map(shape).collect(), |filter| vec![filter])
    };
    groups.into_iter().flat_map(shape_group).collect()
}

fn holds_fact(condition: &Expr) -> bool {
    match &condition.kind {
        Kind::And(parts) | Kind::Or(parts) => parts.iter().any(holds_fact),
        _ => condition.is_closed(),
    }
}

/// For a row whose parent exists, the condition is true exactly when the parent is among those for which it is true.
/// A row with a null or dangling key is among no parents, so this holds for it only if the condition is then not true.
/// If the condition is then true, the complement is used.
fn through_parent(condition: &Expr) -> Option<Filter> {
    let row = parent::only_parent(condition)?;
    let Row::Keyed { table, key } = row else { return None };
    let [(target, column)] = key.as_slice() else { return None };
    let key = Expr::new(Kind::Column { row: row.clone(), name: target.clone() }, table.column(target)?.ty.clone());
    if !comparable_as_bytes(&column.ty, &key.ty) {
        return None;
    }
    let (row, column) = (row.clone(), column.clone());
    Some(if parent::holds_without_parent(condition)? {
        Filter::NotAmong { column, keys: Keys::Parents { row, key, condition: simplify(&condition.is_not_true()) } }
    } else {
        among(column, Keys::Parents { row, key, condition: condition.clone() })
    })
}

/// `column = value` is true exactly when the column is among the value's keys: one, or none for null.
/// Literals stay as they are, where partial indexes and partition bounds can match them.
fn on_own_column(condition: &Expr) -> Option<Filter> {
    let (column, keys, ty) = match &condition.kind {
        Kind::Compare { operator: Comparison::Equal, left, right } => {
            let (column, value) = if left.is_closed() { (right, left) } else { (left, right) };
            if !value.is_closed() || is_constant(value) {
                return None;
            }
            (column, Keys::One(value.clone()), &value.ty)
        }
        Kind::InSet { value, set } if set.footprint.variables.is_empty() => (value, Keys::Set(set.clone()), &set.ty),
        _ => return None,
    };
    (parent::is_own_column(column) && comparable_as_bytes(&column.ty, ty)).then(|| among(column.clone(), keys))
}

fn comparable_as_bytes(left: &Type, right: &Type) -> bool {
    is_bytewise(left) && (left == right || left.is_integer() && right.is_integer())
}

/// Tells whether it is made of literals alone.
pub fn is_constant(value: &Expr) -> bool {
    !reaches_outside(value) && value.kind.operands().into_iter().all(is_constant)
}

/// Tells whether this node itself reads a row, the session or a set, or calls code that might.
pub fn reaches_outside(value: &Expr) -> bool {
    matches!(
        value.kind,
        Kind::Column { .. }
            | Kind::Input(_)
            | Kind::InSet { .. }
            | Kind::External { .. }
            | Kind::Scalar(_)
            | Kind::Aggregate { .. }
    )
}

fn among(column: Expr, keys: Keys) -> Filter {
    Filter::Among { column, parts: vec![GuardedKeys { guard: Expr::boolean(true), keys }] }
}

fn conjunction(parts: Vec<Filter>) -> Filter {
    let (mut facts, mut rest) = (Vec::new(), Vec::new());
    for part in parts.into_iter().flat_map(|part| if let Filter::All(inner) = part { inner } else { vec![part] }) {
        match part {
            Filter::Fact(fact) => facts.push(fact),
            other => rest.push(other),
        }
    }
    let guard = all(facts);
    match <[Filter; 1]>::try_from(rest) {
        Ok([only]) => guarded(&guard, only),
        Err(rest) => with_fact(guard, true, rest, Filter::All),
    }
}

/// And distributes over Or in three-valued logic as it does in two, and a guard that is not true empties a key set.
fn guarded(guard: &Expr, filter: Filter) -> Filter {
    let and = |other: Expr| all(vec![guard.clone(), other]);
    match filter {
        _ if guard.as_boolean() == Some(true) => filter,
        Filter::Fact(fact) => Filter::Fact(and(fact)),
        Filter::Among { column, parts } => Filter::Among {
            column,
            parts: parts.into_iter().map(|p| GuardedKeys { guard: and(p.guard), ..p }).collect(),
        },
        Filter::Any(branches) => Filter::Any(branches.into_iter().map(|branch| guarded(guard, branch)).collect()),
        Filter::All(parts) => conjunction(std::iter::once(Filter::Fact(guard.clone())).chain(parts).collect()),
        other => Filter::All(vec![Filter::Fact(guard.clone()), other]),
    }
}

/// A column is among one set or among another exactly when it is among their union.
fn disjunction(branches: Vec<Filter>) -> Filter {
    let (mut facts, mut rest) = (Vec::new(), Vec::<Filter>::new());
    for branch in
        branches.into_iter().flat_map(|branch| if let Filter::Any(inner) = branch { inner } else { vec![branch] })
    {
        match branch {
            Filter::Fact(fact) => facts.push(fact),
            Filter::Among { column, parts } => {
                let earlier = rest.iter_mut().find_map(|branch| match branch {
                    Filter::Among { column: same, parts } if *same == column => Some(parts),
                    _ => None,
                });
                match earlier {
                    Some(earlier) => earlier.extend(parts),
                    None => rest.push(Filter::Among { column, parts }),
                }
            }
            other => rest.push(other),
        }
    }
    with_fact(any(facts), false, rest, Filter::Any)
}

fn with_fact(fact: Expr, neutral: bool, mut rest: Vec<Filter>, junction: fn(Vec<Filter>) -> Filter) -> Filter {
    if fact.as_boolean() != Some(neutral) || rest.is_empty() {
        rest.insert(0, Filter::Fact(fact));
    }
    match <[Filter; 1]>::try_from(rest) {
        Ok([only]) => only,
        Err(rest) => junction(rest),
    }
}
