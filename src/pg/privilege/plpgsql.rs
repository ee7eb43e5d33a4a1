//! Checks a PL/pgSQL function as it starts in code that sees more than its caller.
//!
//! PL/pgSQL looks up the types of a function's variables once in a session, on the search path of whoever calls it first.
//! A user could so slip in a domain of their own, whose CHECK would then be given hidden values.

use std::cell::{OnceCell, UnsafeCell};
use std::ffi::c_void;

use super::{censor, compilation, function_state, trust};
use crate::pg::ffi::boundary::{boundary, required_text};
use crate::pg::ffi::catalog::Traits;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, Oid, PLpgSQL_datum_type, PLpgSQL_execstate, PLpgSQL_function, PLpgSQL_plugin};
use crate::pg::ffi::{catalog, role};

/// Where PL/pgSQL looks for its one plugin, and this plugin, into which it writes.
static PLUGIN: Global<OnceCell<(*mut *mut c_void, UnsafeCell<PLpgSQL_plugin>)>> = Global::new(OnceCell::new());

/// Any other plugin, such as a profiler, is set aside until this is dropped.
pub struct TypeCheck {
    place: *mut *mut c_void,
    other: *mut c_void,
}

impl TypeCheck {
    pub fn install() -> Self {
        let (place, plugin) = PLUGIN.get_or_init(|| {
            let plugin = PLpgSQL_plugin { func_setup: Some(on_start), ..Default::default() };
            // SAFETY: the name is copied, and the place lives as long as the backend.
            (unsafe { sys::find_rendezvous_variable(c"PLpgSQL_plugin".as_ptr()) }, plugin.into())
        });
        // SAFETY: the place and the plugin live as long as the backend.
        Self { place: *place, other: unsafe { place.replace(plugin.get().cast()) } }
    }
}

impl Drop for TypeCheck {
    fn drop(&mut self) {
        // SAFETY: the place lives as long as the backend.
        unsafe { self.place.write(self.other) }
    }
}

/// Whether the type is an untrusted role's, and is not what its name means on the present search path.
fn is_intruder(ty: Oid, function: Oid) -> bool {
    let origin = (!sys::is_built_in(ty)).then(|| catalog::origin_of_type(ty)).flatten();
    origin.is_some_and(|(owner, schema)| {
        // SAFETY: the type and its schema exist.
        let is_elsewhere = unsafe { sys::isAnyTempNamespace(schema) || !sys::TypeIsVisible(ty) };
        is_elsewhere
            && !trust::is_trusted(owner)
            && Traits::of(function).is_none_or(|function| !role::has_privileges_of(owner, function.owner))
    })
}

/// # Safety
/// Only PL/pgSQL may call this, as a plugin's `func_setup`.
unsafe extern "C-unwind" fn on_start(_: *mut PLpgSQL_execstate, function: *mut PLpgSQL_function) {
    // SAFETY: this frame owns nothing, and the function is compiled.
    unsafe { boundary(|| check(&*function)) }
}

/// # Safety
/// The function must be compiled.
unsafe fn check(function: &PLpgSQL_function) {
    function_state::discard_callers_analysis(function.fn_oid);
    compilation::check_literals(function);
    // SAFETY: the function has `ndatums` variables, each of which is read as its kind.
    let mut types = (0..function.ndatums as usize).filter_map(|index| unsafe {
        let variable = *function.datums.add(index);
        match (*variable).dtype {
            PLpgSQL_datum_type::PLPGSQL_DTYPE_VAR => (*variable.cast::<sys::PLpgSQL_var>()).datatype.as_ref(),
            PLpgSQL_datum_type::PLPGSQL_DTYPE_REC => (*variable.cast::<sys::PLpgSQL_rec>()).datatype.as_ref(),
            _ => None,
        }
    });
    if censor::is_privileged()
        && let Some(intruder) = types.find(|ty| is_intruder(ty.typoid, function.fn_oid))
    {
        // SAFETY: both names are C strings.
        let [function, ty] =
            unsafe { [function.fn_signature, sys::format_type_be(intruder.typoid)].map(|name| required_text(name)) };
        Error::new(code::PRIVILEGE, format!("permission denied to run function {function} on hidden values"))
            .detail(format!("Its variable's type {ty} is outside the policy's schemas and has an untrusted owner."))
            .hint("If the type is the intended one, give it to the tables' owner. If not, start a new session.")
            .raise();
    }
}
