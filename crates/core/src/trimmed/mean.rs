//! Where the cuts fall, and the mean between them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::accuracy::out_of_range;
use crate::float::Sum;

/// The shares of the rows that lie below the two cuts.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Trim {
    low: f64,
    high: f64,
}

impl Trim {
    pub fn new(low: f64, high: f64) -> Result<Self> {
        if !(0.0..1.0).contains(&low) {
            return Err(out_of_range("low", low, "at least 0 and below 1"));
        }
        let is_valid = low < high && high <= 1.0;
        is_valid
            .then_some(Self { low, high })
            .ok_or_else(|| out_of_range("high", high, "above low and at most 1"))
    }

    pub fn low(self) -> f64 {
        self.low
    }

    /// The exact cuts of `size` rows, with at least one row between them. `None` if there are no rows.
    pub fn cuts(self, size: u64) -> Option<Range<u64>> {
        (size > 0).then(|| {
            let end = ((self.high * size as f64).ceil() as u64).clamp(1, size);
            // The two products may round to the same whole number.
            let start = ((self.low * size as f64) as u64).min(end - 1);
            start..end
        })
    }
}

/// The number of rows that are in both ranges.
#[inline]
pub fn overlap(left: &Range<u64>, right: &Range<u64>) -> u64 {
    left.end.min(right.end).saturating_sub(left.start.max(right.start))
}

/// Takes all the values in order, and sums those between the cuts.
pub struct TrimmedMean {
    cuts: Range<u64>,
    passed: u64,
    sum: Sum,
}

impl TrimmedMean {
    pub fn new(cuts: Range<u64>) -> Self {
        Self { cuts, passed: 0, sum: Sum::default() }
    }

    #[inline]
    pub fn push(&mut self, value: f64, rows: u64) {
        self.sum += Sum::of(value, overlap(&self.cuts, &(self.passed..self.passed + rows)));
        self.passed += rows;
    }

    pub fn finish(self) -> f64 {
        self.sum.mean(self.cuts.end - self.cuts.start)
    }
}
