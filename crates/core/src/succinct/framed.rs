//! An array of integers below 2^31 whose neighbours tend to be close.
//!
//! Each frame of 64 stores its smallest value, and the differences from it in as few bits as they
//! need. One word a frame holds that value (32 bits), the width (5) and the place of the differences
//! (27).

use super::{Output, Packed, Words, pair, width_for};
use crate::work::paced;
use crate::{Interrupt, Result};

const FRAME: usize = 64;

#[derive(Clone, Copy)]
pub struct Framed {
    pub at: u64,
}

impl Framed {
    pub fn write<T>(
        out: &mut Output,
        items: &[T],
        value: impl Fn(&T) -> u32,
        interrupt: Interrupt,
    ) -> Result<Self> {
        let at = out.allocate(items.len().div_ceil(FRAME) as u64)?;
        for (_, (header, frame)) in paced((at..).zip(items.chunks(FRAME)), interrupt) {
            let values = frame.iter().map(|item| u64::from(value(item)));
            let (least, most) = values.clone().fold((u64::MAX, 0), |(a, b), v| (a.min(v), b.max(v)));
            let differences = Packed { at: out.end(), width: width_for(most - least) };
            out.extend_to(differences.end(frame.len() as u64))?;
            out.put(header, &[pair(least, differences.width | differences.at << 5)]);
            for (index, value) in (0..).zip(values) {
                differences.set(out, index, value - least);
            }
        }
        Ok(Self { at })
    }

    #[inline(always)]
    pub fn get(self, words: &impl Words, index: u64) -> Result<u64> {
        let (least, place) = words.pair(self.at + index / FRAME as u64)?;
        Ok(least + Packed { at: place >> 5, width: place & 31 }.get(words, index % FRAME as u64)?)
    }
}
