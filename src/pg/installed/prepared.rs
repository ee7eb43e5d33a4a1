//! Holds what has been compiled or prepared for one protected table, and is cached with its rules.

use std::cell::{OnceCell, RefCell};

use rustc_hash::FxHashMap;

use crate::lang::stored::Slot;
use crate::pg::ffi::spi::Prepared;
use crate::pg::ffi::sys::{Expr, ExprState};

/// What has been prepared for one table. It lives in the table's memory context.
#[derive(Default)]
pub struct Evaluation {
    pub programs: Programs,
    pub fetch: OnceCell<Prepared>,
    pub fetch_locked: OnceCell<Prepared>,
    pub find: OnceCell<Prepared>,
    /// The keys that `find` is running for, outermost first.
    pub sought: RefCell<Vec<Vec<String>>>,
}

/// What a [`Program`] computes: a condition, or the default of a column.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Computed {
    Condition(Slot),
    Default(i16),
}

/// How an expression is evaluated for a row.
#[derive(Clone, Copy)]
pub enum Program {
    Null,
    Volatile,
    Ready(*mut ExprState),
    /// It is built anew for each run. A call of a SQL function keeps its plan, whoever runs it next, and after an error
    /// its half-run query. The checks of a domain may hold such a call.
    ForOneRun(*mut Expr),
    /// It is read from the catalog for each run, as a statement does: it may call anything, with the caller's privileges,
    /// and a domain's default changes without notice to the table.
    Default(i16),
}

#[derive(Default)]
pub struct Programs(pub RefCell<FxHashMap<Computed, Program>>);
