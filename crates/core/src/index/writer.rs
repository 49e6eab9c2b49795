//! The writes of one fold.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::Index;
use super::node::Node;
use super::store::{MISSING_NODE, NodeId};
use crate::Result;
use crate::memory;

pub struct Writer<'a> {
    pub index: &'a Index<'a>,
    bytes: Cell<u64>,
    /// Deleted last, so that the old trees can be read until the fold ends.
    retired: RefCell<Vec<NodeId>>,
}

impl<'a> Writer<'a> {
    pub fn new(index: &'a Index<'a>, bytes: u64) -> Self {
        Self { index, bytes: Cell::new(bytes), retired: RefCell::default() }
    }

    pub fn write(&self, mut node: Node) -> (NodeId, Rc<Node>) {
        self.index.store.check_for_interrupts();
        let bytes = node.frame.encode();
        self.bytes.set(self.bytes.get().saturating_add(bytes.len() as u64));
        let id = self.index.store.write(&bytes);
        // The parent's summary is about to read it.
        node.frame.shrink_to_fit();
        let node = Rc::new(node);
        self.index.cache.insert((self.index.store.identity(), id), node.clone());
        (id, node)
    }

    pub fn retire(&self, id: NodeId) {
        memory::push(&mut self.retired.borrow_mut(), id);
    }

    /// Deletes the retired nodes, and returns the size of those that remain.
    pub fn finish(self) -> Result<u64> {
        self.retired.into_inner().into_iter().try_fold(self.bytes.get(), |bytes, id| {
            self.index.store.check_for_interrupts();
            self.index.cache.forget((self.index.store.identity(), id));
            Ok(bytes.saturating_sub(self.index.store.delete(id).ok_or(MISSING_NODE)?))
        })
    }
}
