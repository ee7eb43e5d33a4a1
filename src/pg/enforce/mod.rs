//! Checks rows and writes while a statement runs.
//!
//! The RLS policies of a protected table call the functions in [`conditions`], which answer from the facts of the
//! statement that they belong to; [`running`] finds that statement. A write is checked in two places. The table's
//! [`trigger`] checks the old row, so that a refusal can say why, and the RLS policy checks the new row once all other
//! triggers have had their turn. Both go through [`writes`], and decide by the table's [`clauses`]. Relations that can
//! have no RLS policy but hold protected values are in [`closed`]. [`nobody`], [`keys`] and [`matviews`] deal with
//! statements whose authors would not expect a filter.

pub mod audit;
pub mod clauses;
pub mod closed;
pub mod conditions;
pub mod keys;
pub mod matviews;
pub mod nobody;
mod programs;
pub mod row;
mod row_text;
pub mod running;
pub mod trigger;
pub mod writes;
