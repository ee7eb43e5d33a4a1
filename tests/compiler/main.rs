//! The compiler against a catalog that needs no server.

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
