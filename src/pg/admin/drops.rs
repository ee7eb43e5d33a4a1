//! Refuses the drops that PostgreSQL would allow, but that leave a table open or a rule without its relation.

use std::cell::RefCell;

use serde::Deserialize;

use super::change::PolicyChange;
use super::events;
use crate::lang::check;
use crate::lang::stored::names;
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::installed::own_sql;
use crate::pg::privilege::trust;
use crate::pg::source::database::Database;
use crate::pg::source::{renames, versions};

const DEPENDED_ON: &str = "2BP01";

/// Row security with no policy gives no rows. These are the ways around it that only the extension closes.
const OPENINGS: &str = "
    SELECT coalesce(json_agg(json_build_object(
        'entity', entity, 'relations', ARRAY[c.oid, way]::bigint[], 'table', relname, 'reason', reason) ORDER BY relname, reason), '[]')
    FROM time_permissions.installed_table JOIN pg_class c ON c.oid = relation, LATERAL (
        SELECT c.oid, 'It is a foreign table, which has no row security.' WHERE relkind = 'f'
        UNION SELECT c.oid, format('It has the permissive policy \"%s\".', polname) FROM pg_policy
        WHERE polrelid = c.oid AND polpermissive AND polname NOT IN ($1, $2)
        UNION SELECT v.oid, format('The view %s reads it as a role that is exempt.', v.oid::regclass)
        FROM pg_depend d JOIN pg_rewrite r ON (r.tableoid, r.oid) = (d.classid, d.objid)
        JOIN pg_class v ON v.oid = ev_class JOIN pg_roles o ON o.oid = v.relowner
        WHERE (d.refclassid, d.refobjid) = (c.tableoid, c.oid) AND v.relkind = 'v' AND (rolsuper OR rolbypassrls)
          AND NOT EXISTS (SELECT FROM pg_options_to_table(v.reloptions)
                          WHERE CASE option_name WHEN 'security_invoker' THEN option_value::boolean END)
          AND NOT EXISTS (SELECT FROM pg_depend t JOIN pg_proc p ON (p.tableoid, p.oid) = (t.classid, t.objid)
                          WHERE (t.refclassid, t.refobjid) = (v.tableoid, v.oid) AND starts_with(proname, $3)
                            AND pronamespace = 'time_permissions_rules'::regnamespace)) ways (way, reason)";

const DROPPED: &str = "
    WITH dropped AS (SELECT * FROM pg_event_trigger_dropped_objects())
    SELECT json_build_object(
        'entities', ARRAY(
            SELECT DISTINCT entity FROM dropped JOIN time_permissions.installed_table
            ON relation = CASE object_type WHEN 'policy' THEN to_regclass(format('%I.%I', address_names[1], address_names[2])) END
            WHERE NOT original AND address_names[3] IN (SELECT json_array_elements_text($1::json))),
        'has_functions', EXISTS (SELECT FROM dropped WHERE NOT original AND schema_name = 'time_permissions_rules'),
        'constraints', ARRAY(
            SELECT json_build_array(address_names[3], to_regclass(format('%I.%I', address_names[1], address_names[2]))::oid::bigint)
            FROM dropped WHERE original AND object_type = 'table constraint' AND NOT is_temporary
              AND EXISTS (SELECT FROM dropped WHERE object_type IN ('trigger', 'index'))),
        'has_tables', EXISTS (
            SELECT FROM dropped JOIN time_permissions.installed_table ON relation = objid
            WHERE classid = 'pg_class'::regclass AND objsubid = 0))";

#[derive(Deserialize)]
struct Opening {
    entity: String,
    /// The table, and what it would be read through.
    relations: Vec<u32>,
    table: String,
    reason: String,
}

#[derive(Deserialize)]
struct Dropped {
    /// Those with a table that is still there, and has lost a policy.
    entities: Vec<String>,
    has_functions: bool,
    /// Each with its table. A key takes a trigger or an index with it, which a check does not.
    constraints: Vec<(String, Option<u32>)>,
    has_tables: bool,
}

/// As they were when the last command began that could drop the extension, and with it the means to find them.
static NOTED: Global<RefCell<Vec<Opening>>> = Global::new(RefCell::new(Vec::new()));

fn openings() -> Vec<Opening> {
    own_sql::json(OPENINGS, &[Some(names::GATE), Some(names::CONDITIONS), Some(names::TRUSTED_VIEW)])
}

pub fn before_drop(_: &Call) -> Reply {
    NOTED.replace(if events::are_watched() { openings() } else { Vec::new() });
    Reply::Void
}

pub fn extension_dropped() {
    let remains = |opening: &Opening| opening.relations.iter().all(|id| catalog::class((*id).into()).is_some());
    if let Some(opening) = NOTED.take().into_iter().find(remains) {
        opening.refuse("To open all tables on purpose, first run: SELECT * FROM time_permissions.apply('version: 1');");
    }
}

pub fn after_drop(_: &Call) -> Reply {
    NOTED.take();
    if !events::are_watched() {
        return Reply::Void;
    }
    let policies = serde_json::json!(names::policies().collect::<Vec<_>>()).to_string();
    let Dropped { entities, has_functions, constraints, has_tables } = own_sql::json(DROPPED, &[Some(&policies)]);
    if !entities.is_empty()
        && let Some(opening) = openings().into_iter().find(|opening| entities.contains(&opening.entity))
    {
        opening.refuse("Take what is to be dropped out of the policy first.");
    }
    check_constraints(&constraints);
    if has_tables {
        versions::forget_dropped_tables();
    }
    if has_functions || !entities.is_empty() {
        let warning = Error::new(code::WARNING, "the policy needs what was dropped")
            .detail("Queries that depend on the rules concerned fail until the policy fits again.")
            .hint("Change those rules with time_permissions.amend().");
        report(LogLevel::Warning, warning);
    }
    Reply::Void
}

/// Nothing can depend on a foreign key, so the policy is checked without it. A restore that cleans up first has dropped
/// all policies by now.
fn check_constraints(dropped: &[(String, Option<u32>)]) -> Option<()> {
    let named = (!dropped.is_empty() && trust::is_any_table_protected()).then(renames::relations)?;
    let (name, _) = dropped.iter().find(|(_, table)| table.is_some_and(|table| named.contains(&table.into())))?;
    let (document, database) = (versions::current()?.document().ok()?, Database::default());
    let is_outdated = |policy| !PolicyChange::of(&document, &policy, &database, Vec::new()).rows().is_empty();
    let mistakes = match versions::as_policy_owner(|| check::policy(&document, &database).map(is_outdated)) {
        Ok(is_outdated) => return is_outdated.then(|| warn_of_reliance(name)),
        Err(mistakes) => mistakes,
    };
    let causes: Vec<String> = mistakes.iter().map(|mistake| mistake.headline()).collect();
    Error::new(DEPENDED_ON, format!("cannot drop constraint \"{name}\", because the policy would no longer compile"))
        .detail(causes.join("\n"))
        .hint("Replace it within one ALTER TABLE, or first declare the relation under members, or the key under key.")
        .raise()
}

fn warn_of_reliance(constraint: &str) {
    let warning = Error::new(code::WARNING, format!("the rules may rely on constraint \"{constraint}\""))
        .detail("Until they are compiled again, they take for granted what it promised.")
        .hint("Run: SELECT * FROM time_permissions.apply(time_permissions.export());");
    report(LogLevel::Warning, warning);
}

impl Opening {
    fn refuse(self, hint: &str) -> ! {
        let message = format!("cannot drop the rules of table \"{}\", because that would leave it open", self.table);
        Error::new(DEPENDED_ON, message).detail(self.reason).hint(hint).raise()
    }
}
