//! Writes the typed tree as SQL: RLS policies and triggers for each protected table, and the functions that they need.
//!
//! An RLS policy holds no subquery, since one would run with the querying role's rights and under other tables' rules.
//! It mentions only the table's own columns. Everything else becomes a fact, which is a small program that the policy
//! passes to the server as a token. Where a fact needs data, it calls a generated function that holds one rule query.
//!
//! One `Writer` in `sql` writes every expression. What differs between an RLS policy, a generated function and a
//! caller's query is only what stands in for the values that come from outside, so each has its own `Substitutes`.
//!
//! The same policy always gives the same bytes, which is how `apply` knows what changed, and what tests/snapshots
//! checks. The SQL is written for `search_path = pg_catalog`, unless it is marked as holding user SQL.

mod caller;
mod closed;
mod condition;
pub mod ddl;
mod facts;
mod function;
mod label;
mod placeholders;
mod plain;
mod sql;
mod table;

use std::collections::BTreeSet;
use std::rc::Rc;

pub use caller::{Binding, CallerSql};
pub use closed::closed;
pub use function::{GeneratedFunction, function_name};
pub use plain::{PlainSql, shown_select, shown_set, shown_value};

use self::facts::FactWriter;
use super::catalog::Table;
use super::diagnostic::Diagnostics;
use super::ir::{Entity, Policy, SetSource};
use super::stored::{EntityMessages, Manifest, Messages, StoredAction};

#[derive(Debug)]
pub struct Compiled {
    pub functions: Vec<GeneratedFunction>,
    pub tables: Vec<ProtectedTable>,
    pub manifest: Manifest,
}

#[derive(Debug)]
pub struct ProtectedTable {
    pub entity: String,
    pub table: Rc<Table>,
    pub protection: ddl::Protection,
}

pub fn compile(policy: &Policy, check_for_interrupts: &dyn Fn()) -> Result<Compiled, Diagnostics> {
    let mut facts = FactWriter::new(policy);
    let manifest = manifest(&mut facts, policy);
    expect_no_failure(&facts, "the roles and actions")?;
    let mut tables = Vec::new();
    for entity in &policy.entities {
        check_for_interrupts();
        let protection = table::protection(&mut facts, policy, entity);
        expect_no_failure(&facts, &format!("entity {}", entity.name))?;
        tables.push(ProtectedTable { entity: entity.name.clone(), table: entity.table.clone(), protection });
    }
    let anchors = policy.uses.iter().filter(|uses| !uses.tables.is_empty()).map(GeneratedFunction::anchor);
    for function in anchors.chain(policy.trusted_views.iter().map(|view| GeneratedFunction::trusted_view(view))) {
        facts.add_function(function);
    }
    let messages = messages(policy);
    if !messages.is_empty() {
        facts.add_function(GeneratedFunction::messages(&serde_json::json!(messages).to_string()));
    }
    Ok(Compiled { functions: facts.functions.into_values().collect(), tables, manifest })
}

fn expect_no_failure(facts: &FactWriter, context: &str) -> Result<(), Diagnostics> {
    facts.failure.clone().map_or(Ok(()), |failure| Err(vec![failure.context(context)]))
}

fn messages(policy: &Policy) -> Messages {
    let of_entity = |entity: &Entity| {
        let named = |name: &String, message: &Option<String>| Some((name.clone(), message.clone()?));
        let messages = EntityMessages {
            permissions: entity.permissions.iter().filter_map(|it| named(&it.name, &it.message)).collect(),
            actions: entity.actions.iter().filter_map(|it| named(&it.name, &it.message)).collect(),
        };
        (messages != EntityMessages::default()).then(|| (entity.name.clone(), messages))
    };
    policy.entities.iter().filter_map(of_entity).collect()
}

fn manifest(facts: &mut FactWriter, policy: &Policy) -> Manifest {
    let mut manifest =
        Manifest { schemas: policy.schemas.clone(), time_zone: policy.time_zone.clone(), ..Manifest::default() };
    manifest.closes_unlisted = policy.closes_unlisted;
    let Some(users) = &policy.users else { return manifest };
    for (_, lookup) in &users.key {
        let step = facts.value(lookup);
        manifest.user_key.push(facts.fact("the user".into(), step));
    }
    let (roles, permissions) = (facts.set(&policy.roles), facts.set(&policy.permissions));
    manifest.roles = Some(facts.fact(label::set(&policy.roles), roles));
    manifest.permissions = Some(facts.fact(label::set(&policy.permissions), permissions));
    if let SetSource::Permissions { grants, .. } = &policy.permissions.source {
        let names: BTreeSet<&String> = grants.entries.iter().map(|grant| &grant.permission).collect();
        manifest.permission_names = names.into_iter().cloned().collect();
    }
    let entity_actions = policy.entities.iter().flat_map(|entity| &entity.actions);
    manifest.entity_actions = entity_actions.map(|action| action.name.clone()).collect();
    for action in &policy.actions {
        let step = facts.condition(&action.when.expr);
        manifest.actions.push(StoredAction {
            name: action.name.clone(),
            when: facts.fact(action.name.clone(), step),
            message: action.message.clone(),
            call: facts.action_call(action),
        });
    }
    manifest
}
