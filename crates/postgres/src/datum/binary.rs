//! Values in the binary form of the wire protocol.

use pgrx::pg_sys::{self, Oid};

use super::value::Value;

pub struct Codec {
    type_oid: Oid,
    sender: Oid,
    receiver: Oid,
    parameter: Oid,
}

impl Codec {
    pub fn of(type_oid: Oid) -> Self {
        let mut codec =
            Self { type_oid, sender: Oid::INVALID, receiver: Oid::INVALID, parameter: Oid::INVALID };
        // SAFETY: catalog look-ups, which raise an error for a type that has no binary form.
        unsafe {
            pg_sys::getTypeBinaryOutputInfo(type_oid, &mut codec.sender, &mut false);
            pg_sys::getTypeBinaryInputInfo(type_oid, &mut codec.receiver, &mut codec.parameter);
        }
        codec
    }

    pub fn send(&self, value: Value) -> Vec<u8> {
        // SAFETY: the type's own function, which returns a new bytea.
        unsafe {
            let sent = pg_sys::OidSendFunctionCall(self.sender, value.datum_as(self.type_oid));
            let bytes = pgrx::varlena_to_byte_slice(sent).to_vec();
            pg_sys::pfree(sent.cast());
            bytes
        }
    }

    /// Raises an error unless the bytes start with a value.
    pub fn receive(&self, bytes: &[u8]) -> Value {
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
