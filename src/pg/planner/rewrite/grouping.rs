//! Keeps masks below a query's grouping sets.
//!
//! Above them, each column that is not in the current set is NULL, and a mask that read one would check the wrong row.

use std::ptr::null_mut;

use super::aliases;
use super::columns::change_columns;
use crate::pg::ffi::nodes::{copy, item, items, list, make, pointer};
use crate::pg::ffi::sys::{self, List, Node, Query, RTEKind, RangeTblEntry, Var};

/// Has the query take each masked column from `LATERAL (SELECT column)`, which PostgreSQL evaluates before it groups.
///
/// # Safety
/// `query` must be a rewritten SELECT that may be changed.
pub(super) unsafe fn isolate(query: *mut Query, is_masked: &dyn Fn(&Var) -> bool) {
    // SAFETY: the walk passes only columns of this level, so each has an entry in the range table. The new entry comes
    // last, which leaves the other indexes as they are. Its columns are copies, one level further down than the query.
    unsafe {
        let entries = (*query).rtable;
        let index = items::<RangeTblEntry>(entries).len() + 1;
        let mut columns: Vec<*mut Var> = Vec::new();
        let mut replace = |column: &mut Var| {
            // A join's own columns may stand for masked ones.
            let is_of_join = (*item::<RangeTblEntry>(entries, column.varno as usize - 1)).rtekind == RTEKind::RTE_JOIN;
            if !is_of_join && !is_masked(column) {
                return pointer(column);
            }
            let inner = copy(&raw const *column);
            (*inner).varlevelsup = 1;
            let known = columns.iter().position(|known| sys::equal(known.cast(), inner.cast()));
            let position = known.unwrap_or_else(|| {
                columns.push(inner);
                columns.len() - 1
            });
            let Var { vartype, vartypmod, varcollid, varlevelsup, .. } = *column;
            sys::makeVar(index as _, position as i16 + 1, vartype, vartypmod, varcollid, varlevelsup).cast()
        };
        (*query).targetList = change_columns((*query).targetList.cast(), 0, &mut replace).cast();
        (*query).havingQual = change_columns((*query).havingQual, 0, &mut replace);
        #[cfg(feature = "pg18")]
        for entry in items::<RangeTblEntry>(entries) {
            (*entry).groupexprs = change_columns((*entry).groupexprs.cast(), 0, &mut replace).cast();
        }
        if columns.is_empty() {
            return;
        }
        let reference = make::<sys::RangeTblRef>();
        reference.rtindex = index as i32;
        (*query).rtable = sys::lappend(entries, lateral(&columns).cast());
        (*(*query).jointree).fromlist = sys::lappend((*(*query).jointree).fromlist, pointer(reference));
    }
}

/// Builds the range table entry for `LATERAL (SELECT columns)`.
///
/// # Safety
/// The columns must be live nodes that refer to the level above, and that nothing else holds.
unsafe fn lateral(columns: &[*mut Var]) -> *mut Node {
    // SAFETY: the nodes are used only in the planner's memory, where they are made.
    let (entry, query, from) = unsafe { (make::<RangeTblEntry>(), make::<Query>(), make::<sys::FromExpr>()) };
    (query.commandType, query.canSetTag, query.jointree) = (sys::CmdType::CMD_SELECT, true, from);
    // SAFETY: these calls only allocate.
    unsafe {
        let target =
            |(column, number): (&*mut Var, i16)| sys::makeTargetEntry(column.cast(), number, null_mut(), false);
        let names: *mut List = list(columns.iter().map(|_| sys::makeString(sys::pstrdup(c"value".as_ptr()))));
        query.targetList = list(columns.iter().zip(1..).map(target));
        entry.eref = sys::makeAlias(c"masked".as_ptr(), names);
        aliases::spell_out(entry);
    }
    (entry.rtekind, entry.subquery, entry.lateral, entry.inFromCl) = (RTEKind::RTE_SUBQUERY, query, true, true);
    pointer(entry)
}
