//! Remembers the sets that have been checked, and which of them need which.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::entities::EntityTable;
use super::fault::Checked;
use crate::lang::document::model::Document;
use crate::lang::ir::Set;
use crate::lang::names::Index;

#[derive(Clone)]
pub struct SetColumn {
    pub name: String,
    pub set: Rc<Set>,
    /// Holds the entity whose keys it holds, if that is known.
    pub rows: Option<EntityTable>,
}

/// Holds a set that has been checked, which is done once for all of its uses.
pub struct CheckedSet {
    pub columns: Vec<SetColumn>,
    /// Measures the work of writing it out, which a query or an explanation does at each use.
    pub weight: usize,
    pub needs: BTreeSet<usize>,
}

/// Knows each set by its position under `sets`. Two further positions are for the roles and the permissions.
pub struct CheckedSets {
    pub index: Index,
    pub definitions: Vec<Option<Checked<Rc<CheckedSet>>>>,
    /// Lists the sets named since this was last emptied.
    pub needed: BTreeSet<usize>,
}

impl CheckedSets {
    pub fn new(document: &Document) -> Self {
        let index = Index::new(document.sets.iter().map(|set| set.name.as_str()));
        Self { index, definitions: vec![None; document.sets.len() + 2], needed: BTreeSet::new() }
    }

    pub fn roles(&self) -> usize {
        self.definitions.len() - 2
    }

    pub fn permissions(&self) -> usize {
        self.definitions.len() - 1
    }

    /// Returns these sets, and those that they need directly or indirectly.
    pub fn closure(&self, mut waiting: BTreeSet<usize>) -> BTreeSet<usize> {
        let mut reached = BTreeSet::new();
        while let Some(set) = waiting.pop_first() {
            if reached.insert(set)
                && let Some(Ok(definition)) = &self.definitions[set]
            {
                waiting.extend(&definition.needs);
            }
        }
        reached
    }
}
