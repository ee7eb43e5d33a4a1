//! Finds the application roles and named permissions that a rule tests for, and that nobody can have.

use std::collections::{BTreeMap, BTreeSet};

use super::lint::{Finding, Severity, expressions};
use super::reads::visit;
use crate::lang::catalog::Type;
use crate::lang::diagnostic::closest;
use crate::lang::ir::{CURRENT, Expr, Kind, Policy, Row, Select, SetSource};

/// At most this many names are reported, each compared with at most this many others.
const MOST_REPORTED: usize = 100;
const MOST_COMPARED: usize = 1000;
/// A name that differs from another in more letters may well be meant, as `view_team_x` is beside `view_x`.
const TYPING_SLIPS: usize = 2;

/// Gives the values that a query of one column finds, or `None` if it may not be run.
pub type Values<'v> = &'v dyn Fn(&Select) -> Option<Vec<String>>;

/// Maps each name that is tested for to the first rule that does so.
type Tested<'p> = BTreeMap<&'p str, String>;

/// Holds the names of one kind that somebody can have.
struct Existing {
    names: BTreeSet<String>,
    coverage: Coverage,
}

#[derive(Clone, Copy, PartialEq)]
enum Coverage {
    /// There are no others, so any other is a mistake.
    Complete,
    /// These are in use today, and a new row may bring another.
    SoFar,
    /// Others may be in use, since they come from SQL or from the application.
    Partial,
}

pub fn findings(policy: &Policy, values: Values) -> Vec<Finding> {
    let (mut roles, mut permissions) = (Tested::new(), Tested::new());
    for (object, value) in expressions(policy) {
        visit(value, &mut |node| {
            let Kind::InSet { value, set } = &node.kind else { return };
            let (name, tested) = match (&value.kind, &set.source) {
                (Kind::Literal(Some(name)), SetSource::Roles(_)) => (name, &mut roles),
                (Kind::Literal(Some(name)), SetSource::Permissions { .. }) => (name, &mut permissions),
                _ => return,
            };
            tested.entry(name).or_insert_with(|| object.clone());
        });
    }
    let mut findings = Vec::new();
    if !roles.is_empty() {
        findings.extend(report(roles, &existing_roles(policy, values), "unheld_role", "application role"));
    }
    if let SetSource::Permissions { grants, overrides, .. } = &policy.permissions.source {
        let held = grants.entries.iter().filter(|grant| grant.held);
        let mut names: BTreeSet<String> = held.map(|grant| grant.permission.clone()).collect();
        let given = overrides.as_ref().map(|select| column_values(&select.columns[1].1, values));
        let coverage = given
            .as_ref()
            .map_or(Coverage::Complete, |given| given.as_ref().map_or(Coverage::Partial, |_| Coverage::SoFar));
        names.extend(given.into_iter().flatten().flatten());
        // One that is listed is spelled correctly, and an override may give it at any time.
        for name in grants.listed.difference(&names) {
            let object = permissions.remove(name.as_str()).filter(|_| overrides.is_none());
            findings.extend(object.map(|object| Finding {
                severity: Severity::Notice,
                code: "unheld_permission".into(),
                object,
                message: format!("It tests for the named permission '{name}', which nobody has."),
                hint: "role_permissions lists it, but only in a set that no role has, or a ! takes it away.".into(),
            }));
        }
        names.extend(grants.listed.iter().cloned());
        findings.extend(report(permissions, &Existing { names, coverage }, "unheld_permission", "named permission"));
    }
    findings
}

fn existing_roles(policy: &Policy, values: Values) -> Existing {
    let column = role_column(policy);
    let found = column.and_then(|column| column_values(column, values));
    let coverage = match column.map(|column| &uncast(column).kind) {
        _ if found.is_none() => Coverage::Partial,
        // A code that is reached through a relation stands in a table of all roles.
        Some(Kind::Column { row: Row::Keyed { key, .. }, .. }) if key.iter().all(|(_, part)| !part.is_closed()) => {
            Coverage::Complete
        }
        _ => Coverage::SoFar,
    };
    let mut names: BTreeSet<String> = found.into_iter().flatten().collect();
    if let SetSource::Permissions { grants, .. } = &policy.permissions.source {
        names.extend(grants.entries.iter().map(|grant| grant.role.clone()));
    }
    Existing { names, coverage }
}

fn report(tested: Tested, existing: &Existing, code: &str, kind: &str) -> Vec<Finding> {
    let missing = tested.into_iter().filter(|(name, _)| !existing.names.contains(*name));
    let finding = |(name, object): (&str, String)| {
        let near = closest(name, existing.names.iter().take(MOST_COMPARED).map(String::as_str));
        let is_misspelt =
            near.is_some_and(|near| strsim::osa_distance(&near.to_lowercase(), &name.to_lowercase()) <= TYPING_SLIPS);
        let severity = match (is_misspelt, existing.coverage) {
            (true, _) | (_, Coverage::Complete) => Severity::Warning,
            (_, Coverage::SoFar) => Severity::Notice,
            (_, Coverage::Partial) => return None,
        };
        let hint = match near {
            Some(near) => format!("Did you mean '{near}'?"),
            None => format!("Correct the name, or add this {kind}."),
        };
        let message = format!("It tests for the {kind} '{name}', which nobody has.");
        Some(Finding { severity, code: code.into(), object, message, hint })
    };
    missing.take(MOST_REPORTED).filter_map(finding).collect()
}

/// Returns what the policy's set of roles selects, if that is a TCQL query.
pub fn role_column(policy: &Policy) -> Option<&Expr> {
    let SetSource::Roles(Some(query)) = &policy.roles.source else { return None };
    let SetSource::Query { select, column } = &query.source else { return None };
    Some(&select.columns[*column].1)
}

/// Returns the distinct values of a column as text, whichever row leads to it.
pub fn column_values(value: &Expr, values: Values) -> Option<Vec<String>> {
    let value = uncast(value);
    let Kind::Column { row, name } = &value.kind else { return None };
    let table = row.table().clone();
    let column = Kind::Column { row: Row::Bound { variable: CURRENT, table: table.clone() }, name: name.clone() };
    let columns = vec![(name.clone(), Expr::new(Kind::Cast(Expr::new(column, value.ty.clone())), Type::Text))];
    values(&Select { distinct: true, ..Select::new(CURRENT, table, None, columns) })
}

fn uncast(value: &Expr) -> &Expr {
    if let Kind::Cast(inner) = &value.kind { uncast(inner) } else { value }
}
