//! Deals with statements for which nobody has named a user, and which therefore see no row of a protected table.
//!
//! That is safe for a reader, but not for a tool that runs as a table's owner and takes it for granted that an owner sees
//! all. It would store an empty copy, and perhaps drop the original. Such a copy is refused, and a change is warned of.

use super::closed::named_relations;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::boundary::{LogLevel, report};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::nodes::{cast, items};
use crate::pg::ffi::sys::{self, CmdType, CommandDest, Node, Oid, PlannedStmt, QueryDesc, RangeTblEntry, raw};
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::protection::Protection;

/// While a copy is being made, the depth of triggers at which it began. What its triggers read is not copied.
static COPYING: Scoped<Option<usize>> = Scoped::new(None);

const REMEDY: &str = "To reach all rows, use a role that bypasses the rules, such as a member of the owner with BYPASSRLS. \
                      To reach one user's rows, call time_permissions.act_as() first.";

/// Checks a statement as it starts. `runs` is false where it is only explained.
///
/// # Safety
/// `plan` must be live, with its tables locked, and this extension's RLS policies must apply to it.
#[inline]
pub unsafe fn check_start(plan: &PlannedStmt, facts: &Facts, runs: bool) {
    if facts.unchecked || !user::is_missing(facts) {
        return;
    }
    // SAFETY: the plan is live.
    unsafe {
        require_user(plan);
        if runs && COPYING.get().is_some_and(|depth| depth == trigger_depth()) {
            refuse_copy(plan);
        }
        if runs && performs(plan, &[CmdType::CMD_UPDATE, CmdType::CMD_DELETE, CmdType::CMD_MERGE]) {
            emptied(plan, |_| true).into_iter().for_each(warn_of_change);
        }
    }
}

/// Whether the statement stores or exports its rows, and could get them from a protected table, be it through a function.
///
/// # Safety
/// `query` must have a live plan, and a destination that is null or live.
#[inline]
pub unsafe fn may_copy(query: &QueryDesc, is_filtered: impl FnOnce() -> bool) -> bool {
    // SAFETY: the caller vouches for both.
    unsafe {
        let plan = &*query.plannedstmt;
        let is_stored =
            |to: &sys::DestReceiver| matches!(to.mydest, CommandDest::DestIntoRel | CommandDest::DestCopyOut);
        (query.dest.as_ref().is_some_and(is_stored) || performs(plan, &[CmdType::CMD_INSERT, CmdType::CMD_MERGE]))
            && (!plan.invalItems.is_null() || is_filtered())
    }
}

/// Runs a phase of a statement. It checks a copy here, since `CREATE TABLE AS EXECUTE` has no destination as it starts.
///
/// # Safety
/// `query` must have started, with these facts.
pub unsafe fn checking_copy(query: &QueryDesc, facts: &Facts, is_filtered: bool, phase: impl FnOnce()) {
    // SAFETY: the statement has started.
    unsafe {
        if facts.unchecked || !may_copy(query, || is_filtered) {
            return phase();
        }
        if is_filtered && user::is_missing(facts) {
            refuse_copy(&*query.plannedstmt);
        }
    }
    COPYING.with(Some(trigger_depth()), phase);
}

fn trigger_depth() -> usize {
    // SAFETY: this function reads a variable, and not its argument.
    unsafe { raw::pg_trigger_depth(std::ptr::null_mut()) }.value()
}

/// Whether the statement, or one of its WITH queries, is of one of these kinds.
///
/// # Safety
/// `plan` must be live.
#[inline]
unsafe fn performs(plan: &PlannedStmt, kinds: &[CmdType::Type]) -> bool {
    // SAFETY: a subplan is null or a live node.
    let is_such = |part| unsafe { cast::<sys::ModifyTable>(part) }.is_some_and(|part| kinds.contains(&part.operation));
    // SAFETY: the list holds nodes.
    kinds.contains(&plan.commandType) || plan.hasModifyingCTE && unsafe { items::<Node>(plan.subplans) }.any(is_such)
}

/// Enforces `missing_user: error`.
///
/// # Safety
/// `plan` must be live.
unsafe fn require_user(plan: &PlannedStmt) {
    // SAFETY: the list is a range table.
    let mut protections = unsafe { named_relations(plan.rtable) }.filter_map(|entry| Protection::of(entry.relid));
    if let Some(protection) = protections.find(|protection| protection.gate.needs_user)
        && !role::bypasses_rules(role::current())
        && !role::session_bypasses_rules()
    {
        let name = catalog::relation_name(protection.relation);
        let error = Error::new(
            code::NO_USER,
            format!("no user is named for this use of protected table \"{}\"", name.name),
        )
        .detail("The policy says missing_user: error.")
        .hint(
            "Call time_permissions.act_as() in the same transaction, with the user's key or with NULL for a visitor.",
        );
        Error { schema: Some(name.schema), table: Some(name.name), ..error }.raise();
    }
}

/// A protected table that is filtered for a role which would take it for granted that it gets all rows.
struct Emptied {
    table: Oid,
    /// The owner of the view that it is read through, if it is that role to which the rules apply.
    view_owner: Option<Oid>,
}

impl Emptied {
    fn cause(&self) -> &'static str {
        match self.view_owner {
            None => "Its owner is subject to the rules",
            Some(_) => "It is read through a view whose owner is subject to the rules",
        }
    }

    fn remedy(&self) -> String {
        match self.view_owner {
            None => REMEDY.into(),
            Some(owner) => format!(
                "First run ALTER VIEW .. SET (security_invoker) on that view, which belongs to {}. {REMEDY}",
                role::label(owner)
            ),
        }
    }

    fn refuse_copy(self) -> ! {
        let name = catalog::relation_name(self.table);
        let error =
            Error::new(code::PRIVILEGE, format!("cannot copy protected table \"{}\" without a user", name.name))
                .detail(format!("{}, so the copy would have none of its rows.", self.cause()))
                .hint(self.remedy());
        Error { schema: Some(name.schema), table: Some(name.name), ..error }.raise()
    }
}

/// Finds such a table in the statement. One behind a view comes first, as its remedy includes the other.
///
/// # Safety
/// `plan` must be live.
unsafe fn emptied(plan: &PlannedStmt, counts: impl Fn(&RangeTblEntry) -> bool) -> Option<Emptied> {
    let current = role::current();
    let examine = |entry: &RangeTblEntry| {
        let table = entry.relid;
        // SAFETY: the entry is one that the plan names.
        let view_owner = unsafe { sys::planned_as(plan, entry) };
        let view_owner = view_owner.filter(|owner| role::is_subject_to_rls(table, Some(*owner)));
        let owns = |role| catalog::class(table).is_some_and(|class| role::has_privileges_of(role, class.owner));
        let expects_all = match view_owner {
            Some(owner) => owns(owner) || owns(current) || role::bypasses_rules(current),
            None => owns(current) && role::is_subject_to_rls(table, None),
        };
        (expects_all && Protection::of(table).is_some()).then_some(Emptied { table, view_owner })
    };
    // SAFETY: the list is a range table.
    let entries = unsafe { named_relations(plan.rtable) }.filter(|entry| counts(entry));
    entries.filter_map(examine).min_by_key(|found| found.view_owner.is_none())
}

fn is_source(entry: &RangeTblEntry) -> bool {
    entry.rellockmode != sys::RowExclusiveLock as i32
}

/// # Safety
/// `plan` must be live.
unsafe fn refuse_copy(plan: &PlannedStmt) {
    // SAFETY: the plan is live.
    if let Some(found) = unsafe { emptied(plan, is_source) } {
        found.refuse_copy();
    }
}

/// Checks a statement that fills a materialized view. Another owner for that does not help against a view below it.
///
/// # Safety
/// `plan` must be live, with its tables locked, and this extension's RLS policies must apply to it.
pub unsafe fn check_refresh(plan: &PlannedStmt, facts: &Facts) {
    if !facts.unchecked
        && user::is_missing(facts)
        // SAFETY: the plan is live.
        && let Some(found) = unsafe { emptied(plan, is_source) }.filter(|found| found.view_owner.is_some())
    {
        found.refuse_copy();
    }
    user::require_for_refresh(facts);
}

fn warn_of_change(found: Emptied) {
    let name = catalog::relation_name(found.table).name;
    let warning = Error::new(code::WARNING, format!("this statement sees no row of protected table \"{name}\""))
        .detail(format!("{}, and no user is named.", found.cause()))
        .hint(found.remedy());
    report(LogLevel::Warning, warning);
}
