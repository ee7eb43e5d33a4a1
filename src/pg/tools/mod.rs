//! Implements the tools that answer "why?", "who?" and "what if?".
//!
//! Decisions come from the stored conditions that enforce them. Their parts, and policies that are not in force, are
//! examined in the typed tree that those conditions are compiled from.
#![forbid(unsafe_code)]

mod causes;
mod examiner;
pub mod explain;
pub mod impact;
pub mod lint;
pub mod listing;
pub mod review;

use crate::pg::ffi::call::Cells;

/// One row of a result, in which an empty text is null.
fn cells<const N: usize>(texts: [&str; N]) -> Cells {
    texts.into_iter().map(|text| (!text.is_empty()).then(|| text.to_owned())).collect()
}
