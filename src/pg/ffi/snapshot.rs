//! Describes what a snapshot sees, in a form that can be stored and compared.

use super::error::{Error, code};
use super::sys;
use super::writers::rollbacks;

/// One of PostgreSQL's snapshots, or none. Whoever makes it vouches that it outlives its use.
#[derive(Clone, Copy)]
pub struct Snapshot(sys::Snapshot);

/// Snapshots with equal stamps see the same of other transactions' rows in the tables that the stamps were made for.
#[derive(Debug, PartialEq, Eq)]
pub struct Stamp {
    /// No transaction from this one on is both visible and of interest.
    limit: u64,
    /// The invisible ones before it.
    running: Vec<u32>,
}

/// What a snapshot sees of all tables, including the changes of its own transaction.
#[derive(PartialEq)]
pub struct Moment {
    others: Stamp,
    /// If this transaction has written: its id, its command, and the count of rolled-back subtransactions.
    own: Option<(u64, u32, u64)>,
}

impl Snapshot {
    /// # Safety
    /// `snapshot` must be null, or stay registered for as long as the result or a copy of it is used.
    pub unsafe fn new(snapshot: sys::Snapshot) -> Self {
        Self(snapshot)
    }

    /// Returns the active snapshot, if there is one.
    ///
    /// # Safety
    /// Neither the result nor a copy of it may be used after that snapshot is popped, which may happen as soon as the
    /// current call from PostgreSQL returns.
    pub unsafe fn active() -> Self {
        // SAFETY: the snapshot is asked for only if there is one.
        Self(unsafe { if sys::ActiveSnapshotSet() { sys::GetActiveSnapshot() } else { std::ptr::null_mut() } })
    }

    pub fn exists(self) -> bool {
        !self.0.is_null()
    }

    /// Whether it sees the changes of a transaction that has committed, or is this one.
    pub(super) fn sees(self, transaction: sys::TransactionId) -> bool {
        // SAFETY: the snapshot is live.
        unsafe {
            !sys::XidInMVCCSnapshot(transaction, self.pointer())
                || sys::TransactionIdIsCurrentTransactionId(transaction)
        }
    }

    /// Runs `work` with a snapshot that sees all that has been committed, and the same of this transaction's own changes.
    /// `None` where the transaction must keep to one snapshot.
    pub fn renewed<T>(self, work: impl FnOnce(Self) -> T) -> Option<T> {
        // SAFETY: this reads a setting.
        if unsafe { sys::XactIsoLevel } >= sys::XACT_REPEATABLE_READ as i32 { None } else { self.latest(work) }
    }

    /// Does the same whatever the isolation level, for data that goes with the catalog. `None` in a parallel query.
    pub fn latest<T>(self, work: impl FnOnce(Self) -> T) -> Option<T> {
        // SAFETY: the copy is registered until `work` is done, or the (sub)transaction ends.
        unsafe {
            if sys::IsInParallelMode() {
                return None;
            }
            let latest = sys::RegisterSnapshot(sys::GetLatestSnapshot());
            (*latest).curcid = (*self.pointer()).curcid;
            let result = work(Self(latest));
            sys::UnregisterSnapshot(latest);
            Some(result)
        }
    }

    pub(super) fn pointer(self) -> sys::Snapshot {
        if self.0.is_null() {
            Error::new(code::WRONG_STATE, "permissions cannot be checked without a snapshot").raise();
        }
        self.0
    }

    /// `horizon` is the newest transaction that may have changed the tables. There is no stamp if this transaction may
    /// have changed them: a write that is under way goes on changing what the snapshots of its triggers and functions
    /// see, and so what a later snapshot with the same command number sees.
    pub fn stamp(self, horizon: u64, may_have_written: impl FnOnce() -> bool) -> Option<Stamp> {
        // SAFETY: the snapshot is live, and its arrays have the lengths that it gives.
        let (snapshot, running, next, me) = unsafe {
            let snapshot = &*self.pointer();
            let (ids, count) = match snapshot.takenDuringRecovery {
                true => (snapshot.subxip, snapshot.subxcnt as usize),
                false => (snapshot.xip, snapshot.xcnt as usize),
            };
            let running = if count == 0 { &[] } else { std::slice::from_raw_parts(ids, count) };
            (snapshot, running, sys::ReadNextFullTransactionId().value, sys::raw::GetTopFullTransactionIdIfAny().value)
        };
        if snapshot.snapshot_type != sys::SnapshotType::SNAPSHOT_MVCC || me != 0 && may_have_written() {
            return None;
        }
        let widen = |id: u32| next.wrapping_sub((next as u32).wrapping_sub(id).into());
        let limit = widen(snapshot.xmax.into_inner()).min(horizon.saturating_add(1));
        // A snapshot does not list its own transaction, whose changes are invisible to others all the same.
        let ids = running.iter().map(|id| id.into_inner()).chain((me != 0).then_some(me as u32));
        let mut running: Vec<u32> = ids.filter(|id| widen(*id) < limit).collect();
        running.sort_unstable();
        Some(Stamp { limit, running })
    }

    /// The result is equal for the planning of a statement and its start, if both see the same rows in every table.
    pub fn moment(self) -> Option<Moment> {
        // SAFETY: the snapshot is live.
        let (me, command) = unsafe { (sys::raw::GetTopFullTransactionIdIfAny().value, (*self.pointer()).curcid) };
        Some(Moment { others: self.stamp(u64::MAX, || false)?, own: (me != 0).then(|| (me, command, rollbacks())) })
    }
}

/// Every snapshot on this server sees what the transactions before this one have committed.
pub fn oldest_unseen_transaction() -> u32 {
    // SAFETY: without a table, this gives the horizon of all databases.
    unsafe { sys::GetOldestNonRemovableTransactionId(std::ptr::null_mut()) }.into_inner()
}

/// A serializable transaction has to read for itself, so that its conflicts are found.
pub fn is_serializable() -> bool {
    // SAFETY: this reads a setting.
    unsafe { sys::XactIsoLevel == sys::XACT_SERIALIZABLE as i32 }
}

pub fn is_read_only() -> bool {
    // SAFETY: this reads a setting.
    unsafe { sys::XactReadOnly }
}
