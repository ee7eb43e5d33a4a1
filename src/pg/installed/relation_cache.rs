//! Caches something about each relation until the catalog changes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::pg::ffi::global::Global;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::watch::Watch;

type Entries<T> = FxHashMap<Oid, (Watch, Rc<T>)>;

pub struct RelationCache<T>(Global<RefCell<Entries<T>>>);

impl<T> RelationCache<T> {
    pub const fn new() -> Self {
        Self(Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher))))
    }

    /// `read` gets a watch on the relation, and adds any other relation that its result depends on.
    #[inline]
    pub fn get(&self, relation: Oid, read: impl FnOnce(&mut Watch) -> T) -> Rc<T> {
        let earlier = self.0.borrow().get(&relation).map(|(watch, value)| watch.is_current().then(|| value.clone()));
        if let Some(Some(value)) = earlier {
            return value;
        }
        // Nobody asks again about a relation that was dropped, so stale entries also go before the map grows.
        let is_full = self.0.borrow().len() == self.0.borrow().capacity();
        if earlier.is_some() || is_full {
            self.0.borrow_mut().retain(|_, (watch, _)| watch.is_current());
        }
        let mut watch = Watch::start([relation]);
        let value = Rc::new(read(&mut watch));
        self.0.borrow_mut().insert(relation, (watch, value.clone()));
        value
    }
}
