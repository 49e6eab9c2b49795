//! Numbers distinct words from zero, in the order in which they come.

use hashbrown::HashTable;

use crate::memory;
use crate::selection::{bounds, fill_flagged, if_any, map_each, rows_where};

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

    /// The number of each row's word, or of NULL. `note_new` is given the row that brings each new number.
    pub fn numbers(
        &mut self,
        words: &[i64],
        nulls: Option<&[bool]>,
        mut note_new: impl FnMut(usize),
    ) -> Vec<u32> {
        let mut found = self.look_up(words, nulls, self.null);
        let new_rows = rows_absent(&found);
        let word_of = |row: usize| nulls.is_none_or(|nulls| !nulls[row]).then(|| words[row]);
        let new_words: Vec<_> = new_rows.iter().filter_map(|&row| word_of(row as usize)).collect();
        self.make_room(bounds(&new_words), new_words.len());
        for row in new_rows.into_iter().map(|row| row as usize) {
            let word = word_of(row);
            found[row] = self.number_of(word);
            if found[row] == ABSENT {
                note_new(row);
                found[row] = self.add(word);
            }
        }
        found
    }

    /// The number of each word, or [`ABSENT`]. It adds none, and finds no NULL.
    pub fn find(&self, words: &[i64], nulls: Option<&[bool]>) -> Vec<u32> {
        self.look_up(words, nulls, ABSENT)
    }

    /// That of a word or of NULL, or [`ABSENT`].
    #[inline]
    pub fn number_of(&self, word: Option<i64>) -> u32 {
        match (word, &self.lookup) {
            (None, _) => self.null,
            (Some(word), Lookup::Dense { first, numbers }) => number_in_array(*first, numbers, word),
            (Some(word), Lookup::Hashed(table)) => number_in_table(table, word),
        }
    }

    fn look_up(&self, words: &[i64], nulls: Option<&[bool]>, for_null: u32) -> Vec<u32> {
        let mut found: Vec<_> = match &self.lookup {
            Lookup::Dense { first, numbers } => {
                let (first, numbers) = (*first, &numbers[..]);
                words.iter().map(|&word| number_in_array(first, numbers, word)).collect()
            }
            Lookup::Hashed(table) => {
                let mut latest = None;
                // Buckets come in long runs.
                let number = |&word: &i64| match latest {
                    Some((own, number)) if own == word => number,
                    _ => latest.insert((word, number_in_table(table, word))).1,
                };
                words.iter().map(number).collect()
            }
        };
        nulls.iter().for_each(|nulls| fill_flagged(&mut found, nulls, for_null));
        found
    }

    /// Room must have been made for it.
    fn add(&mut self, word: Option<i64>) -> u32 {
        let number = self.words.len() as u32;
        memory::push(&mut self.words, word);
        match (word, &mut self.lookup) {
            (None, _) => self.null = number,
            (Some(word), lookup) => lookup.insert(word, number),
        }
        number
    }

    /// Spends up to `bytes` on an array, for a map that will be searched far more often than it has words.
    pub fn prefer_array(&mut self, bytes: usize) {
        const MOST_SLOTS_PER_WORD: u64 = 256;
        let most_slots = (MOST_SLOTS_PER_WORD * self.len() as u64).min((bytes / size_of::<u32>()) as u64);
        let width = self.greatest.abs_diff(self.least);
        if matches!(self.lookup, Lookup::Hashed(_)) && width < most_slots {
            self.rebuild(Lookup::Dense {
                first: self.least,
                numbers: memory::filled(width as usize + 1, ABSENT),
            });
        }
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
            self.lookup.insert(word, number);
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

impl Lookup {
    fn insert(&mut self, word: i64, number: u32) {
        match self {
            Self::Dense { first, numbers } => numbers[word.abs_diff(*first) as usize] = number,
            Self::Hashed(table) => {
                let rehash = |&(word, _): &(i64, u32)| hash(word);
                if table.len() == table.capacity() {
                    memory::grow(|| table.try_reserve(1, rehash));
                }
                table.insert_unique(hash(word), (word, number), rehash);
            }
        }
    }
}

#[inline(always)]
fn number_in_array(first: i64, numbers: &[u32], word: i64) -> u32 {
    numbers.get(word.wrapping_sub(first) as usize).copied().unwrap_or(ABSENT)
}

#[inline(always)]
fn number_in_table(table: &HashTable<(i64, u32)>, word: i64) -> u32 {
    table.find(hash(word), |&(own, _)| own == word).map_or(ABSENT, |&(_, number)| number)
}

/// The places of those that are [`ABSENT`], of which there are mostly none.
pub(super) fn rows_absent(numbers: &[u32]) -> Vec<u32> {
    if_any(map_each(numbers, |number| number == ABSENT))
        .map(|flags| rows_where(&flags, true))
        .unwrap_or_default()
}
