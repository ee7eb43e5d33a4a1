//! The SQL functions that RLS policies call. They may run for every row, so each call site caches its answer.

use std::cell::Cell;
use std::rc::Rc;

use super::{running, writes};
use crate::pg::facts::statement::Facts;
use crate::pg::facts::value::Value;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::catalog;
use crate::pg::ffi::datum::{DatumType, Scalar, elements};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{Datum, Oid};
use crate::pg::installed::graph::FactId;
use crate::pg::installed::protection::{self, Protection};
use crate::pg::installed::token::{self, Meaning};

/// What one call in a plan caches between rows.
struct CallSite<T> {
    facts: Rc<Facts>,
    /// A call site in a statement's own memory has the same facts for as long as it lives.
    is_fixed: bool,
    token: Datum,
    answer: T,
}

/// The cached answer of this call site. `answer` computes it on the first call, and when the token or the facts change.
///
/// # Safety
/// The argument at `token_index` must be a token. A SQL function must always use the same `T`, and must keep nothing
/// else in `fn_extra`.
#[inline]
unsafe fn site<T>(call: &Call, token_index: usize, answer: impl FnOnce(&Rc<Facts>, Meaning) -> T) -> &CallSite<T> {
    let token = call.datum(token_index).unwrap_or_else(|| token::unreadable());
    // SAFETY: by the caller's promise, `fn_extra` is null or the `CallSite<T>` that an earlier call attached to
    // `fn_mcxt`. That context outlives the call.
    unsafe {
        let info = &mut *(*call.info()).flinfo;
        let known = info.fn_extra.cast::<CallSite<T>>();
        if let Some(site) = known.as_ref()
            && site.token == token
            && (site.is_fixed || running::is_on_behalf_of(&site.facts))
        {
            return site;
        }
        let (facts, is_fixed) = running::facts_for(info.fn_mcxt);
        let site = CallSite { answer: answer(&facts, token::meaning(token)), facts, is_fixed, token };
        match known.as_mut() {
            Some(known) => *known = site,
            None => info.fn_extra = attach(info.fn_mcxt, site).cast(),
        }
        &*info.fn_extra.cast()
    }
}

fn fact(meaning: Meaning) -> FactId {
    if let Meaning::Fact(node) = meaning { node } else { token::unreadable() }
}

fn check_type(wanted: DatumType, found: DatumType) {
    if !wanted.accepts(found) {
        Error {
            sqlstate: code::TYPE_MISMATCH.into(),
            ..Error::damaged("a rule query gives a value of the wrong type")
        }
        .raise();
    }
}

fn typed(call: &Call, value: &Value) -> Option<Rc<Scalar>> {
    value.only().inspect(|value| check_type(DatumType::of(call.type_of(1)), value.ty()))
}

/// `holds(token)`: whether a fact is true.
pub fn holds(call: &Call) -> Reply {
    // SAFETY: the token comes first, and this is the function's only use of its call site.
    let site = unsafe { site(call, 0, |facts, meaning| facts.holds(fact(meaning))) };
    Reply::Boolean(site.answer)
}

/// `value(token, NULL::type)`: a value, or the only key of a set.
pub fn value(call: &Call) -> Reply {
    // SAFETY: the token comes first, and this is the function's only use of its call site.
    let site = unsafe { site(call, 0, |facts, meaning| typed(call, &facts.value(fact(meaning)))) };
    // SAFETY: `typed` checked the value's type, and the call site keeps the value.
    site.answer.as_ref().map_or(Reply::Null, |value| unsafe { Reply::raw(value.datum()) })
}

/// `keys(token, NULL::type[])`: the keys of a set, as an array that an index can search for.
pub fn keys(call: &Call) -> Reply {
    let answer = |facts: &Rc<Facts>, meaning| {
        let (keys, element) = (facts.keys(fact(meaning)), catalog::element_type(call.type_of(1)));
        let element = element.unwrap_or_else(|| token::unreadable());
        keys.ty().into_iter().for_each(|found| check_type(element, found));
        keys.array(element)
    };
    // SAFETY: the token comes first, and this is the function's only use of its call site.
    let site = unsafe { site(call, 0, answer) };
    // SAFETY: the array has the type that was asked for, and the call site keeps it.
    unsafe { Reply::raw(site.answer.datum()) }
}

/// `member(value, token)`: whether the value is in a set. It treats nulls as `= ANY` does.
pub fn member(call: &Call) -> Reply {
    let answer = |facts: &Rc<Facts>, meaning| {
        let (ty, members) = (DatumType::of(call.type_of(0)), facts.value(fact(meaning)));
        members.ty().into_iter().for_each(|found| check_type(ty.widened(), found));
        (ty, members)
    };
    // SAFETY: the token comes second, and this is the function's only use of its call site.
    let site = unsafe { site(call, 1, answer) };
    let (ty, members) = &site.answer;
    let Some(datum) = call.datum(0) else {
        return if members.size() == 0 { Reply::Boolean(false) } else { Reply::Null };
    };
    // SAFETY: the datum is of the argument's type.
    Reply::Boolean(unsafe {
        match members {
            Value::Partial(partial) => partial.contains(&site.facts, Scalar::copy(*ty, datum)),
            Value::Set(keys) => ty.with_key(datum, |key| keys.contains(key)),
            _ => token::unreadable(),
        }
    })
}

/// `lookup(token, NULL::type, column, ...)`: the result of a rule query that takes columns of the row.
pub fn lookup(call: &Call) -> Reply {
    let answer = |_: &Rc<Facts>, meaning| {
        (fact(meaning), (2..call.count()).map(|index| DatumType::of(call.type_of(index))).collect::<Vec<_>>())
    };
    // SAFETY: the token comes first, and this is the function's only use of its call site.
    let site = unsafe { site(call, 0, answer) };
    let (node, types) = &site.answer;
    // SAFETY: the datum is of the argument's type.
    let column =
        |(ty, index): (&DatumType, usize)| call.datum(index).map(|datum| unsafe { Scalar::copy(*ty, datum) }).into();
    let value = site.facts.value_for_row(*node, types.iter().zip(2..).map(column));
    // SAFETY: `typed` checked the value's type, and the datum is a copy.
    typed(call, &value).map_or(Reply::Null, |value| unsafe { Reply::raw(value.to_datum()) })
}

/// The table or partition whose OID is the second argument, and the rules that govern it.
fn rules_of(call: &Call) -> (Oid, Rc<Protection>) {
    let leaf = call.oid(1).unwrap_or(Oid::INVALID);
    (leaf, Protection::governing(leaf).unwrap_or_else(|| protection::incomplete(leaf)))
}

/// `intact(token, tableoid)` is the gate: it raises an error unless all of a table's protection is in place. It runs
/// only where the planner has not answered it.
pub fn intact(call: &Call) -> Reply {
    // SAFETY: the token comes first, and this is the function's only use of its call site.
    let checked = &unsafe { site(call, 0, |_, _| Cell::new(None)) }.answer;
    if checked.get() != call.oid(1) {
        let (leaf, protection) = rules_of(call);
        protection.require_support();
        if !protection.is_complete || !protection.guards(leaf) {
            protection::incomplete(leaf);
        }
        checked.set(Some(leaf));
    }
    Reply::Boolean(checked.get().is_some())
}

/// `require(token, tableoid, conditions)`: true, or an error that says why not.
pub fn require(call: &Call) -> Reply {
    // SAFETY: the argument is an array of booleans.
    let (_, outcomes) = unsafe { elements(call.datum(2).unwrap_or_else(|| token::unreadable())) };
    let holds = |outcome: &Option<Datum>| outcome.is_some_and(|datum| datum.value() as u8 != 0);
    if !outcomes.iter().all(holds) {
        let answer =
            |_: &Rc<Facts>, meaning| if let Meaning::NewRow(access) = meaning { access } else { token::unreadable() };
        // SAFETY: the token comes first, and this is the function's only use of its call site.
        let site = unsafe { site(call, 0, answer) };
        writes::require(&site.facts, &rules_of(call).1, site.answer, &outcomes.iter().map(holds).collect::<Vec<_>>());
    }
    Reply::Boolean(true)
}

/// `conditions(token, ...)` only stores its arguments.
pub fn conditions(_: &Call) -> Reply {
    Reply::Boolean(false)
}

/// `unmasked()` fails the query, already while it is planned. The planner hook removes the call as it masks a table.
pub fn unmasked(_: &Call) -> Reply {
    Error::new(code::WRONG_STATE, "a table with masked columns cannot be read here, as the masks cannot be applied")
        .hint("Add time_permissions to shared_preload_libraries, and restart the server.")
        .raise()
}

/// `withheld()` stands for a value of an upsert's proposed row that is hidden there and would be visible once stored.
pub fn withheld(_: &Call) -> Reply {
    Error::new(code::PRIVILEGE, "permission denied to copy a hidden value from the proposed row to a row that shows it")
        .detail("A trigger may have put a value there that the user may not read.")
        .hint("Give the proposed row the values that make the property visible, or assign the value itself.")
        .raise()
}
