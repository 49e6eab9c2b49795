//! Work on whole columns that can be cancelled, and that reports a lack of memory instead of aborting.

use std::cmp::Ordering;

use crate::limits::MAX_ENCODING_BYTES;
use crate::memory::fallibly;
use crate::{Error, Interrupt, Result};

/// The number of cheap steps between two calls of an [`Interrupt`].
pub const PACE: usize = 1 << 16;

/// Yields the items with their indexes, calling `interrupt` now and then.
pub fn paced<I: IntoIterator>(items: I, interrupt: Interrupt) -> impl Iterator<Item = (usize, I::Item)> {
    items.into_iter().enumerate().inspect(move |(index, _)| {
        if index.is_multiple_of(PACE) {
            interrupt();
        }
    })
}

/// Refuses an encoding of more than the limit.
pub(crate) fn check_size(words: u64) -> Result<()> {
    if words > MAX_ENCODING_BYTES / 8 { Err(Error::TooLarge) } else { Ok(()) }
}

#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    if vector.capacity() - vector.len() >= more {
        return Ok(());
    }
    fallibly(|| vector.try_reserve(more)).map_err(|_| Error::OutOfMemory)
}

#[inline]
pub fn push<T>(vector: &mut Vec<T>, item: T) -> Result<()> {
    reserve(vector, 1).map(|()| vector.push(item))
}

pub fn filled<T: Clone>(len: usize, value: T, interrupt: Interrupt) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, len)?;
    while vector.len() < len {
        interrupt();
        vector.resize(len.min(vector.len() + PACE), value.clone());
    }
    Ok(vector)
}

pub fn collected<T>(items: impl ExactSizeIterator<Item = T>, interrupt: Interrupt) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, items.len())?;
    vector.extend(paced(items, interrupt).map(|(_, item)| item));
    Ok(vector)
}

/// An unstable sort whose comparisons may be slow, as those of strings are.
pub fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering, interrupt: Interrupt) {
    items.sort_unstable_by(cancellable(compare, interrupt));
}

/// The same comparator, which also calls `interrupt` now and then.
pub(crate) fn cancellable<T>(
    compare: impl Fn(&T, &T) -> Ordering,
    interrupt: impl Fn(),
) -> impl FnMut(&T, &T) -> Ordering {
    const COMPARISONS_PER_CHECK: u32 = 1 << 13;
    let mut comparisons = 0_u32;
    move |left, right| {
        comparisons = comparisons.wrapping_add(1);
        if comparisons.is_multiple_of(COMPARISONS_PER_CHECK) {
            interrupt();
        }
        compare(left, right)
    }
}

/// An unstable sort by keys that are quick to compare, so that even counting the comparisons would slow it. It
/// halves the slice until a part can be sorted without a pause.
pub fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K + Copy, interrupt: Interrupt) {
    interrupt();
    if items.len() <= 1 << 21 {
        return items.sort_unstable_by_key(key);
    }
    let compare = cancellable(|left, right| key(left).cmp(&key(right)), interrupt);
    let (left, _, right) = items.select_nth_unstable_by(items.len() / 2, compare);
    sort_by_key(left, key, interrupt);
    sort_by_key(right, key, interrupt);
}
