//! Values in the binary form of the wire protocol.

use pgrx::pg_sys::{self, Oid};

use super::value::Value;

pub struct Codec {
    type_oid: Oid,
    sender: Oid,
    receiver: Oid,
    parameter: Oid,
    /// For integers and floats, whose form is so many big-endian bytes of the datum. Any such bytes are a value.
    plain_width: Option<usize>,
}

impl Codec {
    pub fn of(type_oid: Oid) -> Self {
        let plain_width = match type_oid {
            pg_sys::INT2OID => Some(2),
            pg_sys::INT4OID | pg_sys::FLOAT4OID => Some(4),
            pg_sys::INT8OID | pg_sys::FLOAT8OID => Some(8),
            _ => None,
        };
        let none = Oid::INVALID;
        let mut codec = Self { type_oid, sender: none, receiver: none, parameter: none, plain_width };
        // SAFETY: catalog look-ups, which raise an error for a type that has no binary form.
        unsafe {
            pg_sys::getTypeBinaryOutputInfo(type_oid, &mut codec.sender, &mut false);
            pg_sys::getTypeBinaryInputInfo(type_oid, &mut codec.receiver, &mut codec.parameter);
        }
        codec
    }

    /// Appends a value to `bytes`.
    #[inline]
    pub fn send(&self, value: Value, bytes: &mut Vec<u8>) {
        if let Some(width) = self.plain_width {
            return bytes.extend_from_slice(&value.as_i64().to_be_bytes()[8 - width..]);
        }
        // SAFETY: the type's own function, which returns a new bytea.
        unsafe {
            let sent = pg_sys::OidSendFunctionCall(self.sender, value.datum_as(self.type_oid));
            bytes.extend_from_slice(pgrx::varlena_to_byte_slice(sent));
            pg_sys::pfree(sent.cast());
        }
    }

    /// Raises an error unless the bytes start with a value.
    #[inline]
    pub fn receive(&self, bytes: &[u8]) -> Value {
        let number = match (self.plain_width, bytes) {
            (Some(2), &[high, low]) => Some(i16::from_be_bytes([high, low]).into()),
            (Some(4), _) => bytes.try_into().ok().map(|bytes| i32::from_be_bytes(bytes).into()),
            (Some(8), _) => bytes.try_into().ok().map(i64::from_be_bytes),
            _ => None,
        };
        match number {
            // SAFETY: the type is passed by value, and its datums are sign-extended.
            Some(number) => unsafe { Value::new(number.into(), self.type_oid) },
            None => self.call_receiver(bytes),
        }
    }

    fn call_receiver(&self, bytes: &[u8]) -> Value {
        let (mut ended, len) = ([bytes, &[0]].concat(), bytes.len() as i32);
        let mut message =
            pg_sys::StringInfoData { data: ended.as_mut_ptr().cast(), len, maxlen: len + 1, cursor: 0 };
        // SAFETY: the type's own function, which copies what it reads of a message that ends with a zero byte.
        unsafe {
            Value::new(
                pg_sys::OidReceiveFunctionCall(self.receiver, &mut message, self.parameter, -1),
                self.type_oid,
            )
        }
    }
}
