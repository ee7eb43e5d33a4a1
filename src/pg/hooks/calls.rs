//! Hears of the start and the end of function calls.

use std::cell::Cell;

use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::catalog::Procedure;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, Datum, Oid};
use crate::pg::planner::plans::request;
use crate::pg::privilege::demotion::{DEMOTIONS, Demotion, TRIGGERS_KEEP_ROLE, demoted_owner, is_untrusted_trigger};

static PREVIOUS_NEEDS: Global<Cell<sys::needs_fmgr_hook_type>> = Global::new(Cell::new(None));
static PREVIOUS_HOOK: Global<Cell<sys::fmgr_hook_type>> = Global::new(Cell::new(None));

unsafe extern "C-unwind" fn needs_hook(function: Oid) -> bool {
    boundary(|| {
        // SAFETY: the earlier hook gets the same argument.
        PREVIOUS_NEEDS.get().is_some_and(|previous| unsafe { protect(|| previous(function)) })
            || demoted_owner(function).is_some()
            || TRIGGERS_KEEP_ROLE && Procedure::with_oid(function).is_some_and(|own| is_untrusted_trigger(&own))
            || request::must_not_inline(function)
    })
}

unsafe extern "C-unwind" fn around_call(
    event: sys::FmgrHookEventType::Type,
    function: *mut sys::FmgrInfo,
    private: *mut Datum,
) {
    // SAFETY: PostgreSQL follows each start with one end or abort, and the earlier hook gets the same arguments.
    boundary(|| unsafe {
        if event == sys::FmgrHookEventType::FHET_START {
            if let Some(previous) = PREVIOUS_HOOK.get() {
                protect(|| previous(event, function, private));
            }
            let demotion = Demotion::start((*function).fn_oid);
            DEMOTIONS.borrow_mut().push(demotion);
            return;
        }
        let demotion = DEMOTIONS.borrow_mut().pop();
        if let Some(demotion) = demotion {
            demotion.end(event == sys::FmgrHookEventType::FHET_END);
        }
        if let Some(previous) = PREVIOUS_HOOK.get() {
            protect(|| previous(event, function, private));
        }
    });
}

pub fn install() {
    // SAFETY: hooks are installed while the library loads, and each calls the one before it.
    unsafe {
        PREVIOUS_NEEDS.set((&raw mut sys::needs_fmgr_hook).replace(Some(needs_hook)));
        PREVIOUS_HOOK.set((&raw mut sys::fmgr_hook).replace(Some(around_call)));
    }
}
