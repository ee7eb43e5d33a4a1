//! Gives parallel workers the values of the facts that their leader has evaluated.
//!
//! A worker gets its leader's range table. A finished plan has no use for `securityQuals`, so the values travel there.

use crate::pg::facts::statement::Facts;
use crate::pg::facts::value::Value;
use crate::pg::ffi::datum::{DatumType, Scalar, elements};
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::nodes::{self, cast, cells, item, items, list, shallow_copy};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, Const, List, Node, PlannedStmt, RangeTblEntry};
use crate::pg::installed::extension::Extension;
use crate::pg::installed::parallel_safety::Hazards;
use crate::pg::installed::token::{Constant, Meaning};
use crate::pg::planner::note::Note;

/// A copy of the plan that the leader runs alone.
///
/// # Safety
/// `plan` must outlive the copy, which shares its nodes.
pub unsafe fn without_workers(plan: *mut PlannedStmt) -> *mut PlannedStmt {
    // SAFETY: only the copy is changed.
    unsafe {
        let alone = shallow_copy(plan);
        (*alone).parallelModeNeeded = false;
        alone
    }
}

/// A copy of the plan for this one execution, which carries the values of the facts.
///
/// # Safety
/// `plan` must outlive the copy, which shares its nodes.
pub(super) unsafe fn send(plan: *mut PlannedStmt, facts: &Facts, extension: &Extension) -> *mut PlannedStmt {
    // SAFETY: a plan with a note has a first range table entry, and the note's tokens are constants in the plan's
    // memory. Only the copies of the plan, of its range table and of that entry are changed.
    unsafe {
        if facts.unchecked {
            // The plan was made with permission checks on, and its workers would still have them on.
            return without_workers(plan);
        }
        let note = Note::of(plan);
        if Hazards::find(extension).is_some_and(|hazards| is_exposed(&*plan, note.as_ref(), &hazards, facts, extension))
        {
            return without_workers(plan);
        }
        let Some(note) = note else { return plan };
        let message = |token: *mut Node| {
            let Meaning::Fact(fact) = Constant::of(token, extension)?.meaning() else { return None };
            Some(match facts.value(fact) {
                Value::One(value) => list([token, value.to_const(), nodes::boolean(false)]),
                Value::Set(keys) => list([token, keys.array(keys.ty()?).to_const(), nodes::boolean(true)]),
                _ => return None,
            })
        };
        let (copy, first) = (shallow_copy(plan), shallow_copy(item::<RangeTblEntry>((*plan).rtable, 0)));
        (*first).securityQuals = list(items(note.tokens).filter_map(message));
        if (*first).rtekind == sys::RTEKind::RTE_VALUES {
            // For this kind alone the note would be sent too, where its facts have other numbers.
            (*first).values_lists = std::ptr::null_mut();
        }
        (*copy).rtable = sys::list_copy((*plan).rtable);
        cells((*copy).rtable)[0].ptr_value = first.cast();
        copy
    }
}

/// Whether the plan could run, in parallel mode, a rule query that is not parallel safe.
///
/// # Safety
/// `plan` must be live, and `note` must be its note.
unsafe fn is_exposed(
    plan: &PlannedStmt,
    note: Option<&Note>,
    hazards: &Hazards,
    facts: &Facts,
    extension: &Extension,
) -> bool {
    // SAFETY: the note's lists hold constants, and the plan's list holds its dependencies.
    unsafe {
        let affected = |tokens| {
            items::<Node>(tokens).filter_map(|token| match Constant::of(token, extension)?.meaning() {
                Meaning::Fact(fact) => hazards.affect(fact).then_some(fact),
                _ => None,
            })
        };
        // A set that is too large to be sent is asked about each key.
        let is_unsent = |fact| matches!(facts.value(fact), Value::Partial(_));
        let may_run_rules = |used: *mut sys::PlanInvalItem| {
            (*used).cacheId == sys::SysCacheIdentifier::PROCOID as i32
                && hazards.may_be_reached_by((*used).hashValue, extension)
        };
        note.is_some_and(|note| affected(note.late_tokens).next().is_some() || affected(note.tokens).any(is_unsent))
            || !role::bypasses_rules(role::current()) && items(plan.invalItems).any(may_run_rules)
    }
}

/// In a parallel worker, takes over the values that [`send`] put into the plan. Elsewhere it does nothing.
///
/// # Safety
/// `plan` must be live.
pub(super) unsafe fn receive(plan: *mut PlannedStmt, facts: &Facts, extension: &Extension) {
    // SAFETY: planning clears `securityQuals`, so in a worker the list is empty or what `send` made. Each message then
    // has a token, a constant that is not null, and a flag that says whether that constant is an array.
    unsafe {
        let Some(first) = item::<RangeTblEntry>((*plan).rtable, 0).as_ref().filter(|_| sys::ParallelWorkerNumber >= 0)
        else {
            return;
        };
        for message in items::<List>(first.securityQuals) {
            let constant = |index| cast::<Const>(item::<Node>(message, index));
            if let Some(Meaning::Fact(fact)) = Constant::of(item(message, 0), extension).map(Constant::meaning)
                && let (Some(value), Some(is_set)) = (constant(1), constant(2))
            {
                let value = if is_set.constvalue.value() == 0 {
                    Some(Scalar::copy(DatumType::of(value.consttype), value.constvalue)).into()
                } else {
                    let (ty, keys) = elements(value.constvalue);
                    Value::Set(KeySet::new(keys.into_iter().flatten().map(|key| Scalar::copy(ty, key))).into())
                };
                facts.remember(fact, value);
            }
        }
    }
}
