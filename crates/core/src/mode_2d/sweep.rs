//! Choosing the witnesses of one level.
//!
//! Think of y as time: a row is *born* at its y and stays, so a witness is true from the birth of its
//! youngest row on. A *run* is `threshold` occurrences of a value that are consecutive at some time. The
//! level must have, inside each run, a witness of any value that is no younger than the run.
//!
//! The sweep goes over the rows from left to right, which keeps its memory accesses close together.
//! Each value cuts time into *eras*, each with a witness that is alive throughout, and counts its own
//! occurrences since that witness's start. Only when a count reaches the threshold is there a run to
//! see to. Usually another value's newer witness serves, so few are made.

use std::collections::BTreeMap;

use super::births::{Births, NEVER};
use super::dominance::Witness;
use crate::encoding::limits::check_size;
use crate::mode::levels::Level;
use crate::succinct::cpu::{accelerated, prefetch};
use crate::work::{collected, filled, paced, push};
use crate::{Interrupt, Result};

const LOOKAHEAD: usize = 4;

/// A row, as the sweep meets it.
#[derive(Clone, Copy)]
pub struct Point {
    pub slot: u32,
    /// The earlier occurrences of its value.
    pub earlier: u32,
    pub birth: u32,
}

/// The row and the birth in each slot.
pub struct Slots {
    pub rows: Vec<u32>,
    pub births: Births,
}

/// The time from `from` until the next era's. Both `from` and `slot` rise from era to era.
#[derive(Clone, Copy)]
struct Era {
    from: u32,
    /// The value's first slot after the start of the era's witness.
    slot: u32,
    /// The occurrences from `slot` on that are born before the era ends.
    count: u32,
}

struct Sweep<'a> {
    level: Level,
    slots: &'a Slots,
    witnesses: Vec<Witness>,
    /// By birth, the start of each witness so far that starts after all older ones.
    frontier: BTreeMap<u32, u32>,
    /// Room for the slots and the births of one run.
    run: Vec<u32>,
    ages: Vec<u32>,
}

/// The witnesses of `level`, in no order. `points` are the rows that could end a run: those with at least
/// `threshold - 1` earlier occurrences.
pub fn witnesses(
    level: Level,
    points: &[Point],
    slots: &Slots,
    interrupt: Interrupt,
) -> Result<Vec<Witness>> {
    if level.count == 1 {
        let alone = |(row, point): (usize, &Point)| Witness {
            start: row as u32,
            end: row as u32,
            birth: point.birth,
        };
        return collected(points.iter().enumerate().map(alone), interrupt);
    }
    let mut sweep = Sweep {
        level,
        slots,
        witnesses: Vec::new(),
        frontier: BTreeMap::new(),
        run: Vec::new(),
        ages: Vec::new(),
    };
    // These values' first slots are at least a threshold apart, so their high bits tell them apart.
    let shift = level.threshold().ilog2();
    let value_of = |point: &Point| ((point.slot - point.earlier) >> shift) as usize;
    let mut eras = filled((slots.rows.len() >> shift) + 1, Vec::new(), interrupt)?;
    accelerated(
        #[inline(always)]
        || {
            for (index, point) in paced(points, interrupt) {
                // With many values, each one's state has left the processor's cache when it next occurs.
                if let Some([near, .., far]) = points.get(index + LOOKAHEAD..=index + 2 * LOOKAHEAD) {
                    prefetch(&eras, value_of(far));
                    prefetch(&eras[value_of(near)], 0);
                    prefetch(&slots.rows, near.slot as usize);
                    prefetch(slots.births.by_slot(), near.slot as usize);
                }
                sweep.add(&mut eras[value_of(point)], *point, interrupt)?;
            }
            Ok(())
        },
    )?;
    Ok(sweep.witnesses)
}

fn end_of(eras: &[Era], index: usize) -> u32 {
    eras.get(index + 1).map_or(NEVER, |next| next.from)
}

impl Sweep<'_> {
    /// Counts an occurrence, and brings every count back below the threshold.
    #[inline(always)]
    fn add(&mut self, eras: &mut Vec<Era>, point: Point, interrupt: Interrupt) -> Result<()> {
        let (Point { slot, earlier, birth }, threshold) = (point, self.level.threshold());
        if eras.is_empty() {
            push(eras, Era { from: 0, slot: slot - earlier, count: earlier })?;
        }
        let mut index = usize::MAX;
        for (at, era) in eras.iter_mut().enumerate().rev() {
            era.count += 1;
            index = if era.count == threshold { at } else { index };
            if era.from <= birth {
                break;
            }
        }
        while let Some(&era) = eras.get(index) {
            if era.count < threshold {
                index += 1;
                continue;
            }
            interrupt();
            let start = match self.latest_start(era.from) {
                Some((_, start)) if start >= self.slots.rows[era.slot as usize] => start,
                _ => {
                    self.slots.births.list(era.slot..slot + 1, end_of(eras, index), &mut self.run);
                    let (born, start) = self.witness_in_run()?;
                    if born > era.from {
                        eras[index].count = self.ages.iter().map(|&birth| u32::from(birth < born)).sum();
                        index += 1;
                        eras.insert(index, Era { from: born, ..era });
                    }
                    start
                }
            };
            self.renew(eras, index, start, slot + 1);
        }
        Ok(())
    }

    /// Gives an era a witness that begins at row `start`, and with it any later eras that gain by it.
    #[inline(always)]
    fn renew(&self, eras: &mut Vec<Era>, index: usize, start: u32, end_slot: u32) {
        let rows = &self.slots.rows[eras[index].slot as usize..end_slot as usize];
        let slot = eras[index].slot + rows.partition_point(|&row| row <= start) as u32;
        let outdone = eras[index + 1..].iter().take_while(|later| later.slot <= slot).count();
        eras.drain(index + 1..index + 1 + outdone);
        eras[index].slot = slot;
        eras[index].count = self.slots.births.count(slot..end_slot, end_of(eras, index));
    }

    /// The birth and the start of the witness that starts last among those alive at `time`.
    #[inline(always)]
    fn latest_start(&self, time: u32) -> Option<(u32, u32)> {
        self.frontier.range(..=time).next_back().map(|(&birth, &start)| (birth, start))
    }

    /// The birth and the start of a witness for `self.run`, which is made if there is none.
    #[inline(always)]
    fn witness_in_run(&mut self) -> Result<(u32, u32)> {
        let (rows, births) = (&self.slots.rows, self.slots.births.by_slot());
        self.ages.clear();
        self.ages.extend(self.run.iter().map(|&slot| births[slot as usize]));
        let (oldest, youngest) =
            self.ages.iter().fold((u32::MAX, 0), |(a, b), &birth| (a.min(birth), b.max(birth)));
        let first_row = rows[self.run[0] as usize];
        if let Some(known) = self.latest_start(youngest).filter(|&(_, start)| start >= first_row) {
            return Ok(known);
        }

        // The run has occurrences to spare. Leaving out the first serves later rows, and leaving out the
        // youngest serves earlier times. Where y follows position, one choice does both or is all that helps.
        let count = self.level.count as usize;
        let (spare, last) = (self.run.len() - count, self.ages[self.ages.len() - 1]);
        let skipped = if last == oldest || last == youngest { spare } else { spare.div_ceil(2) };
        let birth = *self.ages[skipped..].select_nth_unstable(count - 1).1;
        let mut kept = self.run[skipped..]
            .iter()
            .filter(|&&slot| births[slot as usize] <= birth)
            .map(|&slot| rows[slot as usize]);
        let (start, end) =
            kept.next().zip(kept.next_back()).expect("a witness above the first level has two rows");

        while let Some((&outdone, _)) =
            self.frontier.range(birth..).next().filter(|&(_, &other)| other <= start)
        {
            self.frontier.remove(&outdone);
        }
        self.frontier.insert(birth, start);
        // This bounds memory: few witnesses are stored in much less than a word.
        check_size(self.witnesses.len() as u64)?;
        push(&mut self.witnesses, Witness { start, end, birth })?;
        Ok((birth, start))
    }
}
