//! Range indexes: selection and mode over rows that change.
//!
//! An index is a [`Head`] that names a few immutable trees, and a log of changes that the host keeps.
//! [`Index::fold`] turns a head and some changes into a new head, and [`Index::stage`] keeps changes in
//! [`Runs`] until they are worth that. [`Index::query`] answers from all three.
//! `docs/index-design.md` gives the whole argument.

mod cache;
mod commonest;
mod comparison_sort;
mod context;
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
mod scalar;
mod select;
mod settings;
mod sort;
mod store;
#[cfg(test)]
mod tests;
mod tombstones;
mod tree;
mod value_counts;
mod verify;
mod walk;
mod writer;

pub use self::cache::NodeCache;
pub use self::commonest::Commonest;
pub use self::context::Index;
pub use self::dictionary::Interner;
pub use self::exercise::exercise;
pub use self::format::Format;
pub use self::head::Head;
pub use self::logged::{decode_logged, encode_logged};
pub use self::mode::{Levels, Mode, mode, top};
pub use self::node::batch::Batch;
pub use self::node::envelope::{open_envelope, split_header, to_envelope};
pub use self::query::{KeyRange, Query};
pub use self::runs::{Effort, Runs};
pub use self::scalar::{Change, Entry, GROUP, KEY, Order, Orders, Scalar, ScalarRef, VALUE};
pub use self::select::{count_within, select};
pub use self::settings::{Fill, Settings};
pub use self::sort::Sorter;
pub use self::store::{NodeId, Scratch, Store, TemporaryFile};
pub use self::tombstones::{RangeTombstone, Span, Tombstones};
pub use self::value_counts::{SharedComparator, ValueCounts};
pub use self::walk::{GroupSample, GroupSpan, Walker};
