//! Knows, for each table that rule queries read, the newest transaction that has written to it.
//!
//! Two snapshots that agree on all transactions up to that one see the same rows in the table. So a cached result
//! survives commits elsewhere. A writer announces itself before it commits, and thus before any snapshot can see it.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize};

use super::boundary::boundary;
use super::global::Global;
use super::hook::Hook;
use super::sys::{self, Oid};

/// Databases are spread over groups, so that a commit looks at few tables other than its own database's.
const GROUPS: usize = 32;
const TABLES_IN_GROUP: usize = 1024;
const TRUNCATION_PLACES: usize = u64::BITS as usize;

/// A table's entry in shared memory.
pub struct WatchedTable {
    /// The database and the relation.
    key: AtomicU64,
    newest_writer: AtomicU64,
    /// This covers the writers that announced themselves before the table was registered. It is 0 until it is known.
    floor: AtomicU64,
}

/// Tables are only ever added. One that finds no room is checked against the whole snapshot instead.
struct Group {
    count: AtomicUsize,
    tables: [WatchedTable; TABLES_IN_GROUP],
    /// When a TRUNCATE of a foreign table last ended. Tables share these places, which only causes a needless retry.
    remote_truncations: [AtomicI64; TRUNCATION_PLACES],
}

static SHARED: Global<Cell<Option<&'static [Group; GROUPS]>>> = Global::new(Cell::new(None));
static PRELOADED: Global<Cell<bool>> = Global::new(Cell::new(false));
static ROLLBACKS: Global<Cell<u64>> = Global::new(Cell::new(0));
/// The places of the foreign tables that this transaction has truncated, as bits.
static TRUNCATED: Global<Cell<u64>> = Global::new(Cell::new(0));
static REQUEST_HOOK: Hook<sys::shmem_request_hook_type> = Hook::new();
static STARTUP_HOOK: Hook<sys::shmem_startup_hook_type> = Hook::new();

pub fn is_preloaded() -> bool {
    PRELOADED.get()
}

/// How many subtransactions this backend has rolled back.
pub(super) fn rollbacks() -> u64 {
    ROLLBACKS.get()
}

/// Whether this transaction may have changed the table's rows.
pub fn written_by_me(relation: Oid) -> bool {
    sys::holds_lock(relation, sys::RowExclusiveLock) || sys::holds_lock(relation, sys::AccessExclusiveLock)
}

fn database() -> u64 {
    // SAFETY: it is set once, as the backend starts.
    unsafe { sys::MyDatabaseId.to_u32().into() }
}

fn group() -> Option<&'static Group> {
    SHARED.get().map(|groups| &groups[database() as usize % GROUPS])
}

impl WatchedTable {
    /// Finds or adds the table's entry. There is none without shared memory or room, or on a standby, where writers do
    /// not announce themselves.
    pub fn register(relation: Oid) -> Option<&'static Self> {
        // SAFETY: this only reads shared state.
        let group = group().filter(|_| unsafe { !sys::RecoveryInProgress() })?;
        let key = database() << 32 | u64::from(relation.to_u32());
        let claim =
            |table: &Self| table.key.compare_exchange(0, key, SeqCst, SeqCst).err().is_none_or(|found| found == key);
        let index = group.tables.iter().position(claim)?;
        group.count.fetch_max(index + 1, SeqCst);
        let table = &group.tables[index];
        if table.floor.load(SeqCst) == 0 {
            // SAFETY: this only reads shared state.
            table.floor.fetch_max(unsafe { sys::ReadNextFullTransactionId().value } - 1, SeqCst);
        }
        Some(table)
    }

    /// No later transaction has committed a change to the table.
    pub fn horizon(&self) -> u64 {
        self.newest_writer.load(SeqCst).max(self.floor.load(SeqCst))
    }
}

fn truncation_place(table: Oid) -> usize {
    table.to_u32() as usize % TRUNCATION_PLACES
}

/// Hears that this transaction truncates a foreign table, which leaves no trace in this server's catalog.
pub fn note_remote_truncation(table: Oid) {
    TRUNCATED.update(|places| places | 1 << truncation_place(table));
}

/// Whether a foreign table may have been truncated since this transaction took its snapshot on the other server.
pub fn is_truncated_remotely(table: Oid) -> bool {
    // SAFETY: this reads a variable.
    let began = unsafe { sys::raw::GetCurrentTransactionStartTimestamp() };
    group().is_some_and(|group| group.remote_truncations[truncation_place(table)].load(SeqCst) >= began)
}

/// The other server has committed by now, and this transaction still holds its locks.
fn announce_remote_truncations() {
    let places = TRUNCATED.take();
    if let Some(group) = group().filter(|_| places != 0) {
        // SAFETY: this only reads the clock.
        let now = unsafe { sys::raw::GetCurrentTimestamp() };
        let truncated = group.remote_truncations.iter().enumerate().filter(|(place, _)| places >> place & 1 != 0);
        truncated.for_each(|(_, ended)| ended.store(now, SeqCst));
    }
}

fn announce() {
    let Some(group) = group() else { return };
    let tables = &group.tables[..group.count.load(SeqCst)];
    if tables.is_empty() {
        return;
    }
    // SAFETY: this only reads the transaction's state.
    let transaction = unsafe { sys::raw::GetTopFullTransactionIdIfAny().value };
    if transaction == 0 {
        return;
    }
    for table in tables {
        let key = table.key.load(SeqCst);
        if key >> 32 == database() && written_by_me(Oid::from(key as u32)) {
            table.newest_writer.fetch_max(transaction, SeqCst);
        }
    }
}

/// # Safety
/// Only PostgreSQL may call this, as a transaction callback.
unsafe extern "C-unwind" fn on_transaction(event: sys::XactEvent::Type, _: *mut c_void) {
    if matches!(event, sys::XactEvent::XACT_EVENT_PRE_COMMIT | sys::XactEvent::XACT_EVENT_PRE_PREPARE) {
        // SAFETY: PostgreSQL is the caller, and this frame owns nothing.
        unsafe { boundary(announce) };
    } else {
        announce_remote_truncations();
    }
}

extern "C-unwind" fn on_subtransaction(event: sys::SubXactEvent::Type, _: u32, _: u32, _: *mut c_void) {
    if event == sys::SubXactEvent::SUBXACT_EVENT_ABORT_SUB {
        ROLLBACKS.set(ROLLBACKS.get() + 1);
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `shmem_request_hook`.
unsafe extern "C-unwind" fn request() {
    // SAFETY: this is the hook in which shared memory is requested.
    unsafe {
        boundary(|| {
            REQUEST_HOOK.call_previous(|previous| previous());
            sys::RequestAddinShmemSpace(size_of::<[Group; GROUPS]>());
        });
    }
}

/// # Safety
/// Only PostgreSQL may call this, as `shmem_startup_hook`.
unsafe extern "C-unwind" fn start_up() {
    // SAFETY: the postmaster runs this alone; all-zero is an empty list, and the memory is never freed.
    unsafe {
        boundary(|| {
            STARTUP_HOOK.call_previous(|previous| previous());
            let mut found = false;
            let memory =
                sys::ShmemInitStruct(c"time_permissions writers".as_ptr(), size_of::<[Group; GROUPS]>(), &mut found);
            let groups = memory.cast::<[Group; GROUPS]>();
            if !found {
                groups.write_bytes(0, 1);
            }
            SHARED.set(groups.as_ref());
        });
    }
}

/// # Safety
/// Call this once, while the library loads.
pub unsafe fn install() {
    // SAFETY: the library is loading, and our hook calls the previous one.
    unsafe {
        sys::RegisterSubXactCallback(Some(on_subtransaction), std::ptr::null_mut());
        if sys::process_shared_preload_libraries_in_progress {
            PRELOADED.set(true);
            sys::RegisterXactCallback(Some(on_transaction), std::ptr::null_mut());
            REQUEST_HOOK.install(&raw mut sys::shmem_request_hook, request);
            STARTUP_HOOK.install(&raw mut sys::shmem_startup_hook, start_up);
        }
    }
}
