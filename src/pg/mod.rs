//! Safe wrappers over PostgreSQL's C interface. All of the extension's unsafe code is here.

mod aggregate;
pub mod call;
mod record;
pub mod sort;
pub mod value_type;
pub mod varlena;

/// Lets PostgreSQL cancel the statement or end the session.
pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}

/// Copies a C string that PostgreSQL returned; `None` for a null pointer.
///
/// # Safety
/// `text` is null or ends with a zero byte.
unsafe fn copy_string(text: *const std::ffi::c_char) -> Option<String> {
    // SAFETY: promised by the caller.
    (!text.is_null()).then(|| unsafe { std::ffi::CStr::from_ptr(text) }.to_string_lossy().into_owned())
}
