//! Windows for a value whose occurrences a build cannot hold at once.
//!
//! Low levels span few occurrences, and are covered in windows that overlap. High levels can bear an error
//! of many occurrences, and are covered from a sample.
//!
//! A sample of every `t`-th occurrence serves the levels with `need - made >= 2t`, as if they had `made + t`
//! and `need - t`, since a count from the sample is off by less than `t`. That crowds their witnesses, so
//! windows go on up to `16t` if they fit. The witnesses are sorted by value once, at the end.

use super::window::OccurrenceWindow;
use crate::index::mode::structure::{GroupValue, KeyInterval, Occurrences};
use crate::index::settings::{Level, Levels};
use crate::index::value::{Order, ScalarRef};

/// A sample brings a level's witnesses two strides closer together, so there are more of them. That is
/// little once they are this many strides apart.
const AMPLE_STRIDES: u64 = 16;

pub struct LargeValue<'a> {
    subject: &'a GroupValue,
    levels: &'a Levels,
    order: Order<'a>,
    /// The sample has a key once this many occurrences have passed, and gives it the count of them all.
    stride: u64,
    sample: Occurrences,
    unsampled: u64,
    /// The first level that the sample serves.
    first_high: usize,
    window: Occurrences,
    window_len: usize,
}

impl<'a> LargeValue<'a> {
    /// `room` is about the number of keys that a window should hold.
    pub fn new(subject: &'a GroupValue, levels: &'a Levels, order: Order<'a>, room: usize) -> Self {
        // A longer stride would add more to the windows than it took from the sample.
        let stride = subject.count().div_ceil(room as u64).min(subject.count().isqrt().div_ceil(4));
        let reached = &levels.levels[..levels.needing_at_most(subject.count())];
        let is_low = |level: &Level| {
            let fits_a_window = 4 * level.detect <= room as u64;
            level.made + stride * if fits_a_window { AMPLE_STRIDES } else { 2 } > level.need
        };
        let last_low = reached.iter().rposition(is_low);
        let first_high = last_low.map_or(0, |level| level + 1);
        let window_len = room.max(2 * levels.reach(first_high) as usize);
        let sample = Occurrences::default();
        let window = Occurrences::default();
        Self { subject, levels, order, stride, sample, unsampled: 0, first_high, window, window_len }
    }

    /// Takes the keys in order, and now and then returns a window.
    pub fn push(&mut self, key: ScalarRef, count: u64) -> Option<OccurrenceWindow> {
        self.unsampled += count;
        if self.unsampled >= self.stride {
            self.sample.push(key, std::mem::take(&mut self.unsampled));
        }
        self.window.push(key, count);
        if self.window.len() <= self.window_len {
            return None;
        }
        let full = std::mem::take(&mut self.window);
        let overlap = full.len() - self.levels.reach(self.first_high) as usize..full.len();
        overlap.for_each(|index| self.window.push(full.key(index), full.copies(index)));
        Some(self.low_window(full))
    }

    fn low_window(&self, keys: Occurrences) -> OccurrenceWindow {
        OccurrenceWindow::new(
            self.subject,
            keys.into(),
            &KeyInterval::default(),
            0..self.first_high,
            self.order,
        )
    }

    /// The last window and the sample.
    pub fn finish(mut self) -> (OccurrenceWindow, OccurrenceWindow) {
        let window = std::mem::take(&mut self.window);
        let high = self.first_high..self.levels.needing_at_most(self.subject.count());
        let last_window = self.low_window(window);
        let sample = OccurrenceWindow::new(
            self.subject,
            self.sample.into(),
            &KeyInterval::default(),
            high,
            self.order,
        );
        (last_window, sample.sampled(self.stride))
    }
}
