//! Cancelling long work.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8};

use pgrx::pg_sys;

use super::allocator;
use super::error::Result;

type Watchdog = Rc<dyn Fn() -> Result<()>>;

thread_local!(static WATCHDOG: RefCell<Option<Watchdog>> = const { RefCell::new(None) });

// A backend has one thread. These are atomics because a thread-local costs a call in a shared library.
static HAS_WATCHDOG: AtomicBool = AtomicBool::new(false);
static CHEAP_STEPS: AtomicU8 = AtomicU8::new(0);

/// Lets PostgreSQL cancel the statement or end the session, and raises any error of our own that is due.
pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
    if HAS_WATCHDOG.load(Relaxed) || allocator::has_run_short() {
        check_own_conditions().unwrap_or_else(|error| error.raise());
    }
}

/// For steps that cost no more than a check does: one call in 256 checks.
#[inline]
pub fn check_now_and_then() {
    let steps = CHEAP_STEPS.load(Relaxed).wrapping_add(1);
    CHEAP_STEPS.store(steps, Relaxed);
    if steps == 0 {
        check_for_interrupts();
    }
}

fn check_own_conditions() -> Result<()> {
    // SAFETY: a backend has one thread.
    if unsafe { pg_sys::InterruptHoldoffCount } > 0 {
        return Ok(());
    }
    allocator::report_shortage()?;
    WATCHDOG.with_borrow(Clone::clone).map_or(Ok(()), |watchdog| watchdog())
}

/// Runs `work`, and ends it at the first check for interrupts at which `watchdog` returns an error.
pub fn with_watchdog<T>(watchdog: impl Fn() -> Result<()> + 'static, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<Watchdog>);
    impl Drop for Restore {
        fn drop(&mut self) {
            HAS_WATCHDOG.store(self.0.is_some(), Relaxed);
            WATCHDOG.set(self.0.take());
        }
    }
    let _restore = Restore(WATCHDOG.replace(Some(Rc::new(watchdog))));
    HAS_WATCHDOG.store(true, Relaxed);
    work()
}
