//! A leaf: the groups and weights of its rows, and the nodes that hold the rest of them.

use serde::{Deserialize, Serialize};

use super::inner::InnerNode;
use super::stored::{NodeKind, Opened, Payload, well_formed};
use crate::Result;
use crate::index::format::column::{Column, Packed};
use crate::index::format::frame::ColumnRef;
use crate::index::format::packed_ref::PackedRef;
use crate::index::host::NodeId;
use crate::index::value::ScalarRef;

#[derive(Debug, Serialize, Deserialize)]
struct LeafHeader {
    groups: Column,
    running_weights: Packed,
    keys: NodeId,
    columns: Vec<NodeId>,
}

#[derive(Debug)]
pub struct LeafNode {
    header: LeafHeader,
    payload: Payload,
}

impl LeafNode {
    pub fn new<'a>(
        groups: impl ExactSizeIterator<Item = ScalarRef<'a>> + Clone,
        weights: &[u64],
        keys: NodeId,
        columns: Vec<NodeId>,
    ) -> Self {
        let mut payload = Vec::new();
        let groups = Column::write(groups, &mut payload);
        let running_weights = Packed::running(weights.iter().copied(), &mut payload);
        Self { header: LeafHeader { groups, running_weights, keys, columns }, payload: Payload::new(payload) }
    }

    pub fn encode(&self) -> Vec<u8> {
        self.payload.encode(NodeKind::Leaf, &self.header)
    }

    fn decode(opened: Opened) -> Result<Self> {
        let (header, payload): (LeafHeader, _) = opened.into_parts(NodeKind::Leaf)?;
        header.groups.check(payload.get())?;
        header.running_weights.check(payload.get())?;
        let len = header.groups.numbers().len();
        well_formed(len > 0 && header.running_weights.holds_counts(payload.get(), len))?;
        Ok(Self { header, payload })
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.header.groups.numbers().len()
    }

    /// Their weight, which is their number only if each has one copy.
    pub fn total(&self) -> u64 {
        self.running_weights().get(self.len())
    }

    pub fn groups(&self) -> ColumnRef<'_> {
        ColumnRef::new(self.header.groups, self.payload.get())
    }

    /// The weight before each entry, and then that of all.
    pub fn running_weights(&self) -> PackedRef<'_> {
        self.header.running_weights.view(self.payload.get())
    }

    pub fn keys_id(&self) -> NodeId {
        self.header.keys
    }

    pub fn column_ids(&self) -> &[NodeId] {
        &self.header.columns
    }

    /// The node of its keys, and then those of its columns.
    pub fn parts(&self) -> impl Iterator<Item = NodeId> {
        std::iter::once(self.header.keys).chain(self.header.columns.iter().copied())
    }

    pub fn parts_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        std::iter::once(&mut self.header.keys).chain(&mut self.header.columns)
    }
}

/// What a root or a parent can name.
#[expect(clippy::large_enum_variant, reason = "it is taken apart as soon as it is read")]
pub enum TreeNode {
    Leaf(LeafNode),
    Inner(InnerNode),
}

impl TreeNode {
    /// `columns` is the number that the index stores.
    pub fn decode(bytes: Vec<u8>, columns: usize) -> Result<Self> {
        let opened = Opened::new(bytes)?;
        if opened.kind == NodeKind::Inner {
            return InnerNode::decode(opened, columns).map(Self::Inner);
        }
        let leaf = LeafNode::decode(opened)?;
        well_formed(leaf.column_ids().len() == columns).map(|()| Self::Leaf(leaf))
    }
}
