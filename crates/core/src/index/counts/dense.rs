//! Counts of words that lie close together, in an array.

use crate::index::value::ScalarRef;
use crate::memory;

/// Reading back a sparser array would cost more than sorting.
const MOST_SLOTS_PER_VALUE: u64 = 64;

pub struct DenseCounts {
    first: u64,
    counts: Vec<i64>,
}

impl DenseCounts {
    /// An empty array that spans `values` and some way to either side, if all are words and it fits in `room` bytes.
    pub fn around<'v>(values: impl Iterator<Item = ScalarRef<'v>>, room: usize) -> Option<Self> {
        let mut least = u64::MAX;
        let mut greatest = 0;
        let mut len = 0;
        for value in values {
            let ScalarRef::Word(word) = value else { return None };
            least = least.min(word);
            greatest = greatest.max(word);
            len += 1;
        }
        let spare = greatest.checked_sub(least)? / 8;
        let first = least.saturating_sub(spare);
        let slots = (greatest.saturating_add(spare) - first).checked_add(1)?;
        (slots <= (MOST_SLOTS_PER_VALUE * len).min((room / size_of::<i64>()) as u64))
            .then(|| Self { first, counts: memory::filled(slots as usize, 0) })
    }

    #[inline(always)]
    pub fn count_of(&mut self, value: ScalarRef) -> Option<&mut i64> {
        let ScalarRef::Word(word) = value else { return None };
        self.counts.get_mut(usize::try_from(word.wrapping_sub(self.first)).ok()?)
    }

    /// Returns how many it has added.
    pub fn add_while_inside(&mut self, words: &[i64], weights: &[i64]) -> usize {
        let (first, counts) = (self.first, &mut self.counts[..]);
        let add = |&(&word, &weight): &(&i64, &i64)| {
            let place = usize::try_from((word as u64).wrapping_sub(first)).ok();
            place.and_then(|place| counts.get_mut(place)).map(|count| *count += weight).is_some()
        };
        words.iter().zip(weights).take_while(add).count()
    }

    /// Those that are not zero, in order.
    pub fn iter(&self) -> impl Iterator<Item = (ScalarRef<'static>, i64)> {
        let nonzero = self.counts.iter().zip(0..).filter(|(count, _)| **count != 0);
        nonzero.map(|(&count, place)| (ScalarRef::Word(self.first + place), count))
    }
}
