//! Answers PostgreSQL's planner when it asks about a call in an RLS policy.

use std::ptr::null_mut;

use super::estimates::{index_condition, selectivity};
use super::fold;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::nodes::{cast, pointer};
use crate::pg::ffi::sys::{self, Node};

/// The planner support function: it simplifies a call, estimates its rows, or turns it into an index condition.
pub fn support(call: &Call) -> Reply {
    let request = call.datum(0).map_or(null_mut(), |datum| datum.cast_mut_ptr::<Node>());
    // SAFETY: the request is read as its kind, and is about a call of a function that has this support function.
    let answer = unsafe {
        if let Some(request) = cast::<sys::SupportRequestSimplify>(request) {
            fold::current()
                .zip(request.root.as_mut())
                .and_then(|(folding, root)| folding.simplify(root.parse, &*request.fcall))
        } else if let Some(request) = cast::<sys::SupportRequestSelectivity>(request) {
            fold::current().and_then(|folding| selectivity(&folding, request)).map(|selectivity| {
                request.selectivity = selectivity;
                pointer(request)
            })
        } else {
            cast::<sys::SupportRequestIndexCondition>(request)
                .and_then(|request| index_condition(fold::current().as_deref(), request))
        }
    };
    // PostgreSQL expects a null pointer, and not an SQL null, where the function has no answer.
    // SAFETY: a support function returns a node in the planner's memory, or a null pointer.
    unsafe { Reply::raw(answer.unwrap_or_default().into()) }
}
