//! Range indexes: selection and mode over rows that change.
//!
//! An index is a [`Head`] that names a few immutable trees, and a log of changes that the host keeps.
//! [`Index::fold`] turns a head and some changes into a new head. [`Index::query`] answers from a head
//! and the changes that it does not hold yet. `docs/index-design.md` gives the whole argument.

mod atom;
mod cache;
mod context;
mod dictionary;
mod exercise;
mod fold;
mod head;
mod memo;
mod memory_store;
mod mode;
mod node;
mod query;
mod radix;
mod ranker;
mod select;
mod settings;
mod sort;
mod store;
#[cfg(test)]
mod tests;
mod tree;
mod verify;
mod writer;

pub use self::atom::{Atom, AtomRef, Change, Entry, GROUP, KEY, Order, Orders, VALUE};
pub use self::cache::NodeCache;
pub use self::context::Index;
pub use self::exercise::exercise;
pub use self::head::Head;
pub use self::mode::{Levels, Mode};
pub use self::node::batch::Batch;
pub use self::node::frame::{seal, unseal};
pub use self::query::{KeyRange, Query};
pub use self::settings::{Fill, Format, Settings};
pub use self::sort::Sorter;
pub use self::store::{NodeId, Store, TemporaryFile};
