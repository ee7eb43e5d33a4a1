//! Takes from code with permission checks off what it has no need of.
//!
//! A rule query runs as the policy owner, since it must find what that role finds: through other RLS policies, user
//! mappings and functions that nobody else may call. That owner is usually a superuser. So a rule query is read-only, and
//! may use only the commands and the volatile built-in functions that are listed here, and no catalog that is not public.

use super::trust;
use crate::pg::ffi::catalog::{self, Class, Procedure, Traits};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, NodeTag, Oid};

const HARMLESS_COMMANDS: [NodeTag; 8] = [
    NodeTag::T_VariableSetStmt,
    NodeTag::T_VariableShowStmt,
    NodeTag::T_ExplainStmt,
    NodeTag::T_DeclareCursorStmt,
    NodeTag::T_FetchStmt,
    NodeTag::T_ClosePortalStmt,
    NodeTag::T_CallStmt,
    NodeTag::T_DoStmt,
];

/// The beginnings of names. What `set_config` changes is undone, and a read-only transaction refuses `nextval` itself.
const HARMLESS_FUNCTIONS: [&str; 20] = [
    "clock_timestamp",
    "timeofday",
    "random",
    "gen_random_uuid",
    "uuidv",
    "pg_sleep",
    "set_config",
    "current_query",
    "pg_is_in_recovery",
    "query_to_xml",
    "pg_advisory_xact_lock",
    "pg_relation_size",
    "pg_table_size",
    "pg_indexes_size",
    "pg_total_relation_size",
    "pg_xact_commit_timestamp",
    "pg_xact_status",
    "lastval",
    "currval",
    "nextval",
];

static IS_RESTRAINED: Scoped<bool> = Scoped::new(false);

/// Runs a rule query.
pub fn read_only<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: this is a plain variable, which a subtransaction saves and restores in the same way.
    let outer = unsafe { (&raw mut sys::XactReadOnly).replace(true) };
    // SAFETY: as above.
    let _restore = scopeguard::guard(outer, |outer| unsafe { sys::XactReadOnly = outer });
    IS_RESTRAINED.with(true, work)
}

fn refuse(what: &str) -> ! {
    Error::new(code::PRIVILEGE, format!("permission denied to {what} in a rule query"))
        .hint("The sets and functions of a policy may only read the database's own tables.")
        .raise()
}

pub fn check_command(kind: NodeTag) {
    if IS_RESTRAINED.get() && !HARMLESS_COMMANDS.contains(&kind) {
        refuse("run this command");
    }
}

#[inline]
pub fn check_function(function: Oid) {
    if IS_RESTRAINED.get()
        && sys::is_built_in(function)
        && Traits::of(function).is_some_and(|function| function.is_volatile)
        && let Some(Procedure { name, schema, .. }) = Procedure::with_oid(function)
        && schema.to_u32() == sys::PG_CATALOG_NAMESPACE
        && !HARMLESS_FUNCTIONS.iter().any(|start| name.starts_with(start))
    {
        refuse(&format!("call {name}"));
    }
}

/// For a relation that is read with the current role's own privileges, and not through a view.
#[inline]
pub fn check_catalog(relation: Oid) {
    if IS_RESTRAINED.get() && catalog::is_catalog(relation) && !role::is_readable_by_all(relation) {
        refuse(&format!("read {}", catalog::relation_name(relation).name));
    }
}

/// The session's temporary schema is searched whatever the path says, so a name that is found nowhere else could mean a
/// relation of the caller's. A cascade runs on the caller's path in any case, and its triggers may read such a table, as
/// long as reading it runs no code.
pub fn check_temporary(relations: impl IntoIterator<Item = Oid>) {
    let is_inert = |class: Class| class.is_leaf() && !class.row_security && !class.has_rules;
    refuse_temporary(relations, |class| !fixed::is_in_force() && is_inert(class));
}

/// The same for tables that are to be changed, which runs their constraints and defaults.
pub fn check_temporary_targets(relations: impl IntoIterator<Item = Oid>) {
    if trust::checks_are_off() {
        refuse_temporary(relations, |_| false);
    }
}

fn refuse_temporary(relations: impl IntoIterator<Item = Oid>, is_harmless: impl Fn(Class) -> bool) {
    if !catalog::has_temporary_schema() {
        return;
    }
    for relation in relations {
        if let Some(class) = catalog::class(relation).filter(|class| class.temporary && !is_harmless(*class))
            && !role::has_privileges_of(class.owner, role::current())
            && !trust::is_trusted(class.owner)
        {
            let name = catalog::relation_name(relation).name;
            Error::new(
                code::PRIVILEGE,
                format!("permission denied to use temporary table \"{name}\" with permission checks off"),
            )
            .detail("Its owner is not trusted.")
            .hint("Drop it. To hand rows to an action, pass them as arguments.")
            .raise();
        }
    }
}
