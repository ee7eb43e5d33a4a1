//! Reads the arguments of a SQL function, and returns its result.

use super::boundary::{c_string, check_for_interrupts, text};
use super::catalog::Procedure;
use super::datum::{DatumType, Scalar, elements, payload, varlena};
use super::error::{Error, code};
use super::memory::scratch;
use super::sys::{self, Datum, Oid};

/// A call that is in progress. An accessor gives `None` for a null, and one that follows a pointer checks the
/// argument's type first.
pub struct Call {
    info: sys::FunctionCallInfo,
    /// The context that the call started in, which outlives it.
    context: sys::MemoryContext,
}

/// The columns of a row, as text.
pub type Cells = Vec<Option<String>>;

/// What a SQL function returns.
pub enum Reply {
    Null,
    Void,
    Boolean(bool),
    Text(String),
    Value(Scalar),
    /// The result's type reads this text.
    Parsed(String),
    /// Each column's type reads its text.
    Rows(Vec<Cells>),
    Raw(Raw),
}

/// A result that is a datum already. [`Reply::raw`] makes one.
pub struct Raw(Datum);

impl Reply {
    /// # Safety
    /// `datum` must be a value of the function's result type, and stay live for as long as its caller may use it.
    #[inline]
    pub unsafe fn raw(datum: Datum) -> Self {
        Self::Raw(Raw(datum))
    }
}

impl Call {
    /// # Safety
    /// `info` must be what the function manager has just passed, with its `flinfo`, and the result must be dropped
    /// before that call returns.
    #[inline]
    pub unsafe fn new(info: sys::FunctionCallInfo) -> Self {
        // SAFETY: this reads a variable.
        Self { info, context: unsafe { sys::CurrentMemoryContext } }
    }

    /// The pointer is valid during the call.
    #[inline]
    pub fn info(&self) -> sys::FunctionCallInfo {
        self.info
    }

    #[inline]
    fn arguments(&self) -> &[sys::NullableDatum] {
        // SAFETY: a call has `nargs` arguments.
        unsafe { (*self.info).args.as_slice((*self.info).nargs as usize) }
    }

    #[inline]
    pub fn datum(&self, index: usize) -> Option<Datum> {
        self.arguments().get(index).filter(|argument| !argument.isnull).map(|argument| argument.value)
    }

    /// The type of an argument's expression. It is invalid if the function was not called from an expression.
    pub fn type_of(&self, index: usize) -> Oid {
        // SAFETY: the result is invalid, and refused by whatever uses it, if the call has no expression.
        unsafe { sys::get_fn_expr_argtype((*self.info).flinfo, index as i32) }
    }

    pub fn count(&self) -> usize {
        self.arguments().len()
    }

    /// Returns an argument after checking its type. An expression of the `usual` type costs no catalog access. Any other
    /// argument must be declared with a type that passes `is_allowed`.
    #[inline]
    fn checked(&self, index: usize, usual: Oid, is_allowed: fn(Oid) -> bool) -> Option<Datum> {
        let datum = self.datum(index)?;
        if self.type_of(index) != usual {
            self.check_declaration(index, is_allowed);
        }
        Some(datum)
    }

    #[cold]
    fn check_declaration(&self, index: usize, is_allowed: fn(Oid) -> bool) {
        let declared = Procedure::with_oid(self.function()).and_then(|own| own.parameters.get(index).copied());
        if !declared.is_some_and(is_allowed) {
            Error::new(code::INTERNAL, "a function of time_permissions is declared with the wrong argument type")
                .raise();
        }
    }

    fn function(&self) -> Oid {
        // SAFETY: the call is in progress.
        unsafe { (*(*self.info).flinfo).fn_oid }
    }

    /// Reads an argument of variable length, such as a `text` or a `bytea`.
    pub fn bytes(&self, index: usize) -> Option<&[u8]> {
        // SAFETY: an unknown type has the length 0.
        let datum = self.checked(index, sys::TEXTOID, |ty| unsafe { sys::get_typlen(ty) } == -1)?;
        // SAFETY: the argument has a variable length. Both it and the context that it is unpacked in outlive the call.
        unsafe {
            let outer = sys::MemoryContextSwitchTo(self.context);
            let _restore = scopeguard::guard(outer, |outer| sys::CurrentMemoryContext = outer);
            Some(payload(datum))
        }
    }

    /// Reads a `cstring`, which is what an input function gets.
    pub fn c_text(&self, index: usize) -> Option<String> {
        let datum = self.checked(index, sys::CSTRINGOID, |ty| ty == sys::CSTRINGOID)?;
        // SAFETY: the argument is a C string.
        unsafe { text(datum.cast_mut_ptr()) }
    }

    pub fn text(&self, index: usize) -> Option<&str> {
        let invalid = |_| Error::new(code::BAD_CHARACTER, "an argument is not valid UTF-8").raise();
        self.bytes(index).map(|bytes| std::str::from_utf8(bytes).unwrap_or_else(invalid))
    }

    /// Reads a `text` that must not be null. The error calls it `name`.
    pub fn required(&self, index: usize, name: &str) -> &str {
        self.text(index).unwrap_or_else(|| null_argument(name))
    }

    /// Reads a `text[]` that must hold no null. The error calls an element `name`.
    pub fn texts(&self, index: usize, name: &str) -> Option<Vec<String>> {
        let array = self.checked(index, sys::TEXTARRAYOID, |ty| ty == sys::TEXTARRAYOID)?;
        // SAFETY: the argument is an array of text.
        let (_, items) = unsafe { elements(array) };
        // SAFETY: as above.
        let text = |item: Datum| String::from_utf8_lossy(unsafe { payload(item) }).into_owned();
        Some(items.into_iter().map(|item| item.map_or_else(|| null_argument(name), text)).collect())
    }

    pub fn boolean(&self, index: usize) -> Option<bool> {
        self.datum(index).map(|datum| datum.value() as u8 != 0)
    }

    /// Reads a `bigint` or a timestamp.
    pub fn word(&self, index: usize) -> Option<i64> {
        self.datum(index).map(|datum| datum.value() as i64)
    }

    pub fn oid(&self, index: usize) -> Option<Oid> {
        self.datum(index).map(|datum| Oid::from(datum.value() as u32))
    }

    /// Reads an argument of any type, as text.
    pub fn printed(&self, index: usize) -> Option<String> {
        // SAFETY: the datum is of the argument's type.
        self.datum(index).map(|datum| unsafe { DatumType::print(self.type_of(index), datum) })
    }

    /// Reads a key or a user's id, which may be text, an integer, a uuid or JSON.
    pub fn key(&self, index: usize) -> Option<String> {
        let printed = self.printed(index)?;
        if self.type_of(index) == sys::JSONBOID {
            serde_json::from_str(&printed).unwrap_or(Some(printed))
        } else {
            Some(printed)
        }
    }

    /// The memory in which the function keeps its state, which outlives the call.
    pub fn memory(&self) -> sys::MemoryContext {
        // SAFETY: the call is in progress.
        unsafe { (*(*self.info).flinfo).fn_mcxt }
    }

    /// Turns a reply into what the function returns to PostgreSQL.
    ///
    /// # Safety
    /// The reply must be of the result type in the SQL declaration of the function.
    #[inline]
    pub unsafe fn reply(&self, reply: Reply) -> Datum {
        match reply {
            Reply::Null => {
                // SAFETY: the call is in progress.
                unsafe { (*self.info).isnull = true };
                Datum::null()
            }
            Reply::Void => Datum::null(),
            Reply::Boolean(value) => value.into(),
            Reply::Raw(Raw(datum)) => datum,
            Reply::Text(text) => varlena(text.as_bytes()),
            Reply::Value(value) => value.to_datum(),
            // SAFETY: an unknown function raises an error.
            Reply::Parsed(text) => DatumType::read(unsafe { sys::get_func_rettype(self.function()) }, -1, &text),
            Reply::Rows(rows) => self.materialise(&rows),
        }
    }

    fn materialise(&self, rows: &[Cells]) -> Datum {
        // SAFETY: PostgreSQL checks that the caller takes a set, and each row has a text for every column.
        unsafe {
            sys::InitMaterializedSRF(self.info, sys::MAT_SRF_USE_EXPECTED_DESC);
            let set = &*(*self.info).resultinfo.cast::<sys::ReturnSetInfo>();
            let input = sys::TupleDescGetAttInMetadata(set.setDesc);
            for row in rows {
                check_for_interrupts();
                assert_eq!(row.len(), (*set.setDesc).natts as usize);
                let texts: Vec<_> = row.iter().map(|cell| cell.as_deref().map(c_string)).collect();
                let pointer = |text: &Option<std::ffi::CString>| text.as_ref().map(|text| text.as_ptr().cast_mut());
                let mut pointers: Vec<_> =
                    texts.iter().map(|text| pointer(text).unwrap_or(std::ptr::null_mut())).collect();
                scratch(|| {
                    sys::tuplestore_puttuple(set.setResult, sys::BuildTupleFromCStrings(input, pointers.as_mut_ptr()))
                });
            }
        }
        Datum::null()
    }
}

pub fn null_argument(name: &str) -> ! {
    Error::new(code::NULL_NOT_ALLOWED, format!("{name} must not be null")).raise()
}
