//! A list of keys, such as the sorted ones of a node.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::index::ScalarRef;
use crate::memory;

/// The order of values that are strings of bytes. Either method may unwind.
pub trait StringOrder {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering;

    /// A word that never falls as the string grows, and is the same for equal strings. It spares most comparisons.
    fn abbreviate(&self, string: &[u8]) -> u64;
}

/// A word, or a string with its abbreviation.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub word: u64,
    string: Option<&'a [u8]>,
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(value: ScalarRef<'a>, order: &dyn StringOrder) -> Self {
        match value {
            ScalarRef::Word(word) => Self { word, string: None },
            ScalarRef::Bytes(string) => Self { word: order.abbreviate(string), string: Some(string) },
        }
    }

    #[inline]
    pub fn value(self) -> ScalarRef<'a> {
        self.string.map_or(ScalarRef::Word(self.word), ScalarRef::Bytes)
    }
}

/// All of one kind: either each word has a string, or none has.
#[derive(Default, Serialize, Deserialize)]
pub struct Keys {
    words: Vec<u64>,
    /// The strings, one after another, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Keys {
    #[inline]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    #[inline]
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    #[inline]
    pub fn string_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn memory(&self) -> usize {
        size_of::<u64>() * self.words.capacity()
            + self.bytes.capacity()
            + size_of::<usize>() * self.ends.capacity()
    }

    #[inline]
    fn start_of(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])
    }

    #[inline]
    fn string(&self, index: usize) -> &[u8] {
        &self.bytes[self.start_of(index)..self.ends[index]]
    }

    #[inline]
    pub fn get(&self, index: usize) -> Key<'_> {
        Key { word: self.words[index], string: (!self.ends.is_empty()).then(|| self.string(index)) }
    }

    /// As a slice's `binary_search`.
    #[inline]
    pub fn search(&self, key: Key, order: &dyn StringOrder) -> Result<usize, usize> {
        let Some(string) = key.string else { return self.words.binary_search(&key.word) };
        let mut start = self.words.partition_point(|&word| word < key.word);
        // Mostly one key has that word, or none.
        let has_word = |index| self.words.get(index) == Some(&key.word);
        let mut end = if has_word(start + 1) {
            self.words.partition_point(|&word| word <= key.word)
        } else {
            start + usize::from(has_word(start))
        };
        while start < end {
            let middle = start.midpoint(end);
            match order.compare(self.string(middle), string) {
                Ordering::Less => start = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => end = middle,
            }
        }
        Err(start)
    }

    #[inline]
    pub fn insert(&mut self, index: usize, key: Key) {
        memory::reserve(&mut self.words, 1);
        self.words.insert(index, key.word);
        let Some(string) = key.string else { return };
        let start = self.start_of(index);
        let former_len = self.bytes.len();
        memory::extend_from_slice(&mut self.bytes, string);
        if start < former_len {
            self.bytes.copy_within(start..former_len, start + string.len());
            self.bytes[start..][..string.len()].copy_from_slice(string);
        }
        memory::reserve(&mut self.ends, 1);
        self.ends.insert(index, start);
        self.ends[index..].iter_mut().for_each(|end| *end += string.len());
    }

    #[inline]
    pub fn remove(&mut self, index: usize) {
        self.words.remove(index);
        if !self.ends.is_empty() {
            let string = self.start_of(index)..self.ends.remove(index);
            self.ends[index..].iter_mut().for_each(|end| *end -= string.len());
            self.bytes.drain(string);
        }
    }

    /// Gives a key the spelling of an equal one.
    #[inline]
    pub fn respell(&mut self, index: usize, key: Key) {
        if key.string.is_some_and(|string| self.string(index) != string) {
            self.remove(index);
            self.insert(index, key);
        }
    }

    pub fn split_off(&mut self, index: usize) -> Self {
        let mut later = Self { words: self.words.split_off(index), ..Self::default() };
        if !self.ends.is_empty() {
            let start = self.start_of(index);
            later.ends = self.ends.drain(index..).map(|end| end - start).collect();
            later.bytes = memory::to_vec(&self.bytes[start..]);
            self.bytes.truncate(start);
        }
        later
    }
}
