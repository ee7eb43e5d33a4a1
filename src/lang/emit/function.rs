//! Writes the generated functions.
//!
//! Each has a SQL-standard body, so PostgreSQL tracks what it needs and follows renames. Each is named after its
//! content, so a changed rule gets a new function and running statements never see half of a change.
//!
//! A new name means new RLS policies, and so a lock on each table that uses the function. The functions of named sets
//! and of messages therefore keep their names and are replaced in place. Their comments hold the digest instead.

use sha2::{Digest, Sha256};

use crate::lang::catalog::Table;
use crate::lang::ir::{TableUse, Uses};
use crate::lang::limits::NAME_BYTES;
use crate::lang::quote::{identifier, literal, qualified};
use crate::lang::stored::{RULES_SCHEMA, names};

const BODY: &str = "\nBEGIN ATOMIC ";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GeneratedFunction {
    pub name: String,
    /// Holds everything after the name.
    definition: String,
    /// Says whether it holds SQL whose names are looked up in the policy's schemas.
    pub user_sql: bool,
    /// Says whether the server runs it to learn a fact.
    pub is_lookup: bool,
    /// Holds the digest of the definition, where the name does not.
    pub revision: Option<String>,
}

impl GeneratedFunction {
    fn new(label: &str, definition: String) -> Self {
        Self { name: name(label, &definition), definition, user_sql: false, is_lookup: false, revision: None }
    }

    /// Returns the same rule query under a name that depends only on its label and its signature.
    pub(super) fn replaceable(&self, label: &str) -> Self {
        let signature = self.definition.split_once(BODY).map_or(self.definition.as_str(), |(signature, _)| signature);
        let (name, revision) = (name(label, &format!("{label}{signature}")), Some(digest(&self.definition)));
        Self { name, revision, ..self.clone() }
    }

    pub(super) fn messages(json: &str) -> Self {
        let definition = format!("() RETURNS text{BODY}SELECT {}::text; END", literal(json));
        Self { name: names::MESSAGES.into(), revision: Some(digest(&definition)), ..Self::new("", definition) }
    }

    /// Tells whether the SQL holds a token that calls this function. It looks for the digest, which no quoting changes.
    pub fn is_used_in(&self, sql: &str) -> bool {
        self.name.rsplit_once(' ').is_some_and(|(_, digest)| sql.contains(digest))
    }

    /// Makes the function of a rule query. It returns a set even for one value, since the planner inlines such a
    /// function and its plan can then be cached.
    pub fn lookup(label: &str, parameters: &[String], result: &str, query: &str, user_sql: bool) -> Self {
        let signature = format!("({}) RETURNS SETOF {result}", parameters.join(", "));
        let definition = format!("{signature} STABLE PARALLEL SAFE{BODY}{query}; END");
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
        let name = function_name(&self.name);
        let comment =
            self.revision.as_ref().map(|digest| format!(";\nCOMMENT ON FUNCTION {name} IS {}", literal(digest)));
        format!("CREATE OR REPLACE FUNCTION {name}{}{}", self.definition, comment.unwrap_or_default())
    }
}

fn name(label: &str, content: &str) -> String {
    let digest = digest(content);
    format!("{} {digest}", &label[..label.floor_char_boundary(NAME_BYTES - digest.len() - 1)])
}

pub fn function_name(name: &str) -> String {
    format!("{RULES_SCHEMA}.{}", identifier(name))
}

pub fn digest(text: &str) -> String {
    Sha256::digest(text).iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}
