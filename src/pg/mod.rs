//! Connects the compiler to a server. Only [`ffi`] touches PostgreSQL's internals.

mod actions;
mod admin;
mod audit;
mod decide;
mod error;
mod facts;
#[allow(unsafe_code)]
mod ffi;
mod identity;
mod installed;
mod query;
mod tools;
mod values;
mod writes;
