//! The stored nodes that make up a tree, for a host that manages their space.

use super::columnar_encoder::stats_of;
use super::search::{Root, Tree};
use crate::Result;
use crate::index::format::{Child, InnerNode, Node};
use crate::index::host::NodeId;
use crate::index::store::{MISMATCHED_NODE, Writer};

impl<const N: usize> Tree<'_, N> {
    /// The children of an inner node, with all that it knows of them.
    pub(super) fn children(&self, inner: &Node) -> Result<Vec<Child<N>>> {
        let Some(id) = inner.id() else { return (0..inner.len()).map(|index| inner.child(index)).collect() };
        Some(self.context.read_inner(id)?.children()?)
            .filter(|all| all.len() == inner.len())
            .ok_or(MISMATCHED_NODE)
    }

    /// Visits the nodes that hold the keys and columns of a leaf, if it has any.
    pub(super) fn for_each_part(&self, leaf: NodeId, visit: impl FnMut(NodeId)) -> Result<()> {
        if self.is_columnar() {
            self.context.read_leaf(leaf)?.parts().for_each(visit);
        }
        Ok(())
    }

    /// Visits the id of every node. It reads no summary, no column, and no leaf that names no other nodes.
    pub fn for_each_id(&self, mut visit: impl FnMut(NodeId)) -> Result<()> {
        let mut unvisited = Vec::from_iter(self.root);
        while let Some(subtree) = unvisited.pop() {
            self.context.store.check_for_interrupts();
            visit(subtree.id);
            if subtree.height == 0 {
                self.for_each_part(subtree.id, &mut visit)?;
                continue;
            }
            for child in self.children(&*self.load(subtree)?)? {
                child.stats.summaries().for_each(&mut visit);
                unvisited.push(Root { id: child.id, height: subtree.height - 1, weight: child.weight });
            }
        }
        Ok(())
    }

    /// Copies the nodes that `must_move` byte for byte, and writes their ancestors anew.
    pub fn relocate(&mut self, writer: &Writer, must_move: &dyn Fn(NodeId) -> bool) -> Result<()> {
        if let Some(root) = self.root {
            let id = Relocation { tree: self, writer, must_move }.subtree(root)?;
            self.root = Some(Root { id, ..root });
        }
        Ok(())
    }
}

struct Relocation<'a, const N: usize> {
    tree: &'a Tree<'a, N>,
    writer: &'a Writer<'a>,
    must_move: &'a dyn Fn(NodeId) -> bool,
}

/// Each method returns a node's id, which is new if the node has moved.
impl<const N: usize> Relocation<'_, N> {
    fn subtree(&self, subtree: Root) -> Result<NodeId> {
        self.tree.context.store.check_for_interrupts();
        match subtree.height {
            0 if self.tree.is_columnar() => self.columnar_leaf(subtree.id),
            0 => self.unchanged(subtree.id),
            _ => self.inner(subtree),
        }
    }

    fn unchanged(&self, id: NodeId) -> Result<NodeId> {
        if (self.must_move)(id) { Ok(self.replaced(id, &self.tree.context.read_bytes(id)?)) } else { Ok(id) }
    }

    fn replaced(&self, id: NodeId, bytes: &[u8]) -> NodeId {
        self.writer.retire(id);
        self.writer.write_bytes(bytes)
    }

    fn columnar_leaf(&self, id: NodeId) -> Result<NodeId> {
        let mut leaf = self.tree.context.read_leaf(id)?;
        let mut has_changed = false;
        for part in leaf.parts_mut() {
            has_changed |= update(part, self.unchanged(*part)?);
        }
        if has_changed { Ok(self.replaced(id, &leaf.encode())) } else { self.unchanged(id) }
    }

    fn inner(&self, inner: Root) -> Result<NodeId> {
        let mut children = self.tree.children(&*self.tree.load(inner)?)?;
        let mut has_changed = false;
        for child in &mut children {
            let id = self.subtree(Root { id: child.id, height: inner.height - 1, weight: child.weight })?;
            has_changed |= update(&mut child.id, id);
            for summary in child.stats.summaries_mut() {
                has_changed |= update(summary, self.unchanged(*summary)?);
            }
        }
        if !has_changed {
            return self.unchanged(inner.id);
        }
        let bytes = match self.tree.is_columnar() {
            true => InnerNode::new(inner.height, &children, &stats_of(&children)?).encode(),
            false => Node::inner(inner.height, &children).frame.encode(),
        };
        Ok(self.replaced(inner.id, &bytes))
    }
}

/// Returns whether that changed it.
fn update(id: &mut NodeId, new: NodeId) -> bool {
    std::mem::replace(id, new) != new
}
