//! What an index needs of its host: nodes, temporary files and a way to be cancelled.

mod memory_store;
mod traits;

pub use self::memory_store::MemoryStore;
pub use self::traits::{MISSING_NODE, NodeId, Scratch, Store, TemporaryFile};
