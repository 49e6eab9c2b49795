//! Choosing the witnesses of one level.
//!
//! Think of y as time: a row is *born* at its y and stays, so a witness is true from the birth of its
//! youngest row on. A *streak* is `threshold` occurrences of a value that are consecutive at some time. The
//! level must have, inside each streak, a witness of any value that is no younger than the streak.
//!
//! The sweep takes one value at a time, which keeps its memory accesses close together, and goes over
//! its occurrences from left to right. It cuts time into *eras*, each with a witness that is alive
//! throughout, and counts the occurrences since that witness's start. Only when a count reaches the
//! threshold is there a streak to see to. The commonest values go first, so usually a known witness serves.

use std::ops::Range;

use super::births::{Births, NEVER};
use super::dominance::Witness;
use super::known::Known;
use crate::cpu::accelerated;
use crate::encoding::mode::levels::Level;
use crate::work::{paced, push, reserve};
use crate::{Interrupt, Result};

/// The row and the birth in each slot.
pub struct Slots {
    pub rows: Vec<u32>,
    pub births: Births,
    /// The slots of each value that occurs more than once, by falling [`commonness`].
    pub values: Vec<Range<u32>>,
}

/// A value's count, except that rare values tie: they are best swept in the order in which they lie in memory.
pub fn commonness(slots: &Range<u32>) -> usize {
    slots.len().max(32)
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
    known: Known,
    eras: Vec<Era>,
    /// By birth, the current value's witnesses that start after all its older ones.
    frontier: Vec<Witness>,
    /// Room for the slots and the births of one streak.
    streak: Vec<u32>,
    ages: Vec<u32>,
}

/// The witnesses of a level above the first, by start and end.
pub fn witnesses(level: Level, slots: &Slots, interrupt: Interrupt) -> Result<Vec<Witness>> {
    let mut sweep = Sweep {
        level,
        slots,
        known: Known::default(),
        eras: Vec::new(),
        frontier: Vec::new(),
        streak: Vec::new(),
        ages: Vec::new(),
    };
    let earlier = level.threshold() - 1;
    accelerated(
        #[inline(always)]
        || {
            let common = slots.values.iter().take_while(|value| commonness(value) > earlier as usize);
            for value in common.filter(|value| value.len() > earlier as usize) {
                sweep.known.begin_value(value.len(), interrupt)?;
                sweep.frontier.clear();
                sweep.eras.clear();
                push(&mut sweep.eras, Era { from: 0, slot: value.start, count: earlier })?;
                for (_, slot) in paced(value.start + earlier..value.end, interrupt) {
                    sweep.add(slot, interrupt)?;
                }
            }
            Ok(())
        },
    )?;
    sweep.known.finish(interrupt)
}

impl Sweep<'_> {
    fn end_of_era(&self, index: usize) -> u32 {
        self.eras.get(index + 1).map_or(NEVER, |next| next.from)
    }

    /// Counts an occurrence, and brings every count back below the threshold.
    #[inline(always)]
    fn add(&mut self, slot: u32, interrupt: Interrupt) -> Result<()> {
        let birth = self.slots.births.all()[slot as usize];
        let threshold = self.level.threshold();
        let mut index = usize::MAX;
        for (at, era) in self.eras.iter_mut().enumerate().rev() {
            era.count += 1;
            index = if era.count == threshold { at } else { index };
            if era.from <= birth {
                break;
            }
        }
        if index == usize::MAX {
            return Ok(());
        }
        let skipped = self.known.ending_after(self.slots.rows[slot as usize]);
        while let Some(&era) = self.eras.get(index) {
            if era.count < threshold {
                index += 1;
                continue;
            }
            interrupt();
            let witness = match self.find(skipped, era.slot, era.from) {
                Some(witness) => witness,
                None => {
                    self.streak.clear();
                    reserve(&mut self.streak, era.count as usize)?;
                    self.slots.births.list(era.slot..slot + 1, self.end_of_era(index), &mut self.streak);
                    self.witness_in_streak(skipped)?
                }
            };
            if witness.birth > era.from {
                self.eras[index].count =
                    self.ages.iter().map(|&birth| u32::from(birth < witness.birth)).sum();
                index += 1;
                reserve(&mut self.eras, 1)?;
                self.eras.insert(index, Era { from: witness.birth, ..era });
            }
            self.renew(index, witness.start, slot + 1);
        }
        Ok(())
    }

    /// Gives an era a witness that begins at row `start`, and with it any later eras that gain by it.
    #[inline(always)]
    fn renew(&mut self, index: usize, start: u32, end_slot: u32) {
        let rows = &self.slots.rows[self.eras[index].slot as usize..end_slot as usize];
        // The witness is usually recent, however old the era's former one.
        let mut back = self.level.threshold() as usize;
        while back < rows.len() && rows[rows.len() - back] > start {
            back *= 2;
        }
        let recent = &rows[rows.len().saturating_sub(back)..];
        let slot = end_slot - (recent.len() - recent.partition_point(|&row| row <= start)) as u32;
        let outdone = self.eras[index + 1..].iter().take_while(|later| later.slot <= slot).count();
        self.eras.drain(index + 1..index + 1 + outdone);
        self.eras[index].slot = slot;
        self.eras[index].count = self.slots.births.count(slot..end_slot, self.end_of_era(index));
    }

    /// A witness that is alive at `time`, and lies between `first_slot` and the current row.
    #[inline(always)]
    fn find(&self, skipped: u32, first_slot: u32, time: u32) -> Option<Witness> {
        let first_row = self.slots.rows[first_slot as usize];
        let own = self.frontier[..self.frontier.partition_point(|own| own.birth <= time)].last();
        match own {
            Some(&own) if own.start >= first_row => Some(own),
            _ => self.known.find(skipped, first_row, time),
        }
    }

    /// A witness for `self.streak`, which is made if there is none.
    #[inline(always)]
    fn witness_in_streak(&mut self, skipped: u32) -> Result<Witness> {
        let rows = &self.slots.rows;
        let births = self.slots.births.all();
        self.ages.clear();
        reserve(&mut self.ages, self.streak.len())?;
        self.ages.extend(self.streak.iter().map(|&slot| births[slot as usize]));
        let (oldest, youngest) =
            self.ages.iter().fold((u32::MAX, 0), |(a, b), &birth| (a.min(birth), b.max(birth)));
        if let Some(witness) = self.find(skipped, self.streak[0], youngest) {
            return Ok(witness);
        }

        // The streak has occurrences to spare. Leaving out the first serves later rows, and leaving out the
        // youngest serves earlier times. Where y follows position, one choice does both or is all that helps.
        let count = self.level.count as usize;
        let spare = self.streak.len() - count;
        let last = self.ages[self.ages.len() - 1];
        let unused = if last == oldest || last == youngest { spare } else { spare.div_ceil(2) };
        let birth = *self.ages[unused..].select_nth_unstable(count - 1).1;
        let mut kept = self.streak[unused..]
            .iter()
            .filter(|&&slot| births[slot as usize] <= birth)
            .map(|&slot| rows[slot as usize]);
        let (start, end) =
            kept.next().zip(kept.next_back()).expect("a witness above the first level has two rows");
        let witness = Witness { start, end, birth };

        let older = self.frontier.partition_point(|own| own.birth < birth);
        let outdone = self.frontier[older..].iter().take_while(|own| own.start <= start).count();
        reserve(&mut self.frontier, 1)?;
        self.frontier.splice(older..older + outdone, [witness]);
        self.known.add(witness).map(|()| witness)
    }
}
