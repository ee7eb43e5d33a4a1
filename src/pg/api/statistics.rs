//! Implements `statistics`, which says how much work this connection has done and saved.

use std::cell::Cell;

use crate::pg::facts::cache;
use crate::pg::facts::counters::COUNTS;
use crate::pg::ffi::call::{Call, Reply};

pub fn statistics(_: &Call) -> Reply {
    let counts = COUNTS.iter().map(Cell::get).chain([cache::count() as u64]);
    let rows = ["lookups", "plans", "replans", "kept_results"].into_iter().zip(counts);
    Reply::Rows(rows.map(|(name, count)| vec![Some(name.into()), Some(count.to_string())]).collect())
}
