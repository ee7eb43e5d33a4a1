//! Reads, builds and walks PostgreSQL's nodes and lists.

use std::ffi::{c_int, c_void};

use super::boundary::{boundary, check_stack, protect};
use super::sys::{self, List, Node, NodeTag, Oid, Query, raw};

pub trait Tagged {
    const TAG: NodeTag;
}

macro_rules! tagged {
    ($($name:ident $tag:ident),* $(,)?) => {
        $(impl Tagged for sys::$name { const TAG: NodeTag = NodeTag::$tag; })*
    };
}

tagged!(
    Append T_Append, BitmapAnd T_BitmapAnd, BitmapHeapScan T_BitmapHeapScan, BitmapIndexScan T_BitmapIndexScan,
    BitmapOr T_BitmapOr, NestPath T_NestPath, SubqueryScan T_SubqueryScan,
    ArrayExpr T_ArrayExpr, BoolExpr T_BoolExpr, BooleanTest T_BooleanTest,
    CaseExpr T_CaseExpr, CaseWhen T_CaseWhen, Const T_Const,
    EventTriggerData T_EventTriggerData, FromExpr T_FromExpr, FuncExpr T_FuncExpr, NullTest T_NullTest, Param T_Param,
    PlannerGlobal T_PlannerGlobal, PlannerInfo T_PlannerInfo, Query T_Query, RangeTblEntry T_RangeTblEntry,
    OpExpr T_OpExpr, RangeTblRef T_RangeTblRef, RowExpr T_RowExpr,
    ScalarArrayOpExpr T_ScalarArrayOpExpr, SelectStmt T_SelectStmt, SubLink T_SubLink,
    SupportRequestIndexCondition T_SupportRequestIndexCondition, SupportRequestSelectivity T_SupportRequestSelectivity,
    SupportRequestSimplify T_SupportRequestSimplify, TriggerData T_TriggerData, Var T_Var,
    WithCheckOption T_WithCheckOption,
);

/// The node as a `T`, if it is one.
pub unsafe fn cast<'a, T: Tagged>(node: *mut impl Sized) -> Option<&'a mut T> {
    // SAFETY: every node starts with its tag.
    unsafe { (!node.is_null() && (*node.cast::<Node>()).type_ == T::TAG).then(|| &mut *node.cast::<T>()) }
}

/// A zeroed node in the current memory context.
pub fn make<'a, T: Tagged>() -> &'a mut T {
    // SAFETY: all-zero is a valid value of every node.
    unsafe {
        let node = sys::palloc0(size_of::<T>());
        (*node.cast::<Node>()).type_ = T::TAG;
        &mut *node.cast()
    }
}

pub fn pointer<T: Tagged, U>(node: &mut T) -> *mut U {
    std::ptr::from_mut(node).cast()
}

pub unsafe fn copy<T>(node: *const T) -> *mut T {
    // SAFETY: the pointer is null or a node.
    unsafe { sys::copyObjectImpl(node.cast()).cast() }
}

/// A copy that shares the node's children.
pub unsafe fn shallow_copy<T: Copy>(node: *const T) -> *mut T {
    // SAFETY: the allocation has the node's size.
    unsafe {
        let copy = sys::palloc(size_of::<T>()).cast::<T>();
        copy.write(*node);
        copy
    }
}

/// The list must not change while the result is in use.
pub unsafe fn cells<'a>(list: *const List) -> &'a mut [sys::ListCell] {
    // SAFETY: a list is null or has `length` elements.
    unsafe { list.as_ref().map_or(&mut [], |list| std::slice::from_raw_parts_mut(list.elements, list.length as usize)) }
}

pub unsafe fn items<T>(list: *const List) -> impl ExactSizeIterator<Item = *mut T> {
    // SAFETY: the list holds pointers.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// Null past the end.
pub unsafe fn item<T>(list: *const List, index: usize) -> *mut T {
    // SAFETY: the list holds pointers.
    unsafe { items(list).nth(index).unwrap_or_default() }
}

pub unsafe fn oids(list: *const List) -> impl Iterator<Item = Oid> {
    // SAFETY: the list holds OIDs.
    unsafe { cells(list).iter().map(|cell| cell.oid_value) }
}

pub fn list<T>(items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: appending does not look at the item.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { sys::lappend(list, item.cast()) })
}

pub fn boolean(value: bool) -> *mut Node {
    // SAFETY: this only allocates.
    unsafe { sys::makeBoolConst(value, false) }
}

/// What a condition is, if it is a constant other than null.
pub unsafe fn truth(node: *mut Node) -> Option<bool> {
    // SAFETY: the node is null or live.
    let constant = unsafe { cast::<sys::Const>(node) }.filter(|constant| !constant.constisnull)?;
    Some(constant.constvalue.value() as u8 != 0)
}

pub fn null(ty: Oid) -> *mut Node {
    // SAFETY: an unknown type raises an error.
    unsafe { sys::makeNullConst(ty, -1, sys::get_typcollation(ty)).cast() }
}

pub fn call(function: Oid, result: Oid, arguments: &[*mut Node]) -> *mut Node {
    let (arguments, form) = (list(arguments.iter().copied()), sys::CoercionForm::COERCE_EXPLICIT_CALL);
    // SAFETY: this only allocates.
    unsafe { sys::makeFuncExpr(function, result, arguments, sys::get_typcollation(result), Oid::INVALID, form).cast() }
}

/// `CASE WHEN condition THEN then ELSE otherwise END`, where null stands for NULL.
pub unsafe fn case(condition: *mut Node, then: *mut Node, otherwise: *mut Node) -> *mut Node {
    // SAFETY: the arguments are expressions.
    unsafe {
        let (when, case) = (make::<sys::CaseWhen>(), make::<sys::CaseExpr>());
        (when.expr, when.result, when.location) = (condition.cast(), then.cast(), -1);
        (case.casetype, case.casecollid, case.location) = (sys::exprType(then), sys::exprCollation(then), -1);
        case.args = list([pointer::<_, Node>(when)]);
        case.defresult = match otherwise.is_null() {
            true => sys::makeNullConst(case.casetype, sys::exprTypmod(then), case.casecollid).cast(),
            false => otherwise.cast(),
        };
        pointer(case)
    }
}

/// Returns true to stop the walk. It is never given null.
pub type Visit<'a> = &'a mut dyn FnMut(*mut Node) -> bool;

/// It is never given null.
pub type Change<'a> = &'a mut dyn FnMut(*mut Node) -> *mut Node;

unsafe extern "C-unwind" fn visit(node: *mut Node, context: *mut c_void) -> bool {
    // SAFETY: the context is the closure that the functions below pass.
    !node.is_null() && boundary(|| unsafe { (*context.cast::<Visit>())(node) })
}

unsafe extern "C-unwind" fn change(node: *mut Node, context: *mut c_void) -> *mut Node {
    // SAFETY: the context is the closure that the functions below pass.
    if node.is_null() { node } else { boundary(|| unsafe { (*context.cast::<Change>())(node) }) }
}

/// Visits the direct children of an expression, or the expressions and subqueries of a query.
pub unsafe fn any_child(node: *mut Node, visitor: Visit) -> bool {
    // SAFETY: the node is a query or an expression.
    unsafe {
        match cast::<Query>(node) {
            Some(query) => any_part(query, 0, visitor),
            None => {
                let mut visitor = visitor;
                protect(|| raw::expression_tree_walker(node, visit, (&raw mut visitor).cast()))
            }
        }
    }
}

pub unsafe fn any_part(query: *mut Query, flags: u32, mut visitor: Visit) -> bool {
    check_stack();
    // SAFETY: `visit` gets the context that it expects.
    unsafe { protect(|| raw::query_tree_walker(query, visit, (&raw mut visitor).cast(), flags as c_int)) }
}

/// Whether the node or any below it passes the test.
pub unsafe fn any_node(node: *mut Node, test: Visit) -> bool {
    // SAFETY: the children of a node are nodes.
    !node.is_null() && (test(node) || unsafe { any_child(node, &mut |child| any_node(child, test)) })
}

/// A copy of an expression with changed children. A query is changed in place.
pub unsafe fn change_children(node: *mut Node, mut changer: Change) -> *mut Node {
    check_stack();
    let context = (&raw mut changer).cast();
    // SAFETY: `change` gets the context that it expects.
    unsafe {
        protect(|| match cast::<Query>(node) {
            Some(query) => raw::query_tree_mutator(query, change, context, sys::QTW_DONT_COPY_QUERY as c_int).cast(),
            None => raw::expression_tree_mutator(node, change, context),
        })
    }
}
