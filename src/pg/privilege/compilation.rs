//! Gives a PL/pgSQL function a compilation of its own for the fixed environment.
//!
//! PL/pgSQL compiles a function once in a session, under the settings of whoever calls it first, and keeps its plans with
//! it. The caller's search path would so choose the types of its variables, and the caller's date style its constants.

use std::cell::{OnceCell, RefCell};
use std::ptr::null_mut;

use scopeguard::guard;

use crate::pg::ffi::boundary::protect;
use crate::pg::ffi::catalog::{self, Traits};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{self, MemoryContext, Oid, PLpgSQL_function};

type Compile = unsafe extern "C-unwind" fn(sys::FunctionCallInfo, bool) -> *mut PLpgSQL_function;

/// The compilation that PL/pgSQL's table finds, and ours, which it does not. PL/pgSQL never frees either struct.
struct Twins {
    callers: *mut PLpgSQL_function,
    ours: *mut PLpgSQL_function,
}

static TWINS: Global<RefCell<Vec<Twins>>> = Global::new(RefCell::new(Vec::new()));
/// The memory of each compilation in which the caller's `standard_conforming_strings` has shaped a literal.
static MISREAD: Global<RefCell<Vec<MemoryContext>>> = Global::new(RefCell::new(Vec::new()));

/// Lives in a compilation's memory.
struct Forget(MemoryContext);

impl Drop for Forget {
    fn drop(&mut self) {
        MISREAD.borrow_mut().retain(|memory| *memory != self.0);
    }
}

/// The fields that PostgreSQL 18 has moved into a struct of their own.
macro_rules! cached {
    ($function:expr) => {{
        #[cfg(feature = "pg18")]
        let fields = &mut (*$function).cfunc;
        #[cfg(not(feature = "pg18"))]
        let fields = &mut *$function;
        fields
    }};
}

/// A trigger is compiled for its table, which the start of a call does not tell. So it has one compilation for both sides.
pub(super) fn is_wanted(function: &Traits) -> bool {
    fixed::is_in_force() && !function.is_trigger && !function.is_event_trigger && catalog::is_plpgsql(function.language)
}

/// Hears that the caller has run a statement of this function, whose text is read when it first runs.
///
/// # Safety
/// The function must be compiled.
pub unsafe fn note_use(function: &PLpgSQL_function) {
    if !fixed::has_usual_strings() && !MISREAD.borrow().contains(&function.fn_cxt) {
        // SAFETY: the compilation's memory is live.
        unsafe { attach(function.fn_cxt, Forget(function.fn_cxt)) };
        MISREAD.borrow_mut().push(function.fn_cxt);
    }
}

/// For a trigger, which shares its compilation with the caller.
pub(super) fn check_literals(function: &PLpgSQL_function) {
    if fixed::is_in_force() && MISREAD.borrow().contains(&function.fn_cxt) {
        Error::new(code::PRIVILEGE, "permission denied to run a trigger on hidden values")
            .detail("This session has fired it with standard_conforming_strings off.")
            .hint("Start a new session, and leave that setting on.")
            .raise();
    }
}

/// Points a starting call at the compilation of its side. One call may be used on both.
///
/// # Safety
/// `call` must be that of a starting call of `function`.
pub(super) unsafe fn choose(call: &mut sys::FmgrInfo, function: &Traits) {
    if TWINS.borrow().iter().any(|twins| twins.ours.cast() == call.fn_extra) {
        call.fn_extra = null_mut();
    }
    // A call without an expression, as of an operator class, does not tell its collation.
    if !is_wanted(function) || call.fn_expr.is_null() {
        return;
    }
    // SAFETY: the function is in PL/pgSQL and no trigger, and both compilations are live.
    unsafe {
        let callers = compile(call);
        let version = |function: *mut PLpgSQL_function| {
            let sys::ItemPointerData { ip_blkid, ip_posid } = cached!(function).fn_tid;
            (cached!(function).fn_xmin, ip_blkid.bi_hi, ip_blkid.bi_lo, ip_posid)
        };
        let is_current = |twins: &&Twins| twins.callers == callers && version(twins.ours) == version(callers);
        let known = TWINS.borrow().iter().find(is_current).map(|twins| twins.ours);
        call.fn_extra = known.unwrap_or_else(|| compile_twin(call, callers)).cast();
    }
}

/// An entry of PL/pgSQL's table is found by its key, which begins with the function's OID. Without that, it is not found.
///
/// # Safety
/// `callers` must be what [`compile`] has just given for this call.
unsafe fn compile_twin(call: &mut sys::FmgrInfo, callers: *mut PLpgSQL_function) -> *mut PLpgSQL_function {
    // SAFETY: a compilation that the table has just given has its key there, and entries do not move.
    unsafe {
        let key = cached!(callers).fn_hashkey.cast::<Oid>();
        let _restore = guard(key.replace(Oid::INVALID), |oid| key.write(oid));
        let ours = compile(call);
        std::mem::take(&mut cached!(ours).fn_hashkey).cast::<Oid>().write(Oid::INVALID);
        TWINS.borrow_mut().push(Twins { callers, ours });
        ours
    }
}

/// Has PL/pgSQL find or make the compilation for a call.
///
/// # Safety
/// `call` must be that of a PL/pgSQL function that is no trigger.
unsafe fn compile(call: &mut sys::FmgrInfo) -> *mut PLpgSQL_function {
    static COMPILE: Global<OnceCell<Compile>> = Global::new(OnceCell::new());
    // SAFETY: the symbol is PL/pgSQL's compiler. Of a call it reads the function, the collation and the context.
    unsafe {
        let (library, symbol) = (c"$libdir/plpgsql".as_ptr(), c"plpgsql_compile".as_ptr());
        let load = || std::mem::transmute_copy(&sys::load_external_function(library, symbol, true, null_mut()));
        let compile = COMPILE.get_or_init(load);
        let fncollation = sys::exprInputCollation(call.fn_expr);
        let mut fresh = sys::FmgrInfo { fn_extra: null_mut(), ..*call };
        let mut stand_in = sys::FunctionCallInfoBaseData { flinfo: &mut fresh, fncollation, ..Default::default() };
        protect(|| compile(&mut stand_in, false))
    }
}
