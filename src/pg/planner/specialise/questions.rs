//! Turns `can('Action', 'Entity', key)` into the action's condition, where the key is that of a row which the query
//! has found through the rules. The row need not be fetched again, and an index can answer the question.

use super::fold::Folding;
use crate::lang::document::model::Access;
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::catalog::Procedure;
use crate::pg::ffi::datum::{payload, varlena};
use crate::pg::ffi::nodes::{any_node, cast, cells, change_children, item, items, make, pointer};
use crate::pg::ffi::sys::{self, BoolExprType, FuncExpr, Node, Query, RTEKind, RangeTblEntry};
use crate::pg::installed::manifest::named;
use crate::pg::installed::protection::{Protection, mentioned_columns};
use crate::pg::installed::token::Constant;
use crate::pg::planner::rewrite::columns;

/// Replaces the calls of `can` in a query's filter and results. Its RLS policies must not have been folded yet.
///
/// # Safety
/// `query` must be a prepared query that may be changed, with its tables locked.
pub(in crate::pg::planner) unsafe fn answer(query: *mut Query, folding: &Folding) {
    // SAFETY: the query is live, its range table holds entries and its target list target entries. Only its own filter
    // and results are replaced, each by an expression of the same type.
    unsafe {
        // An outer join makes null keys, and a lock gives later versions of rows than `can` would see.
        let is_outer =
            |entry: &RangeTblEntry| entry.rtekind == RTEKind::RTE_JOIN && entry.jointype != sys::JoinType::JOIN_INNER;
        let Query { commandType, rowMarks, rtable, jointree, .. } = *query;
        if commandType != sys::CmdType::CMD_SELECT
            || !rowMarks.is_null()
            || items(rtable).any(|entry| is_outer(&*entry))
        {
            return;
        }
        let calls = CanCalls { query, folding };
        if let Some(from) = jointree.as_mut() {
            from.quals = calls.in_filter(from.quals);
        }
        // After grouping, a row's other columns are gone.
        let Query { hasAggs, groupClause, groupingSets, havingQual, .. } = *query;
        if !hasAggs && groupClause.is_null() && groupingSets.is_null() && havingQual.is_null() {
            for result in items::<sys::TargetEntry>((*query).targetList) {
                (*result).expr = calls.in_value((*result).expr.cast()).cast();
            }
        }
    }
}

struct CanCalls<'a> {
    query: *mut Query,
    folding: &'a Folding,
}

impl CanCalls<'_> {
    /// Replaces the calls in a filter. There null is as good as false, so the condition can stay as an index needs it.
    ///
    /// # Safety
    /// `node` must be null or a condition of this query, which may be changed in place.
    unsafe fn in_filter(&self, node: *mut Node) -> *mut Node {
        // SAFETY: the node is null or a condition of the query.
        unsafe {
            let Some(junction) = cast::<sys::BoolExpr>(node).filter(|test| test.boolop != BoolExprType::NOT_EXPR)
            else {
                return self.condition(node).unwrap_or_else(|| self.in_value(node));
            };
            check_stack();
            for branch in cells(junction.args) {
                branch.ptr_value = self.in_filter(branch.ptr_value.cast()).cast();
            }
            node
        }
    }

    /// Replaces the calls in any other expression. One that has none is returned as it is.
    ///
    /// # Safety
    /// `node` must be null or an expression of this query.
    unsafe fn in_value(&self, node: *mut Node) -> *mut Node {
        // SAFETY: the node is null or an expression of the query.
        unsafe {
            if cast::<sys::Var>(node).is_some() || !any_node(node, &mut |node| self.call_of_can(node).is_some()) {
                return node;
            }
            self.replaced(node)
        }
    }

    /// A copy of the expression with `condition IS TRUE` for each call. Subqueries are left alone.
    ///
    /// # Safety
    /// `node` must be an expression or a subquery of this query.
    unsafe fn replaced(&self, node: *mut Node) -> *mut Node {
        // SAFETY: the node is an expression of the query, or one of its subqueries.
        unsafe {
            if cast::<Query>(node).is_some() {
                return node;
            }
            let Some(condition) = self.condition(node) else {
                return change_children(node, &mut |child| self.replaced(child));
            };
            let test = make::<sys::BooleanTest>();
            (test.arg, test.booltesttype, test.location) = (condition.cast(), sys::BoolTestType::IS_TRUE, -1);
            pointer(test)
        }
    }

    /// # Safety
    /// `node` must be null, or live for as long as the result is used.
    unsafe fn call_of_can<'n>(&self, node: *mut Node) -> Option<&'n FuncExpr> {
        // SAFETY: the node is null or live.
        let call = unsafe {
            cast::<FuncExpr>(node).filter(|call| call.funcresulttype == sys::BOOLOID && cells(call.args).len() == 3)
        }?;
        let function = Procedure::with_oid(call.funcid)?;
        (function.schema == self.folding.extension.schema && function.name == "can").then_some(call)
    }

    /// The condition that answers a call of `can`. It is `None` for any other node, and for a call that has to run.
    ///
    /// # Safety
    /// `node` must be null or an expression of this query.
    unsafe fn condition(&self, node: *mut Node) -> Option<*mut Node> {
        // SAFETY: the first two arguments of `can` are text. A column of this level belongs to an entry of the range
        // table, and that is checked to be the protected table before the column is looked up in its descriptor. The
        // privilege function takes an OID and a text.
        unsafe {
            let call = self.call_of_can(node)?;
            let text = |index| {
                let constant =
                    cast::<sys::Const>(item::<Node>(call.args, index)).filter(|constant| !constant.constisnull)?;
                std::str::from_utf8(payload(constant.constvalue)).ok()
            };
            let (name, entity) = (text(0).filter(|name| Access::parse(name).is_none())?, text(1)?);
            let key = cast::<sys::Var>(sys::strip_implicit_coercions(item(call.args, 2)))
                .filter(|key| key.varlevelsup == 0)?;
            let table = item::<RangeTblEntry>((*self.query).rtable, key.varno as usize - 1).as_ref()?;
            let is_filtered = table.rtekind == RTEKind::RTE_RELATION
                && Constant::occurs_in(table.securityQuals.cast(), &self.folding.extension);
            let protection =
                is_filtered.then(|| Protection::of(table.relid))?.filter(|found| found.rules.entity == entity)?;
            let [key_slot] = protection.rules.key[..] else { return None };
            let action = named(&protection.rules.actions, |action| &action.name, name)?;
            let is_key = protection.column(key_slot).number == key.varattno
                && (*sys::attribute(protection.descriptor, key.varattno)).attnotnull;
            // An index that answered a question about a masked column would give the rows in its order.
            let read = mentioned_columns(protection.condition(action.when));
            let is_masked = protection.masks.iter().any(|(column, _)| *column == key.varattno || read.contains(column));
            let privilege = sys::F_HAS_FUNCTION_PRIVILEGE_OID_TEXT.into();
            let may_call = || {
                sys::OidFunctionCall2Coll(privilege, sys::Oid::INVALID, call.funcid.into(), varlena(b"EXECUTE")).value()
                    != 0
            };
            (is_key && !is_masked && may_call() && self.folding.assumes_checks_are_on())
                .then(|| columns::condition(&protection, action.when, key))
        }
    }
}
