//! The C symbols that the extension's SQL script names. Each has the prefix `time_permissions_`.

use super::boundary::boundary;
use super::call::Call;
use super::{access, conditions, planner, sys, token, trigger};
use crate::pg::{actions, admin, audit, decide, facts, identity, query, tools, values};

macro_rules! export {
    ($($symbol:literal => $function:path,)*) => {$(
        const _: () = {
            #[unsafe(export_name = concat!("time_permissions_", $symbol))]
            extern "C-unwind" fn function(info: sys::FunctionCallInfo) -> sys::Datum {
                boundary(|| {
                    let call = Call(info);
                    call.reply($function(&call))
                })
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
    "support" => planner::support,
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
    "statistics_visible" => access::statistics_visible,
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
    "can" => decide::can,
    "explain" => tools::explain::explain,
    "who_can" => tools::review::who_can,
    "matrix" => tools::review::matrix,
    "impact" => tools::impact::impact,
    "lint" => tools::lint::lint,
    "listing" => tools::listing::listing,
    "query" => query::query,
    "statistics" => facts::statistics,
    "apply" => admin::apply,
    "apply_file" => admin::apply_file,
    "amend" => admin::amend,
    "reapply" => audit::reapply,
    "plan" => admin::plan,
    "export" => admin::export,
    "resolve_permissions" => admin::resolve_permissions,
    "preset" => admin::presets::preset,
    "install_preset" => admin::presets::install_preset,
    "before_drop" => admin::drops::before_drop,
    "after_drop" => admin::drops::after_drop,
    "after_ddl" => admin::events::after_ddl,
}
