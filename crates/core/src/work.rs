//! Work on whole columns that can be cancelled, and that reports a lack of memory instead of aborting.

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

/// An unstable sort. It halves the slice until a part is quick to sort without a pause.
pub fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K + Copy, interrupt: Interrupt) {
    interrupt();
    if items.len() <= 1 << 20 {
        return items.sort_unstable_by_key(key);
    }
    let mut comparisons = 0_usize;
    let (left, _, right) = items.select_nth_unstable_by(items.len() / 2, |a, b| {
        comparisons += 1;
        if comparisons.is_multiple_of(PACE) {
            interrupt();
        }
        key(a).cmp(&key(b))
    });
    sort_by_key(left, key, interrupt);
    sort_by_key(right, key, interrupt);
}
