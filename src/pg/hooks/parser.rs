//! Hears of each statement that has been analysed, for the sake of those that a function will keep.

use std::cell::OnceCell;
use std::ptr::null_mut;

use crate::pg::ffi::boundary::{boundary, protect, text};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::hook::Hook;
use crate::pg::ffi::sys::{self, ParseState};
use crate::pg::installed::extension::Extension;
use crate::pg::privilege::{compilation, function_state};

static HOOK: Hook<sys::post_parse_analyze_hook_type> = Hook::new();

/// # Safety
/// Only PostgreSQL may call this, as `post_parse_analyze_hook`.
unsafe extern "C-unwind" fn analysed(state: *mut ParseState, query: *mut sys::Query, jumble: *mut sys::JumbleState) {
    // SAFETY: this frame owns nothing, and the previous hook gets the same arguments.
    unsafe {
        if let Some(previous) = HOOK.previous() {
            previous(state, query, jumble);
        }
        if (*state).p_post_columnref_hook.is_some() && !fixed::is_in_force() {
            boundary(|| Extension::find().and_then(|_| function_of(&*state)).map(function_state::note_analysis));
        }
    }
}

/// The name of the function whose statement this is, if it is in a language that keeps its statements for the session.
///
/// # Safety
/// The state must be that of an analysis which is under way.
unsafe fn function_of(state: &ParseState) -> Option<String> {
    static OF_PLPGSQL: Global<OnceCell<Option<usize>>> = Global::new(OnceCell::new());
    let hook_of = |state: &ParseState| state.p_post_columnref_hook.map(|hook| hook as usize);
    // SAFETY: a language's set-up only stores its hooks and its argument. Its hooks then tell what that argument is.
    unsafe {
        let set_by = |set_up: sys::ParserSetupHook| {
            let mut blank = ParseState::default();
            set_up.map(|set_up| protect(|| set_up(&mut blank, null_mut())))?;
            hook_of(&blank)
        };
        let of_plpgsql = || {
            let (library, symbol) = (c"$libdir/plpgsql".as_ptr(), c"plpgsql_parser_setup".as_ptr());
            set_by(std::mem::transmute_copy(&sys::load_external_function(library, symbol, false, null_mut())))
        };
        if state.p_pre_columnref_hook.is_some() && hook_of(state) == *OF_PLPGSQL.get_or_init(of_plpgsql) {
            let function = (*state.p_ref_hook_state.cast::<sys::PLpgSQL_expr>()).func.as_ref()?;
            compilation::note_use(function);
            text(sys::get_func_name(function.fn_oid))
        } else if cfg!(feature = "pg18") && hook_of(state) == set_by(Some(sys::raw::sql_fn_parser_setup)) {
            // The name comes first in what describes a SQL function to the parser.
            text(*state.p_ref_hook_state.cast())
        } else {
            None
        }
    }
}

/// # Safety
/// Call this once, while the library loads.
pub(super) unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        HOOK.install(&raw mut sys::post_parse_analyze_hook, analysed);
    }
}
