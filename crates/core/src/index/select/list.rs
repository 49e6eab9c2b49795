//! Sorted values with bounds on their ranks: the one form in which selection sees leaves and summaries.
//!
//! A list's *gap* is the most rows that can lie between two neighbouring marks, or twice the most
//! that can lie beyond its first or last. A list of all the values has no gap.

use std::ops::Range;
use std::rc::Rc;

use crate::index::format::{ColumnRef, Frame, Kind, Node};
use crate::index::host::Scratch;
use crate::index::sort::sort_unstable_by;
use crate::index::value::{Order, ScalarRef, UNKNOWN_ROW, gallop};
use crate::{Error, Result, memory};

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

pub struct RankList {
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
    /// Those of another list, less some rows. A query has no time to write them all anew.
    Reduced(Box<RankList>, Vec<Segment>),
}

/// Consecutive marks that have lost the same rows.
#[derive(Clone, Copy)]
struct Segment {
    /// The place of the first in the reduced list, and in the whole one.
    start: usize,
    original_start: usize,
    /// The rows gone that had a smaller value, and those that had the mark's own.
    smaller: u64,
    equal: u64,
    /// What the marks before it vouch for.
    least_through: u64,
}

impl Segment {
    #[inline]
    fn holding(segments: &[Self], index: usize) -> Self {
        segments[segments.partition_point(|segment| segment.start <= index) - 1]
    }

    #[inline(never)]
    fn through(self, whole: &RankList, index: usize) -> u64 {
        let through = whole.through(self.original_start + index - self.start + 1);
        through.saturating_sub(self.smaller + self.equal).max(self.least_through)
    }

    #[inline(never)]
    fn mark(self, whole: &RankList, index: usize) -> Mark {
        let Mark { below, copies, .. } = whole.mark(self.original_start + index - self.start);
        Mark {
            below: below.saturating_sub(self.smaller),
            through: self.through(whole, index),
            copies: copies - self.equal,
        }
    }
}

/// The values of a list's marks.
pub struct Values<'a> {
    column: ColumnRef<'a>,
    positions: Option<&'a [u16]>,
}

impl<'a> Values<'a> {
    #[inline(always)]
    pub fn get(&self, index: usize) -> ScalarRef<'a> {
        self.column.get(self.positions.map_or(index, |positions| positions[index].into()))
    }
}

/// Packs marks into a summary of `total` rows.
pub fn summary_node(marks: &[(ScalarRef, Mark)], total: u64) -> Result<Node> {
    let mut frame = Frame::new(Kind::Summary);
    frame.push_scalars(marks.iter().map(|&(value, _)| value));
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
    memory::collect(marked)
}

impl RankList {
    pub fn of_summary(node: Rc<Node>, total: u64) -> Result<Self> {
        let fits = node.frame.kind == Kind::Summary && node.total() == total;
        fits.then_some(Self { node, positions: None, bounds: Bounds::InSummary, total })
            .ok_or(Error::Corrupt("a summary does not match its parent"))
    }

    pub fn of_whole_leaf(leaf: Rc<Node>) -> Self {
        Self { total: leaf.value_total(), node: leaf, positions: None, bounds: Bounds::InLeaf }
    }

    pub fn of_leaf(leaf: Rc<Node>, entries: Range<usize>) -> Self {
        if entries.len() == leaf.len() {
            return Self::of_whole_leaf(leaf);
        }
        let total = leaf.values_before(entries.end) - leaf.values_before(entries.start);
        let (positions, bounds) = match leaf.unrepeated_values(entries.clone()) {
            Some(positions) => (positions, Bounds::Single),
            None => {
                let counts = leaf.value_counts(entries);
                let mut through = 0;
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
        let node =
            self.node.frame.memory() as u64 * self.total / self.node.value_total().max(self.total).max(1);
        let rest = match &self.bounds {
            Bounds::Running(through) => node as usize + size_of_val(&through[..]),
            Bounds::Reduced(whole, segments) => whole.memory() + size_of_val(&segments[..]),
            _ => node as usize,
        };
        size_of::<Self>() + rest + self.positions.as_deref().map_or(0, size_of_val)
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

    pub fn values(&self) -> Values<'_> {
        let column = if self.is_summary() { self.node.frame.column(0) } else { self.node.distinct_values() };
        Values { column, positions: self.positions.as_deref() }
    }

    #[inline(always)]
    pub fn mark(&self, index: usize) -> Mark {
        match &self.bounds {
            Bounds::Reduced(whole, segments) => Segment::holding(segments, index).mark(whole, index),
            Bounds::InSummary => {
                let [below, through, copies] =
                    [BELOW, THROUGH, COPIES].map(|column| self.node.frame.number(column, index));
                Mark { below, through, copies }
            }
            _ => {
                let below = self.through(index);
                let through = self.through(index + 1);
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
            Bounds::Reduced(whole, segments) => Segment::holding(segments, index).through(whole, index),
        }
    }

    /// The most rows that have a value smaller than that of mark `index`, which may be `len`.
    #[inline]
    pub fn below(&self, index: usize) -> u64 {
        if index < self.len() { self.mark(index).below } else { self.total }
    }

    /// The gap between mark `index`, which may be `len`, and the one before it.
    fn gap_before(&self, index: usize) -> u64 {
        let rows = self.below(index).saturating_sub(self.through(index));
        if index == 0 || index == self.len() { 2 * rows } else { rows }
    }

    /// The widest gap where [`Self::without`] has dropped marks. No other gap has grown.
    pub fn widest_hole(&self) -> u64 {
        let Bounds::Reduced(whole, segments) = &self.bounds else { return 0 };
        let starts = segments.iter().map(|segment| (segment.start, segment.original_start));
        let mut dropped = 0;
        let follows_hole = |&(start, original_start): &(usize, usize)| {
            std::mem::replace(&mut dropped, original_start - start) != original_start - start
        };
        let holes = starts.chain([(self.len(), whole.len())]).filter(follows_hole);
        holes.map(|(start, _)| self.gap_before(start)).max().unwrap_or(0)
    }

    /// Takes out rows. A mark stays only if its value surely still occurs.
    pub fn without(self, mut rows: Vec<(ScalarRef, u64)>, order: Order, host: &dyn Scratch) -> Result<Self> {
        sort_unstable_by(&mut rows, host, |left, right| order.compare(left.0, right.0));
        let total = self.total.checked_sub(rows.iter().map(|&(_, count)| count).sum()).ok_or(UNKNOWN_ROW)?;
        let mut segments = Vec::<Segment>::new();
        let mut positions = Vec::with_capacity(self.len());
        let mut keep = |marks: Range<usize>, smaller, equal| {
            if !marks.is_empty() {
                let start = positions.len();
                let least_through = segments.last().map_or(0, |last| last.through(&self, start - 1));
                let segment = Segment { start, original_start: marks.start, smaller, equal, least_through };
                memory::push(&mut segments, segment);
                match &self.positions {
                    Some(own) => positions.extend_from_slice(&own[marks]),
                    None => positions.extend(marks.map(|position| position as u16)),
                }
            }
        };
        let values = self.values();
        let mut next = 0;
        let mut smaller = 0;
        for equal in rows.chunk_by(|left, right| order.compare(left.0, right.0).is_eq()) {
            let ordering = |index| order.compare(values.get(index), equal[0].0);
            let count = equal.iter().map(|&(_, count)| count).sum();
            let place = gallop(next..self.len(), |index| ordering(index).is_lt());
            keep(next..place, smaller, 0);
            next = place;
            if place < self.len() && ordering(place).is_eq() {
                next += 1;
                if self.mark(place).copies > count {
                    keep(place..next, smaller, count);
                }
            }
            smaller += count;
        }
        keep(next..self.len(), smaller, 0);
        Ok(Self {
            node: self.node.clone(),
            positions: Some(positions),
            total,
            bounds: Bounds::Reduced(self.into(), segments),
        })
    }
}
