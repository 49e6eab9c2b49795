//! What every operation on an index is given.

use std::rc::Rc;

use super::cache::NodeCache;
use super::node::Node;
use super::node::frame::Frame;
use super::scalar::{Order, Orders};
use super::settings::Settings;
use super::sort::Sorter;
use super::store::{MISSING_NODE, NodeId, Store};
use crate::Result;

/// The means to read and write one index.
pub struct Index<'a> {
    pub settings: &'a Settings,
    pub orders: Orders<'a>,
    pub store: &'a dyn Store,
    pub cache: &'a NodeCache,
    /// The bytes that one operation may spend on sorting.
    pub memory: usize,
}

impl Index<'_> {
    /// Two sorters are at work at a time.
    pub(super) fn sorter<'a, const N: usize>(&'a self, orders: [Order<'a>; N]) -> Sorter<'a, N> {
        Sorter::new(self.store, orders, self.memory / 2)
    }

    #[inline]
    pub(super) fn read(&self, id: NodeId) -> Result<Rc<Node>> {
        self.cache.get_or_load((self.store.identity(), id), || {
            Node::from_frame(Frame::decode(self.store.read(id).ok_or(MISSING_NODE)?)?)
        })
    }
}
