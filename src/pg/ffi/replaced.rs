//! Tells when a snapshot does not see a table as it sees rows: PostgreSQL's TRUNCATE, rewrites and concurrent detaching.

use super::catalog::cached;
use super::snapshot::Snapshot;
use super::sys::{self, Oid, SysCacheIdentifier};

/// Whether a partition of this locked table is being detached. A snapshot then decides whether it still belongs.
pub fn is_detaching(table: Oid) -> bool {
    // SAFETY: the table is open while its partitions are read.
    unsafe {
        let open = sys::relation_open(table, sys::NoLock as _);
        let is_detaching = (*sys::RelationGetPartitionDesc(open, false)).detached_exist;
        sys::relation_close(open, sys::NoLock as _);
        is_detaching
    }
}

/// Whether the table's rows are in a file that the snapshot does not know, after a TRUNCATE or a rewrite by a transaction
/// that it cannot see. Such a table looks empty to it. The table must be locked.
pub fn is_newer_than(table: Oid, snapshot: Snapshot) -> bool {
    let form = |tuple| {
        // SAFETY: the tuple is a row of pg_class.
        let (row, header) =
            unsafe { (&*sys::heap_tuple_get_struct::<sys::FormData_pg_class>(tuple), &*(*tuple).t_data) };
        let is_frozen = u32::from(header.t_infomask) & sys::HEAP_XMIN_FROZEN == sys::HEAP_XMIN_FROZEN;
        // SAFETY: a stored row has the fields of a transaction.
        (row.relkind as u8, row.relfilenode, (!is_frozen).then_some(unsafe { header.t_choice.t_heap.t_xmin }))
    };
    // SAFETY: the cache holds rows of pg_class.
    let file = match unsafe { cached(SysCacheIdentifier::RELOID, table, form) } {
        Some((sys::RELKIND_RELATION, file, Some(writer))) if !snapshot.sees(writer) => file,
        Some((sys::RELKIND_FOREIGN_TABLE, ..)) => return super::writers::is_truncated_remotely(table),
        _ => return false,
    };
    // SAFETY: the key is the first column of pg_class and of its index, and the scan is ended.
    unsafe {
        let (mut key, lock) = (sys::ScanKeyData::default(), sys::AccessShareLock as _);
        sys::ScanKeyInit(&mut key, 1, sys::BTEqualStrategyNumber as _, sys::F_OIDEQ.into(), table.into());
        let classes = sys::table_open(sys::RelationRelationId, lock);
        let scan = sys::systable_beginscan(classes, sys::ClassOidIndexId.into(), true, snapshot.pointer(), 1, &mut key);
        let known = sys::systable_getnext(scan).as_mut().map(|tuple| form(tuple).1);
        sys::systable_endscan(scan);
        sys::table_close(classes, lock);
        // A table that is new and still empty, such as next month's partition, hides nothing.
        known.map_or_else(|| has_pages(table), |known| known != file)
    }
}

fn has_pages(table: Oid) -> bool {
    // SAFETY: the table is open while its size is read.
    unsafe {
        let open = sys::relation_open(table, sys::AccessShareLock as _);
        let pages = sys::RelationGetNumberOfBlocksInFork(open, sys::ForkNumber::MAIN_FORKNUM);
        sys::relation_close(open, sys::NoLock as _);
        pages > 0
    }
}
