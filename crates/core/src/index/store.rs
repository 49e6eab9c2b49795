//! What an index needs of its host, and the cache in front of it.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::node::Node;
use crate::Result;

/// Never used twice, in any index, so that a cached node cannot go stale.
pub type NodeId = NonZeroU64;

/// The storage of one index. Any method may unwind, to cancel the work or to report the host's own failure.
pub trait Store {
    /// `None` if there is no such node.
    fn read(&self, id: NodeId) -> Option<Vec<u8>>;

    fn write(&self, bytes: &[u8]) -> NodeId;

    /// Returns the size of the node, or `None` if there is no such node.
    fn delete(&self, id: NodeId) -> Option<u64>;

    fn temporary_file(&self) -> Box<dyn TemporaryFile>;

    fn check_for_interrupts(&self);
}

/// Where a sort keeps what does not fit in memory.
pub trait TemporaryFile {
    /// Returns the offset at which `bytes` can be read back.
    fn append(&mut self, bytes: &[u8]) -> u64;

    fn read(&mut self, offset: u64, bytes: &mut [u8]);
}

/// Decoded nodes of any number of indexes, evicted by the clock algorithm.
#[derive(Default)]
pub struct NodeCache(RefCell<Clock>);

#[derive(Default)]
struct Clock {
    nodes: FxHashMap<NodeId, Slot>,
    queue: VecDeque<NodeId>,
    bytes: usize,
    capacity: usize,
}

struct Slot {
    node: Rc<Node>,
    used_again: bool,
}

impl NodeCache {
    pub fn set_capacity(&self, bytes: usize) {
        let mut clock = self.0.borrow_mut();
        clock.capacity = bytes;
        clock.evict();
    }

    pub(super) fn get_or_load(&self, id: NodeId, load: impl FnOnce() -> Result<Node>) -> Result<Rc<Node>> {
        if let Some(slot) = self.0.borrow_mut().nodes.get_mut(&id) {
            slot.used_again = true;
            return Ok(slot.node.clone());
        }
        let node = Rc::new(load()?);
        let mut clock = self.0.borrow_mut();
        clock.bytes += memory_of(&node);
        clock.queue.push_back(id);
        clock.nodes.insert(id, Slot { node: node.clone(), used_again: false });
        clock.evict();
        Ok(node)
    }
}

impl Clock {
    fn evict(&mut self) {
        while self.bytes > self.capacity
            && let Some(id) = self.queue.pop_front()
        {
            if self.nodes.get_mut(&id).is_some_and(|slot| std::mem::take(&mut slot.used_again)) {
                self.queue.push_back(id);
            } else if let Some(slot) = self.nodes.remove(&id) {
                self.bytes -= memory_of(&slot.node);
            }
        }
    }
}

fn memory_of(node: &Node) -> usize {
    const BOOKKEEPING: usize = 128;
    node.frame.memory() + BOOKKEEPING
}
