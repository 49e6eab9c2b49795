//! How often each value occurs in one group, in bounded memory.

use hashbrown::HashTable;

use super::collected::GroupWords;
use super::pool::ValuePool;
use super::word_map::hash;
use crate::{Interrupt, memory};

/// What a hash table takes for an entry while it grows.
const BYTES_PER_ENTRY: usize = 64;

/// Serves one group after another.
pub struct Counter {
    memory: usize,
    /// The least word of all groups, if they all are close enough to be counted in an array.
    first: Option<i64>,
    slots: usize,
    /// All zero between groups.
    counts: Vec<u64>,
}

impl Counter {
    /// The words of all groups are `total`, and lie within `bounds`.
    pub fn new((least, greatest): (i64, i64), total: u64, memory: usize) -> Self {
        let slots = greatest.abs_diff(least).saturating_add(1);
        let is_dense = least <= greatest && slots <= (memory as u64 / 16).min(total.saturating_mul(16));
        Self { memory, first: is_dense.then_some(least), slots: slots as usize, counts: Vec::new() }
    }

    /// Visits each distinct value, as the word of one of its rows, with its count.
    pub fn for_each(
        &mut self,
        words: &GroupWords,
        pool: &ValuePool,
        interrupt: Interrupt,
        mut visit: impl FnMut(i64, u64),
    ) {
        let Some(first) = self.first.filter(|_| pool.has_one_spelling()) else {
            return self.for_each_hashed(words, pool, interrupt, visit);
        };
        memory::resize(&mut self.counts, self.slots, 0);
        let counts = &mut self.counts[..];
        let mut distinct = memory::filled(words.len.min(counts.len()) + 1, 0);
        let mut found = 0;
        words.for_each(|words| {
            interrupt();
            for &word in words {
                let count = &mut counts[word.wrapping_sub(first) as usize];
                distinct[found] = word;
                found += usize::from(*count == 0);
                *count += 1;
            }
        });
        for &word in &distinct[..found] {
            visit(word, std::mem::take(&mut counts[word.wrapping_sub(first) as usize]));
        }
    }

    /// Each pass counts the values whose hashes lie in one interval, which is halved whenever they are too many.
    fn for_each_hashed(
        &self,
        words: &GroupWords,
        pool: &ValuePool,
        interrupt: Interrupt,
        mut visit: impl FnMut(i64, u64),
    ) {
        let most_entries = (self.memory / BYTES_PER_ENTRY).max(16);
        let hash_of = |&(word, _): &(i64, u64)| hash(pool.class(word));
        // The table goes by the lowest and the highest bits.
        let part_of = |hash: u64| hash >> 24 & u64::from(u32::MAX);
        let mut table = HashTable::new();
        let mut start = 0;
        let mut width = 1_u64 << u32::BITS;
        while start <= u32::MAX.into() {
            words.for_each(|words| {
                interrupt();
                for &word in words {
                    let class = pool.class(word);
                    let hash = hash(class);
                    if !(start..start + width).contains(&part_of(hash)) {
                        continue;
                    }
                    if let Some((_, count)) = table.find_mut(hash, |&(own, _)| pool.class(own) == class) {
                        *count += 1;
                        continue;
                    }
                    if table.len() == table.capacity() {
                        memory::grow(|| table.try_reserve(1, hash_of));
                    }
                    table.insert_unique(hash, (word, 1), hash_of);
                    if table.len() > most_entries && width > 1 {
                        width /= 2;
                        table.retain(|entry| part_of(hash_of(entry)) < start + width);
                    }
                }
            });
            table.drain().for_each(|(word, count)| visit(word, count));
            start += width;
        }
    }
}
