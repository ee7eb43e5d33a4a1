//! Whom a session says that it is for.
//!
//! Claims come from the extension's settings and from the session's database role. Nothing here reads a table, so a claim
//! may name a user who does not exist or is disabled; [`super::facts::user`] finds that out. Each statement takes the
//! claims once, as it starts, and keeps them however the settings change while it runs.
#![forbid(unsafe_code)]

pub mod current;
pub mod fixed_clock;
pub mod key;
pub mod settings;
