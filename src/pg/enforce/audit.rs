//! Writes the audit log. Each event also goes to the server log, where a rollback cannot remove it.

use std::rc::Rc;

use crate::pg::claims::current::Claims;
use crate::pg::claims::settings;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::error::Error;
use crate::pg::ffi::{role, snapshot};
use crate::pg::installed::own_sql;

/// The real user, and the one whose permissions are checked. They differ during an impersonation.
fn users(facts: &Facts) -> (Option<String>, Option<String>) {
    let claimed = |facts: &Facts| user::claimed(facts).user.as_ref().map(|user| user.print());
    let real = facts.with_claims(Rc::new(Claims { impersonated: None, ..Claims::clone(&facts.claims) }));
    (claimed(&real), claimed(facts))
}

/// Writes one line to the server log, with who the user is.
pub fn log(facts: &Facts, what: &str) {
    let (real, acting) = users(facts);
    let quoted = |name: Option<String>| serde_json::json!(name).to_string();
    let who = format!(
        "login {}, real user {}, acting user {}",
        quoted(role::name(role::login())),
        quoted(real),
        quoted(acting)
    );
    report(LogLevel::ServerLog, Error::new("00000", format!("time_permissions: {what} ({who})")));
}

/// Adds an event to the audit log. In a read-only transaction it goes to the server log alone.
pub fn record(facts: &Facts, event: &str, object: &str, detail: serde_json::Value) {
    log(facts, &format!("{event} {}", serde_json::json!(object)));
    if snapshot::is_read_only() {
        return;
    }
    let ((real, acting), login, reason) = (users(facts), role::name(role::login()), settings::REASON.get());
    own_sql::sql(
        "INSERT INTO time_permissions.audit_log (event, object, login, real_user, acting_user, reason, detail)
         VALUES ($1, $2, $3, $4, $5, $6, $7::jsonb)",
        &[
            Some(event),
            Some(object),
            login.as_deref(),
            real.as_deref(),
            acting.as_deref(),
            reason.as_deref(),
            Some(&detail.to_string()),
        ],
    );
}
