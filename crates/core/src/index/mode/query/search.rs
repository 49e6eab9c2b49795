//! What all steps of a search for the mode share, and what they look for.

use std::ops::RangeInclusive;

use crate::Result;
use crate::index::mode::structure::ModeTrees;
use crate::index::range::Query;
use crate::index::settings::Levels;
use crate::index::value::{Scalar, ScalarRef};

#[derive(Debug, Clone, PartialEq)]
pub struct Mode {
    pub value: Scalar,
    /// Holds both the value's count and the true mode's.
    pub frequency: RangeInclusive<u64>,
}

pub struct ModeSearch<'a> {
    pub query: &'a Query<'a>,
    pub levels: &'a Levels,
    pub trees: ModeTrees<'a>,
}

impl ModeSearch<'_> {
    /// The answer that `value` gives, if its `count` is close enough to the most that any value can have.
    pub fn proven(&self, value: &Scalar, count: u64, most: u64) -> Option<Mode> {
        let is_proven = count > 0 && most <= count + self.levels.epsilon.slack(count);
        is_proven.then(|| Mode { value: value.clone(), frequency: count..=most.max(count) })
    }
}

/// The rows of the range that have `value` in the main trees.
pub fn stored_count(query: &Query, trees: &ModeTrees, value: ScalarRef) -> Result<u64> {
    trees.lists.count([query.group, value], |key| query.is_before(key), |key| query.is_through(key))
}
