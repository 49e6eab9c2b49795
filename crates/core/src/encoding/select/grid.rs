//! Ranges from the cut-off up: stored answers for ranges whose ends lie on a grid.
//!
//! A *tier* serves the lengths in `[L, 2L)`. A query rounds both ends inward to the tier's step, which
//! cuts off `c <= 2 * (step - 1)` rows, and reads the *cell* of what is left. A row of rank `q` in the
//! cell has a rank from `q` to `q + c` in the range. With `e` the slack that alpha allows:
//!
//! - The cell's median misses by at most `ceil(c / 2)`, so `c` may be `2e`.
//! - Any other fixed rank misses by at most `c`, so `c` may be `e`.
//! - For any rank, `c` may be `e` and a cell holds evenly spaced ranks less than `e` apart. The one
//!   nearest `k - c / 2` misses by at most `ceil(c / 2) + floor(e / 2)`.

use std::ops::Range;

use crate::accuracy::{Alpha, Fraction, Rank};
use crate::encoding::Symbols;
use crate::succinct::{Output, Packed, Selection, Wavelet, Words, pair, width_for};
use crate::work::{collected, filled, paced};
use crate::{Error, Interrupt, Result};

/// The cut-off is the lowest that keeps the grid within this many bits a row.
const BITS_PER_ROW: u64 = 3;

#[derive(Clone, Copy)]
pub struct Tier {
    /// For each start, span and rank: the answer's distance from the start.
    answers: Packed,
    step: u64,
    ranks: u64,
    /// The number of whole steps in the sequence.
    steps: u64,
    /// The steps in the shortest cell, and the number of cell lengths.
    shortest: u64,
    spans: u64,
}

/// The tiers worth storing, from the cut-off up to the length of the sequence.
pub fn plan(rows: u64, alpha: Alpha, rank: Option<Rank>) -> Vec<Tier> {
    let mut tiers = Vec::new();
    let mut words = 0;
    for log in (0..width_for(rows)).rev() {
        let slack = alpha.slack(1 << log);
        if slack < 2 {
            break;
        }
        let (step, ranks) = match rank {
            Some(Rank::Fraction(Fraction::MEDIAN)) => (slack + 1, 1),
            Some(_) => (slack / 2 + 1, 1),
            None => (slack / 2 + 1, (1_u64 << log).div_ceil(slack - 1) + 1),
        };
        let Some(tier) = Tier::new(0, rows, log, step, ranks) else { break };
        words += Tier::ENTRY_WORDS + tier.words();
        if 64 * words > BITS_PER_ROW * rows {
            break;
        }
        tiers.insert(0, tier);
    }
    tiers
}

fn divide_to_nearest(dividend: u64, divisor: u64) -> u64 {
    (2 * dividend + divisor) / (2 * divisor).max(1)
}

impl Tier {
    pub const ENTRY_WORDS: u64 = 2;

    /// The tier for lengths from `2^log`; `None` if it would have no cells, or more answers than rows.
    #[inline]
    fn new(at: u64, rows: u64, log: u64, step: u64, ranks: u64) -> Option<Self> {
        let shortest = (1_u64 << log).checked_sub(2 * step.checked_sub(1)?)?.div_ceil(step);
        let longest = rows.min((2 << log) - 1) / step;
        let spans = longest.checked_sub(shortest)? + 1;
        let tier =
            Self { answers: Packed { at, width: log + 1 }, step, ranks, steps: rows / step, shortest, spans };
        (shortest > 0 && (1..=rows).contains(&tier.cells().saturating_mul(ranks))).then_some(tier)
    }

    #[inline]
    pub fn read(words: &impl Words, entry: u64, rows: u64, log: u64) -> Result<Self> {
        let (at, _) = words.pair(entry)?;
        let (step, ranks) = words.pair(entry + 1)?;
        Self::new(at, rows, log, step, ranks).ok_or(Error::Corrupt("its grid has an impossible step"))
    }

    fn cells(self) -> u64 {
        (self.steps - self.shortest + 1) * self.spans
    }

    pub fn end(self) -> u64 {
        self.answers.end(self.cells() * self.ranks)
    }

    pub fn words(self) -> u64 {
        self.end() - self.answers.at
    }

    /// The rows of a cell. Near the end of the sequence they are cut short, and the cell is never read.
    fn rows_of(self, cell: u64) -> Range<u64> {
        let first = cell / self.spans;
        let span = self.shortest + cell % self.spans;
        first * self.step..(first + span).min(self.steps) * self.step
    }

    #[inline]
    pub fn find(self, words: &impl Words, range: Range<u64>, k: u64) -> Result<u64> {
        let first = range.start.div_ceil(self.step);
        let span = range.end / self.step - first;
        let mut answer = (first * self.spans + span - self.shortest) * self.ranks;
        if self.ranks > 1 {
            let size = span * self.step;
            let cut = range.end - range.start - size;
            let below = (k - 1).saturating_sub(cut / 2).min(size - 1);
            answer += divide_to_nearest(below * (self.ranks - 1), size - 1);
        }
        Ok(first * self.step + self.answers.get(words, answer)?)
    }
}

/// Computes the answers of cells, exactly, with a wavelet matrix over the whole sequence.
pub struct Filler {
    wavelet: Wavelet,
    /// The matrix's words, unless they are part of the encoding.
    scratch: Option<Output>,
    /// The row at each place of the order that follows the matrix's last layer.
    rows: Vec<u32>,
}

impl Filler {
    /// Appends the matrix to `out`.
    pub fn within(out: &mut Output, symbols: &Symbols, interrupt: Interrupt) -> Result<Self> {
        let wavelet = Wavelet::new(out.end(), symbols.len(), width_for(u64::from(symbols.alphabet) - 1));
        let mut rows = collected(symbols.sequence.iter().copied(), interrupt)?;
        wavelet.write(out, &mut rows, interrupt)?;
        // Equal symbols are now adjacent, and still in the order of their rows.
        let mut next_place = filled(symbols.alphabet as usize, 0, interrupt)?;
        for (_, (place, &symbol)) in paced(rows.iter().enumerate().rev(), interrupt) {
            next_place[symbol as usize] = place as u32;
        }
        for (row, &symbol) in paced(&symbols.sequence, interrupt) {
            rows[next_place[symbol as usize] as usize] = row as u32;
            next_place[symbol as usize] += 1;
        }
        Ok(Self { wavelet, scratch: None, rows })
    }

    pub fn apart(symbols: &Symbols, interrupt: Interrupt) -> Result<Self> {
        let mut scratch = Output::scratch();
        let filler = Self::within(&mut scratch, symbols, interrupt)?;
        Ok(Self { scratch: Some(scratch), ..filler })
    }

    /// Appends the answers of `tier`, and returns its directory entry.
    pub fn write(
        &self,
        out: &mut Output,
        mut tier: Tier,
        rank: Option<Rank>,
        interrupt: Interrupt,
    ) -> Result<[u64; Tier::ENTRY_WORDS as usize]> {
        const BATCH: u64 = 2048;

        tier.answers.at = out.end();
        out.extend_to(tier.end())?;
        let selection = |answer: u64| {
            let Range { start, end } = tier.rows_of(answer / tier.ranks);
            let size = end - start;
            let below = match rank {
                Some(rank) => rank.among(size).unwrap_or(size) - 1,
                None => divide_to_nearest(answer % tier.ranks * (size - 1), tier.ranks - 1),
            };
            Selection { start: start as u32, end: end as u32, below: below as u32 }
        };
        let total = tier.cells() * tier.ranks;
        for batch in (0..total).step_by(BATCH as usize).map(|first| first..total.min(first + BATCH)) {
            interrupt();
            let asked: Vec<_> = batch.clone().map(selection).collect();
            let mut found = asked.clone();
            self.wavelet.descend_all(self.scratch.as_ref().unwrap_or(out), &mut found)?;
            for (answer, (asked, found)) in batch.zip(asked.iter().zip(found)) {
                let row = self.rows[(found.start + found.below) as usize];
                tier.answers.set(out, answer, (row - asked.start).into());
            }
        }
        Ok([tier.answers.at, pair(tier.step, tier.ranks)])
    }
}
