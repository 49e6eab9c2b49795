//! Range indexes: selection and mode over rows that change.
//!
//! An index is a [`Head`] that names a few immutable trees, and a log of changes that the host keeps.
//! [`Index::fold`] turns a head and some changes into a new head, and [`Index::stage`] keeps changes in
//! [`Runs`] until they are worth that. [`Index::query`] answers from all three.
//! `docs/index-design.md` gives the whole argument.

mod atom;
mod bag;
mod cache;
mod commonest;
mod context;
mod cuts;
mod dictionary;
mod exercise;
mod fold;
mod format;
mod head;
mod logged;
mod memo;
mod memory_store;
mod mode;
mod node;
mod query;
mod radix;
mod ranker;
mod runs;
mod select;
mod settings;
mod sort;
mod store;
#[cfg(test)]
mod tests;
mod tree;
mod verify;
mod walk;
mod writer;

pub use self::atom::{Atom, AtomRef, Change, Entry, GROUP, KEY, Order, Orders, VALUE};
pub use self::bag::Bag;
pub use self::cache::NodeCache;
pub use self::commonest::Commonest;
pub use self::context::Index;
pub use self::cuts::{Cut, Cuts, Span};
pub use self::dictionary::Interner;
pub use self::exercise::exercise;
pub use self::format::Format;
pub use self::head::Head;
pub use self::logged::{decode_logged, encode_logged};
pub use self::mode::{Levels, Mode, mode, top};
pub use self::node::batch::Batch;
pub use self::node::envelope::{seal, split_header, unseal};
pub use self::query::{KeyRange, Query};
pub use self::runs::{Effort, Runs};
pub use self::select::{count_within, select};
pub use self::settings::{Fill, Settings};
pub use self::sort::Sorter;
pub use self::store::{NodeId, Scratch, Store, TemporaryFile};
pub use self::walk::Walker;
