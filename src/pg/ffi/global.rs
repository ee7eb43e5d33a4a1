//! State that lives as long as the backend.

use std::cell::RefCell;
use std::ops::Deref;

/// Unlike a thread local, this costs no look-up and runs no destructor at exit, when PostgreSQL's memory is gone.
pub struct Global<T>(T);

// SAFETY: a backend has one thread, and the extension starts none.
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

/// The latest value of its kind, with what tells whether it still applies.
pub type Latest<K, V> = Global<RefCell<Option<(K, V)>>>;

/// A value that holds for the duration of a call.
pub struct Scoped<T>(Global<RefCell<T>>);

impl<T: Clone> Scoped<T> {
    pub const fn new(value: T) -> Self {
        Self(Global::new(RefCell::new(value)))
    }

    pub fn get(&self) -> T {
        self.0.borrow().clone()
    }

    /// For a scope that starts and ends in different calls.
    pub fn replace(&self, value: T) -> T {
        self.0.replace(value)
    }

    pub fn with<R>(&self, value: T, work: impl FnOnce() -> R) -> R {
        let outer = self.replace(value);
        let _restore = finally(|| drop(self.replace(outer)));
        work()
    }
}

/// Runs `cleanup` when the result is dropped, also while an error unwinds. It must not fail.
pub fn finally(cleanup: impl FnOnce()) -> impl Drop {
    struct Finally<F: FnOnce()>(Option<F>);

    impl<F: FnOnce()> Drop for Finally<F> {
        fn drop(&mut self) {
            if let Some(cleanup) = self.0.take() {
                cleanup();
            }
        }
    }

    Finally(Some(cleanup))
}
