//! Names the columns of a subquery that was not in the query's text.
//!
//! PostgreSQL finds a column by its number. But another extension's planner may turn the query back into SQL, where a name
//! that the subquery does not give would mean an outer column, or the whole row.

use crate::pg::ffi::boundary::c_string;
use crate::pg::ffi::nodes::{cells, copy};
use crate::pg::ffi::sys::{self, RangeTblEntry};

/// Gives the entry an alias that lists the names by which the query knows its columns.
///
/// # Safety
/// `entry` must be a subquery entry that may be changed.
pub(super) unsafe fn spell_out(entry: &mut RangeTblEntry) {
    // SAFETY: the list holds strings, and is the entry's own copy.
    unsafe {
        entry.eref = copy(entry.eref);
        for (name, number) in cells((*entry.eref).colnames).iter_mut().zip(1..) {
            // A dropped column of a function's row type has an empty name, but a place in the subquery.
            let name = &mut (*name.ptr_value.cast::<sys::String>()).sval;
            if **name == 0 {
                *name = sys::pstrdup(c_string(&format!("dropped {number}")).as_ptr());
            }
        }
        entry.alias = copy(entry.eref);
    }
}
