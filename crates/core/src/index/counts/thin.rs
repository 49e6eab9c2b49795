//! Thinning without a sort.
//!
//! Splitters from a sample lie about half the slack apart, and one pass finds their exact ranks. If no more
//! than `slack` rows lie between any two, they can stand for all the values.

use super::partition::{Sample, divide};
use super::unsorted::{UnsortedValues, Workspace};
use crate::index::value::{Scalar, ScalarRef};
use crate::{Result, memory};

/// With this many, about one bucket in 300,000 is twice its expected size.
const DRAWS_PER_BUCKET: u64 = 32;

/// A larger share of the values would save few comparisons.
const LEAST_VALUES_PER_DRAW: u64 = 4;

/// Visits the least value, the greatest, and enough others that at most `slack` rows lie between two
/// neighbours. Each has its own weight and that of those rows. No weight may be negative.
///
/// Returns false, and has visited nothing, if it takes a sort.
pub fn thin(
    values: &UnsortedValues,
    slack: u64,
    space: Workspace,
    visit: impl FnMut(Scalar, i64),
) -> Result<bool> {
    let buckets = 2 * values.weight() / slack.max(1) + 1;
    let draws = buckets.saturating_mul(DRAWS_PER_BUCKET);
    let most_draws = Sample::most_draws(values, space).min(values.len() / LEAST_VALUES_PER_DRAW);
    if draws > most_draws.min(values.weight()) {
        return Ok(false);
    }
    let sample = Sample::draw(values, draws, space)?;
    let positions = sample.even_positions(DRAWS_PER_BUCKET);
    thin_by(values, &sample.into_splitters(&positions), slack, space, visit)
}

pub(crate) fn thin_by(
    values: &UnsortedValues,
    splitters: &[Scalar],
    slack: u64,
    space: Workspace,
    visit: impl FnMut(Scalar, i64),
) -> Result<bool> {
    // The outer buckets hold the least and the greatest value.
    let is_kept =
        memory::collect((0..=splitters.len()).map(|number| number == 0 || number == splitters.len()));
    let buckets = divide(values, splitters, &is_kept, space)?;
    if buckets.iter().any(|bucket| bucket.inner.is_none() && bucket.inner_weight > slack) {
        return Ok(false);
    }
    let mut thinner = Thinner { slack, visit, visited: 0, passed: 0, candidate: None };
    for (number, bucket) in buckets.iter().enumerate() {
        match &bucket.inner {
            Some(inner) => inner.for_each_sorted(space, |value, weight| {
                thinner.offer(value, weight.unsigned_abs());
                Ok(())
            })?,
            None => thinner.passed += bucket.inner_weight,
        }
        if let Some(splitter) = splitters.get(number) {
            thinner.offer(splitter.view(), bucket.splitter_weight);
        }
    }
    thinner.visit_candidate();
    Ok(true)
}

/// Takes values in order, with at most `slack` rows between each two, and drops those that it can.
struct Thinner<F> {
    slack: u64,
    visit: F,
    /// The rows up to the last value visited, and up to where the input has come.
    visited: u64,
    passed: u64,
    /// The last value offered, and the rows up to it. At most `slack` rows lie between it and the last visited.
    candidate: Option<(Scalar, u64)>,
}

impl<F: FnMut(Scalar, i64)> Thinner<F> {
    fn offer(&mut self, value: ScalarRef, weight: u64) {
        if self.visited == 0 || self.passed - self.visited > self.slack {
            self.visit_candidate();
        }
        self.passed += weight;
        self.candidate = Some((value.to_scalar(), self.passed));
    }

    fn visit_candidate(&mut self) {
        if let Some((value, through)) = self.candidate.take() {
            (self.visit)(value, (through - self.visited) as i64);
            self.visited = through;
        }
    }
}
