//! Changing the policy: `apply`, `amend`, `plan` and `export`.

mod anchors;
pub mod catalog;
pub mod drops;
pub mod events;
mod functions;
pub mod presets;
mod renames;
pub mod store;
mod tables;

use self::catalog::Database;
use super::audit;
use super::error::{Error, OrRaise, code};
use super::ffi::boundary::{Level, check_for_interrupts, report};
use super::ffi::call::{Call, Cells, Reply, null_argument};
use super::ffi::role::{self, Purpose};
use super::ffi::{Oid, pins};
use crate::lang::check;
use crate::lang::document::model::Document;
use crate::lang::document::{self, Change, Tree};
use crate::lang::emit::{self, Compiled};
use crate::lang::ir::Policy;

pub fn apply(call: &Call) -> Reply {
    change(call, || merge(&documents(call)))
}

pub fn apply_file(call: &Call) -> Reply {
    let text = document::decode(call.bytes(0).unwrap_or_else(|| null_argument("document"))).or_raise();
    change(call, || merge(&[text]))
}

pub fn amend(call: &Call) -> Reply {
    let overlay = Tree::read(call.required(0, "document"), None).or_raise();
    store::lock();
    let current = store::faithful();
    let mut tree = current.clone().unwrap_or_else(Tree::empty);
    tree.overlay(overlay);
    // Most of the text is the earlier author's, and must not come to run with a superuser's privileges.
    let author = if role::is_superuser(role::current()) { store::author() } else { role::current() };
    commit(call, current.as_ref(), tree, author)
}

pub fn plan(call: &Call) -> Reply {
    let (current, mut tree) = (store::current(), merge(&documents(call)));
    pin_time_zone(&mut tree, current.as_ref());
    Reply::Rows(as_administrator(role::current(), || Plan::new(current.as_ref(), &tree).rows()))
}

pub fn export(_: &Call) -> Reply {
    let (current, complaint) = store::followed();
    if let Some(complaint) = complaint {
        report(Level::Warning, Error { sqlstate: code::WARNING.into(), ..complaint });
    }
    Reply::Text(current.unwrap_or_else(Tree::empty).to_yaml())
}

pub fn resolve_permissions(call: &Call) -> Reply {
    let documents = documents(call);
    let grants = document::resolve_permissions(&documents.iter().map(String::as_str).collect::<Vec<_>>()).or_raise();
    Reply::Rows(
        grants
            .entries
            .into_iter()
            .filter(|grant| grant.held)
            .map(|grant| vec![Some(grant.role), Some(grant.permission)])
            .collect(),
    )
}

pub fn documents(call: &Call) -> Vec<String> {
    let documents = call.texts(0, "a document").unwrap_or_else(|| null_argument("documents"));
    if documents.is_empty() {
        Error::new(code::BAD_ARGUMENT, "at least one document is needed").raise();
    }
    documents
}

/// Later documents overlay earlier ones.
pub fn merge(documents: &[String]) -> Tree {
    let read = |(text, number): (&String, usize)| {
        Tree::read(text, (documents.len() > 1).then(|| format!("document {number}")).as_deref()).or_raise()
    };
    let overlay = |mut merged: Tree, later| {
        merged.overlay(later);
        merged
    };
    documents.iter().zip(1..).map(read).reduce(overlay).unwrap_or_else(Tree::empty)
}

/// Replaces the policy. `wanted` runs once no other change is under way.
fn change(call: &Call, wanted: impl FnOnce() -> Tree) -> Reply {
    store::lock();
    let current = store::current();
    let mut tree = wanted();
    pin_time_zone(&mut tree, current.as_ref());
    // A superuser who only repairs the policy does not become its author.
    let repairs = role::is_superuser(role::current())
        && current.as_ref().is_some_and(|current| tree.changes_from(current).is_empty());
    commit(call, current.as_ref(), tree, if repairs { store::author() } else { role::current() })
}

pub fn commit(call: &Call, current: Option<&Tree>, mut tree: Tree, author: Oid) -> Reply {
    pin_time_zone(&mut tree, current);
    let plan = as_administrator(author, || {
        let mut plan = Plan::new(current, &tree);
        plan.tables.lock(&plan.compiled);
        events::suspended(|| {
            plan.functions.create();
            plan.tables.install();
            plan.functions.drop_unused();
        });
        plan
    });
    if let Some(version) = store::save(&tree, &plan.compiled.manifest, author) {
        audit::record(
            &call.session(),
            "policy",
            &format!("version {version}"),
            serde_json::json!({ "version": version }),
        );
    }
    Reply::Rows(plan.rows().into_iter().map(|row| row[..3].to_vec()).collect())
}

/// The zone stays what it was when the first policy was applied, unless a document says otherwise.
pub fn pin_time_zone(tree: &mut Tree, current: Option<&Tree>) {
    if !tree.contains(&["time_zone"]) {
        let earlier = current.and_then(|current| current.get(&["time_zone"])).map(str::to_owned);
        tree.set(&["time_zone"], &earlier.unwrap_or_else(catalog::server_time_zone));
    }
}

/// The compiler's SQL is written for these settings.
pub fn as_administrator<T>(role: Oid, work: impl FnOnce() -> T) -> T {
    let mut pins = pins::neutral_formats();
    pins.extend([
        (c"search_path", "pg_catalog, pg_temp"),
        (c"check_function_bodies", "on"),
        (c"row_security", "on"),
        (c"jit", "off"),
    ]);
    role::run_as(role, Purpose::Reading, || pins::pinned(&pins, work))
}

/// The way from what is installed to what is wanted.
struct Plan {
    compiled: Compiled,
    changes: Vec<Change>,
    functions: functions::Plan,
    tables: tables::Plan,
}

impl Plan {
    fn new(current: Option<&Tree>, wanted: &Tree) -> Self {
        let (document, database) = (wanted.document().or_raise(), Database::default());
        let policy = check::policy(&document, &database).or_raise();
        Self::of(&document, &policy, &database, wanted.changes_from(current.unwrap_or(&Tree::empty())))
    }

    fn of(document: &Document, policy: &Policy, database: &Database, changes: Vec<Change>) -> Self {
        let mut compiled = emit::compile(policy, &check_for_interrupts).or_raise();
        compiled.functions.extend(anchors::of(document, policy, database));
        let declared = policy.uses.iter().filter(|uses| uses.owner.starts_with("entity "));
        let declared = declared.flat_map(|uses| &uses.tables).map(|used| used.table.id).collect();
        Self {
            changes,
            functions: functions::Plan::new(&compiled),
            tables: tables::Plan::new(&compiled, declared),
            compiled,
        }
    }

    /// Change, kind, object and SQL; those with SQL in the order in which it runs.
    fn rows(&self) -> Vec<Cells> {
        let said = self.changes.iter().map(|Change { change, kind, object }| row(change, kind, object, &[]));
        let (created, dropped) = self.functions.rows();
        said.chain(created).chain(self.tables.rows()).chain(dropped).collect()
    }
}

fn row(change: &str, kind: &str, object: &str, statements: &[String]) -> Cells {
    let sql = (!statements.is_empty()).then(|| statements.join(";\n") + ";");
    vec![Some(change.into()), Some(kind.into()), Some(object.into()), sql]
}
