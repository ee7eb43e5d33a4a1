//! Reads and rewrites a message that PostgreSQL is about to send.

use std::ffi::{CStr, CString, c_char};

use super::error::{Error, Origin};
use super::sys::{self, ErrorData};

/// The source file that this extension's messages give.
pub const OWN_FILE: &CStr = c"time_permissions";

/// Copies a C string that may be missing.
///
/// # Safety
/// `pointer` must be null or point to a C string.
pub unsafe fn text(pointer: *const c_char) -> Option<String> {
    // SAFETY: the pointer is null or a C string.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned())
}

/// # Safety
/// The message's texts must be null or C strings, as they are in one that PostgreSQL has made.
pub unsafe fn origin(message: &ErrorData) -> Origin {
    // SAFETY: the caller vouches for the texts.
    let [file, routine, format] = [message.filename, message.funcname, message.message_id]
        .map(|text| (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }));
    match routine.map(CStr::to_bytes) {
        _ if file == Some(OWN_FILE) => Origin::Extension,
        Some(b"exec_stmt_raise" | b"exec_stmt_assert") => Origin::Raise,
        Some(routine) if routine.starts_with(b"pgfdw_report") => Origin::Shard,
        _ if format.is_some_and(|format| !format.to_bytes().contains(&b'%')) => Origin::ConstantText,
        _ => Origin::Other,
    }
}

/// # Safety
/// As for [`origin`].
pub unsafe fn read(message: &ErrorData) -> Error {
    // SAFETY: the caller vouches for the texts.
    unsafe {
        Error {
            sqlstate: (0..5).map(|place| char::from((message.sqlerrcode >> (6 * place) & 0x3F) as u8 + b'0')).collect(),
            message: text(message.message).unwrap_or_else(|| "missing error text".into()),
            detail: text(message.detail),
            hint: text(message.hint),
            schema: text(message.schema_name),
            table: text(message.table_name),
            column: text(message.column_name),
            constraint: text(message.constraint_name),
            data_type: text(message.datatype_name),
            origin: origin(message),
            position: [message.internalpos, message.cursorpos].into_iter().find(|at| *at > 0).map(|at| at as usize),
        }
    }
}

/// Leaves the client only what `permitted` says. The server log gets the rest as the detail.
///
/// # Safety
/// As for [`origin`], and the current memory context must be the message's own.
pub unsafe fn overwrite(message: &mut ErrorData, permitted: &Error) {
    let copy = |own: Option<&String>| match own.and_then(|own| CString::new(own.as_str()).ok()) {
        // SAFETY: the text is copied into the message's memory.
        Some(own) => unsafe { sys::pstrdup(own.as_ptr()) },
        None => std::ptr::null_mut(),
    };
    // SAFETY: the caller vouches for the texts.
    let whole = [message.message, message.detail, message.hint, message.context].map(|part| unsafe { text(part) });
    message.detail_log = copy(Some(&whole.into_iter().flatten().collect::<Vec<_>>().join("\n")));
    [message.message, message.detail, message.hint] =
        [Some(&permitted.message), permitted.detail.as_ref(), permitted.hint.as_ref()].map(copy);
    [message.schema_name, message.table_name, message.column_name, message.constraint_name, message.datatype_name] =
        [&permitted.schema, &permitted.table, &permitted.column, &permitted.constraint, &permitted.data_type]
            .map(|field| copy(field.as_ref()));
    (message.context, message.internalquery, message.internalpos) = Default::default();
}
