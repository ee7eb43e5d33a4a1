//! Has a PL/pgSQL function compiled in the fixed environment, if it declares a variable with `%TYPE` or `%ROWTYPE`.
//!
//! PL/pgSQL compiles a function once in a session, on the search path of whoever calls it first. The caller's own table
//! could so decide that an amount is an integer, and nothing in the result would show where that type came from.

use std::cell::RefCell;
use std::ptr::null_mut;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::pg::ffi::boundary::protect;
use crate::pg::ffi::catalog::{self, Traits};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::{Global, Latest};
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{self, MemoryContext, Oid, PLpgSQL_function};
use crate::pg::ffi::watch::Watch;

type Compile = unsafe extern "C-unwind" fn(sys::FunctionCallInfo, bool) -> *mut PLpgSQL_function;

/// The memory of each compilation that was made in the fixed environment.
static OURS: Global<RefCell<Vec<MemoryContext>>> = Global::new(RefCell::new(Vec::new()));

/// Lives in a compilation's memory.
struct Forget(MemoryContext);

impl Drop for Forget {
    fn drop(&mut self) {
        OURS.borrow_mut().retain(|memory| *memory != self.0);
    }
}

/// Whether the function is about to run in the fixed environment, and takes a variable's type from a table.
pub fn borrows_types(function: &Traits) -> bool {
    static KNOWN: Latest<Watch, Rc<RefCell<FxHashMap<Oid, bool>>>> = Latest::new();
    if !fixed::is_in_force() || function.is_trigger || sys::is_built_in_language(function.language) {
        return false;
    }
    let known = KNOWN.get_or_make(Watch::is_current, || (Watch::start([]), Rc::default()));
    let earlier = known.borrow().get(&function.oid).copied();
    let borrows = earlier.unwrap_or_else(|| {
        let source = catalog::plpgsql_source(function).unwrap_or_default().to_lowercase();
        source.split('%').skip(1).any(|rest| ["type", "rowtype"].iter().any(|word| rest.trim_start().starts_with(word)))
    });
    known.borrow_mut().insert(function.oid, borrows);
    borrows
}

/// Makes PL/pgSQL take the compilation for that of an earlier version of the function.
fn outdate(function: &mut PLpgSQL_function) {
    #[cfg(feature = "pg18")]
    let function = &mut function.cfunc;
    function.fn_xmin = sys::InvalidTransactionId;
}

/// # Safety
/// `call` must be that of a starting PL/pgSQL function that is no trigger.
pub unsafe fn compile_here(call: &mut sys::FmgrInfo) {
    // SAFETY: the symbol is PL/pgSQL's compiler. Of a call it reads the function, the collation and the context.
    unsafe {
        let (library, symbol) = (c"$libdir/plpgsql".as_ptr(), c"plpgsql_compile".as_ptr());
        let compile: Compile =
            std::mem::transmute_copy(&sys::load_external_function(library, symbol, true, null_mut()));
        let fncollation = sys::exprInputCollation(call.fn_expr);
        let mut stand_in = sys::FunctionCallInfoBaseData { flinfo: call, fncollation, ..Default::default() };
        let mut compiled = || protect(|| compile(&mut stand_in, false));
        let found = compiled();
        if !OURS.borrow().contains(&(*found).fn_cxt) {
            outdate(&mut *found);
            let memory = (*compiled()).fn_cxt;
            attach(memory, Forget(memory));
            OURS.borrow_mut().push(memory);
        }
    }
}

/// For a call that was set up on the caller's side, and so has not come through [`compile_here`].
pub fn check_compiled_here(function: &PLpgSQL_function) {
    if Traits::of(function.fn_oid).is_some_and(|own| borrows_types(&own)) && !OURS.borrow().contains(&function.fn_cxt) {
        Error::new(
            code::SERIALIZATION_FAILURE,
            "could not run a function that was compiled on the caller's search path",
        )
        .detail("It declares a variable with %TYPE, and this transaction has called it directly before.")
        .hint("Run the statement in a new transaction.")
        .raise();
    }
}
