//! Reshapes a row condition so that the planner can fold it for one user and answer it from an index.
//!
//! `truth` first reduces the condition to And and Or over simple tests. `filter` then sets apart the facts, which do not
//! depend on the row, and turns as many of the other tests as it can into "this column is among these keys". With the
//! help of `parent`, a test on a related row becomes a test of the foreign key. Keys for the same column are united:
//!
//! ```text
//! admin Or user And (Current.Owner = me Or lead And Current.Owner.Department In led)
//! admin Or Current.Owner In (me if user; the owners in led if user and lead)
//! ```
//!
//! Every rewrite keeps the answer to "is it true?" and nothing more. False may become null and null false, so a result
//! must never be negated or shown as a value.

mod filter;
mod parent;
mod truth;

pub use filter::{Filter, filter};
pub(super) use filter::{GuardedKeys, Keys, is_bytewise, is_constant, reaches_outside};
pub use truth::simplify;
