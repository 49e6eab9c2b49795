//! The frequencies that mode encodings tell apart.
//!
//! A *witness* is the interval spanned by `count` consecutive occurrences of one value. A level keeps
//! enough of them that a range in which any value occurs [`Level::threshold`] times contains one.
//!
//! Each threshold is one more than the largest true frequency that the previous level's count may stand
//! for. So if a range contains a witness of one level and none of the next, that witness's value is an
//! approximate mode.

use crate::accuracy::Epsilon;
use crate::work::{check_size, paced, push};
use crate::{Interrupt, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Level {
    pub count: u32,
    /// Every `step`-th witness of a value is enough. It never falls as levels rise.
    pub step: u32,
}

impl Level {
    pub fn threshold(self) -> u32 {
        self.count + self.step - 1
    }

    fn next(self, epsilon: Epsilon, step_for: StepRule) -> Self {
        let gap = epsilon.slack(self.count.into()) as u32 + 1;
        let step = step_for(gap);
        Self { count: self.count + gap - step + 1, step }
    }
}

/// Gives the step, from 1 to `gap`, of a level whose threshold is `gap` above the previous count.
/// A longer step makes a level smaller but brings the next one closer.
pub type StepRule = fn(gap: u32) -> u32;

pub fn two_thirds(gap: u32) -> u32 {
    (2 * gap / 3).max(1)
}

/// The levels, from a count of 1, for a sequence whose mode occurs `highest` times.
pub fn levels(
    epsilon: Epsilon,
    highest: u32,
    step_for: StepRule,
    interrupt: Interrupt,
) -> Result<Vec<Level>> {
    /// No stored level is smaller, with its directory entry.
    const LEAST_WORDS: u64 = 4;

    let all =
        std::iter::successors(Some(Level { count: 1, step: 1 }), |level| Some(level.next(epsilon, step_for)));
    let mut levels = Vec::new();
    for (index, level) in paced(all.take_while(|level| level.threshold() <= highest), interrupt) {
        check_size(LEAST_WORDS * index as u64)?;
        push(&mut levels, level)?;
    }
    Ok(levels)
}
