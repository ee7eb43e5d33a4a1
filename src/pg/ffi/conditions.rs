//! The functions that policies call. They may run for every row, so each call site remembers its answer.

use std::rc::Rc;

use super::call::{Call, Raw, Reply};
use super::datum::{Scalar, Type, elements};
use super::memory::attach;
use super::protection::Protection;
use super::sys::{Datum, Oid};
use super::token::{self, Meaning};
use super::{catalog, executor};
use crate::pg::error::{Error, code};
use crate::pg::facts::{NodeId, Session, Value};
use crate::pg::writes;

struct Site<T> {
    session: Rc<Session>,
    /// A site in a statement's own memory has one session for life.
    settled: bool,
    token: Datum,
    answer: T,
}

/// Each function must always use the same `T`.
#[inline]
fn site<T>(call: &Call, token_index: usize, answer: impl FnOnce(&Rc<Session>, Meaning) -> T) -> &Site<T> {
    let token = call.datum(token_index).unwrap_or_else(|| token::unreadable());
    // SAFETY: `fn_extra` is null or the site that this function attached to `fn_mcxt`.
    unsafe {
        let info = &mut *(*call.0).flinfo;
        let known = info.fn_extra.cast::<Site<T>>();
        if let Some(site) = known.as_ref()
            && site.token == token
            && (site.settled || executor::is_on_behalf_of(&site.session))
        {
            return site;
        }
        let (session, settled) = executor::session_for(info.fn_mcxt);
        let site = Site { answer: answer(&session, token::meaning(token)), session, settled, token };
        match known.as_mut() {
            Some(known) => *known = site,
            None => info.fn_extra = attach(info.fn_mcxt, site).cast(),
        }
        &*info.fn_extra.cast()
    }
}

fn fact(meaning: Meaning) -> NodeId {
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
pub(super) fn holds(call: &Call) -> Reply {
    Reply::Boolean(site(call, 0, |session, meaning| session.holds(fact(meaning))).answer)
}

/// `value(token, NULL::type)`: a value, or the only key of a set.
pub(super) fn value(call: &Call) -> Reply {
    let site = site(call, 0, |session, meaning| typed(call, &session.value(fact(meaning))));
    site.answer.as_ref().map_or(Reply::Null, |value| Reply::Raw(Raw(value.datum())))
}

/// `keys(token, NULL::type[])`
pub(super) fn keys(call: &Call) -> Reply {
    let site = site(call, 0, |session, meaning| {
        let (keys, element) = (session.keys(fact(meaning)), catalog::element_type(call.type_of(1)));
        let element = element.unwrap_or_else(|| token::unreadable());
        keys.ty().into_iter().for_each(|found| expect(element, found));
        keys.array(element)
    });
    Reply::Raw(Raw(site.answer.datum()))
}

/// `member(value, token)`, with the nulls of `= ANY`.
pub(super) fn member(call: &Call) -> Reply {
    let site = site(call, 1, |session, meaning| {
        let (ty, members) = (Type::of(call.type_of(0)), session.value(fact(meaning)));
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
            Value::Partial(partial) => partial.contains(&site.session, Scalar::copy(*ty, datum)),
            Value::Set(keys) => ty.with_key(datum, |key| keys.contains(key)),
            _ => token::unreadable(),
        }
    })
}

/// `lookup(token, NULL::type, column, ...)`
pub(super) fn lookup(call: &Call) -> Reply {
    let site = site(call, 0, |_, meaning| {
        (fact(meaning), (2..call.count()).map(|index| Type::of(call.type_of(index))).collect::<Vec<_>>())
    });
    let (node, types) = &site.answer;
    // SAFETY: the datum is of the argument's type.
    let column =
        |(ty, index): (&Type, usize)| call.datum(index).map(|datum| unsafe { Scalar::copy(*ty, datum) }).into();
    let value = site.session.value_for_row(*node, types.iter().zip(2..).map(column));
    typed(call, &value).map_or(Reply::Null, |value| Reply::Raw(Raw(value.to_datum())))
}

fn rules_of(call: &Call) -> (Oid, Rc<Protection>) {
    let leaf = call.oid(1).unwrap_or(Oid::INVALID);
    (leaf, Protection::governing(leaf).unwrap_or_else(|| writes::incomplete(leaf)))
}

/// `intact(token, tableoid)`, where the planner has not answered it.
pub(super) fn intact(call: &Call) -> Reply {
    let checked = &site(call, 0, |_, _| std::cell::Cell::new(None)).answer;
    if checked.get() != call.oid(1) {
        let (leaf, protection) = rules_of(call);
        if !protection.is_complete || !protection.guards(leaf) {
            writes::incomplete(leaf);
        }
        checked.set(Some(leaf));
    }
    Reply::Boolean(checked.get().is_some())
}

/// `require(token, tableoid, conditions)`: true, or an error that says why not.
pub(super) fn require(call: &Call) -> Reply {
    // SAFETY: the argument is an array of booleans.
    let (_, outcomes) = unsafe { elements(call.datum(2).unwrap_or_else(|| token::unreadable())) };
    let holds = |outcome: &Option<Datum>| outcome.is_some_and(|datum| datum.value() as u8 != 0);
    if !outcomes.iter().all(holds) {
        let site = site(
            call,
            0,
            |_, meaning| if let Meaning::NewRow(access) = meaning { access } else { token::unreadable() },
        );
        writes::require(&site.session, &rules_of(call).1, site.answer, &outcomes.iter().map(holds).collect::<Vec<_>>());
    }
    Reply::Boolean(true)
}

/// `conditions(token, ...)` only stores its arguments.
pub(super) fn conditions(_: &Call) -> Reply {
    Reply::Boolean(false)
}

/// The planner hook removes each call of this when it masks a table. One that is left fails while planning.
pub(super) fn unmasked(_: &Call) -> Reply {
    Error::new(code::WRONG_STATE, "a table with hidden properties cannot be read here, as they cannot be masked")
        .hint("Add time_permissions to shared_preload_libraries, and restart the server.")
        .raise()
}

/// `withheld()` stands for a value of an upsert's proposed row that is hidden there and would be visible once stored.
pub(super) fn withheld(_: &Call) -> Reply {
    Error::new(code::PRIVILEGE, "permission denied to copy a hidden property from the proposed row to a visible one")
        .detail("A trigger may have put a value there that the user may not read.")
        .hint("Give the proposed row the values that make the property visible, or assign the value itself.")
        .raise()
}
