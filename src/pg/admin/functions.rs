//! Brings the generated functions in line with a policy.

use std::collections::HashMap;
use std::rc::Rc;

use serde::Deserialize;

use super::report::row;
use crate::lang::emit::{Compiled, GeneratedFunction, ProtectedTable, function_name};
use crate::lang::quote::{identifier, search_path};
use crate::lang::stored;
use crate::lang::stored::{RULES_SCHEMA, names};
use crate::pg::ffi::boundary::c_string;
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed::{self, Extent};
use crate::pg::ffi::role;
use crate::pg::ffi::snapshot;
use crate::pg::ffi::spi::{self, Mode, Prepared};
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::watch;
use crate::pg::installed::extension::Extension;
use crate::pg::installed::own_sql;
use crate::pg::privilege::environment::Environment;
use crate::pg::privilege::unchecked::{Task, run_unchecked};

#[derive(Deserialize)]
struct ExistingFunction {
    signature: String,
    owner: u32,
    /// Whether its names still stand for the tables and columns that they did; they may have been swapped by renames.
    is_intact: bool,
    revision: Option<String>,
    /// Whether a statement that is under way may have begun before the function last changed.
    is_recent: bool,
}

/// The generated functions to create, to give to a new owner, and to drop.
pub(super) struct FunctionChanges {
    wanted: Vec<GeneratedFunction>,
    /// Those of `wanted` that change under the same name.
    revised: Vec<GeneratedFunction>,
    /// Those that stay as they are, but whose earlier revision a statement that is under way may have used.
    recently_revised: Vec<GeneratedFunction>,
    /// The signatures of the functions that belong to an earlier policy owner.
    taken_over: Vec<String>,
    /// The names and signatures of the functions that the policy no longer needs.
    unused: Vec<(String, String)>,
    search_path: String,
    environment: Rc<Environment>,
}

impl FunctionChanges {
    pub fn new(compiled: &Compiled) -> Self {
        let horizon = snapshot::oldest_unseen_transaction().to_string();
        let mut existing: HashMap<String, ExistingFunction> =
            own_sql::json(include_str!("sql/existing_functions.sql"), &[Some(names::CARRIED_POLICY), Some(&horizon)]);
        let (mut wanted, mut revised, mut taken_over) = (Vec::new(), Vec::new(), Vec::new());
        let mut recently_revised = Vec::new();
        for function in &compiled.functions {
            let found = existing.remove(&function.name);
            let is_revised =
                function.revision.is_some() && found.as_ref().is_some_and(|it| it.revision != function.revision);
            revised.extend(is_revised.then(|| function.clone()));
            if !is_revised && function.revision.is_some() && found.as_ref().is_some_and(|it| it.is_recent) {
                recently_revised.push(function.clone());
            }
            if is_revised || !found.as_ref().is_some_and(|found| found.is_intact) {
                wanted.push(function.clone());
            }
            taken_over
                .extend(found.filter(|found| found.owner != role::current().to_u32()).map(|found| found.signature));
        }
        let mut unused: Vec<(String, String)> =
            existing.into_iter().map(|(name, found)| (name, found.signature)).collect();
        unused.sort();
        let (schemas, time_zone) = (compiled.manifest.schemas.clone(), compiled.manifest.time_zone.clone());
        let search_path = search_path(&schemas);
        Self {
            wanted,
            revised,
            recently_revised,
            taken_over,
            unused,
            search_path,
            environment: Environment::of(&stored::Environment { schemas, time_zone }),
        }
    }

    /// The tables whose rules call a function that changes in place, and another that does so too or recently did. Unless
    /// they are locked, a statement that is under way could combine the old one of two sets with the new other, and grant
    /// what no version of the policy does.
    pub fn tables_to_hold(&self, compiled: &Compiled) -> Vec<Oid> {
        let could_mix = |table: &&ProtectedTable| {
            let is_used = |function: &&GeneratedFunction| {
                table.protection.policies.iter().any(|policy| function.is_used_in(&policy.definition))
            };
            let revised = self.revised.iter().filter(is_used).count();
            revised > 1 || revised == 1 && self.recently_revised.iter().any(|function| is_used(&function))
        };
        compiled.tables.iter().filter(could_mix).flat_map(|table| catalog::family(table.table.id.into())).collect()
    }

    /// The report's rows for what is created, and for what is dropped.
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

    /// Creates the functions as the policy owner, since even parsing a statement can run code.
    pub fn create(&self) {
        let dropped = || Error::new(code::UNKNOWN_NAME, "the policy owner's role has been dropped").raise();
        let owner = identifier(&role::name(role::current()).unwrap_or_else(dropped));
        for signature in &self.taken_over {
            own_sql::sql(&format!("ALTER FUNCTION {signature} OWNER TO {owner}"), &[]);
        }
        if self.wanted.is_empty() {
            return;
        }
        let needs_grant = !role::is_superuser(role::current());
        if needs_grant {
            own_sql::sql(&format!("GRANT CREATE ON SCHEMA {RULES_SCHEMA} TO {owner}"), &[]);
        }
        for function in &self.wanted {
            let path = [(c"search_path", &*c_string(&self.search_path))];
            fixed::with(Extent::Formats, if function.user_sql { &path } else { &[] }, || {
                spi::script(&function.create())
            });
        }
        let names: Vec<&String> = self.wanted.iter().map(|function| &function.name).collect();
        own_sql::sql(include_str!("sql/record_functions.sql"), &[Some(&serde_json::json!(names).to_string())]);
        if needs_grant {
            own_sql::sql(&format!("REVOKE CREATE ON SCHEMA {RULES_SCHEMA} FROM {owner}"), &[]);
        }
    }

    /// Drops the functions that no rule needs any more. It runs last, so it also tries out the new rule queries.
    pub fn drop_unused(&self) {
        for statement in self.drops() {
            own_sql::sql(&statement, &[]);
        }
        let unused = self.unused.iter().map(|(name, _)| name);
        // A CASCADE may have dropped others.
        let forget = "DELETE FROM time_permissions.installed_function WHERE NOT EXISTS (
            SELECT FROM pg_proc WHERE proname = name::name AND pronamespace = 'time_permissions_rules'::regnamespace)";
        own_sql::sql(forget, &[]);
        if unused
            .chain(self.wanted.iter().map(|function| &function.name))
            .any(|name| name.starts_with(names::TRUSTED_VIEW))
        {
            watch::invalidate_all_plans();
        }
        if !role::is_superuser(role::current()) {
            self.wanted
                .iter()
                .filter(|function| function.is_lookup)
                .for_each(|function| try_out(function, &self.environment));
        }
    }
}

/// Starts a rule query and reads no row, so that a privilege which the policy owner lacks is noticed now, and not in a
/// user's query.
fn try_out(function: &GeneratedFunction, environment: &Rc<Environment>) {
    let Some(found) = Procedure::named(Extension::get().rules_schema, &function.name) else { return };
    let parameters: Vec<String> = (1..=found.parameters.len()).map(|position| format!("${position}")).collect();
    let sql = format!("SELECT FROM {}({}) LIMIT 0", function_name(&function.name), parameters.join(", "));
    run_unchecked(role::current(), Task::Read(&function.name), environment, || {
        Prepared::new(&sql, found.parameter_types()).run(Mode::Latest, &vec![None; parameters.len()], 0, |_| ());
    });
}
