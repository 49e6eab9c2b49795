//! Nodes on their way to and from the host: the cache, and the writes of one fold.

mod cache;
mod context;
mod writer;

pub use self::cache::NodeCache;
pub use self::context::Context;
pub use self::writer::Writer;
