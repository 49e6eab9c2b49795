//! Finds the pages of an index's file that hold no live node. The caller holds its `Lock::Maintenance` in full.

use approx_range_core::index::{MISSING_NODE, NodeId};
use approx_range_core::memory;
use pg::access::pages::PAGE_CAPACITY;
use pg::runtime::interrupts::check_for_interrupts;
use pg::runtime::transaction;

use super::pages::Pages;
use super::space::{Allocator, FreeList, Space, encode_blocks};

/// The bytes that live nodes have on each page.
pub struct Census<'a> {
    pages: &'a Pages,
    live_bytes: Vec<u16>,
    lacks_node: bool,
}

impl<'a> Census<'a> {
    pub fn new(pages: &'a Pages) -> Self {
        pages.flush();
        let mut live_bytes = memory::filled(pages.file().blocks().max(1) as usize, 0);
        // The metapage.
        live_bytes[0] = PAGE_CAPACITY as u16;
        Self { pages, live_bytes, lacks_node: false }
    }

    pub fn add(&mut self, id: NodeId) {
        check_for_interrupts();
        let found = self.pages.visit_node(id, |_, block, part| {
            let live = self.live_bytes.get_mut(block as usize);
            live.map(|live| *live = live.saturating_add(part.len().max(1) as u16)).is_some()
        });
        self.lacks_node |= found.is_none();
    }

    /// Whether a node is on a page that is mostly dead, or beyond where the live ones need reach.
    pub fn misplaced(&self) -> impl Fn(NodeId) -> bool {
        let live: usize = self.live_bytes.iter().map(|&bytes| usize::from(bytes)).sum();
        let needed = (live + live / 8).div_ceil(PAGE_CAPACITY);
        move |id| {
            let mut is_misplaced = false;
            self.pages.visit_node(id, |_, block, _| {
                let is_sparse = |&live: &u16| usize::from(live) < PAGE_CAPACITY * 3 / 4;
                is_misplaced =
                    block as usize > needed || self.live_bytes.get(block as usize).is_some_and(is_sparse);
                !is_misplaced
            });
            is_misplaced
        }
    }

    /// Lists the free pages anew, and starts the next generation. No earlier list may be pending.
    /// If it `may_cut`, the free pages at the end of the file are left out, to be given back.
    pub fn sweep(self, may_cut: bool) -> approx_range_core::Result<()> {
        let Self { pages, live_bytes, lacks_node } = self;
        if lacks_node {
            return Err(MISSING_NODE);
        }
        let mut is_usable = memory::filled(live_bytes.len(), false);
        pages.with_allocator(|allocator| {
            for block in allocator.usable() {
                is_usable.get_mut(block as usize).into_iter().for_each(|is_usable| *is_usable = true);
            }
            allocator.space.generation += 1;
        });
        let blocks = live_bytes.len();
        let in_use = is_usable.iter().rposition(|is_usable| !is_usable).map_or(1, |last| last + 1);
        // The lists below take the first usable pages, which must not be cut off.
        let end = if may_cut { blocks.min(in_use + LIST_PAGES + in_use / 512) } else { blocks };

        let mut lists = Vec::new();
        for is_pending in [true, false] {
            let is_listed = |&block: &usize| live_bytes[block] == 0 && is_usable[block] != is_pending;
            let listed = memory::collect((1..end).filter(is_listed).map(|block| block as u32));
            if !listed.is_empty() {
                let node = pages.write(&encode_blocks(listed.iter().copied()));
                lists.push((FreeList { node, first_left: 0, pages_left: 0, is_pending }, listed));
            }
        }
        pages.flush();
        pages.with_allocator(|allocator| {
            // Writing the lists has taken some of the usable pages.
            let first_usable = allocator.usable().min().unwrap_or(u32::MAX);
            let finished = |(list, listed): (FreeList, Vec<u32>)| {
                let first_left = if list.is_pending { 0 } else { first_usable };
                let pages_left = listed.iter().filter(|&&block| block >= first_left).count() as u32;
                FreeList { first_left, pages_left, ..list }
            };
            let is_tail_unused = end < blocks && first_usable as usize <= end;
            *allocator = Allocator::exhausted(Space {
                free: lists.into_iter().map(finished).collect(),
                written: 0,
                end: is_tail_unused.then_some(end as u32),
                swept_by: transaction::id(),
                ..allocator.space.clone()
            });
        });
        Ok(())
    }
}

const LIST_PAGES: usize = 4;
