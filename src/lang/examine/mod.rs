//! Reasons about a checked policy, for the tools that answer "why?", "who?" and "what if?". Nothing here enforces.

mod indexes;
mod known;
pub mod lint;
mod outcomes;
mod outline;
mod reads;
mod rights;

pub use known::Known;
pub use outcomes::Outcomes;
pub use outline::{Line, outline};
pub use reads::{Reads, visit};
pub use rights::{Right, Verb};
