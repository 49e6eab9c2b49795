//! A stable sort by words, in a few passes.

use crate::index::host::Scratch;
use crate::memory;
use crate::work::PACE;

/// A word to sort by, and the position of what it stands for.
pub type Keyed = (u64, u32);

/// Below this, comparing is faster than counting.
const LEAST_COUNTED: usize = 128;
const MAX_DIGIT_BITS: u32 = 11;

/// Sorts by so many more bits than would tell evenly spread words apart, which leaves few ties.
const SPARE_BITS: u32 = 9;

pub fn sort_keyed(items: &mut [Keyed], scratch: &mut Vec<Keyed>, host: &dyn Scratch) {
    if items.is_sorted_by_key(|item| item.0) {
        return;
    }
    if items.len() < LEAST_COUNTED {
        return items.sort_by_key(|item| item.0);
    }
    let first = items[0].0;
    let (least, greatest, varying) =
        items.iter().fold((first, first, 0), |(least, greatest, varying), item| {
            (least.min(item.0), greatest.max(item.0), varying | (item.0 ^ first))
        });
    let lowest_bit = varying.trailing_zeros();
    let end_bit = (greatest - least).ilog2() + 1;
    let len_bits = items.len().ilog2();
    let most_digit_bits = len_bits.min(MAX_DIGIT_BITS);
    let passes = (end_bit - lowest_bit).min(len_bits + SPARE_BITS).div_ceil(most_digit_bits);
    let digit_bits = (end_bit - lowest_bit).div_ceil(passes).min(most_digit_bits);
    let shift = end_bit.saturating_sub(passes * digit_bits).max(lowest_bit);

    if scratch.len() < items.len() {
        memory::resize(scratch, items.len(), (0, 0));
    }
    let mut from = &mut scratch[..items.len()];
    let mut to = &mut *items;
    if passes % 2 == 1 {
        from.copy_from_slice(to);
    } else {
        std::mem::swap(&mut from, &mut to);
    }
    for pass in 0..passes {
        distribute(from, to, digit_bits, host, |word| (word - least) >> shift >> (pass * digit_bits));
        std::mem::swap(&mut from, &mut to);
    }
    if shift > lowest_bit {
        let ties = items.chunk_by_mut(|left, right| (left.0 - least) >> shift == (right.0 - least) >> shift);
        ties.filter(|tie| tie.len() > 1).for_each(|tie| sort_keyed(tie, scratch, host));
    }
}

/// Copies `from` in order of the lowest `bits` of `digits`.
fn distribute(from: &[Keyed], to: &mut [Keyed], bits: u32, host: &dyn Scratch, digits: impl Fn(u64) -> u64) {
    let mut places = vec![0_u32; 1 << bits];
    let digit = |item: &Keyed| digits(item.0) as usize & ((1 << bits) - 1);
    for chunk in from.chunks(PACE) {
        host.check_for_interrupts();
        chunk.iter().for_each(|item| places[digit(item)] += 1);
    }
    let mut start = 0;
    for place in &mut places {
        start += std::mem::replace(place, start);
    }
    for chunk in from.chunks(PACE) {
        host.check_for_interrupts();
        for item in chunk {
            let place = &mut places[digit(item)];
            to[*place as usize] = *item;
            *place += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::host::MemoryStore;

    #[test]
    fn agrees_with_a_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..400 {
            let len = 10_000f64.powf(random.f64()) as u32;
            let mask = (u64::MAX >> random.u32(..64) << random.u32(..64)) & (random.u64(..) | random.u64(..));
            let base = random.u64(..);
            let outliers = random.u8(..3);
            let mut word =
                || base.wrapping_add(random.u64(..) & if random.u8(..) < outliers { !0 } else { mask });
            let mut items: Vec<Keyed> = (0..len).map(|position| (word(), position)).collect();
            let mut expected = items.clone();
            expected.sort_unstable();
            sort_keyed(&mut items, &mut Vec::new(), &MemoryStore::default());
            assert_eq!(items, expected);
        }
    }
}
