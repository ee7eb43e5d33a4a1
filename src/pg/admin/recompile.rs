//! Compiles the policy in force again after a schema change. Nobody has asked for that, so it opens no table that the
//! policy protected, and lets no name fall to an object that a stranger has made.

use std::collections::BTreeSet;

use serde_json::json;

use super::change::{self, Scope};
use super::functions::FunctionChanges;
use super::tables::{TableChanges, TableStep};
use super::{carrier, closing, events, privileges};
use crate::lang::check;
use crate::lang::document::Tree;
use crate::lang::emit::Compiled;
use crate::lang::stored::{Misfit, names};
use crate::pg::ffi::boundary::undoing_failure;
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::own_sql::{self, as_administrator};
use crate::pg::installed::support::Usage;
use crate::pg::source::database::Database;
use crate::pg::source::places::{self, Claim};
use crate::pg::source::{rule_tables, versions};

/// Installs `policy`, or else the current one, or changes nothing and says why. `refused` are the relations that have
/// taken a name which their owner may not have.
pub(super) fn run(policy: Option<Tree>, refused: &[Claim]) -> Result<(), Box<Error>> {
    if let Some(Claim { relation, owner, .. }) = refused.first() {
        let name = crate::lang::quote::qualified(&catalog::relation_name((*relation).into()));
        let message = format!("{name} has taken the name of a table of the policy, and has another owner");
        let hint = format!("If it is meant to take that table's place, run: ALTER TABLE {name} OWNER TO {owner};");
        return Err(Box::new(Error::new(code::WRONG_STATE, message).hint(hint)));
    }
    // While the policy does not fit, any role's DDL tries again. A try that fails must not keep the repair waiting.
    if places::are_settled() {
        versions::lock();
    }
    undoing_failure(|| {
        versions::lock();
        let Some(tree) = policy.or_else(versions::current_or_refuse) else { return };
        let lost = || Error::new(code::WRONG_STATE, "all of the generated functions have been dropped").raise();
        let owner = versions::known_owner().unwrap_or_else(lost);
        let (compiled, scope) = events::suspended(|| install(&tree, owner));
        log(versions::save(&tree, &compiled.manifest, owner));
        carrier::write(&tree, &compiled, owner);
        places::record(&scope.listed, false);
    })
}

fn install(tree: &Tree, owner: Oid) -> (Compiled, Scope) {
    let known: BTreeSet<String> = strangers(owner);
    let (compiled, scope, functions) = as_administrator(owner, || {
        let (document, database) = (tree.document().or_raise(), Database::default());
        let policy = check::policy(&document, &database).or_raise();
        let (compiled, scope) = change::compile(&document, &policy, &database);
        let functions = FunctionChanges::new(&compiled);
        functions.create();
        (compiled, scope, functions)
    });
    privileges::close_generated_functions();
    if let Some(object) = strangers(owner).difference(&known).next() {
        Error::new(code::PRIVILEGE, format!("a name in it would come to mean {object}, which has another owner"))
            .raise();
    }
    if let Some(table) = rule_tables::unsupported(Usage::ReadByRule).next() {
        table.refuse(Usage::ReadByRule);
    }
    // A successor may belong to a superuser, and an unlisted table to anyone.
    as_administrator(Extension::get().owner, || {
        let mut tables = TableChanges::new(&compiled, scope.clone());
        tables.lock(&compiled, &functions.tables_to_hold(&compiled));
        let holders = places::holders().into_iter().flat_map(|holder| catalog::family(holder.into()));
        let holders: BTreeSet<u32> = holders.map(Oid::to_u32).collect();
        tables.steps().iter().for_each(|step| take(step, &holders));
    });
    as_administrator(owner, || functions.drop_unused());
    (compiled, scope)
}

fn take(step: &TableStep, holders: &BTreeSet<u32>) {
    let had_no_rules = step.state.entity.as_deref().is_some_and(|it| [names::CLOSED, names::UNLISTED].contains(&it));
    match &step.wanted {
        // The table that a successor has replaced need not fit the rules any more.
        Some(wanted) if wanted.is_detached => {
            if let Err(cause) = undoing_failure(|| step.run()) {
                let misfit = Misfit { detail: format!("{}.", cause.message), hint: cause.hint.unwrap_or_default() };
                closing::close(vec![(step.relation, None)], &misfit);
            }
        }
        Some(_) => step.run(),
        None if had_no_rules && holders.contains(&step.relation) => step.run(),
        None => {}
    }
}

/// Names the objects that generated functions use, and whose owner the policy has no reason to trust.
fn strangers(owner: Oid) -> BTreeSet<String> {
    let parameters = [owner.to_u32().to_string(), json!(places::holders()).to_string()];
    own_sql::json(include_str!("sql/strangers.sql"), &[Some(&parameters[0]), Some(&parameters[1])])
}

fn log(version: Option<i64>) {
    let Some(version) = version else { return };
    own_sql::sql(
        "INSERT INTO time_permissions.audit_log (event, object, login, reason, detail)
         VALUES ('policy', 'version ' || $1, $2, 'a schema change', jsonb_build_object('version', $1::bigint))",
        &[Some(&version.to_string()), Some(&role::label(role::login()))],
    );
}
