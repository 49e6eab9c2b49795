//! The writes of one fold.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::context::Context;
use crate::index::format::{Node, Projection};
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
        let id = self.write_bytes(&node.frame.encode());
        node.frame.shrink_to_fit();
        (id, self.keep(id, Projection::Rows, node))
    }

    pub fn write_bytes(&self, bytes: &[u8]) -> NodeId {
        self.context.store.check_for_interrupts();
        self.bytes.set(self.bytes.get().saturating_add(bytes.len() as u64));
        self.context.store.write(bytes)
    }

    /// Caches a node that has just been written: its parent's summary is about to read it.
    pub fn keep(&self, id: NodeId, projection: Projection, node: Node) -> Rc<Node> {
        let node = Rc::new(node);
        self.context.cache.insert(self.context.cache_key(id, projection), node.clone());
        node
    }

    /// Makes room of what [`Self::keep`] has cached, once it has served.
    pub fn release(&self, id: NodeId, projection: Projection) {
        self.context.cache.forget(self.context.cache_key(id, projection));
    }

    pub fn retire(&self, id: NodeId) {
        memory::push(&mut self.retired.borrow_mut(), id);
    }

    /// Deletes the retired nodes, and returns the size of those that remain.
    pub fn finish(self) -> Result<u64> {
        let mut projections = vec![Projection::Rows];
        if self.context.settings.is_columnar() {
            projections.push(Projection::Keys);
            projections.extend(self.context.settings.ranked_columns().map(Projection::Column));
        }
        self.retired.into_inner().into_iter().try_fold(self.bytes.get(), |bytes, id| {
            self.context.store.check_for_interrupts();
            for &projection in &projections {
                self.context.cache.forget(self.context.cache_key(id, projection));
            }
            Ok(bytes.saturating_sub(self.context.store.delete(id).ok_or(MISSING_NODE)?))
        })
    }
}
