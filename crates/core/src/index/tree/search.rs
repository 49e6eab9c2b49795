//! A tree, and its searches.
//!
//! A *rank* counts weight from the start of the tree. Searches take a predicate that holds for a
//! prefix of the tuples, so that a bound need not be a value of the column's type.

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::index::format::{Kind, Node, Projection, TupleRef};
use crate::index::host::NodeId;
use crate::index::settings::Fill;
use crate::index::sort::Sorter;
use crate::index::store::{Context, MISMATCHED_NODE};
use crate::index::value::{Entry, Order, ScalarRef, compare, partition};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Root {
    pub(super) id: NodeId,
    pub(super) height: u8,
    pub(super) weight: u64,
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
    pub context: Context<'a>,
    pub orders: [Order<'a>; N],
    pub fill: Fill,
    /// Whether leaves rank their values and parents keep statistics of them: true of trees of rows alone.
    pub ranked: bool,
    pub root: Option<Root>,
}

impl<'a> Tree<'a, 3> {
    /// Every row, by group, key and value.
    pub fn of_rows(context: Context<'a>, root: Option<Root>) -> Self {
        Self { context, orders: context.row_orders(), fill: context.settings.row_fill, ranked: true, root }
    }

    /// The rows that a run adds, or those that it removes.
    pub fn of_run(context: Context<'a>, root: Option<Root>) -> Self {
        Self { fill: context.settings.run_fill(), ..Self::of_rows(context, root) }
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
    pub fn first(&self) -> TupleRef<'_> {
        self.parent.tuple(self.index)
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

    pub(super) fn of(parent: &Rc<Node>, index: usize, start: u64) -> Self {
        Self { parent: parent.clone(), index, start: start + parent.weight_before(index) }
    }
}

/// The last child that starts with a tuple for which `is_before` holds, or else the first.
fn child_for(node: &Node, is_before: &impl Fn(TupleRef) -> bool) -> usize {
    node.partition(is_before).saturating_sub(1)
}

impl<const N: usize> Tree<'_, N> {
    pub fn weight(&self) -> u64 {
        self.root.map_or(0, Root::weight)
    }

    /// Whether it is a tree of rows in format 3.
    #[inline]
    pub fn is_columnar(&self) -> bool {
        self.ranked && self.context.settings.is_columnar()
    }

    /// The same tree of rows, seen in another way.
    pub fn projected(&self, projection: Projection) -> Self {
        Self { context: self.context.projected(projection), ..*self }
    }

    /// Reads a node and checks it against what its parent says, which rules out cycles.
    pub(super) fn load(&self, Root { id, height, weight }: Root) -> Result<Rc<Node>> {
        let is_columnar = self.is_columnar();
        let node = if is_columnar { self.context.read_projected(id)? } else { self.context.read(id)? };
        let kind_fits = match node.frame.kind {
            _ if is_columnar => node.id().is_some(),
            Kind::Leaf => !self.ranked,
            Kind::RankedLeaf => self.ranked,
            Kind::Inner { .. } => node.has_child_stats() == self.ranked,
            Kind::Batch | Kind::Summary => false,
        };
        let fits = kind_fits && node.arity() == N && node.height() == height && node.total() == weight;
        fits.then_some(node).ok_or(MISMATCHED_NODE)
    }

    pub fn root_node(&self) -> Result<Option<Rc<Node>>> {
        self.root.map(|root| self.load(root)).transpose()
    }

    pub fn child(&self, parent: &Node, index: usize) -> Result<Rc<Node>> {
        let listed = parent.tuple(index);
        let weight = listed.weight();
        let child = self.load(Root { id: parent.child_id(index)?, height: parent.height() - 1, weight })?;
        let values = if parent.value_total() == parent.total() { weight } else { listed.value_count() };
        (child.value_total() == values).then_some(child).ok_or(MISMATCHED_NODE)
    }

    /// A ranked leaf for those who want only its distinct values and their counts. Its entries may be just those.
    pub fn values_of_leaf(&self, parent: &Node, index: usize) -> Result<Rc<Node>> {
        let Projection::Column(column) = self.context.projection else { return self.child(parent, index) };
        let leaf = self.context.read_values(parent.child_id(index)?, column)?;
        let fits =
            leaf.frame.kind == Kind::RankedLeaf && leaf.value_total() == parent.tuple(index).value_count();
        fits.then_some(leaf).ok_or(MISMATCHED_NODE)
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
    pub fn rank(&self, is_before: impl Fn(TupleRef) -> bool) -> Result<u64> {
        let found = self.descend(0, |node, _| child_for(node, &is_before))?;
        Ok(found.map_or(0, |(leaf, start)| start + leaf.weight_before(leaf.partition(&is_before))))
    }

    /// Holds for the tuples whose first columns sort before `prefix`.
    pub fn before<const M: usize>(&self, prefix: [ScalarRef; M]) -> impl Fn(TupleRef) -> bool {
        move |tuple| compare(&self.orders[..M], &tuple, &prefix).is_lt()
    }

    /// Holds for the tuples whose first columns sort before `prefix` or equal it.
    pub fn through<const M: usize>(&self, prefix: [ScalarRef; M]) -> impl Fn(TupleRef) -> bool {
        move |tuple| compare(&self.orders[..M], &tuple, &prefix).is_le()
    }

    /// Holds for the tuples before `prefix`, and for those within it for which `is_before` holds.
    pub fn within<const M: usize>(
        &self,
        prefix: [ScalarRef; M],
        is_before: impl Fn(TupleRef) -> bool,
    ) -> impl Fn(TupleRef) -> bool {
        move |tuple| match compare(&self.orders[..M], &tuple, &prefix) {
            std::cmp::Ordering::Equal => is_before(tuple),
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
        is_before: impl Fn(TupleRef) -> bool,
        is_through: impl Fn(TupleRef) -> bool,
    ) -> Result<Range<u64>> {
        let Some((leaf, start)) = self.descend(0, |node, _| child_for(node, &is_before))? else {
            return Ok(0..0);
        };
        let from = leaf.partition(&is_before);
        let to = partition(from..leaf.len(), |index| is_through(leaf.tuple(index)));
        let first = start + leaf.weight_before(from);
        let end = start + leaf.weight_before(to);
        Ok(first..if to < leaf.len() { end } else { self.rank(is_through)?.max(first) })
    }

    /// At least the weight of those entries, from the leaves that they touch, unread.
    pub fn most_between(
        &self,
        is_before: impl Fn(TupleRef) -> bool,
        is_through: impl Fn(TupleRef) -> bool,
    ) -> Result<u64> {
        let ends = self.leaf_for(is_before)?.zip(self.leaf_for(is_through)?);
        Ok(ends.map_or(self.weight(), |(first, last)| last.end().saturating_sub(first.start)))
    }

    /// The last entry that starts with `prefix` and for which `is_before` holds.
    pub fn last<const M: usize>(
        &self,
        prefix: [ScalarRef; M],
        is_before: impl Fn(TupleRef) -> bool,
    ) -> Result<Option<Entry<N>>> {
        let is_before = self.within(prefix, is_before);
        let Some((leaf, _)) = self.descend(0, |node, _| child_for(node, &is_before))? else {
            return Ok(None);
        };
        let tuple = leaf.partition(&is_before).checked_sub(1).map(|index| leaf.tuple(index));
        Ok(tuple.filter(|&tuple| !self.before(prefix)(tuple)).map(TupleRef::entry))
    }

    /// The first entry that starts with `prefix` and for which `is_before` fails.
    pub fn first<const M: usize>(
        &self,
        prefix: [ScalarRef; M],
        is_before: impl Fn(TupleRef) -> bool,
    ) -> Result<Option<Entry<N>>> {
        let rank = self.rank(self.within(prefix, is_before))?;
        let mut found = None;
        self.for_each(rank..rank + 1, |tuple| {
            found = self.through(prefix)(tuple).then(|| tuple.entry());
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
        let mut rank = ranks.start;
        let end = ranks.end.min(self.weight());
        while rank < end
            && let Some((leaf, start)) = self.descend(0, |node, start| node.holding(rank - start))?
        {
            self.context.store.check_for_interrupts();
            visit(&leaf, leaf.holding(rank - start)..leaf.holding(end - 1 - start) + 1)?;
            rank = start + leaf.total();
        }
        Ok(())
    }

    /// Visits each entry that has weight among `ranks`.
    pub fn for_each(&self, ranks: Range<u64>, mut visit: impl FnMut(TupleRef) -> Result<()>) -> Result<()> {
        self.for_each_leaf(ranks, |leaf, mut entries| entries.try_for_each(|index| visit(leaf.tuple(index))))
    }

    /// Pushes those entries to `sorter`, with their weights multiplied by `sign`.
    pub fn copy_to(&self, ranks: Range<u64>, sign: i64, sorter: &mut Sorter<N>) -> Result<()> {
        self.for_each(ranks, |tuple| {
            sorter.push(Entry { weight: sign * tuple.weight() as i64, ..tuple.entry() });
            Ok(())
        })
    }

    /// The leaf in which a search for `is_before` ends, unread. `None` unless the tree has inner nodes.
    pub fn leaf_for(&self, is_before: impl Fn(TupleRef) -> bool) -> Result<Option<Subtree>> {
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
