//! Makes a query as cheap as one that was written for its user.
//!
//! A fact is folded into a plan only by its class: true or false, or a set with no key, one key or about so many. The
//! values themselves stay calls. So users of one kind share a plan, and `EXPLAIN` shows nobody's keys. Whether a mask
//! hides anything is known only once it is folded, so [`indexes`] and [`memoize`] are here too, although they guard
//! masked values.

pub(super) mod bitmaps;
mod estimates;
pub mod fold;
pub mod indexes;
pub mod memoize;
pub(super) mod policies;
pub(super) mod questions;
pub mod support;
mod unchanged;
