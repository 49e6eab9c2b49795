//! Strings and names, between Rust's UTF-8 and the database's encoding.

use std::ffi::{CStr, c_char};

use pgrx::pg_sys;

const UTF8: i32 = pg_sys::pg_enc::PG_UTF8 as i32;

/// Whether the database's encoding has no conversion to UTF-8. Each byte then stands for one character.
fn is_raw_encoding() -> bool {
    // SAFETY: reads this session's state.
    let encoding = unsafe { pg_sys::GetDatabaseEncoding() } as pg_sys::pg_enc::Type;
    [pg_sys::pg_enc::PG_SQL_ASCII, pg_sys::pg_enc::PG_MULE_INTERNAL].contains(&encoding)
}

/// Copies a C string that PostgreSQL returned; `None` for a null pointer.
///
/// # Safety
/// `text` is null or ends with a zero byte.
pub(crate) unsafe fn copy_string(text: *const c_char) -> Option<String> {
    if text.is_null() {
        return None;
    }
    // SAFETY: promised by the caller; the conversion returns a C string too.
    unsafe {
        let bytes = CStr::from_ptr(text).to_bytes();
        Some(if is_raw_encoding() {
            bytes.iter().copied().map(char::from).collect()
        } else {
            CStr::from_ptr(pg_sys::pg_server_to_any(text, bytes.len() as i32, UTF8))
                .to_string_lossy()
                .into_owned()
        })
    }
}

/// A C string in the database's encoding and the current memory context.
pub(crate) fn c_string(text: &str) -> *mut c_char {
    let raw: Option<Vec<u8>> =
        is_raw_encoding().then(|| text.chars().map(|character| character as u8).collect());
    let bytes = raw.as_deref().unwrap_or(text.as_bytes());
    // SAFETY: the copy has room for the bytes and a zero after them.
    unsafe {
        let copy = pg_sys::palloc0(bytes.len() + 1).cast::<c_char>();
        copy.copy_from_nonoverlapping(bytes.as_ptr().cast(), bytes.len());
        if raw.is_some() { copy } else { pg_sys::pg_any_to_server(copy, bytes.len() as i32, UTF8) }
    }
}

pub fn quote_identifier(name: &str) -> String {
    // SAFETY: takes and returns a C string.
    unsafe { copy_string(pg_sys::quote_identifier(c_string(name))) }.unwrap_or_default()
}

pub fn quote_literal(text: &str) -> String {
    // SAFETY: takes and returns a C string.
    unsafe { copy_string(pg_sys::quote_literal_cstr(c_string(text))) }.unwrap_or_default()
}

/// Joins the parts with underscores, shortening the first two to fit an identifier.
pub fn object_name(first: &str, second: Option<&str>, label: &str) -> String {
    let second = second.map_or(std::ptr::null_mut(), c_string);
    // SAFETY: takes and returns C strings, of which the second may be null.
    unsafe { copy_string(pg_sys::makeObjectName(c_string(first), second, c_string(label))) }
        .unwrap_or_default()
}
