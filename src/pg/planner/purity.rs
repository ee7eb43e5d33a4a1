//! Decides whether a rule query gives the same result for as long as its arguments and its tables stay the same.

use std::ffi::c_void;

use crate::pg::facts::observe::Purity;
use crate::pg::ffi::boundary::boundary;
use crate::pg::ffi::catalog::Traits;
use crate::pg::ffi::nodes::{any_child, any_node, cast, items};
use crate::pg::ffi::sys::{self, Node, NodeTag, Oid, Query};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::token::Constant;

/// # Safety
/// `query` must be live, and must have been through `prepare`.
pub(super) unsafe fn of(query: *mut Query, has_views: bool, extension: &Extension) -> Purity {
    let mut other_policies = false;
    // SAFETY: the query is prepared.
    let (is_mutable, runs_other_code) = unsafe {
        (
            is_mutable(query.cast(), extension, &mut other_policies),
            any_node(query.cast(), &mut |node| is_other_code(node)),
        )
    };
    match is_mutable {
        _ if !(has_views || other_policies || runs_other_code) => Purity::Sealed { is_immutable: !is_mutable },
        false => Purity::Pure,
        true if has_views || other_policies => Purity::Impure,
        true => Purity::StableInItself,
    }
}

/// # Safety
/// Only PostgreSQL may call this, as the callback of `check_functions_in_node`.
unsafe extern "C-unwind" fn is_not_immutable(function: Oid, _: *mut c_void) -> bool {
    // SAFETY: an unknown function raises an error.
    unsafe { boundary(|| sys::func_volatile(function) as u8 != sys::PROVOLATILE_IMMUTABLE) }
}

/// Whether anything in the node is not immutable. Sets `other_policies` if it meets a filter that is not this
/// extension's.
///
/// # Safety
/// `node` must be a live query or expression, and not null.
unsafe fn is_mutable(node: *mut Node, extension: &Extension, other_policies: &mut bool) -> bool {
    // SAFETY: each node is read as the kind that its tag says, its lists hold nodes, and the walk passes no null.
    unsafe {
        // With permission checks off, the calls in this extension's RLS policies are all folded away.
        if cast::<sys::FuncExpr>(node)
            .is_some_and(|call| items(call.args).any(|argument| Constant::of(argument, extension).is_some()))
        {
            return false;
        }
        if let Some(query) = cast::<Query>(node) {
            let mut filters =
                items::<sys::RangeTblEntry>(query.rtable).flat_map(|entry| items::<Node>((*entry).securityQuals));
            *other_policies |= filters.any(|filter| !Constant::occurs_in(filter, extension));
        }
        let mut mutable = matches!(
            (*node).type_,
            NodeTag::T_SQLValueFunction | NodeTag::T_NextValueExpr | NodeTag::T_TableSampleClause
        ) || sys::check_functions_in_node(node, Some(is_not_immutable), std::ptr::null_mut());
        any_child(node, &mut |child| {
            mutable |= is_mutable(child, extension, other_policies);
            false
        });
        mutable
    }
}

/// # Safety
/// `node` must be live, and not null.
unsafe fn is_other_code(node: *mut Node) -> bool {
    // SAFETY: the node is live, and the callback takes no context.
    unsafe {
        (*node).type_ == NodeTag::T_CoerceToDomain
            || sys::check_functions_in_node(node, Some(is_other_function), std::ptr::null_mut())
    }
}

/// # Safety
/// Only PostgreSQL may call this, as the callback of `check_functions_in_node`.
unsafe extern "C-unwind" fn is_other_function(function: Oid, _: *mut c_void) -> bool {
    let is_ours = |own: Traits| own.schema == Extension::get().schema && own.language == sys::C_LANGUAGE;
    // SAFETY: this frame owns nothing.
    !sys::is_built_in(function) && unsafe { boundary(|| !Traits::of(function).is_some_and(is_ours)) }
}
