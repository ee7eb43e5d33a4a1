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

/// The query's policies must not have been folded yet.
pub unsafe fn answer(query: *mut Query, folding: &Folding) {
    // SAFETY: the query is prepared, and only its own conditions and results are replaced.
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
        let questions = Questions { query, folding };
        if let Some(from) = jointree.as_mut() {
            from.quals = questions.in_filter(from.quals);
        }
        // After grouping, a row's other columns are gone.
        let Query { hasAggs, groupClause, groupingSets, havingQual, .. } = *query;
        if !hasAggs && groupClause.is_null() && groupingSets.is_null() && havingQual.is_null() {
            for result in items::<sys::TargetEntry>((*query).targetList) {
                (*result).expr = questions.in_value((*result).expr.cast()).cast();
            }
        }
    }
}

struct Questions<'a> {
    query: *mut Query,
    folding: &'a Folding,
}

impl Questions<'_> {
    /// Here null is as good as false, so the condition can stay as an index needs it.
    unsafe fn in_filter(&self, node: *mut Node) -> *mut Node {
        // SAFETY: the node is null or a condition of the query.
        unsafe {
            let Some(junction) = cast::<sys::BoolExpr>(node).filter(|test| test.boolop != BoolExprType::NOT_EXPR)
            else {
                return self.condition(node).unwrap_or_else(|| self.in_value(node));
            };
            check_stack();
            for arm in cells(junction.args) {
                arm.ptr_value = self.in_filter(arm.ptr_value.cast()).cast();
            }
            node
        }
    }

    unsafe fn in_value(&self, node: *mut Node) -> *mut Node {
        // SAFETY: the node is null or an expression of the query.
        unsafe {
            if cast::<sys::Var>(node).is_some() || !any_node(node, &mut |node| self.call_of_can(node).is_some()) {
                return node;
            }
            self.replaced(node)
        }
    }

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

    unsafe fn call_of_can<'n>(&self, node: *mut Node) -> Option<&'n FuncExpr> {
        // SAFETY: the node is null or live.
        let call = unsafe {
            cast::<FuncExpr>(node).filter(|call| call.funcresulttype == sys::BOOLOID && cells(call.args).len() == 3)
        }?;
        let function = Procedure::with_oid(call.funcid)?;
        (function.schema == self.folding.extension.schema && function.name == "can").then_some(call)
    }

    /// `None` for any other node, and for a call that has to run.
    unsafe fn condition(&self, node: *mut Node) -> Option<*mut Node> {
        // SAFETY: the arguments are those of `can`, and a column of this level belongs to an entry of the range table.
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
            // An index that answered a question about a hidden column would give the rows in its order.
            let read = mentioned_columns(protection.condition(action.when));
            let is_hidden = protection.masks.iter().any(|(column, _)| *column == key.varattno || read.contains(column));
            let privilege = sys::F_HAS_FUNCTION_PRIVILEGE_OID_TEXT.into();
            let may_call = || {
                sys::OidFunctionCall2Coll(privilege, sys::Oid::INVALID, call.funcid.into(), varlena(b"EXECUTE")).value()
                    != 0
            };
            (is_key && !is_hidden && may_call() && self.folding.assumes_rules_in_force())
                .then(|| columns::condition(&protection, action.when, key))
        }
    }
}
