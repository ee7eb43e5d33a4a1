//! Answers whether a user can do something, without doing it.
//!
//! The answer comes from the same stored conditions that enforce the rules, taken in the order in which a real
//! statement meets them. Each check is reported to a callback, the witness, which is how `explain` follows a decision.
#![forbid(unsafe_code)]

pub mod asker;
pub mod names;
mod proposed;
pub mod question;
