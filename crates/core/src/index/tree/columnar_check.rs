//! Checks a tree of rows in format 3: each node must be what its rows would be encoded as.

use super::check::{check_nodes, ensure};
use super::columnar_encoder::{ColumnarEncoder, stats_of};
use super::search::Tree;
use super::summarizer::Summarizer;
use crate::index::format::{Child, ChildStats, Node, Projection, SubtreeStats};
use crate::index::host::NodeId;
use crate::index::value::{Change, compare};
use crate::{Error, Result};

/// As [`check_nodes`], for a tree of rows in any format.
pub fn check_row_nodes(tree: &Tree<3>, summarizer: &dyn Summarizer<3>) -> Result<u64> {
    if !tree.is_columnar() {
        return check_nodes(tree, summarizer);
    }
    let Some((root, node)) = tree.root.zip(tree.root_node()?) else { return Ok(0) };
    let encoder = ColumnarEncoder::new(tree.context);
    let mut check = ColumnarCheck { tree, summarizer, encoder, last_entry: None, bytes: 0 };
    check.subtree(root.id(), &node)?;
    Ok(check.bytes)
}

struct ColumnarCheck<'a> {
    tree: &'a Tree<'a, 3>,
    summarizer: &'a dyn Summarizer<3>,
    encoder: ColumnarEncoder<'a>,
    /// That of the leaves so far.
    last_entry: Option<Change>,
    bytes: u64,
}

impl ColumnarCheck<'_> {
    /// Reads a node past the cache, which may hold a copy from before the damage.
    fn stored_bytes(&mut self, id: NodeId, expected: &[u8], otherwise: &'static str) -> Result<()> {
        let bytes = self.tree.context.read_bytes(id)?;
        self.bytes += bytes.len() as u64;
        ensure(bytes == expected, otherwise)
    }

    /// Returns what its parent should know of it, but for summaries.
    fn subtree(&mut self, id: NodeId, node: &Node) -> Result<SubtreeStats> {
        self.tree.context.store.check_for_interrupts();
        if node.is_leaf() { self.leaf(id, node) } else { self.inner(id, node) }
    }

    fn leaf(&mut self, id: NodeId, leaf: &Node) -> Result<SubtreeStats> {
        let mut entries: Vec<Change> = (0..leaf.len()).map(|index| leaf.tuple(index).entry()).collect();
        let rises = |left: &&Change, right: &&Change| {
            compare(&self.tree.orders, &left.scalars, &right.scalars).is_lt()
        };
        ensure(self.last_entry.iter().chain(&entries).is_sorted_by(rises), "entries are out of order")?;

        let stored = self.tree.context.read_leaf(id)?;
        let expected = self.encoder.leaf(&entries)?;
        for (id, part) in stored.parts().zip([&expected.keys].into_iter().chain(&expected.columns)) {
            self.stored_bytes(id, &part.encode(), "a column's bytes are wrong")?;
        }
        let node = expected.node(&entries, stored.keys_id(), stored.column_ids().to_vec());
        self.stored_bytes(id, &node.encode(), "a node's bytes are wrong")?;
        self.last_entry = entries.pop();
        Ok(expected.stats)
    }

    fn inner(&mut self, id: NodeId, parent: &Node) -> Result<SubtreeStats> {
        let listed = self.tree.context.read_inner(id)?.children::<3>()?;
        ensure(listed.len() == parent.len(), "a node's bytes are wrong")?;
        let mut children = Vec::new();
        for (index, listed_stats) in stats_of(&listed)?.into_iter().enumerate() {
            let child_id = parent.child_id(index)?;
            let child = self.tree.child(parent, index)?;
            let mut stats = self.subtree(child_id, &child)?;
            for (column, (ranks, listed)) in stats.ranks.iter_mut().zip(&listed_stats.ranks).enumerate() {
                if let (Some(ranks), Some(summary)) =
                    (ranks, listed.as_ref().and_then(|listed| listed.summary))
                {
                    self.summary(summary, child_id, column)?;
                    ranks.summary = Some(summary);
                }
            }
            let first = child.tuple(0).entry::<3>().scalars;
            children.push(Child {
                first,
                weight: child.total(),
                id: child_id,
                stats: ChildStats::Columnar(stats),
            });
        }
        let (expected, stats) = self.encoder.inner(parent.height(), &children)?;
        self.stored_bytes(id, &expected.encode(), "a parent's statistics of its children are wrong")?;
        Ok(stats)
    }

    fn summary(&mut self, id: NodeId, of_node: NodeId, column: usize) -> Result<()> {
        let tree = self.tree.projected(Projection::Column(column));
        let node = tree.context.read_projected(of_node)?;
        let expected = self.summarizer.summarize(&tree, &node, self.encoder.ranker(column))?;
        let expected = expected.ok_or(Error::Corrupt("a summary is out of place"))?;
        self.stored_bytes(id, &expected.frame.encode(), "a summary's bytes are wrong")
    }
}
