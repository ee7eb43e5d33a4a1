//! Asks about database roles and their privileges, and runs code as another role.

use super::boundary::{c_string, text};
use super::sys::{self, Oid, raw};
use crate::lang::document::model::Access;

/// The role whose privileges count now.
pub fn current() -> Oid {
    // SAFETY: this reads a variable.
    unsafe { raw::GetUserId() }
}

/// The login, or what SET ROLE made of it. Definer functions do not change it.
pub fn of_session() -> Oid {
    // SAFETY: this reads a variable.
    unsafe { raw::GetOuterUserId() }
}

pub fn login() -> Oid {
    // SAFETY: this reads a variable.
    unsafe { sys::GetSessionUserId() }
}

pub fn named(name: &str) -> Oid {
    // SAFETY: an unknown name raises an error.
    unsafe { sys::get_role_oid(c_string(name).as_ptr(), false) }
}

/// The name of a role, or `None` if it has been dropped.
pub fn name(role: Oid) -> Option<String> {
    // SAFETY: the result is null or a C string.
    unsafe { text(sys::GetUserNameFromId(role, true)) }
}

/// Names a role in a message, by its OID if it has been dropped.
pub fn label(role: Oid) -> String {
    name(role).unwrap_or_else(|| role.to_u32().to_string())
}

pub fn is_superuser(role: Oid) -> bool {
    // SAFETY: an unknown role gives false.
    unsafe { sys::superuser_arg(role) }
}

/// Whether the role is a superuser or has BYPASSRLS.
pub fn bypasses_rules(role: Oid) -> bool {
    // SAFETY: an unknown role gives false.
    unsafe { sys::has_bypassrls_privilege(role) }
}

pub fn has_privileges_of(role: Oid, other: Oid) -> bool {
    // SAFETY: an unknown role has none.
    unsafe { sys::has_privs_of_role(role, other) }
}

/// Whether row security applies to a role, which by default is the current one.
pub fn is_subject_to_rls(relation: Oid, role: Option<Oid>) -> bool {
    // SAFETY: this raises no error when asked not to.
    unsafe {
        sys::check_enable_rls(relation, role.unwrap_or(Oid::INVALID), true)
            == sys::CheckEnableRlsResult::RLS_ENABLED as i32
    }
}

/// Whether GRANTs give the current role this access to a column, or without one to any part of the table.
pub fn is_granted(relation: Oid, column: Option<i16>, access: Access) -> bool {
    let mode = match access {
        Access::Read => sys::ACL_SELECT,
        Access::Insert => sys::ACL_INSERT,
        Access::Update => sys::ACL_UPDATE,
        Access::Delete => sys::ACL_DELETE,
    } as sys::AclMode;
    let (role, granted) = (current(), sys::AclResult::ACLCHECK_OK);
    // SAFETY: an unknown relation or column raises an error.
    unsafe {
        if !sys::may_use_schema(sys::get_rel_namespace(relation), role) {
            return false;
        }
        sys::pg_class_aclcheck(relation, role, mode) == granted
            || access != Access::Delete
                && granted
                    == match column {
                        Some(column) => sys::pg_attribute_aclcheck(relation, column, role, mode),
                        None => sys::pg_attribute_aclcheck_all(relation, role, mode, sys::AclMaskHow::ACLMASK_ANY),
                    }
    }
}

/// Why code runs as another role.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The code may leave nothing behind in the session, such as a temporary table or a deferred trigger.
    Reading,
    Acting,
}

/// The current role and security context.
pub fn state() -> (Oid, i32) {
    let (mut role, mut context) = (Oid::INVALID, 0);
    // SAFETY: this reads two variables.
    unsafe { raw::GetUserIdAndSecContext(&mut role, &mut context) };
    (role, context)
}

/// Becomes `role`, and returns the state to pass to [`switch_back`].
pub fn switch(role: Oid, purpose: Purpose) -> (Oid, i32) {
    let (outer, context) = state();
    let restricted = if purpose == Purpose::Reading { sys::SECURITY_RESTRICTED_OPERATION } else { 0 };
    // SAFETY: the end of a failed (sub)transaction switches back.
    unsafe { raw::SetUserIdAndSecContext(role, context | (sys::SECURITY_LOCAL_USERID_CHANGE | restricted) as i32) };
    (outer, context)
}

pub fn switch_back((role, context): (Oid, i32)) {
    // SAFETY: these are the values that `state` found.
    unsafe { raw::SetUserIdAndSecContext(role, context) }
}

/// Runs `work` as a definer function of `role` would.
pub fn run_as<T>(role: Oid, purpose: Purpose, work: impl FnOnce() -> T) -> T {
    let outer = switch(role, purpose);
    let result = work();
    switch_back(outer);
    result
}

/// Whether the session's own role bypasses the rules. A background worker has the role of the server itself, whoever's
/// code it runs, and so does not count.
pub fn session_bypasses_rules() -> bool {
    // SAFETY: this reads variables.
    let has_client = unsafe {
        sys::MyBackendType == sys::BackendType::B_BACKEND || !sys::IsUnderPostmaster || sys::ParallelWorkerNumber >= 0
    };
    has_client && bypasses_rules(of_session())
}

pub fn is_readable_by_all(relation: Oid) -> bool {
    // SAFETY: an unknown relation raises an error.
    unsafe {
        sys::pg_class_aclcheck(relation, sys::ACL_ID_PUBLIC.into(), sys::ACL_SELECT as _) == sys::AclResult::ACLCHECK_OK
    }
}

/// Whether triggers that fire on the origin only are skipped in this session, or its role could have them skipped.
pub fn may_act_as_replica() -> bool {
    // SAFETY: this reads a setting, and the catalog for roles that exist.
    unsafe {
        let may_set = |role| {
            let setting = c"session_replication_role".as_ptr();
            !is_superuser(role)
                && sys::pg_parameter_aclcheck(setting, role, sys::ACL_SET as _) == sys::AclResult::ACLCHECK_OK
        };
        sys::SessionReplicationRole == sys::SESSION_REPLICATION_ROLE_REPLICA as i32
            || [current(), of_session(), login()].into_iter().any(may_set)
    }
}
