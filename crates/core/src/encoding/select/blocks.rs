//! Ranges below the cut-off: wavelet matrices over blocks that overlap by the cut-off.
//!
//! Each such range lies within one block, where a value's local rank needs only `lg(block)` bits.

use std::ops::Range;

use crate::encoding::Symbols;
use crate::succinct::{Output, Wavelet, Words, pair, width_for};
use crate::{Error, Interrupt, Result};

#[derive(Clone, Copy)]
pub struct Blocks {
    at: u64,
    rows: u64,
    /// Rows in each block but the last.
    len: u64,
    /// Rows from the start of one block to the start of the next.
    stride: u64,
    width: u64,
}

impl Blocks {
    fn new(at: u64, rows: u64, cutoff: u64, len: u64, width: u64) -> Self {
        Self { at, rows, len, stride: if len == rows { rows.max(1) } else { len - cutoff }, width }
    }

    /// The smallest layout. Longer blocks overlap less but need wider ranks.
    pub fn plan(at: u64, symbols: &Symbols, cutoff: u64) -> Self {
        let rows = symbols.len();
        let layout = |len: u64| {
            let distinct = len.min(symbols.alphabet.into());
            Self::new(at, rows, cutoff, len, width_for(distinct.saturating_sub(1)))
        };
        let lengths = (1..).map(|doublings| cutoff << doublings).take_while(|&len| len < rows);
        lengths.map(layout).fold(layout(rows), |best, next| if next.end() < best.end() { next } else { best })
    }

    pub fn shape(self) -> u64 {
        pair(self.len, self.width)
    }

    pub fn from_shape(at: u64, rows: u64, cutoff: u64, (len, width): (u64, u64)) -> Result<Self> {
        if len != rows && !(2 * cutoff..rows).contains(&len) {
            return Err(Error::Corrupt("its blocks do not fit its rows"));
        }
        Ok(Self::new(at, rows, cutoff, len, width))
    }

    pub fn is_whole(self) -> bool {
        self.len == self.rows
    }

    fn last(self) -> u64 {
        (self.rows - self.len).div_ceil(self.stride)
    }

    fn block(self, index: u64) -> (Range<u64>, Wavelet) {
        let start = index * self.stride;
        let len = self.len.min(self.rows - start);
        let at = self.at + index * Wavelet::new(0, self.len, self.width).end();
        (start..start + len, Wavelet::new(at, len, self.width))
    }

    pub fn end(self) -> u64 {
        self.block(self.last()).1.end()
    }

    pub fn write(self, out: &mut Output, sequence: &[u32], interrupt: Interrupt) -> Result<()> {
        (0..=self.last()).try_for_each(|index| {
            let (rows, wavelet) = self.block(index);
            let mut local = Symbols::rank(&sequence[rows.start as usize..rows.end as usize], interrupt)?;
            wavelet.write(out, &mut local.sequence, interrupt)
        })
    }

    pub fn find(self, words: &impl Words, range: Range<u64>, k: u64, slack: u64) -> Result<u64> {
        let (rows, wavelet) = self.block((range.start / self.stride).min(self.last()));
        Ok(rows.start
            + wavelet.select(words, range.start - rows.start..range.end - rows.start, k - 1, slack)?)
    }
}
