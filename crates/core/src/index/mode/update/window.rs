//! Windows: the parts of a value's occurrences over which witnesses are checked.

use std::ops::Range;
use std::rc::Rc;

use super::level_witnesses::LevelWitnesses;
use crate::index::mode::structure::{Floor, Floors, Grid, GroupValue, KeyInterval, Occurrences};
use crate::index::settings::Level;
use crate::index::value::{Order, Scalar, ScalarRef};
use crate::{Result, memory};

pub struct OccurrenceWindow {
    pub group: Scalar,
    pub value: Scalar,
    pub keys: Rc<Occurrences>,
    /// The keys that lie in the span; the others are its margins.
    pub span: Range<usize>,
    pub levels: Range<usize>,
    /// How far a count between two keys may be from the truth, if the keys are only a sample.
    pub sampling_error: u64,
    /// The floor at each key, once looked up.
    floors: Vec<Option<Floor>>,
}

impl OccurrenceWindow {
    pub fn new(
        subject: &GroupValue,
        keys: Rc<Occurrences>,
        span: &KeyInterval,
        levels: Range<usize>,
        order: Order,
    ) -> Self {
        let len = keys.len();
        let start = span.from.as_ref().map_or(0, |from| keys.first_from(0..len, from.view(), order));
        let end = span.to.as_ref().map_or(len, |to| keys.first_after(start..len, to.view(), order));
        Self {
            group: subject.group.clone(),
            value: subject.value.clone(),
            keys,
            span: start..end,
            levels,
            sampling_error: 0,
            floors: memory::filled(len, None),
        }
    }

    /// Only the first of some occurrences can exempt them, and a sample may lack it.
    pub fn sampled(mut self, sampling_error: u64) -> Self {
        self.floors.fill(Some(Floor::NONE));
        Self { sampling_error, ..self }
    }

    /// The most occurrences that the keys can stand for.
    pub fn most_count(&self) -> u64 {
        self.keys.total() + self.sampling_error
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
    /// exempted by a floor, with their last key.
    #[inline]
    fn next_uncovered(
        &mut self,
        mut start: usize,
        count: u64,
        level: &Level,
        sweep: &mut Sweep,
    ) -> Result<Option<(usize, usize)>> {
        // One step is much like the last, in its length and in whether a floor exempts it.
        let mut skipped = 0;
        let mut was_exempt = true;
        while start < sweep.starts.end {
            let last = self.keys.holding_from(start, count - 1);
            if last >= self.keys.len() {
                break;
            }
            if was_exempt && let Some(next) = self.after_exemption(start, last, level, sweep)? {
                start = next;
                continue;
            }
            if let Some(left) = sweep.witnesses.inside(self.keys.key(start), self.keys.key(last))? {
                // The witness serves every later start up to its own.
                skipped = self.keys.count_through(start + 1..last + 1, left, skipped, sweep.order);
                start = start + 1 + skipped;
                was_exempt = false;
            } else if !was_exempt && let Some(next) = self.after_exemption(start, last, level, sweep)? {
                start = next;
                was_exempt = true;
            } else {
                return Ok(Some((start, last)));
            }
        }
        Ok(None)
    }

    /// If a floor exempts the keys from `start` to `last`, the next start that it may not.
    #[inline(always)]
    fn after_exemption(
        &mut self,
        start: usize,
        last: usize,
        level: &Level,
        sweep: &mut Sweep,
    ) -> Result<Option<usize>> {
        // The floor of any of the keys will do. But with slack, all but the first could be deleted
        // unnoticed, and then a drop of that floor would not lead back to this value.
        let exempting = if level.has_slack() { start } else { last.min(self.span.end - 1) };
        if self.floor(exempting, sweep.floors)? < level.need {
            return Ok(None);
        }
        let is_exempt = |floor: &&Option<Floor>| floor.is_some_and(|floor| floor.count() >= level.need);
        let following = if level.has_slack() { &self.floors[exempting + 1..sweep.starts.end] } else { &[] };
        Ok(Some(exempting + 1 + following.iter().take_while(is_exempt).count()))
    }

    /// Adds witnesses until every `need` consecutive occurrences that reach into the span hold one.
    pub fn cover(&mut self, level: &Level, sweep: &mut Sweep) -> Result<()> {
        let mut start = sweep.starts.start;
        if start == self.span.start {
            start = self.keys.holding(self.keys.before(start).saturating_sub(level.detect - 1));
        }
        let made = level.made + self.sampling_error;
        let need = level.need - self.sampling_error;
        while let Some((first, last)) = self.next_uncovered(start, need, level, sweep)? {
            // The rightmost choice serves the most starts.
            let left = self.keys.holding(self.keys.before(last + 1) - made).clamp(first, last);
            let right = match &mut sweep.grid {
                Some(grid) => grid.end_of(&self.keys, left, last, made)?,
                None => self.keys.key(last).to_scalar(),
            };
            sweep.witnesses.insert(self.keys.key(left).to_scalar(), right, &self.value);
            start = left + 1;
        }
        Ok(())
    }

    /// Whether every `detect` consecutive occurrences hold a witness, or a key whose floor makes one needless.
    pub fn is_covered(&mut self, level: &Level, sweep: &mut Sweep) -> Result<bool> {
        let mut start = sweep.starts.start;
        'starts: while let Some((first, last)) = self.next_uncovered(start, level.detect, level, sweep)? {
            for exempting in (first..=last).rev() {
                if self.floor(exempting, sweep.floors)? >= level.need {
                    start = exempting + 1;
                    continue 'starts;
                }
            }
            return Ok(false);
        }
        Ok(true)
    }
}

/// What the windows of one group share at one level.
pub struct Sweep<'a, 'b, 'c> {
    /// The part of the window's span that is due.
    pub starts: Range<usize>,
    pub witnesses: &'b mut LevelWitnesses<'c>,
    pub floors: &'b mut Floors<'a>,
    /// `None` at a level whose witnesses may not be loose.
    pub grid: Option<&'b mut Grid<'a>>,
    pub order: Order<'a>,
}
