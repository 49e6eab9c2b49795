//! The array of little-endian words that an encoding is read from and written to.

use std::ops::{Deref, DerefMut, Range};

use crate::work::{check_size, reserve};
use crate::{Error, Result};

/// Stored bytes, wherever they are.
pub trait Words {
    fn byte_len(&self) -> u64;

    /// The word at bytes `8 * index..8 * index + 8`; `None` if they are not all there.
    fn get_word(&self, index: u64) -> Option<u64>;

    #[inline(always)]
    fn word(&self, index: u64) -> Result<u64> {
        match self.get_word(index) {
            Some(word) => Ok(word),
            None => Err(Error::Corrupt("an offset points past the end")),
        }
    }

    /// The two numbers that [`pair`] joined. Being below 2^32, they can be added and multiplied freely.
    #[inline(always)]
    fn pair(&self, index: u64) -> Result<(u64, u64)> {
        self.word(index).map(|word| (word & 0xffff_ffff, word >> 32))
    }

    /// Checks that a structure which ends before word `end` is all there.
    fn reaches(&self, end: u64) -> Result<()> {
        self.word(end.wrapping_sub(1)).map(drop)
    }
}

pub fn pair(low: u64, high: u64) -> u64 {
    debug_assert!(low >> 32 == 0 && high >> 32 == 0);
    low | high << 32
}

impl Words for &[u8] {
    fn byte_len(&self) -> u64 {
        self.len() as u64
    }

    #[inline(always)]
    fn get_word(&self, index: u64) -> Option<u64> {
        self.as_chunks().0.get(usize::try_from(index).ok()?).map(|bytes| u64::from_le_bytes(*bytes))
    }
}

/// The words of an encoding under construction, which never outgrow the size limit.
#[derive(Default)]
pub struct Output {
    words: Vec<u64>,
    is_scratch: bool,
}

impl Output {
    /// Words that will not be stored, and so have no limit.
    pub fn scratch() -> Self {
        Self { words: Vec::new(), is_scratch: true }
    }

    pub fn end(&self) -> u64 {
        self.words.len() as u64
    }

    /// Appends zeros up to word `end`.
    pub fn extend_to(&mut self, end: u64) -> Result<()> {
        if !self.is_scratch {
            check_size(end)?;
        }
        let more = (end - self.end()) as usize;
        reserve(&mut self.words, more)?;
        self.words.resize(end as usize, 0);
        Ok(())
    }

    /// Appends `count` zeros, and returns the index of the first.
    pub fn allocate(&mut self, count: u64) -> Result<u64> {
        let at = self.end();
        self.extend_to(at + count).map(|()| at)
    }

    pub fn put(&mut self, at: u64, words: &[u64]) {
        self.words[at as usize..][..words.len()].copy_from_slice(words);
    }

    pub fn append(&mut self, words: &[u64]) -> Result<()> {
        self.allocate(words.len() as u64).map(|at| self.put(at, words))
    }
}

impl Deref for Output {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        &self.words
    }
}

impl DerefMut for Output {
    fn deref_mut(&mut self) -> &mut [u64] {
        &mut self.words
    }
}

impl Words for Output {
    fn byte_len(&self) -> u64 {
        8 * self.end()
    }

    #[inline(always)]
    fn get_word(&self, index: u64) -> Option<u64> {
        self.words.get(index as usize).copied()
    }
}

/// The first index of `range` that is not `before`, or its end.
///
/// Even if `before` is not monotonic, it held just below the result and failed at it, wherever
/// those indexes are in `range`.
#[inline(always)]
pub fn partition_point(range: Range<u64>, mut before: impl FnMut(u64) -> Result<bool>) -> Result<u64> {
    let Range { mut start, mut end } = range;
    while start < end {
        let middle = start + (end - start) / 2;
        if before(middle)? {
            start = middle + 1;
        } else {
            end = middle;
        }
    }
    Ok(start)
}

/// The places of a word's set bits, in increasing order.
#[inline(always)]
pub fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        place
    })
}
