//! How rows enter and leave the tree.
//!
//! A node is split when it is full, and dropped when it is empty. Nodes are never merged: the height is then
//! logarithmic in the rows that have entered, as Sen and Tarjan show in *Deletion Without Rebalancing*.

use std::rc::Rc;

use super::keys::{Key, StringOrder};
use super::node::{Capacity, Child, Node, Statistic};
use super::pager::Pager;

/// All that a change needs besides the nodes.
pub struct Editor {
    pub pager: Pager,
    pub order: Rc<dyn StringOrder>,
    pub statistic: Statistic,
    pub capacity: Capacity,
}

impl Editor {
    /// Returns the rows that the value now has.
    #[inline]
    pub fn add_to_tree(&mut self, root: &mut Node, key: Key, rows: u64) -> u64 {
        let own_rows = self.add(root, key, rows);
        if root.is_full(self.capacity) {
            let former = std::mem::take(root);
            root.rows.push(former.rows.iter().sum());
            root.children.push(Child::new(former));
            self.pager.open(&mut root.children[0]);
            self.split(root, 0);
        }
        own_rows
    }

    /// Takes out one row. Returns the rows that the value had, if any.
    #[inline]
    pub fn remove_from_tree(&mut self, root: &mut Node, key: Key) -> Option<u64> {
        let own_rows = self.remove(root, key)?;
        while root.children.len() == 1 {
            let mut only = root.remove_child(0);
            *root = std::mem::take(self.pager.open(&mut only));
            self.pager.discard(only);
        }
        Some(own_rows)
    }

    /// The child of `parent` in which `key` belongs.
    #[inline]
    fn route(&self, parent: &Node, key: Key) -> usize {
        parent.keys.search(key, &*self.order).map_or_else(|index| index, |index| index + 1)
    }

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
