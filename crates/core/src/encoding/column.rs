//! The input of a build: which rows have a value, and the values reduced to small integers.

use crate::cpu::accelerated;
use crate::limits::MAX_ENCODING_ROWS;
use crate::work::{collected, filled, paced, push, sort_by_key};
use crate::{Error, Interrupt, Result};

/// One bit a row, set if the row has a value.
#[derive(Default)]
pub struct Presence {
    pub(super) rows: u64,
    pub(super) bitmap: Vec<u64>,
}

impl Presence {
    #[inline]
    pub fn push(&mut self, present: bool) -> Result<()> {
        if self.rows == MAX_ENCODING_ROWS {
            return Err(Error::TooManyRows);
        }
        if self.rows.is_multiple_of(64) {
            push(&mut self.bitmap, 0)?;
        }
        self.bitmap[(self.rows / 64) as usize] |= u64::from(present) << (self.rows % 64);
        self.rows += 1;
        Ok(())
    }
}

/// The values of the rows that have one, each replaced by a number below `alphabet`.
///
/// Equal values, and only they, have equal symbols. For selection, symbols also sort as values do.
pub struct Symbols {
    pub sequence: Vec<u32>,
    pub alphabet: u32,
}

impl Symbols {
    /// Replaces each key by the number of distinct keys below it.
    pub fn rank<K: Copy + Into<u64>>(keys: &[K], interrupt: Interrupt) -> Result<Self> {
        let (least, most) = paced(keys, interrupt)
            .fold((u64::MAX, 0), |(least, most), (_, &key)| (least.min(key.into()), most.max(key.into())));
        match most.checked_sub(least) {
            Some(span) if span / 32 <= keys.len() as u64 => {
                Self::rank_by_bitmap(keys, least, span, interrupt)
            }
            _ => Self::rank_by_sorting(keys, interrupt),
        }
    }

    fn rank_by_bitmap<K>(keys: &[K], least: u64, span: u64, interrupt: Interrupt) -> Result<Self>
    where
        K: Copy + Into<u64>,
    {
        let place = |key: K| (((key.into() - least) / 32) as usize, 1_u32 << ((key.into() - least) % 32));
        // For each 32 possible keys: which of them occur, and how many keys occur below them.
        let mut groups = filled((span / 32) as usize + 1, (0_u32, 0_u32), interrupt)?;
        for (_, &key) in paced(keys, interrupt) {
            let (group, bit) = place(key);
            groups[group].0 |= bit;
        }
        let mut alphabet = 0;
        for (seen, below) in &mut groups {
            *below = alphabet;
            alphabet += seen.count_ones();
        }
        let mut sequence = filled(keys.len(), 0, interrupt)?;
        accelerated(
            #[inline(always)]
            || {
                for (row, &key) in paced(keys, interrupt) {
                    let (group, bit) = place(key);
                    sequence[row] = groups[group].1 + (groups[group].0 & (bit - 1)).count_ones();
                }
            },
        );
        Ok(Self { sequence, alphabet })
    }

    fn rank_by_sorting<K: Copy + Into<u64>>(keys: &[K], interrupt: Interrupt) -> Result<Self> {
        let mut sorted = collected(keys.iter().copied().zip(0..keys.len() as u32), interrupt)?;
        sort_by_key(&mut sorted, |&(key, _)| key.into(), interrupt);
        let mut sequence = filled(keys.len(), 0, interrupt)?;
        let mut alphabet = 0;
        let mut previous = None;
        for (_, (key, row)) in paced(sorted, interrupt) {
            alphabet += u32::from(previous.replace(key.into()) != Some(key.into()));
            sequence[row as usize] = alphabet - 1;
        }
        Ok(Self { sequence, alphabet })
    }

    pub(crate) fn len(&self) -> u64 {
        self.sequence.len() as u64
    }
}

/// Everything that an encoding is built from.
pub struct Column<'a> {
    pub presence: &'a Presence,
    pub symbols: Symbols,
    /// For a three-sided encoding, the second coordinate of each symbol as a word that sorts like it.
    pub ys: &'a [u64],
}
