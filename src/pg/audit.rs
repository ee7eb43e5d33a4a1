//! The audit log. Each event also goes to the server log, where a rollback cannot remove it.

use std::rc::Rc;

use super::admin::{self, store};
use super::error::{Error, OrRaise, code};
use super::facts::Session;
use super::ffi::boundary::{Level, report};
use super::ffi::call::{Call, Reply, null_argument};
use super::ffi::{role, settings, snapshot};
use super::identity::{self, Claims};
use crate::lang::document::Tree;

/// The user behind an impersonation, and the one whom the rules judge.
fn users(session: &Session) -> (Option<String>, Option<String>) {
    let claimed = |session: &Session| identity::claimed(session).user.as_ref().map(|user| user.print());
    let real = session.with_claims(Rc::new(Claims { impersonated: None, ..Claims::clone(&session.claims) }));
    (claimed(&real), claimed(session))
}

/// One line for the server log.
pub fn log(session: &Session, what: &str) {
    let (real, acting) = users(session);
    let quoted = |name: Option<String>| serde_json::json!(name).to_string();
    let who = format!(
        "login {}, real user {}, acting user {}",
        quoted(role::name(role::login())),
        quoted(real),
        quoted(acting)
    );
    report(Level::ServerLog, Error::new("00000", format!("time_permissions: {what} ({who})")));
}

pub fn record(session: &Session, event: &str, object: &str, detail: serde_json::Value) {
    log(session, &format!("{event} {}", serde_json::json!(object)));
    if snapshot::is_read_only() {
        return;
    }
    let ((real, acting), login, reason) = (users(session), role::name(role::login()), settings::REASON.get());
    store::sql(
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

/// Makes an earlier version of the policy the newest.
pub fn reapply(call: &Call) -> Reply {
    let version = call.word(0).unwrap_or_else(|| null_argument("version")).to_string();
    store::lock();
    let sql =
        "SELECT json_build_array(document, author) FROM time_permissions.policy_version WHERE version = $1::bigint";
    let (document, author) = store::json::<Option<(String, String)>>(sql, &[Some(&version)]).unwrap_or_else(|| {
        Error::new(code::UNKNOWN_NAME, format!("the policy has no version {version}"))
            .hint("time_permissions.history lists the versions.")
            .raise()
    });
    // The text is its author's, and must not come to run with a superuser's privileges.
    let author = if role::is_superuser(role::current()) { role::named(&author) } else { role::current() };
    let tree = Tree::read(&document, Some(&format!("version {version}"))).or_raise();
    admin::commit(call, store::current().as_ref(), tree, author)
}
