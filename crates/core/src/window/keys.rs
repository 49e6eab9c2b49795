//! The sorted keys of one node.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::index::{Scalar, ScalarRef};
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
    word: u64,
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

    pub fn to_scalar(self) -> Scalar {
        self.string.map_or(ScalarRef::Word(self.word), ScalarRef::Bytes).to_scalar()
    }
}

/// All of one kind: either each word has a string, or none has.
#[derive(Default, Serialize, Deserialize)]
pub struct Keys {
    words: Vec<u64>,
    strings: Vec<Vec<u8>>,
    string_bytes: usize,
}

impl Keys {
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    pub fn string_bytes(&self) -> usize {
        self.string_bytes
    }

    #[inline]
    pub fn memory(&self) -> usize {
        const PER_STRING: usize = size_of::<Vec<u8>>() + 16;
        size_of::<u64>() * self.words.capacity() + PER_STRING * self.strings.capacity() + self.string_bytes
    }

    pub fn get(&self, index: usize) -> Key<'_> {
        Key { word: self.words[index], string: self.strings.get(index).map(Vec::as_slice) }
    }

    /// As a slice's `binary_search`.
    #[inline]
    pub fn search(&self, key: Key, order: &dyn StringOrder) -> Result<usize, usize> {
        let Some(string) = key.string else { return self.words.binary_search(&key.word) };
        let start = self.words.partition_point(|&word| word < key.word);
        let alike = self.words[start..].partition_point(|&word| word == key.word);
        let found = self.strings[start..start + alike].binary_search_by(|own| order.compare(own, string));
        found.map(|index| start + index).map_err(|index| start + index)
    }

    #[inline]
    pub fn insert(&mut self, index: usize, key: Key) {
        self.words.insert(index, key.word);
        if let Some(string) = key.string {
            self.string_bytes += string.len();
            self.strings.insert(index, memory::to_vec(string));
        }
    }

    #[inline]
    pub fn remove(&mut self, index: usize) {
        self.words.remove(index);
        if !self.strings.is_empty() {
            self.string_bytes -= self.strings.remove(index).len();
        }
    }

    /// Gives a key the spelling of an equal one.
    #[inline]
    pub fn respell(&mut self, index: usize, key: Key) {
        if key.string.is_some_and(|string| self.strings[index] != string) {
            self.remove(index);
            self.insert(index, key);
        }
    }

    pub fn split_off(&mut self, index: usize) -> Self {
        let strings = if self.strings.is_empty() { Vec::new() } else { self.strings.split_off(index) };
        let string_bytes = strings.iter().map(Vec::len).sum();
        self.string_bytes -= string_bytes;
        Self { words: self.words.split_off(index), strings, string_bytes }
    }
}
