//! The rows of a growing frame that can wait outside the tree.
//!
//! In a large tree each insertion misses the processor's cache several times, or reads the file. But a frame is asked
//! for the same ranks again and again, and their answers move slowly. So the values around each answer are *watched*.
//! A row that has none of those values only joins a list, and is counted as above or below each watch. When an answer
//! leaves its watch, or the list is full, the list goes into the tree in order, which visits each leaf once.

use std::ops::{Range, RangeInclusive};

use super::keys::{Key, Keys};
use crate::accuracy::Rank;
use crate::float::{Sum, word_to_float};
use crate::{Interrupt, memory, work};

/// More would leave few rows outside them all.
const MOST_WATCHES: usize = 16;

/// What a frame is asked for again and again.
#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Rank(Rank),
    /// The first and the last row of a trimmed mean.
    FirstKept,
    LastKept,
}

struct Watch {
    target: Target,
    /// No row of the backlog has a key with one of these words.
    words: RangeInclusive<u64>,
    /// The rows at these places, counted from 0 among all the frame's in order, are sure to have such words.
    places: Range<u64>,
    /// The rows of the backlog that are less.
    rows_below: u64,
}

#[derive(Default)]
pub struct Backlog {
    /// One for each row, in the order in which they came.
    keys: Keys,
    watches: Vec<Watch>,
    /// Of the rows between the watches of a trimmed mean.
    kept: Sum,
}

impl Backlog {
    #[cfg(test)]
    pub fn len(&self) -> u64 {
        self.keys.len() as u64
    }

    #[inline]
    pub fn is_watching(&self) -> bool {
        !self.watches.is_empty()
    }

    /// With what it will take to sort.
    #[inline]
    pub fn memory(&self) -> usize {
        self.keys.memory() + size_of::<(u64, usize)>() * self.keys.len()
    }

    #[inline]
    fn watch_of(&self, target: Target) -> Option<&Watch> {
        self.watches.iter().find(|watch| watch.target == target)
    }

    /// The place in the tree of the frame's row at `place`, if the target's watch vouches for that.
    #[inline]
    pub fn place_in_tree(&self, target: Target, place: u64) -> Option<u64> {
        let watch = self.watch_of(target).filter(|watch| watch.places.contains(&place))?;
        Some(place - watch.rows_below)
    }

    /// The backlog must be empty. Returns false if there are too many targets.
    #[must_use]
    pub fn watch(&mut self, target: Target, words: RangeInclusive<u64>, places: Range<u64>) -> bool {
        self.watches.retain(|watch| watch.target != target);
        self.watches.push(Watch { target, words, places, rows_below: 0 });
        self.watches.len() <= MOST_WATCHES
    }

    /// Hears of every value that enters the frame. Returns whether it has taken it, as it may a single row.
    #[inline]
    pub fn offer(&mut self, key: Key, rows: u64) -> bool {
        let mut can_wait = rows == 1 && self.is_watching();
        for Watch { words, places, .. } in &mut self.watches {
            places.start += rows * u64::from(key.word < *words.start());
            places.end += rows * u64::from(key.word <= *words.end());
            can_wait &= (key.word < *words.start()) | (key.word > *words.end());
        }
        if can_wait {
            self.take(key);
        }
        can_wait
    }

    #[inline]
    fn take(&mut self, key: Key) {
        let mut is_kept = self.watch_of(Target::FirstKept).is_some();
        for watch in &mut self.watches {
            let is_below = key.word < *watch.words.start();
            watch.rows_below += u64::from(is_below);
            is_kept &= match watch.target {
                Target::Rank(_) => true,
                Target::FirstKept => !is_below,
                Target::LastKept => is_below,
            };
        }
        self.kept += Sum::of(word_to_float(key.word), u64::from(is_kept));
        self.keys.insert(self.keys.len(), key);
    }

    /// Where the cuts of a trimmed mean fall among the tree's rows, and the sum of the backlog's rows between them.
    /// Both cuts must be within their watches.
    pub fn between(&self, cuts: Range<u64>) -> (Range<u64>, Sum) {
        let rows_below = |target| self.watch_of(target).map_or(0, |watch| watch.rows_below);
        (cuts.start - rows_below(Target::FirstKept)..cuts.end - rows_below(Target::LastKept), self.kept)
    }

    /// Visits and forgets the rows: in the order of their words, and otherwise as they came. The watches stay.
    pub fn drain(&mut self, interrupt: Interrupt, mut visit: impl FnMut(Key)) {
        let keys = std::mem::take(&mut self.keys);
        self.kept = Sum::default();
        self.watches.iter_mut().for_each(|watch| watch.rows_below = 0);
        let mut order = memory::collect(keys.words().iter().copied().zip(0..keys.len()));
        work::sort_by_key(&mut order, |&entry| entry, interrupt);
        work::paced(order, interrupt).for_each(|(_, (_, index))| visit(keys.get(index)));
    }
}
