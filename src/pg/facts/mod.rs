//! Evaluates facts: the parts of a rule that do not depend on the row.

mod cache;
mod graph;
mod large;
mod lookup;
mod memo;
mod session;
mod value;

use std::cell::Cell;

pub use graph::NodeId;
pub use lookup::{Function, environment};
pub use session::{Findings, Session};
pub use value::{KeySet, Value};

use super::ffi::call::{Call, Reply};
use super::ffi::global::Global;

#[derive(Clone, Copy)]
pub enum Counter {
    Lookups,
    Plans,
    Replans,
}

static COUNTS: Global<[Cell<u64>; 3]> = Global::new([const { Cell::new(0) }; 3]);

impl Counter {
    pub fn count(self) {
        COUNTS[self as usize].update(|count| count + 1);
    }
}

pub fn statistics(_: &Call) -> Reply {
    let counts = COUNTS.iter().map(Cell::get).chain([cache::count() as u64]);
    let rows = ["lookups", "plans", "replans", "kept_results"].into_iter().zip(counts);
    Reply::Rows(rows.map(|(name, count)| vec![Some(name.into()), Some(count.to_string())]).collect())
}
