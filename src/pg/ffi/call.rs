//! The arguments and the result of a SQL function.

use super::boundary::{c_string, check_for_interrupts};
use super::datum::{Scalar, Type, elements, payload, varlena};
use super::error::{Error, code};
use super::memory::scratch;
use super::sys::{self, Datum, Oid};

/// Each accessor trusts the function's SQL declaration for the type of its argument.
pub struct Call(pub sys::FunctionCallInfo);

pub type Cells = Vec<Option<String>>;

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

/// A result that only this folder can make.
pub struct Raw(pub Datum);

impl Call {
    #[inline]
    pub fn arguments(&self) -> &[sys::NullableDatum] {
        // SAFETY: a call has `nargs` arguments.
        unsafe { (*self.0).args.as_slice((*self.0).nargs as usize) }
    }

    #[inline]
    pub fn datum(&self, index: usize) -> Option<Datum> {
        self.arguments().get(index).filter(|argument| !argument.isnull).map(|argument| argument.value)
    }

    pub fn type_of(&self, index: usize) -> Oid {
        // SAFETY: the result is invalid, and refused by whatever uses it, if the call has no expression.
        unsafe { sys::get_fn_expr_argtype((*self.0).flinfo, index as i32) }
    }

    pub fn count(&self) -> usize {
        self.arguments().len()
    }

    /// A `bytea` or `text`.
    pub fn bytes(&self, index: usize) -> Option<&[u8]> {
        // SAFETY: the argument is a varlena, which outlives the call.
        self.datum(index).map(|datum| unsafe { payload(datum) })
    }

    pub fn text(&self, index: usize) -> Option<&str> {
        let invalid = |_| Error::new(code::BAD_CHARACTER, "an argument is not valid UTF-8").raise();
        self.bytes(index).map(|bytes| std::str::from_utf8(bytes).unwrap_or_else(invalid))
    }

    /// A `text` that must not be null.
    pub fn required(&self, index: usize, name: &str) -> &str {
        self.text(index).unwrap_or_else(|| null_argument(name))
    }

    /// A `text[]` that must hold no null.
    pub fn texts(&self, index: usize, name: &str) -> Option<Vec<String>> {
        // SAFETY: the argument is an array of text.
        let (_, items) = unsafe { elements(self.datum(index)?) };
        // SAFETY: as above.
        let text = |item: Datum| String::from_utf8_lossy(unsafe { payload(item) }).into_owned();
        Some(items.into_iter().map(|item| item.map_or_else(|| null_argument(name), text)).collect())
    }

    pub fn boolean(&self, index: usize) -> Option<bool> {
        self.datum(index).map(|datum| datum.value() as u8 != 0)
    }

    /// A `bigint` or a timestamp.
    pub fn word(&self, index: usize) -> Option<i64> {
        self.datum(index).map(|datum| datum.value() as i64)
    }

    pub fn oid(&self, index: usize) -> Option<Oid> {
        self.datum(index).map(|datum| Oid::from(datum.value() as u32))
    }

    /// An argument of any type, as text.
    pub fn printed(&self, index: usize) -> Option<String> {
        // SAFETY: the datum is of the argument's type.
        self.datum(index).map(|datum| unsafe { Type::print(self.type_of(index), datum) })
    }

    /// A key or a user's id, which may be text, an integer, a uuid or JSON.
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
        unsafe { (*(*self.0).flinfo).fn_mcxt }
    }

    #[inline]
    pub fn reply(&self, reply: Reply) -> Datum {
        match reply {
            Reply::Null => {
                // SAFETY: the call is in progress.
                unsafe { (*self.0).isnull = true };
                Datum::null()
            }
            Reply::Void => Datum::null(),
            Reply::Boolean(value) => value.into(),
            Reply::Raw(Raw(datum)) => datum,
            Reply::Text(text) => varlena(text.as_bytes()),
            Reply::Value(value) => value.to_datum(),
            // SAFETY: the call is in progress.
            Reply::Parsed(text) => Type::read(unsafe { sys::get_func_rettype((*(*self.0).flinfo).fn_oid) }, -1, &text),
            Reply::Rows(rows) => self.materialise(&rows),
        }
    }

    fn materialise(&self, rows: &[Cells]) -> Datum {
        // SAFETY: PostgreSQL checks that the caller takes a set, and each row has a text for every column.
        unsafe {
            sys::InitMaterializedSRF(self.0, sys::MAT_SRF_USE_EXPECTED_DESC);
            let set = &*(*self.0).resultinfo.cast::<sys::ReturnSetInfo>();
            let input = sys::TupleDescGetAttInMetadata(set.setDesc);
            for row in rows {
                check_for_interrupts();
                assert_eq!(row.len(), (*set.setDesc).natts as usize);
                let texts: Vec<_> = row.iter().map(|cell| cell.as_deref().map(c_string)).collect();
                let pointer = |text: &Option<std::ffi::CString>| text.as_ref().map(|text| text.as_ptr().cast_mut());
                let mut pointers: Vec<_> = texts.iter().map(|text| pointer(text).unwrap_or_default()).collect();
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
