//! Input and output of the three types. The binary form is the stored bytes; the text form is their
//! base64, which unlike hex lets the largest encoding fit in a line of a dump.

use approx_range_core::Error as CoreError;
use approx_range_core::encoding::{Kind, verify};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::varlena::NewBytes;
use pg::runtime::error::{Error, Result};
use pg::runtime::interrupts::check_for_interrupts;
use pgrx::PgSqlErrorCode::{
    self, ERRCODE_INVALID_BINARY_REPRESENTATION, ERRCODE_INVALID_TEXT_REPRESENTATION,
};

const MODE: &str = "range_mode_encoding";
const SELECT: &str = "range_select_encoding";
const MODE_2D: &str = "range_mode_2d_encoding";

/// Groups of three bytes, or four characters, between checks for interrupts.
const GROUPS: usize = 1 << 16;

sql_functions! {
    range_mode_encoding_in => |call: &Call| input(call, MODE),
    range_select_encoding_in => |call: &Call| input(call, SELECT),
    range_mode_2d_encoding_in => |call: &Call| input(call, MODE_2D),
    range_mode_encoding_recv => |call: &Call| receive(call, MODE),
    range_select_encoding_recv => |call: &Call| receive(call, SELECT),
    range_mode_2d_encoding_recv => |call: &Call| receive(call, MODE_2D),
    range_encoding_out => output,
    range_encoding_send => |call: &Call| Ok(call.bytes(0).map(|bytes| copy(bytes).into_value())),
}

fn copy(bytes: &[u8]) -> NewBytes {
    let mut copy = NewBytes::varlena(bytes.len());
    copy.content().copy_from_slice(bytes);
    copy
}

fn input(call: &Call, type_name: &str) -> Result<Option<Value>> {
    let Some(text) = call.c_string(0).map(<[u8]>::trim_ascii) else { return Ok(None) };
    let padding = text.iter().rev().take_while(|&&character| character == b'=').count();
    let mut value = NewBytes::varlena((text.len() - padding) * 3 / 4);
    let mut unfilled = value.content();
    for characters in text.chunks(4 * GROUPS) {
        check_for_interrupts();
        let filled = BASE64
            .decode_slice(characters, unfilled)
            .map_err(|_| invalid(ERRCODE_INVALID_TEXT_REPRESENTATION, type_name, "it is not base64"))?;
        unfilled = &mut unfilled[filled..];
    }
    accept(value, type_name, ERRCODE_INVALID_TEXT_REPRESENTATION)
}

fn receive(call: &Call, type_name: &str) -> Result<Option<Value>> {
    let Some(message) = call.message(0) else { return Ok(None) };
    accept(copy(message), type_name, ERRCODE_INVALID_BINARY_REPRESENTATION)
}

fn accept(mut value: NewBytes, type_name: &str, code: PgSqlErrorCode) -> Result<Option<Value>> {
    let header = verify(value.content(), &check_for_interrupts).map_err(|error| match error {
        CoreError::Corrupt(what) => invalid(code, type_name, what),
        other => other.into(),
    })?;
    let found = match header.kind {
        Kind::Mode(_) => MODE,
        Kind::Select(..) => SELECT,
        Kind::Mode2d(_) => MODE_2D,
    };
    if found != type_name {
        return Err(
            invalid(code, type_name, &format!("it is a {found}")).hint(format!("Read it as {found}."))
        );
    }
    Ok(Some(value.into_value()))
}

fn invalid(code: PgSqlErrorCode, type_name: &str, reason: &str) -> Error {
    Error::new(code, format!("invalid input for type {type_name}: {reason}"))
        .hint("Copy the whole of an encoding that an aggregate built, or build it again.")
}

fn output(call: &Call) -> Result<Option<Value>> {
    let Some(bytes) = call.bytes(0) else { return Ok(None) };
    let mut text = NewBytes::c_string(bytes.len().div_ceil(3) * 4);
    for (bytes, characters) in bytes.chunks(3 * GROUPS).zip(text.content().chunks_mut(4 * GROUPS)) {
        check_for_interrupts();
        BASE64.encode_slice(bytes, characters).expect("four characters hold three bytes");
    }
    Ok(Some(text.into_value()))
}
