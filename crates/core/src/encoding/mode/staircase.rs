//! One stored level.
//!
//! A witness that contains another of its level is useless. The others, the *corners*, have increasing
//! starts and increasing ends, so the first corner that starts in a range is the only one to test.

use crate::cpu::accelerated;
use crate::succinct::{EliasFano, Lookup, Output, Words, pair};
use crate::work::paced;
use crate::{Interrupt, Result};

/// How a level is stored.
#[derive(Clone, Copy)]
pub enum Form {
    /// The starts and the ends of the corners among every `step`-th witness of each value.
    Corners,
    /// The paper's form, for levels with many corners: for every `2^step_log`-th row, the first end of
    /// any witness from there on. Rounding a range's start up loses fewer than `step` occurrences.
    Table { step_log: u64 },
}

#[derive(Clone, Copy)]
pub struct Staircase {
    pub at: u64,
    /// The number of rows in the sequence.
    pub rows: u64,
    /// The number of ends stored.
    pub len: u64,
    pub form: Form,
}

impl Staircase {
    pub const ENTRY_WORDS: u64 = 2;

    /// The directory entry of a level whose witnesses have `count` occurrences.
    pub fn entry(self, count: u32) -> [u64; Self::ENTRY_WORDS as usize] {
        let form = match self.form {
            Form::Corners => 0,
            Form::Table { step_log } => step_log + 1,
        };
        [pair(self.at, self.len), pair(count.into(), form)]
    }

    /// The reverse of [`Self::entry`].
    #[inline(always)]
    pub fn read(words: &impl Words, entry: u64, rows: u64) -> Result<(Self, u64)> {
        let (at, len) = words.pair(entry)?;
        let (count, form) = words.pair(entry + 1)?;
        let form = form.checked_sub(1).map_or(Form::Corners, |log| Form::Table { step_log: log % 32 });
        Ok((Self { at, rows, len, form }, count))
    }

    #[inline(always)]
    fn ends(self) -> EliasFano {
        EliasFano::new(self.at, self.len, self.rows, Lookup::ByIndex)
    }

    #[inline(always)]
    fn starts(self) -> EliasFano {
        EliasFano::new(self.ends().end(), self.len, self.rows, Lookup::ByValue)
    }

    pub fn end(self) -> u64 {
        match self.form {
            Form::Corners => self.starts().end(),
            Form::Table { .. } => self.ends().end(),
        }
    }

    /// Appends the level, given the first and last row of each of its corners in order.
    pub fn write(
        out: &mut Output,
        rows: u64,
        form: Form,
        corners: &[(u32, u32)],
        interrupt: Interrupt,
    ) -> Result<Self> {
        let mut stored = Self { at: out.end(), rows, len: corners.len() as u64, form };
        let each_corner = || paced(corners, interrupt).map(|(_, corner)| corner);
        match form {
            Form::Corners => {
                stored.ends().write(out, each_corner().map(|corner| corner.1))?;
                stored.starts().write(out, each_corner().map(|corner| corner.0))?;
            }
            Form::Table { step_log } => {
                let entries_through = |start: u32| (start >> step_log) as usize + 1;
                stored.len = corners.last().map_or(0, |corner| entries_through(corner.0) as u64);
                let mut written = 0;
                let ends = each_corner().flat_map(|&(start, end)| {
                    let before = std::mem::replace(&mut written, entries_through(start));
                    std::iter::repeat_n(end, written - before)
                });
                stored.ends().write(out, ends)?;
            }
        }
        Ok(stored)
    }

    /// The last row of the first witness found from row `start` on. It never falls as `start` rises.
    pub fn first_end(self, words: &impl Words, start: u64) -> Result<Option<u64>> {
        accelerated(
            #[inline(always)]
            || {
                let index = match self.form {
                    Form::Corners => self.starts().count_below(words, start)?,
                    Form::Table { step_log } => (start + (1 << step_log) - 1) >> step_log,
                };
                if index < self.len { self.ends().get(words, index).map(Some) } else { Ok(None) }
            },
        )
    }
}
