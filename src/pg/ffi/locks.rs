//! Takes exclusive locks on several tables, which users' queries lock in any order.

use std::time::Duration;

use super::boundary::check_for_interrupts;
use super::sys::{self, LOCKMODE, Oid};

const EXCLUSIVE: LOCKMODE = sys::AccessExclusiveLock as _;
const ROUNDS: usize = 20;
const POLLS: usize = 50;

/// To queue for one table while holding another would deadlock with a query that has the one and wants the other.
/// So this queues only while it holds none, unless the tables are so busy that they are never free together.
pub fn take_all(mut tables: Vec<Oid>) {
    // SAFETY: any OID may be locked, and only locks that were taken here are released.
    unsafe {
        for _ in 0..ROUNDS {
            let Some(first) = tables.first() else { return };
            sys::LockRelationOid(*first, EXCLUSIVE);
            let Some(busy) = (1..tables.len()).find(|position| !take_soon(tables[*position])) else { return };
            tables[..busy].iter().for_each(|table| sys::UnlockRelationOid(*table, EXCLUSIVE));
            tables[..=busy].rotate_right(1);
        }
        tables.into_iter().for_each(|table| sys::LockRelationOid(table, EXCLUSIVE));
    }
}

fn take_soon(table: Oid) -> bool {
    for _ in 0..POLLS {
        // SAFETY: any OID may be locked.
        if unsafe { sys::ConditionalLockRelationOid(table, EXCLUSIVE) } {
            return true;
        }
        check_for_interrupts();
        std::thread::sleep(Duration::from_millis(1));
    }
    false
}
