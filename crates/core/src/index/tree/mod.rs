//! A counted, copy-on-write B-tree of weighted tuples. Every structure of an index is one of these.
//!
//! A *rank* counts weight from the start of the tree. Searches take a predicate that holds for a
//! prefix of the tuples, so that a bound need not be a value of the column's type.

mod edit;
mod pieces;

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

pub use self::pieces::{Part, Piece, ranks_of};
use super::node::frame::Kind;
use super::node::{Node, Row};
use super::scalar::{Entry, Order, ScalarRef, compare, partition};
use super::store::NodeId;
use super::{Fill, Index, Orders};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Root {
    id: NodeId,
    height: u8,
    weight: u64,
}

impl Root {
    pub fn id(self) -> NodeId {
        self.id
    }

    pub fn weight(self) -> u64 {
        self.weight
    }
}

#[derive(Clone, Copy)]
pub struct Tree<'a, const N: usize> {
    pub index: &'a Index<'a>,
    pub orders: [Order<'a>; N],
    pub fill: Fill,
    /// Whether leaves rank their values and parents digest them: true of the row tree alone.
    pub ranked: bool,
    pub root: Option<Root>,
}

impl Index<'_> {
    /// Every row, by group, key and value.
    pub(in crate::index) fn row_tree(&self, root: Option<Root>) -> Tree<'_, 3> {
        let Orders { group, key, value } = self.orders;
        Tree { index: self, orders: [group, key, value], fill: self.settings.row_fill, ranked: true, root }
    }
}

/// A child of an inner node.
#[derive(Clone)]
pub struct Subtree {
    pub parent: Rc<Node>,
    pub index: usize,
    /// The rank at which it starts.
    pub start: u64,
}

impl Subtree {
    pub fn first(&self) -> Row<'_> {
        self.parent.row(self.index)
    }

    pub fn end(&self) -> u64 {
        self.start + self.first().weight()
    }

    pub fn is_leaf(&self) -> bool {
        self.parent.height() == 1
    }

    /// The children of `parent`, which starts at rank `start`.
    pub fn all_of(parent: &Rc<Node>, start: u64) -> impl Iterator<Item = Self> {
        (0..parent.len()).map(move |index| Self::of(parent, index, start))
    }

    fn of(parent: &Rc<Node>, index: usize, start: u64) -> Self {
        Self { parent: parent.clone(), index, start: start + parent.weight_before(index) }
    }
}

/// The last child that starts with a tuple for which `is_before` holds, or else the first.
fn child_for(node: &Node, is_before: &impl Fn(Row) -> bool) -> usize {
    node.partition(is_before).saturating_sub(1)
}

impl<const N: usize> Tree<'_, N> {
    pub fn weight(&self) -> u64 {
        self.root.map_or(0, Root::weight)
    }

    /// Reads a node and checks it against what its parent says, which rules out cycles.
    fn load(&self, Root { id, height, weight }: Root) -> Result<Rc<Node>> {
        let node = self.index.read(id)?;
        let kind_fits = match node.frame.kind {
            Kind::Leaf => !self.ranked,
            Kind::RankedLeaf => self.ranked,
            Kind::Inner { .. } => node.has_digests() == self.ranked,
            Kind::Batch | Kind::Summary => false,
        };
        let fits = kind_fits && node.arity() == N && node.height() == height && node.total() == weight;
        fits.then_some(node).ok_or(Error::Corrupt("a node does not match its parent"))
    }

    pub fn root_node(&self) -> Result<Option<Rc<Node>>> {
        self.root.map(|root| self.load(root)).transpose()
    }

    pub fn child(&self, parent: &Node, index: usize) -> Result<Rc<Node>> {
        self.load(Root {
            id: parent.child_id(index)?,
            height: parent.height() - 1,
            weight: parent.row(index).weight(),
        })
    }

    /// Follows `choose`, which is given a node and its starting rank, down to `height` or from a lower root.
    #[inline]
    fn descend(&self, height: u8, choose: impl Fn(&Node, u64) -> usize) -> Result<Option<(Rc<Node>, u64)>> {
        let Some(mut node) = self.root_node()? else { return Ok(None) };
        let mut start = 0;
        while node.height() > height {
            let index = choose(&node, start);
            start += node.weight_before(index);
            node = self.child(&node, index)?;
        }
        Ok(Some((node, start)))
    }

    /// The weight of the entries for which `is_before` holds.
    pub fn rank(&self, is_before: impl Fn(Row) -> bool) -> Result<u64> {
        let found = self.descend(0, |node, _| child_for(node, &is_before))?;
        Ok(found.map_or(0, |(leaf, start)| start + leaf.weight_before(leaf.partition(&is_before))))
    }

    /// Holds for the tuples whose first columns sort before `prefix`.
    pub fn before<const M: usize>(&self, prefix: [ScalarRef; M]) -> impl Fn(Row) -> bool {
        move |row| compare(&self.orders[..M], &row, &prefix).is_lt()
    }

    /// Holds for the tuples whose first columns sort before `prefix` or equal it.
    pub fn through<const M: usize>(&self, prefix: [ScalarRef; M]) -> impl Fn(Row) -> bool {
        move |row| compare(&self.orders[..M], &row, &prefix).is_le()
    }

    /// Holds for the tuples before `prefix`, and for those within it for which `is_before` holds.
    pub fn within<const M: usize>(
        &self,
        prefix: [ScalarRef; M],
        is_before: impl Fn(Row) -> bool,
    ) -> impl Fn(Row) -> bool {
        move |row| match compare(&self.orders[..M], &row, &prefix) {
            std::cmp::Ordering::Equal => is_before(row),
            ordering => ordering.is_lt(),
        }
    }

    /// The ranks of the tuples that start with `prefix`.
    pub fn ranks<const M: usize>(&self, prefix: [ScalarRef; M]) -> Result<Range<u64>> {
        self.ranks_between(self.before(prefix), self.through(prefix))
    }

    /// The ranks of the entries for which `is_before` fails and `is_through` holds.
    pub fn ranks_between(
        &self,
        is_before: impl Fn(Row) -> bool,
        is_through: impl Fn(Row) -> bool,
    ) -> Result<Range<u64>> {
        let Some((leaf, start)) = self.descend(0, |node, _| child_for(node, &is_before))? else {
            return Ok(0..0);
        };
        let from = leaf.partition(&is_before);
        let to = partition(from..leaf.len(), |index| is_through(leaf.row(index)));
        let (first, end) = (start + leaf.weight_before(from), start + leaf.weight_before(to));
        Ok(first..if to < leaf.len() { end } else { self.rank(is_through)?.max(first) })
    }

    /// At least the weight of those entries, from the leaves that they touch, unread.
    pub fn most_between(
        &self,
        is_before: impl Fn(Row) -> bool,
        is_through: impl Fn(Row) -> bool,
    ) -> Result<u64> {
        let ends = self.leaf_for(is_before)?.zip(self.leaf_for(is_through)?);
        Ok(ends.map_or(self.weight(), |(first, last)| last.end().saturating_sub(first.start)))
    }

    /// The last entry that starts with `prefix` and for which `is_before` holds.
    pub fn last<const M: usize>(
        &self,
        prefix: [ScalarRef; M],
        is_before: impl Fn(Row) -> bool,
    ) -> Result<Option<Entry<N>>> {
        let is_before = self.within(prefix, is_before);
        let Some((leaf, _)) = self.descend(0, |node, _| child_for(node, &is_before))? else {
            return Ok(None);
        };
        let row = leaf.partition(&is_before).checked_sub(1).map(|index| leaf.row(index));
        Ok(row.filter(|&row| !self.before(prefix)(row)).map(Row::entry))
    }

    /// The first entry that starts with `prefix` and for which `is_before` fails.
    pub fn first<const M: usize>(
        &self,
        prefix: [ScalarRef; M],
        is_before: impl Fn(Row) -> bool,
    ) -> Result<Option<Entry<N>>> {
        let rank = self.rank(self.within(prefix, is_before))?;
        let mut found = None;
        self.for_each(rank..rank + 1, |row| {
            found = self.through(prefix)(row).then(|| row.entry());
            Ok(())
        })?;
        Ok(found)
    }

    /// Visits each leaf that has weight among `ranks`, with the entries that do.
    pub fn for_each_leaf(
        &self,
        ranks: Range<u64>,
        mut visit: impl FnMut(&Node, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let (mut rank, end) = (ranks.start, ranks.end.min(self.weight()));
        while rank < end
            && let Some((leaf, start)) = self.descend(0, |node, start| node.holding(rank - start))?
        {
            self.index.store.check_for_interrupts();
            visit(&leaf, leaf.holding(rank - start)..leaf.holding(end - 1 - start) + 1)?;
            rank = start + leaf.total();
        }
        Ok(())
    }

    /// Visits each entry that has weight among `ranks`.
    pub fn for_each(&self, ranks: Range<u64>, mut visit: impl FnMut(Row) -> Result<()>) -> Result<()> {
        self.for_each_leaf(ranks, |leaf, mut entries| entries.try_for_each(|index| visit(leaf.row(index))))
    }

    /// Visits the id of every node of a tree that has no summaries.
    pub fn for_each_id(&self, mut visit: impl FnMut(NodeId)) -> Result<()> {
        self.root.inspect(|root| visit(root.id));
        let mut inner: Vec<_> = self.root_node()?.filter(|root| root.height() > 0).into_iter().collect();
        while let Some(node) = inner.pop() {
            for index in 0..node.len() {
                visit(node.child_id(index)?);
                if node.height() > 1 {
                    inner.push(self.child(&node, index)?);
                }
            }
        }
        Ok(())
    }

    /// The leaf in which a search for `is_before` ends, unread. `None` unless the tree has inner nodes.
    pub fn leaf_for(&self, is_before: impl Fn(Row) -> bool) -> Result<Option<Subtree>> {
        self.unread_leaf(|node, _| child_for(node, &is_before))
    }

    /// The leaf that holds `rank`, unread. `None` past the end, or unless the tree has inner nodes.
    pub fn leaf_at(&self, rank: u64) -> Result<Option<Subtree>> {
        if rank < self.weight() {
            self.unread_leaf(|node, start| node.holding(rank - start))
        } else {
            Ok(None)
        }
    }

    fn unread_leaf(&self, choose: impl Fn(&Node, u64) -> usize) -> Result<Option<Subtree>> {
        let parent = self.descend(1, &choose)?.filter(|(node, _)| node.height() == 1);
        Ok(parent.map(|(parent, start)| Subtree::of(&parent, choose(&parent, start), start)))
    }
}
