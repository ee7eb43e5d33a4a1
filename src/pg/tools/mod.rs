//! The tools that answer "why?", "who?" and "what if?".
//!
//! Decisions come from the stored conditions that enforce them. Their parts, and policies that are not in force, are
//! examined in the typed tree that those conditions are compiled from.

mod causes;
mod examiner;
pub mod explain;
pub mod impact;
pub mod lint;
pub mod listing;
pub mod review;

use super::admin::{catalog::Database, store};
use super::error::OrRaise;
use super::ffi::call::Cells;
use crate::lang::check;
use crate::lang::ir::Policy;

fn current_policy() -> Policy {
    let document = store::document();
    store::as_author(|| check::policy(&document, &Database::default())).or_raise()
}

/// An empty text is null.
fn cells<const N: usize>(texts: [&str; N]) -> Cells {
    texts.into_iter().map(|text| (!text.is_empty()).then(|| text.to_owned())).collect()
}
