//! Connects the compiler to a server.
//!
//! A folder imports only from those above it in this table, and `tests/layers.rs` holds them to that.
//!
//! | Folder | Job | `unsafe` |
//! |---|---|---|
//! | [`ffi`] | wraps PostgreSQL's internals, and knows nothing of a policy | yes |
//! | [`installed`] | reads what `apply` left in the catalog | yes |
//! | [`claims`] | says whom the session's settings and role name, without reading a table | |
//! | [`privilege`] | runs code with permission checks off, and keeps other code out of it | yes |
//! | [`facts`] | evaluates and caches the parts of rules that depend on the user alone | |
//! | [`source`] | keeps the policy's text and versions, and shows the catalog to the compiler | |
//! | [`enforce`] | checks rows and writes while a statement runs | yes |
//! | [`planner`] | masks columns, and plans each query for its user | yes |
//! | [`decide`] | answers whether a user can do something | |
//! | [`api`] | holds the SQL functions that applications call | |
//! | [`admin`] | changes the policy, and keeps tables protected through DDL | |
//! | [`tools`] | explains, reviews and lints the policy | |
//! | [`hooks`] | is where PostgreSQL calls in: `_PG_init`, the exported symbols and the hooks | yes |

mod admin;
mod api;
mod claims;
mod decide;
#[allow(unsafe_code)]
mod enforce;
mod facts;
#[allow(unsafe_code)]
mod ffi;
#[allow(unsafe_code)]
mod hooks;
#[allow(unsafe_code)]
mod installed;
#[allow(unsafe_code)]
mod planner;
#[allow(unsafe_code)]
mod privilege;
mod source;
mod tools;
