//! Reads what `apply` left in the database.
//!
//! The rules in force are not read from the policy's text. `apply` compiles them into RLS policies, and each of those holds
//! tokens: constants of a type that nobody else can make, with compiled JSON inside. So the rules of a table are locked,
//! invalidated, dumped and restored together with that table. [`protection`] reads them back from the relation cache, and
//! [`graph`] gives each fact in them a number. What belongs to no table, such as how to find the user, is the [`manifest`].

pub mod carried;
pub mod extension;
pub mod family;
pub mod graph;
pub mod manifest;
pub mod messages;
pub mod own_sql;
pub mod parallel_safety;
pub mod prepared;
pub mod protection;
mod relation_cache;
pub mod support;
pub mod token;
