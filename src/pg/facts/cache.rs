//! Caches the results of rule queries from one statement to the next, for as long as a snapshot would read the same
//! rows.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::value::Value;
use crate::pg::ffi::catalog;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::snapshot::{Snapshot, Stamp};
use crate::pg::ffi::watch::Watch;
use crate::pg::ffi::writers::{WatchedTable, written_by_me};

/// When the young generation reaches this size, the old one is dropped. So a backend keeps at most twice as much.
const GENERATION_BYTES: usize = 8 << 20;
const ENTRY_BYTES: usize = 256;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct CacheKey {
    pub asked: Asked,
    pub arguments: Vec<Value>,
}

/// What a cached value answers. Rule queries are told apart by their number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Asked {
    Result(usize),
    /// Whether the result holds the last argument.
    Holds(usize),
    Union,
}

/// The tables that a rule query reads.
pub struct Sources {
    watch: Watch,
    /// This is `None` unless writers announce themselves for all of them.
    tables: Option<Vec<&'static WatchedTable>>,
}

impl Sources {
    /// Returns `None` if a change to one of the tables could go unnoticed.
    pub fn new(watch: Watch) -> Option<Self> {
        let relations = watch.relations();
        relations.iter().copied().all(catalog::changes_are_tracked).then_some(())?;
        Some(Self { tables: relations.iter().copied().map(WatchedTable::register).collect(), watch })
    }

    /// Whether it can stand for a newer observation.
    pub(super) fn covers(&self, watch: &Watch) -> bool {
        self.watch.is_current() && self.watch.relations() == watch.relations()
    }
}

/// The stamp is equal for snapshots that see the same rows in all of these tables. There is none if their definitions
/// have changed, or if this transaction writes to one of them.
pub(super) fn stamp_of(all: &[Rc<Sources>], snapshot: Snapshot) -> Option<Stamp> {
    let mut horizon = 0;
    for sources in all {
        sources.watch.is_current().then_some(())?;
        let Some(tables) = &sources.tables else {
            horizon = u64::MAX;
            continue;
        };
        horizon = tables.iter().map(|table| table.horizon()).fold(horizon, u64::max);
    }
    snapshot.stamp(horizon, || all.iter().flat_map(|sources| sources.watch.relations()).copied().any(written_by_me))
}

struct CachedResult {
    value: Value,
    /// This is `None` for a value that follows from its arguments alone.
    read: Option<(Rc<Sources>, Stamp)>,
}

struct Cache {
    young: FxHashMap<CacheKey, Rc<CachedResult>>,
    old: FxHashMap<CacheKey, Rc<CachedResult>>,
    young_bytes: usize,
}

static CACHE: Global<RefCell<Cache>> = Global::new(RefCell::new(Cache {
    young: HashMap::with_hasher(FxBuildHasher),
    old: HashMap::with_hasher(FxBuildHasher),
    young_bytes: 0,
}));

impl Cache {
    fn find(&mut self, key: &CacheKey) -> Option<Rc<CachedResult>> {
        if let Some(entry) = self.young.get(key) {
            return Some(entry.clone());
        }
        let (key, entry) = self.old.remove_entry(key)?;
        self.insert(key, entry.clone());
        Some(entry)
    }

    fn insert(&mut self, key: CacheKey, entry: Rc<CachedResult>) {
        if self.young_bytes > GENERATION_BYTES {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.young_bytes = 0;
        }
        let fixed = ENTRY_BYTES + key.arguments.iter().map(Value::weight).sum::<usize>();
        self.young_bytes += fixed + entry.value.weight();
        if let Some(replaced) = self.young.insert(key, entry) {
            self.young_bytes = self.young_bytes.saturating_sub(fixed + replaced.value.weight());
        }
    }
}

/// Returns a cached value that is right for this snapshot, and the tables that it was read from.
pub fn find(key: &CacheKey, snapshot: Snapshot) -> Option<(Value, Option<Rc<Sources>>)> {
    let entry = CACHE.borrow_mut().find(key)?;
    let Some((sources, stamp)) = &entry.read else { return Some((entry.value.clone(), None)) };
    let current = stamp_of(std::slice::from_ref(sources), snapshot).as_ref() == Some(stamp);
    current.then(|| (entry.value.clone(), Some(sources.clone())))
}

/// Caches a result, or returns false if it cannot be cached.
pub fn insert(key: CacheKey, value: &Value, sources: Rc<Sources>, snapshot: Snapshot) -> bool {
    let Some(stamp) = stamp_of(std::slice::from_ref(&sources), snapshot) else { return false };
    CACHE.borrow_mut().insert(key, Rc::new(CachedResult { value: value.clone(), read: Some((sources, stamp)) }));
    true
}

/// Caches a value that follows from its arguments alone, and so never goes stale.
pub(super) fn insert_constant(key: CacheKey, value: &Value) {
    CACHE.borrow_mut().insert(key, Rc::new(CachedResult { value: value.clone(), read: None }));
}

pub fn count() -> usize {
    let cache = CACHE.borrow();
    cache.young.len() + cache.old.len()
}
