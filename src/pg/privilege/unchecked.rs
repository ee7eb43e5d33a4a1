//! The two ways into code that runs with permission checks off: the extension's own, and a foreign key's.

use std::rc::Rc;

use super::censor::{self, Speaker};
use super::environment::Environment;
use super::restraint;
use super::side::Crossing;
use super::trust;
use crate::pg::ffi::fixed::{Extent, SettingLevel};
use crate::pg::ffi::role::{self, Purpose};
use crate::pg::ffi::sys::{self, Oid, raw};

/// What is to be done. The text names it in errors.
#[derive(Clone, Copy)]
pub enum Task<'a> {
    Read(&'a str),
    /// Reads with one statement, which has no plan yet or a sealed one.
    ReadSealed(&'a str),
    /// Reads a row and locks it, which a read-only transaction may not.
    Lock(&'a str),
    Action(&'a str),
}

/// Runs `work` as `role`, with this extension's permission checks off and nobody else's.
pub fn run_unchecked<T>(role: Oid, task: Task, environment: &Rc<Environment>, work: impl FnOnce() -> T) -> T {
    let (speaker, purpose) = match task {
        Task::Read(label) | Task::ReadSealed(label) | Task::Lock(label) => {
            (Speaker::RuleQuery(label), Purpose::Reading)
        }
        Task::Action(name) => (Speaker::Action(name), Purpose::Acting),
    };
    let restrained =
        || if matches!(task, Task::Read(_) | Task::ReadSealed(_)) { restraint::read_only(work) } else { work() };
    let crossed = || role::run_as(role, purpose, || Crossing::begin(role, false).around(restrained));
    speaker.speaking(|| match task {
        Task::ReadSealed(_) => environment.around_sealed(crossed),
        _ => environment.around(Extent::All, crossed),
    })
}

/// Whether a foreign key is being checked, or its action run.
#[inline]
pub fn is_enforcing_key() -> bool {
    // SAFETY: this reads a variable.
    unsafe { raw::InNoForceRLSOperation() }
}

/// Wraps each phase of each query: planning, start, run and finish.
///
/// The query of a foreign key runs as a table's owner with forcing off, and so would any function that it reaches, whoever
/// wrote it, leaving unfiltered plans behind. Its own row security is settled by now, so forcing is turned on again.
/// Permission checks are turned off instead, if that owner is trusted. If not, the table's constraints and rules are an
/// untrusted role's code, which must leave no setting behind for the privileged code that set it off.
#[inline]
pub fn confining_keys<T>(work: impl FnOnce() -> T) -> T {
    if !is_enforcing_key() || !trust::is_any_table_protected() {
        return work();
    }
    let ((owner, context), is_within_privileged) = (role::state(), censor::is_privileged());
    role::switch_back((owner, context & !(sys::SECURITY_NOFORCE_RLS as i32)));
    let result = if trust::is_trusted(owner) {
        Speaker::ForeignKey.speaking(|| Crossing::begin(owner, false).around(work))
    } else if trust::UNCHECKED_FOR.get() == Oid::INVALID && !is_within_privileged {
        work()
    } else {
        let level = SettingLevel::enter();
        let (_listener, result) = (trust::add_listener(), Crossing::to_intruder().around(work));
        level.undo();
        result
    };
    role::switch_back((owner, context));
    result
}
