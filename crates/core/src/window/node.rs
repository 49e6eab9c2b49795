//! A node of the tree. Its *entries* are values if it is a leaf, and otherwise children.

use serde::{Deserialize, Serialize};

use super::keys::Keys;
use super::spill::Place;
use crate::float::{Sum, word_to_float};

/// What parents know of their children, besides the rows.
#[derive(Clone, Copy, PartialEq)]
pub enum Statistic {
    Ranks,
    /// The most rows that one value has.
    Frequencies,
    /// The sum of the values, which are the words of floats.
    Sums,
}

/// When a node is split, and when the tree is too large for the processor's cache.
#[derive(Clone, Copy)]
pub struct Capacity {
    pub values: usize,
    pub children: usize,
    pub string_bytes: usize,
    pub rows_without_backlog: u64,
}

impl Capacity {
    pub const USUAL: Self =
        Self { values: 64, children: 32, string_bytes: 8 << 10, rows_without_backlog: 16_384 };
}

#[derive(Default, Serialize, Deserialize)]
pub struct Node {
    /// A leaf's values. In a parent, for each child but the first, a key above all earlier values and no others.
    pub keys: Keys,
    /// The rows of each entry, never zero.
    pub rows: Vec<u64>,
    pub children: Vec<Child>,
    /// When it was last opened, by the pager's clock.
    #[serde(skip)]
    pub last_use: u64,
}

/// A subtree. Its node is in memory, or else at its place in the file.
#[derive(Default, Serialize, Deserialize)]
pub struct Child {
    #[serde(skip)]
    pub node: Option<Box<Node>>,
    pub place: Option<Place>,
    /// Each of these is kept only for its own statistic.
    pub most_rows: u64,
    pub sum: Sum,
}

impl Child {
    pub fn new(node: Node) -> Self {
        Self { node: Some(Box::new(node)), ..Self::default() }
    }

    /// To be called whenever its node has changed. A sum is made anew, because subtracting a huge value from it
    /// would not bring back the small ones that it had swallowed.
    #[inline]
    pub fn refresh(&mut self, statistic: Statistic) {
        let Some(node) = &self.node else { return };
        match statistic {
            Statistic::Ranks => {}
            Statistic::Frequencies => self.most_rows = node.most_rows().max().unwrap_or(0),
            Statistic::Sums => self.sum = node.sum(0..node.rows.len()),
        }
    }
}

impl Node {
    #[inline]
    pub fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }

    /// The bytes that it takes, without its children's nodes.
    #[inline]
    pub fn memory(&self) -> usize {
        const ALLOCATORS_SHARE: usize = 64;
        let entries = size_of::<u64>() * self.rows.capacity() + size_of::<Child>() * self.children.capacity();
        size_of::<Self>() + ALLOCATORS_SHARE + self.keys.memory() + entries
    }

    /// For each entry, the most rows that one of its values has.
    #[inline]
    pub fn most_rows(&self) -> impl Iterator<Item = u64> {
        let of_values = if self.is_leaf() { &self.rows[..] } else { &[] };
        of_values.iter().copied().chain(self.children.iter().map(|child| child.most_rows))
    }

    #[inline]
    pub fn sum(&self, entries: std::ops::Range<usize>) -> Sum {
        if !self.is_leaf() {
            return self.children[entries].iter().map(|child| child.sum).sum();
        }
        let values = self.keys.words()[entries.clone()].iter().zip(&self.rows[entries]);
        values.map(|(&word, &rows)| Sum::of(word_to_float(word), rows)).sum()
    }

    /// The entry that holds the row which has `before` rows before it, and how many of those are in that entry.
    #[inline]
    pub fn locate(&self, mut before: u64) -> (usize, u64) {
        let mut index = 0;
        while before >= self.rows[index] {
            before -= self.rows[index];
            index += 1;
        }
        (index, before)
    }

    #[inline]
    pub fn is_full(&self, capacity: Capacity) -> bool {
        let most = if self.is_leaf() { capacity.values } else { capacity.children };
        // Each half must have two entries, or the tree could grow by a level for each value.
        self.rows.len() >= most || (self.keys.string_bytes() > capacity.string_bytes && self.rows.len() >= 4)
    }

    /// Takes in a new child that has the later half of the child at `index`, which is in memory.
    pub fn split_child(&mut self, index: usize, statistic: Statistic) {
        let left = self.children[index].node.as_mut().expect("a node that has just grown is in memory");
        let middle = left.rows.len() / 2;
        let mut right = Self {
            keys: left.keys.split_off(middle),
            rows: left.rows.split_off(middle),
            children: Vec::new(),
            last_use: left.last_use,
        };
        if left.is_leaf() {
            self.keys.insert(index, right.keys.get(0));
        } else {
            right.children = left.children.split_off(middle);
            self.keys.insert(index, left.keys.get(middle - 1));
            left.keys.remove(middle - 1);
        }
        let moved: u64 = right.rows.iter().sum();
        self.rows[index] -= moved;
        self.rows.insert(index + 1, moved);
        self.children.insert(index + 1, Child::new(right));
        self.children[index..=index + 1].iter_mut().for_each(|half| half.refresh(statistic));
    }

    /// Takes out a child that has no rows left.
    pub fn remove_child(&mut self, index: usize) -> Child {
        if self.children.len() > 1 {
            self.keys.remove(index.saturating_sub(1));
        }
        self.rows.remove(index);
        self.children.remove(index)
    }
}
