//! Which roles are trusted with all rows, and whether permission checks are off.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::lang::stored::names;
use crate::pg::ffi::catalog;
use crate::pg::ffi::global::{Latest, Scoped};
use crate::pg::ffi::role::{bypasses_rules, current, has_privileges_of};
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::extension::Extension;
use crate::pg::installed::token::Constant;

type Roles = Rc<[Oid]>;

/// The rules are lifted while this role is the current one. A definer function of another role is thus bound again.
pub static UNCHECKED_FOR: Scoped<Oid> = Scoped::new(Oid::INVALID);
static TABLE_OWNERS: Latest<Watch, Roles> = Latest::new();

pub fn checks_are_off() -> bool {
    let role = UNCHECKED_FOR.get();
    role != Oid::INVALID && role == current()
}

pub fn is_trusted(role: Oid) -> bool {
    bypasses_rules(role) || owns_protected_table(role)
}

/// An owner can take protection apart, and so is trusted with real values.
pub fn owns_protected_table(role: Oid) -> bool {
    table_owners().iter().any(|owner| has_privileges_of(role, *owner))
}

pub fn is_any_table_protected() -> bool {
    !table_owners().is_empty()
}

/// Tells every backend that the set of protected tables has changed, and so perhaps that of their owners.
pub fn forget_table_owners() {
    // SAFETY: this only queues a message.
    unsafe { sys::CacheInvalidateRelcacheByRelid(catalog::PG_POLICY.into()) }
}

pub fn table_owners() -> Roles {
    TABLE_OWNERS.get_or_make(Watch::is_current, || {
        let mut watch = Watch::start([catalog::PG_POLICY.into()]);
        let tables = Extension::find().map_or(Vec::new(), |extension| {
            // SAFETY: the node is a policy's expression.
            catalog::tables_with_policy(names::GATE, |gate| unsafe { Constant::occurs_in(gate, &extension) })
        });
        watch.extend(tables.iter().copied());
        let owners: BTreeSet<u32> =
            tables.iter().filter_map(|table| catalog::class(*table)).map(|class| class.owner.to_u32()).collect();
        (watch, owners.into_iter().map(Oid::from).collect())
    })
}
