//! Implements the functions that say or change who the user is.

use std::rc::Rc;

use crate::pg::claims::current;
use crate::pg::claims::current::claims;
use crate::pg::claims::settings;
use crate::pg::enforce::audit;
use crate::pg::enforce::running::facts_of_call;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user::{exists, mapped_user, roles, user_id};
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::call::{self, Call, Reply};
use crate::pg::ffi::datum::DatumType;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::role;
use crate::pg::installed::own_sql;

pub fn current_user_id(call: &Call) -> Reply {
    user_id(&facts_of_call(call)).map_or(Reply::Null, Reply::Text)
}

/// `current_roles()` gives the user's application roles.
pub fn current_roles(call: &Call) -> Reply {
    Reply::Value(Rc::unwrap_or_clone(roles(&facts_of_call(call)).array(DatumType::TEXT)))
}

/// `act_as(user_id, roles)` names the user, and perhaps their application roles, until the transaction ends. A
/// null user is a visitor.
pub fn act_as(call: &Call) -> Reply {
    let (user_id, roles) = (call.key(0), call.texts(1, "a role code"));
    let (is_visitor, user_id) = (user_id.is_none(), user_id.unwrap_or_default());
    let is_plain =
        |code: &String| !code.is_empty() && code.trim() == code && !code.contains(',') && !code.starts_with('{');
    if let Some(code) = roles.iter().flatten().find(|code| !is_plain(code)) {
        Error::new(code::BAD_ARGUMENT, format!("the role code \"{code}\" does not fit in a comma-separated list"))
            .hint("A code there is not empty, has no comma, does not start with { and has no space at either end.")
            .raise();
    }
    if mapped_user(&facts_of_call(call).with_claims(claims())).is_some() {
        let role = role::label(role::of_session());
        Error::new(code::PRIVILEGE, format!("role \"{role}\" is mapped to one user, and cannot act as another"))
            .hint("Use time_permissions.impersonate(), or have the mapping removed with time_permissions.map_login().")
            .raise();
    }
    let roles = roles.map_or(String::new(), |codes| if codes.is_empty() { "{}".into() } else { codes.join(",") });
    current::stop_resuming();
    for (setting, value) in [(&settings::USER_ID, user_id), (&settings::ROLES, roles)] {
        if setting.get().unwrap_or_default() != value {
            setting.set_local(&value);
        }
    }
    if is_visitor != settings::VISITOR.get().is_some() {
        settings::VISITOR.force_local(if is_visitor { "on" } else { "" });
    }
    Reply::Void
}

/// `map_login(role, user_id)` ties a database role to one user, or unties it if the user is null.
pub fn map_login(call: &Call) -> Reply {
    let name = call.printed(0).unwrap_or_else(|| call::null_argument("role"));
    let (role, user_id) = (role::named(&name), call.key(1).filter(|user_id| !user_id.is_empty()));
    let oid = role.to_u32().to_string();
    let sql = match user_id {
        Some(_) => {
            "INSERT INTO time_permissions.login_mapping VALUES ($1::oid, $2) ON CONFLICT (role) DO UPDATE SET user_id = excluded.user_id"
        }
        None => "DELETE FROM time_permissions.login_mapping WHERE role = $1::oid",
    };
    own_sql::sql(sql, &[Some(&oid), user_id.as_deref()]);
    if user_id.is_some() && role::bypasses_rules(role) {
        report(
            LogLevel::Warning,
            Error::new(code::WARNING, format!("role \"{name}\" bypasses the rules, so its queries are not filtered")),
        );
    }
    let facts = facts_of_call(call);
    if let Some(user_id) = &user_id {
        warn_unless_user(&facts, user_id, &name);
    }
    audit::record(&facts, "map_login", &name, serde_json::json!({ "user_id": user_id }));
    Reply::Void
}

/// An unknown user gets a warning and not an error, as they may be added later.
fn warn_unless_user(facts: &Rc<Facts>, user_id: &str, role: &str) {
    let has_users = !facts.installed().user_key.is_empty();
    if has_users && !exists(&facts.with_claims(Rc::new(facts.claims.for_user(user_id)))) {
        let warning = Error::new(code::WARNING, format!("there is no enabled user \"{user_id}\""))
            .detail(format!("Until there is, role \"{role}\" sees no row of a protected table."))
            .hint("A user is named by the primary key of their row.");
        report(LogLevel::Warning, warning);
    }
}
