//! Writes the statements that protect a table, or one of its partitions or children, and those that release it.

use super::function::digest;
use crate::lang::catalog::{QualifiedName, TableKind};
use crate::lang::quote::{identifier, qualified};
use crate::lang::stored::{Gate, names};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Protection {
    pub gate: Gate,
    pub policies: Vec<PolicySql>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicySql {
    pub name: String,
    /// Holds what follows `CREATE POLICY name ON table`.
    pub definition: String,
}

impl PolicySql {
    pub fn new(name: &str, definition: String) -> Self {
        Self { name: name.to_owned(), definition }
    }
}

impl Protection {
    pub fn digest(&self) -> String {
        digest(&self.policies.iter().map(|policy| policy.definition.as_str()).collect::<String>())
    }

    /// Row triggers go on each table that holds rows rather than on a partitioned parent, so that a detached
    /// partition keeps them.
    pub fn install(&self, table: &QualifiedName, kind: TableKind) -> Vec<String> {
        let table = qualified(table);
        // A foreign table can have no RLS policies, and PostgreSQL checks no new row for it, so its trigger does it
        // all.
        let is_foreign_table = kind == TableKind::Foreign;
        let mut statements = Vec::new();
        let mut triggers = Vec::new();
        let Gate { guards_insert, guards_update, guards_delete, .. } = self.gate;
        let events = [("INSERT", guards_insert), ("UPDATE", guards_update), ("DELETE", guards_delete)];
        let events: Vec<&str> =
            events.into_iter().filter(|(_, guarded)| *guarded || is_foreign_table).map(|(e, _)| e).collect();
        if kind != TableKind::Partitioned && !events.is_empty() {
            triggers.push((names::ROW_TRIGGER, events.join(" OR "), "ROW"));
        }
        let mut changes = Vec::new();
        if !is_foreign_table {
            let create = |policy: &PolicySql| format!("CREATE POLICY {} ON {table} {}", policy.name, policy.definition);
            statements.extend(self.policies.iter().map(create));
            triggers.push((names::TRUNCATE_TRIGGER, "TRUNCATE".into(), "STATEMENT"));
            changes.extend(["ENABLE ROW LEVEL SECURITY".to_owned(), "FORCE ROW LEVEL SECURITY".to_owned()]);
        }
        for (name, events, level) in triggers {
            let name = identifier(name);
            statements.push(format!(
                "CREATE TRIGGER {name} BEFORE {events} ON {table} FOR EACH {level} EXECUTE FUNCTION time_permissions.guard()"
            ));
            changes.push(format!("ENABLE ALWAYS TRIGGER {name}"));
        }
        statements.push(format!("ALTER TABLE ONLY {table} {}", changes.join(", ")));
        statements
    }
}

pub fn remove(table: &QualifiedName, policies: &[String], triggers: &[String]) -> Vec<String> {
    let drop = |kind: &str, name: &String| format!("DROP {kind} {} ON {}", identifier(name), qualified(table));
    policies.iter().map(|name| drop("POLICY", name)).chain(triggers.iter().map(|name| drop("TRIGGER", name))).collect()
}

pub fn restore_row_security(table: &QualifiedName, enabled: bool, forced: bool) -> String {
    let (enable, force) = (if enabled { "ENABLE" } else { "DISABLE" }, if forced { "FORCE" } else { "NO FORCE" });
    format!("ALTER TABLE ONLY {} {enable} ROW LEVEL SECURITY, {force} ROW LEVEL SECURITY", qualified(table))
}
