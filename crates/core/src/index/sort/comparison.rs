//! The standard library's sorts, made fit for a server: they can be cancelled, report a lack of memory, and
//! unwind with [`Error::InconsistentOrder`] where they would panic over a comparator that contradicts itself.

use std::cmp::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::index::host::Scratch;
use crate::work::cancellable;
use crate::{Error, memory};

/// A shorter slice is sorted without a check for interrupts.
const LEAST_CHECKED_LEN: usize = 1 << 12;

/// The standard stable sort takes a copy of the slice up to this size, and half a copy beyond it.
const MAX_FULL_SCRATCH_BYTES: usize = 8 << 20;

pub fn sort_by<T>(items: &mut [T], host: &dyn Scratch, compare: impl Fn(&T, &T) -> Ordering) {
    let bytes = size_of_val(items);
    memory::require(bytes.min(MAX_FULL_SCRATCH_BYTES).max(bytes / 2 + size_of::<T>()));
    reporting_inconsistency(|| match items.len() {
        ..LEAST_CHECKED_LEN => items.sort_by(compare),
        _ => items.sort_by(cancellable(compare, || host.check_for_interrupts())),
    });
}

pub fn sort_by_key<T, K: Ord>(items: &mut [T], host: &dyn Scratch, key: impl Fn(&T) -> K) {
    sort_by(items, host, |left, right| key(left).cmp(&key(right)));
}

pub fn sort_unstable_by<T>(items: &mut [T], host: &dyn Scratch, compare: impl Fn(&T, &T) -> Ordering) {
    reporting_inconsistency(|| match items.len() {
        ..LEAST_CHECKED_LEN => items.sort_unstable_by(compare),
        _ => items.sort_unstable_by(cancellable(compare, || host.check_for_interrupts())),
    });
}

fn reporting_inconsistency(sort: impl FnOnce()) {
    let Err(payload) = catch_unwind(AssertUnwindSafe(sort)) else { return };
    if payload.downcast_ref::<&str>().is_some_and(|message| message.contains("total order")) {
        Error::InconsistentOrder.unwind();
    }
    resume_unwind(payload);
}
