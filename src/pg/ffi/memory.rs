//! Ties Rust values and PostgreSQL's memory to each other's lifetime.

use std::ffi::c_void;
use std::mem::ManuallyDrop;

use scopeguard::guard;

use super::sys;

/// A memory context that lives until it is dropped.
pub struct OwnedContext(sys::MemoryContext);

impl OwnedContext {
    pub fn new() -> Self {
        // SAFETY: TopMemoryContext outlives everything.
        unsafe { Self::under(sys::TopMemoryContext) }
    }

    /// Gives `work` a context outside every statement's. After an error it ends with the transaction, as clean-up may
    /// still need it.
    pub fn for_one_call<T>(work: impl FnOnce(&Self) -> T) -> T {
        // SAFETY: this reads a variable.
        let transaction = unsafe { sys::TopTransactionContext };
        assert!(!transaction.is_null());
        // SAFETY: the transaction outlasts the call.
        let context = ManuallyDrop::new(unsafe { Self::under(transaction) });
        let result = work(&context);
        drop(ManuallyDrop::into_inner(context));
        result
    }

    /// # Safety
    /// `parent` must be a live context that is neither reset nor deleted before the result is dropped.
    unsafe fn under(parent: sys::MemoryContext) -> Self {
        // SAFETY: the name is static.
        Self(unsafe { sys::AllocSetContextCreateInternal(parent, c"time_permissions".as_ptr(), 0, 1024, 65536) })
    }

    /// What `work` allocates lives as long as this context.
    pub fn hold<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: the context is live, and the previous one is restored however `work` ends.
        let outer = unsafe { sys::MemoryContextSwitchTo(self.0) };
        // SAFETY: as above.
        let _restore = guard(outer, |outer| unsafe { sys::CurrentMemoryContext = outer });
        work()
    }
}

impl Drop for OwnedContext {
    fn drop(&mut self) {
        // SAFETY: nothing else deletes this context.
        unsafe { sys::MemoryContextDelete(self.0) }
    }
}

/// Frees what `work` allocates in PostgreSQL's memory. Any raw pointer to that memory dangles afterwards.
pub fn scratch<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: after an error the context is left to its parent, as clean-up may still need what is in it.
    unsafe {
        let outer = sys::CurrentMemoryContext;
        let context = sys::AllocSetContextCreateInternal(outer, c"time_permissions scratch".as_ptr(), 0, 8192, 8 << 20);
        sys::CurrentMemoryContext = context;
        let restore = guard(outer, |outer| sys::CurrentMemoryContext = outer);
        let result = work();
        drop(restore);
        sys::MemoryContextDelete(context);
        result
    }
}

/// Moves a value into a context. It is dropped when the context is reset or deleted.
///
/// # Safety
/// `context` must be live, and dropping `value` must not fail. The result is valid until the context is reset or
/// deleted.
pub unsafe fn attach<T>(context: sys::MemoryContext, value: T) -> *mut T {
    #[repr(C)]
    struct Attached<T> {
        callback: sys::MemoryContextCallback,
        value: T,
    }

    /// # Safety
    /// `value` must point to a `T` that is never used again.
    unsafe extern "C-unwind" fn release<T>(value: *mut c_void) {
        // SAFETY: the context calls this once, before it frees the memory.
        unsafe { value.cast::<T>().drop_in_place() }
    }

    const { assert!(align_of::<T>() <= 8) };
    // SAFETY: the allocation has the size and alignment of `Attached<T>`.
    unsafe {
        let attached = sys::MemoryContextAlloc(context, size_of::<Attached<T>>()).cast::<Attached<T>>();
        let place = &raw mut (*attached).value;
        let callback =
            sys::MemoryContextCallback { func: Some(release::<T>), arg: place.cast(), next: std::ptr::null_mut() };
        attached.write(Attached { callback, value });
        sys::raw::MemoryContextRegisterResetCallback(context, &raw mut (*attached).callback);
        place
    }
}
