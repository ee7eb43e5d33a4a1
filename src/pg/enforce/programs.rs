//! Compiles a table's stored conditions and column defaults, and runs them on a row outside any statement's plan.

use std::ffi::c_void;
use std::ptr::null_mut;

use scopeguard::guard;

use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::catalog::Procedure;
use crate::pg::ffi::memory::OwnedContext;
use crate::pg::ffi::nodes::{any_node, copy};
use crate::pg::ffi::sys::{self, Datum, Expr, ExprState, Node, NodeTag, Oid, TupleTableSlot};
use crate::pg::installed::prepared::{Computed, Program};
use crate::pg::installed::protection::Protection;

/// Computes a condition or a default on a row. The outer `None` means that the expression is volatile and was not run,
/// and the inner one that the result is null.
///
/// # Safety
/// `row` must be a live slot in the layout of the protected table, with all of its values extracted.
pub(super) unsafe fn evaluate(
    protection: &Protection,
    subject: Computed,
    row: *mut TupleTableSlot,
) -> Option<Option<Datum>> {
    // A program has one set of registers, so it is taken out while it runs, in case it is needed again within.
    let programs = &protection.evaluation.programs.0;
    let taken = programs.borrow_mut().remove(&subject);
    let program = taken.unwrap_or_else(|| compile(protection, subject));
    let _put_back = guard((), |()| {
        programs.borrow_mut().insert(subject, program);
    });
    // SAFETY: the program was compiled for this table, and its result is not in its own memory.
    unsafe {
        match program {
            Program::Null => Some(None),
            Program::Volatile => None,
            Program::Ready(state) => Some(run(state, row)),
            Program::ForOneRun(expression) => Some(run_once(expression, row)),
            Program::Default(number) => match default(protection, number) {
                expression if expression.is_null() => Some(None),
                expression if sys::contain_volatile_functions(expression) => None,
                expression => Some(run_once(sys::expression_planner(expression.cast()), row)),
            },
        }
    }
}

/// Builds a program for the expression, runs it and frees it.
///
/// # Safety
/// `expression` must be planned, and must outlive the result. `row` is as [`run`] needs it.
unsafe fn run_once(expression: *mut Expr, row: *mut TupleTableSlot) -> Option<Datum> {
    // SAFETY: the expression is planned, and outlives the result.
    OwnedContext::for_one_call(|memory| unsafe { run(memory.hold(|| sys::ExecInitExpr(expression, null_mut())), row) })
}

/// A copy of the column's default or generation expression, or null if it has none.
fn default(protection: &Protection, number: i16) -> *mut Node {
    // SAFETY: the table is open while its default is copied.
    unsafe {
        let table = sys::relation_open(protection.relation, sys::AccessShareLock as _);
        let default = sys::build_column_default(table, number.into());
        sys::relation_close(table, sys::NoLock as _);
        default
    }
}

/// # Safety
/// `state` must be a live program that is not running already, and `row` a live slot in the layout that the program was
/// compiled for, with all of its values extracted.
unsafe fn run(state: *mut ExprState, row: *mut TupleTableSlot) -> Option<Datum> {
    let mut null = false;
    // SAFETY: the program reads only the scanned row, which has the layout that it was compiled for.
    let datum = unsafe {
        let mut context = sys::ExprContext {
            type_: NodeTag::T_ExprContext,
            ecxt_scantuple: row,
            ecxt_per_query_memory: sys::CurrentMemoryContext,
            ecxt_per_tuple_memory: sys::CurrentMemoryContext,
            ..Default::default()
        };
        (*state).evalfunc.map(|run| protect(|| run(state, &mut context, &mut null)))
    };
    datum.filter(|_| !null)
}

fn compile(protection: &Protection, subject: Computed) -> Program {
    protection.context.hold(|| {
        let expression: *mut Node = match subject {
            // SAFETY: a stored condition lives as long as its protection.
            Computed::Condition(slot) => unsafe { copy(protection.condition(slot)) },
            Computed::Default(number) => {
                let default = default(protection, number);
                // SAFETY: the number is that of one of the table's columns, and the default is null or a node.
                let is_constant = unsafe {
                    sys::is_built_in((*sys::attribute(protection.descriptor, number)).atttypid)
                        && default.as_ref().is_none_or(|node| node.type_ == NodeTag::T_Const)
                };
                if !is_constant {
                    return Program::Default(number);
                }
                default
            }
        };
        // SAFETY: the expression is a copy in the table's memory context, which is also the current one.
        if expression.is_null() { Program::Null } else { unsafe { program_for(expression) } }
    })
}

/// # Safety
/// `expression` must have no subqueries. It and the current memory context must outlive the result.
unsafe fn program_for(expression: *mut Node) -> Program {
    // SAFETY: planning makes a new expression, and the walk passes only the nodes of that.
    unsafe {
        if sys::contain_volatile_functions(expression) {
            return Program::Volatile;
        }
        let planned = sys::expression_planner(expression.cast());
        let mut keeps_state = |node: *mut Node| match (*node).type_ {
            NodeTag::T_CoerceToDomain => true,
            NodeTag::T_CoerceViaIO => !sys::is_built_in(sys::exprType(node)),
            _ => sys::check_functions_in_node(node, Some(is_sql), null_mut()),
        };
        match any_node(planned.cast(), &mut keeps_state) {
            true => Program::ForOneRun(planned),
            false => Program::Ready(sys::ExecInitExpr(planned, null_mut())),
        }
    }
}

/// # Safety
/// Only PostgreSQL may call this, as the callback of `check_functions_in_node`.
unsafe extern "C-unwind" fn is_sql(function: Oid, _: *mut c_void) -> bool {
    // SAFETY: PostgreSQL is the caller, and this frame owns nothing.
    unsafe { boundary(|| Procedure::is_sql(function)) }
}
