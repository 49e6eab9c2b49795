//! Small things that every wrapper needs.

/// Frees a resource, unless an error is on its way to the abort that frees everything.
pub(crate) fn release(free: impl FnOnce()) {
    if !std::thread::panicking() {
        free();
    }
}

/// A C array, which may be a null pointer if it is empty.
///
/// # Safety
/// `start` points at `len` elements that live for `'a`.
pub(crate) unsafe fn slice<'a, T>(start: *const T, len: usize) -> &'a [T] {
    // SAFETY: promised by the caller.
    if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(start, len) } }
}

/// The four-byte header of an uncompressed varlena with `content` bytes after it.
pub(crate) fn varlena_header(content: usize) -> [u8; 4] {
    let size = (content + pgrx::pg_sys::VARHDRSZ) as u32;
    if cfg!(target_endian = "little") { size << 2 } else { size }.to_ne_bytes()
}
