//! Values of any sortable type, in the two forms that the core compares.
//!
//! A *word* is a `u64` that sorts as its value does. Every other value is an *image*: its detoasted
//! bytes, compared by the type's default B-tree operator class.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;

pub use approx_range_core::float::float_word;
use approx_range_core::float::word_to_float;
use approx_range_core::index::{Decimal, Order, Scalar, ScalarRef};
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Datum, Oid};

use super::types::{base_type, type_name};
use super::value::{Layout, Value};
use crate::runtime::error::{Error, Result};
use crate::runtime::ffi::varlena_header;
use crate::runtime::interrupts::check_now_and_then;

const SIGN: u64 = 1 << 63;
/// The word of the float -0, where that is told from 0.
pub const NEGATIVE_ZERO: u64 = SIGN - 1;

/// How a type maps to words.
#[derive(Clone, Copy, PartialEq)]
pub enum WordForm {
    Bool,
    Int16,
    Int32,
    Int64,
    Float32,
    Float64,
}

impl WordForm {
    pub fn of(base: Oid) -> Option<Self> {
        Some(match base {
            pg_sys::BOOLOID => Self::Bool,
            pg_sys::INT2OID => Self::Int16,
            pg_sys::INT4OID | pg_sys::DATEOID => Self::Int32,
            pg_sys::INT8OID | pg_sys::TIMEOID | pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => Self::Int64,
            pg_sys::FLOAT4OID => Self::Float32,
            pg_sys::FLOAT8OID => Self::Float64,
            _ => return None,
        })
    }

    #[inline]
    pub fn word(self, value: Value) -> u64 {
        let bits = value.as_i64() as u64;
        match self {
            Self::Bool => u64::from(bits as u8 != 0),
            Self::Int16 => bits as i16 as u64 ^ SIGN,
            Self::Int32 => bits as i32 as u64 ^ SIGN,
            Self::Int64 => bits ^ SIGN,
            Self::Float32 => float_word(f32::from_bits(bits as u32).into()),
            Self::Float64 => float_word(f64::from_bits(bits)),
        }
    }

    #[inline]
    fn number(self, word: u64) -> f64 {
        match self {
            Self::Bool => word as f64,
            Self::Int16 | Self::Int32 | Self::Int64 => (word ^ SIGN) as i64 as f64,
            Self::Float32 | Self::Float64 => word_to_float(word),
        }
    }

    pub(crate) fn datum(self, word: u64) -> Datum {
        match self {
            Self::Bool => Datum::from(word != 0),
            Self::Int16 | Self::Int32 | Self::Int64 => Datum::from(word ^ SIGN),
            Self::Float32 => Datum::from((word_to_float(word) as f32).to_bits()),
            Self::Float64 => Datum::from(word_to_float(word).to_bits()),
        }
    }
}

/// A sortable type under a collation.
pub struct ValueType {
    pub base: Oid,
    pub collation: Oid,
    /// `None` for a type whose values are images.
    pub word_form: Option<WordForm>,
    layout: Layout,
    /// A type that is stored as `base` is, and that the last value had.
    accepted: Cell<Oid>,
    /// The offset from which images sort as plain bytes, if they do.
    pub bytewise_from: Option<usize>,
    /// Points into the type cache, whose entries are never freed. Null for a type with no order.
    comparator: *mut pg_sys::FmgrInfo,
    /// Aligned copies of the two images being compared.
    operands: RefCell<[Vec<u64>; 2]>,
    image: RefCell<Vec<u8>>,
}

impl ValueType {
    pub fn new(oid: Oid, collation: Oid) -> Result<Self> {
        let value_type = Self::of_any(oid, collation);
        if !value_type.has_order() {
            let message = format!("values of type {} cannot be sorted", type_name(oid));
            return Err(Error::new(PgSqlErrorCode::ERRCODE_DATATYPE_MISMATCH, message)
                .hint("Cast them to a type that has a default B-tree operator class."));
        }
        Ok(value_type)
    }

    /// The images of a type that [has no order](Self::has_order) compare as bytes.
    pub fn of_any(oid: Oid, collation: Oid) -> Self {
        let base = base_type(oid);
        // SAFETY: the type cache returns a permanent entry or raises an error.
        let entry = unsafe { &mut *pg_sys::lookup_type_cache(base, pg_sys::TYPECACHE_CMP_PROC_FINFO as i32) };
        let has_order = entry.cmp_proc_finfo.fn_oid != Oid::INVALID;
        let bytewise_from = match base {
            pg_sys::UUIDOID => Some(0),
            pg_sys::BYTEAOID => Some(pg_sys::VARHDRSZ),
            pg_sys::TEXTOID | pg_sys::VARCHAROID if collation == pg_sys::C_COLLATION_OID => {
                Some(pg_sys::VARHDRSZ)
            }
            _ => None,
        };
        Self {
            base,
            collation,
            word_form: WordForm::of(base),
            layout: Layout { length: entry.typlen, by_value: entry.typbyval, alignment: entry.typalign },
            accepted: Cell::new(oid),
            bytewise_from,
            comparator: if has_order { &raw mut entry.cmp_proc_finfo } else { std::ptr::null_mut() },
            operands: RefCell::default(),
            image: RefCell::default(),
        }
    }

    pub fn has_order(&self) -> bool {
        !self.comparator.is_null()
    }

    /// Whether equal values always have the same image, so that grouping needs no comparison.
    pub fn equal_means_identical(&self) -> bool {
        let is_text =
            matches!(self.base, pg_sys::TEXTOID | pg_sys::VARCHAROID) && self.collation != Oid::INVALID;
        // SAFETY: a catalog look-up.
        self.bytewise_from.is_some()
            || (is_text && unsafe { pg_sys::get_collation_isdeterministic(self.collation) })
    }

    #[inline]
    pub fn with_scalar<T>(&self, value: Value, read: impl FnOnce(ScalarRef) -> T) -> T {
        if let Some(form) = self.word_form {
            return read(ScalarRef::Word(form.word(value)));
        }
        let mut image = self.image.borrow_mut();
        self.read_image(value, &mut image);
        read(ScalarRef::Bytes(&image))
    }

    /// As [`Self::with_scalar`], but -0 keeps a word of its own, just below that of 0.
    #[inline]
    pub fn with_exact_scalar<T>(&self, value: Value, read: impl FnOnce(ScalarRef) -> T) -> T {
        let bits = value.as_i64() as u64;
        match self.word_form {
            Some(WordForm::Float32) if bits as u32 == (-0f32).to_bits() => {
                read(ScalarRef::Word(NEGATIVE_ZERO))
            }
            Some(WordForm::Float64) if bits == (-0f64).to_bits() => read(ScalarRef::Word(NEGATIVE_ZERO)),
            _ => self.with_scalar(value, read),
        }
    }

    #[inline]
    pub fn scalar(&self, value: Value) -> Scalar {
        self.with_scalar(value, |scalar| scalar.to_scalar())
    }

    /// In the current memory context.
    pub fn value(&self, scalar: ScalarRef) -> approx_range_core::Result<Value> {
        let value = match (scalar, self.word_form) {
            // SAFETY: the type is passed by value.
            (ScalarRef::Word(word), Some(form)) => Some(unsafe { Value::new(form.datum(word), self.base) }),
            (ScalarRef::Bytes(image), None) => self.value_of_image(image).ok(),
            _ => None,
        };
        value.ok_or(approx_range_core::Error::Corrupt("a value does not fit its column"))
    }

    /// For a type of numbers, what a cast to `float8` gives. `None` where only the cast can tell.
    #[inline]
    pub fn quick_float(&self, scalar: ScalarRef) -> Option<f64> {
        match scalar {
            ScalarRef::Word(word) => Some(self.word_form?.number(word)),
            ScalarRef::Bytes(image) if self.base == pg_sys::NUMERICOID => Decimal::parse(image)?.to_float(),
            ScalarRef::Bytes(_) => None,
        }
    }

    #[inline]
    pub fn compare(&self, left: ScalarRef, right: ScalarRef) -> Ordering {
        Order(&|left, right| self.compare_images(left, right)).compare(left, right)
    }

    /// Replaces `image` with that of `value`.
    pub fn read_image(&self, value: Value, image: &mut Vec<u8>) {
        let datum =
            if value.type_oid() == self.accepted.get() { value.datum() } else { value.datum_as(self.base) };
        self.accepted.set(value.type_oid());
        image.clear();
        if self.layout.by_value {
            return image.extend(self.layout.normalize(datum).to_le_bytes());
        }
        // SAFETY: a by-reference datum points at `length` bytes, or at a varlena that knows its own size.
        unsafe {
            if let Ok(length) = usize::try_from(self.layout.length) {
                return image.extend(std::slice::from_raw_parts(datum.cast_mut_ptr::<u8>(), length));
            }
            let plain = pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr());
            let content = pgrx::varlena_to_byte_slice(plain);
            image.extend(varlena_header(content.len()));
            image.extend(content);
            if plain != datum.cast_mut_ptr() {
                pg_sys::pfree(plain.cast());
            }
        }
    }

    /// The value of an image, allocated in the current memory context.
    pub fn value_of_image(&self, image: &[u8]) -> Result<Value> {
        if !self.has_shape(image) {
            return Err(approx_range_core::Error::Corrupt("a stored value has the wrong size").into());
        }
        // SAFETY: palloc returns that many aligned bytes.
        Ok(unsafe { Value::new(self.copy_to(image, pg_sys::palloc(image.len()).cast()), self.base) })
    }

    /// It checks for interrupts, so that any sort of images can be cancelled.
    pub fn compare_images(&self, left: &[u8], right: &[u8]) -> Ordering {
        check_now_and_then();
        if let Some(from) = self.bytewise_from {
            return left.get(from..).cmp(&right.get(from..));
        }
        if left == right || !self.has_order() || !self.has_shape(left) || !self.has_shape(right) {
            return left.cmp(right);
        }
        let [left_copy, right_copy] = &mut *self.operands.borrow_mut();
        // SAFETY: each buffer is sized for its image, and the comparator takes two values of this type.
        let order = unsafe {
            let [left, right] = [(left, left_copy), (right, right_copy)].map(|(image, copy)| {
                copy.resize(image.len().div_ceil(8), 0);
                self.copy_to(image, copy.as_mut_ptr().cast())
            });
            pg_sys::FunctionCall2Coll(self.comparator, self.collation, left, right)
        };
        (order.value() as i32).cmp(&0)
    }

    /// Keeps a damaged image from making PostgreSQL read past its end.
    fn has_shape(&self, image: &[u8]) -> bool {
        match usize::try_from(self.layout.length) {
            Ok(length) => image.len() == if self.layout.by_value { 8 } else { length },
            Err(_) => {
                image.split_first_chunk().is_some_and(|(header, rest)| *header == varlena_header(rest.len()))
            }
        }
    }

    /// # Safety
    /// `place` is aligned for any type and has room for `image`, which has this type's shape.
    unsafe fn copy_to(&self, image: &[u8], place: *mut u8) -> Datum {
        match image.first_chunk() {
            Some(bytes) if self.layout.by_value => Datum::from(u64::from_le_bytes(*bytes)),
            _ => {
                // SAFETY: promised by the caller.
                unsafe { place.copy_from_nonoverlapping(image.as_ptr(), image.len()) };
                Datum::from(place)
            }
        }
    }
}
