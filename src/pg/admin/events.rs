//! Keeps protection whole through other people's DDL.

use super::tables::{self, Step, Wanted};
use crate::lang::emit::ddl::{self, PolicySql};
use crate::lang::stored::names;
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, describe, role};
use crate::pg::installed::extension::{Extension, SCHEMA};
use crate::pg::installed::own_sql::{self, as_administrator};
use crate::pg::installed::protection::Protection;

/// The kind of each object that the command made or changed, and its relation.
const COMMANDS: &str = "
    SELECT to_json(ARRAY(
        SELECT DISTINCT jsonb_build_array(object_type, coalesce(tgrelid, objid)::bigint)
        FROM pg_event_trigger_ddl_commands() LEFT JOIN pg_trigger t ON (t.tableoid, t.oid) = (classid, objid)
        WHERE object_type IN ('trigger', 'table', 'foreign table', 'materialized view')))";

/// Whether the command made a trigger with a condition, or with a function that is not the role's own.
const RUNS_OTHER_CODE: &str = "
    SELECT to_json(EXISTS(
        SELECT FROM pg_event_trigger_ddl_commands() JOIN pg_trigger t ON (t.tableoid, t.oid) = (classid, objid)
        JOIN pg_proc p ON p.oid = tgfoid
        WHERE tgqual IS NOT NULL OR NOT pg_has_role($1::oid, proowner, 'USAGE')))";

const READ_BY_VIEW: &str = "
    WITH RECURSIVE reads(relation) AS (
        SELECT $1::oid
        UNION SELECT refobjid FROM reads JOIN pg_rewrite r ON ev_class = relation AND ev_type = '1'
        JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid) AND refclassid = 'pg_class'::regclass)
    SELECT to_json(array_agg(relation::bigint)) FROM reads";

/// The policies of a table, as they are now: its columns may have been renamed since they were written.
const POLICIES: &str = "
    SELECT to_json(ARRAY(
        SELECT json_build_array(polname, concat(
            CASE WHEN NOT polpermissive THEN 'AS RESTRICTIVE ' END,
            'FOR ', CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
            ' TO ' || nullif(polroles[1], 0)::regrole::text,
            ' USING (' || pg_get_expr(polqual, polrelid) || ')',
            ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')'))
        FROM pg_policy WHERE polrelid = $1::oid ORDER BY polname))";

static SUSPENDED: Scoped<bool> = Scoped::new(false);

/// For the extension's own DDL.
pub fn suspended<T>(work: impl FnOnce() -> T) -> T {
    SUSPENDED.with(true, work)
}

pub fn are_watched() -> bool {
    !SUSPENDED.get() && Extension::find().is_some()
}

pub fn after_ddl(call: &Call) -> Reply {
    if !are_watched() {
        return Reply::Void;
    }
    for (kind, relation) in own_sql::json::<Vec<(String, u32)>>(COMMANDS, &[]) {
        match kind.as_str() {
            "trigger" => check_trigger(relation.into()),
            "materialized view" => warn_of_view(relation.into()),
            _ if describe::may_add_child(call) => catalog::family(relation.into()).into_iter().for_each(follow_parents),
            _ => {}
        }
    }
    Reply::Void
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
    if own_sql::json(RUNS_OTHER_CODE, &[Some(&role::current().to_u32().to_string())]) {
        Error::new(code::PRIVILEGE, format!("permission denied to create this trigger on table \"{}\"", name.name))
            .detail("An action or a foreign key could run it with the rules lifted.")
            .hint("On another role's table, use a function of your own and no WHEN clause.")
            .raise();
    }
}

fn warn_of_view(view: Oid) {
    let read: Vec<u32> = own_sql::json(READ_BY_VIEW, &[Some(&view.to_u32().to_string())]);
    if let Some(protection) = read.into_iter().find_map(|relation| Protection::governing(relation.into())) {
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

/// Gives a new partition or child the protection of its parent.
fn follow_parents(child: Oid) {
    let parents: Vec<(Oid, _)> =
        catalog::parents(child).into_iter().map(|parent| (parent, Protection::governing(parent))).collect();
    let own = Protection::of(child);
    let Some(inherited) = parents.iter().find_map(|(_, protection)| protection.clone()).or(own.clone()) else { return };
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
    if own.is_some_and(|own| own.rules.entity != inherited.rules.entity) {
        tables::refuse_open_parent(state.entity.as_deref().unwrap_or_default(), child, *parent);
    }
    let policies: Vec<(String, String)> = own_sql::json(POLICIES, &[Some(&source.to_string())]);
    let ours = policies.into_iter().filter(|(name, _)| names::policies().any(|ours| ours == name));
    let protection = ddl::Protection {
        gate: inherited.gate,
        policies: ours.map(|(name, definition)| PolicySql { name, definition }).collect(),
    };
    let wanted = Wanted {
        entity: inherited.rules.entity.clone(),
        is_root: false,
        is_detached: false,
        digest: digest.unwrap_or_default(),
        protection,
    };
    let step = Step { relation, state, wanted: Some(wanted) };
    step.check_triggers();
    as_administrator(role::current(), || suspended(|| step.run()));
}
