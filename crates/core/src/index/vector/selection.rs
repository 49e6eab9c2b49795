//! Which rows are left: as a flag for each, or as a list of their numbers.

use crate::cpu::vectorized;

/// The numbers of the rows whose flag is `wanted`.
pub fn rows_where(flags: &[bool], wanted: bool) -> Vec<u32> {
    vectorized(
        #[inline(always)]
        || {
            let mut rows = vec![0; flags.len() + 8];
            let mut kept = 0;
            let (eights, rest) = flags.as_chunks::<8>();
            let flip = if wanted { 0 } else { u8::MAX };
            for (number, eight) in eights.iter().enumerate() {
                let bits = as_bits(eight) ^ flip;
                for (row, place) in rows[kept..kept + 8].iter_mut().zip(&PLACES_OF_BITS[usize::from(bits)]) {
                    *row = 8 * number as u32 + place;
                }
                kept += bits.count_ones() as usize;
            }
            rows.truncate(kept);
            let first = flags.len() - rest.len();
            rows.extend((first..flags.len()).filter(|&row| flags[row] == wanted).map(|row| row as u32));
            rows
        },
    )
}

/// The multiplication gathers the lowest bit of each byte in the highest byte.
#[inline(always)]
fn as_bits(flags: &[bool; 8]) -> u8 {
    let mut bytes = [0; 8];
    bytes.iter_mut().zip(flags).for_each(|(byte, &flag)| *byte = flag.into());
    (u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

/// For each byte, the places of its set bits.
static PLACES_OF_BITS: [[u32; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < table.len() {
        let mut bits = byte;
        let mut found = 0;
        while bits != 0 {
            table[byte][found] = bits.trailing_zeros();
            bits &= bits - 1;
            found += 1;
        }
        byte += 1;
    }
    table
};

pub fn count(flags: &[bool]) -> usize {
    // Sums of bytes are far quicker than sums of words.
    let count_few = |few: &[bool]| usize::from(few.iter().fold(0_u8, |sum, &flag| sum + u8::from(flag)));
    flags.chunks(224).map(count_few).sum()
}

/// For a `change` that is simple enough to be made to many at once.
#[inline(always)]
pub fn map_each<T: Copy, U: Copy + Default>(items: &[T], change: impl Fn(T) -> U) -> Vec<U> {
    let mut changed = vec![U::default(); items.len()];
    vectorized(
        #[inline(always)]
        || changed.iter_mut().zip(items).for_each(|(changed, &item)| *changed = change(item)),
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
