//! The parameters of the guarantees, checked once, and the integer slack that they allow.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::memory;
use crate::{Error, Result};

/// Rounds `share * count` down, staying strictly below it, so that a guarantee holds whether the
/// user reads the parameter as a decimal or as a binary fraction.
fn share_of(share: f64, count: u64) -> u64 {
    (share * (1.0 - 1e-12) * count as f64) as u64
}

pub(crate) fn out_of_range(argument: &'static str, value: f64, allowed: &'static str) -> Error {
    let value =
        if value.is_infinite() { value.to_string().replace("inf", "Infinity") } else { format!("{value:?}") };
    Error::OutOfRange { argument, value: value.trim_end_matches(".0").to_owned(), allowed }
}

/// A mode's count may fall short of the true mode's by a factor of `1 + epsilon`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Epsilon(f64);

impl TryFrom<f64> for Epsilon {
    type Error = Error;

    fn try_from(value: f64) -> Result<Self> {
        let valid = value > 0.0 && value <= 1.0;
        valid.then_some(Self(value)).ok_or_else(|| out_of_range("epsilon", value, "above 0 and at most 1"))
    }
}

impl Epsilon {
    pub fn get(self) -> f64 {
        self.0
    }

    /// By how much the true mode may outnumber an answer that occurs `count` times.
    pub fn slack(self, count: u64) -> u64 {
        share_of(self.0, count)
    }
}

/// A selected value's rank may be off by `alpha` times the number of values in the range.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Alpha(f64);

impl TryFrom<f64> for Alpha {
    type Error = Error;

    fn try_from(value: f64) -> Result<Self> {
        let valid = value > 0.0 && value < 0.5;
        valid.then_some(Self(value)).ok_or_else(|| out_of_range("alpha", value, "above 0 and below 0.5"))
    }
}

impl Alpha {
    pub fn get(self) -> f64 {
        self.0
    }

    /// By how many ranks an answer may miss among `size` values.
    pub fn slack(self, size: u64) -> u64 {
        share_of(self.0, size)
    }
}

/// The error that one query accepts, as an alpha or an epsilon. Unlike an index's, it may be zero.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct ErrorBound(f64);

impl ErrorBound {
    pub const EXACT: Self = Self(0.0);

    pub fn alpha(value: f64) -> Result<Self> {
        (0.0..0.5)
            .contains(&value)
            .then_some(Self(value))
            .ok_or_else(|| out_of_range("alpha", value, "at least 0 and below 0.5"))
    }

    pub fn epsilon(value: f64) -> Result<Self> {
        (0.0..=1.0)
            .contains(&value)
            .then_some(Self(value))
            .ok_or_else(|| out_of_range("epsilon", value, "from 0 to 1"))
    }

    pub fn get(self) -> f64 {
        self.0
    }

    /// The error that it allows in `count` rows.
    pub fn slack(self, count: u64) -> u64 {
        share_of(self.0, count)
    }

    /// Ranks that stand for `count` rows, each with the number that it stands for, and the demand to select
    /// them with. Up to any value, those numbers add up to within this demand of its rank.
    pub fn sample(self, count: u64) -> (Vec<(u64, u64)>, Self) {
        let step = self.slack(count).max(1);
        let middle = |before: u64| {
            let rows = step.min(count - before);
            (before + rows.div_ceil(2), rows)
        };
        (memory::collect((0..count).step_by(step as usize).map(middle)), Self(self.0 / 2.0))
    }
}

impl From<Alpha> for ErrorBound {
    fn from(alpha: Alpha) -> Self {
        Self(alpha.0)
    }
}

impl From<Epsilon> for ErrorBound {
    fn from(epsilon: Epsilon) -> Self {
        Self(epsilon.0)
    }
}

/// The place of a percentile, from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Fraction(f64);

impl TryFrom<f64> for Fraction {
    type Error = Error;

    fn try_from(value: f64) -> Result<Self> {
        let valid = (0.0..=1.0).contains(&value);
        valid.then_some(Self(value)).ok_or_else(|| out_of_range("fraction", value, "from 0 to 1"))
    }
}

impl Fraction {
    pub const MEDIAN: Self = Self(0.5);

    pub fn get(self) -> f64 {
        self.0
    }
}

/// Which of a range's values, in sorted order, is wanted.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Rank {
    Fraction(Fraction),
    /// Counted from 1.
    Nth(u64),
}

impl Rank {
    pub fn nth(k: i64) -> Result<Self> {
        match u64::try_from(k) {
            Ok(k @ 1..) => Ok(Self::Nth(k)),
            _ => Err(Error::OutOfRange { argument: "k", value: k.to_string(), allowed: "at least 1" }),
        }
    }

    /// The rank, from 1, among `size` values, as `percentile_disc` has it; `None` if there is no such value.
    pub fn among(self, size: u64) -> Option<u64> {
        let k = match self {
            Self::Fraction(fraction) => ((fraction.0 * size as f64).ceil() as u64).max(1),
            Self::Nth(k) => k,
        };
        (1..=size).contains(&k).then_some(k)
    }
}

impl fmt::Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fraction(Fraction::MEDIAN) => f.write_str("the median"),
            Self::Fraction(fraction) => write!(f, "fraction {}", fraction.get()),
            Self::Nth(k) => write!(f, "k = {k}"),
        }
    }
}
