//! Which rows are left: as a flag for each, or as a list of their numbers.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64};

use crate::cpu::vectorized;

/// The numbers of the rows whose flag is `wanted`.
pub fn rows_where(flags: &[bool], wanted: bool) -> Vec<u32> {
    dispatch!(Level::new(), simd => compress_rows(simd, flags, wanted))
}

#[inline(always)]
fn compress_rows<S: Simd>(simd: S, flags: &[bool], wanted: bool) -> Vec<u32> {
    let lanes = S::u32s::LEN;
    let set = count_set(simd, flags);
    let total = if wanted { set } else { flags.len() - set };
    // Each step writes all its lanes, and the next overwrites those that were not wanted.
    let mut rows = vec![0; total + lanes];
    let mut kept = 0;
    let flip = if wanted { 0 } else { u64::MAX };
    let mut numbers = S::u32s::from_fn(simd, |lane| lane as u32);
    let (blocks, rest) = flags.as_chunks::<64>();
    for block in blocks {
        let mut bits = bits_of(simd, block) ^ flip;
        for _ in 0..block.len() / lanes {
            let some = bits & ((1 << lanes) - 1);
            numbers.compress(S::mask32s::from_bitmask(simd, some)).store_slice(&mut rows[kept..kept + lanes]);
            kept += some.count_ones() as usize;
            numbers += lanes as u32;
            bits >>= lanes;
        }
    }
    for (row, &flag) in (flags.len() - rest.len()..).zip(rest) {
        rows[kept] = row as u32;
        kept += usize::from(flag == wanted);
    }
    rows.truncate(total);
    rows
}

pub fn count(flags: &[bool]) -> usize {
    dispatch!(Level::new(), simd => count_set(simd, flags))
}

#[inline(always)]
fn count_set<S: Simd>(simd: S, flags: &[bool]) -> usize {
    let (blocks, rest) = flags.as_chunks();
    let mut set = rest.iter().filter(|&&flag| flag).count();
    for block in blocks {
        set += bits_of(simd, block).count_ones() as usize;
    }
    set
}

#[inline(always)]
fn bits_of<S: Simd>(simd: S, flags: &[bool; 64]) -> u64 {
    u8x64::from_fn(
        simd,
        #[inline(always)]
        |lane| flags[lane].into(),
    )
    .simd_eq(1)
    .to_bitmask()
}

/// For a `change` that is simple enough to be made to many at once.
#[inline(always)]
pub fn map_each<T: Copy, U: Copy + Default>(items: &[T], change: impl Fn(T) -> U) -> Vec<U> {
    let mut changed = vec![U::default(); items.len()];
    let pairs = changed.iter_mut().zip(items);
    vectorized(
        #[inline(always)]
        move || {
            // A copy of its own stays in registers, since no store can reach it.
            let change = change;
            for (changed, &item) in pairs {
                *changed = change(item);
            }
        },
    );
    changed
}

/// Overwrites the items whose flag is set with those of `others`.
#[inline(always)]
pub fn overwrite<T: Copy>(items: &mut [T], flags: &[bool], others: impl Iterator<Item = T>) {
    vectorized(
        #[inline(always)]
        || {
            for ((item, &flag), other) in items.iter_mut().zip(flags).zip(others) {
                *item = std::hint::select_unpredictable(flag, other, *item);
            }
        },
    );
}

/// Overwrites them with one `value`.
#[inline(always)]
pub fn fill_flagged<T: Copy>(items: &mut [T], flags: &[bool], value: T) {
    overwrite(items, flags, (0..flags.len()).map(|_| value));
}

/// As [`gather`]. A few flags fit in a word, from which many can be taken at once.
pub fn gather_flags(flags: &[bool], rows: &[u32]) -> Vec<bool> {
    if flags.len() > u32::BITS as usize {
        return gather(flags, rows);
    }
    let bits = flags.iter().rev().fold(0, |bits, &flag| bits << 1 | u32::from(flag));
    map_each(rows, |row| bits.wrapping_shr(row) & 1 != 0)
}

/// The flags, unless none is set.
pub fn if_any(flags: Vec<bool>) -> Option<Vec<bool>> {
    (count(&flags) > 0).then_some(flags)
}

pub fn gather<T: Copy>(items: &[T], rows: &[u32]) -> Vec<T> {
    rows.iter().map(|&row| items[row as usize]).collect()
}

/// All but those at a few `rows`, which are in order.
pub fn without<T: Copy>(items: &[T], rows: &[u32]) -> Vec<T> {
    let mut kept = Vec::with_capacity(items.len() - rows.len());
    let mut start = 0;
    for &row in rows {
        kept.extend_from_slice(&items[start..row as usize]);
        start = row as usize + 1;
    }
    kept.extend_from_slice(&items[start..]);
    kept
}

/// Whether all are the same. It soon stops if they are not.
pub fn are_same<T: Copy + PartialEq>(items: &[T]) -> bool {
    let is_first = |some: &[T]| some.iter().fold(true, |is_same, &item| is_same & (item == items[0]));
    items.first() == items.last() && items.chunks(64).all(is_first)
}

/// Clears the flags of the rows that are NULL.
pub fn clear_nulls(flags: &mut [bool], nulls: Option<&[bool]>) {
    flags.iter_mut().zip(nulls.unwrap_or_default()).for_each(|(flag, &is_null)| *flag &= !is_null);
}

/// The rows that are NULL on either side.
pub fn either_null(left: Option<&[bool]>, right: Option<&[bool]>) -> Option<Vec<bool>> {
    match (left, right) {
        (Some(left), Some(right)) => Some(left.iter().zip(right).map(|(left, right)| left | right).collect()),
        (left, right) => left.or(right).map(<[bool]>::to_vec),
    }
}

/// The least and the greatest of some words; the two ends of all words, swapped, if there are none.
pub fn bounds(words: &[i64]) -> (i64, i64) {
    vectorized(
        #[inline(always)]
        || {
            let widen = |(least, greatest): (i64, i64), &word: &i64| (least.min(word), greatest.max(word));
            words.iter().fold((i64::MAX, i64::MIN), widen)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_those_whose_flags_are_set() {
        let random = &mut fastrand::Rng::with_seed(1);
        for len in (0..200).chain([40_000]) {
            let share = [0, 20, 128, 255][random.usize(..4)];
            let flags: Vec<_> = (0..len).map(|_| len > 200 || random.u8(..255) < share).collect();
            for (level, wanted) in
                crate::cpu::all_levels().into_iter().flat_map(|level| [(level, false), (level, true)])
            {
                let expected: Vec<_> = (0..len).filter(|&row| flags[row as usize] == wanted).collect();
                assert_eq!(
                    dispatch!(level, simd => compress_rows(simd, &flags, wanted)),
                    expected,
                    "{level:?}"
                );
            }
        }
    }
}
