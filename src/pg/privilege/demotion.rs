//! Decides, as each function starts, whose privileges it runs with and whether the rules stay lifted for it.

use std::cell::RefCell;
use std::rc::Rc;

use super::plpgsql;
use super::trust::{UNCHECKED_FOR, checks_are_off, is_trusted, owns_protected_table, table_owners};
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::{Global, Scoped};
use crate::pg::ffi::pins::{self, Pins};
use crate::pg::ffi::role::{
    Purpose, bypasses_rules, current, has_privileges_of, is_superuser, of_session, switch, switch_back,
};
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::installed::protection;

/// Whether an AFTER trigger runs as the role that queued it, also when that role's action or cascade is over.
pub const TRIGGERS_KEEP_ROLE: bool = cfg!(feature = "pg18");

/// Those of the innermost call, within a look-up or an action.
static PINS: Scoped<Option<Rc<Pins>>> = Scoped::new(None);
pub static DEMOTIONS: Global<RefCell<Vec<Demotion>>> = Global::new(RefCell::new(Vec::new()));

/// For a look-up or an action.
pub fn confining<T>(work: impl FnOnce() -> T) -> T {
    PINS.with(Some(Pins::now().into()), || plpgsql::checking_types(work))
}

/// For the query of a foreign key on an untrusted role's table, whose constraints and rules are that role's code.
pub fn with_checks_on<T>(work: impl FnOnce() -> T) -> T {
    if UNCHECKED_FOR.get() == Oid::INVALID {
        return work();
    }
    // SAFETY: the level ends here, or with the (sub)transaction.
    let level = unsafe { sys::NewGUCNestLevel() };
    let result = UNCHECKED_FOR.with(Oid::INVALID, work);
    // SAFETY: as above.
    unsafe { sys::AtEOXact_GUC(false, level) };
    result
}

/// For a foreign key's action on `table`, whose AFTER triggers will fire in the lifted code that caused it. A trusted
/// role's function would stay lifted there, and run the checks of whatever types the table's owner gave the columns.
pub fn check_later_triggers(table: Oid) {
    if TRIGGERS_KEEP_ROLE
        || UNCHECKED_FOR.get() == Oid::INVALID
        || is_trusted(current())
        || current() == UNCHECKED_FOR.get()
    {
        return;
    }
    let is_borrowed = |function: Procedure| !function.definer && !has_privileges_of(current(), function.owner);
    for member in catalog::family(table) {
        // SAFETY: the table is open while its triggers are read.
        let functions: Vec<Oid> = unsafe {
            let open = sys::relation_open(member, sys::AccessShareLock as _);
            let later = protection::triggers(open)
                .iter()
                .filter(|trigger| !trigger.tgisinternal && trigger.tgtype as u32 & sys::TRIGGER_TYPE_BEFORE == 0);
            let functions = later.map(|trigger| trigger.tgfoid).collect();
            sys::relation_close(open, sys::NoLock as _);
            functions
        };
        if functions.into_iter().filter_map(Procedure::with_oid).any(is_borrowed) {
            let name = catalog::relation_name(member).name;
            Error::new(
                code::PRIVILEGE,
                format!("permission denied to cascade to table \"{name}\" with the rules lifted"),
            )
            .detail("Its owner is not trusted, and it has an AFTER trigger with another role's function.")
            .hint("Give the table to the owner of the protected tables, or the function to the table's owner.")
            .raise();
        }
    }
}

/// While the rules are lifted, a function of another role runs as that role: a trigger or an index expression that
/// someone planted gains neither the author's privileges nor, unless its owner is trusted, a view of all rows.
pub fn demoted_owner(function: Oid) -> Option<Oid> {
    let is_borrowed = || TRIGGERS_KEEP_ROLE && current() != of_session();
    let function = (checks_are_off() || is_borrowed()).then(|| Procedure::with_oid(function))??;
    let is_confined = checks_are_off() || is_untrusted_trigger(&function) && is_trusted(current());
    (is_confined && !function.definer && function.owner != current() && !is_superuser(function.owner))
        .then_some(function.owner)
}

pub fn is_untrusted_trigger(function: &Procedure) -> bool {
    function.result == sys::TRIGGEROID && !is_trusted(function.owner) && !table_owners().is_empty()
}

/// Whether the function that starts is a definer trigger function whose own `SET row_security = off` asks for all rows,
/// and whose owner, though bound, could take the protection of every table apart.
fn is_trigger_for_all_rows(function: Oid) -> bool {
    // SAFETY: this reads a setting.
    if unsafe { sys::row_security } || bypasses_rules(current()) {
        return false;
    }
    Procedure::with_oid(function).is_some_and(|function| {
        function.definer && function.result == sys::TRIGGEROID && function.sets("row_security") && {
            let owners = table_owners();
            !owners.is_empty() && owners.iter().all(|owner| has_privileges_of(function.owner, *owner))
        }
    })
}

/// What to restore when a call ends.
pub struct Demotion {
    unchecked: Oid,
    pins: Option<Rc<Pins>>,
    /// The role and security context.
    role: Option<(Oid, i32)>,
    settings: Settings,
}

/// What becomes of the settings that a function changes.
enum Settings {
    Kept,
    UndoneFrom(i32),
    /// PostgreSQL keeps what a function with a SET clause changes, before the hook hears of its end.
    Checked(Box<Pins>),
}

impl Demotion {
    pub fn start(function: Oid) -> Self {
        let (unchecked, pins) = (UNCHECKED_FOR.get(), PINS.get());
        let role = demoted_owner(function).map(|owner| {
            UNCHECKED_FOR.replace(if owns_protected_table(owner) { owner } else { Oid::INVALID });
            switch(owner, Purpose::Reading)
        });
        // An untrusted definer function must not get back to the lifted state by calling one of the author's.
        let is_untrusted = unchecked != Oid::INVALID && !checks_are_off() && !is_trusted(current());
        if is_untrusted {
            UNCHECKED_FOR.replace(Oid::INVALID);
        }
        if is_trigger_for_all_rows(function) {
            pins::set_for_call(c"row_security", "on");
            UNCHECKED_FOR.replace(current());
        }
        if pins.is_some() {
            PINS.replace(Some(Pins::now().into()));
        }
        let settings = match is_untrusted.then(|| Procedure::with_oid(function)).flatten() {
            None => Settings::Kept,
            Some(function) if function.has_settings() => pins.as_ref().map_or(Settings::Kept, |outer| {
                // Its SET clause is in force by now.
                Settings::Checked(Pins::now().taking(outer, |name| function.sets(name)).into())
            }),
            // SAFETY: the level ends with the call, or with the (sub)transaction.
            Some(_) => Settings::UndoneFrom(unsafe { sys::NewGUCNestLevel() }),
        };
        Self { unchecked, pins, role, settings }
    }

    pub fn end(self, succeeded: bool) {
        UNCHECKED_FOR.replace(self.unchecked);
        PINS.replace(self.pins);
        if !succeeded {
            return;
        }
        match self.settings {
            // SAFETY: `start` opened this level.
            Settings::UndoneFrom(level) => unsafe { sys::AtEOXact_GUC(false, level) },
            Settings::Checked(expected) if let Some(name) = expected.changed() => {
                Error::new(code::PRIVILEGE, format!("permission denied to change {name} while the rules are lifted"))
                    .hint("A function whose owner is not trusted may set it only in its own SET clause.")
                    .raise()
            }
            _ => {}
        }
        self.role.into_iter().for_each(switch_back);
    }
}
