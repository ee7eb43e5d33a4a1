//! Keeps each cursor on the side of the boundary that it was opened on.
//!
//! PostgreSQL has no hook for a cursor whose rows are stored already, and lets any code fetch from any cursor by name. So
//! at each crossing, the cursors that are new are noted as the side's that is being left. Those of the other side are
//! marked as busy, which PostgreSQL refuses to run, move or close.

use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::CStr;

use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{self, MemoryContext, Portal, PortalStatus};

struct Noted {
    /// It is live, since the note ends with its memory.
    portal: Portal,
    memory: MemoryContext,
    is_unchecked: bool,
    is_blocked: bool,
    /// Whether `pg_cursors` lists it on its own side. Its text may hold values.
    is_visible: bool,
    serial: u64,
}

static NOTED: Global<RefCell<Vec<Noted>>> = Global::new(RefCell::new(Vec::new()));
static SERIAL: Global<Cell<u64>> = Global::new(Cell::new(0));
static IS_UNCHECKED: Global<Cell<bool>> = Global::new(Cell::new(false));

/// Lives in a portal's memory.
struct Forget(MemoryContext);

impl Drop for Forget {
    fn drop(&mut self) {
        NOTED.borrow_mut().retain(|noted| noted.memory != self.0);
    }
}

/// A stay on one side. Dropping it returns to the other, as after an error, which fails the cursors that are new.
pub struct Stay {
    was_unchecked: bool,
    first_serial: u64,
}

impl Stay {
    pub fn is_unchecked() -> bool {
        IS_UNCHECKED.get()
    }

    pub fn begin(is_unchecked: bool) -> Self {
        let was_unchecked = IS_UNCHECKED.get();
        if is_unchecked != was_unchecked {
            note_new();
            switch_to(is_unchecked);
        }
        Self { was_unchecked, first_serial: SERIAL.get() }
    }

    /// Closes the cursors that code with permission checks off has left open.
    pub fn end(self) {
        if IS_UNCHECKED.get() == self.was_unchecked {
            return;
        }
        note_new();
        let is_left_open = |noted: &&Noted| noted.is_unchecked && noted.serial >= self.first_serial;
        let next = || NOTED.borrow().iter().find(is_left_open).map(|noted| noted.portal);
        while let Some(portal) = next().filter(|_| !self.was_unchecked) {
            // SAFETY: the portal is live, and dropping it removes its note or raises an error.
            unsafe { sys::PortalDrop(portal, false) };
        }
    }
}

impl Drop for Stay {
    fn drop(&mut self) {
        if IS_UNCHECKED.get() != self.was_unchecked {
            // The rollback that follows an error does not clean up a portal that is marked as busy.
            let is_doomed =
                |noted: &Noted| !self.was_unchecked && noted.is_unchecked && noted.serial >= self.first_serial;
            NOTED.borrow_mut().retain(|noted| !is_doomed(noted));
            switch_to(self.was_unchecked);
        }
    }
}

fn switch_to(is_unchecked: bool) {
    IS_UNCHECKED.set(is_unchecked);
    for noted in NOTED.borrow_mut().iter_mut() {
        // SAFETY: the portal is live.
        let portal = unsafe { &mut *noted.portal };
        portal.visible = noted.is_visible && (is_unchecked || !noted.is_unchecked);
        if noted.is_unchecked == is_unchecked {
            if std::mem::take(&mut noted.is_blocked) && portal.status == PortalStatus::PORTAL_ACTIVE {
                portal.status = PortalStatus::PORTAL_READY;
            }
        // A caller's cursor with a running executor is refused there, with a better message.
        } else if portal.status == PortalStatus::PORTAL_READY && (noted.is_unchecked || portal.queryDesc.is_null()) {
            (portal.status, noted.is_blocked) = (PortalStatus::PORTAL_ACTIVE, true);
        }
    }
}

/// The table of portals is private, but each has a memory context that bears its name.
fn note_new() {
    static PARENT: Global<OnceCell<Option<MemoryContext>>> = Global::new(OnceCell::new());
    // SAFETY: the contexts are live, each has a name, and that of a portal has the portal's as well.
    unsafe {
        let is_parent = |context: &MemoryContext| CStr::from_ptr((**context).name) == c"TopPortalContext";
        let parent = PARENT.get_or_init(|| children(sys::TopMemoryContext).find(is_parent));
        let is_new = |memory: &MemoryContext| NOTED.borrow().iter().all(|noted| noted.memory != *memory);
        for memory in parent.iter().flat_map(|parent| children(*parent)).filter(is_new) {
            let names = [(*memory).ident, c"".as_ptr()].into_iter().filter(|name| !name.is_null());
            let is_own = |portal: &Portal| portal.as_ref().is_some_and(|portal| portal.portalContext == memory);
            if let Some(portal) = names.map(|name| sys::GetPortalByName(name)).find(is_own) {
                attach(memory, Forget(memory));
                let (is_unchecked, serial) = (IS_UNCHECKED.get(), SERIAL.replace(SERIAL.get() + 1));
                NOTED.borrow_mut().push(Noted {
                    portal,
                    memory,
                    is_unchecked,
                    is_blocked: false,
                    is_visible: (*portal).visible,
                    serial,
                });
            }
        }
    }
}

/// # Safety
/// The context must be live, and none of its children may be deleted while the result is in use.
unsafe fn children(parent: MemoryContext) -> impl Iterator<Item = MemoryContext> {
    let live = |context: MemoryContext| (!context.is_null()).then_some(context);
    // SAFETY: the caller vouches for the contexts.
    std::iter::successors(live(unsafe { (*parent).firstchild }), move |child| live(unsafe { (**child).nextchild }))
}
