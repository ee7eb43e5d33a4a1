//! Thin wrappers of PostgreSQL's internals. Nothing here knows what a policy means.
//!
//! A backend has one thread, so state lives in statics of the type [`global::Global`]. PostgreSQL reports an error with a
//! `longjmp`, and Rust by unwinding; [`boundary`] turns each into the other, so that destructors run on the way out and the
//! client gets the error whole. Values that must outlive a memory context are copied into a [`datum::Scalar`]. Whatever is
//! derived from the catalog is cached together with a [`watch::Watch`], which says when it has gone stale. What differs
//! between major versions of PostgreSQL is in [`sys`].

pub mod body;
pub mod boundary;
pub mod call;
pub mod catalog;
pub mod clock;
pub mod command;
pub mod datum;
pub mod describe;
pub mod error;
pub mod fixed;
pub mod global;
pub mod guc;
pub mod hook;
pub mod key_set;
pub mod locks;
pub mod memory;
pub mod message;
pub mod nodes;
pub mod replaced;
pub mod role;
pub mod setting;
pub mod snapshot;
pub mod spi;
pub mod storage;
pub mod sys;
pub mod watch;
pub mod writers;
