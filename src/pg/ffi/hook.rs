//! Adds a function to one of PostgreSQL's hooks, without losing that of an extension which was loaded earlier.

use std::cell::Cell;

use super::boundary::protect;
use super::global::Global;

/// Remembers what a hook variable of type `T` held before this extension took it over.
pub struct Hook<T>(Global<Cell<T>>);

impl<F: Copy> Hook<Option<F>> {
    pub const fn new() -> Self {
        Self(Global::new(Cell::new(None)))
    }

    /// # Safety
    /// `variable` must be one of PostgreSQL's hook variables, and `ours` must do what that hook requires. Call this only
    /// once, or `ours` would become its own predecessor.
    pub unsafe fn install(&self, variable: *mut Option<F>, ours: F) {
        // SAFETY: the variable is a static of the server, which has one thread.
        self.0.set(unsafe { variable.replace(Some(ours)) });
    }

    #[inline]
    pub fn previous(&self) -> Option<F> {
        self.0.get()
    }

    /// Passes the previous hook to `call`, if there is one. An error that it raises unwinds from here.
    ///
    /// # Safety
    /// As for [`protect`], `call` must own nothing that needs dropping, and must not panic.
    #[inline]
    pub unsafe fn call_previous<R>(&self, call: impl FnOnce(F) -> R) -> Option<R> {
        // SAFETY: the caller vouches for `call`.
        self.previous().map(|previous| unsafe { protect(|| call(previous)) })
    }
}
