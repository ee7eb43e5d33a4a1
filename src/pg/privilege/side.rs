//! Which side of the boundary the running code is on, and the one way to cross it.

use super::plpgsql::TypeCheck;
use super::portals::Stay;
use super::trust::{UNCHECKED_FOR, checks_are_off};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::Restore;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, Oid};

/// Dropping it, as an error does, returns to the side that it came from.
pub struct Crossing {
    stay: Stay,
    _unchecked_for: Restore<Oid>,
    _type_check: Option<TypeCheck>,
    _intrusion: Option<Intrusion>,
}

/// The caller's own code is running within privileged code.
struct Intrusion {
    /// The privileged code's statements, whose text may hold values. GET DIAGNOSTICS would show them.
    context: *mut sys::ErrorContextCallback,
    _settings: Restore<bool>,
}

impl Intrusion {
    fn begin() -> Self {
        // SAFETY: the stack is put back before the code that it describes goes on.
        let context = unsafe { (&raw mut sys::error_context_stack).replace(std::ptr::null_mut()) };
        Self { context, _settings: fixed::suspend() }
    }
}

impl Drop for Intrusion {
    fn drop(&mut self) {
        // SAFETY: the callbacks belong to frames further up, which are still there.
        unsafe { sys::error_context_stack = self.context };
    }
}

impl Crossing {
    /// Turns permission checks off for as long as `role` is the current one, or with an invalid OID leaves them on. A
    /// trigger `sees_hidden_values` even with them on.
    pub fn begin(role: Oid, sees_hidden_values: bool) -> Self {
        let (_unchecked_for, is_unchecked) = (UNCHECKED_FOR.enter(role), role == role::current());
        let stay = Stay::begin(is_unchecked || sees_hidden_values || Stay::is_unchecked());
        Self { stay, _intrusion: None, _unchecked_for, _type_check: is_unchecked.then(TypeCheck::install) }
    }

    /// From privileged code to that of an untrusted role.
    pub fn to_intruder() -> Self {
        let (_intrusion, _unchecked_for) = (Some(Intrusion::begin()), UNCHECKED_FOR.enter(Oid::INVALID));
        Self { stay: Stay::begin(false), _intrusion, _unchecked_for, _type_check: None }
    }

    pub fn end(self) {
        self.stay.end();
    }

    pub fn around<T>(self, work: impl FnOnce() -> T) -> T {
        let result = work();
        self.end();
        result
    }
}

/// Refuses to go on with a statement on the other side of the boundary than it was started on.
#[inline]
pub fn check_statement(was_started_unchecked: bool) {
    if was_started_unchecked {
        require_sight();
    } else if checks_are_off() {
        Error::new(code::PRIVILEGE, "permission denied to read the caller's cursor while permission checks are off")
            .hint("Read the cursor first, and pass its rows as arguments.")
            .raise();
    }
}

/// Refuses a plan that got the row security of `role` with permission checks off, if another role is about to run it with
/// them on. PostgreSQL's own cache would have planned again; this is for whatever else may keep a plan.
#[inline]
pub fn check_plan(role: Oid) {
    if role != Oid::INVALID && role != role::current() {
        require_sight();
    }
}

fn require_sight() {
    if !checks_are_off() && !role::bypasses_rules(role::current()) {
        Error::new(code::PRIVILEGE, "permission denied to use a query that was begun with permission checks off")
            .hint("Run the statement in a new transaction.")
            .raise();
    }
}
