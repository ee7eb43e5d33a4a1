//! Stores each step of every fact that this backend has met once, so that facts share their work.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::lang::stored::{Fact, Step};
use crate::pg::ffi::clock::Zone;
use crate::pg::ffi::global::Global;

/// The number of a step in this backend. It stands for the fact that ends with that step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FactId(u32);

pub struct InternedStep {
    pub step: Step<FactId>,
    /// The time zone that the step names, once it has been needed.
    pub zone: OnceCell<Zone>,
}

struct Graph {
    nodes: Vec<&'static InternedStep>,
    ids: FxHashMap<&'static Step<FactId>, FactId>,
}

/// It grows only with the rules that are applied while the backend lives. Plans refer to it, so it never shrinks.
static GRAPH: Global<RefCell<Graph>> =
    Global::new(RefCell::new(Graph { nodes: Vec::new(), ids: HashMap::with_hasher(FxBuildHasher) }));

impl FactId {
    /// Numbers the steps of a well-formed fact, and returns the last one.
    pub fn of(fact: &Fact) -> Self {
        let mut ids: Vec<Self> = Vec::with_capacity(fact.steps.len());
        for step in &fact.steps {
            ids.push(Self::of_step(step.map(|earlier| ids[*earlier])));
        }
        ids.pop().unwrap_or_else(|| Self::of_step(Step::Any(Vec::new())))
    }

    pub fn of_step(step: Step<Self>) -> Self {
        let mut graph = GRAPH.borrow_mut();
        if let Some(id) = graph.ids.get(&step) {
            return *id;
        }
        let (id, interned) =
            (Self(graph.nodes.len() as u32), &*Box::leak(Box::new(InternedStep { step, zone: OnceCell::new() })));
        graph.nodes.push(interned);
        graph.ids.insert(&interned.step, id);
        id
    }

    pub fn number(self) -> u32 {
        self.0
    }

    /// The reverse of [`Self::number`], within one backend.
    pub fn numbered(number: u32) -> Self {
        Self(number)
    }

    pub fn interned(self) -> &'static InternedStep {
        GRAPH.borrow().nodes[self.0 as usize]
    }
}
