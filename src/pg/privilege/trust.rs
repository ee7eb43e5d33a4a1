//! Which roles are trusted with all rows, and whether permission checks are off.

use std::cell::OnceCell;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::lang::stored::names;
use crate::pg::ffi::catalog;
use crate::pg::ffi::global::{Latest, Restore, Scoped};
use crate::pg::ffi::nodes::{cast, item};
use crate::pg::ffi::role::{self, bypasses_rules, current, has_privileges_of};
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::extension::Extension;
use crate::pg::installed::token::{Constant, Meaning};

/// Permission checks are off while this role is the current one. So another role's definer function has them on again.
pub(super) static UNCHECKED_FOR: Scoped<Oid> = Scoped::new(Oid::INVALID);
/// Whether a function is running whose role is subject to the rules, and which could catch an error.
static IS_OVERHEARD: Scoped<bool> = Scoped::new(false);

/// What a trigger on a protected table is given that its caller may not see.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Sight {
    /// Hidden rows, if a foreign key's action reaches them.
    Rows,
    MaskedValues,
}

struct ProtectedTables {
    tables: FxHashSet<Oid>,
    owners: FxHashSet<Oid>,
    /// By function.
    triggers: OnceCell<FxHashMap<Oid, Sight>>,
}

#[inline]
pub fn checks_are_off() -> bool {
    let role = UNCHECKED_FOR.get();
    role != Oid::INVALID && role == current()
}

pub fn is_trusted(role: Oid) -> bool {
    bypasses_rules(role) || owns_protected_table(role)
}

/// Whether all who could hear an error bypass the rules. Maintenance runs a table owner's functions in a restricted
/// operation, whoever started it.
pub(super) fn caller_sees_all() -> bool {
    // SAFETY: this reads a variable.
    !IS_OVERHEARD.get() && !unsafe { sys::raw::InSecurityRestrictedOperation() } && role::session_bypasses_rules()
}

/// Until the result is dropped, the current role counts among those who could hear an error.
pub(super) fn add_listener() -> Restore<bool> {
    IS_OVERHEARD.enter(IS_OVERHEARD.get() || !bypasses_rules(current()))
}

/// An owner can take protection apart, and so is trusted with real values.
pub(super) fn owns_protected_table(role: Oid) -> bool {
    protected_tables().owners.iter().any(|owner| has_privileges_of(role, *owner))
}

pub(super) fn owns_all_protected_tables(role: Oid) -> bool {
    !protected_tables().owners.is_empty()
        && protected_tables().owners.iter().all(|owner| has_privileges_of(role, *owner))
}

pub fn is_any_table_protected() -> bool {
    !protected_tables().tables.is_empty()
}

/// `None` if no protected table has a trigger with this function.
pub(super) fn sight_of_trigger(function: Oid) -> Option<Sight> {
    let known = protected_tables();
    if known.triggers.get().is_none() {
        let masked: FxHashSet<Oid> = catalog::tables_with_policy(names::MASKS, |_| true).into_iter().collect();
        let mut sights = FxHashMap::default();
        for trigger in catalog::triggers().into_iter().filter(|trigger| known.tables.contains(&trigger.table)) {
            let sight = sights.entry(trigger.function).or_insert(Sight::Rows);
            if masked.contains(&trigger.table) {
                *sight = Sight::MaskedValues;
            }
        }
        known.triggers.get_or_init(|| sights);
    }
    known.triggers.get()?.get(&function).copied()
}

/// Tells every backend that the set of protected tables has changed, and so perhaps that of their owners.
pub fn forget_table_owners() {
    // SAFETY: this only queues a message.
    unsafe { sys::CacheInvalidateRelcacheByRelid(catalog::PG_POLICY.into()) }
}

fn protected_tables() -> Rc<ProtectedTables> {
    static KNOWN: Latest<Watch, Rc<ProtectedTables>> = Latest::new();
    KNOWN.get_or_make(Watch::is_current, || {
        let mut watch = Watch::start([catalog::PG_POLICY.into()]);
        let tables = Extension::find().map_or(Vec::new(), |extension| {
            // SAFETY: the node is a policy's expression.
            catalog::tables_with_policy(names::GATE, |gate| unsafe { Constant::occurs_in(gate, &extension) })
        });
        watch.extend(tables.iter().copied());
        let mut owners = FxHashSet::default();
        for (table, class) in tables.iter().filter_map(|table| Some((*table, catalog::class(*table)?))) {
            if !owners.contains(&class.owner) && has_rules(table) {
                owners.insert(class.owner);
            }
        }
        (watch, Rc::new(ProtectedTables { tables: tables.into_iter().collect(), owners, triggers: OnceCell::new() }))
    })
}

/// Any role that may create a table can come to own one that is closed and has no rules, which earns it no trust. The
/// table is not opened, since that would wait for whoever has it locked.
fn has_rules(table: Oid) -> bool {
    catalog::has_policy(table, names::CONDITIONS, |stored| {
        // SAFETY: the node is a policy's expression.
        let token = unsafe {
            cast::<sys::FuncExpr>(stored).and_then(|call| Constant::of(item(call.args, 0), &Extension::get()))
        };
        matches!(token.map(Constant::meaning), Some(Meaning::Rules(rules)) if ![names::CLOSED, names::UNLISTED].contains(&rules.entity.as_str()))
    })
}
