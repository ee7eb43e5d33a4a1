//! Counts the work that caching is meant to save.

use std::cell::Cell;

use crate::pg::ffi::global::Global;

#[derive(Clone, Copy)]
pub enum Counter {
    RuleQueries,
    Plans,
    Replans,
}

/// The counts of this backend, in the order of [`Counter`].
pub static COUNTS: Global<[Cell<u64>; 3]> = Global::new([const { Cell::new(0) }; 3]);

impl Counter {
    pub fn count(self) {
        COUNTS[self as usize].update(|count| count + 1);
    }
}
