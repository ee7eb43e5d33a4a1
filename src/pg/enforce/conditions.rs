//! The functions that policies call. They may run for every row, so each call site remembers its answer.

use std::rc::Rc;

use super::{running, writes};
use crate::pg::facts::statement::Facts;
use crate::pg::facts::value::Value;
use crate::pg::ffi::call::{Call, Raw, Reply};
use crate::pg::ffi::catalog;
use crate::pg::ffi::datum::{Scalar, Type, elements};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::memory::attach;
use crate::pg::ffi::sys::{Datum, Oid};
use crate::pg::installed::graph::FactId;
use crate::pg::installed::protection::{self, Protection};
use crate::pg::installed::token::{self, Meaning};

struct Site<T> {
    facts: Rc<Facts>,
    /// A site in a statement's own memory has one session for life.
    settled: bool,
    token: Datum,
    answer: T,
}

/// Each function must always use the same `T`.
#[inline]
fn site<T>(call: &Call, token_index: usize, answer: impl FnOnce(&Rc<Facts>, Meaning) -> T) -> &Site<T> {
    let token = call.datum(token_index).unwrap_or_else(|| token::unreadable());
    // SAFETY: `fn_extra` is null or the site that this function attached to `fn_mcxt`.
    unsafe {
        let info = &mut *(*call.0).flinfo;
        let known = info.fn_extra.cast::<Site<T>>();
        if let Some(site) = known.as_ref()
            && site.token == token
            && (site.settled || running::is_on_behalf_of(&site.facts))
        {
            return site;
        }
        let (facts, settled) = running::facts_for(info.fn_mcxt);
        let site = Site { answer: answer(&facts, token::meaning(token)), facts, settled, token };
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

fn expect(wanted: Type, found: Type) {
    if !wanted.accepts(found) {
        Error {
            sqlstate: code::TYPE_MISMATCH.into(),
            ..Error::damaged("a rule's look-up gives a value of the wrong type")
        }
        .raise();
    }
}

fn typed(call: &Call, value: &Value) -> Option<Rc<Scalar>> {
    value.only().inspect(|value| expect(Type::of(call.type_of(1)), value.ty))
}

/// `holds(token)`
pub fn holds(call: &Call) -> Reply {
    Reply::Boolean(site(call, 0, |facts, meaning| facts.holds(fact(meaning))).answer)
}

/// `value(token, NULL::type)`: a value, or the only key of a set.
pub fn value(call: &Call) -> Reply {
    let site = site(call, 0, |facts, meaning| typed(call, &facts.value(fact(meaning))));
    site.answer.as_ref().map_or(Reply::Null, |value| Reply::Raw(Raw(value.datum())))
}

/// `keys(token, NULL::type[])`
pub fn keys(call: &Call) -> Reply {
    let site = site(call, 0, |facts, meaning| {
        let (keys, element) = (facts.keys(fact(meaning)), catalog::element_type(call.type_of(1)));
        let element = element.unwrap_or_else(|| token::unreadable());
        keys.ty().into_iter().for_each(|found| expect(element, found));
        keys.array(element)
    });
    Reply::Raw(Raw(site.answer.datum()))
}

/// `member(value, token)`, with the nulls of `= ANY`.
pub fn member(call: &Call) -> Reply {
    let site = site(call, 1, |facts, meaning| {
        let (ty, members) = (Type::of(call.type_of(0)), facts.value(fact(meaning)));
        members.ty().into_iter().for_each(|found| expect(ty.widened(), found));
        (ty, members)
    });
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

/// `lookup(token, NULL::type, column, ...)`
pub fn lookup(call: &Call) -> Reply {
    let site = site(call, 0, |_, meaning| {
        (fact(meaning), (2..call.count()).map(|index| Type::of(call.type_of(index))).collect::<Vec<_>>())
    });
    let (node, types) = &site.answer;
    // SAFETY: the datum is of the argument's type.
    let column =
        |(ty, index): (&Type, usize)| call.datum(index).map(|datum| unsafe { Scalar::copy(*ty, datum) }).into();
    let value = site.facts.value_for_row(*node, types.iter().zip(2..).map(column));
    typed(call, &value).map_or(Reply::Null, |value| Reply::Raw(Raw(value.to_datum())))
}

fn rules_of(call: &Call) -> (Oid, Rc<Protection>) {
    let leaf = call.oid(1).unwrap_or(Oid::INVALID);
    (leaf, Protection::governing(leaf).unwrap_or_else(|| protection::incomplete(leaf)))
}

/// `intact(token, tableoid)`, where the planner has not answered it.
pub fn intact(call: &Call) -> Reply {
    let checked = &site(call, 0, |_, _| std::cell::Cell::new(None)).answer;
    if checked.get() != call.oid(1) {
        let (leaf, protection) = rules_of(call);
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
        let site = site(
            call,
            0,
            |_, meaning| if let Meaning::NewRow(access) = meaning { access } else { token::unreadable() },
        );
        writes::require(&site.facts, &rules_of(call).1, site.answer, &outcomes.iter().map(holds).collect::<Vec<_>>());
    }
    Reply::Boolean(true)
}

/// `conditions(token, ...)` only stores its arguments.
pub fn conditions(_: &Call) -> Reply {
    Reply::Boolean(false)
}

/// The planner hook removes each call of this when it masks a table. One that is left fails while planning.
pub fn unmasked(_: &Call) -> Reply {
    Error::new(code::WRONG_STATE, "a table with hidden properties cannot be read here, as they cannot be masked")
        .hint("Add time_permissions to shared_preload_libraries, and restart the server.")
        .raise()
}

/// `withheld()` stands for a value of an upsert's proposed row that is hidden there and would be visible once stored.
pub fn withheld(_: &Call) -> Reply {
    Error::new(code::PRIVILEGE, "permission denied to copy a hidden property from the proposed row to a visible one")
        .detail("A trigger may have put a value there that the user may not read.")
        .hint("Give the proposed row the values that make the property visible, or assign the value itself.")
        .raise()
}
