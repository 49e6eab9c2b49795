//! Reads the nodes of a tree of rows in format 3: as they are stored, or as a projection shows them.

use std::rc::Rc;

use super::context::Context;
use crate::index::format::{
    ColumnNode, InnerNode, LeafNode, Node, Projection, TreeNode, project_column, project_inner, project_keys,
    project_rows, project_values,
};
use crate::index::host::NodeId;
use crate::{Error, Result};

pub const MISMATCHED_NODE: Error = Error::Corrupt("a node does not match its parent");

/// These read past the cache.
impl Context<'_> {
    pub fn read_tree_node(&self, id: NodeId) -> Result<TreeNode> {
        TreeNode::decode(self.read_bytes(id)?, self.settings.columns.len())
    }

    pub fn read_inner(&self, id: NodeId) -> Result<InnerNode> {
        let TreeNode::Inner(inner) = self.read_tree_node(id)? else { return Err(MISMATCHED_NODE) };
        Ok(inner)
    }

    pub fn read_leaf(&self, id: NodeId) -> Result<LeafNode> {
        let TreeNode::Leaf(leaf) = self.read_tree_node(id)? else { return Err(MISMATCHED_NODE) };
        Ok(leaf)
    }

    pub fn read_keys(&self, leaf: &LeafNode) -> Result<ColumnNode> {
        let keys = ColumnNode::decode(self.read_bytes(leaf.keys_id())?)?;
        (keys.len() == leaf.len() && keys.suits_keys()).then_some(keys).ok_or(MISMATCHED_NODE)
    }

    pub fn read_column(&self, leaf: &LeafNode, column: usize) -> Result<ColumnNode> {
        let (&id, settings) =
            leaf.column_ids().get(column).zip(self.settings.columns.get(column)).ok_or(MISMATCHED_NODE)?;
        let node = ColumnNode::decode(self.read_bytes(id)?)?;
        let fits = node.len() == leaf.len() && node.suits(settings.kind, settings.is_ranked());
        fits.then_some(node).ok_or(MISMATCHED_NODE)
    }
}

/// These are cached.
impl Context<'_> {
    /// A node as the context's projection shows it.
    #[inline]
    pub fn read_projected(&self, id: NodeId) -> Result<Rc<Node>> {
        self.cache.get_or_load(self.cache_key(id, self.projection), || self.project(id))
    }

    /// The values of a leaf in a ranked column. They cost so little to read again that they are not worth keeping.
    pub fn read_values(&self, id: NodeId, column: usize) -> Result<Rc<Node>> {
        match self.cache.get(self.cache_key(id, Projection::Column(column))) {
            Some(leaf) => Ok(leaf),
            None => project_values(id, &self.read_column(&self.read_leaf(id)?, column)?).map(Rc::new),
        }
    }

    /// A leaf with the whole image of each row.
    pub fn whole_rows(&self, id: NodeId) -> Result<Rc<Node>> {
        let leaf = self.projected(Projection::Rows).read_projected(id)?;
        (leaf.is_leaf() && leaf.id().is_some()).then_some(leaf).ok_or(MISMATCHED_NODE)
    }

    /// The same for a leaf in any format and projection. Its entries keep their places.
    pub fn with_whole_rows(&self, leaf: &Rc<Node>) -> Result<Rc<Node>> {
        let Some(id) = leaf.id() else { return Ok(leaf.clone()) };
        Some(self.whole_rows(id)?).filter(|rows| rows.len() == leaf.len()).ok_or(MISMATCHED_NODE)
    }

    fn project(&self, id: NodeId) -> Result<Node> {
        let leaf = match self.read_tree_node(id)? {
            TreeNode::Inner(inner) => return project_inner(id, &inner, self.projection),
            TreeNode::Leaf(leaf) => leaf,
        };
        let keys = self.read_keys(&leaf)?;
        match self.projection {
            Projection::Keys => project_keys(id, &leaf, &keys),
            Projection::Column(column) => project_column(id, &leaf, &keys, &self.read_column(&leaf, column)?),
            Projection::Rows => {
                let columns = (0..leaf.column_ids().len()).map(|column| self.read_column(&leaf, column));
                project_rows(id, &leaf, &keys, &columns.collect::<Result<Vec<_>>>()?)
            }
        }
    }
}
