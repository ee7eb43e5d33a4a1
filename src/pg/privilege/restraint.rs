//! Takes from code with permission checks off what it has no need of.
//!
//! A rule query runs as the policy owner, since it must find what that role finds: through other RLS policies, user
//! mappings and functions that nobody else may call. That owner is usually a superuser. So a rule query is read-only, and
//! may use only the commands and the volatile built-in functions that are listed here, and no catalog that is not public.

use super::trust;
use crate::lang::limits::NAME_BYTES;
use crate::pg::ffi::catalog::{self, Procedure, Traits};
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
const HARMLESS_FUNCTIONS: [&str; 13] = [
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
/// view or table of the caller's. A cascade runs on the caller's path in any case, and its triggers may use such a table.
pub fn check_temporary(relations: impl IntoIterator<Item = Oid>) {
    if catalog::temporary_schema().is_none() {
        return;
    }
    for relation in relations {
        if let Some(class) = catalog::class(relation).filter(|class| class.temporary)
            && (fixed::is_in_force() || class.is_view())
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

/// The same for a command. Each kind of command names its tables in its own way, so every word of its text is tried.
pub fn check_temporary_in(command: &str) {
    let Some(schema) = catalog::temporary_schema() else { return };
    let is_separator = |character: char| !(character.is_alphanumeric() || "_$".contains(character));
    let words = command.split(is_separator).map(str::to_ascii_lowercase);
    let names = words.chain(command.split('"').map(str::to_owned)).filter(|name| !name.is_empty());
    check_temporary(
        names.filter_map(|name| catalog::relation_in(schema, &name[..name.floor_char_boundary(NAME_BYTES)])),
    );
}
