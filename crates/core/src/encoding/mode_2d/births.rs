//! A sequence of births, and a quick way to list the places in a range that were born before a time.

use std::ops::{ControlFlow, Range};

use crate::succinct::bits::mark_below;
use crate::succinct::set_bits;
use crate::work::collected;
use crate::{Interrupt, Result};

/// Later than any birth.
pub const NEVER: u32 = i32::MAX as u32;

const BLOCK: usize = 32;
const FANOUT_LOG: usize = 3;

#[derive(Default)]
pub struct Births {
    blocks: Vec<[u32; BLOCK]>,
    /// The earliest birth in each block, then in each eight blocks, and so on up.
    earliest: Vec<Vec<u32>>,
}

fn least(births: &[u32]) -> u32 {
    births.iter().fold(NEVER, |least, &birth| least.min(birth))
}

impl Births {
    pub fn new<T>(items: &[T], birth: impl Fn(&T) -> u32, interrupt: Interrupt) -> Result<Self> {
        let block = |items: &[T]| std::array::from_fn(|at| items.get(at).map_or(NEVER, &birth));
        let blocks: Vec<[u32; BLOCK]> = collected(items.chunks(BLOCK).map(block), interrupt)?;
        let mut earliest = vec![collected(blocks.iter().map(|block| least(block)), interrupt)?];
        while let Some(tier) = earliest.last().filter(|tier| tier.len() > 1) {
            earliest.push(collected(tier.chunks(1 << FANOUT_LOG).map(least), interrupt)?);
        }
        Ok(Self { blocks, earliest })
    }

    #[inline(always)]
    pub fn all(&self) -> &[u32] {
        self.blocks.as_flattened()
    }

    #[inline(always)]
    pub fn count(&self, places: Range<u32>, before: u32) -> u32 {
        let mut count = 0;
        self.scan(places, before, |_, found| {
            count += found.count_ones();
            ControlFlow::Continue(())
        });
        count
    }

    #[inline(always)]
    pub fn list(&self, places: Range<u32>, before: u32, list: &mut Vec<u32>) {
        self.scan(places, before, |first, found| {
            set_bits(found.into()).for_each(|place| list.push(first + place as u32));
            ControlFlow::Continue(())
        });
    }

    /// Calls `visit` with the first place of some blocks, and a bit for each match in them.
    #[inline(always)]
    pub fn scan(&self, places: Range<u32>, before: u32, mut visit: impl FnMut(u32, u32) -> ControlFlow<()>) {
        let mut block = places.start as usize / BLOCK;
        while block * BLOCK < places.end as usize {
            let first = (block * BLOCK) as u32;
            let found = mark_below(&self.blocks[block], before);
            let from_start = u32::MAX << places.start.saturating_sub(first);
            let to_end = u32::MAX >> (first + BLOCK as u32).saturating_sub(places.end);
            if visit(first, found & from_start & to_end).is_break() {
                return;
            }
            block += 1;
            if found == 0 {
                block = self.next_block(block, places.end.div_ceil(BLOCK as u32) as usize, before);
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
