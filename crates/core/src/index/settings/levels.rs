//! The geometric levels of the dynamic mode, in integers.
//!
//! A level promises two things of every range: if the range contains one of the level's witnesses,
//! the witness's value occurs `least` times in it; and if any value occurs `detect` times in it, it
//! contains a witness (or the row tree knows as good a value; see `mode::structure::floors`). One level's
//! `detect` is at most one more than `1 + epsilon` times the `least` of the level below, which is the
//! guarantee.
//!
//! Witnesses are made with `made` occurrences, wherever `need` are found. The differences from
//! `least` and `detect` are slack that changes may use up before a repair; see `mode::update::drift`.

use std::ops::Range;

use crate::accuracy::Epsilon;
use crate::limits::MAX_INDEX_ROWS;

/// Witnesses grow as `1 / epsilon^2`. Below this, an index keeps none, and counts each range exactly.
const LEAST_EPSILON: f64 = 0.01;

/// A tier starts where `epsilon * least` is this many times its drift limit.
const ROOM_PER_DRIFT: u64 = 16;
const TIER_GROWTH: u64 = 4;

#[derive(Debug, Clone, Copy)]
pub struct Level {
    pub least: u64,
    pub made: u64,
    pub need: u64,
    pub detect: u64,
}

impl Level {
    pub fn has_slack(&self) -> bool {
        self.need < self.detect
    }
}

/// Levels that are repaired together.
#[derive(Debug, Clone)]
pub struct Tier {
    pub levels: Range<usize>,
    /// The changes that one block of a value's occurrences absorbs without a repair.
    pub drift_limit: u64,
}

pub struct Levels {
    pub(crate) epsilon: Epsilon,
    pub(crate) levels: Vec<Level>,
    /// The first has no slack.
    pub(crate) tiers: Vec<Tier>,
    /// How many of the first levels may have loose witnesses; see `mode::structure::grid`.
    pub(crate) loose: usize,
}

impl Levels {
    pub fn new(epsilon: Epsilon) -> Self {
        let mut levels = Vec::new();
        let mut tiers = vec![Tier { levels: 0..0, drift_limit: 0 }];
        let mut below = 1;
        let mut drift_limit = 0;
        while below <= MAX_INDEX_ROWS && epsilon.get() >= LEAST_EPSILON {
            let room = epsilon.slack(below);
            let next_limit = (drift_limit * TIER_GROWTH).max(1);
            if room >= ROOM_PER_DRIFT * next_limit {
                drift_limit = next_limit;
                tiers.push(Tier { levels: levels.len()..levels.len(), drift_limit });
            }
            // A witness's occurrences lie in at most two blocks.
            let slack = 2 * drift_limit;
            // Half of the remaining room separates the levels, and half the witnesses of a level.
            let least = below + 1 + (room - 2 * slack).div_ceil(2);
            let detect = below + room + 1;
            levels.push(Level { least, made: least + slack, need: detect - slack, detect });
            tiers.last_mut().into_iter().for_each(|tier| tier.levels.end = levels.len());
            below = least;
        }
        Self { epsilon, levels, tiers, loose: 0 }
    }

    /// Allows loose witnesses at the exact levels: those at which one count is all four.
    pub(crate) fn loosened(self) -> Self {
        Self { loose: self.levels.iter().take_while(|level| level.least == level.detect).count(), ..self }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    /// The number of the tier that `level` is in.
    pub(crate) fn tier_of(&self, level: usize) -> usize {
        self.tiers.partition_point(|tier| tier.levels.end <= level)
    }

    /// How many levels have a `need` of at most `count`.
    pub(crate) fn needing_at_most(&self, count: u64) -> usize {
        self.levels.partition_point(|level| level.need <= count)
    }

    /// The most consecutive occurrences that one of the first `len` levels looks at together.
    pub(crate) fn reach(&self, len: usize) -> u64 {
        self.levels[..len].last().map_or(0, |level| level.detect)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_rise_and_leave_no_count_out() {
        for epsilon in [0.01, 0.037, 0.1, 0.5, 0.999, 1.0] {
            let Levels { levels, tiers, .. } = Levels::new(Epsilon::try_from(epsilon).unwrap());
            assert_eq!(levels[0].detect, 2);
            assert!(levels.last().unwrap().least > MAX_INDEX_ROWS);
            assert!(levels.iter().all(|level| level.made <= level.need));
            assert!(tiers.iter().all(|tier| !tier.levels.is_empty()));
            for [lower, upper] in levels.array_windows() {
                assert!(lower.least < upper.least && lower.need < upper.need && lower.detect < upper.detect);
                assert!((upper.detect - 1) as f64 <= (1.0 + epsilon) * lower.least as f64);
            }
        }
    }
}
