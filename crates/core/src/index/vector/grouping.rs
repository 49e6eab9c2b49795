//! Numbers the groups of `GROUP BY` from zero. If no two rows are of one group, they are numbered in order.
//!
//! Each key's values are numbered by themselves. Then each key in turn is paired with the groups of those before
//! it, and the pairs are numbered. Small numbers keep most of these look-ups in arrays.

use std::ops::Range;

use super::pool::ValuePool;
use super::selection::{are_same, gather, without};
use super::values::Vector;
use super::word_map::{ABSENT, WordMap};
use crate::index::value::ScalarRef;
use crate::memory;

/// The group of each of some rows.
#[derive(Clone, Debug)]
pub enum GroupIds {
    Same(u32),
    Each(Vec<u32>),
}

impl GroupIds {
    pub fn gather(&self, rows: &[u32]) -> Self {
        match self {
            Self::Same(group) => Self::Same(*group),
            Self::Each(groups) => Self::Each(gather(groups, rows)),
        }
    }

    /// All but those of a few `rows`, which are in order.
    pub fn without(&self, rows: &[u32]) -> Self {
        match self {
            Self::Same(group) => Self::Same(*group),
            Self::Each(groups) => Self::Each(without(groups, rows)),
        }
    }

    #[inline]
    pub fn of_row(&self, row: usize) -> usize {
        match self {
            Self::Same(group) => *group as usize,
            Self::Each(groups) => groups[row] as usize,
        }
    }
}

struct Key {
    pool: ValuePool,
    values: WordMap,
    /// A pair is a group of the keys before, shifted by `value_bits`, and the number of a value.
    pairs: WordMap,
    value_bits: u32,
    /// For each group, the word of one of its rows' own spelling.
    spellings: Vec<Option<i64>>,
}

pub struct Grouping {
    keys: Vec<Key>,
}

/// A row of each of the groups `new`.
fn rows_of(groups: &[u32], new: Range<usize>) -> Vec<u32> {
    let mut rows = vec![0; new.len()];
    for (row, &group) in (0..).zip(groups) {
        if let Some(place) = (group as usize).checked_sub(new.start) {
            rows[place] = row;
        }
    }
    rows
}

impl Key {
    fn number_values(&mut self, vector: &Vector) -> Vec<u32> {
        if vector.len() > 1 && vector.nulls.is_none() && are_same(&vector.words) {
            return self.number_values(&vector.gather(&[0])).repeat(vector.len());
        }
        if let Some((distinct, places)) =
            vector.condensed().filter(|(distinct, _)| distinct.len() < vector.len())
        {
            return gather(&self.number_values(&distinct), &places);
        }
        let words = self.pool.words(vector);
        self.values.numbers(&self.pool.classes(&words), vector.nulls.as_deref(), |_| ())
    }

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
            pool,
            values: WordMap::default(),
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
            let known = key.values.len();
            let values = key.number_values(vector);
            first_rows.clear();
            if place > 0 {
                groups = key.pair_with(&groups, &values, |row| first_rows.push(row as u32));
                continue;
            }
            groups = values;
            if key.values.len() > known && vectors.len() == 1 {
                first_rows = rows_of(&groups, known..key.values.len());
            }
        }
        for (key, vector) in self.keys.iter_mut().zip(vectors).filter(|_| !first_rows.is_empty()) {
            let firsts = vector.gather(&first_rows);
            let words = key.pool.words(&firsts);
            let spelling = |row: usize| (!firsts.is_null(row)).then(|| words[row]);
            memory::extend(&mut key.spellings, (0..firsts.len()).map(spelling));
        }
        if are_same(&groups) {
            GroupIds::Same(groups.first().copied().unwrap_or(0))
        } else {
            GroupIds::Each(groups)
        }
    }

    /// The group that each row would join, or [`ABSENT`]. As in a join, NULL equals nothing.
    pub fn find(&mut self, vectors: &[&Vector]) -> Vec<u32> {
        let mut groups: Option<Vec<u32>> = None;
        for (key, vector) in self.keys.iter_mut().zip(vectors) {
            let words = key.pool.words(vector);
            let values = key.values.find(&key.pool.classes(&words), vector.nulls.as_deref());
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
        key.spellings[group].map(|word| key.pool.scalar(word, buffer))
    }

    pub fn memory(&self) -> usize {
        let of_key = |key: &Key| {
            key.pool.memory() + key.values.memory() + key.pairs.memory() + size_of_val(&key.spellings[..])
        };
        self.keys.iter().map(of_key).sum()
    }
}
