//! A store in memory that counts its traffic, for tests and fuzzing.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use super::traits::{NodeId, Scratch, Store, TemporaryFile};

#[derive(Default)]
pub struct MemoryStore {
    pub identity: u128,
    pub nodes: RefCell<BTreeMap<NodeId, Vec<u8>>>,
    pub reads: Cell<u64>,
    pub writes: Cell<u64>,
    pub interrupt_checks: Cell<u64>,
}

impl Store for MemoryStore {
    fn identity(&self) -> u128 {
        self.identity
    }

    fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        self.reads.set(self.reads.get() + 1);
        self.nodes.borrow().get(&id).cloned()
    }

    fn write(&self, bytes: &[u8]) -> NodeId {
        let id = NodeId::MIN.saturating_add(self.writes.replace(self.writes.get() + 1));
        self.nodes.borrow_mut().insert(id, bytes.to_vec());
        id
    }

    fn delete(&self, id: NodeId) -> Option<u64> {
        self.nodes.borrow_mut().remove(&id).map(|bytes| bytes.len() as u64)
    }
}

impl Scratch for MemoryStore {
    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(Vec::new())
    }

    fn check_for_interrupts(&self) {
        self.interrupt_checks.set(self.interrupt_checks.get() + 1);
    }
}

impl TemporaryFile for Vec<u8> {
    fn append(&mut self, bytes: &[u8]) -> u64 {
        self.extend(bytes);
        (self.len() - bytes.len()) as u64
    }

    fn overwrite(&mut self, offset: u64, bytes: &[u8]) {
        self[offset as usize..][..bytes.len()].copy_from_slice(bytes);
    }

    fn read(&mut self, offset: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self[offset as usize..][..bytes.len()]);
    }
}
