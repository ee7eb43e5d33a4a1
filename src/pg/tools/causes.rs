//! Says why one test in a condition came out as it did, for the notes of `explain`.

use std::rc::Rc;

use super::examiner::Examiner;
use crate::lang::catalog::Type;
use crate::lang::document::model::{Grant, Grants};
use crate::lang::examine::{KnownValues, Reads};
use crate::lang::ir::{Comparison, Expr, Input, Kind, Policy, Select, Set, SetSource};
use crate::pg::ffi::boundary::attempt;

/// A value in a note is cut off after this many characters.
const VALUE_CHARACTERS: usize = 40;
const LONG_AGO: &str = "1000-01-01";
const FAR_AHEAD: &str = "9000-01-01";

/// Finds causes for one user and row, as far as the examiner may show them.
pub(super) struct Causes<'a> {
    pub examiner: &'a Examiner,
    pub policy: &'a Policy,
    pub known: &'a KnownValues,
    /// Whether the application roles come from the `roles` setting, and not from the policy's query.
    pub roles_are_set: bool,
}

impl Causes<'_> {
    /// The cause of a test's outcome. `outcome` is given where it is known and may be shown.
    pub fn of(&self, test: &Expr, outcome: Option<Option<bool>>) -> Option<String> {
        match &test.kind {
            Kind::Not(inner) => {
                let cause = self.of(inner, outcome.map(|outcome| outcome.map(|truth| !truth)))?;
                let is_formula = matches!(&inner.kind, Kind::Compare { left, .. } if left.ty != Type::Boolean);
                Some(if is_formula { format!("Not ({cause})") } else { cause })
            }
            Kind::Compare { operator, left, right } if left.ty != Type::Boolean => {
                outcome?;
                Some(format!("{} {} {}", self.shown(left)?, operator.symbol(), self.shown(right)?))
            }
            Kind::Compare { operator, left, right } if let Some(truth) = right.as_boolean() => {
                let is_kept = truth == (*operator == Comparison::Equal);
                self.of(left, outcome.map(|outcome| outcome.map(|holds| holds == is_kept)))
                    .filter(|_| matches!(operator, Comparison::Equal | Comparison::NotEqual))
            }
            Kind::InList { value, .. } => outcome.and(self.shown(value)).map(|value| format!("the value is {value}")),
            Kind::InSet { value, set } => self.membership(value, set, outcome),
            _ => None,
        }
    }

    fn value(&self, value: &Expr) -> Option<Option<String>> {
        self.examiner.value(self.policy, &self.known.fill(value))
    }

    fn shown(&self, value: &Expr) -> Option<String> {
        let Some(text) = self.value(value)? else { return Some("null".into()) };
        let short: String = text.chars().take(VALUE_CHARACTERS).map(|c| if c.is_control() { ' ' } else { c }).collect();
        let more = if text.chars().count() > VALUE_CHARACTERS { "..." } else { "" };
        Some(if value.ty == Type::Text { format!("'{short}{more}'") } else { format!("{short}{more}") })
    }

    fn membership(&self, value: &Expr, set: &Rc<Set>, outcome: Option<Option<bool>>) -> Option<String> {
        let name = set.name.as_ref().map_or("the set".into(), |name| format!("set {name}"));
        match (&set.source, outcome?) {
            (SetSource::Permissions { grants, overrides, .. }, Some(is_held)) => {
                let causes = self.named_permission(&self.value(value)??, is_held, grants, overrides.as_deref());
                // One role that gives it is reason enough.
                let gift = causes.iter().find(|cause| is_held && cause.gives).map(|cause| cause.text.clone());
                gift.or_else(|| Some(causes.into_iter().map(|cause| cause.text).collect::<Vec<_>>().join("\n")))
            }
            (SetSource::Roles(query), Some(false)) => {
                Some(self.missing_role(value, &self.value(value)??, query.as_ref()))
            }
            (SetSource::Roles(_), Some(true)) => None,
            (_, None) => Some("the value is null".into()),
            (_, Some(true)) => Some(format!("{} is in {name}", self.shown(value)?)),
            (_, Some(false)) => {
                // Null is not in an empty set, and unknown to be in any other.
                let has_null = Expr::condition(Kind::InSet { value: Expr::null(value.ty.clone()), set: set.clone() });
                let lack = match self.value(&has_null)? {
                    Some(_) => format!("{name} is empty"),
                    None => format!("{} is not in {name}", self.shown(value)?),
                };
                Some(self.lapse(value, set).map_or(lack.clone(), |lapse| format!("{lack}; the entry {lapse}")))
            }
        }
    }

    fn missing_role(&self, value: &Expr, role: &str, query: Option<&Rc<Set>>) -> String {
        match query {
            _ if self.roles_are_set => format!("role {role} is not in time_permissions.roles"),
            Some(query) if let Some(lapse) = self.lapse(value, query) => format!("role {role} {lapse}"),
            // An assignment that has lapsed may be in a row that the user cannot read.
            Some(query) if self.value(&member(value, query)).is_none() => {
                format!("role {role} is not assigned at present")
            }
            _ => format!("role {role} is not assigned"),
        }
    }

    /// Says that a value "has expired" or "is not valid yet" if it would be in the set at an earlier or a later time.
    fn lapse(&self, value: &Expr, set: &Rc<Set>) -> Option<&'static str> {
        let SetSource::Query { select, column } = &set.source else { return None };
        let is_seen = |set: &Rc<Set>| {
            self.examiner
                .visible_value(self.policy, &self.known.fill(&member(value, set)))
                .map(|truth| truth.as_deref() == Some("t"))
        };
        let also_on = |day: &str| {
            let inputs = vec![(Input::Today, Some(day.into())), (Input::Now, Some(format!("{day} 00:00:00+00")))];
            let filter = now_or_then(select.filter.as_ref()?, &KnownValues { inputs, ..KnownValues::default() });
            let select = Rc::new(Select { filter: Some(filter), ..Select::clone(select) });
            is_seen(&Set::new(None, set.ty.clone(), SetSource::Query { select, column: *column }))
        };
        if is_seen(set)? {
            return None;
        }
        let lapses = [(LONG_AGO, "has expired"), (FAR_AHEAD, "is not valid yet")];
        lapses.into_iter().find(|(day, _)| also_on(day) == Some(true)).map(|(_, lapse)| lapse)
    }

    /// Which of the user's application roles gave or took a named permission, and through what.
    pub fn named_permission(
        &self,
        name: &str,
        is_held: bool,
        grants: &Grants,
        overrides: Option<&Select>,
    ) -> Vec<Cause> {
        let roles = self.known.roles.as_deref().unwrap_or_default();
        let configured: Vec<&Grant> =
            grants.entries.iter().filter(|grant| grant.permission == name && roles.contains(&grant.role)).collect();
        let read = |select| attempt(|| self.examiner.select(self.policy, &self.known.fill_select(select))).ok()?;
        let rows = overrides.and_then(read);
        let overridden = |role: &str, allowed: &str| {
            rows.iter().flatten().any(|row| row.iter().map(Option::as_deref).eq([role, name, allowed].map(Some)))
        };
        let row =
            overrides.map(|select| format!("an overriding row of {}", select.table.name.name)).unwrap_or_default();
        let given = |text| Cause { gives: true, text };
        let taken = |text| Cause { gives: false, text };
        let mut causes = Vec::new();
        for Grant { role, origin, held, always, .. } in &configured {
            // Where the rows cannot be read, the outcome tells that there is one.
            causes.push(match held {
                true if !is_held || !always && overridden(role, "f") => {
                    taken(format!("{name} is taken from {role} by {row}, despite {origin}"))
                }
                true => given(format!("{name} is given to {role} by {origin}")),
                false => taken(format!("{name} is taken from {role} by {origin}")),
            });
        }
        let givers = roles.iter().filter(|role| overridden(role, "t") && !overridden(role, "f"));
        causes.extend(givers.map(|role| given(format!("{name} is given to {role} by {row}"))));
        if is_held && rows.is_none() && !configured.iter().any(|grant| grant.held) {
            causes.push(given(format!("{name} is given by {row}")));
        }
        if causes.is_empty() { vec![taken(format!("no role of the user has {name}"))] } else { causes }
    }
}

/// One reason why a named permission is given or taken.
pub(super) struct Cause {
    pub gives: bool,
    pub text: String,
}

fn member(value: &Expr, set: &Rc<Set>) -> Expr {
    Expr::condition(Kind::InSet { value: value.clone(), set: set.clone() })
}

/// The filter, changed so that each of its parts may hold either now or `then`.
fn now_or_then(filter: &Expr, then: &KnownValues) -> Expr {
    match &filter.kind {
        Kind::And(parts) => Expr::condition(Kind::And(parts.iter().map(|part| now_or_then(part, then)).collect())),
        _ if Reads::of(filter).session => Expr::condition(Kind::Or(vec![filter.clone(), then.fill(filter)])),
        _ => filter.clone(),
    }
}
