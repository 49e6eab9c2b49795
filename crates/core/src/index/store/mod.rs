//! Nodes on their way to and from the host: the cache, and the writes of one fold.

mod cache;
mod columnar;
mod context;
mod writer;

pub use self::cache::NodeCache;
pub use self::columnar::MISMATCHED_NODE;
pub use self::context::Context;
pub use self::writer::Writer;
