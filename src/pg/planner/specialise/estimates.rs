//! Makes `member(value, token)` as good to the planner as `value = ANY (keys)`: estimates and index conditions.

use super::fold::{self, Folding};
use crate::pg::facts::value::Value;
use crate::pg::ffi::boundary::{boundary, protect};
use crate::pg::ffi::datum::DatumType;
use crate::pg::ffi::nodes::{cast, item, items, list, make, pointer};
use crate::pg::ffi::sys::{self, FuncExpr, Node, Oid, raw};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::token::Constant;
use crate::pg::planner::keys::{any_of, equality, keys};

/// Up to this many keys are estimated one by one, as those of a written list would be.
const ESTIMATED_SINGLY: usize = 100;
/// What PostgreSQL takes the length of an array to be that is not a constant.
const ASSUMED_KEYS: f64 = 10.0;

/// Turns a call of `member` into a condition for an index. In a filter it tests a hash table; an index gets the same
/// keys as an array.
///
/// # Safety
/// `request` must be one that the planner has passed to the support function.
pub(super) unsafe fn index_condition(
    folding: Option<&Folding>,
    request: &mut sys::SupportRequestIndexCondition,
) -> Option<*mut Node> {
    let extension =
        Extension::find().filter(|extension| extension.member == request.funcid && request.indexarg == 0)?;
    // SAFETY: the request is about a call of `member`, whose first argument is an expression. The index's description
    // is made for this planning alone, so it may be changed; and `btree_cost` has the signature of a cost estimator.
    unsafe {
        let call = cast::<FuncExpr>(request.node)?;
        let (tested, token) = (item::<Node>(call.args, 0), Constant::of(item(call.args, 1), &extension)?);
        let same_collation = request.indexcollation == Oid::INVALID || request.indexcollation == call.inputcollid;
        if !same_collation || !sys::op_in_opfamily(equality(tested).0, request.opfamily) {
            return None;
        }
        // PostgreSQL knows what an index can do with an array only where the query itself has one.
        let index = &mut *request.index;
        if index.relam == sys::BTREE_AM_OID {
            (&raw mut index.amcostestimate).cast::<raw::CostEstimator>().write(btree_cost);
        } else {
            let members = folding.and_then(|folding| folding.members(call.args));
            if members.is_some_and(|members| members.size() > ESTIMATED_SINGLY) {
                return None;
            }
            // A bitmap scan takes the keys one at a time.
            (index.amhasgettuple, index.amcanparallel) = (false, false);
        }
        request.lossy = false;
        Some(list([any_of(tested, keys(tested, token, &extension), call.inputcollid)]).cast())
    }
}

/// Estimates the share of rows for which a call of `member` is true.
///
/// # Safety
/// `request` must be one that the planner has passed to the support function.
pub(super) unsafe fn selectivity(folding: &Folding, request: &sys::SupportRequestSelectivity) -> Option<f64> {
    if request.funcid != folding.extension.member || request.is_join {
        return None;
    }
    // SAFETY: the request is about a call of `member`, whose first argument is an expression. The tests that are built
    // from it use the operator and the key type that `equality` names, and are estimated with the request's own state.
    unsafe {
        let (tested, keys) = (item::<Node>(request.args, 0), folding.members(request.args)?);
        let (operator, ty) = equality(tested);
        Some(match &keys {
            Value::Set(set)
                if keys.size() <= ESTIMATED_SINGLY && set.ty().is_some_and(|own| DatumType::of(ty).accepts(own)) =>
            {
                let test = any_of(tested, set.array(DatumType::of(ty)).to_const(), request.inputcollid);
                sys::clause_selectivity(request.root, test, request.varRelid, request.jointype, request.sjinfo)
            }
            _ => {
                let unknown = make::<sys::Param>();
                (unknown.paramkind, unknown.paramtype, unknown.paramtypmod) = (sys::ParamKind::PARAM_EXEC, ty, -1);
                let sides = list([tested, pointer(unknown)]);
                let one =
                    sys::restriction_selectivity(request.root, operator, sides, request.inputcollid, request.varRelid);
                (one * keys.size() as f64).min(1.0)
            }
        })
    }
}

/// Before PostgreSQL 17 a B-tree is scanned once for each key. Unless the earlier columns are fixed, the rows then come
/// in the order of the keys, so a path that promises the index's order has to test them in its filter instead.
///
/// # Safety
/// `path` must be a path on a B-tree that the planner is costing.
unsafe fn keep_order(path: &mut sys::IndexPath) {
    if sys::PG_VERSION_NUM >= 170_000 || path.path.pathkeys.is_null() {
        return;
    }
    // SAFETY: the path's clauses are index clauses, each on a key column, and the index has an operator family for each
    // of those. Other paths may share the list, so it is replaced and not changed.
    unsafe {
        let (all, families) = (path.indexclauses, (*path.indexinfo).opfamily);
        let operator = |test: *mut sys::RestrictInfo| {
            let of_array = || cast::<sys::ScalarArrayOpExpr>((*test).clause).map(|test| test.opno);
            cast::<sys::OpExpr>((*test).clause).map(|test| test.opno).or_else(of_array)
        };
        let is_fixed = |column: i16| {
            let clauses = items::<sys::IndexClause>(all).filter(|clause| (**clause).indexcol == column);
            clauses.flat_map(|clause| items((*clause).indexquals)).filter_map(operator).any(|operator| {
                sys::get_op_opfamily_strategy(operator, *families.add(column as usize))
                    == sys::BTEqualStrategyNumber as i32
            })
        };
        let keeps_order = |clause: &*mut sys::IndexClause| {
            let is_derived = cast::<FuncExpr>((*(**clause).rinfo).clause).is_some();
            let is_array = |test: *mut sys::RestrictInfo| cast::<sys::ScalarArrayOpExpr>((*test).clause).is_some();
            !(is_derived && items((**clause).indexquals).any(is_array)) || (0..(**clause).indexcol).all(is_fixed)
        };
        path.indexclauses = list(items(all).filter(keeps_order));
    }
}

/// PostgreSQL would fetch all the keys of an index condition, and estimate them one by one. This gives it the
/// estimate that the call of `member` has already, and charges for a descent of the tree for each key.
///
/// # Safety
/// Only the planner may call this, as the cost estimator of a B-tree.
#[allow(clippy::too_many_arguments)]
unsafe extern "C-unwind" fn btree_cost(
    root: *mut sys::PlannerInfo,
    path: *mut sys::IndexPath,
    loops: f64,
    startup: *mut f64,
    total: *mut f64,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the planner passes its state, a path on a B-tree and places for the results, which go on to PostgreSQL's
    // own estimator as they are. The derived conditions whose estimate is set were made by `index_condition`.
    unsafe {
        boundary(|| {
            keep_order(&mut *path);
            let (folding, mut descents) = (fold::current(), 0.0);
            for clause in items::<sys::IndexClause>((*path).indexclauses).map(|clause| &*clause) {
                if let Some((folding, call)) = folding.as_ref().zip(cast::<FuncExpr>((*clause.rinfo).clause))
                    && call.funcid == folding.extension.member
                    && let Some(members) = folding.members(call.args)
                {
                    let estimate = sys::clause_selectivity(
                        root,
                        clause.rinfo.cast(),
                        0,
                        sys::JoinType::JOIN_INNER,
                        std::ptr::null_mut(),
                    );
                    items::<sys::RestrictInfo>(clause.indexquals).for_each(|derived| (*derived).norm_selec = estimate);
                    descents += (members.size() as f64 - ASSUMED_KEYS).max(0.0);
                }
            }
            protect(|| raw::btcostestimate(root, path, loops, startup, total, selectivity, correlation, pages));
            let index = &*(*path).indexinfo;
            let comparisons = index.tuples.max(1.0).log2().ceil() + 50.0 * f64::from(index.tree_height + 1);
            *total += descents * comparisons * sys::cpu_operator_cost;
        });
    }
}
