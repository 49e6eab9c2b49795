//! Which pages of an index's file are free.
//!
//! The head says so, and MVCC therefore undoes the allocations of a step that fails. Deleting a node frees nothing.
//! Now and then a *sweep* lists the pages that no node of the latest head is on. Such a list is *pending* until every
//! snapshot sees the sweep's transaction, since older ones may still read those pages.

use std::ops::Range;

use approx_range_core::index::{Format, MISSING_NODE, NodeId, open_envelope, split_header, to_envelope};
use approx_range_core::memory;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Space {
    /// The number of sweeps so far. A page is never used twice in one generation.
    pub generation: u32,
    pub(super) free: Vec<FreeList>,
    /// The size of the file.
    pub blocks: u32,
    /// The pages written since the last sweep.
    pub written: u32,
    /// The pages from this one on are in no list and hold no node, so the file can be cut there.
    pub end: Option<u32>,
    /// The sweep that found so.
    pub(super) swept_by: u64,
    /// The attempts to shrink the file since the index last took in changes.
    pub shrink_rounds: u8,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct FreeList {
    /// A node that lists ranges of blocks, in order.
    pub node: NodeId,
    /// The blocks before this one have been taken.
    pub first_left: u32,
    pub pages_left: u32,
    pub is_pending: bool,
}

impl Space {
    pub fn free_pages(&self) -> u32 {
        self.free.iter().map(|list| list.pages_left).sum()
    }

    pub fn has_pending(&self) -> bool {
        self.free.iter().any(|list| list.is_pending)
    }

    /// Whether a snapshot from before the last sweep may still be in use.
    pub fn awaits_snapshots(&self, horizon: impl FnOnce() -> u64) -> bool {
        (self.end.is_some() || self.has_pending()) && horizon() <= self.swept_by
    }
}

/// The free pages that one step may take, lowest first.
#[derive(Default)]
pub(super) struct Allocator {
    pub space: Space,
    /// For each of `space.free`, its blocks, highest first. None for a pending list.
    blocks: Vec<Vec<Range<u32>>>,
}

pub(super) fn encode_blocks(blocks: impl Iterator<Item = u32>) -> Vec<u8> {
    let mut ranges = Vec::<Range<u32>>::new();
    for block in blocks {
        match ranges.last_mut().filter(|last| last.end == block) {
            Some(last) => last.end += 1,
            None => memory::push(&mut ranges, block..block + 1),
        }
    }
    to_envelope(Format::V3, &ranges, &[])
}

impl Allocator {
    /// `read` gives the bytes of a node.
    pub fn new(
        mut space: Space,
        horizon: impl FnOnce() -> u64,
        read: impl Fn(NodeId) -> Option<Vec<u8>>,
    ) -> approx_range_core::Result<Self> {
        if !space.awaits_snapshots(horizon) {
            space.free.iter_mut().for_each(|list| list.is_pending = false);
        }
        let blocks_of = |list: &FreeList| {
            if list.is_pending {
                return Ok(Vec::new());
            }
            let bytes = read(list.node).ok_or(MISSING_NODE)?;
            let (ranges, _): (Vec<Range<u32>>, _) = split_header(open_envelope(&bytes)?.1)?;
            let left = ranges.into_iter().rev().map(|range| range.start.max(list.first_left)..range.end);
            Ok(left.filter(|range| !range.is_empty()).collect())
        };
        let blocks = space.free.iter().map(blocks_of).collect::<approx_range_core::Result<_>>()?;
        Ok(Self { space, blocks })
    }

    /// One that leaves the lists of `space` alone, and only extends the file.
    pub fn exhausted(space: Space) -> Self {
        Self { space, blocks: Vec::new() }
    }

    /// `None` if the file must be extended.
    pub fn take(&mut self) -> Option<u32> {
        self.space.written = self.space.written.saturating_add(1);
        self.space.end = None;
        let lists = self.blocks.iter_mut().zip(&mut self.space.free).filter(|(blocks, _)| !blocks.is_empty());
        let (blocks, list) = lists.min_by_key(|(blocks, _)| blocks.last().map(|range| range.start))?;
        let block = blocks.last_mut()?.next()?;
        blocks.pop_if(|range| Range::is_empty(range));
        list.first_left = block + 1;
        list.pages_left = list.pages_left.saturating_sub(1);
        Some(block)
    }

    /// The blocks that can be taken now, in any order.
    pub fn usable(&self) -> impl Iterator<Item = u32> {
        self.blocks.iter().flatten().cloned().flatten()
    }

    /// For the next head.
    pub fn finish(&self, blocks: u32) -> Space {
        let mut space = Space { blocks, ..self.space.clone() };
        space.free.retain(|list| list.pages_left > 0);
        space
    }
}
