//! Windows that are held in memory together, so that each level's witnesses are read once for all.
//!
//! A build covers a batch of windows at a time, at the levels above their group's lowest floor. A batch takes
//! a quarter of the memory, and the witnesses in hand another: when they outgrow it they are stored, and the
//! sweep goes on with half as many levels at once.

use std::cmp::Reverse;
use std::ops::Range;

use super::level_witnesses::LevelWitnesses;
use super::window::{OccurrenceWindow, Sweep};
use crate::index::host::Scratch;
use crate::index::mode::structure::{Floors, Grid};
use crate::index::settings::{Level, Levels};
use crate::index::sort::{Ranker, sort_by_key};
use crate::index::tree::Tree;
use crate::index::value::{GROUP, KEY, Order, ScalarRef};
use crate::work::paced;
use crate::{Result, memory};

/// A window does a band of levels while the processor has it cached.
const MAX_BAND_LEN: usize = 64;

/// The memory that a band's witnesses may take in any case.
const LEAST_ROOM: usize = 4 << 10;

/// Low levels have so many witnesses that only those of a few keys stay cached. So all windows do one
/// part of about this many keys before any does the next.
const PART_LEN: usize = 96;
const MOST_NEED_IN_PARTS: u64 = 128;

/// What a sweep does.
pub trait SweepTask<'a> {
    fn witnesses(&self) -> Tree<'a, 5>;

    fn visit(&mut self, window: &mut OccurrenceWindow, level: &Level, sweep: &mut Sweep) -> Result<()>;

    /// Takes the levels that the sweep has done with. If it `will_return` to them, it expects to find what
    /// they hold among the [`Self::witnesses`].
    fn take(&mut self, witnesses: Vec<LevelWitnesses>, will_return: bool) -> Result<()>;
}

#[derive(Default)]
pub struct WindowBatch {
    windows: Vec<OccurrenceWindow>,
    memory: usize,
}

impl WindowBatch {
    /// Windows come in order of group.
    pub fn push(&mut self, window: OccurrenceWindow) {
        if window.keys.len() > 0 {
            self.memory += window.memory();
            memory::push(&mut self.windows, window);
        }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    /// Visits each window at each of its levels.
    pub fn sweep<'a>(mut self, rows: Tree<3>, levels: &Levels, task: &mut impl SweepTask<'a>) -> Result<()> {
        let same_group = |left: &OccurrenceWindow, right: &OccurrenceWindow| {
            rows.orders[GROUP].compare(left.group.view(), right.group.view()).is_eq()
        };
        self.windows
            .chunk_by_mut(same_group)
            .try_for_each(|windows| sweep_group(windows, rows, levels, task))?;
        // Even freeing millions of windows takes long.
        paced(self.windows, &|| rows.context.store.check_for_interrupts()).for_each(drop);
        Ok(())
    }
}

fn ceiling(window: &OccurrenceWindow) -> u64 {
    window.most_count().next_power_of_two()
}

/// The order in which windows take their turns at loose levels, and at the others.
///
/// The commonest values go first: their witnesses serve most of the others. Among values that come round
/// in a fixed order, a loose witness serves those just before its own, and any other those after it.
fn turns(windows: &[OccurrenceWindow], levels: &Levels, order: Order, host: &dyn Scratch) -> [Vec<usize>; 2] {
    let forward: Vec<_> = if levels.loose == 0 {
        memory::collect(0..windows.len())
    } else {
        let by_last_key = Ranker::new(order, host).sort(windows, OccurrenceWindow::last_key);
        memory::collect(by_last_key.into_iter().map(|(_, position)| position as usize))
    };
    let magnitudes = memory::collect(
        paced(windows, &|| host.check_for_interrupts()).map(|(_, window)| ceiling(window).ilog2() as u8),
    );
    [memory::collect(forward.iter().rev().copied()), forward].map(|mut turns| {
        sort_by_key(&mut turns, host, |&turn| Reverse(magnitudes[turn]));
        turns
    })
}

fn sweep_group<'a>(
    windows: &mut [OccurrenceWindow],
    rows: Tree<3>,
    levels: &Levels,
    task: &mut impl SweepTask<'a>,
) -> Result<()> {
    let group = windows[0].group.clone();
    let [loose_turns, other_turns] = turns(windows, levels, rows.orders[KEY], rows.context.store);
    let starts: usize = windows.iter().map(|window| window.span.len() + 1).sum();
    let low_level_parts = (starts / windows.len() / PART_LEN).max(1);
    let mut first = windows.iter().map(|window| window.levels.start).min().unwrap_or(0);
    let end = levels.needing_at_most(ceiling(&windows[other_turns[0]]));
    let low_end = levels.needing_at_most(MOST_NEED_IN_PARTS);
    let mut sweep = GroupSweep {
        rows,
        levels,
        group: group.view(),
        floors: Floors::new(rows, group.view()),
        grid: Grid::new(rows, group.view()),
        room: (rows.context.memory / 4).max(LEAST_ROOM),
    };

    // At worst each start makes a witness. Later bands go by what the one before them took.
    let mut level_memory = starts * LevelWitnesses::WITNESS_BYTES / if levels.loose > 0 { 16 } else { 1 };
    while first < end {
        // The levels of a band are all loose or not, and all low or not.
        let alike_end = [levels.loose, low_end].into_iter().filter(|&at| at > first).fold(end, usize::min);
        let affordable = (sweep.room / level_memory.max(1)).clamp(1, MAX_BAND_LEN);
        let mut band = first..alike_end.min(first + affordable);
        let turns = if first < levels.loose { &loose_turns } else { &other_turns };
        let reaching = turns.partition_point(|&turn| ceiling(&windows[turn]) >= levels.levels[first].need);
        let parts = if first < low_end { low_level_parts } else { 1 };

        let most_memory = sweep.band(&mut band, windows, &turns[..reaching], parts, task)?;
        level_memory = (level_memory / 4).max(2 * most_memory / band.len());
        first = band.end;
    }
    Ok(())
}

/// What the windows of one group share at all levels.
struct GroupSweep<'g> {
    rows: Tree<'g, 3>,
    levels: &'g Levels,
    group: ScalarRef<'g>,
    floors: Floors<'g>,
    grid: Grid<'g>,
    /// The memory that a band's witnesses may take.
    room: usize,
}

impl<'g> GroupSweep<'g> {
    fn open<'w>(&self, band: &Range<usize>, witnesses: Tree<'w, 5>) -> Vec<LevelWitnesses<'w>>
    where
        'g: 'w,
    {
        band.clone().map(|level| LevelWitnesses::new(witnesses, self.group, level, self.room / 2)).collect()
    }

    /// Visits the windows at the levels of `band`, which it shortens if their witnesses outgrow the room.
    /// Returns the most memory that those took.
    fn band<'a>(
        &mut self,
        band: &mut Range<usize>,
        windows: &mut [OccurrenceWindow],
        turns: &[usize],
        parts: usize,
        task: &mut impl SweepTask<'a>,
    ) -> Result<usize> {
        let mut band_witnesses = self.open(band, task.witnesses());
        let mut memory = 0;
        let mut most_memory = 0;
        for (part, turn) in (0..parts).flat_map(|part| turns.iter().map(move |&turn| (part, turn))) {
            let window = &mut windows[turn];
            let starts = window.part(part, parts);
            for number in band.start.max(window.levels.start)..window.levels.end {
                let level = &self.levels.levels[number];
                if number >= band.end || window.most_count() < level.need {
                    break;
                }
                self.rows.context.store.check_for_interrupts();
                let witnesses = &mut band_witnesses[number - band.start];
                memory -= witnesses.memory();
                witnesses.start_window();
                let mut sweep = Sweep {
                    starts: starts.clone(),
                    witnesses,
                    floors: &mut self.floors,
                    grid: (number < self.levels.loose).then_some(&mut self.grid),
                    order: self.rows.orders[KEY],
                };
                task.visit(window, level, &mut sweep)?;
                memory += witnesses.memory();
                most_memory = most_memory.max(memory);
                if memory > self.room {
                    task.take(band_witnesses, true)?;
                    // The levels that are put off start over with the first window.
                    band.end = band.start + band.len().div_ceil(2);
                    band_witnesses = self.open(band, task.witnesses());
                    memory = 0;
                }
            }
        }
        task.take(band_witnesses, false)?;
        Ok(most_memory)
    }
}
