//! The writes of one fold.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::context::Context;
use crate::index::format::Node;
use crate::index::host::{MISSING_NODE, NodeId};
use crate::{Result, memory};

pub struct Writer<'a> {
    pub context: Context<'a>,
    bytes: Cell<u64>,
    /// Deleted last, so that the old trees can be read until the fold ends.
    retired: RefCell<Vec<NodeId>>,
}

impl<'a> Writer<'a> {
    pub fn new(context: Context<'a>, bytes: u64) -> Self {
        Self { context, bytes: Cell::new(bytes), retired: RefCell::default() }
    }

    pub fn write(&self, mut node: Node) -> (NodeId, Rc<Node>) {
        self.context.store.check_for_interrupts();
        let bytes = node.frame.encode();
        self.bytes.set(self.bytes.get().saturating_add(bytes.len() as u64));
        let id = self.context.store.write(&bytes);
        // The parent's summary is about to read it.
        node.frame.shrink_to_fit();
        let node = Rc::new(node);
        self.context.cache.insert((self.context.store.identity(), id), node.clone());
        (id, node)
    }

    pub fn retire(&self, id: NodeId) {
        memory::push(&mut self.retired.borrow_mut(), id);
    }

    /// Deletes the retired nodes, and returns the size of those that remain.
    pub fn finish(self) -> Result<u64> {
        self.retired.into_inner().into_iter().try_fold(self.bytes.get(), |bytes, id| {
            self.context.store.check_for_interrupts();
            self.context.cache.forget((self.context.store.identity(), id));
            Ok(bytes.saturating_sub(self.context.store.delete(id).ok_or(MISSING_NODE)?))
        })
    }
}
