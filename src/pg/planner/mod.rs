//! Plans each query for its user.
//!
//! 1. [`rewrite`] masks columns and closes views. It depends on the database role, and not on the user.
//! 2. While PostgreSQL plans, [`specialise`] replaces the facts in RLS policies by what they are for this user.
//! 3. A [`note`] on the plan lists what was assumed. No plan starts until [`plans`] has checked those assumptions.
//!
//! The first step is needed for safety. The other two are there for speed: without them the RLS policies give the same
//! rows. The folders import one way, in the order above, and all of them may use the files beside this one.

mod inlining;
mod keys;
mod note;
pub mod plans;
mod purity;
mod rewrite;
mod shards;
pub mod specialise;
mod totals;
