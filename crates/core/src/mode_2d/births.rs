//! The birth in each slot, and a quick way to list the slots of a range that were born before a time.

use std::ops::Range;

use crate::succinct::cpu::mark_below;
use crate::succinct::set_bits;
use crate::work::collected;
use crate::{Interrupt, Result};

/// Later than any birth.
pub const NEVER: u32 = i32::MAX as u32;

const BLOCK: usize = 32;
const FANOUT_LOG: usize = 3;

pub struct Births {
    blocks: Vec<[u32; BLOCK]>,
    /// The earliest birth in each block, then in each eight blocks, and so on up.
    earliest: Vec<Vec<u32>>,
}

fn least(births: &[u32]) -> u32 {
    births.iter().fold(NEVER, |least, &birth| least.min(birth))
}

impl Births {
    /// `rows` gives the row in each slot.
    pub fn new(rows: &[u32], by_row: &[u32], interrupt: Interrupt) -> Result<Self> {
        let block =
            |rows: &[u32]| std::array::from_fn(|at| rows.get(at).map_or(NEVER, |&row| by_row[row as usize]));
        let blocks: Vec<[u32; BLOCK]> = collected(rows.chunks(BLOCK).map(block), interrupt)?;
        let mut earliest = vec![collected(blocks.iter().map(|block| least(block)), interrupt)?];
        while let Some(tier) = earliest.last().filter(|tier| tier.len() > 1) {
            earliest.push(collected(tier.chunks(1 << FANOUT_LOG).map(least), interrupt)?);
        }
        Ok(Self { blocks, earliest })
    }

    #[inline(always)]
    pub fn by_slot(&self) -> &[u32] {
        self.blocks.as_flattened()
    }

    #[inline(always)]
    pub fn count(&self, slots: Range<u32>, before: u32) -> u32 {
        let mut count = 0;
        self.scan(slots, before, |_, found| count += found.count_ones());
        count
    }

    #[inline(always)]
    pub fn list(&self, slots: Range<u32>, before: u32, list: &mut Vec<u32>) {
        list.clear();
        self.scan(slots, before, |first, found| {
            set_bits(found.into()).for_each(|place| list.push(first + place as u32));
        });
    }

    /// Calls `visit` with the first slot of some blocks, and a bit for each match in them.
    #[inline(always)]
    fn scan(&self, slots: Range<u32>, before: u32, mut visit: impl FnMut(u32, u32)) {
        let mut block = slots.start as usize / BLOCK;
        while block * BLOCK < slots.end as usize {
            let first = (block * BLOCK) as u32;
            let found = mark_below(&self.blocks[block], before);
            let from_start = u32::MAX << slots.start.saturating_sub(first);
            let to_end = u32::MAX >> (first + BLOCK as u32).saturating_sub(slots.end);
            visit(first, found & from_start & to_end);
            block += 1;
            if found == 0 {
                block = self.next_block(block, slots.end.div_ceil(BLOCK as u32) as usize, before);
            }
        }
    }

    /// The first block from `block` on that has a birth before `before`, or one not below `end`.
    fn next_block(&self, mut block: usize, end: usize, before: u32) -> usize {
        while block < end {
            let is_barren =
                |&(height, tier): &(usize, &Vec<u32>)| tier[block >> (FANOUT_LOG * height)] >= before;
            let Some((height, _)) = self.earliest.iter().enumerate().take_while(is_barren).last() else {
                break;
            };
            block = ((block >> (FANOUT_LOG * height)) + 1) << (FANOUT_LOG * height);
        }
        block
    }
}
