//! Defines the typed tree, which is what the checker makes of a policy and what all later stages read.
//!
//! It cannot hold an unresolved name, and no operator in it depends on a session setting. The policy's functions and
//! calculated properties are already expanded, and every conversion is spelled out. A path such as
//! `Current.Project.Name` is a column of a [`Row`] that is found by its key; joins appear only when SQL is written.
//!
//! An [`Expr`] is immutable and cheap to share. It knows its size and which rows it mentions. One that mentions no row
//! is called closed: it has the same value for all rows, so the server can work it out once for a statement.
//!
//! `decision` is the one place that says how permissions combine. Enforcing and explaining both start from it.

mod decision;
mod expr;
mod outcomes;
mod policy;

pub use decision::{Requirement, Stage, decision, requirements};
pub use expr::*;
pub use outcomes::Outcomes;
pub use policy::*;
