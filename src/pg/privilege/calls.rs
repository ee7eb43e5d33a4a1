//! Decides, as each function starts, whose privileges it runs with, on which side of the boundary, and what it may say.

use super::censor::{self, NoticeFilter, Speaker};
use super::plpgsql::TypeCheck;
use super::side::Crossing;
use super::trust::{self, Sight, UNCHECKED_FOR};
use super::{compilation, deferred, environment, function_state};
use crate::pg::ffi::boundary::replace_pending_error;
use crate::pg::ffi::catalog::{self, Procedure, Traits};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed::{self, Chosen, Extent, SettingLevel};
use crate::pg::ffi::global::Restore;
use crate::pg::ffi::role::{self, Purpose};
use crate::pg::ffi::sys::{self, FmgrInfo, Oid};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::protection;

/// Whether an AFTER trigger runs as the role that queued it, also when that role's action or cascade is over.
pub const TRIGGERS_KEEP_ROLE: bool = cfg!(feature = "pg18");

/// Whether the calls of a function have to go through [`WatchedCall`]. Those of a definer function, and of one with a SET
/// clause, always do.
pub fn must_be_watched(oid: Oid) -> bool {
    let is_ours = |own: Extension| {
        [own.holds, own.value, own.member, own.keys, own.lookup, own.require, own.guard].contains(&oid)
    };
    let Some(function) = Extension::find().filter(|own| !is_ours(*own)).and_then(|_| Traits::of(oid)) else {
        return false;
    };
    prepare_environment(oid);
    demoted_owner(&function).is_some()
        // SAFETY: the current context is live.
        || unsafe { function_state::outlives_statement(sys::CurrentMemoryContext) }
            && (!sys::is_compiled_language(function.language) || !role::is_superuser(function.owner))
        || compilation::is_wanted(&function)
        || is_untrusted_guest(&function)
        || function.is_trigger
            && (TRIGGERS_KEEP_ROLE && is_untrusted_trigger(&function)
                || trust::sight_of_trigger(oid).is_some()
                || deferred::environment_of(oid).is_some())
}

fn prepare_environment(function: Oid) {
    fixed::include_library_of(function);
    function_state::discard_callers_analysis(function);
}

/// With permission checks off, a function of another role runs as that role. So a trigger or an index expression that an
/// attacker made gains neither the policy owner's privileges nor, unless its owner is trusted, a view of all rows.
fn demoted_owner(function: &Traits) -> Option<Oid> {
    let current = role::current();
    let is_queued_by_another = || {
        TRIGGERS_KEEP_ROLE
            && current != role::of_session()
            && is_untrusted_trigger(function)
            && trust::is_trusted(current)
    };
    let is_foreign = || !function.is_definer && function.owner != current && !role::is_superuser(function.owner);
    ((trust::checks_are_off() || is_queued_by_another()) && is_foreign()).then_some(function.owner)
}

/// Whether privileged code is reaching an untrusted role's function. Under a trigger, the current role does not show that.
fn is_untrusted_guest(function: &Traits) -> bool {
    censor::is_privileged() && function.owner != UNCHECKED_FOR.get() && !trust::is_trusted(function.owner)
}

fn is_untrusted_trigger(function: &Traits) -> bool {
    function.is_trigger && !trust::is_trusted(function.owner) && trust::is_any_table_protected()
}

/// Whether the function that starts is a definer trigger function whose own `SET row_security = off` asks for all rows,
/// and whose owner could take the protection of every table apart.
fn is_trigger_for_all_rows(function: &Traits) -> bool {
    // SAFETY: this reads a setting.
    (function.is_trigger && function.is_definer && !unsafe { sys::row_security })
        && Procedure::with_oid(function.oid).is_some_and(|function| function.sets("row_security"))
        && trust::owns_all_protected_tables(function.owner)
}

/// What becomes of the settings when a call ends.
enum Settings {
    AsTheyAre,
    /// What was fixed for the call is put back, and what the function set itself is kept.
    Unfixed(SettingLevel),
    Undone(SettingLevel),
    /// PostgreSQL keeps what a function with a SET clause changes, before the hook hears of its end.
    Compared(Chosen),
}

/// A call that is under way. Dropping it restores the extension's own state; after an error PostgreSQL restores the rest.
pub struct WatchedCall {
    /// The role and the security context to return to.
    role: Option<(Oid, i32)>,
    settings: Settings,
    /// Set for a trigger that sees more than the caller may.
    censorship: Option<(NoticeFilter, TypeCheck)>,
    crossing: Crossing,
    _listener: Restore<bool>,
}

impl WatchedCall {
    /// `None` in a database without the extension.
    ///
    /// # Safety
    /// `call` must be what PostgreSQL passes to its hook as a function starts.
    pub unsafe fn start(call: &mut FmgrInfo) -> Option<Self> {
        let function = Extension::find().and_then(|_| Traits::of(call.fn_oid))?;
        let is_overheard = function.is_trigger && !trust::caller_sees_all();
        let (outer, demoted) = (UNCHECKED_FOR.get(), demoted_owner(&function));
        let is_guest = is_untrusted_guest(&function);
        let role = demoted.map(|owner| role::switch(owner, Purpose::Reading));
        let current = role::current();
        // An untrusted definer function must not get back to the unchecked side by calling one of the policy owner's.
        let is_intruder = is_guest || outer != Oid::INVALID && current != outer && !trust::is_trusted(current);
        let is_for_all_rows = is_trigger_for_all_rows(&function);
        let unchecked_for = if is_for_all_rows && !role::bypasses_rules(current) {
            fixed::set_for_level(c"row_security", c"on");
            current
        } else if demoted.is_some() && trust::owns_protected_table(current) {
            current
        } else if demoted.is_some() {
            Oid::INVALID
        } else {
            outer
        };
        let is_censored = is_overheard && (is_for_all_rows || sees_hidden_values(function.oid));
        let crossing = if is_intruder { Crossing::to_intruder() } else { Crossing::begin(unchecked_for, is_censored) };
        let _listener = trust::add_listener();
        let settings = if is_intruder { contain_settings(&function) } else { fix_settings(&function, is_censored) };
        prepare_environment(function.oid);
        // SAFETY: the call is live, and so is its memory.
        if function.language == sys::SQL_LANGUAGE && unsafe { function_state::outlives_statement(call.fn_mcxt) } {
            // SAFETY: as above.
            unsafe { function_state::take_own_plans(call) };
        }
        // SAFETY: the call is this function's.
        unsafe { compilation::choose(call, &function) };
        let censorship = is_censored.then(|| (NoticeFilter::begin(Speaker::Trigger), TypeCheck::install()));
        Some(Self { role, settings, crossing, censorship, _listener })
    }

    pub fn end(self) {
        self.crossing.end();
        match self.settings {
            Settings::Unfixed(level) => level.leave(),
            Settings::Undone(level) => level.undo(),
            Settings::Compared(expected) if let Some(name) = expected.changed() => {
                Error::new(code::PRIVILEGE, format!("permission denied to change {name} with permission checks off"))
                    .hint("A function whose owner is not trusted may set it only in its own SET clause.")
                    .raise()
            }
            _ => {}
        }
        self.role.into_iter().for_each(role::switch_back);
    }

    /// # Safety
    /// The function's error must be pending.
    pub unsafe fn fail(self) {
        if self.censorship.is_some() {
            // SAFETY: the error is pending.
            unsafe { replace_pending_error(|error| Speaker::Trigger.permitted(error)) };
        }
    }
}

/// Whether a trigger with this function may be given a row or a value that the caller cannot read.
fn sees_hidden_values(function: Oid) -> bool {
    deferred::environment_of(function).is_some()
        || match trust::sight_of_trigger(function) {
            Some(Sight::MaskedValues) => true,
            Some(Sight::Rows) => deferred::cascades() > 0,
            None => false,
        }
}

/// For an untrusted role's function within privileged code.
fn contain_settings(function: &Traits) -> Settings {
    match function.has_settings {
        true => Settings::Compared(Chosen::before_clause()),
        false => Settings::Undone(SettingLevel::enter()),
    }
}

fn fix_settings(function: &Traits, is_censored: bool) -> Settings {
    let has_own_path = || Procedure::with_oid(function.oid).is_some_and(|function| function.sets("search_path"));
    // A deferred trigger that keeps an action's role needs the action's environment as well.
    let is_queued_by_action =
        TRIGGERS_KEEP_ROLE && is_censored && !function.is_definer && role::current() != role::of_session();
    let level = match is_queued_by_action.then(|| deferred::environment_of(function.oid)).flatten().flatten() {
        _ if fixed::is_in_force() => None,
        Some(environment) => Some(environment.enter(has_own_path())),
        None => (is_censored && fixed::differs(Extent::Language)).then(|| SettingLevel::fixing(Extent::Language, &[])),
    };
    if function.has_settings && !fixed::is_in_force() && (is_censored || trust::checks_are_off()) && has_own_path() {
        environment::search_temporary_schema_last();
    }
    // PostgreSQL itself leaves the level of a SET clause, and with it those inside.
    level.filter(|_| !function.has_settings).map_or(Settings::AsTheyAre, Settings::Unfixed)
}

/// For a foreign key's action on `table`, whose AFTER triggers will fire in the unchecked code that caused it. A trusted
/// role's function would stay unchecked there, and run the checks of whatever types the table's owner gave the columns.
pub fn check_later_triggers(table: Oid) {
    let (outer, owner) = (UNCHECKED_FOR.get(), role::current());
    if TRIGGERS_KEEP_ROLE || outer == Oid::INVALID || outer == owner || trust::is_trusted(owner) {
        return;
    }
    let is_later =
        |trigger: &sys::Trigger| trigger.tgtype as u32 & sys::TRIGGER_TYPE_BEFORE == 0 && is_borrowed(trigger, owner);
    catalog::family(table).into_iter().for_each(|member| refuse_triggers(member, is_later));
}

/// For a table that is truncated with permission checks off, perhaps by CASCADE. Unlike a foreign key's action, that does
/// not run as the table's owner.
pub fn check_truncate_triggers(table: Oid) {
    let owner = catalog::class(table).filter(|_| trust::checks_are_off()).map(|class| class.owner);
    if let Some(owner) = owner.filter(|owner| *owner != role::current() && !trust::is_trusted(*owner)) {
        refuse_triggers(table, |trigger| {
            trigger.tgtype as u32 & sys::TRIGGER_TYPE_TRUNCATE != 0
                && (!trigger.tgqual.is_null() || is_borrowed(trigger, owner))
        });
    }
}

fn is_borrowed(trigger: &sys::Trigger, owner: Oid) -> bool {
    !trigger.tgisinternal && Traits::of(trigger.tgfoid).is_some_and(|function| function.is_borrowed_by(owner))
}

fn refuse_triggers(table: Oid, is_unsafe: impl Fn(&sys::Trigger) -> bool) {
    // SAFETY: the table is open while its triggers are copied, and the test reads nothing that they point to.
    let triggers = unsafe {
        let open = sys::relation_open(table, sys::AccessShareLock as _);
        let triggers = protection::triggers(open).to_vec();
        sys::relation_close(open, sys::NoLock as _);
        triggers
    };
    if triggers.iter().any(is_unsafe) {
        let name = catalog::relation_name(table).name;
        Error::new(
            code::PRIVILEGE,
            format!("permission denied to cascade to table \"{name}\" with permission checks off"),
        )
        .detail("Its owner is not trusted, and it has a trigger with a WHEN clause or with another role's function.")
        .hint("Give the table to the owner of the protected tables, or the function to the table's owner.")
        .raise();
    }
}
