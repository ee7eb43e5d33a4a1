//! Closes tables, and makes the other changes to their protection that need no compiler.
//!
//! They are made as the extension's owner, since a command can reach tables that its role does not own.

use std::collections::BTreeSet;

use serde_json::json;

use super::events;
use super::tables::{self, TableStep, WantedProtection};
use crate::lang::emit;
use crate::lang::stored::{Misfit, names};
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::OrRaise;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::extension::Extension;
use crate::pg::installed::own_sql::{self, as_administrator};
use crate::pg::installed::protection::Protection;
use crate::pg::source::places;

fn quietly(work: impl FnOnce()) {
    as_administrator(Extension::get().owner, || events::suspended(work));
}

fn family(table: u32) -> Vec<u32> {
    catalog::family(table.into()).into_iter().map(Oid::to_u32).collect()
}

pub(super) fn install(relation: u32, wanted: WantedProtection) {
    if let Some(state) = tables::states(&[relation], false).remove(&relation) {
        quietly(|| TableStep { relation, state, wanted: Some(wanted) }.run());
    }
}

/// Makes each table, with its partitions and children, raise `misfit` for every role that is subject to the rules. A
/// table comes with the entity that it now stands for, or else keeps the one that it has.
pub(super) fn close(roots: Vec<(u32, Option<String>)>, misfit: &Misfit) {
    let mut done = BTreeSet::new();
    for (root, entity) in roots {
        let is_table = |member: &u32| catalog::class((*member).into()).is_some_and(|it| b"rpf".contains(&it.kind));
        let members: Vec<u32> = family(root).into_iter().filter(|it| is_table(it) && done.insert(*it)).collect();
        for (relation, state) in tables::states(&members, false) {
            let is_root = match &entity {
                Some(entity) => relation == root && entity != names::CLOSED,
                None => state.is_root == Some(true),
            };
            let entity = entity.clone().or(state.entity.clone()).unwrap_or_else(|| names::CLOSED.into());
            let protection = emit::closed(&entity, Some(misfit.clone())).or_raise();
            let wanted =
                WantedProtection { entity, is_root, is_detached: false, digest: names::CLOSED.into(), protection };
            quietly(|| TableStep { relation, state, wanted: Some(wanted) }.run());
        }
    }
}

/// Leaves out the tables that are closed for this entity already.
pub(super) fn not_yet_closed(mut tables: Vec<(u32, Option<String>)>) -> Vec<(u32, Option<String>)> {
    tables.retain(|(table, entity)| {
        let is_closed = |own: &Protection| own.rules.misfit.is_some() && Some(&own.rules.entity) == entity.as_ref();
        !Protection::of((*table).into()).is_some_and(|own| is_closed(&own))
    });
    tables
}

/// Turns row security and the extension's triggers on again, on those of these tables that are protected.
pub(super) fn switch_on(tables: &BTreeSet<u32>) {
    let triggers = json!([names::ROW_TRIGGER, names::TRUNCATE_TRIGGER]).to_string();
    let tables = json!(tables).to_string();
    let parameters = [Some(tables.as_str()), Some(triggers.as_str())];
    for statement in own_sql::json::<Vec<String>>(include_str!("sql/switches.sql"), &parameters) {
        quietly(|| drop(own_sql::sql(&statement, &[])));
    }
}

pub(super) fn drop_functions(signatures: &[String]) {
    for signature in signatures {
        quietly(|| drop(own_sql::sql(&format!("DROP FUNCTION {signature}"), &[])));
    }
}

/// Drops the rule queries that read these tables, so that the rules fail instead of reading a table that was replaced.
pub(super) fn drop_readers(tables: &[u32]) {
    let readers = "SELECT to_json(ARRAY(
        SELECT DISTINCT p.oid::regprocedure::text FROM pg_depend JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
        WHERE refclassid = 'pg_class'::regclass AND refobjid IN (SELECT json_array_elements_text($1::json)::oid)
          AND pronamespace = 'time_permissions_rules'::regnamespace AND prorettype <> 'void'::regtype))";
    drop_functions(&own_sql::json::<Vec<String>>(readers, &[Some(&json!(tables).to_string())]));
}

/// Under `unlisted: closed`, closes the unlisted tables among these, or among all.
pub(super) fn follow_unlisted(among: Option<&BTreeSet<u32>>) {
    let schemas: Vec<String> = own_sql::json(include_str!("sql/closed_schemas.sql"), &[]);
    if schemas.is_empty() {
        return;
    }
    let unlisted = places::unlisted(&schemas, &places::listed(), among);
    for (root, _) in tables::states(&unlisted, false).into_iter().filter(|(_, state)| state.entity.is_none()) {
        for (relation, state) in tables::states(&family(root), false).into_iter().filter(|(_, it)| it.entity.is_none())
        {
            quietly(|| TableStep { relation, state, wanted: Some(WantedProtection::unlisted()) }.run());
        }
    }
}

/// Takes the protection of an unlisted table off one that has become a partition or child of an open table.
pub(super) fn release(relation: u32) {
    if let Some(state) = tables::states(&[relation], false).remove(&relation) {
        quietly(|| TableStep { relation, state, wanted: None }.run());
    }
}
