//! A `Datum` together with its type.
//!
//! A `Datum` may be a pointer, and only its type says to what. So only this crate makes a [`Value`], from a
//! place where PostgreSQL gives the type, and whatever follows the pointer checks the type first. A value that
//! is passed by reference lasts as long as the row or the memory context that it came from.

use std::ffi::{CStr, c_char};

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};

use super::types::{base_type, type_name};
use crate::runtime::ffi::slice;
use crate::runtime::text::{c_string, copy_string};

/// A value that is not NULL.
#[derive(Clone, Copy)]
pub struct Value {
    datum: Datum,
    type_oid: Oid,
}

impl Value {
    /// What a function returns that has nothing to return, and a trigger that returns no row.
    pub fn void() -> Self {
        Self { datum: Datum::null(), type_oid: pg_sys::VOIDOID }
    }

    /// # Safety
    /// `datum` is a value of the type.
    #[inline]
    pub(crate) unsafe fn new(datum: Datum, type_oid: Oid) -> Self {
        Self { datum, type_oid }
    }

    pub fn text(text: &str) -> Self {
        // SAFETY: takes a C string, and returns text.
        unsafe { Self::new(pg_sys::cstring_to_text(c_string(text)).into(), pg_sys::TEXTOID) }
    }

    pub fn bytea(bytes: &[u8]) -> Self {
        Self { datum: bytes.into_datum().expect("bytes are never NULL"), type_oid: pg_sys::BYTEAOID }
    }

    /// Reads `text` with the type's input function, which raises an error on bad input.
    pub fn parse(text: &str, type_oid: Oid) -> Self {
        let (mut function, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: the type's own input function.
        unsafe {
            pg_sys::getTypeInputInfo(type_oid, &mut function, &mut parameter);
            Self::new(pg_sys::OidInputFunctionCall(function, c_string(text), parameter, -1), type_oid)
        }
    }

    /// Writes it out with its type's output function.
    pub fn to_text(self) -> String {
        let (mut function, mut is_varlena) = (Oid::INVALID, false);
        // SAFETY: the type's own output function, which returns a C string.
        unsafe {
            pg_sys::getTypeOutputInfo(self.type_oid, &mut function, &mut is_varlena);
            copy_string(pg_sys::OidOutputFunctionCall(function, self.datum)).unwrap_or_default()
        }
    }

    /// The contents of a `bytea`.
    pub fn to_bytes(self) -> Vec<u8> {
        let pointer = self.datum_as(pg_sys::BYTEAOID).cast_mut_ptr();
        // SAFETY: it is a varlena.
        unsafe { pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(pointer)).to_vec() }
    }

    #[inline]
    pub fn type_oid(self) -> Oid {
        self.type_oid
    }

    /// The same value, of the type under any domains.
    pub fn without_domain(self) -> Self {
        Self { type_oid: base_type(self.type_oid), ..self }
    }

    #[inline]
    pub fn as_bool(self) -> bool {
        self.datum.value() as u8 != 0
    }

    /// For an `integer` or a `date`.
    #[inline]
    pub fn as_i32(self) -> i32 {
        self.datum.value() as i32
    }

    /// For a `bigint` or a timestamp.
    #[inline]
    pub fn as_i64(self) -> i64 {
        self.datum.value() as i64
    }

    #[inline]
    pub fn as_f64(self) -> f64 {
        f64::from_bits(self.datum.value() as u64)
    }

    pub fn as_oid(self) -> Oid {
        Oid::from(self.datum.value() as u32)
    }

    #[inline]
    pub(crate) fn datum(self) -> Datum {
        self.datum
    }

    /// Its datum, for code that takes values of `wanted`. Any other type is a bug of ours, and panics.
    #[inline]
    pub(crate) fn datum_as(self, wanted: Oid) -> Datum {
        if self.type_oid != wanted {
            require_compatible(self.type_oid, wanted);
        }
        self.datum
    }
}

/// Whether values of one type are stored as those of another are, as for a domain, or `varchar` and `text`.
pub(crate) fn is_compatible(given: Oid, wanted: Oid) -> bool {
    // SAFETY: a catalog look-up.
    given == wanted || unsafe { pg_sys::IsBinaryCoercible(base_type(given), base_type(wanted)) }
}

#[cold]
fn require_compatible(given: Oid, wanted: Oid) {
    assert!(is_compatible(given, wanted), "a {} was taken for a {}", type_name(given), type_name(wanted));
}

/// Splits a row into the two arrays that PostgreSQL takes, checking each value against its column's type.
pub(crate) fn datums_and_nulls(
    values: &[Option<Value>],
    type_of: impl Fn(usize) -> Oid,
) -> (Vec<Datum>, Vec<bool>) {
    let datum = |(at, value): (usize, &Option<Value>)| match value {
        Some(value) => (value.datum_as(type_of(at)), false),
        None => (Datum::null(), true),
    };
    values.iter().enumerate().map(datum).unzip()
}

/// The type of a column, counted from 0.
///
/// # Safety
/// `shape` describes a row.
#[inline]
pub(crate) unsafe fn column_type(shape: pg_sys::TupleDesc, column: usize) -> Oid {
    // SAFETY: promised by the caller; this kind of wrapper releases nothing.
    let shape = unsafe { pgrx::PgTupleDesc::from_pg_unchecked(shape) };
    shape.get(column).expect("the row has that column").atttypid
}

macro_rules! from_scalar {
    ($($rust:ty => $oid:ident),+) => {$(
        impl From<$rust> for Value {
            fn from(scalar: $rust) -> Self {
                Self { datum: scalar.into_datum().unwrap_or(Datum::null()), type_oid: pg_sys::$oid }
            }
        }
    )+};
}
from_scalar!(bool => BOOLOID, i32 => INT4OID, i64 => INT8OID, f32 => FLOAT4OID, f64 => FLOAT8OID, Oid => OIDOID);

impl From<u64> for Value {
    /// A count, as a `bigint`.
    fn from(count: u64) -> Self {
        (count as i64).into()
    }
}

/// How the values of a type are passed.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    /// -1 for a varlena, and -2 for a C string.
    pub length: i16,
    pub by_value: bool,
    pub alignment: c_char,
}

impl Layout {
    pub fn of(type_oid: Oid) -> Self {
        let (mut length, mut by_value, mut alignment) = (0, false, 0);
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::get_typlenbyvalalign(type_oid, &mut length, &mut by_value, &mut alignment) };
        Self { length, by_value, alignment }
    }

    /// A by-value datum as a heap tuple gives it. Other sources fill the unused bits in other ways: an OID
    /// from 2^31 on has them set in a tuple, and clear in a constant.
    #[inline]
    pub fn normalize(self, datum: Datum) -> u64 {
        let bits = datum.value() as u64;
        match self.length {
            1 => bits as c_char as u64,
            2 => bits as i16 as u64,
            4 => bits as i32 as u64,
            _ => bits,
        }
    }

    /// Gives `read` bytes that identify the value, and that `datum_of_bytes` turns into an equal one.
    ///
    /// # Safety
    /// `datum` has this layout.
    #[inline]
    pub unsafe fn with_bytes<T>(self, datum: Datum, read: impl FnOnce(&[u8]) -> T) -> T {
        if self.by_value {
            return read(&self.normalize(datum).to_ne_bytes());
        }
        // SAFETY: promised by the caller.
        unsafe {
            match self.length {
                -2 => read(CStr::from_ptr(datum.cast_mut_ptr()).to_bytes_with_nul()),
                -1 => {
                    // A pointer to a toasted or expanded value says nothing of that value.
                    let mut varlena = datum.cast_mut_ptr();
                    if pgrx::varatt_is_1b_e(varlena) {
                        varlena = pg_sys::pg_detoast_datum(varlena);
                    }
                    read(slice(varlena.cast(), pgrx::varsize_any(varlena)))
                }
                length => read(slice(datum.cast_mut_ptr(), length as usize)),
            }
        }
    }

    /// In the current memory context.
    #[inline]
    pub fn datum_of_bytes(self, bytes: &[u8]) -> Datum {
        match bytes.first_chunk() {
            Some(word) if self.by_value => usize::from_ne_bytes(*word).into(),
            // SAFETY: palloc returns that many aligned bytes.
            _ => unsafe {
                let copy = pg_sys::palloc(bytes.len()).cast::<u8>();
                copy.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
                copy.into()
            },
        }
    }
}
