//! Carries errors between PostgreSQL's `longjmp` and Rust's unwinding.
//!
//! pgrx's own guard keeps only an error's message, detail and hint. A query's errors pass through the hooks here, and
//! have to arrive with their position, context, table and constraint.

use std::any::Any;
use std::ffi::{CString, c_char, c_int};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::error::{Error, code};
pub use super::message::text;
use super::message::{self, OWN_FILE};
use super::sys::{self, raw};

/// An error that is still on PostgreSQL's error stack.
struct Pending;

/// Calls C code that may raise an error, and turns that error into unwinding.
///
/// # Safety
/// `call` must own nothing that needs dropping, since an error jumps over its frames. It must not panic.
#[inline]
pub unsafe fn protect<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: this is PG_TRY; the jump skips only the frames of `call`.
    unsafe {
        let (context, handler, callbacks) =
            (sys::CurrentMemoryContext, sys::PG_exception_stack, sys::error_context_stack);
        let mut result = std::mem::MaybeUninit::uninit();
        let failed = cee_scape::call_with_sigsetjmp(false, |buffer| {
            sys::PG_exception_stack = std::ptr::from_ref(buffer).cast_mut().cast();
            result.write(call());
            0
        });
        sys::PG_exception_stack = handler;
        if failed != 0 {
            sys::error_context_stack = callbacks;
            sys::CurrentMemoryContext = context;
            resume_unwind(Box::new(Pending));
        }
        result.assume_init()
    }
}

/// Wraps each function that PostgreSQL calls, and turns unwinding into an error of PostgreSQL.
///
/// # Safety
/// An error jumps to the nearest handler in C or [`protect`]. No Rust frame in between, including that of the caller,
/// may own anything that needs dropping.
#[inline]
pub unsafe fn boundary<T>(work: impl FnOnce() -> T) -> T {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result,
        // SAFETY: the caller vouches for the frames that are jumped over.
        Err(payload) => unsafe { throw(payload) },
    }
}

/// # Safety
/// As for [`boundary`], the frames that the error jumps over must own nothing that needs dropping.
#[cold]
unsafe fn throw(payload: Box<dyn Any + Send>) -> ! {
    // SAFETY: everything that this frame owns is dropped before the jump.
    unsafe {
        if payload.is::<Pending>() {
            drop(payload);
            raw::pg_re_throw();
        }
        let error = match payload.downcast::<Error>() {
            Ok(error) => unbox(error),
            Err(other) => sys::panic::pgrx_extern_c_guard(|| resume_unwind(other)),
        };
        begin_report(sys::PGERROR, error);
        raw::errfinish(OWN_FILE.as_ptr(), 0, std::ptr::null());
    }
    unreachable!("an ERROR does not return")
}

/// pgrx's panic hook would add a backtrace to the errors that users get, if the server runs with RUST_BACKTRACE.
pub fn install() {
    std::panic::set_hook(Box::new(|panic| {
        // PostgreSQL's errors travel as panics too, and have no text.
        if panic.payload_as_str().is_some() {
            let _ = writeln!(std::io::stderr(), "time_permissions {panic}");
        }
    }));
}

/// Frees the box now, since the jump would skip the end of its scope.
#[allow(clippy::boxed_local)]
fn unbox(error: Box<Error>) -> Error {
    *error
}

/// # Safety
/// If this returns true, the caller must call `errfinish` next.
unsafe fn begin_report(level: u32, error: Error) -> bool {
    // SAFETY: every zero byte has been replaced.
    let lossy = |text: &str| unsafe { CString::from_vec_unchecked(text.replace('\0', "\u{fffd}").into_bytes()) };
    let sqlstate = error.sqlstate.bytes().rev().fold(0, |code, byte| code << 6 | (c_int::from(byte) - 48) & 0x3F);
    let fields = [
        (b's', &error.schema),
        (b't', &error.table),
        (b'c', &error.column),
        (b'n', &error.constraint),
        (b'd', &error.data_type),
    ];
    // SAFETY: each text is passed through "%s", and copied.
    unsafe {
        if !raw::errstart(level as c_int, std::ptr::null()) {
            return false;
        }
        raw::errcode(sqlstate);
        raw::errmsg(c"%s".as_ptr(), lossy(&error.message).as_ptr());
        if let Some(detail) = &error.detail {
            raw::errdetail(c"%s".as_ptr(), lossy(detail).as_ptr());
        }
        if let Some(hint) = &error.hint {
            raw::errhint(c"%s".as_ptr(), lossy(hint).as_ptr());
        }
        for (field, text) in fields {
            if let Some(text) = text {
                raw::err_generic_string(field.into(), lossy(text).as_ptr());
            }
        }
    }
    true
}

#[derive(Clone, Copy)]
pub enum LogLevel {
    Notice,
    Warning,
    /// The message is never sent to the client, whatever it asks for.
    ServerLog,
}

/// Sends a message that is not an error.
pub fn report(level: LogLevel, message: Error) {
    let level = match level {
        LogLevel::Notice => sys::NOTICE,
        LogLevel::Warning => sys::WARNING,
        LogLevel::ServerLog => sys::LOG_SERVER_ONLY,
    };
    // SAFETY: finishing a report may raise a pending cancel, so it is protected.
    unsafe {
        if begin_report(level, message) {
            protect(|| raw::errfinish(OWN_FILE.as_ptr(), 0, std::ptr::null()));
        }
    }
}

/// Copies the error on top of PostgreSQL's stack, with its context, and leaves it there.
///
/// # Safety
/// An error must be pending, and the current memory context must not be `ErrorContext`.
unsafe fn pending_error() -> (Error, Option<String>) {
    // SAFETY: an error is pending, and its copy is complete.
    unsafe {
        let data = &*sys::CopyErrorData();
        (message::read(data), text(data.context))
    }
}

/// Lets `censor` replace an error of `work` that could show a value. The replacement has no context.
pub fn censored<T>(censor: impl FnOnce(&Error) -> Option<Error>, work: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        if payload.is::<Pending>() {
            // SAFETY: the payload says that an error is pending.
            unsafe { replace_pending_error(censor) };
        }
        resume_unwind(payload)
    })
}

/// Raises what `censor` makes of the pending error, and returns if that is `None`. If the replacement says less, the
/// server log gets the original.
///
/// # Safety
/// An error must be pending.
pub unsafe fn replace_pending_error(censor: impl FnOnce(&Error) -> Option<Error>) {
    // SAFETY: the copy is made in the transaction's memory. Another error is raised as soon as this one is flushed, so
    // the transaction is aborted all the same.
    unsafe {
        let memory = (&raw mut sys::CurrentMemoryContext).replace(sys::CurTransactionContext);
        let (original, context) = pending_error();
        sys::CurrentMemoryContext = memory;
        let Some(replacement) = censor(&original) else { return };
        sys::CurrentMemoryContext = sys::CurTransactionContext;
        sys::FlushErrorState();
        if original != replacement {
            let detail: Vec<String> = original.detail.iter().cloned().chain(context).collect();
            let detail = (!detail.is_empty()).then(|| detail.join("\n"));
            report(LogLevel::ServerLog, Error { detail, ..original });
        }
        replacement.raise();
    }
}

/// Runs `work` in a subtransaction that is always rolled back. A cancel is not caught.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Result<T, Box<Error>> {
    in_subtransaction(false, work)
}

/// Runs `work` in a subtransaction that is rolled back if it fails. An error that is not about `work` itself, such as a
/// cancel, a deadlock or a lock timeout, is not caught.
pub fn undoing_failure<T>(work: impl FnOnce() -> T) -> Result<T, Box<Error>> {
    match attempt_and_keep(work) {
        Err(error) if ["40", "53", "55P03", "58"].iter().any(|class| error.sqlstate.starts_with(class)) => {
            error.raise()
        }
        other => other,
    }
}

/// Does the same as [`attempt`], but keeps what `work` did if it succeeds.
pub fn attempt_and_keep<T>(work: impl FnOnce() -> T) -> Result<T, Box<Error>> {
    in_subtransaction(true, work)
}

fn in_subtransaction<T>(keeps: bool, work: impl FnOnce() -> T) -> Result<T, Box<Error>> {
    // SAFETY: this follows PL/pgSQL's exception blocks, and restores the same state. Every failure is pending by the
    // time that it is caught.
    let result = unsafe {
        let (context, owner) = (sys::CurrentMemoryContext, sys::CurrentResourceOwner);
        sys::BeginInternalSubTransaction(std::ptr::null());
        sys::CurrentMemoryContext = context;
        let result = catch_unwind(AssertUnwindSafe(|| boundary_to_pending(work))).map_err(|_| {
            sys::CurrentMemoryContext = context;
            let error = Box::new(pending_error().0);
            sys::FlushErrorState();
            error
        });
        if keeps && result.is_ok() {
            sys::ReleaseCurrentSubTransaction();
        } else {
            sys::RollbackAndReleaseCurrentSubTransaction();
        }
        (sys::CurrentMemoryContext, sys::CurrentResourceOwner) = (context, owner);
        result
    };
    match result {
        Err(error) if error.sqlstate.starts_with("57") => error.raise(),
        other => other,
    }
}

/// Turns any kind of failure into a pending error.
fn boundary_to_pending<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: `boundary` drops what `work` owns before it jumps.
    unsafe { protect(|| boundary(work)) }
}

pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}

#[inline]
pub fn check_stack() {
    // SAFETY: the first call cannot fail, and the second is guarded.
    unsafe {
        if raw::stack_is_too_deep() {
            sys::check_stack_depth();
        }
    }
}

/// Copies a C string that PostgreSQL should have given, and raises an error if it is missing.
///
/// # Safety
/// `pointer` must be null or point to a C string.
pub unsafe fn required_text(pointer: *const c_char) -> String {
    // SAFETY: the pointer is null or a C string.
    unsafe { text(pointer) }.unwrap_or_else(|| Error::new(code::INTERNAL, "the server gave no text").raise())
}

pub fn c_string(text: &str) -> CString {
    CString::new(text)
        .unwrap_or_else(|_| Error::new(code::BAD_CHARACTER, "text cannot hold the character U+0000").raise())
}
