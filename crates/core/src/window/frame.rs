//! The tree, and how rows enter and leave it.
//!
//! A node is split when it is full, and dropped when it is empty. Nodes are never merged: the height is then
//! logarithmic in the rows that have entered, as Sen and Tarjan show in *Deletion Without Rebalancing*.

use std::ops::Range;
use std::rc::Rc;

use super::commonest::commonest;
use super::keys::{Key, StringOrder};
use super::node::{Capacity, Child, Node, Statistic};
use super::pager::Pager;
use super::ranks::{sum_between, value_after};
use crate::accuracy::Rank;
use crate::index::{Scalar, ScalarRef, Scratch};
use crate::memory;
use crate::trimmed::Trim;

/// Enough for the few paths from the root that one row uses.
const LEAST_ROOM: usize = 32 << 10;

/// A multiset of values that are all words or all strings. Its answers are exact.
pub struct Frame {
    root: Node,
    size: u64,
    /// The most memory that it should take, as it was last given.
    room: usize,
    editor: Editor,
    /// Most changes are to rarer values, and leave it as it is.
    latest_top: Option<Top>,
}

struct Top {
    k: usize,
    values: Vec<(Scalar, u64)>,
}

/// All that a change needs besides the nodes.
struct Editor {
    pager: Pager,
    order: Rc<dyn StringOrder>,
    statistic: Statistic,
    capacity: Capacity,
}

impl Frame {
    pub fn new(scratch: &'static dyn Scratch, order: Rc<dyn StringOrder>, statistic: Statistic) -> Self {
        let editor = Editor { pager: Pager::new(scratch), order, statistic, capacity: Capacity::USUAL };
        Self { root: Node::default(), size: 0, room: LEAST_ROOM, editor, latest_top: None }
    }

    #[cfg(test)]
    pub(super) fn set_capacity(&mut self, capacity: Capacity) {
        self.editor.capacity = capacity;
    }

    #[cfg(test)]
    pub(super) fn root(&self) -> &Node {
        &self.root
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// `room` is the most memory that it should take in all.
    ///
    /// Of equal values it keeps the latest spelling. Rows leave a frame in the order in which they came, so that
    /// is always the spelling of a row that is still there.
    pub fn add(&mut self, value: ScalarRef, rows: u64, room: usize) {
        self.room = room.max(LEAST_ROOM);
        self.begin();
        let key = Key::new(value, &*self.editor.order);
        let own_rows = self.editor.add(&mut self.root, key, rows);
        self.note_change(own_rows);
        self.size += rows;
        if self.root.is_full(self.editor.capacity) {
            let former = std::mem::take(&mut self.root);
            self.root.rows.push(self.size);
            self.root.children.push(Child::new(former));
            self.editor.pager.open(&mut self.root.children[0]);
            self.editor.split(&mut self.root, 0);
        }
    }

    /// Takes out one row. Returns whether there was one with this value.
    #[must_use]
    pub fn remove(&mut self, value: ScalarRef) -> bool {
        self.begin();
        let key = Key::new(value, &*self.editor.order);
        let Some(own_rows) = self.editor.remove(&mut self.root, key) else { return false };
        self.note_change(own_rows);
        self.size -= 1;
        while self.root.children.len() == 1 {
            let mut only = self.root.remove_child(0);
            self.root = std::mem::take(self.editor.pager.open(&mut only));
            self.editor.pager.discard(only);
        }
        true
    }

    /// `own_rows` are those of the changed value, before or after, whichever are more.
    #[inline]
    fn note_change(&mut self, own_rows: u64) {
        self.latest_top.take_if(|top| top.values.get(top.k - 1).is_none_or(|&(_, last)| own_rows >= last));
    }

    /// The value at a rank, if there is such a rank.
    pub fn select(&mut self, rank: Rank) -> Option<Scalar> {
        let k = rank.among(self.size)?;
        self.begin();
        Some(value_after(&mut self.root, k - 1, &mut self.editor.pager))
    }

    /// The `k` commonest values with their rows: the commonest first, and among equals the least.
    pub fn top(&mut self, k: usize) -> Vec<(Scalar, u64)> {
        assert!(self.editor.statistic == Statistic::Frequencies && k > 0);
        self.begin();
        self.latest_top.take_if(|top| top.k != k);
        let find = || Top { k, values: commonest(&mut self.root, k, &mut self.editor.pager) };
        memory::to_vec(&self.latest_top.get_or_insert_with(find).values)
    }

    /// `None` if there are no rows.
    pub fn trimmed_mean(&mut self, trim: Trim) -> Option<f64> {
        assert!(self.editor.statistic == Statistic::Sums);
        let Range { start, end } = trim.cuts(self.size)?;
        self.begin();
        Some(sum_between(&mut self.root, start..end, &mut self.editor.pager).mean(end - start))
    }

    #[inline]
    fn begin(&mut self) {
        self.editor.pager.begin(&mut self.root, self.room);
    }
}

impl Editor {
    /// The child of `parent` in which `key` belongs.
    #[inline]
    fn route(&self, parent: &Node, key: Key) -> usize {
        parent.keys.search(key, &*self.order).map_or_else(|index| index, |index| index + 1)
    }

    /// Returns the rows that the value now has.
    fn add(&mut self, node: &mut Node, key: Key, rows: u64) -> u64 {
        if node.is_leaf() {
            return self.add_to_leaf(node, key, rows);
        }
        let index = self.route(node, key);
        let below = self.pager.open(&mut node.children[index]);
        let own_rows = self.add(below, key, rows);
        node.rows[index] += rows;
        if below.is_full(self.capacity) {
            self.split(node, index);
        } else {
            self.refresh(&mut node.children[index], own_rows);
        }
        own_rows
    }

    fn add_to_leaf(&mut self, leaf: &mut Node, key: Key, rows: u64) -> u64 {
        let before = leaf.memory();
        let own_rows = match leaf.keys.search(key, &*self.order) {
            Ok(index) => {
                leaf.keys.respell(index, key);
                leaf.rows[index] += rows;
                leaf.rows[index]
            }
            Err(index) => {
                leaf.keys.insert(index, key);
                leaf.rows.insert(index, rows);
                rows
            }
        };
        self.pager.charge(leaf.memory().saturating_sub(before));
        own_rows
    }

    #[cold]
    fn split(&mut self, parent: &mut Node, index: usize) {
        let before = parent.memory();
        parent.split_child(index, self.statistic);
        let new = self.pager.open(&mut parent.children[index + 1]).memory();
        self.pager.charge(new + parent.memory() - before);
    }

    /// Returns the rows that the value had, if any.
    fn remove(&mut self, node: &mut Node, key: Key) -> Option<u64> {
        if node.is_leaf() {
            let index = node.keys.search(key, &*self.order).ok()?;
            let own_rows = node.rows[index];
            node.rows[index] -= 1;
            if own_rows == 1 {
                node.keys.remove(index);
                node.rows.remove(index);
            }
            return Some(own_rows);
        }
        let index = self.route(node, key);
        let below = self.pager.open(&mut node.children[index]);
        let own_rows = self.remove(below, key)?;
        node.rows[index] -= 1;
        if node.rows[index] == 0 {
            self.pager.discard(node.remove_child(index));
        } else {
            self.refresh(&mut node.children[index], own_rows);
        }
        Some(own_rows)
    }

    /// A value that stays rarer than its subtree's commonest changes no frequency that the parent knows.
    #[inline]
    fn refresh(&self, child: &mut Child, own_rows: u64) {
        if self.statistic != Statistic::Frequencies || own_rows >= child.most_rows {
            child.refresh(self.statistic);
        }
    }
}
