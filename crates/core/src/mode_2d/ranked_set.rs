//! A changing set of small integers with rank and select, each in `O(lg n)` steps without branches.

use crate::succinct::cpu::{prefetch, select_in_word};
use crate::work::filled;
use crate::{Interrupt, Result};

const FANOUT: usize = 16;

/// For each child, the members under the children before it.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Node([u32; FANOUT]);

pub struct RankedSet {
    bitmap: Vec<u64>,
    /// From the parents of the bitmap's words up to the root.
    tiers: Vec<Vec<Node>>,
    len: u32,
}

impl RankedSet {
    /// An empty set whose members and arguments are at most `largest`.
    pub fn new(largest: usize, interrupt: Interrupt) -> Result<Self> {
        let bitmap = filled(largest / 64 + 1, 0, interrupt)?;
        let (mut tiers, mut children) = (Vec::new(), bitmap.len());
        while children > 1 {
            children = children.div_ceil(FANOUT);
            tiers.push(filled(children, Node::default(), interrupt)?);
        }
        Ok(Self { bitmap, tiers, len: 0 })
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline(always)]
    pub fn prefetch(&self, value: u32) {
        prefetch(&self.bitmap, value as usize / 64);
        if let Some(parents) = self.tiers.first() {
            prefetch(parents, value as usize / 64 / FANOUT);
        }
    }

    /// Adds `value` if it is absent, and removes it otherwise.
    #[inline(always)]
    pub fn toggle(&mut self, value: u32) {
        let mut index = value as usize / 64;
        let change = if self.bitmap[index] >> (value % 64) & 1 == 0 { 1 } else { u32::MAX };
        self.bitmap[index] ^= 1 << (value % 64);
        self.len = self.len.wrapping_add(change);
        for tier in &mut self.tiers {
            let changed = (index % FANOUT) as u32;
            index /= FANOUT;
            for (child, before) in tier[index].0.iter_mut().enumerate() {
                *before = before.wrapping_add(if child as u32 > changed { change } else { 0 });
            }
        }
    }

    /// The number of members below `value`.
    #[inline(always)]
    pub fn rank(&self, value: u32) -> u32 {
        let mut index = value as usize / 64;
        let mut rank = (self.bitmap[index] & ((1 << (value % 64)) - 1)).count_ones();
        for tier in &self.tiers {
            rank += tier[index / FANOUT].0[index % FANOUT];
            index /= FANOUT;
        }
        rank
    }

    /// The member that has `rank` others below it.
    #[inline(always)]
    pub fn select(&self, mut rank: u32) -> u32 {
        let mut index = 0;
        for tier in self.tiers.iter().rev() {
            let Node(before) = &tier[index];
            let child = before.iter().map(|&before| u32::from(before <= rank)).sum::<u32>() as usize - 1;
            rank -= before[child % FANOUT];
            index = index * FANOUT + child;
        }
        (64 * index as u64 + select_in_word(self.bitmap[index], rank.into())) as u32
    }

    /// The smallest member that is at least `value`.
    #[inline(always)]
    pub fn at_or_after(&self, value: u32) -> Option<u32> {
        match self.bitmap[value as usize / 64] >> (value % 64) {
            0 => match self.rank(value) {
                rank if rank < self.len => Some(self.select(rank)),
                _ => None,
            },
            bits => Some(value + bits.trailing_zeros()),
        }
    }

    /// The largest member that is at most `value`.
    #[inline(always)]
    pub fn at_or_before(&self, value: u32) -> Option<u32> {
        match self.bitmap[value as usize / 64] << (63 - value % 64) {
            0 => Some(self.select(self.rank(value).checked_sub(1)?)),
            bits => Some(value - bits.leading_zeros()),
        }
    }
}
