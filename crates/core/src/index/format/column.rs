//! Columns of scalars, packed into bits and read in place.
//!
//! Reading never fails: past the end of damaged bytes a column yields zeros and empty strings.

use serde::{Deserialize, Serialize};

use super::packed_ref::{PackedRef, short_word};
use crate::cpu::vectorized;
use crate::index::value::ScalarRef;
use crate::limits::MAX_INDEX_ROWS;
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
        Self::on_line(numbers, base, slope, width_for(top - base), payload)
    }

    pub fn collect(numbers: impl Iterator<Item = u64>, payload: &mut Vec<u8>) -> Self {
        Self::write(&numbers.collect::<Vec<_>>(), payload)
    }

    /// The running totals of `weights`, from zero to their sum.
    pub fn running(weights: impl Iterator<Item = u64>, payload: &mut Vec<u8>) -> Self {
        let mut total = 0;
        let add = |weight| {
            total += weight;
            total
        };
        Self::collect(std::iter::once(0).chain(weights).map(add), payload)
    }

    /// Follows the line from the first number to the last, if that saves bits: times that rise unevenly then
    /// take only as many as their jitter.
    pub fn fit(numbers: &[u64], payload: &mut Vec<u8>) -> Self {
        let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else { return Self::zeros(0) };
        let base_and_width = |slope: u64| {
            let mut line = first.wrapping_sub(slope);
            let (lowest, highest) = numbers.iter().fold((0, 0), |(lowest, highest): (i64, i64), number| {
                line = line.wrapping_add(slope);
                let distance = number.wrapping_sub(line) as i64;
                (lowest.min(distance), highest.max(distance))
            });
            (first.wrapping_add(lowest as u64), width_for(highest.abs_diff(lowest)))
        };
        let (base, width) = base_and_width(0);
        let slope = (last.wrapping_sub(first) as i64 / (numbers.len() as i64 - 1).max(1)) as u64;
        match (slope != 0).then(|| base_and_width(slope)) {
            Some((base, narrower)) if narrower < width => {
                Self::on_line(numbers, base, slope, narrower, payload)
            }
            _ => Self::on_line(numbers, base, 0, width, payload),
        }
    }

    /// For numbers of which none is above `greatest`.
    pub fn up_to(greatest: u64, numbers: &[u64], payload: &mut Vec<u8>) -> Self {
        Self::on_line(numbers, 0, 0, width_for(greatest), payload)
    }

    /// For numbers that stay in memory, where the time to pack them counts for more than their size.
    pub fn unpacked(numbers: &[u64], payload: &mut Vec<u8>) -> Self {
        let offset = payload.len() as u32;
        memory::resize(payload, offset as usize + size_of_val(numbers), 0);
        let fields = payload[offset as usize..].as_chunks_mut().0;
        fields.iter_mut().zip(numbers).for_each(|(field, number)| *field = number.to_le_bytes());
        Self { width: 64, offset, ..Self::zeros(numbers.len()) }
    }

    pub fn zeros(len: usize) -> Self {
        Self { len: len as u32, base: 0, slope: 0, width: 0, offset: 0 }
    }

    /// The numbers below `len`.
    pub fn counting(len: usize) -> Self {
        Self { slope: 1, ..Self::zeros(len) }
    }

    /// Copies the fields to another payload.
    pub fn copy_of(numbers: PackedRef, payload: &mut Vec<u8>) -> Self {
        let PackedRef { len, base, slope, width, bytes } = numbers;
        let offset = payload.len() as u32;
        memory::extend_from_slice(payload, &bytes[..numbers.byte_len()]);
        Self { len: len as u32, base, slope, width, offset }
    }

    fn on_line(numbers: &[u64], base: u64, slope: u64, width: u32, payload: &mut Vec<u8>) -> Self {
        let offset = payload.len();
        if width > 0 {
            let size = (numbers.len() * width as usize).div_ceil(8);
            memory::resize(payload, offset + size + 8, 0);
            let mut at = offset;
            let mut word = 0u64;
            let mut filled = 0;
            let mut line = base;
            for number in numbers {
                word |= number.wrapping_sub(line) << filled;
                line = line.wrapping_add(slope);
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

    /// `payload` must have passed [`Self::check`].
    #[inline]
    pub fn view<'a>(&self, payload: &'a [u8]) -> PackedRef<'a> {
        let Self { len, base, slope, width, offset } = *self;
        PackedRef { len: len as usize, base, slope, width, bytes: &payload[offset as usize..] }
    }

    /// Whether there are `len` numbers that are small enough to add up without overflow.
    pub fn holds_sizes(&self, len: usize) -> bool {
        self.len() == len && self.stays_below(4 * MAX_INDEX_ROWS)
    }

    /// Whether the numbers are the running totals of `len` weights.
    pub fn holds_counts(&self, payload: &[u8], len: usize) -> bool {
        self.holds_sizes(len + 1) && self.counts_up(payload)
    }

    /// Whether the packing alone shows that every number is below `limit`.
    fn stays_below(&self, limit: u64) -> bool {
        let rise = u128::from(self.slope) * u128::from(self.len);
        u128::from(self.base) + rise + (1 << self.width) < limit.into()
    }

    /// Whether the numbers start at zero and strictly increase, as running counts do. There are some, all small.
    fn counts_up(&self, payload: &[u8]) -> bool {
        let numbers =
            self.view(payload).words(0..if self.width == 0 { self.len().min(2) } else { self.len() });
        let rises = vectorized(
            #[inline(always)]
            || {
                numbers
                    .iter()
                    .zip(&numbers[1..])
                    .fold(true, |rises, (earlier, later)| rises & (earlier < later))
            },
        );
        numbers[0] == 0 && rises
    }

    pub fn check(&self, payload: &[u8]) -> Result<()> {
        let end = self.offset as usize + (self.len() * usize::from(self.width)).div_ceil(8);
        let fits = self.len <= MAX_LEN && matches!(self.width, 0..=56 | 64) && end <= payload.len();
        fits.then_some(()).ok_or(Error::Corrupt("a column lies outside its node"))
    }
}

fn width_for(greatest: u64) -> u32 {
    match u64::BITS - greatest.leading_zeros() {
        // A wider field could straddle nine bytes.
        width @ ..=56 => width,
        _ => 64,
    }
}

/// The first byte of each string of a mixed column.
const WORD_TAG: u8 = 0;
const STRING_TAG: u8 = 1;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Column {
    Words(Packed),
    /// Scalar `i` is string `strings[i]`, and string `s` is `payload[bounds[s]..bounds[s + 1]]`.
    /// Equal neighbours share a string.
    Bytes {
        strings: Packed,
        bounds: Packed,
    },
    /// The same, but each string starts with a tag that says whether the rest is a little-endian word. Only
    /// format 3 has both words and strings in one column.
    Mixed {
        strings: Packed,
        bounds: Packed,
    },
}

impl Column {
    pub fn write<'a>(
        scalars: impl ExactSizeIterator<Item = ScalarRef<'a>> + Clone,
        payload: &mut Vec<u8>,
    ) -> Self {
        let start = payload.len();
        let mut has_words = false;
        let mut numbers = Vec::with_capacity(scalars.len());
        let mut bounds = Vec::new();
        let mut previous = None;
        for scalar in scalars.clone() {
            match scalar {
                ScalarRef::Word(word) => {
                    has_words = true;
                    numbers.push(word);
                }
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
        if has_words {
            payload.truncate(start);
            return Self::write_mixed(scalars, payload);
        }
        bounds.push(payload.len() as u64);
        Self::Bytes { strings: Packed::write(&numbers, payload), bounds: Packed::write(&bounds, payload) }
    }

    fn write_mixed<'a>(scalars: impl Iterator<Item = ScalarRef<'a>>, payload: &mut Vec<u8>) -> Self {
        let mut bounds = vec![payload.len() as u64];
        for scalar in scalars {
            let (tag, bytes) = match scalar {
                ScalarRef::Word(word) => (WORD_TAG, &word.to_le_bytes()[..]),
                ScalarRef::Bytes(bytes) => (STRING_TAG, bytes),
            };
            memory::push(payload, tag);
            memory::extend_from_slice(payload, bytes);
            bounds.push(payload.len() as u64);
        }
        Self::Mixed { strings: Packed::counting(bounds.len() - 1), bounds: Packed::fit(&bounds, payload) }
    }

    /// Copies it from one payload to another.
    pub fn copy(mut self, from: &[u8], to: &mut Vec<u8>) -> Self {
        match &mut self {
            Self::Words(words) => *words = Packed::copy_of(words.view(from), to),
            Self::Bytes { strings, bounds } | Self::Mixed { strings, bounds } => {
                let start = bounds.get(from, 0);
                let end = bounds.get(from, bounds.len().saturating_sub(1));
                let moved_by = (to.len() as u64).wrapping_sub(start);
                memory::extend_from_slice(to, from.get(start as usize..end as usize).unwrap_or_default());
                *strings = Packed::copy_of(strings.view(from), to);
                *bounds = Packed::copy_of(bounds.view(from), to);
                bounds.base = bounds.base.wrapping_add(moved_by);
            }
        }
        self
    }

    /// The words, or the string numbers.
    #[inline(always)]
    pub fn numbers(&self) -> &Packed {
        match self {
            Self::Words(numbers)
            | Self::Bytes { strings: numbers, .. }
            | Self::Mixed { strings: numbers, .. } => numbers,
        }
    }

    #[inline(always)]
    pub fn get<'a>(&self, payload: &'a [u8], index: usize) -> ScalarRef<'a> {
        match self {
            Self::Words(words) => ScalarRef::Word(words.get(payload, index)),
            Self::Bytes { strings, bounds } => ScalarRef::Bytes(string_at(strings, bounds, payload, index)),
            Self::Mixed { strings, bounds } => tagged_at(strings, bounds, payload, index),
        }
    }

    pub fn check(&self, payload: &[u8]) -> Result<()> {
        match self {
            Self::Words(words) => words.check(payload),
            Self::Bytes { strings, bounds } | Self::Mixed { strings, bounds } => {
                strings.check(payload).and(bounds.check(payload))
            }
        }
    }
}

#[inline(always)]
fn string_at<'a>(strings: &Packed, bounds: &Packed, payload: &'a [u8], index: usize) -> &'a [u8] {
    let string = strings.get(payload, index) as u32 as usize;
    let [start, end] = [string, string + 1].map(|at| bounds.get(payload, at) as usize);
    payload.get(start..end).unwrap_or_default()
}

#[inline(never)]
fn tagged_at<'a>(strings: &Packed, bounds: &Packed, payload: &'a [u8], index: usize) -> ScalarRef<'a> {
    match string_at(strings, bounds, payload, index) {
        [WORD_TAG, word @ ..] => ScalarRef::Word(word.try_into().map_or(0, u64::from_le_bytes)),
        [_, bytes @ ..] | bytes @ [] => ScalarRef::Bytes(bytes),
    }
}
