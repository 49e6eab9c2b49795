//! Keeps the nodes that were used last in memory, and the others in a temporary file.
//!
//! Nodes are opened from the root down, so none is used later than its parent, and whole subtrees leave together.
//! They leave only between operations.

use std::cmp::Reverse;

use super::node::{Child, Node};
use super::spill::{Place, SpillFile};
use crate::index::Scratch;
use crate::{Error, codec, memory};

pub struct Pager {
    scratch: &'static dyn Scratch,
    file: Option<Box<SpillFile>>,
    /// Counts the operations.
    clock: u64,
    /// The bytes held at the last count, and all that were allocated since. Those freed since are not taken off.
    charged: usize,
}

impl Pager {
    pub fn new(scratch: &'static dyn Scratch) -> Self {
        Self { scratch, file: None, clock: 0, charged: 0 }
    }

    #[inline]
    pub fn charge(&mut self, bytes: usize) {
        self.charged += bytes;
    }

    #[inline]
    pub fn open<'c>(&mut self, child: &'c mut Child) -> &'c mut Node {
        let node = child.node.get_or_insert_with(|| self.load(child.place));
        node.last_use = self.clock;
        node
    }

    #[cold]
    fn load(&mut self, place: Option<Place>) -> Box<Node> {
        self.scratch.check_for_interrupts();
        let (file, place) = self.file.as_mut().zip(place).expect("a node is in memory or in the file");
        let bytes = file.read(place);
        memory::require(2 * bytes.len());
        let malformed = || Error::Corrupt("a temporary file is malformed").unwind();
        let node: Node = codec::decode_own(&bytes).unwrap_or_else(malformed);
        self.charge(node.memory());
        Box::new(node)
    }

    /// For a child that has left the tree, and has no children of its own.
    pub fn discard(&mut self, child: Child) {
        if let Some((file, place)) = self.file.as_mut().zip(child.place) {
            file.free(place);
        }
    }

    /// Starts an operation, with at most `room` bytes in memory, or else only the root's.
    #[inline]
    pub fn begin(&mut self, root: &mut Node, room: usize) {
        self.clock += 1;
        if self.charged > room {
            self.shrink(root, room / 4 * 3);
        }
    }

    #[cold]
    fn shrink(&mut self, root: &mut Node, mut room: usize) {
        let mut uses = Vec::new();
        self.list_uses(root, &mut uses);
        self.charged = uses.iter().map(|&(_, bytes)| bytes).sum();
        if self.charged <= room {
            return;
        }
        uses.sort_unstable_by_key(|&(last_use, _)| Reverse(last_use));
        for (last_use, bytes) in uses {
            let Some(left) = room.checked_sub(bytes) else { return self.evict_below(root, last_use) };
            room = left;
        }
    }

    /// When each node below `node` that is in memory was last used, and its size.
    fn list_uses(&self, node: &Node, uses: &mut Vec<(u64, usize)>) {
        for held in node.children.iter().filter_map(|child| child.node.as_deref()) {
            memory::push(uses, (held.last_use, held.memory()));
            if !held.is_leaf() {
                self.scratch.check_for_interrupts();
                self.list_uses(held, uses);
            }
        }
    }

    /// Writes out the nodes below `node` that have not been used since the operation `latest`.
    fn evict_below(&mut self, node: &mut Node, latest: u64) {
        for child in &mut node.children {
            let Some(held) = &mut child.node else { continue };
            if held.last_use > latest {
                self.evict_below(held, latest);
                continue;
            }
            self.scratch.check_for_interrupts();
            self.evict_below(held, u64::MAX);
            let mut bytes = memory::with_capacity(2 * held.memory());
            codec::encode(held, &mut bytes);
            let file =
                self.file.get_or_insert_with(|| Box::new(SpillFile::new(self.scratch.temporary_file())));
            child.place = Some(file.write(bytes, child.place));
            self.charged -= held.memory();
            child.node = None;
        }
    }
}
