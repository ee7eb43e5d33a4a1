//! Compiles the wanted policy, and works out how it differs from what is installed.

use super::functions::FunctionChanges;
use super::report::row;
use super::tables::TableChanges;
use crate::lang::check;
use crate::lang::document::model::Document;
use crate::lang::document::{Change, Tree};
use crate::lang::emit::{self, Compiled};
use crate::lang::ir::Policy;
use crate::pg::ffi::boundary::check_for_interrupts;
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::installed::support::{Unsupported, Usage};
use crate::pg::source::database::Database;
use crate::pg::source::{anchors, places};

/// All that has to change for a policy to be in force.
pub(super) struct PolicyChange {
    pub compiled: Compiled,
    changes: Vec<Change>,
    pub functions: FunctionChanges,
    pub tables: TableChanges,
    pub scope: Scope,
}

/// The tables that a policy is about, apart from those that it has rules for.
#[derive(Clone, Default)]
pub(super) struct Scope {
    /// Those under `entities`, protected or not.
    pub listed: Vec<u32>,
    /// Those that it closes because they are not listed.
    pub closed: Vec<u32>,
}

pub(super) fn compile(document: &Document, policy: &Policy, database: &Database) -> (Compiled, Scope) {
    let mut compiled = emit::compile(policy, &check_for_interrupts).or_raise();
    if let Some(member) = compiled.tables.iter().find_map(|own| Unsupported::in_family(own.table.id.into())) {
        member.refuse(Usage::Protected);
    }
    compiled.functions.extend(anchors::of(document, policy, database));
    if policy.closes_unlisted && !places::exist() {
        Error::new(code::WRONG_STATE, "\"unlisted: closed\" needs a later version of the extension in this database")
            .hint("Run: ALTER EXTENSION time_permissions UPDATE;")
            .raise();
    }
    (compiled, Scope { listed: policy.listed_tables(), closed: places::closed_by(policy) })
}

impl PolicyChange {
    /// Checks and compiles `wanted`. It raises an error if that has mistakes.
    pub fn new(current: Option<&Tree>, wanted: &Tree) -> Self {
        let (document, database) = (wanted.document().or_raise(), Database::default());
        let policy = check::policy(&document, &database).or_raise();
        Self::of(&document, &policy, &database, wanted.changes_from(current.unwrap_or(&Tree::empty())))
    }

    /// Compiles a policy that has been checked. `changes` are those to its text.
    fn of(document: &Document, policy: &Policy, database: &Database, changes: Vec<Change>) -> Self {
        let (compiled, scope) = compile(document, policy, database);
        Self {
            changes,
            functions: FunctionChanges::new(&compiled),
            tables: TableChanges::new(&compiled, scope.clone()),
            scope,
            compiled,
        }
    }

    /// The report, as rows of change, kind, object and SQL. Those with SQL are in the order in which it runs.
    pub fn rows(&self) -> Vec<Cells> {
        let said = self.changes.iter().map(|Change { change, kind, object }| row(change, kind, object, &[]));
        let (created, dropped) = self.functions.rows();
        said.chain(created).chain(self.tables.rows()).chain(dropped).collect()
    }
}
