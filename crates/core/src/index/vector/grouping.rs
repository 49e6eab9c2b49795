//! Numbers the groups of `GROUP BY` from zero, in the order in which they come.
//!
//! Each key's values are numbered by themselves. Then each key in turn is paired with the groups of those before
//! it, and the pairs are numbered. Small numbers keep most of these look-ups in arrays.

use super::group_ids::GroupIds;
use super::numbering::{Numbering, Sameness};
use super::pool::ValuePool;
use super::values::Vector;
use super::word_map::{ABSENT, WordMap};
use crate::index::value::ScalarRef;
use crate::memory;

struct Key {
    values: Numbering,
    /// A pair is a group of the keys before, shifted by `value_bits`, and the number of a value.
    pairs: WordMap,
    value_bits: u32,
    /// For each group, the word of one of its rows' own spelling.
    spellings: Vec<Option<i64>>,
}

pub struct Grouping {
    keys: Vec<Key>,
}

impl Key {
    fn pair_with(&mut self, groups: &[u32], values: &[u32], note_new: impl FnMut(usize)) -> Vec<u32> {
        let bits = self.values.len().next_power_of_two().ilog2();
        let former = std::mem::replace(&mut self.value_bits, bits);
        if bits != former {
            self.pairs.change_words(|pair| pair >> former << bits | pair & ((1 << former) - 1));
        }
        let pair = |(&group, &value): (&u32, &u32)| i64::from(group) << bits | i64::from(value);
        let pairs: Vec<_> = groups.iter().zip(values).map(pair).collect();
        self.pairs.numbers(&pairs, None, note_new)
    }
}

impl Grouping {
    /// With no keys there is one group, even of no rows.
    pub fn new(pools: impl IntoIterator<Item = ValuePool>) -> Self {
        let key = |pool| Key {
            values: Numbering::new(pool, Sameness::Equal),
            pairs: WordMap::default(),
            value_bits: 0,
            spellings: Vec::new(),
        };
        Self { keys: pools.into_iter().map(key).collect() }
    }

    pub fn groups(&self) -> usize {
        self.keys.first().map_or(1, |key| key.spellings.len())
    }

    /// `vectors` has the values of each key for the same rows.
    pub fn assign(&mut self, vectors: &[&Vector]) -> GroupIds {
        let mut groups = Vec::new();
        let mut first_rows = Vec::new();
        for (place, (key, vector)) in self.keys.iter_mut().zip(vectors).enumerate() {
            first_rows.clear();
            let note_new = |row| first_rows.push(row as u32);
            groups = if place == 0 {
                key.values.assign(vector, note_new).into_each()
            } else {
                let values = key.values.assign(vector, |_| ()).into_each();
                key.pair_with(&groups, &values, note_new)
            };
        }
        for (key, vector) in self.keys.iter_mut().zip(vectors).filter(|_| !first_rows.is_empty()) {
            let firsts = vector.gather(&first_rows);
            let words = key.values.pool.words(&firsts);
            let spelling = |row: usize| (!firsts.is_null(row)).then(|| words[row]);
            memory::extend(&mut key.spellings, (0..firsts.len()).map(spelling));
        }
        GroupIds::new(groups)
    }

    /// Spends up to `bytes` on making [`Self::find`] quick.
    pub fn prefer_arrays(&mut self, bytes: usize) {
        let share = bytes / self.keys.len().max(1);
        self.keys.iter_mut().for_each(|key| key.values.numbers.prefer_array(share));
    }

    /// The group that each row would join, or [`ABSENT`]. As in a join, NULL equals nothing.
    pub fn find(&mut self, vectors: &[&Vector]) -> Vec<u32> {
        let mut groups: Option<Vec<u32>> = None;
        for (key, vector) in self.keys.iter_mut().zip(vectors) {
            let values = key.values.find_equal(vector);
            let pair = |(&group, &value): (&u32, &u32)| {
                if group == ABSENT || value == ABSENT {
                    -1
                } else {
                    i64::from(group) << key.value_bits | i64::from(value)
                }
            };
            groups = Some(match groups {
                Some(groups) => {
                    key.pairs.find(&groups.iter().zip(&values).map(pair).collect::<Vec<_>>(), None)
                }
                None => values,
            });
        }
        groups.unwrap_or_default()
    }

    /// A group's value of the key at `place`. `buffer` may be needed to spell it.
    pub fn key<'a>(&'a self, place: usize, group: usize, buffer: &'a mut Vec<u8>) -> Option<ScalarRef<'a>> {
        let key = &self.keys[place];
        key.spellings[group].map(|word| key.values.pool.scalar(word, buffer))
    }

    pub fn memory(&self) -> usize {
        let of_key = |key: &Key| key.values.memory() + key.pairs.memory() + size_of_val(&key.spellings[..]);
        self.keys.iter().map(of_key).sum()
    }
}
