//! A set of SQL values, such as the keys of the rows that a user may see.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::datum::{DatumType, Scalar};

#[derive(Default)]
pub struct KeySet {
    keys: FxHashSet<Scalar>,
    /// The widest type among the keys.
    ty: Option<DatumType>,
    only: Option<Rc<Scalar>>,
    hash: u64,
    weight: usize,
    arrays: RefCell<Vec<(DatumType, Rc<Scalar>)>>,
}

impl KeySet {
    pub fn new(keys: impl Iterator<Item = Scalar>) -> Self {
        // Counted first, the keys are hashed into a table that never has to grow.
        let keys: Vec<Scalar> = keys.collect();
        let mut set = Self { keys: keys.into_iter().collect(), ..Self::default() };
        set.keys.shrink_to_fit();
        for key in &set.keys {
            set.ty = set.ty.filter(|widest| widest.accepts(key.ty())).or(Some(key.ty()));
            set.hash = set.hash.wrapping_add(FxBuildHasher.hash_one(key));
            set.weight += 80 + 2 * key.key().len();
        }
        set.only = set.keys.iter().next().filter(|_| set.keys.len() == 1).map(|key| Rc::new(key.clone()));
        set
    }

    /// The widest type among the keys, or `None` for an empty set.
    pub fn ty(&self) -> Option<DatumType> {
        self.ty
    }

    pub fn size(&self) -> usize {
        self.keys.len()
    }

    /// The key of a set that has just one.
    pub fn only(&self) -> Option<Rc<Scalar>> {
        self.only.clone()
    }

    /// About how many bytes the keys take.
    pub fn weight(&self) -> usize {
        self.weight
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        self.keys.contains(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Scalar> {
        self.keys.iter()
    }

    /// Returns the keys as an array. They are in order, which spares an index scan most of its sorting.
    pub fn array(&self, element: DatumType) -> Rc<Scalar> {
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
