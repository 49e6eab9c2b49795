//! Tracks that are held in memory together, so that each level's witnesses are read once for all.

use std::cmp::Reverse;
use std::ops::Range;

use super::floors::Floors;
use super::grid::Grid;
use super::levels::{Level, Levels};
use super::stairs::Stairs;
use super::track::{Sweep, Track};
use crate::Result;
use crate::index::comparison_sort::sort_by_key;
use crate::index::ranker::Ranker;
use crate::index::scalar::Order;
use crate::index::store::Scratch;
use crate::index::tree::Tree;
use crate::index::{GROUP, KEY};
use crate::memory;

/// A track does a band of levels while the processor has it cached.
const MAX_BAND_LEN: usize = 64;

/// The memory that a band's witnesses may take in any case.
const LEAST_ROOM: usize = 4 << 10;

/// Low levels have so many witnesses that only those of a short stretch stay cached. So all tracks do one
/// part of about this many keys before any does the next.
const PART_LEN: usize = 96;
const MOST_NEED_IN_PARTS: u64 = 128;

/// What a sweep does.
pub trait Task<'a> {
    fn witnesses(&self) -> Tree<'a, 5>;

    fn visit(&mut self, track: &mut Track, level: &Level, sweep: &mut Sweep) -> Result<()>;

    /// Takes stairs that the sweep has done with. If `will_return` to their levels, it expects to find what
    /// they hold among the [`Self::witnesses`].
    fn take(&mut self, stairs: Vec<Stairs>, will_return: bool) -> Result<()>;
}

#[derive(Default)]
pub struct Slab {
    tracks: Vec<Track>,
    memory: usize,
}

impl Slab {
    /// Tracks come in order of group.
    pub fn push(&mut self, track: Track) {
        if track.keys.len() > 0 {
            self.memory += track.memory();
            memory::push(&mut self.tracks, track);
        }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    /// Visits each track at each of its levels.
    pub fn sweep<'a>(mut self, rows: Tree<3>, levels: &Levels, task: &mut impl Task<'a>) -> Result<()> {
        let same_group = |left: &Track, right: &Track| {
            rows.orders[GROUP].compare(left.group.view(), right.group.view()).is_eq()
        };
        self.tracks.chunk_by_mut(same_group).try_for_each(|tracks| sweep_group(tracks, rows, levels, task))
    }
}

fn ceiling(track: &Track) -> u64 {
    track.most_count().next_power_of_two()
}

/// The order in which tracks take their turns at loose levels, and at the others.
///
/// The commonest values go first: their witnesses serve most of the others. Among values that come round
/// in a fixed order, a loose witness serves those just before its own, and any other those after it.
fn turns(tracks: &[Track], levels: &Levels, order: Order, host: &dyn Scratch) -> [Vec<usize>; 2] {
    let forward: Vec<_> = if levels.loose == 0 {
        memory::collect(0..tracks.len())
    } else {
        let by_last_key = Ranker::new(order, host).sort(tracks, Track::last_key);
        memory::collect(by_last_key.into_iter().map(|(_, position)| position as usize))
    };
    let magnitudes = memory::collect(tracks.iter().map(|track| ceiling(track).ilog2() as u8));
    [memory::collect(forward.iter().rev().copied()), forward].map(|mut turns| {
        sort_by_key(&mut turns, host, |&turn| Reverse(magnitudes[turn]));
        turns
    })
}

fn sweep_group<'a>(
    tracks: &mut [Track],
    rows: Tree<3>,
    levels: &Levels,
    task: &mut impl Task<'a>,
) -> Result<()> {
    let (group, order) = (tracks[0].group.clone(), rows.orders[KEY]);
    let [loose_turns, other_turns] = turns(tracks, levels, order, rows.index.store);
    let (mut floors, mut grid) = (Floors::new(rows, group.view()), Grid::new(rows, group.view()));
    let room = (rows.index.memory / 4).max(LEAST_ROOM);
    let open = |band: &Range<usize>, witnesses: Tree<'a, 5>| -> Vec<_> {
        band.clone().map(|level| Stairs::new(witnesses, group.view(), level, room / 2)).collect()
    };

    // At worst each start makes a witness. Later bands go by what the one before them took.
    let starts: usize = tracks.iter().map(|track| track.span.len() + 1).sum();
    let mut level_memory = starts * Stairs::CORNER_BYTES / if levels.loose > 0 { 16 } else { 1 };
    let mut first = tracks.iter().map(|track| track.levels.start).min().unwrap_or(0);
    let end = levels.needing_at_most(ceiling(&tracks[other_turns[0]]));
    let low_end = levels.needing_at_most(MOST_NEED_IN_PARTS);
    while first < end {
        let alike_end = [levels.loose, low_end].into_iter().filter(|&at| at > first).fold(end, usize::min);
        let mut band = first..alike_end.min(first + (room / level_memory.max(1)).clamp(1, MAX_BAND_LEN));
        let turns = if first < levels.loose { &loose_turns } else { &other_turns };
        let turns =
            &turns[..turns.partition_point(|&turn| ceiling(&tracks[turn]) >= levels.levels[first].need)];
        let parts = if first < low_end { (starts / tracks.len() / PART_LEN).max(1) } else { 1 };

        let (mut all_stairs, mut memory, mut most_memory) = (open(&band, task.witnesses()), 0, 0);
        for (part, turn) in (0..parts).flat_map(|part| turns.iter().map(move |&turn| (part, turn))) {
            let track = &mut tracks[turn];
            let starts = track.part(part, parts);
            for number in first.max(track.levels.start)..track.levels.end {
                let level = &levels.levels[number];
                if number >= band.end || track.most_count() < level.need {
                    break;
                }
                rows.index.store.check_for_interrupts();
                let stairs = &mut all_stairs[number - first];
                memory -= stairs.memory();
                stairs.start_track();
                let grid = (number < levels.loose).then_some(&mut grid);
                task.visit(
                    track,
                    level,
                    &mut Sweep { starts: starts.clone(), stairs, floors: &mut floors, grid, order },
                )?;
                memory += stairs.memory();
                most_memory = most_memory.max(memory);
                if memory > room {
                    task.take(all_stairs, true)?;
                    // The levels that are put off start over with the first track.
                    band.end = first + band.len().div_ceil(2);
                    (all_stairs, memory) = (open(&band, task.witnesses()), 0);
                }
            }
        }
        task.take(all_stairs, false)?;
        level_memory = (level_memory / 4).max(2 * most_memory / band.len());
        first = band.end;
    }
    Ok(())
}
