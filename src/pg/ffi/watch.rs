//! Tells whether something derived from the catalog is still current.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ffi::c_int;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::global::Global;
use super::nodes::{items, oids};
use super::sys::{self, Datum, Oid, SysCacheIdentifier};

/// Counts the invalidations that matter here.
static NOW: Global<Cell<u64>> = Global::new(Cell::new(0));
/// The last change to a function, schema or role, or to all relations.
static GENERAL_CHANGE: Global<Cell<u64>> = Global::new(Cell::new(0));
/// The last change to each relation that was ever watched. It is never borrowed across a call to PostgreSQL.
static CHANGES: Global<RefCell<FxHashMap<Oid, u64>>> = Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));
/// The last change to a type. Each temporary table brings a type, so this must not count as a general change.
static TYPE_CHANGE: Global<Cell<u64>> = Global::new(Cell::new(0));

/// Goes stale when one of its relations changes, or any function, schema or role does.
pub struct Watch {
    /// When it was last known to be current.
    since: Cell<u64>,
    relations: Vec<Oid>,
    has_types: bool,
}

impl Watch {
    /// Starts to watch. Call it before reading what the watch guards.
    pub fn start(relations: impl IntoIterator<Item = Oid>) -> Self {
        let mut watch = Self { since: Cell::new(NOW.get()), relations: Vec::new(), has_types: false };
        watch.extend(relations);
        watch
    }

    pub fn extend(&mut self, relations: impl IntoIterator<Item = Oid>) {
        for relation in relations {
            CHANGES.borrow_mut().entry(relation).or_insert(0);
            if !self.relations.contains(&relation) {
                self.relations.push(relation);
            }
        }
    }

    /// Watches all that PostgreSQL's own cache would watch for this plan.
    ///
    /// # Safety
    /// The plan must be live.
    pub unsafe fn follow(&mut self, plan: &sys::PlannedStmt) {
        // SAFETY: the lists hold OIDs and items.
        let (relations, mut others) =
            unsafe { (oids(plan.relationOids), items::<sys::PlanInvalItem>(plan.invalItems).map(|item| *item)) };
        self.extend(relations);
        self.has_types |= others.any(|item| item.cacheId == SysCacheIdentifier::TYPEOID as c_int);
    }

    pub fn relations(&self) -> &[Oid] {
        &self.relations
    }

    #[inline]
    pub fn is_current(&self) -> bool {
        let since = self.since.get();
        if since == NOW.get() {
            return true;
        }
        let changes = CHANGES.borrow();
        let unchanged = |relation| changes.get(relation).is_some_and(|changed| *changed <= since);
        let current = GENERAL_CHANGE.get() <= since
            && self.relations.iter().all(unchanged)
            && (!self.has_types || TYPE_CHANGE.get() <= since);
        if current {
            self.since.set(NOW.get());
        }
        current
    }
}

/// Takes in what other backends have changed, as taking a new lock would.
pub fn catch_up() {
    // SAFETY: this may be called wherever a lock may be taken.
    unsafe { sys::AcceptInvalidationMessages() }
}

/// Makes every backend plan its queries again once this transaction commits.
pub fn invalidate_all_plans() {
    // SAFETY: this only queues a message.
    unsafe { sys::CacheInvalidateRelcacheAll() }
}

fn tick() -> u64 {
    NOW.set(NOW.get() + 1);
    NOW.get()
}

extern "C-unwind" fn on_catalog_change(_: Datum, _: c_int, _: u32) {
    GENERAL_CHANGE.set(tick());
}

extern "C-unwind" fn on_type_change(_: Datum, _: c_int, _: u32) {
    TYPE_CHANGE.set(tick());
}

/// Older minor releases of PostgreSQL keep the unfiltered plans of a role that no longer bypasses the rules
/// (CVE-2026-14666).
extern "C-unwind" fn on_role_change(_: Datum, _: c_int, _: u32) {
    // SAFETY: this only sets flags, as PostgreSQL's own callbacks do.
    unsafe { sys::raw::ResetPlanCache() }
}

extern "C-unwind" fn on_relation_change(_: Datum, relation: Oid) {
    match CHANGES.try_borrow_mut() {
        Ok(mut changes) if relation != Oid::INVALID => {
            if let Some(changed) = changes.get_mut(&relation) {
                *changed = tick();
            }
        }
        _ => GENERAL_CHANGE.set(tick()),
    }
}

pub fn install() {
    use SysCacheIdentifier::*;
    // SAFETY: the callbacks touch only flags and the statics above.
    unsafe {
        for cache in [
            PROCOID,
            NAMESPACEOID,
            AUTHOID,
            AUTHMEMROLEMEM,
            ENUMOID,
            OPEROID,
            AMOPOPID,
            FOREIGNSERVEROID,
            FOREIGNDATAWRAPPEROID,
        ] {
            sys::CacheRegisterSyscacheCallback(cache as _, Some(on_catalog_change), Datum::null());
        }
        sys::CacheRegisterSyscacheCallback(AUTHOID as _, Some(on_role_change), Datum::null());
        sys::CacheRegisterSyscacheCallback(TYPEOID as _, Some(on_type_change), Datum::null());
        sys::CacheRegisterRelcacheCallback(Some(on_relation_change), Datum::null());
    }
}
