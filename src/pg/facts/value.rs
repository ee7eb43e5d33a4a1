//! What a fact evaluates to.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::large::Partial;
use crate::pg::ffi::datum::{Scalar, Type};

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
            Some(value) if value.ty == Type::BOOLEAN => Self::Truth(value.as_word() != Some(0)),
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
            Self::Truth(truth) => Some(Rc::new(Scalar::word(Type::BOOLEAN, i64::from(*truth)))),
            Self::One(value) => Some(value.clone()),
            Self::Set(set) => set.only.clone(),
            Self::Null | Self::Partial(_) => None,
        }
    }

    /// The type of a set's keys, where that is known.
    pub fn ty(&self) -> Option<Type> {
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
            Self::Set(set) => set.keys.len(),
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
    pub(super) fn weight(&self) -> usize {
        match self {
            Self::One(value) => 64 + value.key().len(),
            Self::Set(set) => 128 + set.weight,
            _ => 16,
        }
    }
}

#[derive(Default)]
pub struct KeySet {
    keys: FxHashSet<Scalar>,
    /// The widest type among the keys.
    ty: Option<Type>,
    only: Option<Rc<Scalar>>,
    hash: u64,
    weight: usize,
    arrays: RefCell<Vec<(Type, Rc<Scalar>)>>,
}

impl KeySet {
    pub fn new(keys: impl Iterator<Item = Scalar>) -> Self {
        // Counted first, the keys are hashed into a table that never has to grow.
        let keys: Vec<Scalar> = keys.collect();
        let mut set = Self { keys: keys.into_iter().collect(), ..Self::default() };
        set.keys.shrink_to_fit();
        for key in &set.keys {
            set.ty = set.ty.filter(|widest| widest.accepts(key.ty)).or(Some(key.ty));
            set.hash = set.hash.wrapping_add(FxBuildHasher.hash_one(key));
            set.weight += 80 + 2 * key.key().len();
        }
        set.only = set.keys.iter().next().filter(|_| set.keys.len() == 1).map(|key| Rc::new(key.clone()));
        set
    }

    pub fn ty(&self) -> Option<Type> {
        self.ty
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        self.keys.contains(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Scalar> {
        self.keys.iter()
    }

    /// In order, which spares an index scan most of its sorting.
    pub fn array(&self, element: Type) -> Rc<Scalar> {
        if let Some((_, array)) = self.arrays.borrow().iter().find(|(ty, _)| *ty == element) {
            return array.clone();
        }
        let mut keys: Vec<(i64, &Scalar)> = self.keys.iter().map(|key| (key.as_word().unwrap_or(0), key)).collect();
        keys.sort_unstable_by(|left, right| left.0.cmp(&right.0).then_with(|| left.1.key().cmp(right.1.key())));
        let array = Rc::new(Scalar::array(element, keys.into_iter().map(|(_, key)| key)));
        self.arrays.borrow_mut().push((element, array.clone()));
        array
    }
}

impl PartialEq for KeySet {
    fn eq(&self, other: &Self) -> bool {
        (self.hash, self.ty) == (other.hash, other.ty) && self.keys == other.keys
    }
}

impl Eq for KeySet {}

impl Hash for KeySet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash.hash(state);
    }
}
