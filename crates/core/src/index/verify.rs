//! Checks an index against the rows it should hold, and against its own invariants.

use super::node::Node;
use super::ranker::Ranker;
use super::scalar::{Entry, compare};
use super::select::summarise;
use super::sort::Sorter;
use super::store::{MISSING_NODE, NodeId};
use super::tree::Tree;
use super::{Change, Head, Index, VALUE, mode};
use crate::{Error, Result};

impl Index<'_> {
    /// Fails with [`Error::Corrupt`] if the index is damaged. Otherwise returns the first row in which it
    /// differs from `rows`, with the number of copies that it lacks: negative if it has too many.
    pub fn verify(&self, head: &Head, rows: Sorter<3>) -> Result<Option<Change>> {
        let tree = self.row_tree(head.rows);
        let mut bytes = check_nodes(&tree)?;
        if let Some(difference) = first_difference(&[tree], rows)? {
            return Ok(Some(difference));
        }
        if let Some(levels) = self.settings.levels.as_ref().filter(|levels| !levels.is_empty()) {
            bytes += mode::verify(&tree, levels, head.mode)?;
        }
        ensure(bytes == head.bytes, "the recorded size is wrong").map(|()| None)
    }
}

pub(super) fn ensure(holds: bool, otherwise: &'static str) -> Result<()> {
    holds.then_some(()).ok_or(Error::Corrupt(otherwise))
}

/// The first change that would bring the sum of `trees` closer to `expected`.
pub(super) fn first_difference<const N: usize>(
    trees: &[Tree<N>],
    mut expected: Sorter<N>,
) -> Result<Option<Entry<N>>> {
    for tree in trees {
        tree.for_each(0..tree.weight(), |row| {
            expected.push(Entry { weight: -(row.weight() as i64), ..row.entry() });
            Ok(())
        })?;
    }
    expected.finish().read()?.pop()
}

/// Checks order, and all that parents say of their children. Returns the size of the nodes.
pub(super) fn check_nodes<const N: usize>(tree: &Tree<N>) -> Result<u64> {
    let Some((root, node)) = tree.root.zip(tree.root_node()?) else { return Ok(0) };
    Ok(check_stored(tree.index, root.id(), &node)? + check_subtree(tree, &node, &mut None)?)
}

/// Reads a node past the cache, which may hold a copy from before the damage. Returns its size.
fn check_stored(index: &Index, id: NodeId, expected: &Node) -> Result<u64> {
    let bytes = index.store.read(id).ok_or(MISSING_NODE)?;
    ensure(bytes == expected.frame.encode(), "a node's bytes are wrong").map(|()| bytes.len() as u64)
}

fn check_subtree<const N: usize>(
    tree: &Tree<N>,
    node: &Node,
    previous: &mut Option<Entry<N>>,
) -> Result<u64> {
    tree.index.store.check_for_interrupts();
    if node.height() == 0 {
        let entries: Vec<Entry<N>> = (0..node.len()).map(|index| node.row(index).entry()).collect();
        let pairs = previous.iter().chain(&entries).zip(&entries[usize::from(previous.is_none())..]);
        let is_sorted = pairs
            .into_iter()
            .all(|(left, right)| compare(&tree.orders, &left.scalars, &right.scalars).is_lt());
        ensure(is_sorted, "entries are out of order")?;
        let is_ranked_right = || {
            Node::ranked_leaf(&entries, &mut Ranker::new(tree.orders[VALUE], tree.index.store)).frame.encode()
                == node.frame.encode()
        };
        ensure(!tree.ranked || is_ranked_right(), "a leaf ranks its values wrongly")?;
        *previous = entries.into_iter().next_back();
        return Ok(0);
    }
    let mut bytes = 0;
    for index in 0..node.len() {
        let child = tree.child(node, index)?;
        bytes +=
            check_stored(tree.index, node.child_id(index)?, &child)? + check_subtree(tree, &child, previous)?;
        ensure(
            compare(&tree.orders, &node.row(index), &child.row(0)).is_eq(),
            "a child does not start where its parent says",
        )?;
        ensure(!tree.ranked || node.child_top(index) == child.top(), "a top value is wrong")?;
        if let Some(id) = node.child_summary(index) {
            let summary = summarise(tree, &child, &mut Ranker::new(tree.orders[N - 1], tree.index.store))?
                .ok_or(Error::Corrupt("a summary is out of place"))?;
            bytes += check_stored(tree.index, id, &summary)?;
        }
    }
    Ok(bytes)
}
