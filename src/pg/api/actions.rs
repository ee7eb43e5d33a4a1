//! Implements `execute` and `impersonate`, which check an action and then carry it out.

use std::rc::Rc;

use crate::lang::document::model::Access;
use crate::lang::emit::function_name;
use crate::lang::stored::{ActionCall, StoredAction};
use crate::pg::claims::current::{self, Claims};
use crate::pg::claims::settings;
use crate::pg::decide::asker::Asker;
use crate::pg::decide::names::{find_action, find_table, unknown_action};
use crate::pg::enforce::audit;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::call::{Call, Reply, null_argument};
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, bad_argument, code};
use crate::pg::ffi::fixed::{self, Extent};
use crate::pg::ffi::spi::{self, Mode};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::graph::FactId;
use crate::pg::installed::messages;
use crate::pg::installed::protection::Protection;
use crate::pg::privilege::environment::Environment;
use crate::pg::privilege::unchecked::{Task, run_unchecked};

/// `execute(action, entity, key, arguments)` checks an action, records it in the audit log and runs its function.
pub fn execute(call: &Call) -> Reply {
    let (asker, name, key) = (Asker::of(call), call.required(0, "action"), call.key(2));
    let arguments = call.printed(3).unwrap_or_else(|| "{}".into());
    check_arguments(name, call.text(1), key.as_deref());
    let facts = &asker.facts;
    let (object, function, key) = match call.text(1) {
        None => {
            let installed = facts.installed();
            let known = installed.actions.iter().map(|action| action.name.as_str());
            let action = installed.action(name).unwrap_or_else(|| unknown_action(name, None, known));
            require(&asker, action);
            (action.name.clone(), action.call.clone(), None)
        }
        Some(entity) => {
            let protection =
                Protection::of(find_table(facts, entity)).unwrap_or_else(|| unknown_action(name, Some(entity), []));
            let action = find_action(&protection, name);
            let key = key
                .as_deref()
                .unwrap_or_else(|| bad_argument(&format!("the action {} needs the key of a row", action.name)));
            // The first look takes no lock, so that nobody can hold, or wait for, a row that is not theirs to act on.
            let checked = |locked| match asker.visible_row(&protection, key, locked) {
                Some(row) if asker.can_act(&protection, action, Some(&row)) => row,
                found => refuse(facts, action, Some(&protection), found.is_some()),
            };
            let first = checked(false);
            let row = if action.call.is_some() { checked(true) } else { first };
            // Under the action's settings the caller's text could mean another row, in another zone or date order.
            let key = match &action.call {
                Some(call) => Environment::of(&call.environment).around(Extent::Formats, || row.key()),
                None => fixed::with_formats(|| row.key()),
            };
            (format!("{}.{}", protection.rules.entity, action.name), action.call.clone(), key)
        }
    };
    audit::record(facts, "execute", &object, serde_json::json!({ "key": key }));
    function
        .and_then(|function| run(facts, &object, &function, key.as_deref(), &arguments))
        .map_or(Reply::Null, Reply::Parsed)
}

fn check_arguments(action: &str, entity: Option<&str>, key: Option<&str>) {
    if Access::parse(action).is_some() {
        Error::new(code::BAD_ARGUMENT, format!("\"{action}\" is an access, and only an action can be executed"))
            .hint("time_permissions.can() tests an access.")
            .raise();
    }
    match entity {
        None if key.is_some() => bad_argument("a key needs an entity"),
        Some(entity) if entity.starts_with('{') => {
            Error::new(code::BAD_ARGUMENT, "the second argument of execute() is an entity")
                .hint("For an action without one, write execute('Name', arguments => '{...}').")
                .raise()
        }
        _ => {}
    }
}

/// Raises an error unless the user may take an action that has no row.
pub(super) fn require(asker: &Asker, action: &StoredAction<FactId>) {
    if !(asker.is_unrestricted || user::exists(&asker.facts) && asker.facts.holds(action.when)) {
        refuse(&asker.facts, action, None, true);
    }
}

fn refuse<T>(facts: &Facts, action: &StoredAction<T>, on: Option<&Protection>, is_visible: bool) -> ! {
    let what = on.map_or(action.name.clone(), |table| format!("{} on {}", action.name, table.rules.entity));
    audit::log(facts, &format!("refused to execute {what}"));
    let stored = || messages::of(&on?.rules.entity).actions.remove(&action.name);
    let message = action.message.clone().or_else(stored).filter(|_| is_visible);
    let said = message.map_or(String::new(), |message| format!(": {}", message.trim()));
    let error = Error::new(code::PRIVILEGE, format!("permission denied to execute {what}{said}"));
    let error = match (user::exists(facts), is_visible) {
        (false, _) => error.detail("The session has no user.").hint(user::HOW_TO_SET),
        (true, false) => error.detail("The user can see no row with this key."),
        (true, true) => error
            .detail("The action's condition does not hold.")
            .hint("time_permissions.explain() shows which part of it decided."),
    };
    let table = on.map(|table| catalog::relation_name(table.relation));
    Error { schema: table.as_ref().map(|table| table.schema.clone()), table: table.map(|table| table.name), ..error }
        .raise()
}

/// Runs an action's function as the policy owner, with permission checks off.
fn run(facts: &Facts, name: &str, call: &ActionCall, key: Option<&str>, arguments: &str) -> Option<String> {
    let function = Procedure::named(Extension::get().rules_schema, &call.function)
        .unwrap_or_else(|| Error::damaged("the action's generated function does not exist").raise());
    let sql = format!("SELECT f FROM {}($1, $2::jsonb) f", function_name(&call.function));
    let (environment, execute) =
        (Environment::of(&call.environment), || spi::value(Mode::Write, &sql, &[key, Some(arguments)]));
    current::inheriting(&facts.claims, || run_unchecked(function.owner, Task::Action(name), &environment, execute))
}

/// `impersonate(user_id)` acts as another user until the transaction ends, if the action `Impersonate` allows it.
pub fn impersonate(call: &Call) -> Reply {
    let target = call.key(0).filter(|target| !target.is_empty()).unwrap_or_else(|| null_argument("user_id"));
    let asker = Asker::of(call);
    // It is the real user who needs the permission, also for a second impersonation.
    let claims = Rc::new(Claims { impersonated: None, ..Claims::clone(&asker.facts.claims) });
    let real = Asker { facts: asker.facts.with_claims(claims), ..asker };
    let facts = &real.facts;
    match facts.installed().action("Impersonate") {
        Some(action) => require(&real, action),
        None => {
            audit::log(facts, "refused to impersonate");
            Error::new(code::PRIVILEGE, "permission denied to impersonate")
                .detail("The policy has no action Impersonate.")
                .hint("Add it under `actions`, with the condition on who may.")
                .raise()
        }
    }
    let user = user::user_id(&facts.with_claims(Rc::new(facts.claims.for_user(&target))));
    let user = user
        .unwrap_or_else(|| Error::new(code::UNKNOWN_NAME, format!("there is no enabled user \"{target}\"")).raise());
    settings::IMPERSONATED.force_local(&user);
    audit::record(&facts.with_claims(current::claims()), "impersonate", &user, serde_json::json!({}));
    Reply::Void
}
