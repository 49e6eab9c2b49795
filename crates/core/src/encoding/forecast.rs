//! Foreseeing that an encoding will not fit.
//!
//! The size of a selection encoding is computed before it is written. That of a mode encoding is foreseen
//! from a sample of its levels, and the build also stops if it reaches the limit.

use crate::Result;
use crate::work::check_size;

/// Estimates the size of many levels from a few, whose indexes grow geometrically.
///
/// Sizes change slowly from level to level. A level between two samples is taken to be as small as the
/// smaller of them, so the estimate errs on the low side and leaves close cases to the build itself.
pub(crate) struct Forecast {
    words: u64,
    previous: Option<(usize, u64)>,
}

impl Forecast {
    /// Starts from the words that are needed besides the levels.
    pub fn new(words: u64) -> Self {
        Self { words, previous: None }
    }

    /// The indexes to sample among `levels`, in increasing order.
    pub fn samples(levels: usize) -> impl Iterator<Item = usize> {
        let next =
            move |&index: &usize| (index + 1 < levels).then(|| (index + 1 + index / 2).min(levels - 1));
        std::iter::successors((levels > 0).then_some(0), next)
    }

    /// Notes the size of the next sample, and fails once the levels up to it would not fit.
    pub fn add(&mut self, index: usize, words: u64) -> Result<()> {
        if let Some((previous_index, previous_words)) = self.previous.replace((index, words)) {
            self.words += (index - previous_index - 1) as u64 * words.min(previous_words);
        }
        self.words += words;
        check_size(self.words)
    }
}
