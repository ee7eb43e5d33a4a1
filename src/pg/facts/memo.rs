//! Remembers all that the last statement found out about its user. The next one starts from that if nothing that it
//! depends on has changed, which takes one check instead of one for each rule query.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cache::{Sources, stamp_of};
use super::value::Value;
use crate::pg::claims::current::Claims;
use crate::pg::ffi::clock::Zone;
use crate::pg::ffi::global::Latest;
use crate::pg::ffi::snapshot::{Snapshot, Stamp};
use crate::pg::installed::graph::FactId;

const STEPS_EXPECTED: usize = 28;

#[derive(Default)]
pub struct Memo {
    pub values: FxHashMap<FactId, Value>,
    sources: Vec<Rc<Sources>>,
    /// The stamp of all the sources together.
    stamp: Option<Stamp>,
    /// What the date was taken to be.
    days: Vec<(Zone, i64)>,
    /// Whether some value holds for its own statement only.
    is_single_use: bool,
}

/// A statement takes it out while it runs, so that statements with different snapshots never share it.
static LAST: Latest<Rc<Claims>, Memo> = Latest::new();

impl Memo {
    /// Takes over the last statement's values if they still hold, and otherwise starts empty.
    pub(super) fn recall(claims: &Rc<Claims>, snapshot: Snapshot, today: impl Fn(Zone) -> i64) -> Self {
        let Some((earlier, mut memo)) = LAST.take() else {
            return Self {
                values: FxHashMap::with_capacity_and_hasher(STEPS_EXPECTED, Default::default()),
                ..Self::default()
            };
        };
        let holds = (Rc::ptr_eq(&earlier, claims) || earlier == *claims)
            && memo.days.iter().all(|(zone, day)| today(*zone) == *day)
            && (memo.sources.is_empty() || memo.stamp.is_some() && stamp_of(&memo.sources, snapshot) == memo.stamp);
        if !holds {
            memo.values.clear();
            memo.sources.clear();
            memo.days.clear();
        }
        memo
    }

    pub(super) fn save_for_next(self, claims: &Rc<Claims>) {
        if !self.is_single_use && !self.values.is_empty() {
            LAST.set(claims.clone(), self);
        }
    }

    /// `snapshot` is one for which all the values so far are right.
    pub(super) fn depend_on(&mut self, sources: &Rc<Sources>, snapshot: Snapshot) {
        if !self.is_single_use && !self.sources.iter().any(|known| Rc::ptr_eq(known, sources)) {
            self.stamp = None;
            self.sources.push(sources.clone());
            self.stamp = stamp_of(&self.sources, snapshot);
        }
    }

    pub(super) fn depend_on_day(&mut self, zone: Zone, day: i64) {
        self.days.push((zone, day));
    }

    pub(super) fn mark_single_use(&mut self) {
        self.is_single_use = true;
    }
}
