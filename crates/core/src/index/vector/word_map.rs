//! Numbers distinct words from zero, in the order in which they come.

use hashbrown::HashTable;

use super::selection::bounds;
use crate::memory;

/// Words this close together are looked up in an array, as are any that fill a fair share of theirs.
const ALWAYS_DENSE: u64 = 1 << 14;
const SLOTS_PER_WORD: u64 = 8;

pub const ABSENT: u32 = u32::MAX;

enum Lookup {
    /// The number of each word from `first` on.
    Dense {
        first: i64,
        numbers: Vec<u32>,
    },
    Hashed(HashTable<(i64, u32)>),
}

pub struct WordMap {
    lookup: Lookup,
    /// By number. `None` is NULL.
    words: Vec<Option<i64>>,
    null: u32,
    least: i64,
    greatest: i64,
}

#[inline(always)]
pub(super) fn hash(word: i64) -> u64 {
    let product = u128::from(word as u64 ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

impl Default for WordMap {
    fn default() -> Self {
        let lookup = Lookup::Dense { first: 0, numbers: Vec::new() };
        Self { lookup, words: Vec::new(), null: ABSENT, least: i64::MAX, greatest: i64::MIN }
    }
}

impl WordMap {
    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The number of each row's word, or of NULL. `note_new` is given the row that brings each new number.
    pub fn numbers(
        &mut self,
        words: &[i64],
        nulls: Option<&[bool]>,
        mut note_new: impl FnMut(usize),
    ) -> Vec<u32> {
        let Some(nulls) = nulls else {
            self.make_room(bounds(words), words.len());
            return self.look_up(words, |_| false, note_new);
        };
        let Some(stand_in) = nulls.iter().position(|&is_null| !is_null).map(|row| words[row]) else {
            return self.look_up(words, |_| true, note_new);
        };
        let tidy = |(&word, &is_null): (&i64, &bool)| if is_null { stand_in } else { word };
        let words: Vec<_> = words.iter().zip(nulls).map(tidy).collect();
        self.make_room(bounds(&words), words.len());
        self.look_up(&words, |row| nulls[row], &mut note_new)
    }

    /// The number of each word, or [`ABSENT`]. It adds none, and finds no NULL.
    pub fn find(&self, words: &[i64], nulls: Option<&[bool]>) -> Vec<u32> {
        let mut found: Vec<_> = match &self.lookup {
            Lookup::Dense { first, numbers } => {
                let number =
                    |word: &i64| numbers.get(word.wrapping_sub(*first) as usize).copied().unwrap_or(ABSENT);
                words.iter().map(number).collect()
            }
            Lookup::Hashed(table) => {
                let entry = |&word: &i64| table.find(hash(word), |&(own, _)| own == word);
                words.iter().map(|word| entry(word).map_or(ABSENT, |&(_, number)| number)).collect()
            }
        };
        for (number, &is_null) in found.iter_mut().zip(nulls.unwrap_or_default()) {
            *number = if is_null { ABSENT } else { *number };
        }
        found
    }

    #[inline(always)]
    fn look_up(
        &mut self,
        words: &[i64],
        is_null: impl Fn(usize) -> bool,
        mut note_new: impl FnMut(usize),
    ) -> Vec<u32> {
        let Self { lookup, words: known, null, .. } = self;
        let mut add = |row: usize, word: Option<i64>| {
            note_new(row);
            memory::push(known, word);
            known.len() as u32 - 1
        };
        let mut found = vec![0; words.len()];
        let rows = found.iter_mut().zip(words).enumerate();
        match lookup {
            Lookup::Dense { first, numbers } => {
                let (first, numbers) = (*first, &mut numbers[..]);
                for (row, (found, &word)) in rows {
                    let number = if is_null(row) {
                        &mut *null
                    } else {
                        &mut numbers[word.wrapping_sub(first) as usize]
                    };
                    if *number == ABSENT {
                        *number = add(row, (!is_null(row)).then_some(word));
                    }
                    *found = *number;
                }
            }
            Lookup::Hashed(table) => {
                let mut latest = None;
                for (row, (found, &word)) in rows {
                    if is_null(row) {
                        if *null == ABSENT {
                            *null = add(row, None);
                        }
                        *found = *null;
                        continue;
                    }
                    // Buckets come in long runs.
                    let entry = latest.filter(|&(own, _)| own == word);
                    let entry = entry.or_else(|| table.find(hash(word), |&(own, _)| own == word).copied());
                    let entry = entry.unwrap_or_else(|| insert(table, word, add(row, Some(word))));
                    latest = Some(entry);
                    *found = entry.1;
                }
            }
        }
        found
    }

    /// Prepares for `count` more words within these bounds.
    fn make_room(&mut self, (least, greatest): (i64, i64), count: usize) {
        self.least = self.least.min(least);
        self.greatest = self.greatest.max(greatest);
        if count == 0 {
            return;
        }
        let width = self.greatest.abs_diff(self.least);
        let most_slots = ALWAYS_DENSE.max(SLOTS_PER_WORD * self.words.len() as u64);
        match &self.lookup {
            Lookup::Dense { first, numbers }
                if *first <= least && greatest.abs_diff(*first) < numbers.len() as u64 => {}
            // The gap between the two limits keeps it from changing back and forth.
            Lookup::Hashed(_) if width >= most_slots / 2 => {}
            _ if width >= most_slots => self.rebuild(Lookup::Hashed(HashTable::new())),
            _ => {
                let spare = width as i64 / 4 + 8;
                let first = self.least.saturating_sub(spare);
                let slots = self.greatest.saturating_add(spare).abs_diff(first) as usize + 1;
                self.rebuild(Lookup::Dense { first, numbers: memory::filled(slots, ABSENT) });
            }
        }
    }

    fn rebuild(&mut self, empty: Lookup) {
        self.lookup = empty;
        for (number, word) in (0..).zip(&self.words).filter_map(|(number, word)| Some((number, (*word)?))) {
            match &mut self.lookup {
                Lookup::Dense { first, numbers } => numbers[word.abs_diff(*first) as usize] = number,
                Lookup::Hashed(table) => _ = insert(table, word, number),
            }
        }
    }

    /// Gives each number another word. No two may become the same.
    pub(super) fn change_words(&mut self, change: impl Fn(i64) -> i64) {
        let words: Vec<_> = memory::collect(self.words.iter().flatten().map(|&word| change(word)));
        *self = Self::default();
        self.numbers(&words, None, |_| ());
    }

    pub fn memory(&self) -> usize {
        let lookup = match &self.lookup {
            Lookup::Dense { numbers, .. } => size_of_val(&numbers[..]),
            Lookup::Hashed(table) => table.allocation_size(),
        };
        lookup + size_of_val(&self.words[..])
    }
}

fn insert(table: &mut HashTable<(i64, u32)>, word: i64, number: u32) -> (i64, u32) {
    let rehash = |&(word, _): &(i64, u32)| hash(word);
    if table.len() == table.capacity() {
        memory::grow(|| table.try_reserve(1, rehash));
    }
    *table.insert_unique(hash(word), (word, number), rehash).get()
}
