//! The data of a log row that several indexes of one table share: an envelope of version 3.
//!
//! The indexes of a table mostly have neighbouring OIDs and the same key, so a change is written as it differs from the
//! one before. Every index reads past the changes of all the others, which bincode would make slow.
//!
//! | A change has | As |
//! |---|---|
//! | its index's number, less that of the last change | a signed number |
//! | its weight | a signed number |
//! | each of its three scalars | a number that is a tag, and then the bytes that the tag calls for |
//!
//! A number has seven bits in each byte, lowest first, and the top bit says that another follows. A sign is the lowest bit.

use super::envelope::{open_envelope, to_envelope};
use super::version::Format;
use crate::index::value::{Change, ScalarRef};
use crate::limits::MAX_INDEX_ROWS;
use crate::{Error, Result};

const MALFORMED: Error = Error::Corrupt("a shared row of changes is malformed");

/// What the first change is compared with.
const NO_SCALARS: [ScalarRef; 3] = [ScalarRef::Word(0); 3];

/// The tag of a scalar that the last change has in the same place.
const AS_BEFORE: u64 = 0;
/// Plus the number of a word's bytes, lowest first, up to the last that is not zero.
const WORD: u64 = 1;
/// Plus the length of a string.
const STRING: u64 = WORD + 9;

/// `changes` are few and small, and each comes with the number of its index.
pub fn encode_shared<'a>(changes: impl Iterator<Item = (u32, &'a Change)>) -> Vec<u8> {
    let mut contents = Vec::with_capacity(512);
    let mut last_index = 0;
    let mut last_scalars = NO_SCALARS;
    for (index, change) in changes {
        write_signed(i64::from(index) - i64::from(last_index), &mut contents);
        write_signed(change.weight, &mut contents);
        for (scalar, last) in change.scalars.iter().zip(&mut last_scalars) {
            match scalar.view() {
                same if same == *last => write_number(AS_BEFORE, &mut contents),
                ScalarRef::Word(word) => {
                    let len = (u64::BITS - word.leading_zeros()).div_ceil(8);
                    write_number(WORD + u64::from(len), &mut contents);
                    contents.extend_from_slice(&word.to_le_bytes()[..len as usize]);
                }
                ScalarRef::Bytes(bytes) => {
                    write_number(STRING + bytes.len() as u64, &mut contents);
                    contents.extend_from_slice(bytes);
                }
            }
            *last = scalar.view();
        }
        last_index = index;
    }
    to_envelope(Format::V3, &(), &contents)
}

/// Visits each change to the index `wanted`, as its scalars and its weight.
#[inline]
pub fn decode_shared(bytes: &[u8], wanted: u32, mut visit: impl FnMut([ScalarRef; 3], i64)) -> Result<()> {
    let (Format::V3, mut rest) = open_envelope(bytes)? else { return Err(MALFORMED) };
    let mut index = 0;
    let mut scalars = NO_SCALARS;
    while !rest.is_empty() {
        let weight = read_change(&mut rest, &mut index, &mut scalars).ok_or(MALFORMED)?;
        if index == wanted {
            visit(scalars, weight);
        }
    }
    Ok(())
}

/// Moves `index` and `scalars` on to the next change, and returns its weight.
fn read_change<'a>(rest: &mut &'a [u8], index: &mut u32, scalars: &mut [ScalarRef<'a>; 3]) -> Option<i64> {
    *index = read_signed(rest)?.checked_add((*index).into())?.try_into().ok()?;
    let weight = read_signed(rest)?;
    for scalar in scalars {
        match read_number(rest)? {
            AS_BEFORE => {}
            tag @ WORD..STRING => {
                let bytes = rest.split_off(..(tag - WORD) as usize)?;
                *scalar = ScalarRef::Word(bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
            }
            tag => *scalar = ScalarRef::Bytes(rest.split_off(..usize::try_from(tag - STRING).ok()?)?),
        }
    }
    (weight.unsigned_abs() <= MAX_INDEX_ROWS).then_some(weight)
}

fn write_signed(number: i64, out: &mut Vec<u8>) {
    write_number(number.unsigned_abs() << 1 | u64::from(number < 0), out);
}

#[inline]
fn read_signed(rest: &mut &[u8]) -> Option<i64> {
    let number = read_number(rest)?;
    let magnitude = (number >> 1) as i64;
    Some(if number & 1 == 0 { magnitude } else { -magnitude })
}

fn write_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
fn read_number(rest: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    let mut shift = 0;
    loop {
        let byte = *rest.split_off_first()?;
        number |= u64::from(byte & 0x7f).checked_shl(shift)?;
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
}
