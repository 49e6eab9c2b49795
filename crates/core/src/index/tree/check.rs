//! Checks a tree against its own invariants, and against the entries that it should hold.

use super::node_writer::ranked_leaf;
use super::search::Tree;
use super::summarizer::Summarizer;
use crate::index::format::Node;
use crate::index::host::{MISSING_NODE, NodeId};
use crate::index::sort::{Ranker, Sorter};
use crate::index::value::{Entry, compare};
use crate::{Error, Result};

pub fn ensure(holds: bool, otherwise: &'static str) -> Result<()> {
    holds.then_some(()).ok_or(Error::Corrupt(otherwise))
}

/// The first change that would bring the sum of `trees` closer to `expected`.
pub fn first_difference<const N: usize>(
    trees: &[Tree<N>],
    mut expected: Sorter<N>,
) -> Result<Option<Entry<N>>> {
    for tree in trees {
        tree.copy_to(0..tree.weight(), -1, &mut expected)?;
    }
    expected.finish().read()?.pop()
}

/// Checks order, and all that parents say of their children. Returns the size of the nodes.
pub fn check_nodes<const N: usize>(tree: &Tree<N>, summarizer: &dyn Summarizer<N>) -> Result<u64> {
    let Some((root, node)) = tree.root.zip(tree.root_node()?) else { return Ok(0) };
    let mut check = TreeCheck { tree, summarizer, last_entry: None, bytes: 0 };
    check.stored_bytes(root.id(), &node)?;
    check.subtree(&node)?;
    Ok(check.bytes)
}

struct TreeCheck<'a, const N: usize> {
    tree: &'a Tree<'a, N>,
    summarizer: &'a dyn Summarizer<N>,
    /// That of the leaves so far.
    last_entry: Option<Entry<N>>,
    bytes: u64,
}

impl<'a, const N: usize> TreeCheck<'a, N> {
    fn ranker(&self) -> Ranker<'a> {
        Ranker::new(self.tree.orders[N - 1], self.tree.context.store)
    }

    /// Reads a node past the cache, which may hold a copy from before the damage.
    fn stored_bytes(&mut self, id: NodeId, expected: &Node) -> Result<()> {
        let bytes = self.tree.context.store.read(id).ok_or(MISSING_NODE)?;
        self.bytes += bytes.len() as u64;
        ensure(bytes == expected.frame.encode(), "a node's bytes are wrong")
    }

    fn subtree(&mut self, node: &Node) -> Result<()> {
        self.tree.context.store.check_for_interrupts();
        if node.height() == 0 {
            return self.leaf(node);
        }
        (0..node.len()).try_for_each(|index| self.child(node, index))
    }

    fn leaf(&mut self, leaf: &Node) -> Result<()> {
        let mut entries: Vec<Entry<N>> = (0..leaf.len()).map(|index| leaf.tuple(index).entry()).collect();
        let rises = |left: &&Entry<N>, right: &&Entry<N>| {
            compare(&self.tree.orders, &left.scalars, &right.scalars).is_lt()
        };
        ensure(self.last_entry.iter().chain(&entries).is_sorted_by(rises), "entries are out of order")?;
        if self.tree.ranked {
            let expected = ranked_leaf(&entries, &mut self.ranker());
            ensure(expected.frame.encode() == leaf.frame.encode(), "a leaf ranks its values wrongly")?;
        }
        self.last_entry = entries.pop();
        Ok(())
    }

    fn child(&mut self, parent: &Node, index: usize) -> Result<()> {
        let child = self.tree.child(parent, index)?;
        self.stored_bytes(parent.child_id(index)?, &child)?;
        self.subtree(&child)?;
        let starts_right = compare(&self.tree.orders, &parent.tuple(index), &child.tuple(0)).is_eq();
        ensure(starts_right, "a child does not start where its parent says")?;
        ensure(!self.tree.ranked || parent.child_top(index) == child.top(), "a top value is wrong")?;
        if let Some(id) = parent.child_summary(index) {
            let summary = self.summarizer.summarize(self.tree, &child, &mut self.ranker())?;
            self.stored_bytes(id, &summary.ok_or(Error::Corrupt("a summary is out of place"))?)?;
        }
        Ok(())
    }
}
