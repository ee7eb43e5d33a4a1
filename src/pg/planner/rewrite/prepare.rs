//! Walks a rewritten query, and makes the changes that do not depend on the user.

use std::ptr::null_mut;

use super::masks::QueryLevel;
use super::{aliases, views};
use crate::pg::ffi::boundary::{check_stack, protect};
use crate::pg::ffi::catalog::{self, EXTENDED_STATISTICS, STATISTICS};
use crate::pg::ffi::nodes::{self, any_child, any_node, any_part, cast, cells, copy, item, items, make};
use crate::pg::ffi::sys::{
    self, Node, Oid, ParamListInfo, PlannedStmt, PlannerGlobal, Query, RTEKind, RangeTblEntry, raw,
};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::support::{self, Unsupported, Usage};
use crate::pg::installed::token::Constant;
use crate::pg::planner::inlining::{self, Inlinable};
use crate::pg::planner::totals;

/// What the walk has found out about a query.
pub(in crate::pg::planner) struct Survey {
    /// Whether this extension's RLS policies apply anywhere in the query.
    pub is_filtered: bool,
    /// Whether one of its protected tables has foreign partitions.
    pub has_shards: bool,
    pub has_views: bool,
    /// Whether row security applies to any of its tables, or would apply for another role.
    pub has_row_security: bool,
    pub relations: Vec<Oid>,
    /// Collects what inlined functions make the plan depend on.
    inlining: *mut PlannerGlobal,
    /// The entries with a call that was inlined or tried, each with a copy of how it was before.
    calls: Vec<(*mut RangeTblEntry, *mut RangeTblEntry)>,
    /// The functions that were inlined.
    functions: Vec<Oid>,
}

impl Survey {
    /// Puts the calls of functions back if the query reads nothing that needs protection. Returns what the planner may
    /// then inline.
    ///
    /// # Safety
    /// The query that was walked must be live, and not yet planned.
    pub unsafe fn undo_needless_inlining(&self) -> Inlinable {
        if self.calls.is_empty() || self.relations.iter().copied().any(inlining::needs_protection) {
            return Inlinable::None;
        }
        for (entry, original) in &self.calls {
            // SAFETY: without a protected table, the walk has moved no entry.
            unsafe { entry.write(**original) };
        }
        Inlinable::Only(self.functions.as_slice().into())
    }

    /// The plan's note holds the whole query, so it also depends on the parts that were planned away.
    ///
    /// # Safety
    /// `plan` must be the plan of the query that was walked, made in the same memory context as the walk.
    pub unsafe fn add_dependencies(&self, plan: &mut PlannedStmt) {
        // SAFETY: the lists are in the plan's memory.
        unsafe {
            if self.is_filtered {
                plan.relationOids =
                    self.relations.iter().fold(plan.relationOids, |all, one| sys::list_append_unique_oid(all, *one));
            }
            if let Some(inlining) = self.inlining.as_ref() {
                plan.invalItems = sys::list_concat(plan.invalItems, inlining.invalItems);
                plan.dependsOnRole |= inlining.dependsOnRole;
            }
        }
    }
}

/// A quick test that spares plain queries on unprotected tables the walk.
///
/// # Safety
/// The range table of `query` must be live.
pub unsafe fn may_matter(query: &Query) -> bool {
    let plain = |entry: &RangeTblEntry| match entry.rtekind {
        RTEKind::RTE_RELATION => ![STATISTICS, EXTENDED_STATISTICS].contains(&entry.relid),
        kind => matches!(kind, RTEKind::RTE_JOIN | RTEKind::RTE_VALUES | RTEKind::RTE_RESULT),
    };
    // SAFETY: the list is a range table.
    query.hasRowSecurity
        || query.hasSubLinks
        || !query.cteList.is_null()
        || unsafe { !items(query.rtable).all(|entry| plain(&*entry)) }
}

/// Masks columns, closes views and statistics, and tightens writes, at every level of a query.
///
/// # Safety
/// `query` must be a rewritten query that may be changed, with its tables locked. `parameters` must be null or live.
pub unsafe fn prepare(query: *mut Query, parameters: ParamListInfo, extension: &Extension) -> Survey {
    let survey = Survey {
        is_filtered: false,
        has_shards: false,
        has_views: false,
        has_row_security: false,
        relations: Vec::new(),
        inlining: null_mut(),
        calls: Vec::new(),
        functions: Vec::new(),
    };
    let mut walk = Walk { extension, parameters, survey, is_under_totals: false, inlined: Vec::new() };
    // SAFETY: the query is rewritten, and its tables are locked.
    unsafe {
        walk.query(query, false);
        if walk.survey.has_shards {
            // Folding will add subqueries, and the planner does not always say which level it is simplifying.
            any_node(query.cast(), &mut |node| {
                cast::<Query>(node).into_iter().for_each(|level| level.hasSubLinks = true);
                false
            });
        }
    }
    walk.survey
}

struct Walk<'a> {
    extension: &'a Extension,
    parameters: ParamListInfo,
    survey: Survey,
    /// Whether this query, or one that it may be merged into, has totals that PostgreSQL can misplace.
    is_under_totals: bool,
    /// The functions whose bodies the walk is in.
    inlined: Vec<Oid>,
}

impl Walk<'_> {
    /// Prepares one level of the query, and all below it. `trusted` is set inside the definition of a trusted view.
    ///
    /// # Safety
    /// `query` must be the query that [`prepare`] was given, or one of its subqueries.
    unsafe fn query(&mut self, query: *mut Query, trusted: bool) {
        check_stack();
        // SAFETY: the entries are the query's own, numbered from 1, and each is read as the kind that it has after
        // inlining. They are collected first, since masking can add to the range table. Subqueries are rewritten and
        // locked with their query, and so is the body of an inlined function.
        unsafe {
            let inline = |entry: *mut RangeTblEntry| match (*entry).rtekind {
                RTEKind::RTE_FUNCTION => (entry, self.inline_function(query, &mut *entry)),
                _ => (entry, None),
            };
            let entries: Vec<(*mut RangeTblEntry, Option<Oid>)> = items((*query).rtable).map(inline).collect();
            self.survey.has_row_security |= (*query).hasRowSecurity;
            let was_under_totals = self.is_under_totals;
            self.is_under_totals = was_under_totals || totals::can_be_misplaced_within(query);
            let mut level = QueryLevel::new(query, self.extension);
            for ((entry, function), index) in entries.into_iter().zip(1..) {
                match ((*entry).rtekind, function) {
                    (RTEKind::RTE_RELATION, _) => self.relation(query, entry, index, trusted, &mut level),
                    // A function runs with its caller's privileges, wherever it is called from.
                    (RTEKind::RTE_SUBQUERY, Some(function)) => {
                        self.inlined.push(function);
                        self.query((*entry).subquery, false);
                        self.inlined.pop();
                    }
                    (RTEKind::RTE_SUBQUERY, _) => {
                        let view = views::expanded_from(&*entry);
                        self.survey.has_views |= view.is_some();
                        self.survey.relations.extend(view);
                        let trusted = trusted
                            || (*(*entry).subquery).hasRowSecurity
                                && view.is_some_and(|view| views::is_trusted(view, self.extension));
                        self.query((*entry).subquery, trusted);
                    }
                    _ => {}
                }
            }
            if (*query).hasSubLinks || !(*query).cteList.is_null() {
                any_part(query, sys::QTW_IGNORE_RT_SUBQUERIES, &mut |node| self.expression(node, trusted));
            }
            level.apply(&mut self.survey.relations);
            self.is_under_totals = was_under_totals;
        }
    }

    /// Prepares the subqueries in an expression. It returns false, so that the walk goes on.
    ///
    /// # Safety
    /// `node` must be a part of the query that [`prepare`] was given, and not null.
    unsafe fn expression(&mut self, node: *mut Node, trusted: bool) -> bool {
        // SAFETY: the node is part of the query.
        unsafe {
            match cast::<Query>(node) {
                Some(query) => self.query(query, trusted),
                None => _ = any_child(node, &mut |child| self.expression(child, trusted)),
            }
        }
        false
    }

    /// Replaces a call of a set-returning SQL function by its body, and returns the function if it did.
    ///
    /// The planner would do this itself, but only after the hook has looked. It would also evaluate the arguments,
    /// though not in a branch that is never taken, where they may fail. So that is left to it, and a recursive call
    /// stays a call.
    ///
    /// # Safety
    /// `entry` must be a function entry in the range table of `query`.
    unsafe fn inline_function(&mut self, query: *mut Query, entry: &mut RangeTblEntry) -> Option<Oid> {
        // SAFETY: the entry has at least one function.
        let call = unsafe { cast::<sys::FuncExpr>((*item::<sys::RangeTblFunction>(entry.functions, 0)).funcexpr) };
        let call = call.filter(|call| catalog::is_sql_set(call.funcid) && !self.inlined.contains(&call.funcid))?;
        let function = call.funcid;
        if self.survey.inlining.is_null() {
            // SAFETY: the nodes are used only in the planner's memory, where they are made.
            let global = unsafe { make::<PlannerGlobal>() };
            global.boundParams = self.parameters;
            self.survey.inlining = global;
        }
        // SAFETY: the nodes are used only in the planner's memory, where they are made.
        let root = unsafe { make::<sys::PlannerInfo>() };
        (root.parse, root.glob) = (query, self.survey.inlining);
        // SAFETY: inlining uses only these fields of the planner's state.
        unsafe {
            self.survey.calls.push((entry, copy(entry)));
            call.args = catalog::all_arguments(call);
            // Volatile arguments are in the way, and may turn out not to be so.
            if protect(|| raw::contain_volatile_functions(call.args.cast())) {
                entry.functions = protect(|| raw::eval_const_expressions(root, entry.functions.cast())).cast();
            }
            let body = protect(|| raw::inline_set_returning_function(root, entry));
            if !body.is_null() {
                (entry.rtekind, entry.subquery, entry.security_barrier) = (RTEKind::RTE_SUBQUERY, body, false);
                aliases::spell_out(entry);
                self.survey.functions.push(function);
            }
            (!body.is_null()).then_some(function)
        }
    }

    /// Filters a statistics catalog, or registers a protected table with its level.
    ///
    /// # Safety
    /// `entry` must be the relation at `index` (from 1) in the range table of `query`, and `level` must be that
    /// query's.
    unsafe fn relation(
        &mut self,
        query: *mut Query,
        entry: *mut RangeTblEntry,
        index: i32,
        trusted: bool,
        level: &mut QueryLevel,
    ) {
        // SAFETY: the entry, the index and the level belong together, as the caller promises. The first column of
        // either statistics catalog is an OID, and `securityQuals` holds expressions.
        unsafe {
            let relation = (*entry).relid;
            self.survey.relations.push(relation);
            if support::is_in_rule_query() {
                Unsupported::of(relation).inspect(|table| table.refuse(Usage::ReadByRule));
            }
            if [STATISTICS, EXTENDED_STATISTICS].contains(&relation) {
                let object = sys::makeVar(index as _, 1, sys::OIDOID, -1, Oid::INVALID, 0).cast();
                let arguments = [object, nodes::boolean(relation == EXTENDED_STATISTICS)];
                let test = nodes::call(self.extension.statistics_visible, sys::BOOLOID, &arguments);
                (*entry).securityQuals = sys::lcons(test.cast(), (*entry).securityQuals);
                return;
            }
            let mut added = None;
            if !level.has_policies(entry, index) {
                let is_read_with_trust = trusted && index != (*query).resultRelation;
                added = if is_read_with_trust { None } else { views::filter_for_reader(query, entry, index) };
                if added.is_none() {
                    return;
                }
            }
            self.survey.is_filtered = true;
            self.survey.has_shards |= level.add(entry, index, added).family.has_foreign_tables;
            for filter in cells((*entry).securityQuals).iter_mut().filter(|_| self.is_under_totals) {
                if Constant::occurs_in(filter.ptr_value.cast(), self.extension) {
                    filter.ptr_value = totals::without_equalities(filter.ptr_value.cast()).cast();
                }
            }
        }
    }
}
