//! Implements `query`. A TCQL query runs as its caller, and so sees only the caller's rows and values.

use super::actions;
use crate::lang::check;
use crate::lang::emit::{Binding, CallerSql};
use crate::lang::ir::Input;
use crate::lang::quote::identifier;
use crate::lang::stored::{self, Step};
use crate::pg::decide::asker::Asker;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::call::{Call, Cells, Reply};
use crate::pg::ffi::datum::DatumType;
use crate::pg::ffi::error::{Error, OrRaise, bad_argument, code};
use crate::pg::ffi::fixed::Extent;
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::role;
use crate::pg::ffi::spi::{self, Mode};
use crate::pg::installed::graph::FactId;
use crate::pg::privilege::environment::Environment;
use crate::pg::source::database::Database;
use crate::pg::source::versions;

pub fn query(call: &Call) -> Reply {
    let (asker, text) = (Asker::of(call), call.required(0, "tcql"));
    let parameters = serde_json::from_str(call.printed(1).as_deref().unwrap_or("{}"))
        .unwrap_or_else(|_| bad_argument("parameters must be a JSON object"));
    let facts = &asker.facts;
    if let Some(action) = facts.installed().action("Query") {
        actions::require(&asker, action);
    }
    let document = versions::document();
    let select =
        versions::as_policy_owner(|| check::query(&document, &Database::default(), text, &parameters)).or_raise();
    let statement = CallerSql::new(&select);
    if statement.user_sql
        && role::bypasses_rules(role::current())
        && !role::has_privileges_of(versions::policy_owner(), role::current())
        && !role::is_superuser(versions::policy_owner())
    {
        Error::new(
            code::PRIVILEGE,
            "this query would run the policy's SQL with more privileges than the policy owner has",
        )
        .hint("Run it as a role that is subject to the rules.")
        .raise();
    }
    let names: Vec<String> = select.columns.iter().map(|(name, _)| identifier(name)).collect();
    let sql = format!("SELECT to_jsonb(q.*) FROM ({}) q({})", statement.sql, names.join(", "));
    Reply::Rows(run(facts, &sql, &statement.bindings))
}

/// Runs SQL that holds a [`CallerSql`], as the current role and on the snapshot of `facts`.
fn run(facts: &Facts, sql: &str, bindings: &[Binding]) -> Vec<Cells> {
    let policy = facts.installed().environment.clone();
    let policy =
        policy.unwrap_or_else(|| stored::Environment { schemas: vec!["public".into()], time_zone: "UTC".into() });
    Environment::of(&policy).around(Extent::AllButTuning, || {
        let values: Vec<Option<String>> =
            bindings.iter().map(|binding| bind(facts, *binding, &policy.time_zone)).collect();
        spi::run(Mode::Read(facts.snapshot), sql, &values.iter().map(Option::as_deref).collect::<Vec<_>>())
    })
}

/// The value of one parameter of a [`CallerSql`], as text. `zone` is the policy's time zone.
pub fn bind(facts: &Facts, binding: Binding, zone: &str) -> Option<String> {
    let array = |keys: &KeySet| keys.array(DatumType::TEXT).print();
    let fact = match binding {
        Binding::Roles => return Some(array(&user::roles(facts))),
        Binding::Permissions => return Some(array(&user::permissions(facts))),
        Binding::Input(Input::UserKey(part)) => *facts.installed().user_key.get(part)?,
        Binding::Input(Input::ClaimedUser { element }) => FactId::of_step(Step::ClaimedUser(element)),
        Binding::Input(Input::Now) => FactId::of_step(Step::Now(zone.into())),
        Binding::Input(Input::Today) => FactId::of_step(Step::Today(zone.into())),
        Binding::Input(Input::SystemMode) => FactId::of_step(Step::SystemMode),
        Binding::Input(Input::ChecksOff) => FactId::of_step(Step::ChecksOff),
    };
    facts.value(fact).only().map(|value| value.print())
}
