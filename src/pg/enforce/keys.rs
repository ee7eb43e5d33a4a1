//! Lets PostgreSQL see all rows when it checks a foreign key as a whole.
//!
//! It does so with an ordinary query as the current role, and overlooks that row security can be forced on an owner.

use std::ffi::{CStr, c_char};

use super::closed::named_relations;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::nodes::{cast, items};
use crate::pg::ffi::sys::{self, AlterTableType, List, Node, Oid, Query};
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::protection::Protection;

static DETACHING: Scoped<bool> = Scoped::new(false);

fn is_filtered(table: Oid) -> bool {
    role::is_subject_to_rls(table, None) && Protection::of(table).is_some()
}

/// Whether a new or unvalidated key between these tables can be checked with one query. Before it tries, PostgreSQL asks
/// for privileges without raising an error. On a refusal it checks each row as it would a new one, which no rule affects.
///
/// # Safety
/// `entries` must be null or a live range table.
pub unsafe fn can_be_joined(entries: *mut List) -> bool {
    // SAFETY: the list is a range table.
    !unsafe { named_relations(entries) }.any(|entry| is_filtered(entry.relid))
}

/// # Safety
/// `command` must be a live statement.
pub unsafe fn detaches_partition(command: *mut Node) -> bool {
    // SAFETY: the parser gives ALTER TABLE a list of commands.
    unsafe {
        cast::<sys::AlterTableStmt>(command).is_some_and(|alter| {
            items::<sys::AlterTableCmd>(alter.cmds).any(|part| (*part).subtype == AlterTableType::AT_DetachPartition)
        })
    }
}

pub fn detaching(run: impl FnOnce()) {
    DETACHING.with(true, run);
}

/// Takes the filters off the query that looks for references to a partition that is being detached. It has no other way
/// of checking, and would leave orphans. Only an owner gets this, who could take the protection apart in any case.
///
/// # Safety
/// The arguments must be those of the planner hook.
#[inline]
pub unsafe fn open_check_of_detach(query: *mut Query, text: *const c_char) {
    // SAFETY: the text is null or a C string.
    if !DETACHING.get() || text.is_null() || !unsafe { CStr::from_ptr(text) }.to_bytes().starts_with(b"SELECT fk.") {
        return;
    }
    // SAFETY: the hook may change its query, and the list is a range table.
    for entry in unsafe { items::<sys::RangeTblEntry>((*query).rtable).map(|entry| &mut *entry) } {
        let Some(class) = catalog::class(entry.relid).filter(|_| is_filtered(entry.relid)) else { continue };
        if !role::has_privileges_of(role::current(), class.owner) {
            let name = catalog::relation_name(entry.relid).name;
            Error::new(
                code::PRIVILEGE,
                format!("permission denied to check the foreign key of protected table \"{name}\""),
            )
            .detail("Its hidden rows may refer to the partition.")
            .hint("Detach the partition as a role that owns both tables, or that bypasses the rules.")
            .raise();
        }
        entry.securityQuals = std::ptr::null_mut();
    }
}
