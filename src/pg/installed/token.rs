//! Implements the SQL type `time_permissions.token`, which holds a flag, a digest, and the JSON of a [`Token`].

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};
use sha2::{Digest, Sha256};

use super::extension::Extension;
use super::graph::FactId;
use crate::lang::document::model::Access;
use crate::lang::stored::{Gate, Rules, Token};
use crate::pg::ffi::boundary::c_string;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::datum::{payload, varlena};
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::global::{Global, Scoped};
use crate::pg::ffi::nodes::{any_child, cast, copy};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::{self, Const, Datum, Node};

type Fingerprint = [u8; 16];

/// What a token says, parsed once for each backend.
#[derive(Clone)]
pub enum Meaning {
    Fact(FactId),
    Rules(Rc<Rules>),
    NewRow(Access),
    Gate(Gate),
}

static MINTING: Scoped<bool> = Scoped::new(false);
static MEANINGS: Global<RefCell<FxHashMap<Fingerprint, Meaning>>> =
    Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));

/// Lets `work` make tokens. It must run no SQL that the compiler did not write.
pub fn minting<T>(work: impl FnOnce() -> T) -> T {
    MINTING.with(true, work)
}

struct TokenParts<'a> {
    /// This is set once the planner has seen the token. It then prints as its label, for EXPLAIN.
    planned: bool,
    fingerprint: &'a Fingerprint,
    json: &'a [u8],
}

impl<'a> TokenParts<'a> {
    /// # Safety
    /// `datum` must be a token that is not null. Both it and the current memory context must stay live for `'a`.
    unsafe fn of(datum: Datum) -> Self {
        // SAFETY: a token has a variable length.
        Self::split(unsafe { payload(datum) })
    }

    fn split(bytes: &'a [u8]) -> Self {
        let split = bytes.split_first().and_then(|(flag, rest)| Some((flag, rest.split_first_chunk()?)));
        let (flag, (fingerprint, json)) = split.unwrap_or_else(|| unreadable());
        Self { planned: *flag != 0, fingerprint, json }
    }

    fn token(&self) -> Token {
        std::str::from_utf8(self.json).ok().and_then(Token::from_json).unwrap_or_else(|| unreadable())
    }

    fn datum(&self) -> Datum {
        varlena(&[&[u8::from(self.planned)], self.fingerprint.as_slice(), self.json].concat())
    }
}

pub fn unreadable() -> ! {
    Error::damaged("an RLS policy holds a token that this version of time_permissions cannot read").raise()
}

/// # Safety
/// `datum` must be a live token, and not null.
pub unsafe fn meaning(datum: Datum) -> Meaning {
    // SAFETY: the datum is a token.
    let parts = unsafe { TokenParts::of(datum) };
    if let Some(meaning) = MEANINGS.borrow().get(parts.fingerprint) {
        return meaning.clone();
    }
    let meaning = match parts.token() {
        Token::Fact(fact) => Meaning::Fact(FactId::of(&fact)),
        Token::Rules(rules) => Meaning::Rules(rules.into()),
        Token::NewRow(access) => Meaning::NewRow(access),
        Token::Gate(gate) => Meaning::Gate(gate),
    };
    MEANINGS.borrow_mut().insert(*parts.fingerprint, meaning.clone());
    meaning
}

/// A token that is a constant of an expression.
#[derive(Clone, Copy)]
pub struct Constant(*mut Const);

impl Constant {
    /// # Safety
    /// `node` must be null, or a node that stays live for as long as the result is used.
    pub unsafe fn of(node: *mut Node, extension: &Extension) -> Option<Self> {
        // SAFETY: the node is null or live.
        let constant = unsafe { cast::<Const>(node) }?;
        (constant.consttype == extension.token && !constant.constisnull).then_some(Self(constant))
    }

    /// Makes a constant in the current memory context.
    ///
    /// # Safety
    /// The result must not be used after that context is reset or deleted.
    pub unsafe fn new(token: &Token, extension: &Extension) -> Self {
        let (datum, none) = (from_json(&token.to_json().or_raise()), sys::Oid::INVALID);
        // SAFETY: a token is a varlena.
        Self(unsafe { sys::makeConst(extension.token, -1, none, -1, datum, false, false) })
    }

    /// Whether an expression comes from this extension's policies, as only those hold tokens. Anyone's subquery may
    /// hold the policies of its tables, so subqueries do not count.
    ///
    /// # Safety
    /// `node` must be null, or a live expression or list of them.
    pub unsafe fn occurs_in(node: *mut Node, extension: &Extension) -> bool {
        // SAFETY: the node is null or live.
        unsafe {
            Self::of(node, extension).is_some()
                || !node.is_null()
                    && cast::<sys::Query>(node).is_none()
                    && any_child(node, &mut |child| Self::occurs_in(child, extension))
        }
    }

    pub fn node(self) -> *mut Node {
        self.0.cast()
    }

    pub fn meaning(self) -> Meaning {
        // SAFETY: `of` checked the constant's type.
        unsafe { meaning((*self.0).constvalue) }
    }

    pub fn is_planned(self) -> bool {
        // SAFETY: `of` checked the constant's type.
        unsafe { TokenParts::of((*self.0).constvalue).planned }
    }

    /// Returns a copy in the current memory context that is marked as seen by the planner.
    ///
    /// # Safety
    /// The result must not be used after that context is reset or deleted.
    pub unsafe fn planned(self) -> Self {
        // SAFETY: `of` checked the constant's type, and the copy has its own value, with the flag after the header.
        unsafe {
            let copy = copy(self.0);
            let flag = payload((*copy).constvalue).first().unwrap_or_else(|| unreadable());
            let offset = std::ptr::from_ref(flag).addr() - (*copy).constvalue.value();
            assert!(offset <= size_of::<u32>());
            (*copy).constvalue.cast_mut_ptr::<u8>().add(offset).write(1);
            Self(copy)
        }
    }
}

/// The input function of the type, which only `apply` and superusers may use.
pub fn input(call: &Call) -> Reply {
    if !(MINTING.get() || role::is_superuser(role::of_session()) && role::is_superuser(role::current())) {
        Error::new(code::PRIVILEGE, "permission denied to make a value of type time_permissions.token")
            .hint("Tokens are made by time_permissions.apply(). Restore a dump that holds them as a superuser.")
            .raise();
    }
    let Some(json) = call.c_text(0) else { return Reply::Null };
    if Token::from_json(&json).is_none() {
        Error::new(code::BAD_SYNTAX_FOR_TYPE, "invalid input syntax for type time_permissions.token").raise();
    }
    // SAFETY: the datum is a new token.
    unsafe { Reply::raw(from_json(&json)) }
}

fn from_json(json: &str) -> Datum {
    let digest = Sha256::digest(json);
    let fingerprint = digest.first_chunk().unwrap_or_else(|| unreadable());
    TokenParts { planned: false, fingerprint, json: json.as_bytes() }.datum()
}

/// The output function of the type.
pub fn output(call: &Call) -> Reply {
    let Some(parts) = call.bytes(0).map(TokenParts::split) else { return Reply::Null };
    let printed = match parts.planned.then(|| parts.token()) {
        Some(Token::Fact(fact)) => fact.label,
        Some(Token::Gate(_)) => "protection".into(),
        _ => String::from_utf8_lossy(parts.json).into_owned(),
    };
    // SAFETY: an output function returns a C string, and this one is a copy.
    unsafe { Reply::raw(sys::pstrdup(c_string(&printed).as_ptr()).into()) }
}
