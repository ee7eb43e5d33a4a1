//! Writes the generated functions.
//!
//! Each has a SQL-standard body, so PostgreSQL tracks what it needs and follows renames. Each is named after its
//! content, so a changed rule gets a new function and running statements never see half of a change.

use sha2::{Digest, Sha256};

use crate::lang::catalog::Table;
use crate::lang::ir::{TableUse, Uses};
use crate::lang::limits::NAME_BYTES;
use crate::lang::quote::{identifier, literal, qualified};
use crate::lang::stored::{RULES_SCHEMA, names};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GeneratedFunction {
    pub name: String,
    /// Holds everything after the name.
    definition: String,
    /// Says whether it holds SQL whose names are looked up in the policy's schemas.
    pub user_sql: bool,
    /// Says whether the server runs it to learn a fact.
    pub is_lookup: bool,
}

impl GeneratedFunction {
    fn new(label: &str, definition: String) -> Self {
        let digest = digest(&definition);
        let label = &label[..label.floor_char_boundary(NAME_BYTES - digest.len() - 1)];
        Self { name: format!("{label} {digest}"), definition, user_sql: false, is_lookup: false }
    }

    /// Makes the function of a rule query. It returns a set even for one value, since the planner inlines such a
    /// function and its plan can then be cached.
    pub fn lookup(label: &str, parameters: &[String], result: &str, query: &str, user_sql: bool) -> Self {
        let signature = format!("({}) RETURNS SETOF {result}", parameters.join(", "));
        let definition = format!("{signature} STABLE PARALLEL SAFE\nBEGIN ATOMIC {query}; END");
        Self { user_sql, is_lookup: true, ..Self::new(label, definition) }
    }

    pub fn action(name: &str, call: &str) -> Self {
        Self::new(
            &format!("action {name}"),
            format!("(text, jsonb) RETURNS SETOF jsonb\nBEGIN ATOMIC SELECT {call}; END"),
        )
    }

    /// Makes a function that is never called. It makes PostgreSQL name the rule when something that the rule needs is
    /// dropped, and it pairs each name that the policy spells with the table or column that it stood for.
    pub fn anchor(uses: &Uses) -> Self {
        let statement = |TableUse { entity, table, members }: &TableUse| {
            let entity = entity.as_deref().map_or("NULL".into(), literal);
            let members: String = members
                .iter()
                .map(|member| format!(", {}, {}", literal(&member.name), identifier(&member.column)))
                .collect();
            format!(" SELECT {entity}::text{members} FROM {};", qualified(&table.name))
        };
        let statements: String = uses.tables.iter().map(statement).collect();
        Self::new(
            &uses.owner,
            format!("() RETURNS void\nBEGIN ATOMIC{statements} SELECT {}; END", literal(&uses.owner)),
        )
    }

    pub fn trusted_view(view: &Table) -> Self {
        let definition = format!("() RETURNS void\nBEGIN ATOMIC SELECT FROM {}; END", qualified(&view.name));
        Self::new(&format!("{}{}", names::TRUSTED_VIEW, view.name.name), definition)
    }

    pub fn create(&self) -> String {
        format!("CREATE OR REPLACE FUNCTION {}{}", function_name(&self.name), self.definition)
    }
}

pub fn function_name(name: &str) -> String {
    format!("{RULES_SCHEMA}.{}", identifier(name))
}

pub fn digest(text: &str) -> String {
    Sha256::digest(text).iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}
