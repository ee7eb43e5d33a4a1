//! Tells which rule queries may run in parallel mode.
//!
//! The functions in RLS policies, and the generated ones, are all marked `PARALLEL SAFE`. What they run can change after
//! `apply`, when a view is replaced or a function altered, so it is looked up in the catalog.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::ffi::c_void;
use std::rc::Rc;

use super::extension::Extension;
use super::graph::FactId;
use super::protection::has_policies_of_others;
use crate::lang::stored::Step;
use crate::pg::ffi::body;
use crate::pg::ffi::boundary::{boundary, check_stack};
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::global::Latest;
use crate::pg::ffi::nodes::{any_node, cast, copy, items};
use crate::pg::ffi::sys::{self, Node, NodeTag, Oid, Query, RangeTblEntry};
use crate::pg::ffi::watch::Watch;

/// What in this database must stay out of parallel mode.
pub struct Hazards {
    /// The names of the generated functions that are not parallel safe.
    rule_queries: BTreeSet<String>,
    /// The functions that could start one of those in parallel mode, as a plan's dependencies name them.
    callers: OnceCell<BTreeSet<u32>>,
}

static KNOWN: Latest<Watch, Rc<Hazards>> = Latest::new();

impl Hazards {
    /// This is `None` where all rule queries are parallel safe.
    pub fn find(extension: &Extension) -> Option<Rc<Self>> {
        let hazards = KNOWN.get_or_make(Watch::is_current, || {
            let mut watch = Watch::start([]);
            let unsafe_ones = rule_functions(extension).into_iter().filter(|function| {
                // SAFETY: the queries are new copies of the function's body.
                !body::queries(function.oid).into_iter().all(|query| unsafe { is_safe(query, &mut watch, &[]) })
            });
            let rule_queries = unsafe_ones.map(|function| function.name).collect();
            (watch, Rc::new(Self { rule_queries, callers: OnceCell::new() }))
        });
        (!hazards.rule_queries.is_empty()).then_some(hazards)
    }

    /// Whether evaluating the fact may run such a rule query.
    pub fn affect(&self, fact: FactId) -> bool {
        let (mut pending, mut seen) = (vec![fact], BTreeSet::new());
        while let Some(step) = pending.pop().map(|fact| &fact.interned().step) {
            if matches!(step, Step::Lookup(lookup) if self.rule_queries.contains(&lookup.function)) {
                return true;
            }
            step.map(|operand| pending.extend(seen.insert(operand.number()).then_some(*operand)));
        }
        false
    }

    /// Whether a function, named by the hash of its OID, could read a protected table or ask who the user is.
    pub fn may_be_reached_by(&self, function: u32, extension: &Extension) -> bool {
        let may_run_rules = |function: &Procedure| {
            let is_ours = function.schema == extension.schema;
            function.volatility != sys::PROVOLATILE_IMMUTABLE
                && if is_ours { !function.parameters.contains(&extension.token) } else { !function.is_compiled() }
        };
        let callers = || Procedure::all().into_iter().filter(may_run_rules).map(|caller| caller.hash()).collect();
        self.callers.get_or_init(callers).contains(&function)
    }
}

/// The generated functions that rule queries call. Those of actions are volatile, and anchors return nothing.
fn rule_functions(extension: &Extension) -> Vec<Procedure> {
    let is_query = |function: &Procedure| {
        function.schema == extension.rules_schema
            && function.volatility == sys::PROVOLATILE_STABLE
            && function.result != sys::VOIDOID
    };
    Procedure::all().into_iter().filter(is_query).collect()
}

/// Whether a worker could run the query, with the views that it reads. `outer` lists the views that it is a part of.
///
/// # Safety
/// `query` must be a live query that has been analysed.
unsafe fn is_safe(query: *mut Query, watch: &mut Watch, outer: &[Oid]) -> bool {
    check_stack();
    let mut relations = Vec::new();
    // SAFETY: the query is only read. Each relation is open while it is looked at, and a view's query is copied.
    unsafe {
        any_node(query.cast(), &mut |node| {
            let entries = cast::<Query>(node).into_iter().flat_map(|query| items::<RangeTblEntry>(query.rtable));
            let named = entries.filter(|entry| (**entry).rtekind == sys::RTEKind::RTE_RELATION);
            relations.extend(named.map(|entry| (*entry).relid).filter(|relation| !outer.contains(relation)));
            false
        });
        watch.extend(relations.iter().copied());
        let is_local = |member| {
            catalog::class(member).is_some_and(|class| !class.temporary && class.kind != sys::RELKIND_FOREIGN_TABLE)
        };
        !any_node(query.cast(), &mut |node| is_hazard(node))
            && relations.into_iter().all(|relation| {
                let table = sys::try_relation_open(relation, sys::AccessShareLock as _);
                if table.is_null() {
                    return false;
                }
                let is_view = (*(*table).rd_rel).relkind as u8 == sys::RELKIND_VIEW;
                let definition = is_view.then(|| copy(sys::get_view_query(table)));
                let has_other_code = has_policies_of_others(table);
                sys::relation_close(table, sys::AccessShareLock as _);
                match definition {
                    Some(definition) => is_safe(definition, watch, &[outer, &[relation]].concat()),
                    None => !has_other_code && catalog::family(relation).into_iter().all(is_local),
                }
            })
    }
}

/// Whether the node itself is not parallel safe. PostgreSQL's own test also counts each subquery, which matters only for
/// a plan that is split between processes.
///
/// # Safety
/// `node` must be live.
unsafe fn is_hazard(node: *mut Node) -> bool {
    // SAFETY: the node is live. A domain's constraints may call any function.
    unsafe {
        matches!((*node).type_, NodeTag::T_CoerceToDomain | NodeTag::T_NextValueExpr)
            || cast::<Query>(node).is_some_and(|query| !query.rowMarks.is_null())
            || sys::check_functions_in_node(node, Some(is_not_safe), std::ptr::null_mut())
    }
}

extern "C-unwind" fn is_not_safe(function: Oid, _: *mut c_void) -> bool {
    // SAFETY: this frame owns nothing, and an unknown function raises an error.
    unsafe { boundary(|| sys::func_parallel(function) as u8 != sys::PROPARALLEL_SAFE) }
}
