//! Safe wrappers over PostgreSQL's C interface. All of the extension's unsafe code is here.

mod aggregate;
pub mod array;
pub mod binary;
pub mod call;
pub mod catalog;
pub mod ddl;
pub mod error;
pub mod expression;
pub mod extension;
pub mod firing;
pub mod interval;
pub mod invalidation;
mod list;
pub mod lock;
pub mod memo;
pub mod memory;
pub mod name;
pub mod partition;
pub mod planning;
pub mod predicate;
pub mod progress;
pub mod relation;
pub mod report;
pub mod result;
mod serializable;
pub mod session;
pub mod snapshot;
pub mod sort;
pub mod spi;
pub mod support;
pub mod table;
pub mod temporary_file;
pub mod text;
pub mod time_zone;
pub mod transaction;
pub mod trigger;
pub mod types;
pub mod value_counts;
pub mod value_type;
pub mod varlena;
pub mod worker;

/// Lets PostgreSQL cancel the statement or end the session.
pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}

/// Frees a resource, unless an error is on its way to the abort that frees everything.
fn release(free: impl FnOnce()) {
    if !std::thread::panicking() {
        free();
    }
}

/// A C array, which may be a null pointer if it is empty.
///
/// # Safety
/// `start` points at `len` elements that live for `'a`.
unsafe fn slice<'a, T>(start: *const T, len: usize) -> &'a [T] {
    // SAFETY: promised by the caller.
    if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(start, len) } }
}

/// The four-byte header of an uncompressed varlena with `content` bytes after it.
fn varlena_header(content: usize) -> [u8; 4] {
    let size = (content + pgrx::pg_sys::VARHDRSZ) as u32;
    if cfg!(target_endian = "little") { size << 2 } else { size }.to_ne_bytes()
}
