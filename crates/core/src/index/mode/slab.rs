//! Tracks that are held in memory together, so that each level's witnesses are read once for all.

use std::cmp::Reverse;
use std::ops::Range;

use super::floors::Floors;
use super::grid::Grid;
use super::levels::{Level, Levels};
use super::stairs::Stairs;
use super::track::{Sweep, Track};
use crate::Result;
use crate::index::tree::Tree;
use crate::index::{GROUP, KEY};

/// A track does a band of levels while the processor has it cached.
const MAX_BAND_LEN: usize = 64;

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
        self.memory += track.memory();
        self.tracks.push(track);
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

/// The commonest values go first: their witnesses serve most of the others. Rough ties keep the order in
/// which they lie in memory. But then values that come round in that order would each replace the loose
/// witnesses of the one before, so those take it in ever finer strides.
fn arrange(tracks: &mut [Track], levels: &Levels) {
    const PASSES: u32 = 8;
    let mut place = 0_usize;
    tracks.sort_by_cached_key(|track| {
        place += 1;
        Reverse((ceiling(track), if levels.loose > 0 { place.trailing_zeros().min(PASSES) } else { 0 }))
    });
}

fn sweep_group<'a>(
    tracks: &mut [Track],
    rows: Tree<3>,
    levels: &Levels,
    task: &mut impl Task<'a>,
) -> Result<()> {
    arrange(tracks, levels);
    let group = tracks[0].group.clone();
    let (mut floors, mut grid) = (Floors::new(rows, group.view()), Grid::new(rows, group.view()));
    let room = (rows.index.memory / 4).max(rows.index.settings.mode_fill.leaf << 8);
    let open = |band: &Range<usize>, witnesses: Tree<'a, 5>| -> Vec<_> {
        band.clone().map(|level| Stairs::new(witnesses, group.view(), level, room / 2)).collect()
    };

    // At worst each start makes a witness. Later bands go by what the one before them took.
    let starts: usize = tracks.iter().map(|track| track.span.len() + 1).sum();
    let mut level_memory = starts * Stairs::CORNER_BYTES / if levels.loose > 0 { 16 } else { 1 };
    let mut first = tracks.iter().map(|track| track.levels.start).min().unwrap_or(0);
    let end = levels.needing_at_most(ceiling(&tracks[0]));
    while first < end {
        let mut band = first..end.min(first + (room / level_memory.max(1)).clamp(1, MAX_BAND_LEN));
        let (mut all_stairs, mut memory, mut most_memory) = (open(&band, task.witnesses()), 0, 0);
        for track in tracks.iter_mut().take_while(|track| ceiling(track) >= levels.levels[first].need) {
            for number in band.start.max(track.levels.start)..track.levels.end {
                let level = &levels.levels[number];
                let Some(stairs) =
                    all_stairs.get_mut(number - first).filter(|_| track.most_count() >= level.need)
                else {
                    break;
                };
                rows.index.store.check_for_interrupts();
                memory -= stairs.memory();
                let grid = (number < levels.loose).then_some(&mut grid);
                task.visit(
                    track,
                    level,
                    &mut Sweep { stairs, floors: &mut floors, grid, order: rows.orders[KEY] },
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
