//! Columns of scalars, packed into bits and read in place.
//!
//! Reading never fails: past the end of damaged bytes a column yields zeros and empty strings.

use serde::{Deserialize, Serialize};

use crate::index::value::ScalarRef;
use crate::{Error, Result, memory};

/// No node has more entries, which bounds the work that a false length can cause.
const MAX_LEN: u32 = 1 << 16;

/// Number `i` is `base + slope * i` plus the `i`-th field of `width` bits.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Packed {
    len: u32,
    base: u64,
    slope: u64,
    width: u8,
    /// Where the fields start in the node's payload.
    offset: u32,
}

impl Packed {
    pub fn write(numbers: &[u64], payload: &mut Vec<u8>) -> Self {
        // The least step of a rising column: serial keys and running counts then take no bits at all.
        let mut steps = numbers.windows(2).map(|pair| pair[1].saturating_sub(pair[0]));
        let least = |least: u64, step: u64| (step > 0).then_some(least.min(step));
        let slope = steps.next().and_then(|first| steps.try_fold(first, least)).unwrap_or(0);
        let levelled = || numbers.iter().enumerate().map(|(i, number)| number - slope * i as u64);
        let first = levelled().next().unwrap_or(0);
        let (base, top) =
            levelled().fold((first, first), |(base, top), number| (base.min(number), top.max(number)));
        let width = match u64::BITS - (top - base).leading_zeros() {
            // A wider field could straddle nine bytes.
            width @ ..=56 => width,
            _ => 64,
        };
        let offset = payload.len();
        if width > 0 {
            let size = (numbers.len() * width as usize).div_ceil(8);
            memory::resize(payload, offset + size + 8, 0);
            let mut at = offset;
            let mut word = 0u64;
            let mut filled = 0;
            for number in levelled() {
                word |= (number - base) << filled;
                filled += width;
                payload[at..at + 8].copy_from_slice(&word.to_le_bytes());
                at += filled as usize / 8;
                word = word.checked_shr(filled & !7).unwrap_or(0);
                filled %= 8;
            }
            payload.truncate(offset + size);
        }
        Self { len: numbers.len() as u32, base, slope, width: width as u8, offset: offset as u32 }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline(always)]
    pub fn get(&self, payload: &[u8], index: usize) -> u64 {
        let line = self.base.wrapping_add(self.slope.wrapping_mul(index as u64));
        if self.width == 0 {
            return line;
        }
        let bit = index.wrapping_mul(self.width.into());
        let rest = payload.get(self.offset as usize + bit / 8..).unwrap_or_default();
        let word = rest.first_chunk().map_or_else(|| short_word(rest), |bytes| u64::from_le_bytes(*bytes));
        line.wrapping_add(word >> (bit % 8) & u64::MAX >> (64 - self.width))
    }

    /// Whether the packing alone shows that every number is below `limit`.
    pub fn stays_below(&self, limit: u64) -> bool {
        let rise = u128::from(self.slope) * u128::from(self.len);
        u128::from(self.base) + rise + (1 << self.width) < limit.into()
    }

    /// Whether the numbers start at zero and strictly increase, as running counts do.
    pub fn counts_up(&self, payload: &[u8]) -> bool {
        let rises = |index| self.get(payload, index - 1) < self.get(payload, index);
        let to_check = if self.width == 0 { self.len().min(2) } else { self.len() };
        self.get(payload, 0) == 0 && (1..to_check).all(rises)
    }

    fn check(&self, payload: &[u8]) -> Result<()> {
        let end = self.offset as usize + (self.len() * usize::from(self.width)).div_ceil(8);
        let fits = self.len <= MAX_LEN && self.width <= 64 && end <= payload.len();
        fits.then_some(()).ok_or(Error::Corrupt("a column lies outside its node"))
    }
}

#[cold]
fn short_word(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Column {
    Words(Packed),
    /// Scalar `i` is string `strings[i]`, and string `s` is `payload[bounds[s]..bounds[s + 1]]`.
    /// Equal neighbours share a string.
    Bytes {
        strings: Packed,
        bounds: Packed,
    },
}

impl Column {
    /// All of `scalars` are words, or all are bytes.
    pub fn write<'a>(scalars: impl ExactSizeIterator<Item = ScalarRef<'a>>, payload: &mut Vec<u8>) -> Self {
        let mut numbers = Vec::with_capacity(scalars.len());
        let mut bounds = Vec::new();
        let mut previous = None;
        for scalar in scalars {
            match scalar {
                ScalarRef::Word(word) => numbers.push(word),
                ScalarRef::Bytes(bytes) => {
                    if previous
                        .replace(bytes)
                        .is_none_or(|last: &[u8]| !std::ptr::eq(last, bytes) && last != bytes)
                    {
                        bounds.push(payload.len() as u64);
                        memory::extend_from_slice(payload, bytes);
                    }
                    numbers.push(bounds.len() as u64 - 1);
                }
            }
        }
        if bounds.is_empty() {
            return Self::Words(Packed::write(&numbers, payload));
        }
        bounds.push(payload.len() as u64);
        Self::Bytes { strings: Packed::write(&numbers, payload), bounds: Packed::write(&bounds, payload) }
    }

    /// The words, or the string numbers.
    #[inline(always)]
    pub fn numbers(&self) -> &Packed {
        match self {
            Self::Words(numbers) | Self::Bytes { strings: numbers, .. } => numbers,
        }
    }

    #[inline(always)]
    pub fn get<'a>(&self, payload: &'a [u8], index: usize) -> ScalarRef<'a> {
        match self {
            Self::Words(words) => ScalarRef::Word(words.get(payload, index)),
            Self::Bytes { strings, bounds } => {
                let string = strings.get(payload, index) as u32 as usize;
                let [start, end] = [string, string + 1].map(|at| bounds.get(payload, at) as usize);
                ScalarRef::Bytes(payload.get(start..end).unwrap_or_default())
            }
        }
    }

    pub fn check(&self, payload: &[u8]) -> Result<()> {
        match self {
            Self::Words(words) => words.check(payload),
            Self::Bytes { strings, bounds } => strings.check(payload).and(bounds.check(payload)),
        }
    }
}
