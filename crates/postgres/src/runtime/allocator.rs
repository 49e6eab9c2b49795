//! Rust's allocator, made safe for a server.
//!
//! When an allocation fails Rust aborts, and the postmaster then restarts every session. An allocator may not
//! unwind, so it cannot raise an error itself. There are three lines of defence:
//!
//! 1. Large allocations go through `approx_range_core::memory`, which handles their failure.
//! 2. A small one that fails spends a reserve, and the next check for interrupts raises the error.
//! 3. If that does not help, the session ends with `FATAL`, which disturbs no other.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use approx_range_core::Error::OutOfMemory;
use pgrx::{PgLogLevel, PgSqlErrorCode, pg_sys};

use super::error::Result;

/// It is never written, so it takes address space and no memory.
const RESERVE_LAYOUT: Layout = Layout::new::<[u8; 4 << 20]>();

static RESERVE: AtomicPtr<u8> = AtomicPtr::new(null_mut());
static HAS_RUN_SHORT: AtomicBool = AtomicBool::new(false);

pub struct Allocator;

// SAFETY: every request goes to the system's allocator, and nothing here unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        with_second_try(|| unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        with_second_try(|| unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: as above. A failure leaves the old block as it was.
        with_second_try(|| unsafe { System.realloc(pointer, layout, new_size) })
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[inline]
fn with_second_try(allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let pointer = allocate();
    if pointer.is_null() { recover(&allocate) } else { pointer }
}

#[cold]
fn recover(allocate: &dyn Fn() -> *mut u8) -> *mut u8 {
    if approx_range_core::memory::is_failure_handled() {
        return null_mut();
    }
    let reserve = RESERVE.swap(null_mut(), Relaxed);
    if !reserve.is_null() {
        // SAFETY: `renew_reserve` allocated it so.
        unsafe { System.dealloc(reserve, RESERVE_LAYOUT) };
        HAS_RUN_SHORT.store(true, Relaxed);
    }
    let pointer = allocate();
    if pointer.is_null() { end_session() } else { pointer }
}

fn end_session() -> ! {
    unsafe extern "C-unwind" {
        fn ThrowErrorData(error: *mut pg_sys::ErrorData);
    }
    let mut error = pg_sys::ErrorData {
        elevel: PgLogLevel::FATAL as i32,
        sqlerrcode: PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY as i32,
        message: c"out of memory".as_ptr().cast_mut(),
        detail: c"approx_range could not allocate memory that it needs to go on.".as_ptr().cast_mut(),
        ..Default::default()
    };
    // SAFETY: the strings are only read. PostgreSQL has memory set aside for the report, and then exits.
    unsafe { ThrowErrorData(&mut error) };
    std::process::abort()
}

/// To be called when the library is loaded, and after work that may have run short has ended.
pub fn renew_reserve() {
    HAS_RUN_SHORT.store(false, Relaxed);
    if RESERVE.load(Relaxed).is_null() {
        // SAFETY: the layout is not empty. Null leaves us without a reserve until the next call.
        RESERVE.store(unsafe { System.alloc(RESERVE_LAYOUT) }, Relaxed);
    }
}

#[inline]
pub(super) fn has_run_short() -> bool {
    HAS_RUN_SHORT.load(Relaxed)
}

/// Fails once after the reserve has been spent.
pub(super) fn report_shortage() -> Result<()> {
    if HAS_RUN_SHORT.swap(false, Relaxed) { Err(OutOfMemory.into()) } else { Ok(()) }
}
