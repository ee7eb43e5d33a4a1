//! Notes what a rule query reads while it runs, which decides whether its result may be cached.

use std::cell::RefCell;
use std::rc::Rc;

use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::watch::Watch;

/// Whether a query's result depends on anything but its arguments and the rows that it reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purity {
    /// It reads only tables, under no other RLS policy, and runs no code but PostgreSQL's and this extension's.
    Sealed {
        is_immutable: bool,
    },
    Pure,
    /// It calls STABLE functions, but only in its own text, and not in a view or in someone else's RLS policy. Those
    /// that the compiler writes depend on nothing but the catalog and the formats that are fixed for rule queries.
    StableInItself,
    Impure,
}

/// What a rule query read while it ran.
pub struct Observation {
    sql: String,
    pub watch: Watch,
    pub purity: Purity,
    pub estimated_rows: f64,
    /// A table that looked empty, since it was truncated or rewritten after the snapshot was taken.
    pub unseen_table: Option<Oid>,
    /// Whether a plan was right for its own snapshot only.
    pub is_plan_transient: bool,
}

impl Observation {
    /// Whether this is the rule query's own text, and not that of a statement in one of its functions.
    pub fn is_of(&self, sql: &[u8]) -> bool {
        self.sql.as_bytes() == sql
    }
}

static OBSERVER: Scoped<Option<Rc<RefCell<Observation>>>> = Scoped::new(None);

/// Calls `work`, which runs `sql`, and returns what that read.
pub(super) fn observing<T>(sql: &str, work: impl FnOnce() -> T) -> (T, Option<Observation>) {
    let observation = Observation {
        sql: sql.into(),
        watch: Watch::start([]),
        purity: Purity::Impure,
        estimated_rows: 0.0,
        unseen_table: None,
        is_plan_transient: false,
    };
    let observation = Rc::new(RefCell::new(observation));
    let result = OBSERVER.with(Some(observation.clone()), work);
    (result, Rc::into_inner(observation).map(RefCell::into_inner))
}

/// Lets a starting statement add to the observation that is under way, if there is one.
pub fn update(change: impl FnOnce(&mut Observation)) {
    if let Some(observation) = OBSERVER.get() {
        change(&mut observation.borrow_mut());
    }
}
