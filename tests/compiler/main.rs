//! The compiler against a catalog that needs no server.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod database;
mod firm;
mod functions;
mod limits;
mod names;
mod policy;
mod queries;
mod sets;
mod syntax;
mod types;
