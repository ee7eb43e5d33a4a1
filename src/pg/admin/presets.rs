//! Implements `preset` and `install_preset`. The presets themselves are data, in `sql/presets`.

use super::apply::{merge, replace_policy};
use super::privileges;
use crate::lang::quote::identifier;
use crate::pg::ffi::boundary::c_string;
use crate::pg::ffi::boundary::censored;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed::{self, Extent};
use crate::pg::ffi::{catalog, spi};
use crate::pg::installed::own_sql;
use crate::pg::source::versions;

struct Preset {
    name: &'static str,
    policy: &'static str,
    schema: &'static str,
    /// Lists the scripts that follow the schema. They leave alone what exists, so an older database can run them too.
    additions: &'static [&'static str],
    sample: &'static str,
}

macro_rules! preset {
    ($name:literal $(, $addition:literal)*) => {
        Preset {
            name: $name,
            policy: include_str!(concat!("../../../sql/presets/", $name, "/policy.yaml")),
            schema: include_str!(concat!("../../../sql/presets/", $name, "/schema.sql")),
            additions: &[$(include_str!(concat!("../../../sql/presets/", $name, "/", $addition))),*],
            sample: include_str!(concat!("../../../sql/presets/", $name, "/sample.sql")),
        }
    };
}

static PRESETS: [Preset; 3] =
    [preset!("time_cockpit"), preset!("kimai", "more_tables.sql", "triggers.sql"), preset!("project_acl")];

fn find(call: &Call) -> &'static Preset {
    let name = call.required(0, "name");
    PRESETS.iter().find(|preset| preset.name.eq_ignore_ascii_case(name)).unwrap_or_else(|| {
        let names: Vec<&str> = PRESETS.iter().map(|preset| preset.name).collect();
        Error::new(code::UNKNOWN_NAME, format!("there is no preset \"{name}\""))
            .hint(format!("The presets are {}.", names.join(", ")))
            .raise()
    })
}

/// `preset(name)` gives the preset's policy document.
pub fn preset(call: &Call) -> Reply {
    Reply::Text(find(call).policy.into())
}

/// `install_preset(name, schema, sample)` creates the preset's tables, and applies its policy.
pub fn install_preset(call: &Call) -> Reply {
    let (preset, schema) = (find(call), call.required(1, "schema"));
    replace_policy(call, || {
        if own_sql::json::<bool>(
            "SELECT to_json(EXISTS (SELECT FROM time_permissions.installed_table JOIN pg_class ON oid = relation))",
            &[],
        ) {
            Error::new(code::WRONG_STATE, "this database has a policy already, which the preset would replace")
                .hint("Use another database, or remove the policy first: SELECT * FROM time_permissions.apply('version: 1');")
                .raise();
        }
        if catalog::schema(schema).is_none() {
            spi::script(&format!("CREATE SCHEMA {}", identifier(schema)));
        }
        in_schema(schema, || {
            censored(|error| Some(without_script(error, preset)), || spi::script(preset.schema));
            run_additions(preset, schema);
            if call.boolean(2) == Some(true) {
                spi::script(preset.sample);
                // A table with checks still to come cannot be altered.
                spi::script("SET CONSTRAINTS ALL IMMEDIATE");
            }
        });
        privileges::close_definer_triggers(schema, preset.schema);
        let schemas = serde_json::json!({ "schemas": [schema] }).to_string();
        merge(&[preset.policy.into(), schemas])
    })
}

/// `complete_preset(name, schema)` adds what existing tables lack, and keeps the policy.
pub fn complete_preset(call: &Call) -> Reply {
    let (preset, schema) = (find(call), call.required(1, "schema"));
    versions::lock();
    let explain = |error: &Error| {
        let hint = "Name the schema of the preset's tables as the second argument. install_preset makes new ones.";
        Some(if error.sqlstate == code::UNKNOWN_TABLE { error.clone().hint(hint) } else { error.clone() })
    };
    in_schema(schema, || censored(explain, || run_additions(preset, schema)));
    // Applying the same policy again protects the new tables that it lists.
    match versions::current_or_refuse() {
        Some(policy) => replace_policy(call, || policy),
        None => Reply::Rows(Vec::new()),
    }
}

fn run_additions(preset: &Preset, schema: &str) {
    for script in preset.additions {
        spi::script(script);
        privileges::close_definer_triggers(schema, script);
    }
}

fn in_schema(schema: &str, work: impl FnOnce()) {
    let path = c_string(&format!("{}, pg_temp", identifier(schema)));
    // Each IF NOT EXISTS would otherwise send a notice.
    fixed::with(Extent::Formats, &[(c"search_path", &path), (c"client_min_messages", c"warning")], work);
}

/// The same error without its context, in which PostgreSQL would quote the whole script.
fn without_script(error: &Error, preset: &Preset) -> Error {
    if ![code::DUPLICATE_TABLE, code::DUPLICATE_FUNCTION, code::DUPLICATE_OBJECT].contains(&error.sqlstate.as_str()) {
        return error.clone();
    }
    error.clone().hint(format!(
        "Name another schema as the second argument. To protect tables that exist, use \
         time_permissions.apply(time_permissions.preset('{}')).",
        preset.name
    ))
}
