//! PL/pgSQL looks up the types of a function's variables once a session, on the search path of whoever calls it first.
//! A user could so plant a domain of their own, whose CHECK would then run with the rules lifted.

use std::cell::{OnceCell, UnsafeCell};
use std::ffi::c_void;

use scopeguard::guard;

use super::trust;
use crate::pg::ffi::boundary::{boundary, text};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::{self, Oid, PLpgSQL_datum_type, PLpgSQL_execstate, PLpgSQL_function, PLpgSQL_plugin};
use crate::pg::ffi::{catalog, role};

/// Where PL/pgSQL looks for its one plugin, and this plugin, into which it writes.
static PLUGIN: Global<OnceCell<(*mut *mut c_void, UnsafeCell<PLpgSQL_plugin>)>> = Global::new(OnceCell::new());

/// Any other plugin, such as a profiler, is set aside for as long as `work` takes.
pub fn checking_types<T>(work: impl FnOnce() -> T) -> T {
    let (place, plugin) = PLUGIN.get_or_init(|| {
        let plugin = PLpgSQL_plugin { func_setup: Some(check), ..Default::default() };
        // SAFETY: the name is copied, and the place lives as long as the backend.
        (unsafe { sys::find_rendezvous_variable(c"PLpgSQL_plugin".as_ptr()) }, plugin.into())
    });
    // SAFETY: the place and the plugin live as long as the backend.
    let other = unsafe { place.replace(plugin.get().cast()) };
    // SAFETY: as above.
    let _restore = guard((), |()| unsafe { place.write(other) });
    work()
}

/// Whether the type is an untrusted role's, and is not what its name means on the present search path.
fn is_planted(ty: Oid) -> bool {
    let origin = (ty.to_u32() >= sys::FirstNormalObjectId).then(|| catalog::origin_of_type(ty)).flatten();
    origin.is_some_and(|(owner, schema)| {
        // SAFETY: the type and its schema exist.
        let is_elsewhere = unsafe { sys::isAnyTempNamespace(schema) || !sys::TypeIsVisible(ty) };
        is_elsewhere && !trust::is_trusted(owner) && !role::has_privileges_of(owner, role::current())
    })
}

unsafe extern "C-unwind" fn check(_: *mut PLpgSQL_execstate, function: *mut PLpgSQL_function) {
    // SAFETY: the function has `ndatums` variables, each of which is read as its kind.
    unsafe {
        boundary(|| {
            let type_of = |datum: &*mut sys::PLpgSQL_datum| match (**datum).dtype {
                PLpgSQL_datum_type::PLPGSQL_DTYPE_VAR => (*datum.cast::<sys::PLpgSQL_var>()).datatype.as_ref(),
                PLpgSQL_datum_type::PLPGSQL_DTYPE_REC => (*datum.cast::<sys::PLpgSQL_rec>()).datatype.as_ref(),
                _ => None,
            };
            let mut types =
                (0..(*function).ndatums as usize).filter_map(|index| type_of(&*(*function).datums.add(index)));
            if trust::checks_are_off()
                && let Some(planted) = types.find(|ty| is_planted(ty.typoid))
            {
                let [function, ty] = [(*function).fn_signature, sys::format_type_be(planted.typoid)]
                    .map(|name| text(name).unwrap_or_default());
                Error::new(
                    code::PRIVILEGE,
                    format!("permission denied to run function {function} with the rules lifted"),
                )
                .detail(format!("Its variable's type {ty} is outside the policy's schemas and has an untrusted owner."))
                .hint("If the type is the intended one, give it to the tables' owner. If not, start a new session.")
                .raise();
            }
        });
    }
}
