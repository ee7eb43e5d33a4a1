//! Hears of what no trigger does: the end of the extension itself, TRUNCATE of a foreign table, and CLUSTER.

use std::cell::Cell;
use std::ffi::{c_int, c_void};

use crate::pg::admin::drops;
use crate::pg::enforce::{closed, trigger};
use crate::pg::ffi::boundary::{boundary, protect, text};
use crate::pg::ffi::catalog;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, ObjectAccessType, Oid};
use crate::pg::installed::extension::SCHEMA;
use crate::pg::installed::protection::Protection;

static PREVIOUS: Global<Cell<sys::object_access_hook_type>> = Global::new(Cell::new(None));

unsafe extern "C-unwind" fn accessed(
    access: ObjectAccessType::Type,
    class: Oid,
    object: Oid,
    part: c_int,
    details: *mut c_void,
) {
    // SAFETY: the earlier hook gets the same arguments, and an extension still has its name just before it is dropped.
    boundary(|| unsafe {
        if let Some(previous) = PREVIOUS.get() {
            protect(|| previous(access, class, object, part, details));
        }
        match access {
            ObjectAccessType::OAT_TRUNCATE
                if catalog::class(object).is_some_and(|class| class.kind == sys::RELKIND_FOREIGN_TABLE)
                    && Protection::governing(object).is_some() =>
            {
                trigger::refuse_truncate(object);
            }
            ObjectAccessType::OAT_DROP
                if class == sys::ExtensionRelationId
                    && text(sys::get_extension_name(object)).as_deref() == Some(SCHEMA) =>
            {
                drops::extension_dropped();
            }
            // CLUSTER alone marks an index in a restricted operation.
            ObjectAccessType::OAT_POST_ALTER
                if class == sys::IndexRelationId && sys::InSecurityRestrictedOperation() =>
            {
                closed::check_cluster(object);
            }
            _ => {}
        }
    });
}

pub fn install() {
    // SAFETY: the hook is installed while the library loads, and calls the one before it.
    PREVIOUS.set(unsafe { (&raw mut sys::object_access_hook).replace(Some(accessed)) });
}
