//! Floats as words that sort as PostgreSQL sorts them, and their sums.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

const SIGN: u64 = 1 << 63;

/// Orders floats as PostgreSQL does, with every NaN the same, largest value. But -0 is just below 0.
#[inline]
pub fn float_to_word(value: f64) -> u64 {
    const NAN_BITS: u64 = 0x7ff8 << 48;
    let bits = if value.is_nan() { NAN_BITS } else { value.to_bits() };
    bits ^ ((bits as i64 >> 63) as u64 | SIGN)
}

#[inline]
pub fn word_to_float(word: u64) -> f64 {
    f64::from_bits(word ^ ((!word as i64 >> 63) as u64 | SIGN))
}

/// As [`float_to_word`], but the two zeros are one.
#[inline]
pub fn float_word(value: f64) -> u64 {
    float_to_word(value + 0.0)
}

/// A sum whose mean is finite whenever all its terms are.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sum {
    plain: f64,
    /// The same over [`Self::SCALE`]. It cannot overflow, but it loses the smallest terms.
    scaled: f64,
}

impl Sum {
    /// More than any number of rows, and a power of two, so that scaling rounds nothing.
    const SCALE: f64 = (1_u128 << 66) as f64;

    /// Of no rows it is zero, even for an infinite value.
    #[inline]
    pub fn of(value: f64, rows: u64) -> Self {
        let value = if rows == 0 { 0.0 } else { value };
        // A signed integer converts in one instruction.
        let rows = rows as i64 as f64;
        Self { plain: value * rows, scaled: value / Self::SCALE * rows }
    }

    pub fn mean(self, rows: u64) -> f64 {
        if self.plain.is_finite() {
            return self.plain / rows as f64;
        }
        if !self.scaled.is_finite() {
            return self.scaled;
        }
        (self.scaled / rows as f64 * Self::SCALE).clamp(f64::MIN, f64::MAX)
    }
}

impl AddAssign for Sum {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.plain += other.plain;
        self.scaled += other.scaled;
    }
}

impl std::iter::Sum for Sum {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let mut sum = Self::default();
        terms.for_each(|term| sum += term);
        sum
    }
}
