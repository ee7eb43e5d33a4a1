//! Database roles, their privileges, and running code as another role with the rules lifted.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::boundary::{c_string, text};
use super::extension::Extension;
use super::global::{Global, Scoped};
use super::sys::{self, Oid, raw};
use super::token::Constant;
use super::watch::Watch;
use super::{catalog, demotion};
use crate::lang::document::model::Access;
use crate::lang::stored::names;

type Roles = Rc<[Oid]>;

/// The rules are lifted while this role is the current one. A definer function of another role is thus bound again.
pub(super) static LIFTED_FOR: Scoped<Oid> = Scoped::new(Oid::INVALID);
static TABLE_OWNERS: Global<RefCell<Option<(Watch, Roles)>>> = Global::new(RefCell::new(None));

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

pub fn name(role: Oid) -> Option<String> {
    // SAFETY: the result is null or a C string.
    unsafe { text(sys::GetUserNameFromId(role, true)) }
}

pub fn is_superuser(role: Oid) -> bool {
    // SAFETY: an unknown role is none.
    unsafe { sys::superuser_arg(role) }
}

/// Superusers and BYPASSRLS roles.
pub fn is_exempt(role: Oid) -> bool {
    // SAFETY: an unknown role is not.
    unsafe { sys::has_bypassrls_privilege(role) }
}

pub fn has_privileges_of(role: Oid, other: Oid) -> bool {
    // SAFETY: an unknown role has none.
    unsafe { sys::has_privs_of_role(role, other) }
}

/// Whether row security applies to a role; by default the current one.
pub fn is_bound(relation: Oid, role: Option<Oid>) -> bool {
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

pub fn is_lifted() -> bool {
    let role = LIFTED_FOR.get();
    role != Oid::INVALID && role == current()
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// May leave nothing behind in the session, such as a temporary table or a deferred trigger.
    Reading,
    Acting,
}

fn state() -> (Oid, i32) {
    let (mut role, mut context) = (Oid::INVALID, 0);
    // SAFETY: this reads two variables.
    unsafe { raw::GetUserIdAndSecContext(&mut role, &mut context) };
    (role, context)
}

pub(super) fn switch(role: Oid, purpose: Purpose) -> (Oid, i32) {
    let (outer, context) = state();
    let restricted = if purpose == Purpose::Reading { sys::SECURITY_RESTRICTED_OPERATION } else { 0 };
    // SAFETY: the end of a failed (sub)transaction switches back.
    unsafe { raw::SetUserIdAndSecContext(role, context | (sys::SECURITY_LOCAL_USERID_CHANGE | restricted) as i32) };
    (outer, context)
}

pub(super) fn switch_back((role, context): (Oid, i32)) {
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

/// Runs `work` as `role`, with this extension's rules lifted and nobody else's.
pub fn run_lifted<T>(role: Oid, purpose: Purpose, work: impl FnOnce() -> T) -> T {
    run_as(role, purpose, || LIFTED_FOR.with(role, || demotion::confining(work)))
}

pub(super) fn is_trusted(role: Oid) -> bool {
    is_exempt(role) || owns_protected_table(role)
}

/// An owner can take protection apart, and so is trusted with real values.
pub(super) fn owns_protected_table(role: Oid) -> bool {
    table_owners().iter().any(|owner| has_privileges_of(role, *owner))
}

pub fn is_any_table_protected() -> bool {
    !table_owners().is_empty()
}

/// Tells every backend that the set of protected tables has changed, and so perhaps that of their owners.
pub fn forget_table_owners() {
    // SAFETY: this only queues a message.
    unsafe { sys::CacheInvalidateRelcacheByRelid(catalog::PG_POLICY.into()) }
}

pub(super) fn table_owners() -> Roles {
    if !TABLE_OWNERS.borrow().as_ref().is_some_and(|(watch, _)| watch.is_current()) {
        let mut watch = Watch::start([catalog::PG_POLICY.into()]);
        let tables = Extension::find().map_or(Vec::new(), |extension| {
            // SAFETY: the node is a policy's expression.
            catalog::tables_with_policy(names::GATE, |gate| unsafe { Constant::occurs_in(gate, &extension) })
        });
        watch.extend(tables.iter().copied());
        let owners: BTreeSet<u32> =
            tables.iter().filter_map(|table| catalog::class(*table)).map(|class| class.owner.to_u32()).collect();
        TABLE_OWNERS.replace(Some((watch, owners.into_iter().map(Oid::from).collect())));
    }
    TABLE_OWNERS.borrow().as_ref().map(|(_, owners)| owners.clone()).unwrap_or_default()
}

/// Whether a foreign key is being checked, or its action run.
pub(super) fn is_enforcing_key() -> bool {
    // SAFETY: this reads a variable.
    unsafe { raw::InNoForceRLSOperation() }
}

/// Wraps the planning, start and run of each query. That of a foreign key runs as a table's owner with forcing off, and
/// so would any function that it reaches, whoever wrote it, leaving unfiltered plans behind. Its own row security is
/// settled by now, so forcing is turned on again, and the rules are lifted instead if that owner is trusted.
pub(super) fn confining_keys<T>(work: impl FnOnce() -> T) -> T {
    if !is_enforcing_key() || table_owners().is_empty() {
        return work();
    }
    let (owner, context) = state();
    switch_back((owner, context & !(sys::SECURITY_NOFORCE_RLS as i32)));
    let result = if is_trusted(owner) { LIFTED_FOR.with(owner, work) } else { demotion::unlifted(work) };
    switch_back((owner, context));
    result
}
