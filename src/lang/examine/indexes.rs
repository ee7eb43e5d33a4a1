//! Finds the columns by which rules look for rows, and that no index starts with.

use std::rc::Rc;

use crate::lang::catalog::{Table, TableKind};
use crate::lang::ir::{Comparison, Expr, Kind, Row, Variable};
use crate::lang::optimise::{is_constant, simplify};

pub type Unindexed = Vec<(Rc<Table>, String)>;

/// Returns what it would take to find the rows of `variable` for which `filter` is true without reading all of them.
pub fn missing(filter: &Expr, variable: Variable) -> Unindexed {
    needs(&simplify(filter), variable).unwrap_or_default()
}

/// Returns the indexes that are missing, or `None` where no index could help.
fn needs(filter: &Expr, variable: Variable) -> Option<Unindexed> {
    let is_fixed = |value: &Expr| !value.footprint.variables.contains(&variable);
    match &filter.kind {
        // One indexed part narrows the search enough.
        Kind::And(parts) => parts.iter().filter_map(|part| needs(part, variable)).min_by_key(Vec::len),
        Kind::Or(branches) => {
            branches.iter().filter_map(|branch| needs(branch, variable)).reduce(|all, next| [all, next].concat())
        }
        Kind::Compare { operator: Comparison::Equal, left, right } => {
            let (column, value) = if is_fixed(left) { (right, left) } else { (left, right) };
            // A constant mostly tests a flag or a state, which many rows share.
            (is_fixed(value) && !is_constant(value)).then(|| path(column, variable))?
        }
        Kind::InSet { value, set } if !set.footprint.variables.contains(&variable) => path(value, variable),
        _ => None,
    }
}

/// Returns the column itself, and each foreign key that leads to its row.
fn path(value: &Expr, variable: Variable) -> Option<Unindexed> {
    let Kind::Column { row, name } = &value.kind else { return None };
    let mut missing = match row {
        Row::Bound { variable: own, .. } if *own == variable => Vec::new(),
        Row::Keyed { key, .. } if let [(_, foreign_key)] = &key[..] => path(foreign_key, variable)?,
        _ => return None,
    };
    let table = row.table();
    let can_be_indexed = !matches!(table.kind, TableKind::View | TableKind::Foreign);
    if can_be_indexed && !table.indexes.iter().any(|columns| columns.first() == Some(name)) {
        missing.push((table.clone(), name.clone()));
    }
    Some(missing)
}
