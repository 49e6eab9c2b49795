//! Tracks: the stretches of a value's occurrences over which witnesses are checked.

use std::ops::Range;
use std::rc::Rc;

use super::floors::{Floor, Floors};
use super::grid::Grid;
use super::levels::Level;
use super::lists::Owner;
use super::occurrences::{Occurrences, Span};
use super::stairs::Stairs;
use crate::Result;
use crate::index::scalar::{Order, Scalar, ScalarRef};
use crate::memory;

pub struct Track {
    pub group: Scalar,
    pub value: Scalar,
    pub keys: Rc<Occurrences>,
    /// The keys that lie in the span; the others are its margins.
    pub span: Range<usize>,
    pub levels: Range<usize>,
    /// How far a count between two keys may be from the truth, if the keys are only a sample.
    pub blur: u64,
    /// The floor at each key, once looked up.
    floors: Vec<Option<Floor>>,
}

impl Track {
    pub fn new(
        owner: &Owner,
        keys: Rc<Occurrences>,
        span: &Span,
        levels: Range<usize>,
        order: Order,
    ) -> Self {
        let len = keys.len();
        let start = span.from.as_ref().map_or(0, |from| keys.first_from(0..len, from.view(), order));
        let end = span.to.as_ref().map_or(len, |to| keys.first_after(start..len, to.view(), order));
        Self {
            group: owner.group.clone(),
            value: owner.value.clone(),
            keys,
            span: start..end,
            levels,
            blur: 0,
            floors: memory::filled(len, None),
        }
    }

    /// Only the first of some occurrences can excuse them, and a sample may lack it.
    pub fn sampled(mut self, blur: u64) -> Self {
        self.floors.fill(Some(Floor::NONE));
        Self { blur, ..self }
    }

    /// The most occurrences that the keys can stand for.
    pub fn most_count(&self) -> u64 {
        self.keys.total() + self.blur
    }

    pub fn last_key(&self) -> ScalarRef<'_> {
        self.keys.key(self.keys.len() - 1)
    }

    /// One of so many even parts of the span.
    pub fn part(&self, number: usize, parts: usize) -> Range<usize> {
        let bound = |number| self.span.start + self.span.len() * number / parts;
        bound(number)..bound(number + 1)
    }

    pub fn memory(&self) -> usize {
        const ALLOCATIONS: usize = 128;
        let own = 2 * size_of::<Self>() + size_of::<Occurrences>() + ALLOCATIONS;
        let strings = self.group.view().heap_bytes() + self.value.view().heap_bytes();
        own + strings + self.keys.memory() + size_of_val(&self.floors[..])
    }

    #[inline]
    fn floor(&mut self, index: usize, floors: &mut Floors) -> Result<u64> {
        let known = &mut self.floors[index];
        Ok(match *known {
            Some(floor) => floor.count(),
            None => known.insert(floors.at(self.keys.key(index))?).count(),
        })
    }

    /// The first start from `start` on whose next `count` occurrences hold no witness and are not
    /// excused by a floor, with their last key.
    #[inline]
    fn next_uncovered(
        &mut self,
        mut start: usize,
        count: u64,
        level: &Level,
        sweep: &mut Sweep,
    ) -> Result<Option<(usize, usize)>> {
        // One step is much like the last, in its length and in whether a floor excuses it.
        let (mut skipped, mut was_excused) = (0, true);
        while start < sweep.starts.end {
            let last = self.keys.holding_from(start, count - 1);
            if last >= self.keys.len() {
                break;
            }
            if was_excused && let Some(next) = self.after_excuse(start, last, level, sweep)? {
                start = next;
                continue;
            }
            if let Some(left) = sweep.stairs.inside(self.keys.key(start), self.keys.key(last))? {
                // The witness serves every later start up to its own.
                skipped = self.keys.count_through(start + 1..last + 1, left, skipped, sweep.order);
                (start, was_excused) = (start + 1 + skipped, false);
            } else if !was_excused && let Some(next) = self.after_excuse(start, last, level, sweep)? {
                (start, was_excused) = (next, true);
            } else {
                return Ok(Some((start, last)));
            }
        }
        Ok(None)
    }

    /// If a floor excuses the keys from `start` to `last`, the next start that it may not.
    #[inline(always)]
    fn after_excuse(
        &mut self,
        start: usize,
        last: usize,
        level: &Level,
        sweep: &mut Sweep,
    ) -> Result<Option<usize>> {
        // The floor of any of the keys will do. But with slack, all but the first could be deleted
        // unnoticed, and then a fall of that floor would not lead back to this value.
        let excuse = if level.has_slack() { start } else { last.min(self.span.end - 1) };
        if self.floor(excuse, sweep.floors)? < level.need {
            return Ok(None);
        }
        let is_excused = |floor: &&Option<Floor>| floor.is_some_and(|floor| floor.count() >= level.need);
        let following = if level.has_slack() { &self.floors[excuse + 1..sweep.starts.end] } else { &[] };
        Ok(Some(excuse + 1 + following.iter().take_while(is_excused).count()))
    }

    /// Adds witnesses until every `need` consecutive occurrences that reach into the span hold one.
    pub fn cover(&mut self, level: &Level, sweep: &mut Sweep) -> Result<()> {
        let mut start = sweep.starts.start;
        if start == self.span.start {
            start = self.keys.holding(self.keys.before(start).saturating_sub(level.detect - 1));
        }
        let (made, need) = (level.made + self.blur, level.need - self.blur);
        while let Some((first, last)) = self.next_uncovered(start, need, level, sweep)? {
            // The rightmost choice serves the most starts.
            let left = self.keys.holding(self.keys.before(last + 1) - made).clamp(first, last);
            let right = match &mut sweep.grid {
                Some(grid) => grid.end_of(&self.keys, left, last, made)?,
                None => self.keys.key(last).to_scalar(),
            };
            sweep.stairs.insert(self.keys.key(left).to_scalar(), right, &self.value);
            start = left + 1;
        }
        Ok(())
    }

    /// Whether every `detect` consecutive occurrences hold a witness, or a key whose floor makes one needless.
    pub fn is_covered(&mut self, level: &Level, sweep: &mut Sweep) -> Result<bool> {
        let mut start = sweep.starts.start;
        'starts: while let Some((first, last)) = self.next_uncovered(start, level.detect, level, sweep)? {
            for excuse in (first..=last).rev() {
                if self.floor(excuse, sweep.floors)? >= level.need {
                    start = excuse + 1;
                    continue 'starts;
                }
            }
            return Ok(false);
        }
        Ok(true)
    }
}

/// What the tracks of one group share at one level.
pub struct Sweep<'a, 'b, 'c> {
    /// The part of the track's span that is due.
    pub starts: Range<usize>,
    pub stairs: &'b mut Stairs<'c>,
    pub floors: &'b mut Floors<'a>,
    /// `None` at a level whose witnesses may not be loose.
    pub grid: Option<&'b mut Grid<'a>>,
    pub order: Order<'a>,
}
