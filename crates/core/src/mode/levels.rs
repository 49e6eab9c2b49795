//! The frequencies that mode encodings tell apart.
//!
//! A *witness* is the interval spanned by `count` consecutive occurrences of one value. A level keeps
//! enough of them that a range in which any value occurs [`Level::threshold`] times contains one.
//!
//! Each threshold is one more than the largest true frequency that the previous level's count may stand
//! for. So if a range contains a witness of one level and none of the next, that witness's value is an
//! approximate mode.

use crate::accuracy::Epsilon;
use crate::encoding::limits::check_size;
use crate::work::{paced, push};
use crate::{Interrupt, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Level {
    pub count: u32,
    /// Every `step`-th witness of a value is enough. A power of two that never falls as levels rise.
    pub step: u32,
}

impl Level {
    pub fn threshold(self) -> u32 {
        self.count + self.step - 1
    }

    /// A longer step makes a level smaller but brings the next one closer. Half of the gap is best, and
    /// the power of two between a third and two thirds of it costs at most an eighth more.
    fn next(self, epsilon: Epsilon) -> Self {
        let gap = epsilon.slack(self.count.into()) as u32 + 1;
        let step = 1 << (2 * gap / 3).max(1).ilog2();
        Self { count: self.count + gap - step + 1, step }
    }
}

/// The levels, from a count of 1, for a sequence whose mode occurs `highest` times.
pub fn levels(epsilon: Epsilon, highest: u32, interrupt: Interrupt) -> Result<Vec<Level>> {
    /// No stored level is smaller, with its directory entry.
    const LEAST_WORDS: u64 = 4;

    let all = std::iter::successors(Some(Level { count: 1, step: 1 }), |level| Some(level.next(epsilon)));
    let mut levels = Vec::new();
    for (index, level) in paced(all.take_while(|level| level.threshold() <= highest), interrupt) {
        check_size(LEAST_WORDS * index as u64)?;
        push(&mut levels, level)?;
    }
    Ok(levels)
}
