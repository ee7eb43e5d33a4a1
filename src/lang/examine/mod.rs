//! Reasons about a checked policy, for the tools that answer "why?", "who?" and "what if?".
//!
//! Nothing here enforces a rule or runs a query. A tool takes the condition of a [`Right`], fills in what it knows of the
//! user and the row, and asks [`Reads`] what the rest would read. It can then decide whether its caller may see the
//! answer, and have the server evaluate it. [`outline()`] breaks a condition into the lines that `explain` shows, and
//! [`lint`] finds what is doubtful in a policy without looking at any data. [`unheld`] compares the names that
//! rules test for with those that exist.

mod indexes;
mod known;
pub mod lint;
mod outline;
mod reads;
mod rights;
pub mod unheld;

pub use known::KnownValues;
pub use outline::{Line, outline};
pub use reads::{Reads, visit};
pub use rights::{Right, Verb};
