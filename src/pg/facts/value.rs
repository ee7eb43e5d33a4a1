//! Defines what a fact evaluates to.

use std::hash::Hash;
use std::rc::Rc;

use super::large::Partial;
use crate::pg::ffi::datum::{DatumType, Scalar};
use crate::pg::ffi::key_set::KeySet;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Value {
    Null,
    Truth(bool),
    One(Rc<Scalar>),
    Set(Rc<KeySet>),
    /// A set of which some part is too large to fetch before it is known to be needed.
    Partial(Rc<Partial>),
}

impl From<Option<Scalar>> for Value {
    fn from(value: Option<Scalar>) -> Self {
        match value {
            None => Self::Null,
            Some(value) if value.ty() == DatumType::BOOLEAN => Self::Truth(value.as_word() != Some(0)),
            Some(value) => Self::One(Rc::new(value)),
        }
    }
}

impl Value {
    pub fn is_true(&self) -> bool {
        matches!(self, Self::Truth(true))
    }

    /// The value, or the key of a set that has just one.
    pub fn only(&self) -> Option<Rc<Scalar>> {
        match self {
            Self::Truth(truth) => Some(Rc::new(Scalar::word(DatumType::BOOLEAN, i64::from(*truth)))),
            Self::One(value) => Some(value.clone()),
            Self::Set(set) => set.only(),
            Self::Null | Self::Partial(_) => None,
        }
    }

    /// The type of a set's keys, where that is known.
    pub fn ty(&self) -> Option<DatumType> {
        match self {
            Self::Set(set) => set.ty(),
            Self::Partial(partial) => partial.known.ty(),
            _ => None,
        }
    }

    /// How many keys it has. For a partial set that is an estimate, and never 0 or 1.
    pub fn size(&self) -> usize {
        match self {
            Self::Null => 0,
            Self::Truth(_) | Self::One(_) => 1,
            Self::Set(set) => set.size(),
            Self::Partial(partial) => partial.estimate(),
        }
    }

    /// Values of one class share a plan: a truth, no key, one key, and then sizes in steps of sixteen times.
    pub fn class(&self) -> u8 {
        match (self, self.size()) {
            (Self::Truth(truth), _) => u8::from(*truth),
            (_, size @ (0 | 1)) => 2 + size as u8,
            (_, size) => 4 + size.ilog(16) as u8,
        }
    }

    /// About how many bytes it takes.
    pub fn weight(&self) -> usize {
        match self {
            Self::One(value) => 64 + value.key().len(),
            Self::Set(set) => 128 + set.weight(),
            _ => 16,
        }
    }
}
