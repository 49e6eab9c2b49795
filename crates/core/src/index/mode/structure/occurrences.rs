//! Consecutive occurrences of one value, in memory: part of the paper's `S_x`.

use std::ops::Range;
use std::rc::Rc;

use crate::index::value::{Order, Scalar, ScalarRef, partition, partition_near, shared_copy};
use crate::memory;

/// Keys from `from` to `to`, inclusive; `None` is no bound.
#[derive(Clone, Default)]
pub struct KeyInterval {
    pub from: Option<Scalar>,
    pub to: Option<Scalar>,
}

/// Keys in increasing order, each with a count. The common case takes eight bytes a key.
#[derive(Default)]
pub struct Occurrences {
    words: Vec<u64>,
    strings: Vec<Rc<[u8]>>,
    /// Running counts; empty while every count is one.
    ends: Vec<u64>,
    string_bytes: usize,
}

impl Occurrences {
    pub fn with_room(occurrences: u64) -> Self {
        // Many occurrences may share a few keys.
        const MOST: u64 = 1 << 12;
        Self { words: Vec::with_capacity(occurrences.min(MOST) as usize), ..Self::default() }
    }

    #[inline(always)]
    pub fn push(&mut self, key: ScalarRef, count: u64) {
        if count != 1 && self.ends.is_empty() {
            let len = self.len() as u64;
            memory::extend(&mut self.ends, 0..=len);
        }
        if let Some(&total) = self.ends.last() {
            memory::push(&mut self.ends, total.saturating_add(count));
        }
        self.string_bytes += key.heap_bytes();
        match key {
            ScalarRef::Word(word) => memory::push(&mut self.words, word),
            ScalarRef::Bytes(bytes) => memory::push(&mut self.strings, shared_copy(bytes)),
        }
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.strings.clear();
        self.ends.clear();
        self.string_bytes = 0;
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.words.len() + self.strings.len()
    }

    pub fn memory(&self) -> usize {
        8 * (self.words.capacity() + self.ends.capacity() + 2 * self.strings.capacity()) + self.string_bytes
    }

    #[inline]
    pub fn key(&self, index: usize) -> ScalarRef<'_> {
        match self.words.get(index) {
            Some(&word) => ScalarRef::Word(word),
            None => ScalarRef::Bytes(&self.strings[index - self.words.len()]),
        }
    }

    /// The number of occurrences before key `index`, which may be `len`.
    #[inline]
    pub fn before(&self, index: usize) -> u64 {
        self.ends.get(index).copied().unwrap_or(index as u64)
    }

    #[inline]
    pub fn copies(&self, index: usize) -> u64 {
        self.before(index + 1) - self.before(index)
    }

    #[inline]
    pub fn total(&self) -> u64 {
        self.before(self.len())
    }

    /// The key of occurrence `rank`, counted from zero; `len` or more past the end.
    #[inline]
    pub fn holding(&self, rank: u64) -> usize {
        self.holding_from(0, rank)
    }

    /// The same, counted from the first occurrence of key `start`.
    #[inline]
    pub fn holding_from(&self, start: usize, rank: u64) -> usize {
        if self.ends.is_empty() {
            return start + rank as usize;
        }
        let ends = &self.ends[start + 1..];
        let wanted = self.ends[start] + rank;
        // Exact for a sample, where a binary search would miss the cache at every step.
        let guess = rank as f64 / self.total() as f64 * self.len() as f64;
        start + partition_near(ends.len(), guess as usize, |index| ends[index] <= wanted)
    }

    /// The first index in `within` whose key is not below `key`.
    pub fn first_from(&self, within: Range<usize>, key: ScalarRef, order: Order) -> usize {
        partition(within, |index| order.compare(self.key(index), key).is_lt())
    }

    /// The first index in `within` whose key is above `key`.
    pub fn first_after(&self, within: Range<usize>, key: ScalarRef, order: Order) -> usize {
        partition(within, |index| order.compare(self.key(index), key).is_le())
    }

    /// How many keys in `within` are not above `key`, when that is about `guess`.
    #[inline(always)]
    pub fn count_through(&self, within: Range<usize>, key: ScalarRef, guess: usize, order: Order) -> usize {
        if let (ScalarRef::Word(key), Some(words)) = (key, self.words.get(within.clone())) {
            return partition_near(words.len(), guess, |index| words[index] <= key);
        }
        partition_near(within.len(), guess, |index| {
            order.compare(self.key(within.start + index), key).is_le()
        })
    }

    /// The number of occurrences from `left` to `right`, inclusive.
    pub fn count(&self, left: ScalarRef, right: ScalarRef, order: Order) -> u64 {
        let start = self.first_from(0..self.len(), left, order);
        self.before(self.first_after(start..self.len(), right, order)) - self.before(start)
    }
}
