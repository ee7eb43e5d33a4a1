//! Builds the expressions that compare a column with the keys of a set.

use crate::pg::ffi::datum::DatumType;
use crate::pg::ffi::nodes::{self, copy, list, make, pointer};
use crate::pg::ffi::sys::{self, Node, Oid};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::token::Constant;

/// The operator that compares a value with a key, and the key's type. Integer keys of any size are `bigint`.
///
/// # Safety
/// `tested` must be a live expression.
pub(super) unsafe fn equality(tested: *mut Node) -> (Oid, Oid) {
    // SAFETY: the node is an expression of a type with equality.
    unsafe {
        let ty = DatumType::of(sys::exprType(tested));
        if ty.is_integer() {
            let family = sys::INTEGER_OPERATORS;
            return (
                sys::get_opfamily_member(family, ty.oid(), sys::INT8OID, sys::BTEqualStrategyNumber as _),
                sys::INT8OID,
            );
        }
        ((*sys::lookup_type_cache(ty.oid(), sys::TYPECACHE_EQ_OPR as _)).eq_opr, ty.oid())
    }
}

/// Builds the call `keys(token, NULL::type[])`, for comparing with `tested`.
///
/// # Safety
/// `tested` must be a live expression.
pub(super) unsafe fn keys(tested: *mut Node, token: Constant, extension: &Extension) -> *mut Node {
    // SAFETY: the node is an expression of a type that has an array type.
    let array = unsafe { sys::get_array_type(equality(tested).1) };
    // SAFETY: `keys` takes a token and a null of the array type that it returns.
    unsafe { nodes::call(extension.keys, array, &[token.node(), nodes::null(array)]) }
}

/// Builds `tested = ANY (array)`.
///
/// # Safety
/// `tested` must be a live expression, and `array` one that gives an array of the key type that [`equality`] names.
pub(super) unsafe fn any_of(tested: *mut Node, array: *mut Node, collation: Oid) -> *mut Node {
    // SAFETY: the nodes are expressions.
    unsafe { any_with(equality(tested).0, tested, array, collation) }
}

/// Builds `tested operator ANY (array)`.
///
/// # Safety
/// Both nodes must be live expressions, and the operator must take the type of `tested` and that of the array's
/// elements.
pub(super) unsafe fn any_with(operator: Oid, tested: *mut Node, array: *mut Node, collation: Oid) -> *mut Node {
    // SAFETY: the nodes are used only in the planner's memory, where they are made.
    let test = unsafe { make::<sys::ScalarArrayOpExpr>() };
    // SAFETY: the nodes are expressions.
    unsafe {
        test.opno = operator;
        test.opfuncid = sys::get_opcode(test.opno);
        test.args = list([copy(tested), array]);
    }
    (test.useOr, test.inputcollid, test.location) = (true, collation, -1);
    pointer(test)
}
