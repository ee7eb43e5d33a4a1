//! The planner support function of the calls in policies.
//!
//! Only a fact's class is folded into a plan: true or false; no key, one, or about how many. Values stay calls, so
//! that one plan serves all users of a kind and EXPLAIN shows none of them.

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

pub struct Folding {
    facts: Rc<Facts>,
    pub extension: Extension,
    is_specialised: bool,
    /// postgres_fdw sends no STABLE call to a shard, but it does send the result of a subquery.
    has_shards: bool,
    assumptions: RefCell<Vec<(FactId, u8)>>,
    tokens: Cell<*mut List>,
    pub forbids_memoize: Cell<bool>,
}

/// Folding happens only under the hook that notes it. PL/pgSQL's simple expressions, for one, are planned elsewhere.
pub static FOLDING: Scoped<Option<Rc<Folding>>> = Scoped::new(None);

pub fn current() -> Option<Rc<Folding>> {
    FOLDING.get()
}

pub fn within<T>(folding: Option<Rc<Folding>>, work: impl FnOnce() -> T) -> T {
    FOLDING.with(folding, work)
}

/// What a stored condition is for this user on every row; `None` if it depends on the row.
pub fn specialise(protection: &Protection, condition: Slot, facts: &Rc<Facts>) -> Option<bool> {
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
        Self { facts, extension, is_specialised, has_shards, assumptions, tokens, forbids_memoize: Cell::default() }
    }

    pub fn finish(&self, note: &mut Note) {
        (note.is_specialised, note.assumptions, note.tokens) =
            (self.is_specialised, self.assumptions.take(), self.tokens.take());
    }

    /// The keys of a call of `member`, for estimates. A general plan must not depend on them.
    pub unsafe fn members(&self, arguments: *mut List) -> Option<Value> {
        // SAFETY: the arguments are those of `member`.
        match unsafe { Constant::of(item(arguments, 1), &self.extension) }?.meaning() {
            Meaning::Fact(fact) if self.is_specialised => Some(self.facts.value(fact)),
            _ => None,
        }
    }

    /// False for a general plan, and where the rules are lifted.
    pub(super) fn assumes_rules_in_force(&self) -> bool {
        self.assume(FactId::of_step(Step::Lifted)).is_some_and(|unchecked| !unchecked.is_true())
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

    /// What a call in one of the query's own policies comes to, unless that is better left to the support function.
    pub(super) unsafe fn ahead_of_planner(&self, query: *mut Query, call: &FuncExpr) -> Option<*mut Node> {
        let Extension { holds, member, intact, .. } = self.extension;
        if self.has_shards || ![holds, member, intact].contains(&call.funcid) {
            return None;
        }
        // SAFETY: the call is one that the support function serves.
        unsafe { self.simplify(query, call) }
    }

    pub(super) unsafe fn simplify(&self, query: *mut Query, call: &FuncExpr) -> Option<*mut Node> {
        let extension = &self.extension;
        let position = usize::from(call.funcid == extension.member);
        // SAFETY: the arguments are as the function declares them, and are not changed.
        unsafe {
            let token = Constant::of(item(call.args, position), extension).filter(|token| !token.is_planned())?;
            let planned = |token: Constant| {
                let call = shallow_copy(call);
                (*call).args = sys::list_copy((*call).args);
                cells((*call).args)[position].ptr_value = token.0.cast();
                call.cast::<Node>()
            };
            Some(match token.meaning() {
                Meaning::Gate(_) if is_intact(query, item(call.args, 1)) => nodes::boolean(true),
                Meaning::NewRow(_) if all_true(item(call.args, 2)) => nodes::boolean(true),
                Meaning::Fact(fact) if call.funcid == extension.holds => match self.assume(fact) {
                    Some(value) => nodes::boolean(value.is_true()),
                    None => planned(token.planned()),
                },
                Meaning::Fact(fact) if call.funcid == extension.member => {
                    let (size, tested) = (self.assume(fact).map(|keys| keys.size()), item::<Node>(call.args, 0));
                    match size {
                        Some(0) => nodes::boolean(false),
                        Some(1) if !totals::are_forgotten(query) => {
                            let (operator, ty) = equality(tested);
                            let key = nodes::call(extension.value, ty, &[self.needed(token).0.cast(), nodes::null(ty)]);
                            let (tested, key) = (tested.cast(), self.once(query, key).cast());
                            let test = sys::make_opclause(
                                operator,
                                sys::BOOLOID,
                                false,
                                tested,
                                key,
                                Oid::INVALID,
                                call.inputcollid,
                            );
                            sys::set_opfuncid(test.cast());
                            test.cast()
                        }
                        _ if self.has_shards => any_of(
                            tested,
                            self.once(query, keys(tested, self.needed(token), extension)),
                            call.inputcollid,
                        ),
                        _ => planned(self.needed(token)),
                    }
                }
                Meaning::Fact(_) if call.funcid != extension.lookup => self.once(query, planned(self.needed(token))),
                _ => planned(token.planned()),
            })
        }
    }

    /// Notes a token whose value the plan will ask for.
    fn needed(&self, token: Constant) -> Constant {
        let token = token.planned();
        if self.is_specialised {
            // SAFETY: the list holds constants.
            self.tokens.set(unsafe { sys::list_append_unique(self.tokens.get(), token.0.cast()) });
        }
        token
    }

    /// `(SELECT value)`, where shards need it.
    unsafe fn once(&self, outer: *mut Query, value: *mut Node) -> *mut Node {
        if !self.has_shards {
            return value;
        }
        let (query, link) = (make::<sys::Query>(), make::<sys::SubLink>());
        // SAFETY: the planner looks for subqueries after it has simplified an expression.
        unsafe {
            query.targetList = list([sys::makeTargetEntry(value.cast(), 1, null_mut(), false)]);
            (*outer).hasSubLinks = true;
        }
        (query.commandType, query.canSetTag, query.jointree) =
            (sys::CmdType::CMD_SELECT, true, make::<sys::FromExpr>());
        (link.subLinkType, link.subselect, link.location) = (sys::SubLinkType::EXPR_SUBLINK, pointer(query), -1);
        pointer(link)
    }
}

/// True if nothing is left to check when the query runs. Raises an error if something is missing.
unsafe fn is_intact(query: *mut Query, table: *mut Node) -> bool {
    // SAFETY: the node is the `tableoid` of a relation of the query.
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
        index != (*query).resultRelation
            || is_leaf() && (protection.guards(relation) || protection::incomplete(relation))
    }
}

unsafe fn all_true(array: *mut Node) -> bool {
    // SAFETY: the node is an array of booleans.
    unsafe {
        let is_true = |outcome: &Option<sys::Datum>| outcome.is_some_and(|datum| datum.value() as u8 != 0);
        cast::<sys::Const>(array)
            .is_some_and(|array| !array.constisnull && elements(array.constvalue).1.iter().all(is_true))
    }
}
