//! What every operation on an index is given.

use std::rc::Rc;

use super::cache::NodeCache;
use crate::Result;
use crate::index::format::{Frame, Node};
use crate::index::host::{MISSING_NODE, NodeId, Store};
use crate::index::settings::Settings;
use crate::index::sort::Sorter;
use crate::index::value::{Order, Orders};

/// The means to read and write one index. Its fields are those of the public `Index`.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub settings: &'a Settings,
    pub orders: Orders<'a>,
    pub store: &'a dyn Store,
    pub cache: &'a NodeCache,
    /// The bytes that one operation may spend on sorting.
    pub memory: usize,
}

impl<'a> Context<'a> {
    /// Two sorters are at work at a time.
    pub fn sorter<const N: usize>(&self, orders: [Order<'a>; N]) -> Sorter<'a, N> {
        Sorter::new(self.store, orders, self.memory / 2)
    }

    /// For rows, or changes to them.
    pub fn row_sorter(&self) -> Sorter<'a, 3> {
        self.sorter(self.row_orders())
    }

    pub fn row_orders(&self) -> [Order<'a>; 3] {
        [self.orders.group, self.orders.key, self.orders.value]
    }

    #[inline]
    pub fn read(&self, id: NodeId) -> Result<Rc<Node>> {
        self.cache.get_or_load((self.store.identity(), id), || {
            Node::from_frame(Frame::decode(self.store.read(id).ok_or(MISSING_NODE)?)?)
        })
    }
}
