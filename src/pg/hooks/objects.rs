//! Hears of what a trigger may miss: the end of the extension itself, TRUNCATE, and CLUSTER.

use std::ffi::{c_int, c_void};

use crate::pg::admin::drops;
use crate::pg::enforce::{closed, trigger};
use crate::pg::ffi::boundary::{boundary, text};
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::sys::{self, ObjectAccessType, Oid};
use crate::pg::ffi::writers;
use crate::pg::ffi::{catalog, command};
use crate::pg::installed::extension::SCHEMA;
use crate::pg::installed::protection::Protection;
use crate::pg::privilege::{calls, restraint};

static HOOK: Hook<sys::object_access_hook_type> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as `object_access_hook`.
unsafe extern "C-unwind" fn accessed(
    access: ObjectAccessType::Type,
    class: Oid,
    object: Oid,
    part: c_int,
    details: *mut c_void,
) {
    // SAFETY: this frame owns nothing, and the previous hook gets the same arguments.
    unsafe {
        boundary(|| {
            HOOK.call_previous(|previous| previous(access, class, object, part, details));
            check(access, class, object);
        });
    }
}

fn check(access: ObjectAccessType::Type, class: Oid, object: Oid) {
    // SAFETY: the name is null or a C string. An extension still has it just before it is dropped.
    let is_this_extension = || unsafe { text(sys::get_extension_name(object)) }.as_deref() == Some(SCHEMA);
    // SAFETY: this reads a variable.
    let is_restricted = || unsafe { sys::InSecurityRestrictedOperation() };
    match access {
        ObjectAccessType::OAT_FUNCTION_EXECUTE => restraint::check_function(object),
        ObjectAccessType::OAT_TRUNCATE => {
            restraint::check_temporary_targets([object]);
            calls::check_truncate_triggers(object);
            if catalog::class(object).is_some_and(|class| class.kind == sys::RELKIND_FOREIGN_TABLE) {
                writers::note_remote_truncation(object);
            }
            if Protection::governing(object).is_some() {
                trigger::refuse_truncate(object);
            }
        }
        ObjectAccessType::OAT_DROP if class == sys::ExtensionRelationId && is_this_extension() => {
            drops::extension_dropped();
        }
        ObjectAccessType::OAT_POST_CREATE => command::note_object(class, object, true),
        ObjectAccessType::OAT_DROP => command::note_object(class, object, false),
        // CLUSTER alone marks an index in a restricted operation.
        ObjectAccessType::OAT_POST_ALTER if class == sys::IndexRelationId && is_restricted() => {
            closed::check_cluster(object);
        }
        ObjectAccessType::OAT_POST_ALTER => command::note_object(class, object, false),
        _ => {}
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe { HOOK.install(&raw mut sys::object_access_hook, accessed) };
}
