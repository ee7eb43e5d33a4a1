//! State that lives as long as the backend.

use std::cell::RefCell;
use std::ops::Deref;

use scopeguard::guard;

/// A static of a backend. Unlike a thread local, it costs nothing to reach and runs no destructor at exit, when
/// PostgreSQL's memory is gone.
pub struct Global<T>(T);

// SAFETY: a backend has one thread. The extension starts no other, and `clippy.toml` forbids the functions that would.
unsafe impl<T> Sync for Global<T> {}

impl<T> Global<T> {
    pub const fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// A cache of one value, with a key that tells whether the value still applies.
pub struct Latest<K, V>(Global<RefCell<Option<(K, V)>>>);

impl<K, V> Latest<K, V> {
    pub const fn new() -> Self {
        Self(Global::new(RefCell::new(None)))
    }

    /// Returns the cached value if its key passes `applies`, and otherwise caches what `make` returns. `make` may use
    /// this cache itself, but `applies` must not change it.
    #[inline]
    pub fn get_or_make(&self, applies: impl FnOnce(&K) -> bool, make: impl FnOnce() -> (K, V)) -> V
    where
        V: Clone,
    {
        if let Some((key, value)) = &*self.0.borrow()
            && applies(key)
        {
            return value.clone();
        }
        let (key, value) = make();
        self.set(key, value.clone());
        value
    }

    pub fn set(&self, key: K, value: V) {
        self.0.replace(Some((key, value)));
    }

    pub fn take(&self) -> Option<(K, V)> {
        self.0.take()
    }
}

/// A value that holds for the duration of a call.
pub struct Scoped<T>(Global<RefCell<T>>);

impl<T: Clone> Scoped<T> {
    pub const fn new(value: T) -> Self {
        Self(Global::new(RefCell::new(value)))
    }

    pub fn get(&self) -> T {
        self.0.borrow().clone()
    }

    /// Changes the value for the rest of the current scope.
    pub fn reset(&self, value: T) {
        self.0.replace(value);
    }

    /// Sets the value until the result is dropped, for a scope that starts and ends in different calls.
    pub fn enter(&'static self, value: T) -> Restore<T> {
        Restore { scoped: self, outer: self.0.replace(value) }
    }

    /// Runs `work` with this value, and restores the outer one however `work` ends.
    pub fn with<R>(&self, value: T, work: impl FnOnce() -> R) -> R {
        let _restore = guard(self.0.replace(value), |outer| drop(self.0.replace(outer)));
        work()
    }
}

/// Gives a [`Scoped`] its outer value back when it is dropped.
pub struct Restore<T: 'static> {
    scoped: &'static Scoped<T>,
    outer: T,
}

impl<T> Drop for Restore<T> {
    fn drop(&mut self) {
        std::mem::swap(&mut *self.scoped.0.borrow_mut(), &mut self.outer);
    }
}
