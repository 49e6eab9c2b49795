//! Keeps the whole of an error of PostgreSQL's while it unwinds through Rust frames.
//!
//! pgrx catches an error around every call into PostgreSQL, keeps its message as if it were UTF-8, and
//! discards its context, its fields and any SQLSTATE that it does not know. It has no hook for this, but
//! it does call `CopyErrorData`. So the linker sends that call here (see `build.rs`), and
//! [`boundary`](super::error::boundary) raises our copy again in place of what pgrx made of it.

use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, ErrorData, MemoryContext};

/// Tells one caught error from those before and after it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct ErrorNumber(u64);

thread_local! {
    /// Used in turn, since an error that was raised again still points into its copy. They are made
    /// beforehand because the error may be that memory has run out.
    static CONTEXTS: Cell<[MemoryContext; 2]> = const { Cell::new([null_mut(); 2]) };
    static LATEST: Cell<(ErrorNumber, *mut ErrorData)> = const { Cell::new((ErrorNumber(0), null_mut())) };
}

pub(super) fn init() {
    // SAFETY: makes a context that is never deleted.
    let new_context = || unsafe {
        pg_sys::AllocSetContextCreateInternal(
            pg_sys::TopMemoryContext,
            c"approx_range caught error".as_ptr(),
            pg_sys::ALLOCSET_DEFAULT_MINSIZE as usize,
            pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize,
            pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize,
        )
    };
    CONTEXTS.set([new_context(), new_context()]);
}

/// # Safety
/// An error is being handled, as for `CopyErrorData`.
#[cfg(not(target_vendor = "apple"))]
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn __wrap_CopyErrorData() -> *mut ErrorData {
    unsafe extern "C-unwind" {
        fn __real_CopyErrorData() -> *mut ErrorData;
        fn MemoryContextReset(context: MemoryContext);
    }
    let [spare, used] = CONTEXTS.get();
    // SAFETY: promised by the caller. Nothing points into the spare context, and this frame has nothing to drop.
    unsafe {
        if spare.is_null() {
            return __real_CopyErrorData();
        }
        MemoryContextReset(spare);
        let callers_context = pg_sys::CurrentMemoryContext;
        pg_sys::CurrentMemoryContext = spare;
        let ours = __real_CopyErrorData();
        let for_pgrx = __real_CopyErrorData();
        pg_sys::CurrentMemoryContext = callers_context;

        let (ErrorNumber(previous), _) = LATEST.get();
        LATEST.set((ErrorNumber(previous + 1), ours));
        CONTEXTS.set([used, spare]);
        for_pgrx
    }
}

/// The number of the error that pgrx caught last.
pub(super) fn latest() -> ErrorNumber {
    LATEST.get().0
}

/// The copy of an error, unless another has been caught since.
pub(super) fn copy_of(number: ErrorNumber) -> Option<*mut ErrorData> {
    let (latest, copy) = LATEST.get();
    (latest == number && !copy.is_null()).then_some(copy)
}
