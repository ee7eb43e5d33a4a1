//! Builds the masked form of a column or a whole row.

use std::ptr::null_mut;

use crate::lang::stored::Slot;
use crate::pg::ffi::nodes::{self, cast, change_children, copy, list, make, pointer};
use crate::pg::ffi::sys::{self, Node, Query, Var};
use crate::pg::installed::protection::Protection;

/// Changes each column of one query level. `depth` counts the subqueries between that level and the node.
///
/// # Safety
/// `node` must be null or a live expression or query. Queries in it are changed in place.
pub(super) unsafe fn change_columns(
    node: *mut Node,
    depth: u32,
    change: &mut dyn FnMut(&mut Var) -> *mut Node,
) -> *mut Node {
    // SAFETY: the node is null or part of the query.
    unsafe {
        match cast::<Var>(node) {
            Some(column) if column.varlevelsup == depth => change(column),
            Some(_) => node,
            None => {
                let depth = depth + u32::from(cast::<Query>(node).is_some());
                change_children(node, &mut |child| change_columns(child, depth, change))
            }
        }
    }
}

/// The masked form of a column or a whole row. One that has no mask is returned as it is.
///
/// # Safety
/// `column` must refer to the table that `protection` is for.
pub(super) unsafe fn masked(protection: &Protection, column: &mut Var) -> *mut Node {
    // SAFETY: the column is one of this table's, or its whole row.
    unsafe {
        if column.varattno == 0 && !protection.masks.is_empty() {
            masked_row(protection, column)
        } else {
            masked_column(protection, column)
        }
    }
}

/// Another column of the same row, so with the same table, query level and outer joins.
///
/// # Safety
/// `of` must be a live node, and its table must have such a column.
unsafe fn sibling(of: &Var, number: i16, ty: sys::Oid, modifier: i32, collation: sys::Oid) -> *mut Var {
    // SAFETY: the copy is a new node.
    unsafe {
        let column = copy(of);
        ((*column).varattno, (*column).vartype, (*column).vartypmod, (*column).varcollid) =
            (number, ty, modifier, collation);
        ((*column).varnosyn, (*column).varattnosyn, (*column).location) = (of.varno as _, number, -1);
        column
    }
}

/// A stored condition, on the row that `of` is a column of.
///
/// # Safety
/// `of` must refer to the table that `protection` is for.
pub unsafe fn condition(protection: &Protection, slot: Slot, of: &Var) -> *mut Node {
    /// # Safety
    /// `node` must be a stored condition, or a part of one, of the table that `of` refers to.
    unsafe fn moved(node: *mut Node, of: &Var) -> *mut Node {
        // SAFETY: stored conditions hold no subqueries.
        unsafe {
            match cast::<Var>(node) {
                Some(own) => sibling(of, own.varattno, own.vartype, own.vartypmod, own.varcollid).cast(),
                None => change_children(node, &mut |child| moved(child, of)),
            }
        }
    }
    // SAFETY: the copy takes the constants out of the protection's memory.
    unsafe { moved(copy(protection.condition(slot)), of) }
}

/// Wraps a column in one `CASE` for each condition that must hold for it to be seen.
///
/// # Safety
/// `column` must refer to a single column of the table that `protection` is for.
pub(super) unsafe fn masked_column(protection: &Protection, column: &mut Var) -> *mut Node {
    let Some((_, slots)) = protection.masks.iter().find(|(number, _)| *number == column.varattno) else {
        return pointer(column);
    };
    // SAFETY: the column is one of this table's.
    slots.iter().fold(pointer(column), |value, slot| unsafe {
        nodes::case(condition(protection, *slot, column), value, null_mut())
    })
}

/// Builds `ROW(...)` from all columns of a table, each in its masked form.
///
/// # Safety
/// `whole` must refer to the whole row of the table that `protection` is for.
pub(super) unsafe fn fields(protection: &Protection, whole: &Var) -> *mut Node {
    // SAFETY: the fields follow the table's descriptor, with a null for each dropped column as PostgreSQL expects.
    unsafe {
        let field = |number| match &*sys::attribute(protection.descriptor, number) {
            attribute if attribute.attisdropped => nodes::null(sys::INT4OID),
            attribute => masked_column(
                protection,
                &mut *sibling(whole, number, attribute.atttypid, attribute.atttypmod, attribute.attcollation),
            ),
        };
        let row = make::<sys::RowExpr>();
        row.args = list((1..=(*protection.descriptor).natts as i16).map(field));
        (row.row_typeid, row.row_format, row.location) = (whole.vartype, sys::CoercionForm::COERCE_EXPLICIT_CAST, -1);
        pointer(row)
    }
}

/// # Safety
/// `whole` must refer to the whole row of the table that `protection` is for, and that must have system columns.
unsafe fn masked_row(protection: &Protection, whole: &Var) -> *mut Node {
    // SAFETY: the row is one of this table's.
    unsafe {
        // On the empty side of an outer join the row is null, which is not the same as a row of nulls.
        let exists = make::<sys::NullTest>();
        exists.arg = sibling(whole, sys::TableOidAttributeNumber as i16, sys::OIDOID, -1, sys::Oid::INVALID).cast();
        (exists.nulltesttype, exists.location) = (sys::NullTestType::IS_NOT_NULL, -1);
        nodes::case(pointer(exists), fields(protection, whole), null_mut())
    }
}
