//! Tracks: the stretches of a value's occurrences over which witnesses are checked.

use std::ops::Range;
use std::rc::Rc;

use super::floors::{Floor, Floors};
use super::levels::{Level, Levels};
use super::lists::Owner;
use super::occurrences::{Occurrences, Span};
use super::stairs::Stairs;
use crate::Result;
use crate::index::atom::{Atom, Order};
use crate::index::tree::Tree;
use crate::index::{GROUP, KEY};

/// Bounds the witnesses that a sweep holds in memory, unless one level alone has more.
const MAX_STARTS_AT_ONCE: usize = 1 << 21;

pub struct Track {
    pub group: Atom,
    pub value: Atom,
    pub keys: Rc<Occurrences>,
    /// The keys that lie in the span; the others are its margins.
    pub span: Range<usize>,
    pub levels: Range<usize>,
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
            floors: vec![None; len],
        }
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
        while start < self.span.end {
            let last = self.keys.holding(self.keys.before(start) + count - 1);
            if last >= self.keys.len() {
                break;
            }
            // The floor of any of the keys will do. But with slack, all but the first could be deleted
            // unnoticed, and then a fall of that floor would not lead back to this value.
            let excuse = if level.has_slack() { start } else { last.min(self.span.end - 1) };
            if self.floor(excuse, sweep.floors)? >= level.need {
                let is_excused =
                    |floor: &&Option<Floor>| floor.is_some_and(|floor| floor.count() >= level.need);
                let following = if level.has_slack() { &self.floors[excuse + 1..self.span.end] } else { &[] };
                start = excuse + 1 + following.iter().take_while(is_excused).count();
                continue;
            }
            match sweep.stairs.inside(self.keys.key(start), self.keys.key(last))? {
                // The witness serves every later start up to its own.
                Some(left) => start = self.keys.first_after(start + 1..last + 1, left.view(), sweep.order),
                None => return Ok(Some((start, last))),
            }
        }
        Ok(None)
    }

    /// Adds witnesses until every `need` consecutive occurrences that reach into the span hold one.
    pub fn cover(&mut self, level: &Level, sweep: &mut Sweep) -> Result<()> {
        let mut start = self.keys.holding(self.keys.before(self.span.start).saturating_sub(level.detect - 1));
        while let Some((first, last)) = self.next_uncovered(start, level.need, level, sweep)? {
            // The rightmost choice serves the most starts.
            let left = self.keys.holding(self.keys.before(last + 1) - level.made).clamp(first, last);
            sweep.stairs.insert(self.keys.key(left), self.keys.key(last), &self.value);
            start = left + 1;
        }
        Ok(())
    }

    /// Whether every `detect` consecutive occurrences hold a witness, or a key whose floor makes one needless.
    pub fn is_covered(&mut self, level: &Level, sweep: &mut Sweep) -> Result<bool> {
        let mut start = 0;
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
pub struct Sweep<'a, 'b> {
    stairs: &'b mut Stairs<'a>,
    floors: &'b mut Floors<'a>,
    order: Order<'a>,
}

/// Tracks that are held in memory together, so that each level's witnesses are read once for all.
#[derive(Default)]
pub struct Slab {
    tracks: Vec<Track>,
    memory: usize,
}

impl Slab {
    /// Tracks come in order of group.
    pub fn push(&mut self, track: Track) {
        self.memory += size_of::<Track>() + track.keys.memory() + size_of_val(&track.floors[..]);
        self.tracks.push(track);
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    /// Calls `visit` for each track at each of its levels, and `done` with a level's stairs after its last track.
    pub fn sweep(
        mut self,
        rows: Tree<3>,
        witnesses: Tree<5>,
        levels: &Levels,
        mut visit: impl FnMut(&mut Track, &Level, &mut Sweep) -> Result<()>,
        mut done: impl FnMut(Stairs) -> Result<()>,
    ) -> Result<()> {
        let same_group = |left: &Track, right: &Track| {
            rows.orders[GROUP].compare(left.group.view(), right.group.view()).is_eq()
        };
        for tracks in self.tracks.chunk_by_mut(same_group) {
            // The commonest values go first: their witnesses serve most of the others. Rough ties keep
            // the order in which they lie in memory.
            let ceiling = |track: &Track| track.keys.total().next_power_of_two();
            tracks.sort_by_cached_key(|track| std::cmp::Reverse(ceiling(track)));
            let group = tracks[0].group.clone();
            let mut floors = Floors::new(rows, group.view());
            let reached = &levels.levels[..levels.needing_at_most(ceiling(&tracks[0]))];
            // Short spans make few witnesses, so a track can do many levels while the processor has it cached.
            let starts: usize = tracks.iter().map(|track| track.span.len() + 1).sum();
            let band_len = (MAX_STARTS_AT_ONCE / starts).clamp(1, 64);
            for (first, band) in (0..).step_by(band_len).zip(reached.chunks(band_len)) {
                let mut all_stairs: Vec<_> = (first..first + band.len())
                    .map(|number| Stairs::new(witnesses, group.view(), number))
                    .collect();
                for track in tracks.iter_mut().take_while(|track| ceiling(track) >= band[0].need) {
                    for ((number, level), stairs) in (first..).zip(band).zip(&mut all_stairs) {
                        if track.levels.contains(&number) && track.keys.total() >= level.need {
                            rows.index.store.check_for_interrupts();
                            visit(
                                track,
                                level,
                                &mut Sweep { stairs, floors: &mut floors, order: rows.orders[KEY] },
                            )?;
                        }
                    }
                }
                all_stairs.into_iter().try_for_each(&mut done)?;
            }
        }
        Ok(())
    }
}
