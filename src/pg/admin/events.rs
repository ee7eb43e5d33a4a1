//! Handles the event trigger that runs after DDL. It protects new partitions, and checks new triggers and materialized
//! views.

use std::rc::Rc;

use super::closing;
use super::tables::{self, TableStep, WantedProtection};
use crate::lang::emit::ddl::{self, PolicySql};
use crate::lang::stored::names;
use crate::pg::enforce::matviews;
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, describe, role};
use crate::pg::installed::extension::{Extension, SCHEMA};
use crate::pg::installed::family;
use crate::pg::installed::own_sql::{self, as_administrator};
use crate::pg::installed::protection::Protection;
use crate::pg::source::places;

static SUSPENDED: Scoped<bool> = Scoped::new(false);

/// Runs the extension's own DDL, which the event triggers leave alone.
pub(super) fn suspended<T>(work: impl FnOnce() -> T) -> T {
    SUSPENDED.with(true, work)
}

/// Whether the event triggers should look at the current command.
pub fn are_watched() -> bool {
    !SUSPENDED.get() && Extension::find().is_some()
}

pub fn after_ddl(call: &Call) -> Reply {
    if !are_watched() {
        return Reply::Void;
    }
    for (kind, relation) in own_sql::json::<Vec<(String, u32)>>(include_str!("sql/ddl_commands.sql"), &[]) {
        match kind.as_str() {
            "trigger" => check_trigger(relation.into()),
            "materialized view" => warn_of_view(relation.into()),
            _ => after_table_change(relation.into(), describe::may_add_child(call)),
        }
    }
    Reply::Void
}

fn after_table_change(table: Oid, may_add_child: bool) {
    if may_add_child {
        follow_family(table);
    }
    if let Some(protection) = Protection::governing(table) {
        family::announce_change(table, protection.gate.masks, may_add_child);
    }
}

/// The TRIGGER privilege, which GRANT ALL includes, would let a role replace the guard or read hidden values.
fn check_trigger(relation: Oid) {
    if catalog::class(relation).is_none_or(|class| role::has_privileges_of(role::current(), class.owner)) {
        return;
    }
    let name = catalog::relation_name(relation);
    if name.schema == SCHEMA || Protection::governing(relation).is_some() {
        Error::new(
            code::PRIVILEGE,
            format!("permission denied to create a trigger on protected table \"{}\"", name.name),
        )
        .hint("A trigger sees hidden values, so only the table's owner may create one.")
        .raise();
    }
    // In an action or a cascade, a role's function is confined to that role. A condition has no owner to confine it to.
    if own_sql::json(include_str!("sql/runs_other_code.sql"), &[Some(&role::current().to_u32().to_string())]) {
        Error::new(code::PRIVILEGE, format!("permission denied to create this trigger on table \"{}\"", name.name))
            .detail("An action or a foreign key could run it with permission checks off.")
            .hint("On another role's table, use a function of your own and no WHEN clause.")
            .raise();
    }
}

fn warn_of_view(view: Oid) {
    let read: Vec<u32> = own_sql::json(include_str!("sql/read_by_view.sql"), &[Some(&view.to_u32().to_string())]);
    if let Some(protection) =
        read.into_iter().chain(matviews::read_so_far()).find_map(|relation| Protection::governing(relation.into()))
    {
        let (view, table) = (catalog::relation_name(view).name, catalog::relation_name(protection.relation).name);
        let warning = Error::new(
            code::WARNING,
            format!("materialized view \"{view}\" stores rows of protected table \"{table}\""),
        )
        .detail("Whoever may read it sees all that its owner saw when it was refreshed.")
        .hint("Use a plain view, or grant this one only to those who may see all of it.");
        report(LogLevel::Warning, warning);
    }
}

/// Looks only at the members of a family whose records differ from their parents', since there may be thousands.
fn follow_family(table: Oid) {
    let family = serde_json::json!(catalog::family(table).into_iter().map(Oid::to_u32).collect::<Vec<_>>()).to_string();
    let unsettled: Vec<u32> =
        own_sql::json(include_str!("sql/unsettled_children.sql"), &[Some(&family), Some(names::GATE)]);
    unsettled.into_iter().flat_map(|child| catalog::family(child.into())).for_each(follow_parents);
}

/// Gives a new partition or child the protection of its parent.
fn follow_parents(child: Oid) {
    let parents: Vec<(Oid, _)> =
        catalog::parents(child).into_iter().map(|parent| (parent, Protection::governing(parent))).collect();
    let (own, inherited) = (Protection::of(child), parents.iter().find_map(|(_, protection)| protection.clone()));
    // A table is closed as unlisted only for as long as it is no partition or child of a listed one.
    let is_unlisted = |own: &Rc<Protection>| own.rules.entity == names::UNLISTED;
    if inherited.is_none() && own.as_ref().is_some_and(is_unlisted) && has_ancestor_among(child, &places::listed()) {
        return closing::release(child.to_u32());
    }
    let Some(inherited) = inherited.or(own.clone()) else { return };
    for (parent, protection) in &parents {
        if protection.as_ref().is_none_or(|protection| protection.rules.entity != inherited.rules.entity) {
            tables::refuse_open_parent(&inherited.rules.entity, child, *parent);
        }
    }
    let Some((parent, _)) = parents.first() else { return };
    let (relation, source) = (child.to_u32(), inherited.relation.to_u32());
    let mut states = tables::states(&[relation, source], false);
    let digest = states.get(&source).and_then(|state| state.digest.clone());
    let Some(state) = states.remove(&relation).filter(|state| state.digest.is_none() || state.digest != digest) else {
        return;
    };
    if let Some(own) = own.filter(|own| own.rules.entity != inherited.rules.entity && !is_unlisted(own)) {
        tables::refuse_open_parent(&own.rules.entity, child, *parent);
    }
    // The parent's protection may have been altered. No policy has an empty digest, so `apply` then repairs both.
    let step = TableStep { relation, state, wanted: Some(copy(&inherited, digest.unwrap_or_default(), false)) };
    step.check_triggers();
    as_administrator(role::current(), || suspended(|| step.run()));
}

fn has_ancestor_among(table: Oid, tables: &[u32]) -> bool {
    catalog::parents(table)
        .into_iter()
        .any(|parent| tables.contains(&parent.to_u32()) || has_ancestor_among(parent, tables))
}

/// A copy of a table's protection, if that is as it was installed.
pub(super) fn intact_copy(table: Oid) -> Option<WantedProtection> {
    let state = tables::states(&[table.to_u32()], false).remove(&table.to_u32())?;
    Some(copy(&*Protection::of(table)?, state.digest?, state.is_root?))
}

fn copy(source: &Protection, digest: String, is_root: bool) -> WantedProtection {
    let policies: Vec<(String, String)> =
        own_sql::json(include_str!("sql/rls_policies.sql"), &[Some(&source.relation.to_u32().to_string())]);
    let ours = policies.into_iter().filter(|(name, _)| names::policies().any(|ours| ours == name));
    let policies = ours.map(|(name, definition)| PolicySql { name, definition }).collect();
    let protection = ddl::Protection { gate: source.gate, policies };
    WantedProtection { entity: source.rules.entity.clone(), is_root, is_detached: false, digest, protection }
}
