//! Takes exclusive locks on several tables, which users' transactions lock in any order.
//!
//! To wait for one table while holding another can deadlock with a transaction that has the one and wants the other.
//! PostgreSQL ends a deadlock by failing whichever process looks for it first, and each looks once, after waiting for
//! `deadlock_timeout`. So this process looks every few milliseconds. When it finds one, it gives up the locks that are in
//! the way and takes them again later. It keeps all others, so that new transactions wait and the tables drain.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::ffi::c_int;

use scopeguard::guard;

use super::boundary::{attempt_and_keep, check_for_interrupts, protect};
use super::catalog;
use super::error::{Error, code};
use super::global::Global;
use super::sys::{self, LOCKMODE, Oid, raw};

const EXCLUSIVE: LOCKMODE = sys::AccessExclusiveLock as _;
const MILLISECONDS_BETWEEN_CHECKS: c_int = 3;
/// How long the first wait may keep other tables locked, in milliseconds. It doubles whenever that was not enough.
const FIRST_PATIENCE: c_int = 100;
/// How often it may wait, beyond once for each table.
const SPARE_WAITS: usize = 2000;

/// Locks the tables until the transaction ends. Parents should come before their children.
pub fn take_all(tables: Vec<Oid>) {
    // Only its owner can release a lock, and one that a subtransaction has waited for passes to the transaction.
    // SAFETY: both owners outlive this call, and the current one is put back.
    let _restore = unsafe {
        let outer = (&raw mut sys::CurrentResourceOwner).replace(sys::CurTransactionResourceOwner);
        guard(outer, |outer| sys::CurrentResourceOwner = outer)
    };
    let mut locks = Locks { held: HashSet::new(), patience: FIRST_PATIENCE, waits_left: tables.len() + SPARE_WAITS };
    while let Some(busy) = locks.take_free(&tables) {
        while !locks.wait_for(busy) {}
    }
}

struct Locks {
    held: HashSet<Oid>,
    patience: c_int,
    waits_left: usize,
}

impl Locks {
    /// Takes the tables that nobody uses, and returns the first of the others.
    fn take_free(&mut self, tables: &[Oid]) -> Option<Oid> {
        for table in tables {
            // SAFETY: any OID may be locked.
            if !self.held.contains(table) && unsafe { sys::ConditionalLockRelationOid(*table, EXCLUSIVE) } {
                self.held.insert(*table);
            }
        }
        tables.iter().copied().find(|table| !self.held.contains(table))
    }

    /// Returns whether it got the table. If not, it has made way for those who have it.
    fn wait_for(&mut self, busy: Oid) -> bool {
        self.waits_left = self.waits_left.checked_sub(1).unwrap_or_else(|| never_free(busy));
        self.give_way(busy);
        // SAFETY: this reads a setting.
        let lock_timeout = unsafe { sys::LockTimeout };
        let is_impatient = !self.held.is_empty() && (lock_timeout == 0 || self.patience < lock_timeout);
        match queue_for(busy, if is_impatient { self.patience } else { lock_timeout }) {
            Ok(()) => return self.held.insert(busy),
            Err(error) if error.sqlstate == code::DEADLOCK && !self.held.is_empty() => {
                // A deadlock may also lead through a row's lock.
                if !self.give_way(busy) {
                    self.release_all();
                }
            }
            Err(error) if error.sqlstate == code::LOCK_NOT_AVAILABLE && is_impatient => {
                self.patience = self.patience.saturating_mul(2);
                self.release_all();
            }
            Err(error) => error.raise(),
        }
        false
    }

    /// Releases the tables that the users of `busy` are waiting for, and the partitions that they will want next. It
    /// returns whether there were any.
    fn give_way(&mut self, busy: Oid) -> bool {
        let awaited = awaited_by_users_of(busy).into_iter().filter(|table| self.held.contains(table));
        let in_the_way: Vec<Oid> = awaited.chain([busy]).flat_map(catalog::family).collect();
        let before = self.held.len();
        in_the_way.into_iter().filter(|table| self.held.remove(table)).for_each(release);
        self.held.len() < before
    }

    fn release_all(&mut self) {
        self.held.drain().for_each(release);
    }
}

fn release(table: Oid) {
    // SAFETY: only locks that were taken here are released, before anything has been done under them.
    unsafe { sys::UnlockRelationOid(table, EXCLUSIVE) }
}

fn never_free(table: Oid) -> ! {
    let name = catalog::relation_name(table).name;
    Error::new(
        code::LOCK_NOT_AVAILABLE,
        format!("could not lock table \"{name}\" together with the others that change"),
    )
    .detail("Other transactions kept using them, in different orders.")
    .hint("Change fewer tables at a time, or try again when the database is less busy.")
    .raise()
}

/// Waits for the lock, for at most `milliseconds` unless that is 0, and looks for a deadlock all the while.
fn queue_for(table: Oid, milliseconds: c_int) -> Result<(), Box<Error>> {
    static TIMER: Global<OnceCell<c_int>> = Global::new(OnceCell::new());
    // SAFETY: the timer's handler is PostgreSQL's own for `deadlock_timeout`. It sets a flag that only a wait for a lock
    // reads, and that each wait clears first. The settings are plain variables, and are put back.
    unsafe {
        // Any number beyond PostgreSQL's own timers asks for a free one.
        let timer = *TIMER.get_or_init(|| raw::RegisterTimeout(c_int::MAX, raw::CheckDeadLockAlert));
        let _restore = guard((sys::LockTimeout, sys::log_lock_waits), |(lock_timeout, logs_waits)| {
            raw::disable_timeout(timer, false);
            sys::LockTimeout = lock_timeout;
            sys::log_lock_waits = logs_waits;
        });
        sys::LockTimeout = milliseconds;
        // Each check would be logged.
        sys::log_lock_waits = false;
        attempt_and_keep(|| {
            protect(|| raw::enable_timeout_every(timer, sys::GetCurrentTimestamp(), MILLISECONDS_BETWEEN_CHECKS));
            sys::LockRelationOid(table, EXCLUSIVE);
            // The timeout may have struck just as the lock was granted.
            check_for_interrupts();
        })
    }
}

/// The tables that those who hold a lock on this one are waiting for.
fn awaited_by_users_of(table: Oid) -> Vec<Oid> {
    // SAFETY: the result is a copy with `nelements` entries, which is freed after its last use.
    unsafe {
        let status = sys::GetLockStatusData();
        let all = std::slice::from_raw_parts((*status).locks, (*status).nelements as usize);
        let on_tables = || {
            all.iter().filter(|lock| {
                lock.locktag.locktag_type == sys::LockTagType::LOCKTAG_RELATION as u8
                    && lock.locktag.locktag_field1 == sys::MyDatabaseId.to_u32()
            })
        };
        let users = on_tables().filter(|lock| lock.holdMask != 0 && lock.locktag.locktag_field2 == table.to_u32());
        let users: HashSet<c_int> = users.map(|lock| lock.leaderPid).collect();
        let waits = on_tables().filter(|lock| lock.waitLockMode != 0 && users.contains(&lock.leaderPid));
        let awaited = waits.map(|lock| Oid::from(lock.locktag.locktag_field2)).collect();
        sys::pfree((*status).locks.cast());
        sys::pfree(status.cast());
        awaited
    }
}
