//! Brings the database back in line with the policy after each DDL command, whatever the command was.
//!
//! The policy decides which tables are protected. So this asks only what the command left behind on the relations that
//! it touched. If that is not what the rules were compiled for, the same policy text is compiled again. If that fails,
//! the tables concerned are closed, and each later command tries again. All of it happens before the command returns.

use std::cell::Cell;
use std::collections::BTreeSet;

use serde_json::json;

use super::tables::{self, WantedProtection};
use super::{closing, events, recompile, repair};
use crate::lang::document::Tree;
use crate::lang::stored::{Misfit, names};
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::command::{self, Command, Touched};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::{carried, own_sql};
use crate::pg::privilege::trust;
use crate::pg::source::places::{self, Claim};
use crate::pg::source::{renames, versions};

/// Whether this transaction may have recorded a refusal. The record itself decides, as it follows savepoints.
static IS_COMMIT_CHECKED: Global<Cell<bool>> = Global::new(Cell::new(false));

/// What was put aside before a command.
#[derive(Default)]
pub struct Prepared {
    /// The policy, where rules had to make way for a column's new type. Their anchors went with them.
    set_aside: Option<Tree>,
    /// The protection of a table that is about to lose a part of it.
    copy: Option<(Oid, WantedProtection)>,
}

pub fn before(command: &Command) -> Prepared {
    if !command.alters || command::is_restore() {
        return Prepared::default();
    }
    fill_records(false);
    Prepared {
        set_aside: command.retypes.as_ref().and_then(|(table, columns)| make_way(*table, columns)),
        copy: command.strips.and_then(|table| Some((table, events::intact_copy(table)?))),
    }
}

pub fn after(command: &Command, prepared: Prepared, touched: &Touched) {
    if touched.relations.is_empty() && !touched.functions_or_schemas {
        return;
    }
    if command::is_restore() {
        return after_restoring(command, touched);
    }
    fill_records(!touched.relations.is_empty());
    let review = places::review(&touched.relations);
    if !review.was_settled && touched.relations.is_empty() && is_bystander() {
        return;
    }
    let damaged = put_back(command, prepared.copy, &touched.relations);
    let (has_claims, refused) = settle_claims();
    let changed = match &command.retypes {
        Some((table, _)) if prepared.set_aside.is_some() => Some(catalog::relation_name(*table).name),
        _ if command.drops_constraint && !places::exist() => named_table(touched),
        _ => review.reshaped,
    };
    let has_lost_functions = touched.functions_or_schemas && own_sql::json(include_str!("sql/lost_functions.sql"), &[]);
    if changed.is_some() || has_claims || has_lost_functions || !damaged.is_empty() || !review.was_settled {
        let is_retyped = prepared.set_aside.is_some();
        if let Err(cause) = recompile::run(prepared.set_aside, &refused) {
            let refusal = changed.filter(|_| review.was_settled && (is_retyped || command.drops_constraint));
            let sqlstate = if is_retyped { code::UNSUPPORTED } else { code::DEPENDED_ON };
            close(&cause, damaged, &refused, refusal.map(|table| (sqlstate, table)), review.was_settled || is_retyped);
        }
    }
    closing::follow_unlisted((!touched.functions_or_schemas).then_some(&touched.relations));
}

/// A restore takes the protection apart and builds it up piece by piece, and would fail if the pieces were put back.
/// Row security stays on meanwhile. A table that it brings into a database with a policy is treated like any new one.
fn after_restoring(command: &Command, touched: &Touched) {
    places::review(&touched.relations.iter().copied().filter(|id| catalog::class((*id).into()).is_none()).collect());
    if command.switches {
        closing::switch_on(&touched.relations);
    }
    if !touched.created.is_empty() && places::are_recorded() {
        if let (true, refused) = settle_claims()
            && let Err(cause) = recompile::run(None, &refused)
        {
            close(&cause, Vec::new(), &refused, None, true);
        }
        closing::follow_unlisted(Some(&touched.created));
    }
}

/// Whether the current role owns nothing that the policy names. Any role can run some DDL, such as making a temporary
/// function, and must not get to hold the policy's locks by that.
fn is_bystander() -> bool {
    let current = role::current();
    !trust::is_trusted(current)
        && current != versions::policy_owner()
        && !own_sql::json::<bool>(include_str!("sql/owns_named_object.sql"), &[Some(&current.to_u32().to_string())])
}

/// Fills the extension's tables where a dump without data, or one of release 0.1.0, has left them empty. That locks every
/// protected table, so a bystander's command does it only if it has changed a relation, which `unlisted` may have to close.
fn fill_records(has_changed_relation: bool) {
    if places::are_recorded() || !places::exist() || versions::known_owner().is_none() {
        return;
    }
    if !has_changed_relation && is_bystander() {
        return;
    }
    if versions::is_stored() {
        places::record(&[], false);
    } else if carried::function().is_some()
        && let Err(cause) = recompile::run(None, &[])
    {
        report(LogLevel::Warning, warning(&cause));
    }
}

/// PostgreSQL changes no column's type while a function or an RLS policy uses it. So this takes away the rules that use
/// these columns, and returns the policy if there were any.
fn make_way(table: Oid, columns: &[String]) -> Option<Tree> {
    let family: Vec<u32> = catalog::family(table).into_iter().map(Oid::to_u32).collect();
    let parameters = [json!(family).to_string(), json!(columns).to_string(), tables::rls_policy_names()];
    let (functions, tables): (Vec<String>, Vec<u32>) =
        own_sql::json(include_str!("sql/column_users.sql"), &parameters.each_ref().map(|it| Some(it.as_str())));
    if functions.is_empty() && tables.is_empty() {
        return None;
    }
    versions::lock();
    let policy = versions::current_or_refuse()?;
    let misfit = Misfit {
        detail: "The rules do not fit the new type of a column.".into(),
        hint: "Give the column a type that they fit, or change them with time_permissions.amend().".into(),
    };
    closing::close(tables.into_iter().map(|table| (table, None)).collect(), &misfit);
    closing::drop_functions(&functions);
    Some(policy)
}

/// Puts back what can be without the compiler, and returns the touched tables whose protection is still not whole.
fn put_back(command: &Command, copy: Option<(Oid, WantedProtection)>, touched: &BTreeSet<u32>) -> Vec<u32> {
    let altered =
        || own_sql::json::<Vec<u32>>(include_str!("sql/altered_tables.sql"), &[Some(&json!(touched).to_string())]);
    let damaged = altered();
    if damaged.is_empty() {
        return damaged;
    }
    if command.switches {
        closing::switch_on(touched);
    }
    if let Some((table, protection)) = copy {
        closing::install(table.to_u32(), protection);
    }
    for table in damaged.iter().filter(|_| command.switches || command.strips.is_some()) {
        let name = catalog::relation_name((*table).into()).name;
        let notice = Error::new("00000", format!("table \"{name}\" stays protected"));
        report(LogLevel::Notice, notice.hint("Only time_permissions.apply() and amend() can open a table."));
    }
    altered()
}

/// Hands each place to the relation that has taken its name. It returns whether there was any such relation, and those
/// whose owner may not have the place.
fn settle_claims() -> (bool, Vec<Claim>) {
    let (granted, refused): (Vec<Claim>, Vec<Claim>) = places::claims().into_iter().partition(|claim| claim.is_trusted);
    if !granted.is_empty() {
        versions::lock();
        granted.iter().for_each(places::hand_over);
    }
    (!granted.is_empty() || !refused.is_empty(), refused)
}

/// The name of a touched table that the policy names, for a database that has no places.
fn named_table(touched: &Touched) -> Option<String> {
    let table = renames::relations().into_iter().find(|table| touched.relations.contains(&table.to_u32()))?;
    Some(catalog::relation_name(table).name)
}

/// Closes what the policy does not fit. `refusal` is the SQLSTATE and the table of a change that must not be committed.
fn close(cause: &Error, damaged: Vec<u32>, refused: &[Claim], refusal: Option<(&str, String)>, was_settled: bool) {
    let mut tables: Vec<(u32, Option<String>)> = damaged.into_iter().map(|table| (table, None)).collect();
    let waiting = places::waiting().into_iter().map(|(table, entity)| (table, Some(entity)));
    let strangers = refused.iter().map(|claim| (claim.relation, Some(names::CLOSED.to_owned())));
    tables.extend(closing::not_yet_closed(waiting.chain(strangers).collect()));
    let is_news = was_settled || !tables.is_empty();
    if !tables.is_empty() {
        let hint = if refused.is_empty() { repair::hint(false) } else { cause.hint.clone().unwrap_or_default() };
        closing::close(tables, &Misfit { detail: reason(cause), hint });
    }
    let replaced = places::successors().into_iter().map(|(former, _)| former);
    closing::drop_readers(&replaced.chain(refused.iter().filter_map(|claim| claim.holder)).collect::<Vec<_>>());
    let refusal = refusal.map(|(sqlstate, table)| json!([sqlstate, table, reason(cause)]).to_string());
    places::unsettle(refusal.as_deref());
    match refusal {
        Some(refusal) if !places::exist() => refuse(&refusal),
        Some(_) => IS_COMMIT_CHECKED.set(true),
        None if is_news && refused.is_empty() => report(LogLevel::Warning, warning(cause)),
        None if is_news => report(LogLevel::Warning, Error { hint: cause.hint.clone(), ..warning(cause) }),
        None => {}
    }
}

fn reason(cause: &Error) -> String {
    format!("The policy does not fit the database: {}.", cause.message)
}

fn warning(cause: &Error) -> Error {
    Error::new(code::WARNING, format!("the policy no longer fits the database: {}", cause.message))
        .detail("Until it does, tables that have lost their rules are closed, and queries that need a lost rule fail.")
        .hint(repair::hint(true))
}

/// Says once whether [`before_commit`] is needed.
pub fn take_commit_check() -> bool {
    IS_COMMIT_CHECKED.take()
}

pub fn before_commit() {
    if let Some(refusal) = events::are_watched().then(places::refusal).flatten() {
        refuse(&refusal);
    }
}

fn refuse(refusal: &str) -> ! {
    let (sqlstate, table, reason): (String, String, String) = serde_json::from_str(refusal).unwrap_or_default();
    let hint = if sqlstate == code::DEPENDED_ON {
        "Add the key again in the same transaction, or first declare the relation under members, or the key under key."
    } else {
        "Change the rule with time_permissions.amend() later in the same transaction."
    };
    Error::new(&sqlstate, format!("cannot change table \"{table}\", because the policy would no longer compile"))
        .detail(reason)
        .hint(hint)
        .raise()
}
