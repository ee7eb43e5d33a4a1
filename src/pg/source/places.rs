//! Keeps the places of the policy: the exact names of the relations that it protects or reads.
//!
//! An anchor follows its table and is dropped with it. A place stays, so that the next table of that name can take it.
//! A database that has not been updated from release 0.1.0 has none.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::json;

use crate::lang::catalog::QualifiedName;
use crate::lang::ir::Policy;
use crate::lang::stored::names;
use crate::pg::ffi::catalog;
use crate::pg::installed::extension::SCHEMA;
use crate::pg::installed::own_sql;

const SHAPES: &str = include_str!("sql/shapes.sql");

/// A relation that has the name of a place, and does not hold it yet.
#[derive(Deserialize)]
pub struct Claim {
    pub relation: u32,
    pub holder: Option<u32>,
    /// Whether its owner may be trusted with the place.
    pub is_trusted: bool,
    /// The role that it would have to belong to.
    pub owner: String,
}

/// How the touched holders of places differ from what the rules were compiled for.
#[derive(Default, Deserialize)]
pub struct Review {
    /// The name of a table whose used columns have other names, types or keys.
    pub reshaped: Option<String>,
    /// Whether the policy fitted before the command.
    pub was_settled: bool,
}

pub fn exist() -> bool {
    catalog::relation_named(&QualifiedName { schema: SCHEMA.into(), name: "installed_place".into() }).is_some()
}

fn sql(sql: &str, parameters: &[Option<&str>]) {
    if exist() {
        own_sql::sql(sql, parameters);
    }
}

fn json<T: serde::de::DeserializeOwned + Default>(sql: &str, parameters: &[Option<&str>]) -> T {
    if exist() { own_sql::json(sql, parameters) } else { T::default() }
}

pub fn are_recorded() -> bool {
    json("SELECT to_json(EXISTS (TABLE time_permissions.installed_place))", &[])
}

/// Whether the policy fitted when it was last compiled.
pub fn are_settled() -> bool {
    !json::<bool>("SELECT to_json(EXISTS (SELECT FROM time_permissions.installed_place WHERE NOT is_settled))", &[])
}

/// Records the places of a policy that has just been installed. `listed` are the tables under `entities`. Only a new
/// policy forgets the names that its tables have left.
pub fn record(listed: &[u32], is_new_policy: bool) {
    let (listed, is_new_policy) = (json!(listed).to_string(), is_new_policy.to_string());
    let named = include_str!("sql/named_places.sql");
    let parameters = [Some(names::TRUSTED_VIEW), Some(listed.as_str()), Some(is_new_policy.as_str())];
    sql(&format!("WITH named AS ({named}) {}", include_str!("sql/forget_places.sql")), &parameters);
    let wanted = format!("named AS ({named}), wanted AS (SELECT oid FROM named)");
    sql(&format!("WITH {wanted}, {SHAPES} {}", include_str!("sql/record_places.sql")), &parameters[..2]);
    let settle = "UPDATE time_permissions.installed_place SET is_settled = true, refusal = NULL WHERE NOT is_settled";
    sql(settle, &[]);
}

/// Notes the new owners of the touched holders, and lets go of those that were dropped.
pub fn review(touched: &BTreeSet<u32>) -> Review {
    let touched = json!(touched).to_string();
    sql(include_str!("sql/vacate_places.sql"), &[Some(&touched)]);
    let wanted = "wanted AS (SELECT relation::oid AS oid FROM time_permissions.installed_place
        WHERE relation::oid IN (SELECT json_array_elements_text($1::json)::oid))";
    let query = format!("WITH {wanted}, {SHAPES}, {}", include_str!("sql/review_places.sql"));
    json::<Option<Review>>(&query, &[Some(&touched)]).unwrap_or(Review { was_settled: true, ..Review::default() })
}

pub fn claims() -> Vec<Claim> {
    json(include_str!("sql/claims.sql"), &[])
}

/// Gives a place to the relation that has its name. The former holder keeps its rules, as a detached partition does.
pub fn hand_over(claim: &Claim) {
    sql(include_str!("sql/hand_over.sql"), &[Some(&claim.relation.to_string())]);
}

/// Each relation that the rules were compiled for and that has lost its place since, with its successor.
pub fn successors() -> Vec<(u32, u32)> {
    let pairs = "SELECT to_json(ARRAY(SELECT ARRAY[former::oid, relation::oid]::bigint[]
        FROM time_permissions.installed_place WHERE former <> relation))";
    json(pairs, &[])
}

/// The holders of places that have not been given their entity's rules, each with that entity.
pub fn waiting() -> Vec<(u32, String)> {
    let waiting = "SELECT to_json(ARRAY(SELECT json_build_array(relation::oid::bigint, entity)
        FROM time_permissions.installed_place WHERE is_new AND relation IS NOT NULL AND entity IS NOT NULL))";
    json(waiting, &[])
}

pub fn holders() -> Vec<u32> {
    json(
        "SELECT to_json(ARRAY(SELECT relation::oid::bigint FROM time_permissions.installed_place WHERE relation IS NOT NULL))",
        &[],
    )
}

/// Notes that the policy does not fit. With a `refusal`, the transaction cannot commit until it does.
pub fn unsettle(refusal: Option<&str>) {
    let one = "UPDATE time_permissions.installed_place SET is_settled = false, refusal = coalesce(refusal, $1)
        WHERE ctid = (SELECT ctid FROM time_permissions.installed_place ORDER BY is_settled LIMIT 1)
          AND (is_settled OR $1 IS NOT NULL)";
    sql(one, &[refusal]);
}

pub fn refusal() -> Option<String> {
    json("SELECT to_json(min(refusal)) FROM time_permissions.installed_place", &[])
}

/// The tables in `schemas` that `unlisted` is about, without their partitions and children. `among` narrows the search.
pub fn unlisted(schemas: &[String], listed: &[u32], among: Option<&BTreeSet<u32>>) -> Vec<u32> {
    let [schemas, listed] = [json!(schemas), json!(listed)].map(|list| list.to_string());
    let among = among.map(|among| json!(among).to_string());
    own_sql::json(include_str!("sql/unlisted.sql"), &[Some(&schemas), Some(&listed), among.as_deref()])
}

/// The tables that the policy in force lists under `entities`.
pub fn listed() -> Vec<u32> {
    let listed = "SELECT to_json(ARRAY(SELECT relation::oid::bigint FROM time_permissions.installed_place
        WHERE is_listed AND relation IS NOT NULL))";
    json(listed, &[])
}

/// The tables that a policy closes because it does not list them.
pub fn closed_by(policy: &Policy) -> Vec<u32> {
    if policy.closes_unlisted { unlisted(&policy.schemas, &policy.listed_tables(), None) } else { Vec::new() }
}
