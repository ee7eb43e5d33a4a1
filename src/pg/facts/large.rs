//! Handles sets of parent keys that are too large to fetch for a query that may read one row.
//!
//! Such a set is asked about single keys, through the parent's index, until that has cost about as much as fetching it.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::cache::CacheKey;
use super::rule_query::RuleQuery;
use super::statement::Facts;
use super::value::Value;
use crate::pg::ffi::datum::Scalar;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::key_set::KeySet;

/// A set with more keys than this is not fetched at once.
const LARGE: usize = 1024;
/// A probe costs about as much as fetching this many keys.
const KEYS_PER_PROBE: usize = 32;
/// A set larger than this is not worth caching, so only the probes of one statement count toward fetching it.
const LARGEST_CACHED: usize = 100_000;
const MOST_REMEMBERED: usize = 1000;

#[derive(Default)]
struct SetSize {
    keys: Cell<usize>,
    probes: Cell<usize>,
}

/// These only steer between two ways to the same answer, so they need not be current.
static SIZES: Global<RefCell<FxHashMap<CacheKey, Rc<SetSize>>>> =
    Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));

/// A set that has not been fetched yet.
pub(super) struct Deferred {
    rule_query: &'static RuleQuery,
    key: CacheKey,
    cacheable: bool,
    size: Rc<SetSize>,
    fetched: OnceCell<Rc<KeySet>>,
}

/// Returns the keys of parents, or else the means to ask for them later.
pub fn parents(
    facts: &Facts,
    rule_query: &'static RuleQuery,
    key: CacheKey,
    cacheable: bool,
) -> Result<Value, Deferred> {
    if let Some(cached) = facts.cached(&key) {
        return Ok(cached);
    }
    let known = SIZES.borrow().get(&key).cloned();
    let size = match known.filter(|size| size.keys.get() > LARGE) {
        Some(size) => size,
        None => {
            let outcome = rule_query.run(facts, &key, LARGE + 1);
            if outcome.rows <= LARGE {
                return Ok(facts.record(key, outcome, cacheable));
            }
            let size = Rc::new(SetSize {
                keys: (outcome.estimated_rows as usize).max(LARGE + 1).into(),
                ..SetSize::default()
            });
            let mut sizes = SIZES.borrow_mut();
            if sizes.len() >= MOST_REMEMBERED {
                sizes.clear();
            }
            sizes.insert(key.clone(), size.clone());
            size
        }
    };
    if size.keys.get() > LARGEST_CACHED {
        size.probes.set(0);
    }
    Err(Deferred { rule_query, key, cacheable, size, fetched: OnceCell::new() })
}

impl Deferred {
    fn fetch(&self, facts: &Facts) -> &KeySet {
        self.fetched.get_or_init(|| {
            let Value::Set(keys) = facts.answer(self.rule_query, self.key.clone(), self.cacheable) else {
                Error::new(code::INTERNAL, "a rule query for parent keys did not give a set").raise();
            };
            self.size.keys.set(keys.iter().count());
            self.size.probes.set(0);
            keys
        })
    }

    fn contains(&self, facts: &Facts, key: &Scalar) -> bool {
        if self.fetched.get().is_some() || self.size.probes.get() > self.size.keys.get() / KEYS_PER_PROBE {
            return self.fetch(facts).contains(key.key());
        }
        self.size.probes.update(|probes| probes + 1);
        facts
            .answer_for_row(
                self.rule_query,
                self.rule_query.probe_key(&self.key.arguments, key.clone()),
                self.cacheable,
            )
            .is_true()
    }
}

/// A union of keys that are known and of sets that have not been fetched yet.
pub struct Partial {
    pub known: Rc<KeySet>,
    deferred: Vec<Deferred>,
    estimate: usize,
    whole: OnceCell<Rc<KeySet>>,
}

impl Partial {
    pub(super) fn new(known: Rc<KeySet>, deferred: Vec<Deferred>) -> Self {
        let estimate =
            Value::Set(known.clone()).size() + deferred.iter().map(|part| part.size.keys.get()).sum::<usize>();
        Self { known, deferred, estimate, whole: OnceCell::new() }
    }

    pub(super) fn estimate(&self) -> usize {
        self.estimate
    }

    pub fn contains(&self, facts: &Facts, key: Scalar) -> bool {
        self.known.contains(key.key()) || self.deferred.iter().any(|part| part.contains(facts, &key))
    }

    pub(super) fn whole(&self, facts: &Facts) -> Rc<KeySet> {
        let keys = || self.deferred.iter().flat_map(|part| part.fetch(facts).iter()).chain(self.known.iter());
        self.whole.get_or_init(|| Rc::new(KeySet::new(keys().cloned()))).clone()
    }
}

/// A partial set is never an argument of a rule query, so it only has to equal itself.
impl PartialEq for Partial {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Partial {}

impl Hash for Partial {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
