//! Compiles a table's stored conditions and column defaults, and runs them on a row outside any statement's plan.

use std::ffi::c_void;
use std::ptr::null_mut;

use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::catalog::Procedure;
use crate::pg::ffi::global::finally;
use crate::pg::ffi::memory::OwnedContext;
use crate::pg::ffi::nodes::{any_node, copy};
use crate::pg::ffi::sys::{self, Datum, Expr, ExprState, Node, NodeTag, Oid, TupleTableSlot};
use crate::pg::installed::prepared::{Computed, Program};
use crate::pg::installed::protection::Protection;

/// `None` for a volatile expression. `row` has the table's layout.
pub unsafe fn evaluate(protection: &Protection, subject: Computed, row: *mut TupleTableSlot) -> Option<Option<Datum>> {
    // A program has one set of registers, so it is taken out while it runs, in case it is needed again within.
    let programs = &protection.evaluation.programs.0;
    let taken = programs.borrow_mut().remove(&subject);
    let program = taken.unwrap_or_else(|| compile(protection, subject));
    let _put_back = finally(|| {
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

unsafe fn run_once(expression: *mut Expr, row: *mut TupleTableSlot) -> Option<Datum> {
    // SAFETY: the expression is planned, and outlives the result.
    OwnedContext::for_one_call(|memory| unsafe { run(memory.hold(|| sys::ExecInitExpr(expression, null_mut())), row) })
}

/// Null if the column has none.
fn default(protection: &Protection, number: i16) -> *mut Node {
    // SAFETY: the table is open while its default is copied.
    unsafe {
        let table = sys::relation_open(protection.relation, sys::AccessShareLock as _);
        let default = sys::build_column_default(table, number.into());
        sys::relation_close(table, sys::NoLock as _);
        default
    }
}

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
    // SAFETY: the expression is the table's own, and the program is built in the table's memory context.
    protection.context.hold(|| unsafe {
        let expression: *mut Node = match subject {
            Computed::Condition(slot) => copy(protection.condition(slot)),
            Computed::Default(number) => {
                let (default, ty) =
                    (default(protection, number), (*sys::attribute(protection.descriptor, number)).atttypid);
                if !sys::is_built_in(ty) || default.as_ref().is_some_and(|node| node.type_ != NodeTag::T_Const) {
                    return Program::Default(number);
                }
                default
            }
        };
        if expression.is_null() {
            return Program::Null;
        }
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
    })
}

unsafe extern "C-unwind" fn is_sql(function: Oid, _: *mut c_void) -> bool {
    boundary(|| Procedure::is_sql(function))
}
