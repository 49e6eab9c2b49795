//! Row images: all the stored fields of a row of format 3, as one scalar.
//!
//! Equal rows have equal images, so sorts, logs and trees add up and find rows without knowing their columns.
//! A row of one word, or of one NULL, has a word as its image, which needs no allocation and sorts by radix. Any
//! other image is a string with a tag for each field, and then its bytes.
//!
//! Rows with one group and key are in the order of their images: words first, then strings by their bytes.
//!
//! The image of a single word is that word, and that of a single NULL is 2^64 - 2. Any other image, including
//! that of this one word, is a string with a tag for each field:
//!
//! | Tag | The field |
//! |---|---|
//! | 0 | NULL |
//! | 1 to 9 | A word, in the 0 to 8 little-endian bytes that follow: its distance from 2^63, with the sign in the lowest bit |
//! | 10, 11 | The words 0 and 1 |
//! | 12 to 254 | A string of the 0 to 242 bytes that follow |
//! | 255 | A longer string, after its length in four little-endian bytes |
//!
//! A column of a batch or node that has both words and strings stores each as a string: 0 and eight bytes, or
//! 1 and the string.

use super::scalar::{Scalar, ScalarRef, shared_copy};
use crate::memory;

const NULL: u8 = 0;
/// These are followed by 0 to 8 little-endian bytes of a signed integer, whose sign is in the lowest bit.
const EMPTY_WORD: u8 = 1;
const FULL_WORD: u8 = 9;
/// The words 0 and 1.
const FALSE: u8 = 10;
const TRUE: u8 = 11;
/// From here on, each tag is for a string of one more byte.
const EMPTY_STRING: u8 = 12;
/// Followed by a length in four little-endian bytes.
const LONG_STRING: u8 = 255;

/// The image of one NULL. No float has this word and hardly any integer; a row of it alone is a string.
const LONE_NULL: u64 = u64::MAX - 1;

/// Flipping it makes a signed integer a word of the same order, and back.
pub const SIGN: u64 = 1 << 63;

/// Makes row images, one after another.
#[derive(Default)]
pub struct RowWriter {
    bytes: Vec<u8>,
    fields: usize,
    /// The image of the last field by itself, if that is a word.
    lone_word: Option<u64>,
}

impl RowWriter {
    /// Adds the next field; `None` is NULL.
    #[inline]
    pub fn push(&mut self, field: Option<ScalarRef>) {
        const MAX_WORD_BYTES: usize = 9;
        self.fields += 1;
        self.lone_word = match field {
            None => Some(LONE_NULL),
            Some(ScalarRef::Word(LONE_NULL) | ScalarRef::Bytes(_)) => None,
            Some(ScalarRef::Word(word)) => Some(word),
        };
        memory::reserve(&mut self.bytes, MAX_WORD_BYTES);
        match field {
            None => self.bytes.push(NULL),
            Some(ScalarRef::Word(word)) => self.push_word(word),
            Some(ScalarRef::Bytes(bytes)) => self.push_string(bytes),
        }
    }

    #[inline]
    fn push_word(&mut self, word: u64) {
        if word <= 1 {
            return self.bytes.push(FALSE + word as u8);
        }
        let signed = (word ^ SIGN) as i64;
        let folded = (signed << 1 ^ signed >> 63) as u64;
        let unused = folded.leading_zeros() as usize / 8;
        self.bytes.push(FULL_WORD - unused as u8);
        self.bytes.extend_from_slice(&folded.to_le_bytes());
        self.bytes.truncate(self.bytes.len() - unused);
    }

    #[inline]
    fn push_string(&mut self, string: &[u8]) {
        if string.len() < usize::from(LONG_STRING - EMPTY_STRING) {
            self.bytes.push(EMPTY_STRING + string.len() as u8);
        } else {
            self.bytes.push(LONG_STRING);
            self.bytes.extend_from_slice(&(string.len() as u32).to_le_bytes());
        }
        memory::extend_from_slice(&mut self.bytes, string);
    }

    /// The image of the fields so far. The next field starts a new row.
    #[inline]
    pub fn finish(&mut self) -> Scalar {
        self.finish_with(|image| match image {
            ScalarRef::Word(word) => Scalar::Word(word),
            ScalarRef::Bytes(bytes) => Scalar::Bytes(shared_copy(bytes)),
        })
    }

    /// The same, for a caller that need not keep the image.
    #[inline]
    pub fn finish_with<T>(&mut self, take: impl FnOnce(ScalarRef) -> T) -> T {
        let lone_word = self.lone_word.filter(|_| self.fields == 1);
        let taken = take(lone_word.map_or(ScalarRef::Bytes(&self.bytes), ScalarRef::Word));
        self.clear();
        taken
    }

    /// Drops the fields of an unfinished row.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.fields = 0;
    }
}

/// The fields of a row image; `None` is NULL. They end early if the image is damaged.
#[inline]
pub fn row_fields(row: ScalarRef<'_>) -> RowFields<'_> {
    RowFields { rest: row }
}

#[derive(Clone)]
pub struct RowFields<'a> {
    rest: ScalarRef<'a>,
}

impl<'a> Iterator for RowFields<'a> {
    type Item = Option<ScalarRef<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let mut rest = match std::mem::replace(&mut self.rest, ScalarRef::Bytes(&[])) {
            ScalarRef::Bytes(bytes) => bytes,
            ScalarRef::Word(LONE_NULL) => return Some(None),
            word => return Some(Some(word)),
        };
        let field = match *rest.split_off_first()? {
            NULL => None,
            tag @ EMPTY_WORD..=FULL_WORD => Some(ScalarRef::Word(take_word(&mut rest, tag - EMPTY_WORD)?)),
            tag @ (FALSE | TRUE) => Some(ScalarRef::Word((tag - FALSE).into())),
            LONG_STRING => {
                let len = u32::from_le_bytes(*rest.split_off(..4)?.first_chunk()?);
                Some(ScalarRef::Bytes(rest.split_off(..len as usize)?))
            }
            tag => Some(ScalarRef::Bytes(rest.split_off(..usize::from(tag - EMPTY_STRING))?)),
        };
        self.rest = ScalarRef::Bytes(rest);
        Some(field)
    }
}

#[inline(always)]
fn take_word(rest: &mut &[u8], len: u8) -> Option<u64> {
    let eight = rest.first_chunk().copied();
    let bytes = rest.split_off(..usize::from(len))?;
    let folded = match eight {
        // One load and a mask are quicker than a copy of some length.
        Some(eight) => u64::from_le_bytes(eight) & ((1_u128 << (8 * len)) - 1) as u64,
        None => bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    Some(folded >> 1 ^ (folded & 1).wrapping_neg() ^ SIGN)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_come_back_and_a_cut_image_gives_only_the_first() {
        let random = &mut fastrand::Rng::with_seed(1);
        let text: Vec<u8> = (0..300).map(|_| random.u8(..)).collect();
        let mut writer = RowWriter::default();
        for _ in 0..3000 {
            let len = random.usize(..6);
            let mut field = || match random.u8(..6) {
                0 => None,
                5 => Some(ScalarRef::Word(LONE_NULL)),
                1 => Some(ScalarRef::Word(random.u64(..) >> random.u32(..64))),
                2 => Some(ScalarRef::Word((random.i64(..) >> random.u32(..64)) as u64 ^ SIGN)),
                3 => Some(ScalarRef::Bytes(&text[..random.usize(..4)])),
                _ => Some(ScalarRef::Bytes(&text[..random.usize(240..246)])),
            };
            let fields: Vec<_> = (0..len).map(|_| field()).collect();
            fields.iter().for_each(|&field| writer.push(field));
            let image = writer.finish();
            assert_eq!(row_fields(image.view()).collect::<Vec<_>>(), fields);
            if let ScalarRef::Bytes(bytes @ [_, ..]) = image.view() {
                let cut: Vec<_> =
                    row_fields(ScalarRef::Bytes(&bytes[..random.usize(..bytes.len())])).collect();
                assert!(cut.len() < fields.len() && fields.starts_with(&cut));
            }
        }
    }
}
