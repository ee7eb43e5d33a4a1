//! Changes the policy, and keeps tables protected through other people's DDL.
//!
//! [`apply`] compiles the wanted policy and compares the result with what is installed. Only the functions and tables
//! that differ are touched, all in the caller's transaction, so a change that fails leaves everything as it was. The
//! event triggers in [`events`] and [`drops`] protect new partitions, and refuse DDL that would leave a table open.
//! After every DDL command, [`reconcile`] compiles the policy again for what the command changed, or closes the tables
//! that it no longer fits.
#![forbid(unsafe_code)]

pub mod apply;
mod carrier;
mod change;
mod closing;
pub mod drops;
pub mod events;
mod functions;
pub mod presets;
mod privileges;
mod recompile;
pub mod reconcile;
pub mod repair;
mod report;
mod tables;
