//! Implements `apply`, `amend`, `reapply`, `plan` and `export`.

use super::carrier;
use super::change::PolicyChange;
use super::events;
use super::privileges;
use crate::lang::check;
use crate::lang::diagnostic::Warning;
use crate::lang::document::{self, Tree};
use crate::pg::enforce::audit;
use crate::pg::enforce::running::facts_of_call;
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::call::{Call, Reply, null_argument};
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::own_sql::{self, as_administrator};
use crate::pg::installed::support::Usage;
use crate::pg::source::{database, places, renames, rule_tables, versions};

/// `apply(documents)` makes the policy exactly these documents.
pub fn apply(call: &Call) -> Reply {
    replace_policy(call, || merge(&documents(call)))
}

/// `apply(bytea)` does the same with the bytes of a file, in any Unicode encoding.
pub fn apply_file(call: &Call) -> Reply {
    let text = document::decode(call.bytes(0).unwrap_or_else(|| null_argument("document"))).or_raise();
    replace_policy(call, || merge(&[text]))
}

/// `amend(document)` lays a document over the current policy.
pub fn amend(call: &Call) -> Reply {
    let overlay = Tree::read(call.required(0, "document"), None).or_raise();
    versions::lock();
    let current = versions::current_or_refuse();
    let mut tree = current.clone().unwrap_or_else(Tree::empty);
    tree.overlay(overlay);
    warn_of(tree.warnings());
    // Most of the text is the earlier owner's, and must not come to run with a superuser's privileges.
    let owner = if role::is_superuser(role::current()) { versions::policy_owner() } else { role::current() };
    install(call, current.as_ref(), tree, owner)
}

/// `plan(documents)` lists what `apply` would do, with its SQL, and changes nothing.
pub fn plan(call: &Call) -> Reply {
    let (current, mut tree) = (versions::current(), merge(&documents(call)));
    keep_time_zone(&mut tree, current.as_ref());
    Reply::Rows(as_administrator(role::current(), || PolicyChange::new(current.as_ref(), &tree).rows()))
}

/// `export()` gives the current policy as YAML, with today's names.
pub fn export(_: &Call) -> Reply {
    let (current, complaint) = versions::current_with_complaint();
    if let Some(complaint) = complaint {
        report(LogLevel::Warning, Error { sqlstate: code::WARNING.into(), ..complaint });
    }
    Reply::Text(current.unwrap_or_else(Tree::empty).to_yaml())
}

/// `resolve_permissions(documents)` lists the named permissions that Kimai's configuration gives each application role.
pub fn resolve_permissions(call: &Call) -> Reply {
    let documents = documents(call);
    let grants = document::resolve_permissions(&documents.iter().map(String::as_str).collect::<Vec<_>>()).or_raise();
    warn_of(grants.warnings);
    Reply::Rows(
        grants
            .entries
            .into_iter()
            .filter(|grant| grant.held)
            .map(|grant| vec![Some(grant.role), Some(grant.permission)])
            .collect(),
    )
}

/// The documents in the first argument of a call.
pub fn documents(call: &Call) -> Vec<String> {
    let documents = call.texts(0, "a document").unwrap_or_else(|| null_argument("documents"));
    if documents.is_empty() {
        Error::new(code::BAD_ARGUMENT, "at least one document is needed").raise();
    }
    documents
}

/// Reads the documents into one tree, in which later ones overlay earlier ones.
pub fn merge(documents: &[String]) -> Tree {
    let read = |(text, number): (&String, usize)| {
        Tree::read(text, (documents.len() > 1).then(|| format!("document {number}")).as_deref()).or_raise()
    };
    let overlay = |mut merged: Tree, later| {
        merged.overlay(later);
        merged
    };
    let tree = documents.iter().zip(1..).map(read).reduce(overlay).unwrap_or_else(Tree::empty);
    warn_of(tree.warnings());
    tree
}

fn warn_of(warnings: Vec<Warning>) {
    for warning in warnings {
        report(LogLevel::Warning, Error { sqlstate: code::WARNING.into(), ..warning.diagnostic.into() });
    }
}

/// Replaces the policy. `wanted` runs once no other change is under way.
pub(super) fn replace_policy(call: &Call, wanted: impl FnOnce() -> Tree) -> Reply {
    versions::lock();
    let current = versions::current();
    let mut tree = wanted();
    keep_time_zone(&mut tree, current.as_ref());
    // A superuser who only repairs the policy does not become its owner.
    let repairs = role::is_superuser(role::current())
        && current.as_ref().is_some_and(|current| tree.changes_from(current).is_empty());
    install(call, current.as_ref(), tree, if repairs { versions::policy_owner() } else { role::current() })
}

/// Compiles the policy as `owner`, installs what differs and saves the version. The caller has taken
/// [`versions::lock`].
fn install(call: &Call, current: Option<&Tree>, mut tree: Tree, owner: Oid) -> Reply {
    keep_time_zone(&mut tree, current);
    let change = as_administrator(owner, || {
        let mut change = PolicyChange::new(current, &tree);
        change.tables.lock(&change.compiled, &change.functions.tables_to_hold(&change.compiled));
        events::suspended(|| {
            change.functions.create();
            privileges::close_generated_functions();
            change.tables.install();
            change.functions.drop_unused();
        });
        if let Some(table) = rule_tables::unsupported(Usage::ReadByRule).next() {
            table.refuse(Usage::ReadByRule);
        }
        change
    });
    carrier::write(&tree, &change.compiled, owner);
    places::record(&change.scope.listed, true);
    if let Some(version) = versions::save(&tree, &change.compiled.manifest, owner) {
        audit::record(
            &facts_of_call(call),
            "policy",
            &format!("version {version}"),
            serde_json::json!({ "version": version }),
        );
    }
    Reply::Rows(change.rows().into_iter().map(|row| row[..3].to_vec()).collect())
}

/// The zone stays what it was when the first policy was applied, unless a document says otherwise.
pub fn keep_time_zone(tree: &mut Tree, current: Option<&Tree>) {
    if !tree.contains(&["time_zone"]) {
        let earlier = current.and_then(|current| current.get(&["time_zone"])).map(str::to_owned);
        tree.set(&["time_zone"], &earlier.unwrap_or_else(database::server_time_zone));
    }
}

/// Makes an earlier version of the policy the newest.
pub fn reapply(call: &Call) -> Reply {
    let version = call.word(0).unwrap_or_else(|| null_argument("version")).to_string();
    versions::lock();
    let sql =
        "SELECT json_build_array(document, author) FROM time_permissions.policy_version WHERE version = $1::bigint";
    let (document, owner) = own_sql::json::<Option<(String, String)>>(sql, &[Some(&version)]).unwrap_or_else(|| {
        Error::new(code::UNKNOWN_NAME, format!("the policy has no version {version}"))
            .hint("time_permissions.history lists the versions.")
            .raise()
    });
    // The text is that of the version's owner, and must not come to run with a superuser's privileges.
    let owner = if role::is_superuser(role::current()) { role::named(&owner) } else { role::current() };
    let mut tree = Tree::read(&document, Some(&format!("version {version}"))).or_raise();
    let document = tree.document().or_raise();
    if as_administrator(owner, || check::policy(&document, &database::Database::default())).is_err() {
        renames::restore_lost_names(&mut tree);
    }
    install(call, versions::current().as_ref(), tree, owner)
}
