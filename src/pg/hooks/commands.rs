//! Hears of each statement that is not a query.

use std::ffi::c_char;

use super::ddl;
use crate::pg::enforce::{closed, keys, matviews};
use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::nodes::cast;
use crate::pg::ffi::sys::{self, Node, NodeTag, raw};
use crate::pg::privilege::censor::{self, Speaker};
use crate::pg::privilege::{deferred, restraint, trust};

static HOOK: Hook<sys::ProcessUtility_hook_type> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as `ProcessUtility_hook`.
#[allow(clippy::too_many_arguments)]
unsafe extern "C-unwind" fn process(
    statement: *mut sys::PlannedStmt,
    text: *const c_char,
    is_read_only: bool,
    context: sys::ProcessUtilityContext::Type,
    parameters: sys::ParamListInfo,
    environment: *mut sys::QueryEnvironment,
    destination: *mut sys::DestReceiver,
    completion: *mut sys::QueryCompletion,
) {
    let next = HOOK.previous().unwrap_or(raw::standard_ProcessUtility);
    // SAFETY: this frame owns nothing, and the next hook gets the same arguments.
    unsafe {
        let run = || next(statement, text, is_read_only, context, parameters, environment, destination, completion);
        let command = (*statement).utilityStmt;
        // Citus runs a COPY without any other hook.
        if let Some(copy) = cast::<sys::CopyStmt>(command) {
            boundary(|| closed::check_copy(copy));
        }
        let is_followed = (*command).type_ == NodeTag::T_ConstraintsSetStmt
            || keys::detaches_partition(command)
            || matviews::is_created_by(command);
        if trust::checks_are_off() {
            boundary(|| restraint::check_temporary_targets(target_of(command)));
        }
        if boundary(|| ddl::is_watched(command, context)) {
            boundary(|| guard(command, || ddl::watch(command, || protect(run))));
        } else if censor::is_active() || trust::checks_are_off() || is_followed {
            boundary(|| guard(command, || protect(run)));
        } else {
            run();
        }
    }
}

/// The existing table whose constraints or defaults a command would run as the current role, or that it would take for
/// one of its own making. TRUNCATE has a hook of its own, and maintenance runs as the table's owner.
///
/// # Safety
/// `command` must be a live statement.
unsafe fn target_of(command: *mut Node) -> Option<sys::Oid> {
    // SAFETY: the node is read as its kind, and its table's name is null or live.
    unsafe {
        let name = match (*command).type_ {
            NodeTag::T_CreateStmt => {
                command.cast::<sys::CreateStmt>().as_ref().filter(|own| own.if_not_exists)?.relation
            }
            NodeTag::T_CreateTableAsStmt => {
                (*command.cast::<sys::CreateTableAsStmt>().as_ref().filter(|own| own.if_not_exists)?.into).rel
            }
            NodeTag::T_CopyStmt => (*command.cast::<sys::CopyStmt>()).relation,
            NodeTag::T_AlterTableStmt => (*command.cast::<sys::AlterTableStmt>()).relation,
            NodeTag::T_IndexStmt => (*command.cast::<sys::IndexStmt>()).relation,
            _ => return None,
        };
        let (lock, flags) = (sys::NoLock as _, sys::RVROption::RVR_MISSING_OK);
        name.as_ref().map(|name| sys::RangeVarGetRelidExtended(name, lock, flags, None, std::ptr::null_mut()))
    }
}

/// # Safety
/// `command` must be the live statement that `run` runs.
unsafe fn guard(command: *mut Node, run: impl FnOnce()) {
    // SAFETY: the node is read as its kind.
    let kind = unsafe { (*command).type_ };
    restraint::check_command(kind);
    match kind {
        NodeTag::T_ConstraintsSetStmt if trust::checks_are_off() => {
            deferred::check_callers_triggers();
            run();
        }
        NodeTag::T_ConstraintsSetStmt if deferred::is_pending() => Speaker::Statement.speaking(run),
        NodeTag::T_CopyStmt if censor::is_active() => {
            run();
            // SAFETY: as above. A COPY FROM names a table, which it has locked.
            unsafe {
                if let copy @ sys::CopyStmt { is_from: true, .. } = &*command.cast() {
                    let none = std::ptr::null_mut();
                    deferred::note_copy(sys::RangeVarGetRelidExtended(copy.relation, sys::NoLock as _, 0, None, none));
                }
            }
        }
        // SAFETY: the command is live.
        _ if unsafe { keys::detaches_partition(command) } => keys::detaching(run),
        // SAFETY: the command is live.
        _ if unsafe { matviews::is_created_by(command) } => matviews::creating(run),
        _ => run(),
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        HOOK.install(&raw mut sys::ProcessUtility_hook, process);
    }
}
