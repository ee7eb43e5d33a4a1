//! Has a PL/pgSQL function compiled in the fixed environment before it runs there.
//!
//! PL/pgSQL compiles a function once in a session, under the settings of whoever calls it first. The caller's search path
//! would so choose the types and collations of its variables, and `standard_conforming_strings` the text of its literals.

use std::cell::{OnceCell, RefCell};
use std::ptr::null_mut;

use crate::pg::ffi::boundary::protect;
use crate::pg::ffi::catalog::{self, Traits};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{self, MemoryContext, PLpgSQL_function};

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

/// A trigger is compiled for its table, which the start of a call does not tell.
pub(super) fn is_wanted(function: &Traits) -> bool {
    fixed::is_in_force() && !function.is_trigger && !function.is_event_trigger && catalog::is_plpgsql(function.language)
}

/// Hears that the caller has run a statement of this function, whose text is read when it first runs.
pub fn note_use(function: &PLpgSQL_function) {
    if !fixed::has_usual_strings() {
        drop(Forget(function.fn_cxt));
    }
}

/// Makes PL/pgSQL take the compilation for that of an earlier version of the function.
fn outdate(function: &mut PLpgSQL_function) {
    #[cfg(feature = "pg18")]
    let function = &mut function.cfunc;
    function.fn_xmin = sys::InvalidTransactionId;
}

/// # Safety
/// `call` must be that of a starting PL/pgSQL function that is no trigger.
pub(super) unsafe fn compile_here(call: &mut sys::FmgrInfo) {
    static COMPILE: Global<OnceCell<Compile>> = Global::new(OnceCell::new());
    // SAFETY: the symbol is PL/pgSQL's compiler. Of a call it reads the function, the collation and the context.
    unsafe {
        let (library, symbol) = (c"$libdir/plpgsql".as_ptr(), c"plpgsql_compile".as_ptr());
        let compile = COMPILE
            .get_or_init(|| std::mem::transmute_copy(&sys::load_external_function(library, symbol, true, null_mut())));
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
