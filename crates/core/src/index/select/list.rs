//! Sorted values with bounds on their ranks: the one form in which selection sees leaves and summaries.
//!
//! A list's *gap* is the most rows that can lie between two neighbouring marks, or twice the most
//! that can lie beyond its first or last. A list of all the values has no gap.

use std::ops::Range;
use std::rc::Rc;

use crate::index::atom::{AtomRef, Order, UNKNOWN_ROW};
use crate::index::node::Node;
use crate::index::node::frame::{ColumnRef, Frame, Kind};
use crate::{Error, Result};

/// A summary's columns, after its values.
const BELOW: usize = 1;
const THROUGH: usize = 2;
const COPIES: usize = 3;

/// What is known of one value that occurs.
#[derive(Debug, Clone, Copy)]
pub struct Mark {
    /// At most this many rows have a smaller value.
    pub below: u64,
    /// At least this many rows have this value or a smaller one.
    pub through: u64,
    /// At least this many rows have this value.
    pub copies: u64,
}

pub struct List {
    node: Rc<Node>,
    /// The positions in the node of the values that have marks; `None` for all.
    positions: Option<Vec<u16>>,
    bounds: Bounds,
    pub total: u64,
}

/// Where the marks are.
enum Bounds {
    InSummary,
    InLeaf,
    /// Each value occurs once.
    Single,
    /// For each value, exactly the rows up to it.
    Running(Vec<u64>),
    Listed(Vec<Mark>),
}

/// The values of a list's marks.
pub struct Values<'a> {
    column: ColumnRef<'a>,
    positions: Option<&'a [u16]>,
}

impl<'a> Values<'a> {
    #[inline(always)]
    pub fn get(&self, index: usize) -> AtomRef<'a> {
        self.column.get(self.positions.map_or(index, |positions| positions[index].into()))
    }
}

/// Packs marks into a summary of `total` rows.
pub fn summary_node(marks: &[(AtomRef, Mark)], total: u64) -> Result<Node> {
    let mut frame = Frame::new(Kind::Summary);
    frame.push_atoms(marks.iter().map(|&(value, _)| value));
    frame.push_numbers(marks.iter().map(|(_, mark)| mark.below).chain([total]));
    frame.push_numbers(marks.iter().map(|(_, mark)| mark.through));
    frame.push_numbers(marks.iter().map(|(_, mark)| mark.copies));
    Node::from_frame(frame)
}

/// The marks of values that come in order, each with its exact count.
pub fn exact_marks<T>(counts: impl Iterator<Item = (T, u64)>) -> Vec<(T, Mark)> {
    let mut through = 0;
    let marked = counts.map(|(value, copies)| {
        through += copies;
        (value, Mark { below: through - copies, through, copies })
    });
    marked.collect()
}

impl List {
    pub fn of_summary(node: Rc<Node>, total: u64) -> Result<Self> {
        let fits = node.frame.kind == Kind::Summary && node.total() == total;
        fits.then_some(Self { node, positions: None, bounds: Bounds::InSummary, total })
            .ok_or(Error::Corrupt("a summary does not match its parent"))
    }

    pub fn of_whole_leaf(leaf: Rc<Node>) -> Self {
        Self { total: leaf.total(), node: leaf, positions: None, bounds: Bounds::InLeaf }
    }

    pub fn of_leaf(leaf: Rc<Node>, entries: Range<usize>) -> Self {
        if entries.len() == leaf.len() {
            return Self::of_whole_leaf(leaf);
        }
        let total = leaf.weight_before(entries.end) - leaf.weight_before(entries.start);
        let (positions, bounds) = match leaf.unrepeated_values(entries.clone()) {
            Some(positions) => (positions, Bounds::Single),
            None => {
                let (counts, mut through) = (leaf.value_counts(entries), 0);
                let add = |&(_, count): &(usize, u64)| {
                    through += count;
                    through
                };
                (
                    counts.iter().map(|&(position, _)| position as u16).collect(),
                    Bounds::Running(counts.iter().map(add).collect()),
                )
            }
        };
        Self { node: leaf, positions: Some(positions), bounds, total }
    }

    /// What it keeps in memory, where lists of parts of one leaf share that.
    pub fn memory(&self) -> usize {
        let node = self.node.frame.memory() as u64 * self.total / self.node.total().max(self.total).max(1);
        let bounds = match &self.bounds {
            Bounds::Running(through) => size_of_val(&through[..]),
            Bounds::Listed(marks) => size_of_val(&marks[..]),
            _ => 0,
        };
        size_of::<Self>() + node as usize + bounds + self.positions.as_deref().map_or(0, size_of_val)
    }

    #[inline]
    fn is_summary(&self) -> bool {
        self.node.frame.kind == Kind::Summary
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.positions {
            Some(positions) => positions.len(),
            None if self.is_summary() => self.node.len(),
            None => self.node.distinct_len(),
        }
    }

    #[inline]
    fn position(&self, index: usize) -> u16 {
        self.positions.as_ref().map_or(index as u16, |positions| positions[index])
    }

    pub fn values(&self) -> Values<'_> {
        let column = if self.is_summary() { self.node.frame.column(0) } else { self.node.distinct_values() };
        Values { column, positions: self.positions.as_deref() }
    }

    #[inline(always)]
    pub fn mark(&self, index: usize) -> Mark {
        match &self.bounds {
            Bounds::Listed(marks) => marks[index],
            Bounds::InSummary => {
                let [below, through, copies] =
                    [BELOW, THROUGH, COPIES].map(|column| self.node.frame.number(column, index));
                Mark { below, through, copies }
            }
            _ => {
                let (below, through) = (self.through(index), self.through(index + 1));
                Mark { below, through, copies: through - below }
            }
        }
    }

    /// The fewest rows that have one of the first `len` marks' values, or a smaller one.
    #[inline(always)]
    pub fn through(&self, len: usize) -> u64 {
        let Some(index) = len.checked_sub(1) else { return 0 };
        match &self.bounds {
            Bounds::InSummary => self.node.frame.number(THROUGH, index),
            Bounds::InLeaf => self.node.weight_below(len),
            Bounds::Single => len as u64,
            Bounds::Running(through) => through[index],
            Bounds::Listed(marks) => marks[index].through,
        }
    }

    /// The most rows that have a value smaller than that of mark `index`, which may be `len`.
    #[inline]
    pub fn below(&self, index: usize) -> u64 {
        if index < self.len() { self.mark(index).below } else { self.total }
    }

    pub fn measure_gap(&self) -> u64 {
        let len = self.len();
        let gap_before = |index| {
            let rows = self.below(index).saturating_sub(self.through(index));
            if index == 0 || index == len { 2 * rows } else { rows }
        };
        if self.is_summary() { (0..=len).map(gap_before).max().unwrap_or(0) } else { 0 }
    }

    /// Takes out rows. A mark stays only if its value surely still occurs.
    pub fn remove(&mut self, mut rows: Vec<(AtomRef, u64)>, order: Order) -> Result<()> {
        rows.sort_unstable_by(|left, right| order.compare(left.0, right.0));
        let removed = rows.iter().map(|&(_, count)| count).sum();
        let total = self.total.checked_sub(removed).ok_or(UNKNOWN_ROW)?;
        let mut rows = rows.iter().peekable();
        let (mut positions, mut marks) = (Vec::with_capacity(self.len()), Vec::with_capacity(self.len()));
        let (values, mut smaller, mut through) = (self.values(), 0, 0);
        for index in 0..self.len() {
            let (value, mark) = (values.get(index), self.mark(index));
            let mut equal = 0;
            while let Some((gone, count)) = rows.next_if(|(gone, _)| order.compare(*gone, value).is_le()) {
                *(if order.compare(*gone, value).is_eq() { &mut equal } else { &mut smaller }) += count;
            }
            through = mark.through.saturating_sub(smaller + equal).max(through);
            if mark.copies > equal {
                let below = mark.below.saturating_sub(smaller);
                positions.push(self.position(index));
                marks.push(Mark { below, through, copies: mark.copies - equal });
            }
            smaller += equal;
        }
        (self.positions, self.bounds, self.total) = (Some(positions), Bounds::Listed(marks), total);
        Ok(())
    }
}
