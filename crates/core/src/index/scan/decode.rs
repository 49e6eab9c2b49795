//! Turns some rows of a column's node into a vector.

use std::ops::Range;

use crate::cpu::vectorized;
use crate::index::format::{Form, PackedRef, RowsRef, ValuesRef, VectorRef};
use crate::index::value::{SIGN, ScalarRef};
use crate::index::vector::{Images, Kind, Vector, word_of_float};
use crate::selection::{gather, if_any, map_each};
use crate::{Error, Result};

/// Places in a block. One comes once for each copy of its row.
#[derive(Clone, Debug)]
pub enum Rows {
    Range(Range<usize>),
    Listed(Vec<u32>),
}

impl Rows {
    pub fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::Listed(rows) => rows.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        let (range, listed) = match self {
            Self::Range(range) => (range.clone(), &[][..]),
            Self::Listed(rows) => (0..0, &rows[..]),
        };
        range.chain(listed.iter().map(|&row| row as usize))
    }

    /// Those at some places among these.
    pub fn gather(&self, places: &[u32]) -> Self {
        Self::Listed(match self {
            Self::Range(Range { start: 0, .. }) => places.to_vec(),
            Self::Range(range) => places.iter().map(|&place| range.start as u32 + place).collect(),
            Self::Listed(rows) => gather(rows, places),
        })
    }
}

fn numbers_at(packed: PackedRef, rows: &Rows, offset: u64) -> Vec<i64> {
    match rows {
        Rows::Range(range) => packed.plus(offset).words(range.clone()),
        Rows::Listed(rows) => packed.plus(offset).pick(rows),
    }
}

/// The values at some places of a list of any form but strings.
fn values_at(values: ValuesRef, kind: Kind, places: &Rows) -> Vector {
    let is_signed = kind != Kind::Boolean && values.form() != Form::Singles;
    let mut vector =
        Vector::of_words(kind, numbers_at(values.numbers(), places, if is_signed { SIGN } else { 0 }));
    match values.form() {
        Form::ScaledFloats { scale } => scale_floats(&mut vector.words, scale),
        Form::Singles => {
            vector.words.iter_mut().for_each(|word| *word = (Form::Singles.word(*word as u64) ^ SIGN) as i64)
        }
        Form::Decimals { scale } => vector.scale = scale,
        Form::Words | Form::Strings => {}
    }
    vector
}

fn scale_floats(words: &mut [i64], scale: u8) {
    /// An integer below 2^51 that is added to its bits is added to its value. That converts several at once.
    const SHIFTER: f64 = (3_u64 << 51) as f64;
    let divisor = 10_u64.pow(scale.into()) as f64;
    vectorized(
        #[inline(always)]
        || {
            for word in words {
                let units = f64::from_bits(SHIFTER.to_bits().wrapping_add(*word as u64)) - SHIFTER;
                *word = word_of_float(units / divisor);
            }
        },
    );
}

pub fn decode(stored: VectorRef, kind: Kind, rows: &Rows) -> Result<Vector> {
    match stored.rows {
        RowsRef::Direct { nulls } => Ok(Vector {
            nulls: nulls.map(|bits| flags_at(bits, rows)),
            ..values_at(stored.values, kind, rows)
        }),
        RowsRef::Coded(codes) => decode_coded(stored.values, kind, numbers_at(codes, rows, 0)),
    }
}

static FLAGS_OF_BITS: [[bool; 8]; 256] = {
    let mut table = [[false; 8]; 256];
    let mut place = 0;
    while place < 8 * table.len() {
        table[place / 8][place % 8] = (place / 8) >> (place % 8) & 1 != 0;
        place += 1;
    }
    table
};

fn flags_at(bits: &[u8], rows: &Rows) -> Vec<bool> {
    match rows {
        Rows::Range(range) => {
            let mut flags = vec![false; range.end.next_multiple_of(8)];
            for (eight, &byte) in flags.as_chunks_mut::<8>().0.iter_mut().zip(bits) {
                *eight = FLAGS_OF_BITS[usize::from(byte)];
            }
            flags.truncate(range.end);
            flags.drain(..range.start);
            flags
        }
        Rows::Listed(rows) => rows.iter().map(|&row| bits[row as usize / 8] >> (row % 8) & 1 != 0).collect(),
    }
}

/// `None` if they are damaged.
fn strings_of(values: ValuesRef) -> Option<Images> {
    let start = values.numbers().get(0);
    let ends = values.numbers().plus(start.wrapping_neg()).words(1..values.len() + 1);
    Images::from_parts(
        values.payload().get(start as usize..)?,
        ends.into_iter().map(|end| end as usize).collect(),
    )
}

/// Gives each NULL the `last` code, and flags it.
fn take_nulls(codes: &mut [i64], last: usize) -> Option<Vec<bool>> {
    let mut nulls = vec![false; codes.len()];
    vectorized(
        #[inline(always)]
        || {
            for (code, is_null) in codes.iter_mut().zip(&mut nulls) {
                *is_null = *code as u64 > last as u64;
                *code = (*code as u64).min(last as u64) as i64;
            }
        },
    );
    if_any(nulls)
}

fn decode_coded(values: ValuesRef, kind: Kind, mut codes: Vec<i64>) -> Result<Vector> {
    let Some(last) = values.len().checked_sub(1) else { return Ok(Vector::of_nulls(kind, codes.len())) };
    let nulls = take_nulls(&mut codes, last);
    let dictionary = if values.form() == Form::Strings {
        let strings = strings_of(values).ok_or(Error::Corrupt("a node is malformed"))?;
        match kind {
            Kind::Bytes => Vector { images: Some(strings.into()), ..Vector::new(kind) },
            _ => Vector::of_scalars(kind, strings.iter().map(|image| Some(ScalarRef::Bytes(image)))),
        }
    } else if 2 * codes.len() < last {
        let places = Rows::Listed(map_each(&codes, |code| code as u32));
        return Ok(Vector { nulls, ..values_at(values, kind, &places) });
    } else {
        values_at(values, kind, &Rows::Range(0..last + 1))
    };
    // The codes of a dictionary of images are their numbers already.
    if dictionary.images.is_none() {
        let words = &dictionary.words[..];
        codes.iter_mut().for_each(|code| *code = words[*code as usize]);
    }
    Ok(dictionary.with_words(codes, nulls))
}
