//! Describes SQL types, and copies their values out of PostgreSQL's memory.

use std::borrow::Borrow;
use std::ffi::CStr;
use std::hash::{Hash, Hasher};

use super::boundary::{c_string, protect, required_text};
use super::memory::scratch;
use super::sys::{self, Datum, Oid};

/// The bytes of the length word that starts a value of variable length.
const HEADER: usize = 4;

/// A SQL type, with the way that its values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatumType {
    oid: Oid,
    length: i16,
    by_value: bool,
    align: std::ffi::c_char,
}

impl DatumType {
    pub const BOOLEAN: Self = Self { oid: sys::BOOLOID, length: 1, by_value: true, align: b'c' as _ };
    pub const BIGINT: Self = Self { oid: sys::INT8OID, length: 8, by_value: true, align: b'd' as _ };
    pub const OID: Self = Self { oid: sys::OIDOID, length: 4, by_value: true, align: b'i' as _ };
    pub const DATE: Self = Self { oid: sys::DATEOID, ..Self::OID };
    pub const INSTANT: Self = Self { oid: sys::TIMESTAMPTZOID, ..Self::BIGINT };
    const INTEGER: Self = Self { oid: sys::INT4OID, ..Self::OID };
    const TIMESTAMP: Self = Self { oid: sys::TIMESTAMPOID, ..Self::BIGINT };
    const UUID: Self = Self { oid: sys::UUIDOID, length: 16, by_value: false, align: b'c' as _ };
    pub const TEXT: Self = Self { oid: sys::TEXTOID, length: -1, by_value: false, align: b'i' as _ };

    pub fn of(oid: Oid) -> Self {
        let common = [Self::BIGINT, Self::UUID, Self::INTEGER, Self::TEXT, Self::DATE, Self::INSTANT, Self::TIMESTAMP];
        if let Some(known) = common.into_iter().find(|known| known.oid == oid) {
            return known;
        }
        let mut ty = Self { oid, ..Self::TEXT };
        // SAFETY: an unknown type raises an error.
        unsafe { sys::get_typlenbyvalalign(oid, &mut ty.length, &mut ty.by_value, &mut ty.align) };
        ty
    }

    #[inline]
    pub fn oid(self) -> Oid {
        self.oid
    }

    pub fn is_integer(self) -> bool {
        matches!(self.oid, sys::INT2OID | sys::INT4OID | sys::INT8OID)
    }

    /// The type that values of this one are compared as.
    pub fn widened(self) -> Self {
        if self.is_integer() { Self::BIGINT } else { self }
    }

    /// Whether a value of `other` is also one of this type.
    pub fn accepts(self, other: Self) -> bool {
        self.oid == other.oid || self.is_integer() && other.is_integer() && self.length >= other.length
    }

    /// Calls `work` with the bytes that identify a value. Integers of every size have the same ones.
    ///
    /// # Safety
    /// `datum` must be a live value of this type, and not null.
    #[inline]
    pub unsafe fn with_key<T>(self, datum: Datum, work: impl FnOnce(&[u8]) -> T) -> T {
        if self.by_value {
            let unused = 64 - 8 * u32::from(self.length as u8);
            return work(&((datum.value() as i64) << unused >> unused).to_ne_bytes());
        }
        // SAFETY: the datum is a value of this type.
        work(unsafe {
            match self.length {
                -1 => payload(datum),
                -2 => CStr::from_ptr(datum.cast_mut_ptr()).to_bytes_with_nul(),
                length => std::slice::from_raw_parts(datum.cast_mut_ptr(), length as usize),
            }
        })
    }

    /// Writes a value with its type's output function.
    ///
    /// # Safety
    /// `datum` must be a live value of the type `oid`, and not null.
    pub unsafe fn print(oid: Oid, datum: Datum) -> String {
        let (mut function, mut varlena) = (Oid::INVALID, false);
        // SAFETY: the datum is a value of this type.
        unsafe {
            sys::getTypeOutputInfo(oid, &mut function, &mut varlena);
            required_text(sys::OidOutputFunctionCall(function, datum))
        }
    }

    /// Reads text with a type's input function, into the current memory context.
    pub fn read(oid: Oid, modifier: i32, text: &str) -> Datum {
        let (mut function, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: malformed text raises an error.
        unsafe {
            sys::getTypeInputInfo(oid, &mut function, &mut parameter);
            sys::OidInputFunctionCall(function, c_string(text).as_ptr().cast_mut(), parameter, modifier)
        }
    }
}

/// Returns the contents of a value of variable length.
///
/// # Safety
/// `datum` must be such a value, and not null. Both it and the current memory context, into which it may be unpacked,
/// must stay live for `'a`.
#[inline]
pub unsafe fn payload<'a>(datum: Datum) -> &'a [u8] {
    // SAFETY: the datum is a varlena, which is unpacked if it is not stored in line.
    unsafe {
        let mut value = datum.cast_mut_ptr::<sys::varlena>();
        if pgrx::varatt_is_1b_e(value) || !pgrx::varatt_is_1b(value) && !pgrx::varatt_is_4b_u(value) {
            value = sys::pg_detoast_datum_packed(value);
        }
        pgrx::varlena_to_byte_slice(value)
    }
}

/// Makes a value of variable length in the current memory context.
pub fn varlena(bytes: &[u8]) -> Datum {
    // SAFETY: the allocation, which fails above 1 GB, has room for the header and the bytes.
    unsafe {
        let value = sys::palloc(HEADER + bytes.len()).cast::<u8>();
        pgrx::set_varsize_4b(value.cast(), (HEADER + bytes.len()) as i32);
        value.add(HEADER).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        value.into()
    }
}

/// Returns the element type and the elements of an array of any shape.
///
/// # Safety
/// `array` must be a live array, and not null. The elements may point into it or into the current memory context.
pub unsafe fn elements(array: Datum) -> (DatumType, Vec<Option<Datum>>) {
    let (mut values, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: the datum is an array, and PostgreSQL returns `count` values and flags.
    unsafe {
        let array = sys::pg_detoast_datum(array.cast_mut_ptr()).cast::<sys::ArrayType>();
        let ty = DatumType::of((*array).elemtype);
        sys::deconstruct_array(
            array,
            ty.oid,
            ty.length.into(),
            ty.by_value,
            ty.align,
            &mut values,
            &mut nulls,
            &mut count,
        );
        (ty, (0..count as usize).map(|index| (!*nulls.add(index)).then(|| *values.add(index))).collect())
    }
}

#[derive(Clone, Debug)]
enum Words {
    Inline([u64; 2]),
    Heap(Box<[u64]>),
}

/// One value that is not null. Values compare by their bytes, whatever their types.
#[derive(Clone, Debug)]
pub struct Scalar {
    ty: DatumType,
    size: u32,
    words: Words,
}

impl Scalar {
    fn new(ty: DatumType, key: &[u8]) -> Self {
        let start = if ty.length == -1 { HEADER } else { 0 };
        let size = start + key.len();
        let mut words = if size <= 16 { Words::Inline([0; 2]) } else { Words::Heap(vec![0; size.div_ceil(8)].into()) };
        let bytes = match &mut words {
            Words::Inline(words) => words.as_mut_ptr().cast::<u8>(),
            Words::Heap(words) => words.as_mut_ptr().cast(),
        };
        // SAFETY: the words have room for `size` bytes.
        unsafe {
            if start != 0 {
                pgrx::set_varsize_4b(bytes.cast(), size as i32);
            }
            bytes.add(start).copy_from_nonoverlapping(key.as_ptr(), key.len());
        }
        Self { ty, size: size as u32, words }
    }

    /// # Safety
    /// `datum` must be a live value of the type `ty`, and not null.
    pub unsafe fn copy(ty: DatumType, datum: Datum) -> Self {
        // SAFETY: the datum is a value of this type.
        unsafe { ty.with_key(datum, |key| Self::new(ty, key)) }
    }

    /// Makes a value of a type that is passed by value.
    pub fn word(ty: DatumType, value: i64) -> Self {
        assert!(ty.by_value);
        Self::new(ty, &value.to_ne_bytes())
    }

    pub fn uuid(value: uuid::Uuid) -> Self {
        Self::new(DatumType::UUID, value.as_bytes())
    }

    pub fn text(text: &str) -> Self {
        Self::new(DatumType::TEXT, text.as_bytes())
    }

    /// Makes an array. It is an internal error if `element` does not accept one of the items.
    pub fn array<'a>(element: DatumType, items: impl Iterator<Item = &'a Self>) -> Self {
        let accepted = items.inspect(|item| assert!(element.accepts(item.ty)));
        let mut datums: Vec<Datum> = accepted.map(Self::datum).collect();
        // SAFETY: the datums are of the element type, and the array is copied out of the scratch memory.
        scratch(|| unsafe {
            let DatumType { oid, length, by_value, align } = element;
            let array =
                sys::construct_array(datums.as_mut_ptr(), datums.len() as i32, oid, length.into(), by_value, align);
            Self::copy(DatumType { oid: sys::get_array_type(oid), align: b'd' as _, ..DatumType::TEXT }, array.into())
        })
    }

    #[inline]
    pub fn ty(&self) -> DatumType {
        self.ty
    }

    fn words(&self) -> &[u64] {
        match &self.words {
            Words::Inline(words) => words,
            Words::Heap(words) => words,
        }
    }

    /// The bytes that identify the value.
    #[inline]
    pub fn key(&self) -> &[u8] {
        // SAFETY: the words hold `size` initialised bytes.
        let bytes = unsafe { std::slice::from_raw_parts(self.words().as_ptr().cast(), self.size as usize) };
        if self.ty.length == -1 { &bytes[HEADER..] } else { bytes }
    }

    pub fn as_word(&self) -> Option<i64> {
        self.ty.by_value.then(|| self.words()[0] as i64)
    }

    /// The datum is valid until this value is moved or dropped.
    #[inline]
    pub fn datum(&self) -> Datum {
        if self.ty.by_value { Datum::from(self.words()[0]) } else { Datum::from(self.words().as_ptr().cast_mut()) }
    }

    /// Copies the value into the current memory context.
    pub fn to_datum(&self) -> Datum {
        // SAFETY: the datum is a value of this type.
        unsafe { protect(|| sys::raw::datumCopy(self.datum(), self.ty.by_value, self.ty.length.into())) }
    }

    pub fn to_const(&self) -> *mut sys::Node {
        let DatumType { oid, length, by_value, .. } = self.ty;
        // SAFETY: the constant gets its own copy of the value.
        unsafe {
            sys::makeConst(oid, -1, sys::get_typcollation(oid), length.into(), self.to_datum(), false, by_value).cast()
        }
    }

    /// Writes the value as a cast to `text` would.
    pub fn print(&self) -> String {
        if self.ty == DatumType::TEXT {
            return String::from_utf8_lossy(self.key()).into_owned();
        }
        // SAFETY: the datum is a value of this type.
        unsafe { DatumType::print(self.ty.oid, self.datum()) }
    }
}

impl PartialEq for Scalar {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Scalar {}

impl Hash for Scalar {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl Borrow<[u8]> for Scalar {
    fn borrow(&self) -> &[u8] {
        self.key()
    }
}
