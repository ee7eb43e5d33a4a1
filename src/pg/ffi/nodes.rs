//! Reads, builds and walks PostgreSQL's nodes and lists.

use std::ffi::{c_int, c_void};

use super::boundary::{boundary, check_stack, protect};
use super::sys::{self, List, Node, NodeTag, Oid, Query, raw};

/// A type of node, with the tag that marks it.
///
/// # Safety
/// The type must be the struct of the nodes that have this tag, and all-zero must be a valid value of it.
pub unsafe trait Tagged {
    const TAG: NodeTag;
}

macro_rules! tagged {
    ($($name:ident $tag:ident),* $(,)?) => {
        $(
            // SAFETY: the list below pairs each node with its own tag.
            unsafe impl Tagged for sys::$name { const TAG: NodeTag = NodeTag::$tag; }
        )*
    };
}

tagged!(
    Aggref T_Aggref, Append T_Append, BitmapAnd T_BitmapAnd, BitmapHeapScan T_BitmapHeapScan, BitmapIndexScan T_BitmapIndexScan,
    BitmapOr T_BitmapOr, NestPath T_NestPath, SubqueryScan T_SubqueryScan,
    ArrayExpr T_ArrayExpr, BoolExpr T_BoolExpr, BooleanTest T_BooleanTest,
    CaseExpr T_CaseExpr, CaseWhen T_CaseWhen, Const T_Const,
    EventTriggerData T_EventTriggerData, FromExpr T_FromExpr, FuncExpr T_FuncExpr, NullTest T_NullTest, Param T_Param,
    PlannerGlobal T_PlannerGlobal, PlannerInfo T_PlannerInfo, Query T_Query, RangeTblEntry T_RangeTblEntry,
    OpExpr T_OpExpr, RangeTblRef T_RangeTblRef, RowExpr T_RowExpr,
    ScalarArrayOpExpr T_ScalarArrayOpExpr, SelectStmt T_SelectStmt, SubLink T_SubLink,
    SupportRequestIndexCondition T_SupportRequestIndexCondition, SupportRequestSelectivity T_SupportRequestSelectivity,
    SupportRequestSimplify T_SupportRequestSimplify, TriggerData T_TriggerData, Var T_Var,
    WithCheckOption T_WithCheckOption, CopyStmt T_CopyStmt, CustomScan T_CustomScan, MergeAppend T_MergeAppend,
    AlterTableStmt T_AlterTableStmt, CreateTableAsStmt T_CreateTableAsStmt, ModifyTable T_ModifyTable,
);

/// Returns the node as a `T`, if it is one.
///
/// # Safety
/// `node` must be null or point to a node that stays live for `'a`.
pub unsafe fn cast<'a, T: Tagged>(node: *mut impl Sized) -> Option<&'a mut T> {
    // SAFETY: every node starts with its tag.
    unsafe { (!node.is_null() && (*node.cast::<Node>()).type_ == T::TAG).then(|| &mut *node.cast::<T>()) }
}

/// Makes a zeroed node in the current memory context.
///
/// # Safety
/// The result must not be used after that context is reset or deleted.
pub unsafe fn make<'a, T: Tagged>() -> &'a mut T {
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

/// Copies a node with all that is below it, into the current memory context.
///
/// # Safety
/// `node` must be null or a live node of a kind that `copyObject` knows.
pub unsafe fn copy<T>(node: *const T) -> *mut T {
    // SAFETY: the pointer is null or a node.
    unsafe { sys::copyObjectImpl(node.cast()).cast() }
}

/// Makes a copy that shares the node's children.
///
/// # Safety
/// `node` must point to a live `T`.
pub unsafe fn shallow_copy<T: Copy>(node: *const T) -> *mut T {
    // SAFETY: the allocation has the node's size.
    unsafe {
        let copy = sys::palloc(size_of::<T>()).cast::<T>();
        copy.write(*node);
        copy
    }
}

/// Returns the cells of a list.
///
/// # Safety
/// `list` must be null or live, and must not grow, shrink or be freed during `'a`.
pub unsafe fn cells<'a>(list: *const List) -> &'a mut [sys::ListCell] {
    // SAFETY: a list is null or has `length` elements.
    unsafe { list.as_ref().map_or(&mut [], |list| std::slice::from_raw_parts_mut(list.elements, list.length as usize)) }
}

/// Iterates over a list of pointers.
///
/// # Safety
/// `list` must be null or a live list of pointers, and must not change while the result is in use.
pub unsafe fn items<T>(list: *const List) -> impl ExactSizeIterator<Item = *mut T> {
    // SAFETY: the list holds pointers.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// Returns one pointer of a list, or null past its end.
///
/// # Safety
/// `list` must be null or a live list of pointers.
pub unsafe fn item<T>(list: *const List, index: usize) -> *mut T {
    // SAFETY: the list holds pointers.
    unsafe { items(list).nth(index).unwrap_or_default() }
}

/// # Safety
/// `list` must be null or a live list of OIDs, and must not change while the result is in use.
pub unsafe fn oids(list: *const List) -> impl Iterator<Item = Oid> {
    // SAFETY: the list holds OIDs.
    unsafe { cells(list).iter().map(|cell| cell.oid_value) }
}

/// Makes a list in the current memory context.
///
/// # Safety
/// Each item must be null or stay live as long as the list, since whoever reads the list will follow it.
pub unsafe fn list<T>(items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: appending does not look at the item.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { sys::lappend(list, item.cast()) })
}

pub fn boolean(value: bool) -> *mut Node {
    // SAFETY: this only allocates.
    unsafe { sys::makeBoolConst(value, false) }
}

/// Returns the value of a condition that is a constant other than null.
///
/// # Safety
/// `node` must be null or a live boolean expression.
pub unsafe fn truth(node: *mut Node) -> Option<bool> {
    // SAFETY: the node is null or live.
    let constant = unsafe { cast::<sys::Const>(node) }.filter(|constant| !constant.constisnull)?;
    Some(constant.constvalue.value() as u8 != 0)
}

pub fn null(ty: Oid) -> *mut Node {
    // SAFETY: an unknown type raises an error.
    unsafe { sys::makeNullConst(ty, -1, sys::get_typcollation(ty)).cast() }
}

/// Makes an expression that calls a function.
///
/// # Safety
/// `arguments` must be live expressions of the function's parameter types, and `result` the type that it returns for
/// them. The executor checks neither.
pub unsafe fn call(function: Oid, result: Oid, arguments: &[*mut Node]) -> *mut Node {
    // SAFETY: the arguments are live, and the rest only allocates.
    unsafe {
        let (arguments, form) = (list(arguments.iter().copied()), sys::CoercionForm::COERCE_EXPLICIT_CALL);
        sys::makeFuncExpr(function, result, arguments, sys::get_typcollation(result), Oid::INVALID, form).cast()
    }
}

/// Makes `CASE WHEN condition THEN then ELSE otherwise END`. A null `otherwise` stands for NULL.
///
/// # Safety
/// `condition` must be a live boolean expression. `then`, and `otherwise` unless it is null, must be live expressions
/// of one type.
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
pub type Visitor<'a> = &'a mut dyn FnMut(*mut Node) -> bool;

/// Returns what replaces a node. It is never given null.
pub type Changer<'a> = &'a mut dyn FnMut(*mut Node) -> *mut Node;

/// # Safety
/// `context` must point to a [`Visitor`], and the caller must be one of PostgreSQL's walkers.
unsafe extern "C-unwind" fn visit(node: *mut Node, context: *mut c_void) -> bool {
    // SAFETY: the context is the closure that the functions below pass.
    !node.is_null() && unsafe { boundary(|| (*context.cast::<Visitor>())(node)) }
}

/// # Safety
/// `context` must point to a [`Changer`], and the caller must be one of PostgreSQL's mutators.
unsafe extern "C-unwind" fn change(node: *mut Node, context: *mut c_void) -> *mut Node {
    // SAFETY: the context is the closure that the functions below pass.
    if node.is_null() { node } else { unsafe { boundary(|| (*context.cast::<Changer>())(node)) } }
}

/// Visits the direct children of an expression, or the expressions and subqueries of a query.
///
/// # Safety
/// `node` must be null, or a live query, expression or list of them.
pub unsafe fn any_child(node: *mut Node, visitor: Visitor) -> bool {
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

/// Visits the expressions and subqueries of a query. `flags` are those of `query_tree_walker`.
///
/// # Safety
/// `query` must be a live query that has been analysed.
pub unsafe fn any_part(query: *mut Query, flags: u32, mut visitor: Visitor) -> bool {
    check_stack();
    // SAFETY: `visit` gets the context that it expects.
    unsafe { protect(|| raw::query_tree_walker(query, visit, (&raw mut visitor).cast(), flags as c_int)) }
}

/// Whether the node or any below it passes the test.
///
/// # Safety
/// `node` must be null, or a live query, expression or list of them.
pub unsafe fn any_node(node: *mut Node, test: Visitor) -> bool {
    // SAFETY: the children of a node are nodes.
    !node.is_null() && (test(node) || unsafe { any_child(node, &mut |child| any_node(child, test)) })
}

/// Returns a copy of an expression with changed children. A query is changed in place.
///
/// # Safety
/// `node` must be null, or a live query, expression or list of them. `changer` must return nodes that can stand in
/// place of those it is given.
pub unsafe fn change_children(node: *mut Node, mut changer: Changer) -> *mut Node {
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
