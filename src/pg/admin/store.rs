//! The versions of the policy, in the extension's own tables.

use std::cell::RefCell;
use std::rc::Rc;

use super::as_administrator;
use crate::lang::document::Tree;
use crate::lang::document::model::Document;
use crate::lang::stored::Manifest;
use crate::pg::error::OrRaise;
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::extension::Extension;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::spi::{self, Mode};
use crate::pg::ffi::{Oid, role, settings};

/// Runs the extension's own SQL as its owner. It sees the latest data, as the catalog that it goes with does.
pub fn sql(sql: &str, parameters: &[Option<&str>]) -> Vec<Cells> {
    as_administrator(Extension::get().owner, || spi::run(Mode::Latest, sql, parameters))
}

/// The same, for a query that gives one JSON value.
pub fn json<T: serde::de::DeserializeOwned>(sql: &str, parameters: &[Option<&str>]) -> T {
    as_administrator(Extension::get().owner, || spi::json(Mode::Latest, sql, parameters))
}

/// Lets one change of the policy run at a time. It blocks no reader.
pub fn lock() {
    sql("LOCK TABLE time_permissions.policy_version IN SHARE ROW EXCLUSIVE MODE", &[]);
}

fn latest_text() -> Option<String> {
    json("SELECT to_json(document) FROM time_permissions.policy_version ORDER BY version DESC LIMIT 1", &[])
}

pub fn current() -> Option<Tree> {
    Some(Tree::read(&latest_text()?, Some("the current policy")).or_raise())
}

/// The current policy, read once for each of its texts.
pub fn document() -> Rc<Document> {
    static LAST: Global<RefCell<Option<(String, Rc<Document>)>>> = Global::new(RefCell::new(None));
    let Some(text) = latest_text() else { return Rc::default() };
    if let Some((_, document)) = LAST.borrow().as_ref().filter(|(known, _)| *known == text) {
        return document.clone();
    }
    let document = Rc::new(current().unwrap_or_else(Tree::empty).document().or_raise());
    LAST.replace(Some((text, document.clone())));
    document
}

/// The role that the policy's look-ups and actions run as: the owner of its generated functions.
pub fn author() -> Oid {
    let least_privileged = "SELECT to_json(proowner::bigint) FROM pg_proc JOIN pg_roles r ON r.oid = proowner
        WHERE pronamespace = 'time_permissions_rules'::regnamespace ORDER BY rolsuper LIMIT 1";
    json::<Option<u32>>(least_privileged, &[]).map_or_else(role::current, Oid::from)
}

pub fn as_author<T>(work: impl FnOnce() -> T) -> T {
    as_administrator(author(), work)
}

/// Adds a version if the policy differs from the last one, and returns its number.
pub fn save(current: Option<&Tree>, tree: &Tree, manifest: &Manifest) -> Option<i64> {
    let (manifest, text) = (serde_json::to_string(manifest).unwrap_or_default(), tree.to_yaml());
    // The same text can compile differently, after a rename or an upgrade.
    sql(
        "INSERT INTO time_permissions.installed_manifest AS m VALUES (true, $1::jsonb)
         ON CONFLICT (only_row) DO UPDATE SET manifest = excluded.manifest WHERE m.manifest <> excluded.manifest",
        &[Some(&manifest)],
    );
    if latest_text().as_ref() == Some(&text) {
        return None;
    }
    let earlier = current.map(Tree::to_yaml).unwrap_or_default();
    let difference = similar::TextDiff::configure()
        .algorithm(similar::Algorithm::Patience)
        .diff_lines(&earlier, &text)
        .unified_diff()
        .to_string();
    json(
        "INSERT INTO time_permissions.policy_version (version, applied_by, reason, document, difference)
         SELECT coalesce(max(version), 0) + 1, $1, $2, $3, $4 FROM time_permissions.policy_version RETURNING to_json(version)",
        &[role::name(role::of_session()).as_deref(), settings::REASON.get().as_deref(), Some(&text), Some(&difference)],
    )
}
