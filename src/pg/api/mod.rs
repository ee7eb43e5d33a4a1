//! The SQL functions that applications call.
//!
//! Each reads its arguments, has the folders below do the work, and shapes the result. They run with their caller's
//! privileges, and are declared in `sql/extension`.
#![forbid(unsafe_code)]

pub mod actions;
pub mod can;
pub mod identity;
pub mod query;
pub mod statistics;
pub mod values;
