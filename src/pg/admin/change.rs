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
use crate::pg::ffi::error::OrRaise;
use crate::pg::installed::support::{Unsupported, Usage};
use crate::pg::source::anchors;
use crate::pg::source::database::Database;

/// All that has to change for a policy to be in force.
pub(super) struct PolicyChange {
    pub compiled: Compiled,
    changes: Vec<Change>,
    pub functions: FunctionChanges,
    pub tables: TableChanges,
}

impl PolicyChange {
    /// Checks and compiles `wanted`. It raises an error if that has mistakes.
    pub fn new(current: Option<&Tree>, wanted: &Tree) -> Self {
        let (document, database) = (wanted.document().or_raise(), Database::default());
        let policy = check::policy(&document, &database).or_raise();
        Self::of(&document, &policy, &database, wanted.changes_from(current.unwrap_or(&Tree::empty())))
    }

    /// Compiles a policy that has been checked. `changes` are those to its text.
    pub fn of(document: &Document, policy: &Policy, database: &Database, changes: Vec<Change>) -> Self {
        let mut compiled = emit::compile(policy, &check_for_interrupts).or_raise();
        if let Some(member) = compiled.tables.iter().find_map(|own| Unsupported::in_family(own.table.id.into())) {
            member.refuse(Usage::Protected);
        }
        compiled.functions.extend(anchors::of(document, policy, database));
        let declared = policy.uses.iter().filter(|uses| uses.owner.starts_with("entity "));
        let declared = declared.flat_map(|uses| &uses.tables).map(|used| used.table.id).collect();
        Self {
            changes,
            functions: FunctionChanges::new(&compiled),
            tables: TableChanges::new(&compiled, declared),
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
