//! Stores and reads the versions of the policy, in the extension's own tables.

use std::rc::Rc;

use super::renames;
use crate::lang::document::Tree;
use crate::lang::document::model::Document;
use crate::lang::stored::Manifest;
use crate::pg::claims::settings;
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::global::Latest;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::carried;
use crate::pg::installed::own_sql::{as_administrator, json, sql};

/// Lets one change of the policy run at a time. It blocks no reader.
pub fn lock() {
    sql("LOCK TABLE time_permissions.policy_version IN SHARE ROW EXCLUSIVE MODE", &[]);
}

/// Whether the policy's tables hold a version. They do not after a dump without data.
pub fn is_stored() -> bool {
    json("SELECT to_json(EXISTS (TABLE time_permissions.policy_version))", &[])
}

fn latest_text() -> Option<String> {
    stored_text().or_else(|| carried::read().map(|policy| policy.document))
}

fn stored_text() -> Option<String> {
    json("SELECT to_json(document) FROM time_permissions.policy_version ORDER BY version DESC LIMIT 1", &[])
}

/// The current policy, with today's names.
pub fn current() -> Option<Tree> {
    current_with_complaint().0
}

/// The current policy, and an error to raise or report if a change of the schema has changed its meaning.
pub fn current_with_complaint() -> (Option<Tree>, Option<Error>) {
    let mut tree = latest_text().map(|text| Tree::read(&text, Some("the current policy")).or_raise());
    let complaint = tree.as_mut().and_then(renames::update_names);
    (tree, complaint)
}

/// The current policy, for callers that rely on its meaning. It raises an error if that has changed.
pub fn current_or_refuse() -> Option<Tree> {
    let (tree, complaint) = current_with_complaint();
    complaint.map_or(tree, |complaint| complaint.raise())
}

/// The current policy as a document. It is cached until its text changes, or a name that it could mean does.
pub fn document() -> Rc<Document> {
    static LAST: Latest<((String, i64), Watch), Rc<Document>> = Latest::new();
    let Some(text) = latest_text() else { return Rc::default() };
    let source = (text, renames::names_digest());
    let read = || {
        let watch = Watch::start(renames::relations());
        let document = current_or_refuse().unwrap_or_else(Tree::empty).document().or_raise();
        ((source.clone(), watch), Rc::new(document))
    };
    LAST.get_or_make(|(known, watch)| *known == source && watch.is_current(), read)
}

/// The database role that rule queries and actions run as, which is the owner of the generated functions.
pub fn policy_owner() -> Oid {
    known_owner().unwrap_or_else(role::current)
}

/// The policy owner, unless there are no generated functions.
pub fn known_owner() -> Option<Oid> {
    let least_privileged = "SELECT to_json(proowner::bigint) FROM pg_proc JOIN pg_roles r ON r.oid = proowner
        WHERE pronamespace = 'time_permissions_rules'::regnamespace ORDER BY rolsuper LIMIT 1";
    json::<Option<u32>>(least_privileged, &[]).map(Oid::from)
}

/// Runs `work` as the policy owner, with the settings that the compiler's SQL is written for.
pub fn as_policy_owner<T>(work: impl FnOnce() -> T) -> T {
    as_administrator(policy_owner(), work)
}

/// Deletes the records of protected tables that no longer exist.
pub fn forget_dropped_tables() {
    sql(
        "DELETE FROM time_permissions.installed_table WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)",
        &[],
    );
}

/// Adds a version if the policy differs from the last one, and returns its number.
pub fn save(tree: &Tree, manifest: &Manifest, owner: Oid) -> Option<i64> {
    let unwritable =
        |cause| Error::new(code::INTERNAL, format!("the compiled policy cannot be stored: {cause}")).raise();
    let manifest = serde_json::to_string(manifest).unwrap_or_else(unwritable);
    // The same text can compile differently, after a rename or an upgrade.
    sql(
        "INSERT INTO time_permissions.installed_manifest AS m VALUES (true, $1::jsonb)
         ON CONFLICT (only_row) DO UPDATE SET manifest = excluded.manifest WHERE m.manifest <> excluded.manifest",
        &[Some(&manifest)],
    );
    // The first version is compared with an empty text.
    let (earlier, text) = (stored_text().unwrap_or_default(), tree.to_yaml());
    if earlier == text {
        return None;
    }
    let difference = similar::TextDiff::configure()
        .algorithm(similar::Algorithm::Patience)
        .diff_lines(&earlier, &text)
        .unified_diff()
        .to_string();
    json(
        "INSERT INTO time_permissions.policy_version (version, applied_by, author, reason, document, difference)
         SELECT coalesce(max(version), 0) + 1, $1, $2, $3, $4, $5 FROM time_permissions.policy_version RETURNING to_json(version)",
        &[role::name(role::of_session()).as_deref(), role::name(owner).as_deref(), settings::REASON.get().as_deref(), Some(&text), Some(&difference)],
    )
}
