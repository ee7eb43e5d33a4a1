//! Evaluates facts: the parts of a rule that do not depend on the row, such as the user's roles or projects.
//!
//! Each statement has one [`statement::Facts`], with fixed claims, one snapshot and one clock. It evaluates a fact when first asked,
//! by running the rule queries that `apply` generated. Their results go into a cache that later statements share, for as
//! long as their snapshots would read the same rows. A set too large to fetch is asked about one key at a time.
//!
//! The files here refer to each other, because a value may be a set that is still to be fetched.
#![forbid(unsafe_code)]

pub mod cache;
pub mod counters;
pub mod effects;
mod large;
mod memo;
pub mod observe;
mod rule_query;
pub mod statement;
pub mod user;
pub mod value;
