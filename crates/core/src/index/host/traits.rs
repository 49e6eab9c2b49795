//! What an index needs of its host.

use std::num::NonZeroU64;

use crate::Error;

/// Never used twice under one [`Store::identity`], so that a cached node cannot go stale.
pub type NodeId = NonZeroU64;

pub const MISSING_NODE: Error = Error::Corrupt("a node is missing");

/// What any long work needs. Either method may unwind.
pub trait Scratch {
    fn temporary_file(&self) -> Box<dyn TemporaryFile>;

    fn check_for_interrupts(&self);
}

/// The storage of one index. Any method may unwind, to cancel the work or to report the host's own failure.
pub trait Store: Scratch {
    /// Tells this store from all others that share a cache.
    fn identity(&self) -> u128;

    /// `None` if there is no such node.
    fn read(&self, id: NodeId) -> Option<Vec<u8>>;

    fn write(&self, bytes: &[u8]) -> NodeId;

    /// Returns the size of the node, or `None` if there is no such node.
    fn delete(&self, id: NodeId) -> Option<u64>;
}

/// Where a sort keeps what does not fit in memory.
pub trait TemporaryFile {
    /// Returns the offset at which `bytes` can be read back.
    fn append(&mut self, bytes: &[u8]) -> u64;

    /// Replaces bytes that were appended.
    fn overwrite(&mut self, offset: u64, bytes: &[u8]);

    fn read(&mut self, offset: u64, bytes: &mut [u8]);
}
