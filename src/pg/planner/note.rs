//! Stores with a plan what it assumes, and what is needed to plan its query again.
//!
//! A plan has no field for extensions. The note hangs on the first range table entry's `values_lists`, which the
//! planner clears, the executor ignores and `copyObject` copies; so it goes wherever the plan goes, and is freed with
//! it.

use std::cell::Cell;
use std::ffi::c_int;
use std::ptr::null_mut;

use crate::pg::claims::settings::SPECIALIZE;
use crate::pg::facts::observe::Purity;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::nodes::{cells, item, list};
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::sys::{self, List, NodeTag, PlannedStmt, Query, RangeTblEntry};
use crate::pg::installed::graph::FactId;

/// The first number of a note, which tells it from any other list.
const MAGIC: c_int = 0x7463_716c;
const PURITIES: [Option<Purity>; 6] = [
    None,
    Some(Purity::Sealed { is_immutable: true }),
    Some(Purity::Sealed { is_immutable: false }),
    Some(Purity::Pure),
    Some(Purity::StableInItself),
    Some(Purity::Impure),
];

/// What the planner hook knows about a plan. The pointers are into that plan's memory.
#[derive(Default)]
pub(super) struct Note {
    /// Identifies the query. Its plans for other users have the same number.
    pub serial: u64,
    /// The `CURSOR_OPT_*` flags that the query was planned with.
    pub options: c_int,
    /// Whether the plan is for one execution's parameter values.
    pub has_parameter_values: bool,
    /// Whether a protected table of the query has foreign partitions.
    pub has_shards: bool,
    /// Whether facts were folded into the plan. If not, it is a general plan, which serves every user.
    pub is_specialised: bool,
    /// This is set for a query that was planned with permission checks off, as a rule query is.
    pub purity: Option<Purity>,
    /// The role whose row security the query got, if it got any and permission checks were off.
    pub unchecked_role: Oid,
    /// Facts and their classes, in the order in which the planner asked. Checked in that order, they evaluate no fact
    /// that planning for the new user would not.
    pub assumptions: Vec<(FactId, u8)>,
    /// The query as `prepare` left it, or null if it has none of this extension's RLS policies.
    pub query: *mut Query,
    /// The tokens whose values the plan asks for when it runs.
    pub tokens: *mut List,
    /// The tokens that are evaluated by whichever process meets them, and so perhaps in parallel mode.
    pub late_tokens: *mut List,
}

pub(super) fn next_serial() -> u64 {
    static LAST: Global<Cell<u64>> = Global::new(Cell::new(0));
    LAST.set(LAST.get() + 1);
    LAST.get()
}

/// Whether plans are made for the user. With permission checks off they always are, as the RLS policies in a rule query
/// would otherwise start rule queries of their own.
pub(super) fn specialises(facts: &Facts) -> bool {
    SPECIALIZE.get() || facts.unchecked
}

impl Note {
    /// Whether the plan is right for a statement with these facts.
    pub fn holds_for(&self, facts: &Facts) -> bool {
        self.query.is_null()
            || self.is_specialised == specialises(facts)
                && self.assumptions.iter().all(|(fact, class)| facts.class(*fact) == *class)
    }

    /// # Safety
    /// `plan` must be a live plan that no executor is using. The note's pointers must be null or live as long as the
    /// plan, and the current memory context must too.
    pub unsafe fn attach_to(&self, plan: *mut PlannedStmt) {
        let purity = PURITIES.iter().take_while(|purity| **purity != self.purity).count();
        let flags = [self.has_parameter_values, self.has_shards, self.is_specialised].map(c_int::from);
        let head = [
            MAGIC,
            (self.serial >> 32) as c_int,
            self.serial as c_int,
            self.options,
            purity as c_int,
            self.unchecked_role.to_u32() as c_int,
        ];
        let assumptions = self.assumptions.iter().flat_map(|(fact, class)| [fact.number() as c_int, (*class).into()]);
        // SAFETY: the entry is the plan's own copy.
        unsafe {
            let numbers = head
                .into_iter()
                .chain(flags)
                .chain(assumptions)
                .fold(null_mut(), |all, one| sys::lappend_int(all, one));
            match item::<RangeTblEntry>((*plan).rtable, 0).as_mut() {
                Some(entry) => entry.values_lists = list([numbers, self.query.cast(), self.tokens, self.late_tokens]),
                None if self.assumptions.is_empty() => {}
                None => Error::new(code::INTERNAL, "a plan has no place for what it assumes").raise(),
            }
        }
    }

    /// The note on a plan, if it has one.
    ///
    /// # Safety
    /// `plan` must be live for as long as the pointers in the result are used.
    pub unsafe fn of(plan: *mut PlannedStmt) -> Option<Self> {
        // SAFETY: the plan is live.
        unsafe { Self::read(plan, true) }
    }

    /// The same without the assumptions, which allocates nothing.
    ///
    /// # Safety
    /// `plan` must be live.
    #[inline]
    pub unsafe fn head_of(plan: *mut PlannedStmt) -> Option<Self> {
        // SAFETY: the plan is live.
        unsafe { Self::read(plan, false) }
    }

    /// # Safety
    /// `plan` must be live.
    #[inline]
    unsafe fn read(plan: *mut PlannedStmt, with_assumptions: bool) -> Option<Self> {
        // SAFETY: the plan is live. The parser's own `values_lists` does not survive planning, so the field is null or
        // holds lists; and the first of those is checked to be the numbers that `attach_to` wrote before the rest is
        // used.
        unsafe {
            let parts = item::<RangeTblEntry>((*plan).rtable, 0).as_ref()?.values_lists;
            let numbers = item::<List>(parts, 0).as_ref().filter(|numbers| numbers.type_ == NodeTag::T_IntList)?;
            let (head, rest) = cells(numbers).split_first_chunk::<9>()?;
            let [MAGIC, high, low, options, purity, role, values, shards, specialised] =
                head.map(|cell| cell.int_value)
            else {
                return None;
            };
            let assumption =
                |pair: &[sys::ListCell]| (FactId::numbered(pair[0].int_value as u32), pair[1].int_value as u8);
            Some(Self {
                serial: u64::from(high as u32) << 32 | u64::from(low as u32),
                options,
                has_parameter_values: values != 0,
                has_shards: shards != 0,
                is_specialised: specialised != 0,
                purity: *PURITIES.get(purity as usize)?,
                unchecked_role: (role as u32).into(),
                assumptions: if with_assumptions { rest.chunks_exact(2).map(assumption).collect() } else { Vec::new() },
                query: item(parts, 1),
                tokens: item(parts, 2),
                late_tokens: item(parts, 3),
            })
        }
    }
}
