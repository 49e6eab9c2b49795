//! The entries that a sort holds in memory: rows of words, in which a string is its number.

use std::collections::VecDeque;
use std::ops::Range;

use super::radix::{Keyed, sort_keyed};
use super::ranker::{ranks, sort_compared};
use crate::index::host::Scratch;
use crate::index::value::{Dictionary, Entry, Order, Scalar, ScalarRef};
use crate::memory;

/// Rows are fetched so many at a time, so that their cache misses overlap.
pub const FEW: usize = 128;

const ROWS_PER_CHECK: u32 = 1 << 12;

#[derive(Clone, Copy)]
pub struct PackedEntry<const N: usize> {
    pub words: [u64; N],
    pub weight: i64,
}

impl<const N: usize> PackedEntry<N> {
    #[inline(always)]
    pub fn add_to<'a>(&self, entries: &mut VecDeque<Entry<N>>, string: impl Fn(usize) -> Option<&'a Scalar>) {
        let scalar_of = |column| string(column).map_or(Scalar::Word(self.words[column]), Scalar::clone);
        entries.push_back_mut(Entry::BLANK).set(self.weight, scalar_of);
    }
}

pub struct Buffer<const N: usize> {
    rows: Vec<PackedEntry<N>>,
    /// Empty for a column of words.
    strings: [Dictionary; N],
    /// After `net`, the positions of the rows in order.
    sorted: Vec<Keyed>,
    scratch: Vec<Keyed>,
}

impl<const N: usize> Default for Buffer<N> {
    fn default() -> Self {
        let strings = std::array::from_fn(|_| Dictionary::default());
        Self { rows: Vec::new(), strings, sorted: Vec::new(), scratch: Vec::new() }
    }
}

impl<const N: usize> Buffer<N> {
    #[inline]
    pub fn push(&mut self, entry: &Entry<N>) {
        let scalars = entry.scalars.each_ref().map(Scalar::view);
        self.push_with(scalars, entry.weight, |column| entry.scalars[column].clone());
    }

    /// `to_scalar` makes the copy of a column's scalar that is kept if it is new.
    #[inline(always)]
    pub fn push_with(&mut self, scalars: [ScalarRef; N], weight: i64, to_scalar: impl Fn(usize) -> Scalar) {
        let mut words = [0; N];
        for (column, &scalar) in scalars.iter().enumerate() {
            words[column] = match scalar {
                ScalarRef::Word(word) if self.strings[column].is_empty() => word,
                _ => self.number(column, scalar, || to_scalar(column)),
            };
        }
        memory::push(&mut self.rows, PackedEntry { words, weight });
    }

    #[inline(never)]
    fn number(&mut self, column: usize, scalar: ScalarRef, to_scalar: impl FnOnce() -> Scalar) -> u64 {
        let strings = &mut self.strings[column];
        if strings.is_empty() {
            for word in self.rows.iter_mut().map(|row| &mut row.words[column]) {
                let earlier = Scalar::Word(*word);
                *word = strings.number(earlier.view(), || earlier.clone()).into();
            }
        }
        strings.number(scalar, to_scalar).into()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Includes what sorting will take.
    #[inline]
    pub fn memory(&self) -> usize {
        let row = size_of::<PackedEntry<N>>() + 2 * size_of::<Keyed>() + size_of::<Range<u32>>();
        self.len() * row + self.string_memory()
    }

    #[inline]
    pub fn string_memory(&self) -> usize {
        self.strings.iter().map(Dictionary::memory).sum()
    }

    #[inline]
    pub fn strings(&self, column: usize) -> &Dictionary {
        &self.strings[column]
    }

    /// Keeps the room of the rows, for the next tape.
    pub fn clear(&mut self) {
        self.rows.clear();
        self.sorted.clear();
        self.strings.fill_with(Dictionary::default);
    }

    /// In place of [`Self::net`], for rows that came netted and in order.
    pub fn keep_order(&mut self) {
        self.sorted.clear();
        memory::extend(&mut self.sorted, (0..self.rows.len() as u32).map(|position| (0, position)));
    }

    /// Sorts the rows, and gives the first of equal ones the weight of all.
    ///
    /// Each column sorts only the ties that the columns before it left, and stably. So rows that came in
    /// order of a later column, as they mostly do, are never sorted by it.
    pub fn net(&mut self, orders: &[Order; N], host: &dyn Scratch) {
        self.keep_order();
        let mut ties: Vec<_> = std::iter::once(0..self.len() as u32).collect();
        for (column, &order) in orders.iter().enumerate() {
            ties = self.sort_ties(&ties, column, order, host);
        }
        for tie in ties {
            let equal = &self.sorted[tie.start as usize..tie.end as usize];
            let sum = equal.iter().map(|item| std::mem::take(&mut self.rows[item.1 as usize].weight)).sum();
            self.rows[equal[0].1 as usize].weight = sum;
        }
    }

    /// Returns the ties that remain.
    fn sort_ties(
        &mut self,
        ties: &[Range<u32>],
        column: usize,
        order: Order,
        host: &dyn Scratch,
    ) -> Vec<Range<u32>> {
        let strings = &self.strings[column];
        let word = |position: u32| self.rows[position as usize].words[column];
        let compare = |left, right| order.compare(strings.get(left).view(), strings.get(right).view());
        let tied: usize = ties.iter().map(Range::len).sum();
        let ranks = (2 * strings.len() <= tied).then(|| ranks(strings.len(), host, compare));

        let mut remaining = Vec::new();
        let mut next_check = 0;
        for tie in ties {
            if tie.end > next_check {
                host.check_for_interrupts();
                next_check = tie.end + ROWS_PER_CHECK;
            }
            let items = &mut self.sorted[tie.start as usize..tie.end as usize];
            if strings.is_empty() {
                items.iter_mut().for_each(|item| item.0 = word(item.1));
            } else if let Some(ranks) = &ranks {
                items.iter_mut().for_each(|item| item.0 = ranks[word(item.1) as usize].into());
            } else {
                sort_compared(items, host, |left, right| compare(word(left) as u32, word(right) as u32));
            }
            sort_keyed(items, &mut self.scratch, host);
            let mut start = tie.start;
            for len in items.chunk_by(|left, right| left.0 == right.0).map(|equal| equal.len() as u32) {
                if len > 1 {
                    memory::push(&mut remaining, start..start + len);
                }
                start += len;
            }
        }
        remaining
    }

    /// Frees what only sorting needs.
    pub fn shrink(&mut self) {
        self.scratch = Vec::new();
    }

    /// After [`Self::net`], the first and the last of the rows that have not cancelled out.
    pub fn ends(&self) -> Option<[Entry<N>; 2]> {
        let rows =
            || self.sorted.iter().map(|item| &self.rows[item.1 as usize]).filter(|row| row.weight != 0);
        let entry = |row: &PackedEntry<N>| {
            let scalar = |column: usize| match &self.strings[column] {
                strings if strings.is_empty() => Scalar::Word(row.words[column]),
                strings => strings.get(row.words[column] as u32).clone(),
            };
            Entry { scalars: std::array::from_fn(scalar), weight: row.weight }
        };
        Some([rows().next()?, rows().next_back()?].map(entry))
    }

    /// The net rows in order.
    pub fn rows(&self) -> SortedEntries<'_, N> {
        SortedEntries { buffer: self, positions: self.sorted.chunks(FEW), few: Vec::new() }
    }
}

pub struct SortedEntries<'a, const N: usize> {
    buffer: &'a Buffer<N>,
    positions: std::slice::Chunks<'a, Keyed>,
    few: Vec<PackedEntry<N>>,
}

impl<const N: usize> SortedEntries<'_, N> {
    /// At least one, until there are no more.
    pub fn next_few(&mut self) -> Option<&[PackedEntry<N>]> {
        self.few.clear();
        while self.few.is_empty() {
            self.few.extend(self.positions.next()?.iter().map(|item| self.buffer.rows[item.1 as usize]));
            self.few.retain(|row| row.weight != 0);
        }
        Some(&self.few)
    }

    /// Adds the next few entries, if there are any.
    pub fn fill(&mut self, entries: &mut VecDeque<Entry<N>>) {
        let strings = &self.buffer.strings;
        for row in self.next_few().unwrap_or_default() {
            let is_listed = |column: usize| !strings[column].is_empty();
            row.add_to(entries, |column| {
                is_listed(column).then(|| strings[column].get(row.words[column] as u32))
            });
        }
    }
}
