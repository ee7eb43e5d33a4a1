//! Implements `who_can` and `matrix`, which list access by user and by application role.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::cells;
use super::examiner::{Examiner, known_without_user};
use crate::lang::examine::unheld::{column_values, role_column};
use crate::lang::examine::{KnownValues, Right, visit};
use crate::lang::ir::{Expr, Kind, Policy, SetSource};
use crate::pg::decide::asker::Asker;
use crate::pg::decide::question::Question;
use crate::pg::enforce::running::facts_of_call;
use crate::pg::facts::user;
use crate::pg::ffi::boundary::check_for_interrupts;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::memory::scratch;
use crate::pg::source::checked::current_policy;

/// `who_can(access, entity, key, property)` lists the users for whom `can` would be true.
pub fn who_can(call: &Call) -> Reply {
    let (facts, question) = (facts_of_call(call), Question::of(call));
    let as_user = |user: &str| {
        let facts = facts.with_claims(Rc::new(facts.claims.for_user(user)));
        Asker { facts, needs_grants: false, is_unrestricted: false }
    };
    // A mistake in the question is one even if there are no users.
    as_user("").can(&question);
    let allowed = |user: &String| {
        check_for_interrupts();
        let asker = as_user(user);
        scratch(|| user::exists(&asker.facts) && asker.can(&question))
    };
    let users = Examiner::for_auditor(&facts).user_ids(&current_policy());
    Reply::Rows(users.into_iter().filter(allowed).map(|user| vec![Some(user)]).collect())
}

/// `matrix(roles)` says whether each application role, together with the given ones, has each access to all, some or
/// none of the rows.
pub fn matrix(call: &Call) -> Reply {
    let (facts, policy) = (facts_of_call(call), current_policy());
    let (examiner, beside) = (Examiner::for_auditor(&facts), call.texts(0, "a role code").unwrap_or_default());
    let mut rights: Vec<(&str, Right, Expr)> = Vec::new();
    for entity in &policy.entities {
        rights.extend(
            Right::all(entity)
                .into_iter()
                .map(|right| (entity.name.as_str(), right.clone(), right.condition(Some(entity)))),
        );
    }
    let mut rows = Vec::new();
    for role in std::iter::once(None).chain(role_codes(&examiner, &policy).into_iter().map(Some)) {
        let mut known = KnownValues {
            roles: Some(role.iter().chain(&beside).cloned().collect()),
            ..known_without_user(&facts, &policy)
        };
        known.permissions = examiner.members(&policy, &known.fill_set(&policy.permissions));
        let mut add = |entity: &str, access: &str, property: &str, condition: &Expr| {
            check_for_interrupts();
            let holds = examiner.outcomes(&policy, &known, condition).holds();
            let extent = holds.map_or("some", |holds| if holds { "all" } else { "none" });
            rows.push(cells([role.as_deref().unwrap_or_default(), entity, access, property, extent]));
        };
        for (entity, right, condition) in &rights {
            add(entity, right.name(), right.property.as_ref().map_or("", |property| &property.name), condition);
        }
        for action in &policy.actions {
            add("", &action.name, "", &action.when.expr);
        }
    }
    Reply::Rows(rows)
}

/// The application roles that the policy names, and those in the column that its set of roles selects.
fn role_codes(examiner: &Examiner, policy: &Policy) -> BTreeSet<String> {
    let mut codes = BTreeSet::new();
    let mut columns: Vec<&Expr> = role_column(policy).into_iter().collect();
    let entities = policy.entities.iter();
    let permissions = entities.clone().flat_map(|entity| &entity.permissions);
    let actions = entities.flat_map(|entity| &entity.actions).chain(&policy.actions);
    let conditions = permissions.flat_map(|p| std::iter::once(&p.when).chain(&p.check)).chain(actions.map(|a| &a.when));
    for condition in conditions {
        visit(&condition.expr, &mut |node| {
            if let Kind::InSet { value, set } = &node.kind
                && let (Kind::Literal(Some(code)), SetSource::Roles(_)) = (&value.kind, &set.source)
            {
                codes.insert(code.clone());
            }
        });
    }
    if let SetSource::Permissions { grants, overrides, .. } = &policy.permissions.source {
        codes.extend(grants.entries.iter().map(|grant| grant.role.clone()));
        columns.extend(overrides.iter().map(|select| &select.columns[0].1));
    }
    let values = |select: &_| examiner.values(policy, select);
    codes.extend(columns.into_iter().filter_map(|column| column_values(column, &values)).flatten());
    codes.remove("");
    codes
}
