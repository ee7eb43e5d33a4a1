//! The ways into code that runs with permission checks off.

use super::demotion;
use super::trust::{UNCHECKED_FOR, is_trusted, table_owners};
use crate::pg::ffi::role::{Purpose, run_as, state, switch_back};
use crate::pg::ffi::sys::{self, Oid, raw};

/// Runs `work` as `role`, with this extension's rules lifted and nobody else's.
pub fn run_unchecked<T>(role: Oid, purpose: Purpose, work: impl FnOnce() -> T) -> T {
    run_as(role, purpose, || UNCHECKED_FOR.with(role, || demotion::confining(work)))
}

/// Whether a foreign key is being checked, or its action run.
pub fn is_enforcing_key() -> bool {
    // SAFETY: this reads a variable.
    unsafe { raw::InNoForceRLSOperation() }
}

/// Wraps the planning, start and run of each query. That of a foreign key runs as a table's owner with forcing off, and
/// so would any function that it reaches, whoever wrote it, leaving unfiltered plans behind. Its own row security is
/// settled by now, so forcing is turned on again, and the rules are lifted instead if that owner is trusted.
pub fn confining_keys<T>(work: impl FnOnce() -> T) -> T {
    if !is_enforcing_key() || table_owners().is_empty() {
        return work();
    }
    let (owner, context) = state();
    switch_back((owner, context & !(sys::SECURITY_NOFORCE_RLS as i32)));
    let result = if is_trusted(owner) { UNCHECKED_FOR.with(owner, work) } else { demotion::with_checks_on(work) };
    switch_back((owner, context));
    result
}
