//! Applies the rules to the reader of a view whose owner bypasses them. PostgreSQL applies RLS policies as the owner.

use std::ptr::null_mut;

use crate::lang::stored::names;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::nodes::cells;
use crate::pg::ffi::sys::{self, List, Oid, Query, RangeTblEntry};
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::protection::Protection;

/// The view that the rewriter replaced by this subquery.
///
/// # Safety
/// `entry` must be a subquery entry of a rewritten query.
pub(super) unsafe fn expanded_from(entry: &RangeTblEntry) -> Option<Oid> {
    #[cfg(feature = "pg15")]
    // SAFETY: the entry is a subquery. Only a view's definition starts with two unexpanded entries for that view.
    unsafe {
        let view = |index, name| {
            let first = crate::pg::ffi::nodes::item::<RangeTblEntry>((*entry.subquery).rtable, index).as_ref()?;
            let placeholder = first.rtekind == sys::RTEKind::RTE_RELATION && first.relkind as u8 == sys::RELKIND_VIEW;
            (placeholder && !first.inFromCl && std::ffi::CStr::from_ptr((*first.eref).aliasname) == name)
                .then_some(first.relid)
        };
        view(0, c"old").filter(|old| view(1, c"new") == Some(*old))
    }
    #[cfg(not(feature = "pg15"))]
    Some(entry.relid).filter(|view| *view != Oid::INVALID)
}

/// Whether the policy lists the view under `trusted_views`.
pub(super) fn is_trusted(view: Oid, extension: &Extension) -> bool {
    catalog::functions_that_depend_on(view)
        .any(|function| function.schema == extension.rules_schema && function.name.starts_with(names::TRUSTED_VIEW))
}

/// What the rewriter would add for a relation: filters, checks, and whether they hold subqueries.
///
/// # Safety
/// `entry` must be the locked relation at `index` (from 1) in the range table of `query`.
pub(super) unsafe fn policies(
    query: *mut Query,
    entry: *mut RangeTblEntry,
    index: i32,
) -> (*mut List, *mut List, bool) {
    let (mut filters, mut checks, mut has_row_security, mut has_subqueries) = (null_mut(), null_mut(), false, false);
    // SAFETY: the entry is the query's relation at this index.
    unsafe {
        sys::get_row_security_policies(
            query,
            entry,
            index,
            &mut filters,
            &mut checks,
            &mut has_row_security,
            &mut has_subqueries,
        );
    }
    (filters, checks, has_subqueries)
}

/// Adds the RLS policies for the current role to a relation that the rewriter gave none of this extension's. Returns
/// the number of filters added, or `None` if the relation needs none.
///
/// # Safety
/// `entry` must be the locked relation at `index` (from 1) in the range table of `query`, which may be changed.
pub(super) unsafe fn filter_for_reader(query: *mut Query, entry: *mut RangeTblEntry, index: i32) -> Option<usize> {
    // SAFETY: the entry, the index and the query belong together, and `checked_as` is null or points into that query.
    // The filters and checks are new lists, which go in front of the existing ones, where the rewriter would put them.
    unsafe {
        let (relation, checked_as) = ((*entry).relid, sys::checked_as(query, entry));
        let owner = checked_as.as_ref().copied().filter(|owner| *owner != Oid::INVALID)?;
        if !role::is_subject_to_rls(relation, None) || Protection::of(relation).is_none() {
            return None;
        }
        *checked_as = Oid::INVALID;
        let (filters, checks, has_subqueries) = policies(query, entry, index);
        *checked_as = owner;
        // Those would have to be rewritten in turn, which only the rewriter can do.
        if has_subqueries {
            let table = catalog::relation_name(relation).name;
            Error::new(
                code::PRIVILEGE,
                format!("permission denied to use table \"{table}\" through a view whose owner bypasses the rules"),
            )
            .detail("The table has another RLS policy with a subquery, which cannot be applied for the view's reader.")
            .hint("Set security_invoker on the view, or list it under trusted_views.")
            .raise();
        }
        let added = cells(filters).len();
        (*entry).securityQuals = sys::list_concat(filters, (*entry).securityQuals);
        (*query).withCheckOptions = sys::list_concat(checks, (*query).withCheckOptions);
        Some(added)
    }
}
