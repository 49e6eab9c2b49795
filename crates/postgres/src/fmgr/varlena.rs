//! Variable-length values, seen without being detoasted, and made without a copy.

use std::ffi::CStr;
use std::marker::PhantomData;
use std::ops::Range;

use pgrx::pg_sys::{self, Datum, Oid, vartag_external};
use pgrx::varlena::{varatt_is_1b_e, varatt_is_4b_c, vardata_1b_e, varsize_any, vartag_1b_e};

use super::call::{Call, Parameter};
use crate::datum::value::{Layout, Value};
use crate::runtime::ffi::varlena_header;

/// An argument as PostgreSQL holds it.
pub enum Varlena<'a> {
    InMemory(&'a [u8]),
    /// Uncompressed in a TOAST table, where any slice is cheap to read.
    Toasted(ToastId, Detoaster<'a>),
    /// Compressed, in line or not. The bytes are the datum's own, and identify the value.
    Compressed(&'a [u8], Detoaster<'a>),
}

/// Names a toasted value for as long as it exists. After that, the name may be given to another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ToastId {
    table: Oid,
    value: Oid,
    pub len: usize,
}

pub struct Detoaster<'a>(*mut pg_sys::varlena, PhantomData<&'a Call>);

impl Detoaster<'_> {
    /// Passes `read` the value's bytes in `range`, or as many of them as exist.
    pub fn slice<R>(&self, range: Range<usize>, read: impl FnOnce(&[u8]) -> R) -> R {
        // SAFETY: the argument is valid during the call, and the slice is a new allocation.
        unsafe {
            let slice = pg_sys::pg_detoast_datum_slice(self.0, range.start as i32, range.len() as i32);
            let result = read(pgrx::varlena_to_byte_slice(slice));
            pg_sys::pfree(slice.cast());
            result
        }
    }

    pub fn whole<R>(&self, read: impl FnOnce(&[u8]) -> R) -> R {
        // SAFETY: the value is toasted or compressed, so detoasting makes a new allocation.
        unsafe {
            let plain = pg_sys::pg_detoast_datum(self.0);
            let result = read(pgrx::varlena_to_byte_slice(plain));
            pg_sys::pfree(plain.cast());
            result
        }
    }
}

impl Call {
    /// An argument that is declared with a variable-length type that has no expanded form.
    pub fn varlena(&self, parameter: Parameter) -> Option<Varlena<'_>> {
        assert_eq!(parameter.layout.length, -1, "the argument is not of a variable-length type");
        let mut pointer = self.value_of(parameter)?.datum().cast_mut_ptr::<pg_sys::varlena>();
        // SAFETY: the header says which form follows it, and the argument is valid during the call.
        unsafe {
            let has_tag = |pointer, tag| varatt_is_1b_e(pointer) && u32::from(vartag_1b_e(pointer)) == tag;
            if has_tag(pointer, vartag_external::VARTAG_INDIRECT) {
                pointer = vardata_1b_e(pointer).cast::<pg_sys::varatt_indirect>().read_unaligned().pointer;
            }
            let detoaster = Detoaster(pointer, PhantomData);
            if has_tag(pointer, vartag_external::VARTAG_ONDISK) {
                let toast = vardata_1b_e(pointer).cast::<pg_sys::varatt_external>().read_unaligned();
                let len = (toast.va_extinfo & pg_sys::VARLENA_EXTSIZE_MASK) as usize;
                if len + pg_sys::VARHDRSZ == toast.va_rawsize as usize {
                    let id = ToastId { table: toast.va_toastrelid, value: toast.va_valueid, len };
                    return Some(Varlena::Toasted(id, detoaster));
                }
            } else if !varatt_is_4b_c(pointer) {
                return Some(Varlena::InMemory(pgrx::varlena_to_byte_slice(pointer)));
            }
            Some(Varlena::Compressed(
                std::slice::from_raw_parts(pointer.cast(), varsize_any(pointer)),
                detoaster,
            ))
        }
    }

    /// The unread bytes of a receive function's message, which then count as read.
    pub fn message(&self, index: usize) -> Option<&[u8]> {
        let message =
            self.value(index)?.datum_as(pg_sys::INTERNALOID).cast_mut_ptr::<pg_sys::StringInfoData>();
        // SAFETY: a receive function's argument is a `StringInfo`, which is valid during the call.
        unsafe {
            let len = (*message).len - (*message).cursor;
            Some(std::slice::from_raw_parts(pg_sys::pq_getmsgbytes(message, len).cast(), len as usize))
        }
    }

    /// An argument that is declared `cstring`, without its final zero.
    pub fn c_string(&self, index: usize) -> Option<&[u8]> {
        let text = self.value(index)?.datum_as(pg_sys::CSTRINGOID);
        // SAFETY: a C string, which is valid during the call.
        Some(unsafe { CStr::from_ptr(text.cast_mut_ptr()) }.to_bytes())
    }

    /// The whole of an argument of a variable-length type, detoasted in the current memory context.
    pub fn bytes(&self, index: usize) -> Option<&[u8]> {
        let value = self.value(index)?;
        assert_eq!(Layout::of(value.type_oid()).length, -1, "the argument is not of a variable-length type");
        // SAFETY: a varlena, which is valid during the call, as is any copy.
        Some(unsafe {
            pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(value.datum().cast_mut_ptr()))
        })
    }
}

/// Bytes in the current memory context that will become a function's result.
pub struct NewBytes {
    start: *mut u8,
    content: Range<usize>,
    type_oid: Oid,
}

impl NewBytes {
    /// A varlena with `len` zero bytes.
    pub fn varlena(len: usize) -> Self {
        // SAFETY: palloc0 returns that many bytes or raises an error.
        let start = unsafe {
            let start = pg_sys::palloc0(pg_sys::VARHDRSZ + len);
            start.cast::<[u8; 4]>().write(varlena_header(len));
            start
        };
        Self {
            start: start.cast(),
            content: pg_sys::VARHDRSZ..pg_sys::VARHDRSZ + len,
            type_oid: pg_sys::BYTEAOID,
        }
    }

    /// A C string with room for `len` bytes.
    pub fn c_string(len: usize) -> Self {
        // SAFETY: palloc0 returns that many bytes or raises an error.
        let start = unsafe { pg_sys::palloc0(len + 1) }.cast();
        Self { start, content: 0..len, type_oid: pg_sys::CSTRINGOID }
    }

    pub fn content(&mut self) -> &mut [u8] {
        // SAFETY: these bytes were allocated and zeroed above, and nothing else points at them yet.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(self.content.start), self.content.len()) }
    }

    pub fn into_value(self) -> Value {
        // SAFETY: the bytes have the header or the final zero of that type.
        unsafe { Value::new(Datum::from(self.start), self.type_oid) }
    }
}

/// Differs between any two statements of a session, and between the transactions of a procedure.
#[derive(Clone, Copy, PartialEq)]
pub struct Statement(pg_sys::TimestampTz, pg_sys::TimestampTz);

impl Statement {
    pub fn current() -> Self {
        // SAFETY: both only read a variable.
        unsafe {
            Self(pg_sys::GetCurrentStatementStartTimestamp(), pg_sys::GetCurrentTransactionStartTimestamp())
        }
    }
}
