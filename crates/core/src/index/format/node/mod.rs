//! The nodes of the trees. A node never changes once written, and is read without unpacking.
//!
//! The header of a node or batch is its kind and a description of each column, whose bits are in the payload:
//!
//! - **Numbers**: element `i` is `base + slope * i` plus the `i`-th little-endian field of `width` bits.
//! - **Strings**: the bytes, a column of their offsets, and a column that gives each element's string.
//!
//! Booleans, integers, floats, dates and times are 64-bit numbers that sort as their values do. Any other
//! value is a string: its uncompressed bytes as PostgreSQL stores them.
//!
//! | Kind | Columns, for tuples of `N` scalars |
//! |---|---|
//! | batch | `N` scalars; weights, with the sign in the lowest bit |
//! | leaf | `N` scalars; running weights |
//! | ranked leaf | the same, with the last scalar as a position in the next column; sorted distinct values; their running weights |
//! | inner | each child's first tuple; running weights; child ids; top values; top counts; summary ids |
//! | summary | values; most rows below; fewest rows up to; fewest copies |
//!
//! | Tree | Tuples | Weight |
//! |---|---|---|
//! | rows, and the two trees of a run | group, key, value | copies |
//! | occurrences, settled and recent | group, value, key | copies |
//! | witnesses | group, level, right end, left end, value | 1 |
//! | witnesses by value | group, value, level, right end, left end | 1 |
//! | blocks | group, tier, value, first key | drift + 1 |
//!
//! The counts of each level and tier follow from epsilon (`index/settings/levels.rs`), and the gap of each
//! summary from alpha (`index/select/summary.rs`). Both rules are part of the format.
//!
//! In format 2, a witness of an exact level may be *loose*: its value occurs at least `least - 1` times
//! between its ends, and its right end may be any key of the group. Readers confirm it by counting. Every
//! tree of format 1 is valid in format 2.

mod ranked;

use std::ops::Range;

use super::frame::{Frame, Kind};
use super::stats::{ChildStats, RankStats, Top};
use crate::index::host::NodeId;
use crate::index::value::{Entry, Scalar, ScalarRef, Tuple, partition};
use crate::{Error, Result};

/// A subtree, as its parent lists it.
#[derive(Debug, Clone)]
pub struct Child<const N: usize> {
    pub first: [Scalar; N],
    pub weight: u64,
    pub id: NodeId,
    pub stats: ChildStats,
}

/// The columns that follow the scalars of a node's tuples, counted from the first of them.
const RUNNING_WEIGHTS: usize = 0;
/// In a ranked leaf.
const DISTINCT_VALUES: usize = 1;
const DISTINCT_RUNNING_WEIGHTS: usize = 2;
/// In an inner node.
const CHILD_IDS: usize = 1;
const TOP_VALUES: usize = 2;
const TOP_COUNTS: usize = 3;
const SUMMARY_IDS: usize = 4;

fn columns_after_scalars(kind: Kind) -> usize {
    match kind {
        Kind::Leaf | Kind::Batch => 1,
        Kind::RankedLeaf | Kind::Summary => 3,
        Kind::Inner { .. } => 5,
    }
}

#[derive(Debug)]
pub struct Node {
    pub frame: Frame,
    /// Scalars to a tuple.
    arity: usize,
    /// Every read checks this against the parent, which should not cost a cache miss.
    total: u64,
    /// The column with the running weights of the rows that are not NULL, and their weight.
    running_values: usize,
    value_total: u64,
    /// The node of format 3 that it is a projection of.
    id: Option<NodeId>,
}

impl Node {
    fn new(frame: Frame, arity: usize) -> Self {
        let total = frame.number(arity + RUNNING_WEIGHTS, frame.len(0));
        Self { frame, arity, total, running_values: arity + RUNNING_WEIGHTS, value_total: total, id: None }
    }

    pub fn leaf<const N: usize>(entries: &[Entry<N>]) -> Self {
        let mut frame = Frame::new(Kind::Leaf);
        for column in 0..N {
            frame.push_scalars(entries.iter().map(|entry| entry.scalars[column].view()));
        }
        frame.push_counts(entries.iter().map(|entry| entry.weight as u64));
        Self::new(frame, N)
    }

    pub fn inner<const N: usize>(height: u8, children: &[Child<N>]) -> Self {
        let mut frame = Frame::new(Kind::Inner { height });
        for column in 0..N {
            frame.push_scalars(children.iter().map(|child| child.first[column].view()));
        }
        frame.push_counts(children.iter().map(|child| child.weight));
        frame.push_numbers(children.iter().map(|child| child.id.get()));
        let all_stats = children.iter().filter_map(|child| match &child.stats {
            ChildStats::Ranked(stats) => Some(stats),
            _ => None,
        });
        let all_stats: Vec<_> = all_stats.collect();
        frame.push_scalars(all_stats.iter().map(|stats| stats.top.value.view()));
        frame.push_numbers(all_stats.iter().map(|stats| stats.top.count));
        frame.push_numbers(all_stats.iter().map(|stats| stats.summary.map_or(0, NodeId::get)));
        Self::new(frame, N)
    }

    /// Checks that the columns fit the frame's kind, so that the methods below need not.
    pub fn from_frame(frame: Frame) -> Result<Self> {
        let arity = frame.columns.len().saturating_sub(columns_after_scalars(frame.kind));
        let node = (arity > 0).then(|| Self::new(frame, arity));
        node.filter(Self::is_well_formed).ok_or(Error::Corrupt("a node is malformed"))
    }

    /// For a frame of rows. If some are NULL, one more column has the running weights of the others.
    pub(super) fn projected(id: NodeId, mut frame: Frame) -> Result<Self> {
        const ARITY: usize = 3;
        frame.shrink_to_fit();
        let mut node = Self { id: Some(id), ..Self::new(frame, ARITY) };
        let last = ARITY + columns_after_scalars(node.frame.kind);
        let mut counts_fit = true;
        if last < node.frame.columns.len() {
            node.running_values = last;
            node.value_total = node.values_before(node.len());
            // Those of a leaf have just been added up, and those of an inner node were stored.
            counts_fit =
                node.is_leaf() || (node.values_before(0) == 0 && node.has_no_more_values_than_rows());
        }
        (counts_fit && node.is_well_formed()).then_some(node).ok_or(Error::Corrupt("a node is malformed"))
    }

    fn has_no_more_values_than_rows(&self) -> bool {
        self.weights(0..self.len()).all(|(index, weight)| {
            self.values_before(index + 1)
                .checked_sub(self.values_before(index))
                .is_some_and(|count| count <= weight)
        })
    }

    fn is_well_formed(&self) -> bool {
        let Self { frame, arity, .. } = self;
        let len = self.len();
        let has_tuples = || {
            (0..*arity).all(|column| frame.len(column) == len)
                && frame.holds_counts(arity + RUNNING_WEIGHTS, len)
        };
        len > 0
            && match frame.kind {
                Kind::Batch => false,
                Kind::Leaf => has_tuples(),
                Kind::RankedLeaf => {
                    has_tuples()
                        && frame.holds_counts(arity + DISTINCT_RUNNING_WEIGHTS, self.distinct_len())
                        && self.weight_below(self.distinct_len()) == self.value_total()
                }
                Kind::Inner { height } => {
                    height > 0
                        && has_tuples()
                        && frame.holds_sizes(arity + TOP_COUNTS, frame.len(arity + TOP_VALUES))
                }
                Kind::Summary => {
                    *arity == 1
                        && frame.holds_sizes(1, len + 1)
                        && (2..4).all(|column| frame.holds_sizes(column, len))
                }
            }
    }

    pub fn arity(&self) -> usize {
        self.arity
    }

    pub fn is_leaf(&self) -> bool {
        matches!(self.frame.kind, Kind::Leaf | Kind::RankedLeaf)
    }

    /// Zero for a leaf.
    #[inline]
    pub fn height(&self) -> u8 {
        match self.frame.kind {
            Kind::Inner { height } => height,
            _ => 0,
        }
    }

    /// The number of entries or children.
    #[inline]
    pub fn len(&self) -> usize {
        self.frame.len(0)
    }

    /// An entry's tuple, or a child's first.
    #[inline]
    pub fn tuple(&self, index: usize) -> TupleRef<'_> {
        TupleRef { node: self, index }
    }

    /// The weight of the entries or children before `index`, which may be `len`.
    #[inline]
    pub fn weight_before(&self, index: usize) -> u64 {
        self.frame.number(self.arity + RUNNING_WEIGHTS, index)
    }

    #[inline]
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Some entries, each with its weight.
    #[inline(always)]
    pub fn weights(&self, entries: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
        let running = self.frame.column(self.arity + RUNNING_WEIGHTS);
        let are_single = self.total == self.len() as u64;
        entries.map(move |index| {
            (index, if are_single { 1 } else { running.number(index + 1) - running.number(index) })
        })
    }

    /// The entry or child that holds the unit of weight at `rank`, counted from zero.
    pub fn holding(&self, rank: u64) -> usize {
        partition(1..self.len(), |index| self.weight_before(index) <= rank) - 1
    }

    /// How many entries or children come before the first for which `is_before` fails.
    #[inline]
    pub fn partition(&self, is_before: &impl Fn(TupleRef) -> bool) -> usize {
        partition(0..self.len(), |index| is_before(self.tuple(index)))
    }

    /// As [`Self::weight_before`], without the rows that are NULL.
    #[inline]
    pub fn values_before(&self, index: usize) -> u64 {
        self.frame.number(self.running_values, index)
    }

    /// The weight of the rows that are not NULL.
    #[inline]
    pub fn value_total(&self) -> u64 {
        self.value_total
    }

    /// The stored node behind a projection.
    pub fn id(&self) -> Option<NodeId> {
        self.id
    }

    pub fn child_id(&self, index: usize) -> Result<NodeId> {
        NodeId::new(self.frame.number(self.arity + CHILD_IDS, index))
            .ok_or(Error::Corrupt("a child has no id"))
    }

    pub fn child_top_count(&self, index: usize) -> u64 {
        self.frame.number(self.arity + TOP_COUNTS, index)
    }

    pub fn child_top_value(&self, index: usize) -> ScalarRef<'_> {
        self.frame.scalar(self.arity + TOP_VALUES, index)
    }

    pub fn child_top(&self, index: usize) -> Top {
        Top { value: self.child_top_value(index).to_scalar(), count: self.child_top_count(index) }
    }

    pub fn child_summary(&self, index: usize) -> Option<NodeId> {
        NodeId::new(self.frame.number(self.arity + SUMMARY_IDS, index))
    }

    pub fn has_child_stats(&self) -> bool {
        self.frame.len(self.arity + TOP_VALUES) == self.len()
    }

    pub fn child<const N: usize>(&self, index: usize) -> Result<Child<N>> {
        let Entry { scalars: first, weight } = self.tuple(index).entry();
        let stats = match self.has_child_stats() {
            true => ChildStats::Ranked(RankStats {
                top: self.child_top(index),
                summary: self.child_summary(index),
            }),
            false => ChildStats::None,
        };
        Ok(Child { first, weight: weight as u64, id: self.child_id(index)?, stats })
    }
}

/// One tuple of a node.
#[derive(Clone, Copy)]
pub struct TupleRef<'a> {
    node: &'a Node,
    index: usize,
}

impl<'a> TupleRef<'a> {
    #[inline(always)]
    pub fn get(self, column: usize) -> ScalarRef<'a> {
        let Self { node, index } = self;
        if column + 1 == node.arity && node.frame.kind == Kind::RankedLeaf {
            return node.distinct_value(node.frame.number(column, index) as usize);
        }
        node.frame.scalar(column, index)
    }

    #[inline]
    pub fn number(self, column: usize) -> u64 {
        self.node.frame.number(column, self.index)
    }

    #[inline(always)]
    pub fn weight(self) -> u64 {
        self.node.weight_before(self.index + 1) - self.node.weight_before(self.index)
    }

    /// Its weight, without the rows that are NULL.
    #[inline(always)]
    pub fn value_count(self) -> u64 {
        self.node.values_before(self.index + 1) - self.node.values_before(self.index)
    }

    #[inline(always)]
    pub fn entry<const N: usize>(self) -> Entry<N> {
        Entry {
            scalars: std::array::from_fn(|column| self.get(column).to_scalar()),
            weight: self.weight() as i64,
        }
    }
}

impl Tuple for TupleRef<'_> {
    #[inline(always)]
    fn scalar(&self, column: usize) -> ScalarRef<'_> {
        self.get(column)
    }
}
