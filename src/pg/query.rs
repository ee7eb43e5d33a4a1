//! `query`: TCQL queries, run as the caller and so with the caller's rows and masks.

use super::admin::{catalog::Database, store};
use super::decide::{Asker, bad_argument};
use super::error::{Error, OrRaise, code};
use super::facts::{KeySet, NodeId, Session, environment};
use super::ffi::call::{Call, Cells, Reply};
use super::ffi::datum::Type;
use super::ffi::role;
use super::ffi::spi::{self, Mode};
use super::{actions, identity, installed};
use crate::lang::check;
use crate::lang::emit::quote::identifier;
use crate::lang::emit::{Binding, Standalone};
use crate::lang::ir::Input;
use crate::lang::stored::{Environment, Step};

pub fn query(call: &Call) -> Reply {
    let (asker, text) = (Asker::of(call), call.required(0, "tcql"));
    let parameters = serde_json::from_str(call.printed(1).as_deref().unwrap_or("{}"))
        .unwrap_or_else(|_| bad_argument("parameters must be a JSON object"));
    let session = &asker.session;
    if let Some(action) = installed::of(session).action("Query") {
        actions::require(&asker, action);
    }
    let document = store::document();
    let select = store::as_author(|| check::query(&document, &Database::default(), text, &parameters)).or_raise();
    let statement = Standalone::for_caller(&select);
    if statement.foreign
        && role::is_exempt(role::current())
        && !role::has_privileges_of(store::author(), role::current())
        && !role::is_superuser(store::author())
    {
        Error::new(code::PRIVILEGE, "this query would run the policy's SQL with more privileges than its author has")
            .hint("Run it as a role that is not exempt.")
            .raise();
    }
    let names: Vec<String> = select.columns.iter().map(|(name, _)| identifier(name)).collect();
    let sql = format!("SELECT to_jsonb(q.*) FROM ({}) q({})", statement.sql, names.join(", "));
    Reply::Rows(run(session, &sql, &statement.bindings))
}

/// Runs SQL that holds a [`Standalone`] statement, as the current role and on the session's snapshot.
pub fn run(session: &Session, sql: &str, bindings: &[Binding]) -> Vec<Cells> {
    let policy = installed::of(session).environment.clone();
    let policy = policy.unwrap_or_else(|| Environment { schemas: vec!["public".into()], time_zone: "UTC".into() });
    environment(Some(&policy), || {
        let values: Vec<Option<String>> =
            bindings.iter().map(|binding| bind(session, *binding, &policy.time_zone)).collect();
        spi::run(Mode::Read(session.snapshot), sql, &values.iter().map(Option::as_deref).collect::<Vec<_>>())
    })
}

pub fn bind(session: &Session, binding: Binding, zone: &str) -> Option<String> {
    let array = |keys: &KeySet| keys.array(Type::TEXT).print();
    let fact = match binding {
        Binding::Roles => return Some(array(&identity::roles(session))),
        Binding::Permissions => return Some(array(&identity::permissions(session))),
        Binding::RolesSetting => return identity::claimed(session).roles.as_deref().map(array),
        Binding::Input(Input::UserKey(part)) => *installed::of(session).user_key.get(part)?,
        Binding::Input(Input::ClaimedUser { element }) => NodeId::of_step(Step::ClaimedUser(element)),
        Binding::Input(Input::Now) => NodeId::of_step(Step::Now(zone.into())),
        Binding::Input(Input::Today) => NodeId::of_step(Step::Today(zone.into())),
        Binding::Input(Input::SystemMode) => NodeId::of_step(Step::SystemMode),
        Binding::Input(Input::Lifted) => NodeId::of_step(Step::Lifted),
    };
    session.value(fact).only().map(|value| value.print())
}
