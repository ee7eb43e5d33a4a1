//! Defines the C symbols that the extension's SQL script names. Each has the prefix `time_permissions_`.

use crate::pg::admin::{apply, drops, events, presets};
use crate::pg::api::{actions, can, identity, query, statistics, values};
use crate::pg::enforce::{closed, conditions, trigger};
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::call::Call;
use crate::pg::ffi::sys;
use crate::pg::installed::token;
use crate::pg::planner::specialise::support;
use crate::pg::tools::{explain, impact, lint, listing, review};

macro_rules! export {
    ($($symbol:literal => $function:path,)*) => {$(
        const _: () = {
            /// # Safety
            /// Only the function manager may call this, for a function that the extension's script declares.
            #[unsafe(export_name = concat!("time_permissions_", $symbol))]
            unsafe extern "C-unwind" fn function(info: sys::FunctionCallInfo) -> sys::Datum {
                // SAFETY: the call is in progress, this frame owns nothing, and each function below replies with the
                // type that the script declares for its symbol.
                unsafe {
                    boundary(|| {
                        let call = Call::new(info);
                        call.reply($function(&call))
                    })
                }
            }

            #[unsafe(export_name = concat!("pg_finfo_time_permissions_", $symbol))]
            extern "C" fn convention() -> &'static sys::Pg_finfo_record {
                &sys::Pg_finfo_record { api_version: 1 }
            }
        };
    )*};
}

export! {
    "token_in" => token::input,
    "token_out" => token::output,
    "support" => support::support,
    "holds" => conditions::holds,
    "value" => conditions::value,
    "keys" => conditions::keys,
    "member" => conditions::member,
    "lookup" => conditions::lookup,
    "intact" => conditions::intact,
    "require" => conditions::require,
    "conditions" => conditions::conditions,
    "unmasked" => conditions::unmasked,
    "withheld" => conditions::withheld,
    "guard" => trigger::guard,
    "statistics_visible" => closed::statistics_visible,
    "wall_clock" => values::wall_clock,
    "instant" => values::instant,
    "format_date" => values::format_date,
    "format_number" => values::format_number,
    "soundex" => values::soundex,
    "bigint_or_null" => values::bigint_or_null,
    "uuid_or_null" => values::uuid_or_null,
    "act_as" => identity::act_as,
    "map_login" => identity::map_login,
    "current_user_id" => identity::current_user_id,
    "current_roles" => identity::current_roles,
    "impersonate" => actions::impersonate,
    "execute" => actions::execute,
    "can" => can::can,
    "explain" => explain::explain,
    "who_can" => review::who_can,
    "matrix" => review::matrix,
    "impact" => impact::impact,
    "lint" => lint::lint,
    "listing" => listing::listing,
    "query" => query::query,
    "statistics" => statistics::statistics,
    "apply" => apply::apply,
    "apply_file" => apply::apply_file,
    "amend" => apply::amend,
    "reapply" => apply::reapply,
    "plan" => apply::plan,
    "export" => apply::export,
    "resolve_permissions" => apply::resolve_permissions,
    "preset" => presets::preset,
    "install_preset" => presets::install_preset,
    "complete_preset" => presets::complete_preset,
    "before_drop" => drops::before_drop,
    "after_drop" => drops::after_drop,
    "after_ddl" => events::after_ddl,
}
