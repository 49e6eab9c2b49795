//! Part of a tape in a temporary file. Each string is in it once, however many rows have it.

use super::buffer::{Buffer, PackedEntry};
use crate::index::format::{Frame, Kind};
use crate::index::value::{Scalar, ScalarRef, Tuple};
use crate::{Error, Result, memory};

/// A block is full at this many rows, or this much memory for strings.
pub const MAX_ROWS: usize = 4096;
pub const MAX_STRING_BYTES: usize = 256 << 10;

/// Flipping it keeps small weights of either sign close together.
const SIGN: u64 = 1 << 63;

/// A block, and one of its rows.
pub struct Cursor<const N: usize> {
    /// A column of words for each scalar, the weights, and for each scalar the strings that its words number.
    frame: Frame,
    strings: [Vec<Scalar>; N],
    pub row: PackedEntry<N>,
    next: usize,
}

impl<const N: usize> Cursor<N> {
    /// At the first row.
    pub fn decode(bytes: Vec<u8>) -> Result<Self> {
        let frame = Frame::decode(bytes)?;
        if frame.columns.len() != 2 * N + 1 {
            return Err(Error::Corrupt("a temporary file is malformed"));
        }
        let listed = |column| (0..frame.len(column)).map(|at| frame.scalar(column, at).to_scalar()).collect();
        let strings = std::array::from_fn(|column| listed(N + 1 + column));
        let mut cursor = Self { frame, strings, row: PackedEntry { words: [0; N], weight: 0 }, next: 0 };
        cursor.advance();
        Ok(cursor)
    }

    /// False at the end of the block.
    #[inline(always)]
    pub fn advance(&mut self) -> bool {
        if self.next == self.frame.len(N) {
            return false;
        }
        for (column, word) in self.row.words.iter_mut().enumerate() {
            *word = self.frame.number(column, self.next);
        }
        self.row.weight = (self.frame.number(N, self.next) ^ SIGN) as i64;
        self.next += 1;
        true
    }

    #[inline(always)]
    pub fn string(&self, column: usize) -> Option<&Scalar> {
        self.strings[column].get(self.row.words[column] as usize)
    }
}

impl<const N: usize> Tuple for Cursor<N> {
    #[inline(always)]
    fn scalar(&self, column: usize) -> ScalarRef<'_> {
        self.string(column).map_or(ScalarRef::Word(self.row.words[column]), Scalar::view)
    }
}

/// Makes blocks of a buffer's rows.
pub struct Encoder<'a, const N: usize> {
    buffer: &'a Buffer<N>,
    words: [Vec<u64>; N],
    weights: Vec<u64>,
    /// The block's strings, as their numbers in the buffer, and for each of those its number in the block.
    listed: [Vec<u32>; N],
    places: [Vec<Option<u16>>; N],
    string_bytes: usize,
}

impl<'a, const N: usize> Encoder<'a, N> {
    pub fn new(buffer: &'a Buffer<N>) -> Self {
        Self {
            buffer,
            words: std::array::from_fn(|_| Vec::new()),
            weights: Vec::new(),
            listed: std::array::from_fn(|_| Vec::new()),
            places: std::array::from_fn(|column| memory::filled(buffer.strings(column).len(), None)),
            string_bytes: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, PackedEntry { words, weight }: PackedEntry<N>) {
        for (column, word) in words.into_iter().enumerate() {
            let listed = &mut self.listed[column];
            let list = || {
                self.string_bytes +=
                    size_of::<Scalar>() + self.buffer.strings(column).get(word as u32).view().heap_bytes();
                listed.push(word as u32);
                listed.len() as u16 - 1
            };
            let place =
                self.places[column].get_mut(word as usize).map(|place| *place.get_or_insert_with(list));
            self.words[column].push(place.map_or(word, u64::from));
        }
        self.weights.push(weight as u64 ^ SIGN);
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.weights.len() == MAX_ROWS || self.string_bytes >= MAX_STRING_BYTES
    }

    /// The block of the rows so far, if any, and the memory that it takes when read. Starts the next.
    pub fn take(&mut self) -> Option<(Vec<u8>, usize)> {
        if self.weights.is_empty() {
            return None;
        }
        let mut frame = Frame::new(Kind::Batch);
        for words in self.words.iter_mut().chain([&mut self.weights]) {
            frame.push_slice(words);
            words.clear();
        }
        for (column, listed) in self.listed.iter_mut().enumerate() {
            frame.push_scalars(listed.iter().map(|&number| self.buffer.strings(column).get(number).view()));
            listed.drain(..).for_each(|number| self.places[column][number as usize] = None);
        }
        let bytes = frame.encode();
        let memory = bytes.len() + std::mem::take(&mut self.string_bytes);
        Some((bytes, memory))
    }
}
