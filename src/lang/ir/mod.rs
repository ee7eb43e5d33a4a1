//! The typed tree. It cannot hold an unresolved name, and no operator in it depends on a session setting.

mod decision;
mod expr;
mod policy;
mod query;

pub use decision::{Requirement, Stage, requirements};
pub use expr::*;
pub use policy::*;
pub use query::*;
