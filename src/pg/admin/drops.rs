//! Refuses the drops that PostgreSQL would allow, but that leave a table open or a rule without its relation.

use std::cell::RefCell;

use serde::Deserialize;

use super::change::PolicyChange;
use super::{events, tables};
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

/// The SQLSTATE `dependent_objects_still_exist`.
const DEPENDED_ON: &str = "2BP01";

/// A way in which a table could be read without its rules, as `sql/openings.sql` finds it.
#[derive(Deserialize)]
struct Opening {
    entity: String,
    /// The table, and what it would be read through.
    relations: Vec<u32>,
    table: String,
    reason: String,
}

/// The result of `sql/dropped_objects.sql`.
#[derive(Deserialize)]
struct Dropped {
    /// The entities with a table that is still there, and has lost an RLS policy.
    entities: Vec<String>,
    has_functions: bool,
    /// The keys that were dropped, each with its table. A key takes a trigger or an index with it, which a check does
    /// not.
    constraints: Vec<(String, Option<u32>)>,
    has_tables: bool,
}

/// The openings at the start of the last command that could drop the extension, and with it the means to find them.
static OPENINGS_BEFORE_DROP: Global<RefCell<Vec<Opening>>> = Global::new(RefCell::new(Vec::new()));

fn openings() -> Vec<Opening> {
    own_sql::json(
        include_str!("sql/openings.sql"),
        &[Some(names::GATE), Some(names::CONDITIONS), Some(names::TRUSTED_VIEW)],
    )
}

/// The event trigger at the start of a command that could drop the extension.
pub fn before_drop(_: &Call) -> Reply {
    OPENINGS_BEFORE_DROP.replace(if events::are_watched() { openings() } else { Vec::new() });
    Reply::Void
}

/// Refuses to let the extension go if that leaves a table open.
pub fn extension_dropped() {
    let remains = |opening: &Opening| opening.relations.iter().all(|id| catalog::class((*id).into()).is_some());
    if let Some(opening) = OPENINGS_BEFORE_DROP.take().into_iter().find(remains) {
        opening.refuse("To open all tables on purpose, first run: SELECT * FROM time_permissions.apply('version: 1');");
    }
}

/// The event trigger that runs once objects have been dropped. An error here undoes the drop.
pub fn after_drop(_: &Call) -> Reply {
    OPENINGS_BEFORE_DROP.take();
    if !events::are_watched() {
        return Reply::Void;
    }
    let policies = tables::rls_policy_names();
    let Dropped { entities, has_functions, constraints, has_tables } =
        own_sql::json(include_str!("sql/dropped_objects.sql"), &[Some(&policies)]);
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
/// all RLS policies by now.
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
