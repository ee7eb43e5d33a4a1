//! What the current policy says apart from its tables, as a statement's snapshot sees it.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use serde::Deserialize;

use super::error::Error;
use super::facts::{Function, NodeId, Session};
use super::ffi::Oid;
use super::ffi::datum::Scalar;
use super::ffi::global::{Global, Latest};
use crate::lang::names::fold;
use crate::lang::stored::{Action, Environment, Manifest};

#[derive(Default)]
pub struct Installed {
    pub environment: Option<Environment>,
    pub user_key: Vec<NodeId>,
    pub roles: Option<NodeId>,
    pub permissions: Option<NodeId>,
    pub permission_names: Vec<String>,
    pub actions: Vec<Action<NodeId>>,
    pub entity_actions: BTreeSet<String>,
    pub entities: Vec<Entity>,
}

pub struct Entity {
    pub name: String,
    pub relation: Oid,
}

#[derive(Deserialize)]
struct Stored {
    manifest: Manifest,
    entities: Vec<(String, u32)>,
}

static READER: Global<OnceCell<&Function>> = Global::new(OnceCell::new());
static LAST: Latest<Rc<Scalar>, Rc<Installed>> = Global::new(RefCell::new(None));

pub fn of(session: &Session) -> &Installed {
    if let Some(installed) = session.installed.get() {
        return installed;
    }
    let json = session.call(READER.get_or_init(|| Function::built_in("installed_policy")), Vec::new()).only();
    session.installed.get_or_init(|| json.map(parse).unwrap_or_default())
}

fn parse(json: Rc<Scalar>) -> Rc<Installed> {
    if let Some((_, installed)) = LAST.borrow().as_ref().filter(|(known, _)| *known == json) {
        return installed.clone();
    }
    let Stored { manifest, entities } = serde_json::from_slice(json.key())
        .unwrap_or_else(|mistake| Error::damaged(format!("the stored policy cannot be read: {mistake}")).raise());
    let node = |fact: &crate::lang::stored::Fact| {
        if fact.is_well_formed() { NodeId::of(fact) } else { Error::damaged("the stored policy is damaged").raise() }
    };
    let action = |action: Action<_>| Action {
        when: node(&action.when),
        name: action.name,
        message: action.message,
        call: action.call,
    };
    let installed = Rc::new(Installed {
        user_key: manifest.user_key.iter().map(node).collect(),
        roles: manifest.roles.as_ref().map(node),
        permissions: manifest.permissions.as_ref().map(node),
        environment: Some(Environment { schemas: manifest.schemas, time_zone: manifest.time_zone }),
        permission_names: manifest.permission_names,
        actions: manifest.actions.into_iter().map(action).collect(),
        entity_actions: manifest.entity_actions,
        entities: entities.into_iter().map(|(name, relation)| Entity { name, relation: relation.into() }).collect(),
    });
    LAST.replace(Some((json, installed.clone())));
    installed
}

/// The item of exactly this name, or else the one whose name matches as names in a policy do.
pub fn named<'a, T>(items: &'a [T], name_of: impl Fn(&T) -> &str, name: &str) -> Option<&'a T> {
    items.iter().find(|item| name_of(item) == name).or_else(|| {
        let folded = fold(name);
        items.iter().find(|item| fold(name_of(item)) == folded)
    })
}

impl Installed {
    /// An action without a row.
    pub fn action(&self, name: &str) -> Option<&Action<NodeId>> {
        named(&self.actions, |action| &action.name, name)
    }
}
