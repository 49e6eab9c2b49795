//! Decoded nodes of any number of indexes, evicted by the clock algorithm.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::index::format::{Node, Projection};
use crate::index::host::NodeId;
use crate::{Result, memory};

/// A full cache admits one leaf or summary in this many. Otherwise a pass over more than fit would evict
/// everything, and the next pass would find none of them.
const OFFERS_PER_ADMISSION: usize = 16;

/// The other leaves stay only until this many more have come, beyond the capacity.
const MAX_PASSING: usize = 4;

/// A store's identity, a node in it, and what is seen of that node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    store: u128,
    id: NodeId,
    projection: u32,
}

impl Key {
    #[inline]
    pub fn new(store: u128, id: NodeId, projection: Projection) -> Self {
        let projection = match projection {
            Projection::Rows => 0,
            Projection::Keys => 1,
            Projection::Column(column) => 2 + column as u32,
        };
        Self { store, id, projection }
    }
}

#[derive(Default)]
pub struct NodeCache(RefCell<Clock>);

#[derive(Default)]
struct Clock {
    nodes: FxHashMap<Key, Slot>,
    /// May also name nodes that were forgotten.
    queue: VecDeque<Key>,
    bytes: usize,
    capacity: usize,
    passing: VecDeque<(Key, Rc<Node>)>,
    offers: usize,
}

struct Slot {
    node: Rc<Node>,
    used_again: bool,
}

impl NodeCache {
    pub fn set_capacity(&self, bytes: usize) {
        let mut clock = self.0.borrow_mut();
        if std::mem::replace(&mut clock.capacity, bytes) != bytes {
            clock.passing.clear();
            clock.evict();
        }
    }

    pub fn clear(&self) {
        self.0.take();
    }

    #[inline]
    pub(crate) fn get(&self, id: Key) -> Option<Rc<Node>> {
        self.0.borrow_mut().get(id)
    }

    #[inline]
    pub(crate) fn get_or_load(&self, id: Key, load: impl FnOnce() -> Result<Node>) -> Result<Rc<Node>> {
        if let Some(node) = self.get(id) {
            return Ok(node);
        }
        let node = Rc::new(load()?);
        self.0.borrow_mut().offer(id, node.clone());
        Ok(node)
    }

    pub(crate) fn insert(&self, id: Key, node: Rc<Node>) {
        self.0.borrow_mut().admit(id, node);
    }

    /// Makes room of a node that only older snapshots will ask for.
    pub(crate) fn forget(&self, id: Key) {
        let clock = &mut *self.0.borrow_mut();
        clock.remove(id);
        if clock.queue.len() > 2 * clock.nodes.len() {
            clock.queue.retain(|id| clock.nodes.contains_key(id));
        }
    }
}

impl Clock {
    #[inline]
    fn get(&mut self, id: Key) -> Option<Rc<Node>> {
        if let Some(slot) = self.nodes.get_mut(&id) {
            slot.used_again = true;
            return Some(slot.node.clone());
        }
        self.passing.iter().find(|(other, _)| *other == id).map(|(_, node)| node.clone())
    }

    fn offer(&mut self, id: Key, node: Rc<Node>) {
        let is_contested = node.height() == 0 && self.bytes + memory_of(&node) > self.capacity;
        self.offers += usize::from(is_contested);
        if !is_contested || self.offers.is_multiple_of(OFFERS_PER_ADMISSION) {
            self.admit(id, node);
        } else if node.is_leaf() {
            self.passing.truncate(MAX_PASSING - 1);
            self.passing.push_front((id, node));
        }
    }

    fn admit(&mut self, id: Key, node: Rc<Node>) {
        if self.nodes.len() == self.nodes.capacity() {
            memory::grow(|| self.nodes.try_reserve(1));
        }
        if self.queue.len() == self.queue.capacity() {
            memory::grow(|| self.queue.try_reserve(1));
        }
        self.bytes += memory_of(&node);
        self.queue.push_back(id);
        self.nodes.insert(id, Slot { node, used_again: false });
        self.evict();
    }

    fn remove(&mut self, id: Key) {
        self.bytes -= self.nodes.remove(&id).map_or(0, |slot| memory_of(&slot.node));
    }

    fn evict(&mut self) {
        while self.bytes > self.capacity
            && let Some(id) = self.queue.pop_front()
        {
            if self.nodes.get_mut(&id).is_some_and(|slot| std::mem::take(&mut slot.used_again)) {
                self.queue.push_back(id);
            } else {
                self.remove(id);
            }
        }
    }
}

fn memory_of(node: &Node) -> usize {
    const BOOKKEEPING: usize = 128;
    node.frame.memory() + BOOKKEEPING
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::value::{Entry, ScalarRef};

    fn key(id: NodeId) -> Key {
        Key::new(0, id, Projection::Rows)
    }

    fn leaf() -> Node {
        Node::leaf(&[Entry::new([ScalarRef::Word(1)], 1)])
    }

    /// Reads the leaves with `ids`, and returns how many were not cached.
    fn misses(cache: &NodeCache, ids: std::ops::Range<u64>) -> usize {
        let mut loads = 0;
        for id in ids.filter_map(NodeId::new) {
            cache
                .get_or_load(key(id), || {
                    loads += 1;
                    Ok(leaf())
                })
                .unwrap();
            assert!(cache.0.borrow().bytes <= cache.0.borrow().capacity);
        }
        loads
    }

    #[test]
    fn a_long_pass_keeps_some_leaves_and_a_new_habit_gets_in() {
        let cache = NodeCache::default();
        cache.set_capacity(100 * memory_of(&leaf()));
        assert_eq!(misses(&cache, 1..151), 150);
        assert!(misses(&cache, 1..151) < 75);
        assert_eq!((0..60).map(|_| misses(&cache, 1000..1048)).last(), Some(0));
    }

    #[test]
    fn forgotten_nodes_leave_nothing_behind() {
        let cache = NodeCache::default();
        cache.set_capacity(usize::MAX / 2);
        for id in (1..1000).filter_map(NodeId::new) {
            cache.insert(key(id), Rc::new(leaf()));
            cache.forget(key(id));
        }
        let clock = cache.0.borrow();
        assert_eq!((clock.bytes, clock.queue.len()), (0, 0));
    }
}
