//! Reads the part of the compiled policy that belongs to no table.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde::Deserialize;

use super::carried::{self, CarriedPolicy};
use super::graph::FactId;
use crate::lang::names::{action_position, fold};
use crate::lang::stored::{Environment, Fact, Manifest, StoredAction};
use crate::pg::ffi::catalog;
use crate::pg::ffi::datum::Scalar;
use crate::pg::ffi::error::Error;
use crate::pg::ffi::global::Latest;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::watch::Watch;

/// The manifest of the policy in force, with its facts numbered. The default stands for a database without a policy.
#[derive(Default)]
pub struct Installed {
    pub environment: Option<Environment>,
    pub user_key: Vec<FactId>,
    pub roles: Option<FactId>,
    pub permissions: Option<FactId>,
    pub permission_names: Vec<String>,
    pub actions: Vec<StoredAction<FactId>>,
    pub entity_actions: BTreeSet<String>,
    pub entities: Vec<EntityTable>,
}

/// The action that a caller means by this name.
pub fn named_action<'a, T>(actions: &'a [StoredAction<T>], name: &str) -> Option<&'a StoredAction<T>> {
    actions.get(action_position(actions.iter().map(|action| action.name.as_str()), name)?)
}

impl Installed {
    /// Finds an action that takes no row.
    pub fn action(&self, name: &str) -> Option<&StoredAction<FactId>> {
        named_action(&self.actions, name)
    }
}

/// An entity and its table.
pub struct EntityTable {
    pub name: String,
    pub relation: Oid,
}

#[derive(Deserialize)]
struct StoredManifest {
    manifest: Manifest,
    entities: Vec<(String, u32)>,
}

static LAST: Latest<Rc<Scalar>, Rc<Installed>> = Latest::new();

/// Parses what `installed_policy()` returns, unless it is the same as last time.
pub fn parse(json: Rc<Scalar>) -> Rc<Installed> {
    LAST.get_or_make(|known| *known == json, || (json.clone(), Rc::new(read(&json))))
}

/// Stands in for [`parse`] where the extension's tables are empty, as after a dump without data.
pub fn carried() -> Rc<Installed> {
    static KNOWN: Latest<(Watch, bool), Rc<Installed>> = Latest::new();
    let read = || {
        let watch = Watch::start([]);
        let Some(CarriedPolicy { manifest, entities, .. }) = carried::read() else {
            return ((watch, true), Rc::default());
        };
        let found = |(entity, table): &(String, _)| Some((entity.clone(), catalog::relation_named(table)?.to_u32()));
        let tables: Vec<(String, u32)> = entities.iter().filter_map(found).collect();
        ((watch, tables.len() == entities.len()), Rc::new(with_numbered_facts(manifest, tables)))
    };
    KNOWN.get_or_make(|(watch, has_all_tables)| *has_all_tables && watch.is_current(), read)
}

fn read(json: &Scalar) -> Installed {
    let StoredManifest { manifest, entities } = serde_json::from_slice(json.key())
        .unwrap_or_else(|mistake| Error::damaged(format!("the stored policy cannot be read: {mistake}")).raise());
    with_numbered_facts(manifest, entities)
}

fn with_numbered_facts(manifest: Manifest, entities: Vec<(String, u32)>) -> Installed {
    let fact_id = |fact: &Fact| {
        if fact.is_well_formed() { FactId::of(fact) } else { Error::damaged("the stored policy is damaged").raise() }
    };
    let action = |action: StoredAction<_>| StoredAction {
        when: fact_id(&action.when),
        name: action.name,
        message: action.message,
        call: action.call,
    };
    Installed {
        user_key: manifest.user_key.iter().map(fact_id).collect(),
        roles: manifest.roles.as_ref().map(fact_id),
        permissions: manifest.permissions.as_ref().map(fact_id),
        environment: Some(Environment { schemas: manifest.schemas, time_zone: manifest.time_zone }),
        permission_names: manifest.permission_names,
        actions: manifest.actions.into_iter().map(action).collect(),
        entity_actions: manifest.entity_actions,
        entities: entities
            .into_iter()
            .map(|(name, relation)| EntityTable { name, relation: relation.into() })
            .collect(),
    }
}

/// The item of exactly this name, or else the one whose name matches as names in a policy do.
pub fn named<'a, T>(items: &'a [T], name_of: impl Fn(&T) -> &str, name: &str) -> Option<&'a T> {
    items.iter().find(|item| name_of(item) == name).or_else(|| {
        let folded = fold(name);
        items.iter().find(|item| fold(name_of(item)) == folded)
    })
}
