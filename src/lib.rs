//! Permission rules in TCQL, compiled into PostgreSQL row-level security.
//!
//! [`lang`] is the compiler and knows no PostgreSQL internals. `pg` connects it to a server.

pub mod lang;
#[cfg(feature = "server")]
mod pg;
