//! Brings the generated functions in line with a policy.

use std::collections::HashMap;

use serde::Deserialize;

use super::report::row;
use crate::lang::emit::{Compiled, GeneratedFunction, function_name};
use crate::lang::quote::{identifier, search_path};
use crate::lang::stored::{RULES_SCHEMA, names};
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::catalog::Procedure;
use crate::pg::ffi::role::{self, Purpose};
use crate::pg::ffi::spi::{self, Mode, Prepared};
use crate::pg::ffi::{pins, watch};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::own_sql;
use crate::pg::privilege::unchecked;

const EXISTING: &str = "
    SELECT coalesce(json_object_agg(proname, json_build_object(
        'signature', p.oid::regprocedure::text, 'owner', proowner::bigint,
        'is_intact', coalesce(i.bindings = time_permissions.bindings(p.tableoid, p.oid) AND NOT prosecdef AND proconfig IS NULL, false))), '{}')
    FROM pg_proc p LEFT JOIN time_permissions.installed_function i ON i.name = proname
    WHERE pronamespace = 'time_permissions_rules'::regnamespace";

const RECORD: &str = "
    INSERT INTO time_permissions.installed_function
    SELECT proname, time_permissions.bindings(tableoid, oid) FROM pg_proc
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND proname IN (SELECT json_array_elements_text($1::json))
    ON CONFLICT (name) DO UPDATE SET bindings = excluded.bindings";

#[derive(Deserialize)]
struct Existing {
    signature: String,
    owner: u32,
    /// Whether its names still stand for the tables and columns that they did; they may have been swapped by renames.
    is_intact: bool,
}

pub struct FunctionChanges {
    wanted: Vec<GeneratedFunction>,
    /// Signatures of functions that another author made.
    taken_over: Vec<String>,
    /// Names and signatures.
    unused: Vec<(String, String)>,
    search_path: String,
}

impl FunctionChanges {
    pub fn new(compiled: &Compiled) -> Self {
        let mut existing: HashMap<String, Existing> = own_sql::json(EXISTING, &[]);
        let (mut wanted, mut taken_over) = (Vec::new(), Vec::new());
        for function in &compiled.functions {
            let found = existing.remove(&function.name);
            if !found.as_ref().is_some_and(|found| found.is_intact) {
                wanted.push(function.clone());
            }
            taken_over
                .extend(found.filter(|found| found.owner != role::current().to_u32()).map(|found| found.signature));
        }
        let mut unused: Vec<(String, String)> =
            existing.into_iter().map(|(name, found)| (name, found.signature)).collect();
        unused.sort();
        Self { wanted, taken_over, unused, search_path: search_path(&compiled.manifest.schemas) }
    }

    /// What is created, and what is dropped.
    pub fn rows(&self) -> (Option<Cells>, Option<Cells>) {
        let summary = |change, statements: Vec<String>| {
            (!statements.is_empty()).then(|| {
                row(change, "generated functions", &format!("{} in {RULES_SCHEMA}", statements.len()), &statements)
            })
        };
        (
            summary("added", self.wanted.iter().map(GeneratedFunction::create).collect()),
            summary("removed", self.drops()),
        )
    }

    fn drops(&self) -> Vec<String> {
        self.unused.iter().map(|(_, signature)| format!("DROP FUNCTION {signature}")).collect()
    }

    /// They are created by their author, since reading a statement can already run code.
    pub fn create(&self) {
        let author = identifier(&role::name(role::current()).unwrap_or_default());
        for signature in &self.taken_over {
            own_sql::sql(&format!("ALTER FUNCTION {signature} OWNER TO {author}"), &[]);
        }
        if self.wanted.is_empty() {
            return;
        }
        let needs_grant = !role::is_superuser(role::current());
        if needs_grant {
            own_sql::sql(&format!("GRANT CREATE ON SCHEMA {RULES_SCHEMA} TO {author}"), &[]);
        }
        for function in &self.wanted {
            let path = [(c"search_path", self.search_path.as_str())];
            pins::pinned(if function.user_sql { &path } else { &[] }, || spi::script(&function.create()));
        }
        let names: Vec<&String> = self.wanted.iter().map(|function| &function.name).collect();
        own_sql::sql(RECORD, &[Some(&serde_json::json!(names).to_string())]);
        if needs_grant {
            own_sql::sql(&format!("REVOKE CREATE ON SCHEMA {RULES_SCHEMA} FROM {author}"), &[]);
        }
    }

    pub fn drop_unused(&self) {
        for statement in self.drops() {
            own_sql::sql(&statement, &[]);
        }
        let unused = self.unused.iter().map(|(name, _)| name);
        if !self.unused.is_empty() {
            let forget = "DELETE FROM time_permissions.installed_function WHERE name IN (SELECT json_array_elements_text($1::json))";
            own_sql::sql(forget, &[Some(&serde_json::json!(unused.clone().collect::<Vec<_>>()).to_string())]);
        }
        if unused
            .chain(self.wanted.iter().map(|function| &function.name))
            .any(|name| name.starts_with(names::TRUSTED_VIEW))
        {
            watch::invalidate_all_plans();
        }
        if !role::is_superuser(role::current()) {
            self.wanted.iter().filter(|function| function.is_lookup).for_each(try_out);
        }
    }
}

/// Starts a look-up and reads no row, so that a privilege that its author lacks is missed now and not in a user's query.
fn try_out(function: &GeneratedFunction) {
    let Some(found) = Procedure::named(Extension::get().rules_schema, &function.name) else { return };
    let parameters: Vec<String> = (1..=found.parameters.len()).map(|position| format!("${position}")).collect();
    let sql = format!("SELECT FROM {}({}) LIMIT 0", function_name(&function.name), parameters.join(", "));
    unchecked::run_unchecked(role::current(), Purpose::Reading, || {
        Prepared::new(&sql, found.parameter_types()).run(Mode::Latest, &vec![None; parameters.len()], 0, |_| ());
    });
}
