//! Allocations that may fail without ending the process.
//!
//! Rust aborts when an ordinary allocation fails, so whatever can grow beyond about a megabyte is allocated
//! here. These helpers fail by unwinding with [`Error::OutOfMemory`] as the payload, as cancelled work
//! unwinds. Those in [`crate::work`] return that error instead.

use std::cell::Cell;
use std::hint::black_box;

use crate::{Error, Result};

/// [`require`] leaves anything smaller to the host's reserve.
const LEAST_REQUIRED_BYTES: usize = 256 << 10;

thread_local! {
    static IS_FAILURE_HANDLED: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread's current allocation may be refused. It never allocates, so an allocator can ask.
#[inline]
pub fn is_failure_handled() -> bool {
    IS_FAILURE_HANDLED.get()
}

/// Runs `allocate`, which must handle the failure of every allocation that it makes.
pub fn fallibly<T>(allocate: impl FnOnce() -> T) -> T {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_FAILURE_HANDLED.set(self.0);
        }
    }

    let _restore = Restore(IS_FAILURE_HANDLED.replace(true));
    allocate()
}

/// Runs the `try_reserve` of any collection, and unwinds if that fails.
#[cold]
pub fn grow<E>(try_reserve: impl FnOnce() -> std::result::Result<(), E>) {
    if fallibly(try_reserve).is_err() {
        Error::OutOfMemory.unwind();
    }
}

#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) {
    if vector.capacity() - vector.len() < more {
        grow(|| vector.try_reserve(more));
    }
}

#[inline]
pub fn push<T>(vector: &mut Vec<T>, item: T) {
    if vector.len() == vector.capacity() {
        grow(|| vector.try_reserve(1));
    }
    vector.push(item);
}

/// Tries an allocation and frees it, just before one of that size that cannot report a failure.
#[inline]
pub fn require(bytes: usize) {
    if bytes >= LEAST_REQUIRED_BYTES {
        drop(black_box(with_capacity::<u8>(bytes)));
    }
}

#[inline]
pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    let mut vector = Vec::new();
    if fallibly(|| vector.try_reserve_exact(capacity)).is_err() {
        Error::OutOfMemory.unwind();
    }
    vector
}

#[inline]
pub fn resize<T: Clone>(vector: &mut Vec<T>, len: usize, item: T) {
    reserve(vector, len.saturating_sub(vector.len()));
    vector.resize(len, item);
}

#[inline]
pub fn filled<T: Clone>(len: usize, item: T) -> Vec<T> {
    let mut vector = with_capacity(len);
    vector.resize(len, item);
    vector
}

#[inline]
pub fn extend_from_slice<T: Clone>(vector: &mut Vec<T>, items: &[T]) {
    reserve(vector, items.len());
    vector.extend_from_slice(items);
}

#[inline]
pub fn to_vec<T: Clone>(items: &[T]) -> Vec<T> {
    let mut vector = with_capacity(items.len());
    vector.extend_from_slice(items);
    vector
}

#[inline]
pub fn extend<T>(vector: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    let items = items.into_iter();
    let (fewest, most) = items.size_hint();
    reserve(vector, fewest);
    if most == Some(fewest) {
        vector.extend(items);
    } else {
        items.for_each(|item| push(vector, item));
    }
}

#[inline]
pub fn collect<T>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut vector = Vec::new();
    extend(&mut vector, items);
    vector
}

/// Stops at the first error among `items`.
pub fn try_collect<T>(items: impl IntoIterator<Item = Result<T>>) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    for item in items {
        push(&mut vector, item?);
    }
    Ok(vector)
}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use super::*;

    #[test]
    fn a_refusal_unwinds_with_the_error_and_clears_the_flag() {
        const TOO_MUCH: usize = isize::MAX as usize;
        let attempts: [fn(); 2] = [|| require(TOO_MUCH), || reserve(&mut Vec::<u8>::new(), TOO_MUCH)];
        for attempt in attempts {
            let payload = catch_unwind(attempt).unwrap_err();
            assert_eq!(payload.downcast_ref(), Some(&Error::OutOfMemory));
            assert!(!is_failure_handled());
        }
        assert!(fallibly(|| fallibly(is_failure_handled) && is_failure_handled()));
    }
}
