//! Notes which relations are read while a materialized view is created. The catalog does not say what a function reads.

use std::cell::RefCell;
use std::collections::HashSet;
use std::rc::Rc;

use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::nodes::{cast, oids};
use crate::pg::ffi::sys::{self, Node, ObjectType, Oid, PlannedStmt};

static READ: Scoped<Option<Rc<RefCell<HashSet<Oid>>>>> = Scoped::new(None);

/// # Safety
/// `command` must be a live statement.
pub unsafe fn is_created_by(command: *mut Node) -> bool {
    // SAFETY: the node is live.
    unsafe { cast::<sys::CreateTableAsStmt>(command) }
        .is_some_and(|create| create.objtype == ObjectType::OBJECT_MATVIEW)
}

pub fn creating(run: impl FnOnce()) {
    READ.with(Some(Rc::default()), run);
}

/// # Safety
/// `plan` must be live.
#[inline]
pub unsafe fn note(plan: &PlannedStmt) {
    if let Some(read) = READ.get() {
        // SAFETY: the list holds OIDs.
        read.borrow_mut().extend(unsafe { oids(plan.relationOids) });
    }
}

/// What has been read so far for the view that is being created.
pub fn read_so_far() -> Vec<u32> {
    let mut read: Vec<u32> =
        READ.get().map(|read| read.borrow().iter().map(|it| it.to_u32()).collect()).unwrap_or_default();
    read.sort_unstable();
    read
}
