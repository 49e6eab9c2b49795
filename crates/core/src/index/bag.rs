//! Counts of values in bounded memory: a hash table while they are few, and a sort that spills after that.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::atom::{Atom, AtomRef, Entry, Order, net};
use super::sort::Sorter;
use super::store::Scratch;
use crate::Result;

/// Beyond the processor's caches, sorting is quicker than hashing.
const MAX_HASHED: usize = 1 << 15;

const BYTES_PER_ENTRY: usize = 48;

/// A sort needs room for a few batches.
const LEAST_SORT_BYTES: usize = 32 << 10;

pub struct Bag<'a> {
    scratch: &'a dyn Scratch,
    order: Order<'a>,
    /// Identical atoms are added up first, which leaves few for the column's own order, which may be slow.
    words: FxHashMap<u64, i64>,
    strings: FxHashMap<Rc<[u8]>, i64>,
    hashed_bytes: usize,
    /// With the memory that it was given.
    overflow: Option<(Box<Sorter<'a, 1>>, usize)>,
}

impl<'a> Bag<'a> {
    pub fn new(scratch: &'a dyn Scratch, order: Order<'a>) -> Self {
        Self { scratch, order, words: FxHashMap::default(), strings: FxHashMap::default(), hashed_bytes: 0, overflow: None }
    }

    pub fn memory(&self) -> usize {
        self.hashed_bytes + self.overflow.as_ref().map_or(0, |&(_, memory)| memory)
    }

    /// `room` is the most memory that it should take in all.
    #[inline]
    pub fn add(&mut self, value: AtomRef, weight: i64, room: usize) {
        if let Some((sorter, _)) = &mut self.overflow {
            return sorter.push(Entry::new([value], weight));
        }
        let count = match value {
            AtomRef::Word(word) => self.words.get_mut(&word),
            AtomRef::Bytes(bytes) => self.strings.get_mut(bytes),
        };
        match count {
            Some(count) => *count += weight,
            None => self.add_new(value, weight, room),
        }
    }

    fn add_new(&mut self, value: AtomRef, weight: i64, room: usize) {
        match value {
            AtomRef::Word(word) => self.words.insert(word, weight),
            AtomRef::Bytes(bytes) => self.strings.insert(bytes.into(), weight),
        };
        self.hashed_bytes += BYTES_PER_ENTRY + value.heap_bytes();
        if self.hashed_bytes > room.max(LEAST_SORT_BYTES) || self.words.len() + self.strings.len() > MAX_HASHED {
            let memory = room.max(LEAST_SORT_BYTES);
            let mut sorter = Box::new(Sorter::new(self.scratch, [self.order], memory));
            self.hashed().for_each(|entry| sorter.push(entry));
            *self = Self { overflow: Some((sorter, memory)), ..Self::new(self.scratch, self.order) };
        }
    }

    fn hashed(&self) -> impl Iterator<Item = Entry<1>> {
        let words = self.words.iter().map(|(&word, &weight)| Entry { atoms: [Atom::Word(word)], weight });
        words.chain(self.strings.iter().map(|(bytes, &weight)| Entry { atoms: [Atom::Bytes(bytes.clone())], weight }))
    }

    /// Visits the values in order, each once, with its net weight. More may be added afterwards.
    pub fn for_each(&mut self, mut visit: impl FnMut(Atom, i64) -> Result<()>) -> Result<()> {
        let Some((sorter, _)) = &mut self.overflow else {
            let mut entries = self.hashed().collect();
            net(&mut entries, &[self.order]);
            return entries.into_iter().try_for_each(|Entry { atoms: [value], weight }| visit(value, weight));
        };
        let mut entries = sorter.read_so_far()?;
        while let Some(Entry { atoms: [value], weight }) = entries.pop()? {
            visit(value, weight)?;
        }
        Ok(())
    }
}
