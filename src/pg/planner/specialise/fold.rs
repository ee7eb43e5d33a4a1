//! Replaces the calls in RLS policies by what they come to for one user, and records what that assumes.
//!
//! Only a fact's class is folded into a plan: true or false; no key, one, or about how many. Values stay calls, so that
//! one plan serves all users of a kind and EXPLAIN shows none of them.

use std::cell::{Cell, RefCell};
use std::ptr::null_mut;
use std::rc::Rc;

use crate::lang::stored::{Slot, Step};
use crate::pg::enforce::running;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::value::Value;
use crate::pg::ffi::catalog;
use crate::pg::ffi::datum::elements;
use crate::pg::ffi::global::Scoped;
use crate::pg::ffi::memory::scratch;
use crate::pg::ffi::nodes::{self, cast, cells, item, list, make, pointer, shallow_copy};
use crate::pg::ffi::sys::{self, FuncExpr, List, Node, Oid, PlannerInfo, Query, RangeTblEntry};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::graph::FactId;
use crate::pg::installed::protection::{self, Protection};
use crate::pg::installed::token::{Constant, Meaning};
use crate::pg::planner::keys::{any_of, equality, keys};
use crate::pg::planner::note::{Note, specialises};
use crate::pg::planner::totals;

/// The state of planning one query for one user.
pub(in crate::pg::planner) struct Folding {
    facts: Rc<Facts>,
    pub extension: Extension,
    is_specialised: bool,
    /// postgres_fdw sends no STABLE call to a shard, but it does send the result of a subquery.
    has_shards: bool,
    assumptions: RefCell<Vec<(FactId, u8)>>,
    tokens: Cell<*mut List>,
    late_tokens: Cell<*mut List>,
    /// Whether the plan must have no Memoize node; [`super::memoize`] says why.
    pub forbids_memoize: Cell<bool>,
}

/// Folding happens only under the hook that notes it. PL/pgSQL's simple expressions, for one, are planned elsewhere.
static FOLDING: Scoped<Option<Rc<Folding>>> = Scoped::new(None);

pub(super) fn current() -> Option<Rc<Folding>> {
    FOLDING.get()
}

/// Runs `work` with this folding as the current one.
pub(in crate::pg::planner) fn within<T>(folding: Option<Rc<Folding>>, work: impl FnOnce() -> T) -> T {
    FOLDING.with(folding, work)
}

/// Whether a stored condition is true for this user on every row or on none. It is `None` if that depends on the row.
pub fn truth_for_all_rows(protection: &Protection, condition: Slot, facts: &Rc<Facts>) -> Option<bool> {
    let folding = Folding { is_specialised: true, ..Folding::new(facts.clone(), Extension::get(), false) };
    // SAFETY: simplifying uses only these fields of the planner's state, and makes a copy.
    scratch(|| unsafe {
        let root = make::<PlannerInfo>();
        (root.parse, root.glob) = (make::<sys::Query>(), make::<sys::PlannerGlobal>());
        let simplify = || sys::eval_const_expressions(root, protection.condition(condition));
        let folded = running::on_behalf_of(facts, || within(Some(folding.into()), simplify));
        cast::<sys::Const>(folded).map(|_| nodes::truth(folded) == Some(true))
    })
}

impl Folding {
    pub fn new(facts: Rc<Facts>, extension: Extension, has_shards: bool) -> Self {
        let (is_specialised, assumptions, tokens) = (specialises(&facts), RefCell::default(), Cell::default());
        Self {
            facts,
            extension,
            is_specialised,
            has_shards,
            assumptions,
            tokens,
            late_tokens: Cell::default(),
            forbids_memoize: Cell::default(),
        }
    }

    /// Moves what was assumed into the plan's note.
    pub fn finish(&self, note: &mut Note) {
        (note.is_specialised, note.assumptions, note.tokens) =
            (self.is_specialised, self.assumptions.take(), self.tokens.take());
        note.late_tokens = self.late_tokens.take();
    }

    /// The keys of a call of `member`, for estimates. A general plan must not depend on them.
    ///
    /// # Safety
    /// `arguments` must be the live arguments of a call of `member`.
    pub(super) unsafe fn members(&self, arguments: *mut List) -> Option<Value> {
        // SAFETY: the arguments are those of `member`.
        match unsafe { Constant::of(item(arguments, 1), &self.extension) }?.meaning() {
            Meaning::Fact(fact) if self.is_specialised => Some(self.facts.value(fact)),
            _ => None,
        }
    }

    /// Whether the plan may rely on permission checks being on. A general plan may not.
    pub(super) fn assumes_checks_are_on(&self) -> bool {
        self.assume(FactId::of_step(Step::ChecksOff)).is_some_and(|unchecked| !unchecked.is_true())
    }

    /// A fact's value, whose class the plan may now rely on.
    fn assume(&self, fact: FactId) -> Option<Value> {
        let value = self.is_specialised.then(|| self.facts.value(fact))?;
        let mut assumptions = self.assumptions.borrow_mut();
        if !assumptions.iter().any(|(known, _)| *known == fact) {
            assumptions.push((fact, value.class()));
        }
        Some(value)
    }

    /// What a call in one of the query's own RLS policies comes to, unless that is better left to the support function.
    ///
    /// # Safety
    /// `call` must be a live call in an expression of `query`.
    pub(super) unsafe fn ahead_of_planner(&self, query: *mut Query, call: &FuncExpr) -> Option<*mut Node> {
        let Extension { holds, member, intact, .. } = self.extension;
        if self.has_shards || ![holds, member, intact].contains(&call.funcid) {
            return None;
        }
        // SAFETY: the call is one that the support function serves.
        unsafe { self.simplify(query, call) }
    }

    /// What a call comes to for this user, or `None` if it has no token or has been simplified before.
    ///
    /// # Safety
    /// `call` must be a live call, in an expression of `query`, of one of the extension's functions that take a token.
    pub(super) unsafe fn simplify(&self, query: *mut Query, call: &FuncExpr) -> Option<*mut Node> {
        let extension = &self.extension;
        let position = usize::from(call.funcid == extension.member);
        // SAFETY: the call has the arguments that its function declares, and a missing one is read as null. The call
        // itself is not changed: `planned` changes a copy, whose list has a token at `position`, as has just been
        // checked.
        unsafe {
            let token = Constant::of(item(call.args, position), extension).filter(|token| !token.is_planned())?;
            let planned = |token: Constant| {
                let call = shallow_copy(call);
                (*call).args = sys::list_copy((*call).args);
                cells((*call).args)[position].ptr_value = token.node().cast();
                call.cast::<Node>()
            };
            Some(match token.meaning() {
                Meaning::Gate(_) if is_intact(query, item(call.args, 1)) => nodes::boolean(true),
                Meaning::NewRow(_) if all_true(item(call.args, 2)) => nodes::boolean(true),
                Meaning::Fact(fact) if call.funcid == extension.holds => match self.assume(fact) {
                    Some(value) => nodes::boolean(value.is_true()),
                    None => planned(self.late(token)),
                },
                Meaning::Fact(fact) if call.funcid == extension.member => {
                    self.simplify_member(query, call, fact, token).unwrap_or_else(|| planned(self.needed(token)))
                }
                Meaning::Fact(_) if call.funcid != extension.lookup => self.once(query, planned(self.needed(token))),
                Meaning::Fact(_) => planned(self.late(token)),
                _ => planned(token.planned()),
            })
        }
    }

    /// `member` on an empty set is false, and on a set of one key it is an equality. `None` means that the call stays.
    ///
    /// # Safety
    /// `call` must be a live call of `member` with this token, in an expression of `query`.
    unsafe fn simplify_member(
        &self,
        query: *mut Query,
        call: &FuncExpr,
        fact: FactId,
        token: Constant,
    ) -> Option<*mut Node> {
        let (extension, collation) = (&self.extension, call.inputcollid);
        // SAFETY: the first argument is the tested value, and `equality` names an operator that takes it and a key.
        unsafe {
            let tested = item::<Node>(call.args, 0);
            match self.assume(fact).map(|keys| keys.size()) {
                Some(0) => Some(nodes::boolean(false)),
                Some(1) if !totals::can_be_misplaced(query) => {
                    let (operator, ty) = equality(tested);
                    let key = nodes::call(extension.value, ty, &[self.needed(token).node(), nodes::null(ty)]);
                    let (tested, key) = (tested.cast(), self.once(query, key).cast());
                    let test = sys::make_opclause(operator, sys::BOOLOID, false, tested, key, Oid::INVALID, collation);
                    sys::set_opfuncid(test.cast());
                    Some(test.cast())
                }
                _ => self
                    .has_shards
                    .then(|| any_of(tested, self.once(query, keys(tested, self.needed(token), extension)), collation)),
            }
        }
    }

    /// Notes a token whose value the plan will ask for.
    fn needed(&self, token: Constant) -> Constant {
        noted(token, if self.is_specialised { &self.tokens } else { &self.late_tokens })
    }

    /// Notes a token that is not evaluated before the plan runs.
    fn late(&self, token: Constant) -> Constant {
        noted(token, &self.late_tokens)
    }

    /// Wraps the value as `(SELECT value)` if the query has shards, so that it can be sent to them.
    ///
    /// # Safety
    /// `outer` must be the live query that the result goes into, and `value` an expression without columns.
    unsafe fn once(&self, outer: *mut Query, value: *mut Node) -> *mut Node {
        if !self.has_shards {
            return value;
        }
        // SAFETY: the nodes are used only in the planner's memory, where they are made.
        let (query, link, from) = unsafe { (make::<sys::Query>(), make::<sys::SubLink>(), make::<sys::FromExpr>()) };
        // SAFETY: the planner looks for subqueries after it has simplified an expression.
        unsafe {
            query.targetList = list([sys::makeTargetEntry(value.cast(), 1, null_mut(), false)]);
            (*outer).hasSubLinks = true;
        }
        (query.commandType, query.canSetTag, query.jointree) = (sys::CmdType::CMD_SELECT, true, from);
        (link.subLinkType, link.subselect, link.location) = (sys::SubLinkType::EXPR_SUBLINK, pointer(query), -1);
        pointer(link)
    }
}

/// Adds the token to a list, in the form that it has in a plan.
fn noted(token: Constant, tokens: &Cell<*mut List>) -> Constant {
    // SAFETY: the copy is used only in the planner's memory, where it is made.
    let token = unsafe { token.planned() };
    // SAFETY: the list holds constants.
    tokens.set(unsafe { sys::list_append_unique(tokens.get(), token.node().cast()) });
    token
}

/// Whether the gate has nothing left to check when the query runs. It raises an error if something is missing.
///
/// # Safety
/// `query` must be live, and `table` null or an expression of it.
unsafe fn is_intact(query: *mut Query, table: *mut Node) -> bool {
    // SAFETY: the node is checked to be a column of this level, and an index past the range table gives null.
    unsafe {
        let Some(index) = cast::<sys::Var>(table).filter(|column| column.varlevelsup == 0).map(|column| column.varno)
        else {
            return false;
        };
        let Some(relation) =
            item::<RangeTblEntry>((*query).rtable, index as usize - 1).as_ref().map(|entry| entry.relid)
        else {
            return false;
        };
        let protection = Protection::of(relation).filter(|protection| protection.is_complete);
        let protection = protection.unwrap_or_else(|| protection::incomplete(relation));
        // Each partition and child has its own triggers.
        let is_leaf = || catalog::class(relation).is_some_and(|class| class.is_leaf());
        let is_settled = || is_leaf() && !Protection::is_guarded_on_origin_only(relation);
        index != (*query).resultRelation
            || is_settled() && (protection.guards(relation) || protection::incomplete(relation))
    }
}

/// Whether the node is a constant array with nothing but true in it.
///
/// # Safety
/// `array` must be null or a live expression of the type `boolean[]`.
unsafe fn all_true(array: *mut Node) -> bool {
    // SAFETY: the node is an array of booleans.
    unsafe {
        let is_true = |outcome: &Option<sys::Datum>| outcome.is_some_and(|datum| datum.value() as u8 != 0);
        cast::<sys::Const>(array)
            .is_some_and(|array| !array.constisnull && elements(array.constvalue).1.iter().all(is_true))
    }
}
