//! Counts of identical scalars. Adding those up first leaves few for the column's own order, which may be slow.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::unsorted::{Workspace, sort_and_net};
use crate::index::value::ScalarRef;
use crate::{Result, memory};

const BYTES_PER_ENTRY: usize = 48;

#[derive(Default)]
pub struct HashedCounts {
    words: FxHashMap<u64, i64>,
    /// Their bytes are in `text`: allocating each would be most of the cost of a short count.
    strings: HashTable<(Range<usize>, i64)>,
    text: Vec<u8>,
}

impl HashedCounts {
    #[inline]
    pub fn len(&self) -> usize {
        self.words.len() + self.strings.len()
    }

    pub fn string_count(&self) -> usize {
        self.strings.len()
    }

    #[inline]
    pub fn memory(&self) -> usize {
        // The text may have as much room again.
        BYTES_PER_ENTRY * self.len() + 2 * self.text.len()
    }

    #[inline(always)]
    pub fn count_of(&mut self, value: ScalarRef) -> Option<&mut i64> {
        match value {
            ScalarRef::Word(word) => self.words.get_mut(&word),
            ScalarRef::Bytes(bytes) => {
                let is_equal = |(place, _): &(Range<usize>, _)| self.text[place.clone()] == *bytes;
                self.strings.find_mut(FxBuildHasher.hash_one(bytes), is_equal).map(|(_, count)| count)
            }
        }
    }

    /// For a value that has no count yet.
    #[inline]
    pub fn insert(&mut self, value: ScalarRef, weight: i64) {
        match value {
            ScalarRef::Word(word) => {
                if self.words.len() == self.words.capacity() {
                    memory::grow(|| self.words.try_reserve(1));
                }
                self.words.insert(word, weight);
            }
            ScalarRef::Bytes(bytes) => {
                let place = self.text.len()..self.text.len() + bytes.len();
                memory::extend_from_slice(&mut self.text, bytes);
                let hash = |(place, _): &(Range<usize>, _)| FxBuildHasher.hash_one(&self.text[place.clone()]);
                if self.strings.len() == self.strings.capacity() {
                    memory::grow(|| self.strings.try_reserve(1, hash));
                }
                self.strings.insert_unique(FxBuildHasher.hash_one(bytes), (place, weight), hash);
            }
        }
    }

    fn strings(&self) -> impl Iterator<Item = (ScalarRef<'_>, i64)> {
        self.strings.iter().map(|(place, weight)| (ScalarRef::Bytes(&self.text[place.clone()]), *weight))
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (ScalarRef<'_>, i64)> {
        self.words.iter().map(|(&word, &weight)| (ScalarRef::Word(word), weight)).chain(self.strings())
    }

    /// Visits the values in order, each once, with its net weight.
    pub fn for_each_sorted(
        &self,
        space: Workspace,
        mut visit: impl FnMut(ScalarRef, i64) -> Result<()>,
    ) -> Result<()> {
        // The table is small enough for this sort to need no check for interrupts.
        let mut words = memory::collect(self.words.iter().map(|(&word, &weight)| (word, weight)));
        words.retain(|&(_, weight)| weight != 0);
        words.sort_unstable_by_key(|&(word, _)| word);
        words.into_iter().try_for_each(|(word, weight)| visit(ScalarRef::Word(word), weight))?;
        sort_and_net(memory::collect(self.strings()), space, visit)
    }
}
